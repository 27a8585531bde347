//! A channel's settings.

use std::net::{Ipv4Addr, SocketAddr};

use lmr_iwf_adapter::{Settings, SettingsError};
use lmr_iwf_udp::Multicast;
use lmr_iwf_udp::settings::{address, reachable, within};
use serde::Deserialize;

use crate::codec::Codec;

/// What tells that a radio is talking.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Keying {
    /// Packets arrive.
    #[default]
    Packets,
    /// The audio is loud. For a box that streams silence.
    Level,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rtp {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    #[serde(deserialize_with = "address")]
    pub remote: SocketAddr,
    #[serde(default)]
    pub codec: Codec,
    #[serde(default)]
    pub keying: Keying,
    #[serde(default = "usual_threshold_db")]
    pub threshold_db: f32,
    #[serde(default = "usual_preroll_ms")]
    pub preroll_ms: u32,
    #[serde(default = "usual_hang_ms")]
    pub hang_ms: u32,
    #[serde(default)]
    pub key_up_delay_ms: u32,
    interface: Option<Ipv4Addr>,
    ttl: Option<u8>,
}

fn usual_threshold_db() -> f32 {
    -50.0
}

fn usual_preroll_ms() -> u32 {
    200
}

fn usual_hang_ms() -> u32 {
    600
}

impl Rtp {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let rtp: Self = settings.parse()?;
        // A-law cannot be quieter than -72 dB, and an open over holds 3 dB under the threshold.
        within("threshold_db", rtp.threshold_db, -65.0..=0.0)?;
        within("preroll_ms", rtp.preroll_ms, 0..=1000)?;
        // dvmbridge is silent for 180 ms between its bursts.
        within("hang_ms", rtp.hang_ms, 200..=10_000)?;
        // Any longer, and the gateway would not know the echo of a transmission by its timing.
        within("key_up_delay_ms", rtp.key_up_delay_ms, 0..=400)?;
        reachable(rtp.listen, rtp.remote)?;
        rtp.check_multicast()?;
        Ok(rtp)
    }

    /// `None` for a unicast channel.
    pub fn multicast(&self) -> Option<Multicast> {
        self.listen.ip().is_multicast().then(|| Multicast {
            interface: self.interface.unwrap_or(Ipv4Addr::UNSPECIFIED),
            ttl: self.ttl.unwrap_or(1),
        })
    }

    fn check_multicast(&self) -> Result<(), SettingsError> {
        let joins = self.listen.ip().is_multicast();
        let unused = "is for multicast; remove it, or give a group in `listen`";
        let (key, message) = if joins && self.listen.is_ipv6() {
            ("listen", "only IPv4 multicast groups can be joined")
        } else if joins && self.listen.port() == 0 {
            ("listen", "give the port of the multicast group")
        } else if joins {
            return Ok(());
        } else if self.remote.ip().is_multicast() {
            let fix = "must be a multicast group, since `remote` is one; usually the same";
            ("listen", fix)
        } else if self.interface.is_some() {
            ("interface", unused)
        } else if self.ttl.is_some() {
            ("ttl", unused)
        } else {
            return Ok(());
        };
        Err(SettingsError::new(key, message))
    }
}
