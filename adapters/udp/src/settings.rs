//! Checks that several kinds of channel make of their settings.

use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::RangeInclusive;

use lmr_iwf_adapter::SettingsError;
use serde::{Deserialize, Deserializer, de};

/// Reads an IP address and port, for `#[serde(deserialize_with)]`.
pub fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    (text.trim().trim_start_matches("udp://").parse()).map_err(|_| {
        de::Error::custom(format!(
            "{text:?} is not an IP address and port; write it like \"127.0.0.1:34001\""
        ))
    })
}

/// Fails unless the key's value is in the range.
pub fn within<T: PartialOrd + Display>(
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), SettingsError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    let message = format!("{value} is out of range; use {low} to {high}");
    Err(SettingsError::new(key, message))
}

/// Fails unless a socket on the key `listen` can reach a peer at the key `remote`.
pub fn reachable(listen: SocketAddr, remote: SocketAddr) -> Result<(), SettingsError> {
    let (own, peer) = (listen.ip(), remote.ip());
    let ourselves = own == peer || (own.is_unspecified() && peer.is_loopback());
    let (key, message) = if peer.is_unspecified() || remote.port() == 0 {
        ("remote", "give the address and port where the peer listens")
    } else if own.is_ipv4() != peer.is_ipv4() {
        ("remote", "must have the same IP version as `listen`")
    } else if ourselves && listen.port() == remote.port() && !own.is_multicast() {
        ("remote", "is this channel's own port; give the peer's")
    } else if own.is_loopback() && !peer.is_loopback() {
        let fix = "loopback cannot reach `remote`; give this machine's network address";
        ("listen", fix)
    } else {
        return Ok(());
    };
    Err(SettingsError::new(key, message))
}

/// What [`Adapter::claims`](lmr_iwf_adapter::Adapter::claims) says of an address. Port 0 takes any
/// free port, and so claims none.
pub fn claim(listen: SocketAddr) -> Option<String> {
    (listen.port() != 0).then(|| format!("udp://{listen}"))
}

/// Whether two sockets are on one host. Some peers send from another port than they listen on.
pub fn same_host(one: SocketAddr, other: SocketAddr) -> bool {
    one.ip().to_canonical() == other.ip().to_canonical()
}
