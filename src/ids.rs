//! Names and handles that cross module boundaries.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The identity of an MCPTT user or group: a `sip:` or `tel:` URI.
///
/// It holds only visible ASCII without quotes or angle brackets, so it is safe in a header or log.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct McpttId(Arc<str>);

impl McpttId {
    /// A floor control field has a one-octet length (TS 24.380 8.1.3).
    const MAX_LEN: usize = 255;

    /// Reads an identity, dropping what does not tell users apart: angle brackets, URI parameters
    /// and the case of scheme and host (RFC 3261 19.1.4).
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().trim_start_matches('<').trim_end_matches('>');
        let (scheme, rest) = text.split_once(':')?;
        let scheme = scheme.to_ascii_lowercase();
        let id = match (scheme.as_str(), rest.split_once('@')) {
            ("sip" | "sips", Some((user, host))) => {
                let host = host.split([';', '?']).next()?.to_ascii_lowercase();
                (!user.is_empty() && !host.is_empty()).then(|| format!("{scheme}:{user}@{host}"))?
            }
            ("sip" | "sips" | "tel", None) if !rest.is_empty() => format!("{scheme}:{rest}"),
            _ => return None,
        };
        let plain = |byte: u8| byte.is_ascii_graphic() && !b"<>\"\\".contains(&byte);
        (id.len() <= Self::MAX_LEN && id.bytes().all(plain)).then(|| Self(id.into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part that people know the user by: `ana` in `sip:ana@mc.example.org`.
    pub fn user(&self) -> &str {
        let rest = self.0.split_once(':').map_or("", |(_, rest)| rest);
        rest.split_once('@').map_or(rest, |(user, _)| user)
    }

    pub fn domain(&self) -> Option<&str> {
        self.0.split_once('@').map(|(_, domain)| domain)
    }

    /// The MCPTT client ID that the gateway uses for this user. It is derived, not stored, so it
    /// is the same after a restart, on a standby and on replacement hardware.
    pub fn client_id(&self) -> String {
        let uuid = uuid::Uuid::new_v5(&uuid::Uuid::NAMESPACE_URL, self.0.as_bytes());
        uuid.urn().to_string()
    }
}

impl TryFrom<String> for McpttId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text).ok_or_else(|| {
            format!("{text:?} is not an MCPTT ID; write it like \"sip:name@example.org\"")
        })
    }
}

impl fmt::Display for McpttId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub $inner);
    )*};
}

handles! {
    /// A place in `Config::servers`.
    ServerId(usize);
    /// A place in `Config::channels`.
    ChannelId(usize);
    /// A place in `Config::talkgroups`.
    GroupId(usize);
    /// The media ports of one SIP dialog. Never reused.
    LegId(u64);
    /// One transmission on a radio channel. Never reused.
    TransmissionId(u64);
    /// An RTP synchronisation source.
    Ssrc(u32);
}

/// One over received on a radio channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct OverId {
    pub channel: ChannelId,
    pub number: u64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_identity_are_equal() {
        let id = McpttId::parse(" <SIP:Ana@MC.Example.org;user=phone> ").unwrap();
        assert_eq!(id.as_str(), "sip:Ana@mc.example.org");
        assert_eq!((id.user(), id.domain()), ("Ana", Some("mc.example.org")));
        assert_eq!(McpttId::parse("tel:+1555").unwrap().user(), "+1555");
    }

    #[test]
    fn an_identity_cannot_carry_syntax() {
        for text in [
            "ana",
            "sip:",
            "sip:a@",
            "sip:a\r\nX: y@h",
            "sip:a>b@h",
            "http://h",
        ] {
            assert_eq!(McpttId::parse(text), None, "{text:?}");
        }
    }

    #[test]
    fn the_client_id_is_the_name_based_uuid_of_the_identity() {
        let id = McpttId::parse("sip:1001@iwf.example.org").unwrap();
        assert_eq!(
            id.client_id(),
            "urn:uuid:9ae74c16-60ae-573e-8882-73aaacac7633"
        );
    }
}
