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
    Tls,
}

impl Transport {
    pub(super) fn default_port(self) -> u16 {
        match self {
            Self::Udp | Self::Tcp => DEFAULT_PORT,
            Self::Tls => DEFAULT_PORT + 1,
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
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

/// An [`Address`] that may have a host name in the place of its IP address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    pub transport: Transport,
    pub host: Host,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Host {
    Ip(SocketAddr),
    /// With its port.
    Name(String, u16),
}

impl Target {
    /// The address, if its name stands for `ip`.
    pub fn at(&self, ip: IpAddr) -> Address {
        let socket = match self.host {
            Host::Ip(socket) => socket,
            Host::Name(_, port) => SocketAddr::new(ip, port),
        };
        Address {
            transport: self.transport,
            socket,
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Ip(socket) => write!(f, "{}://{socket}", self.transport),
            Host::Name(name, port) => write!(f, "{}://{name}:{port}", self.transport),
        }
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
        let Target { transport, host } = text.parse()?;
        let Host::Ip(socket) = host else {
            return Err(AddressError {
                text: text.to_owned(),
                advice: "give an IP address, as in \"udp://192.0.2.1:5060\"; host names are only for servers",
            });
        };
        Ok(Self { transport, socket })
    }
}

impl FromStr for Target {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let error = |advice| AddressError {
            text: text.to_owned(),
            advice,
        };
        let (scheme, rest) = text.trim().split_once("://").ok_or_else(|| {
            error("start with udp://, tcp:// or tls://, as in \"udp://192.0.2.1:5060\"")
        })?;
        let transport = match scheme.to_ascii_lowercase().as_str() {
            "udp" => Transport::Udp,
            "tcp" => Transport::Tcp,
            "tls" => Transport::Tls,
            _ => return Err(error("the transport must be udp, tcp or tls")),
        };
        let host = parse_host(rest, transport.default_port()).map_err(error)?;
        Ok(Self { transport, host })
    }
}

fn parse_host(text: &str, default_port: u16) -> Result<Host, &'static str> {
    if let Ok(socket) = text.parse() {
        return Ok(Host::Ip(socket));
    }
    if let Some(ip) = parse_ip(text) {
        // Without brackets, the last group of an IPv6 address could be meant as the port.
        return if ip.is_ipv6() && !text.starts_with('[') {
            Err("put an IPv6 address in brackets, as in \"udp://[2001:db8::1]:5060\"")
        } else {
            Ok(Host::Ip(SocketAddr::new(ip, default_port)))
        };
    }
    let (name, port) = match text.rsplit_once(':') {
        Some((name, port)) => (name, port.parse().ok().filter(|port| *port != 0)),
        None => (text, Some(default_port)),
    };
    let port = port.ok_or("the port must be a number from 1 to 65535")?;
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let mut labels = name.strip_suffix('.').unwrap_or(name).rsplit('.');
    // A name never ends in a number, so that is a mistyped IP address (RFC 3261 25.1).
    let numeric = |label: &str| label.bytes().all(|byte| byte.is_ascii_digit());
    if labels.clone().next().is_some_and(numeric)
        || !labels.all(|label| !label.is_empty() && label.bytes().all(plain))
    {
        return Err("give an IP address or a host name, as in \"udp://192.0.2.1:5060\"");
    }
    Ok(Host::Name(name.to_ascii_lowercase(), port))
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
    fn a_server_may_have_a_name_and_tls_has_its_own_port() {
        let target: Target = "tls://MC.example.org".parse().unwrap();
        assert_eq!(target.to_string(), "tls://mc.example.org:5061");
    }

    #[test]
    fn an_error_says_what_to_change() {
        for (text, advice) in [
            ("192.0.2.1:5060", "start with udp://"),
            ("sctp://192.0.2.1", "udp, tcp or tls"),
            ("udp://2001:db8::1", "brackets"),
            ("udp://192.0.2.1:70000", "port"),
            ("udp://mc.example.org:5060", "host names"),
            ("udp://192.0.2.256", "an IP address or a host name"),
            ("udp://ana@mc.example.org", "an IP address or a host name"),
        ] {
            let error = text.parse::<Address>().unwrap_err().to_string();
            assert!(error.contains(advice) && error.contains(text), "{error}");
        }
    }
}
