//! Where SIP is sent and received.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

/// RFC 3261 19.1.2.
pub(super) const DEFAULT_PORT: u16 = 5060;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Transport {
    Udp,
    Tcp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
        })
    }
}

/// A transport address, written `udp://192.0.2.1:5060`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address {
    pub transport: Transport,
    pub socket: SocketAddr,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.transport, self.socket)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a SIP address: {advice}")]
pub struct AddressError {
    text: String,
    advice: &'static str,
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let error = |advice| AddressError {
            text: text.to_owned(),
            advice,
        };
        let (scheme, rest) = text
            .trim()
            .split_once("://")
            .ok_or_else(|| error("start with udp:// or tcp://, as in \"udp://192.0.2.1:5060\""))?;
        let transport = match scheme.to_ascii_lowercase().as_str() {
            "udp" => Transport::Udp,
            "tcp" => Transport::Tcp,
            _ => return Err(error("the transport must be udp or tcp")),
        };
        let socket = parse_socket(rest).map_err(error)?;
        Ok(Self { transport, socket })
    }
}

fn parse_socket(text: &str) -> Result<SocketAddr, &'static str> {
    if let Ok(socket) = text.parse() {
        return Ok(socket);
    }
    if let Some(ip) = parse_ip(text) {
        // Without brackets, the last group of an IPv6 address could be meant as the port.
        return if ip.is_ipv6() && !text.starts_with('[') {
            Err("put an IPv6 address in brackets, as in \"udp://[2001:db8::1]:5060\"")
        } else {
            Ok(SocketAddr::new(ip, DEFAULT_PORT))
        };
    }
    match text.rsplit_once(':') {
        Some((host, _)) if parse_ip(host).is_some() => Err("the port must be a number up to 65535"),
        _ => {
            Err("give an IP address, as in \"udp://192.0.2.1:5060\"; host names are not looked up")
        }
    }
}

/// Reads a host that is an IP address, with or without the brackets of IPv6.
pub(super) fn parse_ip(host: &str) -> Option<IpAddr> {
    let bare = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
    bare.unwrap_or(host).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_defaults_to_5060() {
        for (text, expected) in [
            ("udp://192.0.2.1", "udp://192.0.2.1:5060"),
            ("TCP://192.0.2.1:5070", "tcp://192.0.2.1:5070"),
            ("udp://[2001:db8::1]", "udp://[2001:db8::1]:5060"),
            ("tcp://[::]:0", "tcp://[::]:0"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), expected);
        }
    }

    #[test]
    fn an_error_says_what_to_change() {
        for (text, advice) in [
            ("192.0.2.1:5060", "start with udp://"),
            ("sctp://192.0.2.1", "udp or tcp"),
            ("udp://2001:db8::1", "brackets"),
            ("udp://192.0.2.1:70000", "port"),
            ("udp://mc.example.org:5060", "host names"),
        ] {
            let error = text.parse::<Address>().unwrap_err().to_string();
            assert!(error.contains(advice) && error.contains(text), "{error}");
        }
    }
}
