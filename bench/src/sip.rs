//! SIP as plain text: only what the gateway and Kamailio send on loopback has to be read.

use crate::wire::address;

const TAGS: &str = "+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";
const INFO: &str = "application/vnd.3gpp.mcptt-info+xml";

/// What follows `start`, up to any of the characters `end`.
pub fn between<'a>(text: &'a str, start: &str, end: &[char]) -> Option<&'a str> {
    text.split_once(start)?.1.split(end).next()
}

/// Empty if there is none.
pub fn header<'a>(message: &'a str, name: &str) -> &'a str {
    let value = |line: &'a str| line.strip_prefix(name)?.strip_prefix(": ");
    message.lines().find_map(value).unwrap_or_default()
}

/// The port of an `m=` line.
pub fn media_port(message: &str, media: &str) -> Option<u16> {
    between(message, &format!("m={media} "), &[' '])?
        .parse()
        .ok()
}

pub fn payload_type(message: &str) -> Option<u8> {
    between(message, "RTP/AVP ", &[' ', '\r'])?.parse().ok()
}

/// The end of a message: its last headers, and a body of these types and texts.
pub fn content(parts: &[(&str, &str)]) -> String {
    let (kind, body) = match parts {
        [] => return "Content-Length: 0\r\n\r\n".into(),
        [(kind, body)] => (*kind, body.to_string()),
        _ => {
            let part =
                |(kind, body): &(_, _)| format!("--b\r\nContent-Type: {kind}\r\n\r\n{body}\r\n");
            let parts: String = parts.iter().map(part).collect();
            ("multipart/mixed;boundary=b", parts + "--b--\r\n")
        }
    };
    let length = body.len();
    format!("Content-Type: {kind}\r\nContent-Length: {length}\r\n\r\n{body}")
}

/// An mcptt-info document, with `more` after its three identities.
pub fn info(to: &str, user: &str, group: &str, more: &str) -> (&'static str, String) {
    let uri = |name, uri| format!("<{name} type=\"Normal\"><mcpttURI>{uri}</mcpttURI></{name}>");
    let body = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{}{}{}{more}\
         </mcptt-Params></mcpttinfo>",
        uri("mcptt-request-uri", to),
        uri("mcptt-calling-user-id", user),
        uri("mcptt-calling-group-id", group),
    );
    (INFO, body)
}

pub fn contact(port: u16, focus: bool) -> String {
    let focus = if focus { ";isfocus" } else { "" };
    format!("Contact: <sip:mc@{}>;{TAGS}{focus}\r\n", address(port))
}

/// A 200 for a request. `rest` ends with a [`content`].
pub fn accept(request: &str, rest: &str) -> String {
    let [via, from, to, call, cseq] =
        ["Via", "From", "To", "Call-ID", "CSeq"].map(|name| header(request, name));
    let tag = if to.contains(";tag=") { "" } else { ";tag=mc" };
    format!(
        "SIP/2.0 200 OK\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\n\
         Call-ID: {call}\r\nCSeq: {cseq}\r\n{rest}"
    )
}

/// How our requests in one call or subscription are addressed.
pub struct Dialog {
    target: String,
    from: String,
    to: String,
    call_id: String,
}

impl Dialog {
    /// Towards the gateway's `participating` or `controlling` function.
    pub fn new(function: &str, call_id: impl ToString) -> Self {
        let target = format!("sip:{function}@iwf.example.org");
        Self {
            from: "<sip:server@mc.example.org>;tag=mc".into(),
            to: format!("<{target}>"),
            target,
            call_id: call_id.to_string(),
        }
    }

    /// The one that a request opens once we [`accept`] it.
    pub fn accepted(request: &str) -> Self {
        let from = format!("{};tag=mc", header(request, "To"));
        Self::with(request, from, "From")
    }

    /// The one that a response to our request confirms.
    pub fn confirmed(response: &str) -> Self {
        Self::with(response, header(response, "From").into(), "To")
    }

    fn with(message: &str, from: String, theirs: &str) -> Self {
        let target = between(header(message, "Contact"), "<", &['>']);
        Self {
            target: target.unwrap_or_default().into(),
            from,
            to: header(message, theirs).into(),
            call_id: header(message, "Call-ID").into(),
        }
    }

    /// A request from our SIP `port`. `rest` ends with a [`content`].
    pub fn request(&self, port: u16, method: &str, cseq: usize, rest: &str) -> String {
        let (
            Self {
                target, from, to, ..
            },
            call,
        ) = (self, &self.call_id);
        let branch = call.split('@').next().unwrap_or_default();
        format!(
            "{method} {target} SIP/2.0\r\n\
             Via: SIP/2.0/UDP {};branch=z9hG4bK-{branch}-{cseq}{method}\r\nMax-Forwards: 70\r\n\
             From: {from}\r\nTo: {to}\r\nCall-ID: {call}\r\nCSeq: {cseq} {method}\r\n\
             Accept-Contact: *;{TAGS};require;explicit\r\n\
             P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n\
             P-Asserted-Identity: <sip:server@mc.example.org>\r\n{rest}",
            address(port)
        )
    }
}
