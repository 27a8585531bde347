//! A channel's settings.

use std::net::SocketAddr;

use lmr_iwf_adapter::{Destination, Settings, SettingsError, Talkgroup};
use lmr_iwf_udp::settings::{address, reachable, within};
use lmr_iwf_vocoder::{Codec, VocoderSettings, VocoderTable};
use serde::Deserialize;

use crate::air::{EVERYONE, RADIOS};

const USUAL_NAC: u16 = 0x293;
/// These tell a receiver to take any code, and are never transmitted.
const RECEIVE_ONLY_NACS: [u16; 2] = [0xf7e, 0xf7f];

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Mode {
    #[default]
    Digital,
    #[serde(alias = "analog")]
    Analogue,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    #[serde(deserialize_with = "address")]
    listen: SocketAddr,
    #[serde(deserialize_with = "address")]
    remote: SocketAddr,
    voice_port: Option<u16>,
    #[serde(default)]
    mode: Mode,
    /// Text, because a NAC is written in hex and `293` would be read as decimal.
    nac: Option<String>,
    own_id: Option<u32>,
    vocoder: Option<VocoderTable>,
    station_channel: Option<u8>,
    heartbeat_s: Option<u8>,
}

#[derive(Debug)]
pub struct Dfsi {
    /// Our end of the control service.
    pub listen: SocketAddr,
    /// Our end of the voice service.
    pub voice: SocketAddr,
    /// The station's end of the control service.
    pub remote: SocketAddr,
    pub nac: u16,
    /// `None` in analogue mode.
    pub digital: Option<Digital>,
    pub station_channel: Option<u8>,
    pub heartbeat_s: u8,
    talkgroups: Vec<Talkgroup>,
}

#[derive(Debug)]
pub struct Digital {
    pub own_id: u32,
    pub vocoder: VocoderSettings,
}

impl Dfsi {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let table: Table = settings.parse()?;
        reachable(table.listen, table.remote)?;
        let heartbeat_s = table.heartbeat_s.unwrap_or(5);
        // dvmhost holds what it is asked for to this range.
        within("heartbeat_s", heartbeat_s, 5..=30)?;
        let mut voice = table.listen;
        voice.set_port(table.voice_port()?);
        Ok(Self {
            listen: table.listen,
            voice,
            remote: table.remote,
            nac: table.nac.as_deref().map_or(Ok(USUAL_NAC), nac)?,
            digital: match table.mode {
                Mode::Digital => Some(table.digital(settings)?),
                Mode::Analogue => table.analogue().map(|()| None)?,
            },
            station_channel: table.station_channel,
            heartbeat_s,
            talkgroups: settings.talkgroups().to_vec(),
        })
    }

    /// Whom a received talkgroup stands for. Unless it is mapped, "everyone" names no group.
    pub fn destination(&self, group: u16) -> Destination {
        let talkgroup = Talkgroup(group.into());
        if group == EVERYONE && !self.talkgroups.contains(&talkgroup) {
            return Destination::Unspecified;
        }
        Destination::Talkgroup(talkgroup)
    }

    pub fn is_own_id(&self, radio: u32) -> bool {
        self.digital.as_ref().is_some_and(|d| d.own_id == radio)
    }
}

impl Table {
    fn voice_port(&self) -> Result<u16, SettingsError> {
        let port = match (self.voice_port, self.listen.port()) {
            (None, 0) => Some(0),
            (None, control) => control.checked_add(2),
            (Some(port), control) => Some(port).filter(|&port| port != control || port == 0),
        };
        let fix = "give a free port other than that of `listen`";
        port.ok_or_else(|| SettingsError::new("voice_port", fix))
    }

    fn digital(&self, settings: &Settings) -> Result<Digital, SettingsError> {
        let vocoder = VocoderSettings::check(self.vocoder.as_ref(), Codec::Imbe, settings)?;
        let fix = "add the radio ID that MCPTT users are heard as; no radio may have it";
        let own_id = (self.own_id).ok_or_else(|| SettingsError::new("own_id", fix))?;
        within("own_id", own_id, RADIOS)?;
        let unfit = |group: &&Talkgroup| !(1..=EVERYONE.into()).contains(&group.0);
        if let Some(group) = settings.talkgroups().iter().find(unfit) {
            let message = format!("P25 has no talkgroup {group}; use 1 to {EVERYONE} in `radio`");
            return Err(SettingsError::new("", message));
        }
        Ok(Digital { own_id, vocoder })
    }

    fn analogue(&self) -> Result<(), SettingsError> {
        let key = match (&self.vocoder, self.own_id) {
            (None, None) => return Ok(()),
            (Some(_), _) => "vocoder",
            (_, Some(_)) => "own_id",
        };
        let fix = "has no use in analogue mode; remove it, or remove `mode`";
        Err(SettingsError::new(key, fix))
    }
}

fn nac(text: &str) -> Result<u16, SettingsError> {
    let digits = text.trim_start_matches('$').trim_start_matches("0x");
    let message = match u16::from_str_radix(digits, 16) {
        Ok(nac) if RECEIVE_ONLY_NACS.contains(&nac) => {
            format!("{text} is a receive setting; give the code that the station transmits")
        }
        Ok(nac @ ..=0xfff) => return Ok(nac),
        _ => format!("{text:?} is not a network access code; write three hex digits, like \"293\""),
    };
    Err(SettingsError::new("nac", message))
}
