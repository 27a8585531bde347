//! A channel's settings.

use std::net::SocketAddr;

use lmr_iwf_adapter::{Settings, SettingsError, Talkgroup};
use lmr_iwf_udp::settings::{address, reachable, within};
use serde::{Deserialize, Serialize};

use crate::packet::{Layout, MAX_ID};

/// The program at the other end.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    /// Any: it is sent metadata in a packet too short to be taken for speech.
    #[default]
    Generic,
    /// AllStarLink's `chan_usrp`.
    AllStar,
    /// DVSwitch's Analog_Bridge and its clients.
    DvSwitch,
    /// SvxLink's UsrpLogic.
    SvxLink,
    /// MMDVM FMGateway.
    FmGateway,
    /// DVMProject's dvmbridge.
    DvmBridge,
}

impl Dialect {
    pub(crate) fn layout(self) -> Layout {
        Layout {
            big_endian: self == Self::FmGateway,
            padded: matches!(self, Self::DvSwitch | Self::SvxLink),
        }
    }

    pub(crate) fn may_send_metadata(self) -> bool {
        !matches!(self, Self::AllStar | Self::DvmBridge)
    }

    fn may_read_metadata(self) -> bool {
        matches!(self, Self::Generic | Self::DvSwitch | Self::SvxLink)
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Usrp {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    #[serde(deserialize_with = "address")]
    pub remote: SocketAddr,
    #[serde(default)]
    pub dialect: Dialect,
    metadata: Option<bool>,
    #[serde(default)]
    pub private_calls: bool,
    #[serde(default)]
    pub own_id: u32,
    #[serde(default)]
    pub repeater_id: u32,
    #[serde(default)]
    pub slot: u8,
    #[serde(default)]
    pub colour_code: u8,
    #[serde(default = "usual_over_timeout_ms")]
    pub over_timeout_ms: u32,
    /// The channel's talkgroup, if it has just one.
    #[serde(skip)]
    pub sole_talkgroup: Option<Talkgroup>,
}

fn usual_over_timeout_ms() -> u32 {
    500
}

impl Usrp {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let mut usrp: Self = settings.parse()?;
        if let [talkgroup] = settings.talkgroups() {
            usrp.sole_talkgroup = Some(*talkgroup);
        }
        within("own_id", usrp.own_id, 0..=MAX_ID)?;
        within("slot", usrp.slot, 0..=2)?;
        within("colour_code", usrp.colour_code, 0..=15)?;
        // dvmbridge is silent for 180 ms between its bursts.
        within("over_timeout_ms", usrp.over_timeout_ms, 200..=10_000)?;
        reachable(usrp.listen, usrp.remote)?;
        usrp.check_metadata(settings.talkgroups())?;
        Ok(usrp)
    }

    pub fn sends_metadata(&self) -> bool {
        self.metadata.unwrap_or(self.dialect.may_read_metadata())
    }

    fn check_metadata(&self, talkgroups: &[Talkgroup]) -> Result<(), SettingsError> {
        if self.private_calls && !(self.sends_metadata() && self.dialect.may_read_metadata()) {
            let message = "needs a peer that is sent metadata and reads it, or private speech \
                           would go to a group; check `dialect` and `metadata`";
            return Err(SettingsError::new("private_calls", message));
        }
        // Zero means none, which will do for a channel's only talkgroup.
        let usable = u32::from(talkgroups.len() > 1)..=MAX_ID;
        match talkgroups.iter().find(|group| !usable.contains(&group.0)) {
            Some(group) if self.sends_metadata() => Err(SettingsError::new(
                "",
                format!("USRP cannot signal talkgroup {group}; use 1 to {MAX_ID} in `radio`"),
            )),
            _ => Ok(()),
        }
    }
}
