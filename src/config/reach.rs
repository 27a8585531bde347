//! How a server is reached: its addresses, and certificates for TLS.

use std::fmt;
use std::net::SocketAddr;

use super::table::Table;
use super::values;
use crate::sip::{Certificates, Host, Identity, Target, Transport, Trust};

const MAX_ADDRESSES: usize = 8;

/// The addresses of a server in order of preference: at least one, and all of one transport.
#[derive(Debug, Clone)]
pub struct Addresses(Vec<Target>);

impl Addresses {
    fn new(targets: Vec<Target>) -> Result<Self, String> {
        if !(1..=MAX_ADDRESSES).contains(&targets.len()) {
            Err(format!("list 1 to {MAX_ADDRESSES} addresses"))
        } else if targets.iter().any(|t| t.transport != targets[0].transport) {
            Err("give every address of a server the same transport".to_owned())
        } else {
            Ok(Self(targets))
        }
    }

    pub fn targets(&self) -> &[Target] {
        &self.0
    }

    pub fn transport(&self) -> Transport {
        self.0[0].transport
    }

    /// Those that need no look-up.
    pub fn literal(&self) -> impl Iterator<Item = SocketAddr> {
        self.0.iter().filter_map(|target| match target.host {
            Host::Ip(socket) => Some(socket),
            Host::Name(..) => None,
        })
    }
}

impl fmt::Display for Addresses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all: Vec<_> = self.0.iter().map(Target::to_string).collect();
        f.write_str(&all.join(", "))
    }
}

/// `address`: one, or a list. Commas make a list too, as they do in the environment.
pub fn addresses(table: &mut Table) -> Option<Addresses> {
    let texts: Vec<String> = if table.is_list("address") {
        table.get("address")?
    } else {
        let text: String = table.get("address")?;
        text.split(',').map(str::to_owned).collect()
    };
    let targets: Result<_, _> = texts.iter().map(|text| text.parse::<Target>()).collect();
    let targets = targets.map_err(|error| error.to_string());
    table.accept("address", targets.and_then(Addresses::new))
}

/// An IP address, with port 0 if it has none.
pub fn advertised(text: &str) -> Result<SocketAddr, String> {
    (text.parse().ok())
        .or_else(|| Some(SocketAddr::new(values::ip(text).ok()?, 0)))
        .filter(|socket| !socket.ip().is_unspecified() && !socket.ip().is_multicast())
        .ok_or_else(|| {
            format!("{text:?} is not one host's IP address; write it like \"203.0.113.5:5060\"")
        })
}

fn certificates(table: &mut Table, key: &'static str) -> Option<Certificates> {
    let file = table.file(key)?;
    table.accept(key, Certificates::load(&file))
}

/// `[sip.tls]`.
pub fn identity(table: &mut Table) -> Option<Identity> {
    if table.has("certificate_file") || table.has("key_file") {
        table.require("certificate_file", "\"gateway.pem\"");
        table.require("key_file", "\"gateway.key\"");
    }
    let (chain, key_file) = (
        certificates(table, "certificate_file"),
        table.file("key_file"),
    );
    table.accept("key_file", Identity::load(chain?, &key_file?))
}

/// The keys of a server that uses TLS.
pub fn trust(
    table: &mut Table,
    addresses: Option<&Addresses>,
    domain: Option<&str>,
    own: Option<&Identity>,
) -> Option<Trust> {
    match addresses.map(Addresses::transport) {
        Some(Transport::Tls) => _ = table.require("ca_file", "\"authority.pem\""),
        Some(_) => {
            for key in ["ca_file", "certificate_name", "mutual_tls"] {
                table.refuse(key, "has no effect, as address does not start with tls://");
            }
            return None;
        }
        None => {}
    }
    let authorities = certificates(table, "ca_file");
    let name = table.text("certificate_name", values::one_line);
    let mutual = table.get("mutual_tls").unwrap_or(true);
    let usual = match &addresses?.0[..] {
        [
            Target {
                host: Host::Name(name, _),
                ..
            },
        ] => name,
        _ => domain?,
    };
    let trust = Trust::new(authorities?, name.as_deref().unwrap_or(usual), own, mutual);
    table.accept("certificate_name", trust)
}
