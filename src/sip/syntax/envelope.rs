//! The headers that place a message in its transaction and dialog (RFC 3261 8.1.1).

use super::uri::host_and_port;
use super::{Message, Method, NameAddr, Params};

/// One value of a Via header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Via<'a> {
    pub transport: &'a str,
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
}

impl<'a> Via<'a> {
    pub fn parse(value: &'a str) -> Option<Self> {
        let (first, params) = Params::split(value);
        let after_version = first.splitn(3, '/').nth(2)?;
        let (transport, sent_by) = after_version.trim_start().split_once(' ')?;
        let (host, port) = host_and_port(sent_by.trim())?;
        Some(Self {
            transport,
            host,
            port,
            params,
        })
    }

    pub fn top<Start>(message: &'a Message<Start>) -> Option<Self> {
        Self::parse(message.headers("Via").next()?)
    }

    /// Empty from an RFC 2543 peer.
    pub fn branch(&self) -> &'a str {
        self.params.get("branch").unwrap_or_default()
    }
}

#[derive(Debug)]
pub(in crate::sip) struct Envelope<'a> {
    pub via: Via<'a>,
    pub from: NameAddr<'a>,
    pub to: NameAddr<'a>,
    pub call_id: &'a str,
    pub cseq: u32,
    pub method: Method,
}

impl<'a> Envelope<'a> {
    /// The error is the reason phrase for a 400.
    pub fn of<Start>(message: &'a Message<Start>) -> Result<Self, &'static str> {
        let address = |name| message.header(name).and_then(NameAddr::parse);
        let call_id = message.header("Call-ID").filter(|id| !id.is_empty());
        let (cseq, method) = message.cseq().ok_or("Missing or malformed CSeq")?;
        Ok(Self {
            via: Via::top(message).ok_or("Missing or malformed Via")?,
            from: address("From").ok_or("Missing or malformed From")?,
            to: address("To").ok_or("Missing or malformed To")?,
            call_id: call_id.ok_or("Missing Call-ID")?,
            cseq,
            method,
        })
    }
}
