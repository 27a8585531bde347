//! The kinds of value that are written as text.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use lmr_iwf_adapter::closest;

use super::{IdPattern, IdTemplate, Who};
use crate::ids::McpttId;
use crate::sip::Address;

pub fn mcptt_id(text: &str) -> Result<McpttId, String> {
    let id = McpttId::try_from(text.to_owned())?;
    if id.domain().is_none() && !id.as_str().starts_with("tel:") {
        return Err(format!(
            "{text:?} has no domain; write it like \"sip:name@example.org\""
        ));
    }
    if id.user() == "*" {
        return Err(format!("{text:?} is a whole domain; name one identity"));
    }
    Ok(id)
}

pub fn id_pattern(text: &str) -> Result<IdPattern, String> {
    let id = McpttId::try_from(text.to_owned())?;
    match id.domain() {
        Some(domain) if id.user() == "*" => Ok(IdPattern::Domain(domain.to_owned())),
        _ if id.as_str().contains('*') => Err(format!(
            "in {text:?}, `*` can only stand for every user of one domain: \"sip:*@example.org\""
        )),
        _ => mcptt_id(text).map(IdPattern::Id),
    }
}

/// One entry in the list of a right.
pub fn holder(text: &str) -> Result<Who, String> {
    let mut who = Who::default();
    match text {
        "members" => who.members = true,
        "radios" => who.radios = true,
        _ if text.contains(':') => who.ids.push(id_pattern(text)?),
        _ => {
            return Err(match closest(text, ["members", "radios"]) {
                Some(word) => format!("unknown value {text:?}; did you mean \"{word}\"?"),
                None => format!(
                    "{text:?} names no one; write \"members\", \"radios\" or an MCPTT ID like \
                     \"sip:name@example.org\""
                ),
            });
        }
    }
    Ok(who)
}

pub fn id_template(text: &str) -> Result<IdTemplate, String> {
    const PLACE: &str = "{id}";
    McpttId::parse(text)
        .filter(|id| id.domain().is_some() && id.user().contains(PLACE))
        .and_then(|id| {
            let (before, after) = id.as_str().split_once(PLACE)?;
            Some(IdTemplate {
                before: before.to_owned(),
                after: after.to_owned(),
            })
        })
        .filter(|t| !t.before.contains(['{', '}']) && !t.after.contains(['{', '}']))
        .ok_or_else(|| {
            format!(
                "{text:?} does not give each radio its own MCPTT ID; put {PLACE} once before the \
                 @, like \"sip:{PLACE}@iwf.example.org\""
            )
        })
}

/// A public service identity. It goes into requests as written, parameters included.
pub fn psi(text: &str) -> Result<String, String> {
    let plain = |byte: u8| byte.is_ascii_graphic() && !b"<>\"\\".contains(&byte);
    let sip = McpttId::parse(text).is_some_and(|id| id.as_str().starts_with("sip"));
    (sip && text.bytes().all(plain))
        .then(|| text.to_owned())
        .ok_or_else(|| format!("{text:?} is not a SIP URI; write it like \"sip:name@example.org\""))
}

pub fn domain(text: &str) -> Result<String, String> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte);
    (!text.is_empty() && text.bytes().all(plain) && !text.starts_with("sip:"))
        .then(|| text.to_ascii_lowercase())
        .ok_or_else(|| {
            format!("{text:?} is not a domain; write what follows the @, like \"mc.example.org\"")
        })
}

pub fn one_line(text: &str) -> Result<String, String> {
    (!text.is_empty() && !text.contains(char::is_control))
        .then(|| text.to_owned())
        .ok_or_else(|| format!("{text:?} is not one line of text; mend it or leave the key out"))
}

/// An r-value of RFC 4412 3.1.
pub fn resource_priority(text: &str) -> Result<String, String> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-!%*_+`'~".contains(&byte);
    let token = |part: &str| !part.is_empty() && part.bytes().all(plain);
    text.split_once('.')
        .filter(|(namespace, priority)| token(namespace) && token(priority))
        .map(|_| text.to_ascii_lowercase())
        .ok_or_else(|| format!("{text:?} is not a resource priority; write it like \"mcpttp.15\""))
}

pub fn sip_address(text: &str) -> Result<Address, String> {
    text.parse::<Address>().map_err(|error| error.to_string())
}

pub fn socket(text: &str) -> Result<SocketAddr, String> {
    text.parse().map_err(|_| {
        format!("{text:?} is not an IP address and port; write it like \"127.0.0.1:8080\"")
    })
}

pub fn ip(text: &str) -> Result<IpAddr, String> {
    let bare = text.trim_start_matches('[').trim_end_matches(']');
    bare.parse().map_err(|_| {
        format!("{text:?} is not an IP address; write it like \"192.0.2.10\", without a port")
    })
}

pub fn ports(text: &str) -> Result<Option<RangeInclusive<u16>>, String> {
    if text == "any" {
        return Ok(None);
    }
    let port = |text: &str| text.trim().parse::<u16>().ok().filter(|&port| port > 0);
    text.split_once('-')
        .and_then(|(first, last)| Some(port(first)?..=port(last)?))
        .filter(|range| !range.is_empty())
        .map(Some)
        .ok_or_else(|| {
            format!("{text:?} is not a range of ports; write it like \"40000-40999\", or \"any\"")
        })
}
