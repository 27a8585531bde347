//! A channel's settings.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fmt, fs};

use lmr_iwf_adapter::{Settings, SettingsError};
use lmr_iwf_udp::settings::{address, within};
use lmr_iwf_vocoder::{Codec, VocoderSettings, VocoderTable};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Deserializer, de};

use crate::air::MAX_ID;
use crate::homebrew::Slot;

/// DMRGateway's buffer takes no more.
const MAX_OPTIONS: usize = 290;

/// Which end of a link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// It logs in, as a repeater does.
    #[default]
    Peer,
    /// It is logged in to.
    Master,
}

/// It cannot be printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

impl Password {
    pub fn new(text: &str) -> Self {
        Self(text.to_owned())
    }

    /// What proves knowledge of the password to whoever chose the salt.
    pub fn digest(&self, salt: u32) -> [u8; 32] {
        let hash = digest(&SHA256, &[&salt.to_be_bytes(), self.0.as_bytes()].concat());
        std::array::from_fn(|index| hash.as_ref()[index])
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The usual complaint would quote a password that was written as a number.
        let unquoted = de::Unexpected::Other("something else");
        (String::deserialize(deserializer).map(Self))
            .map_err(|_| de::Error::invalid_type(unquoted, &"a string"))
    }
}

/// What the channels for the two slots of one repeater have in common.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LinkSettings {
    pub role: Role,
    /// The master's, whichever end that is.
    pub address: SocketAddr,
    pub peer_id: u32,
    pub password: Password,
    pub colour_code: u8,
    pub call_sign: String,
    pub options: Option<String>,
}

/// How the gateway appears on the air.
#[derive(Debug, Clone, Copy)]
pub struct Station {
    pub slot: Slot,
    pub colour_code: u8,
    pub own_id: u32,
}

#[derive(Debug)]
pub struct Dmr {
    pub link: LinkSettings,
    pub station: Station,
    pub send_alarms: bool,
    pub vocoder: VocoderSettings,
}

#[derive(Deserialize)]
struct Address(#[serde(deserialize_with = "address")] SocketAddr);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    #[serde(default)]
    role: Role,
    remote: Option<Address>,
    listen: Option<Address>,
    peer_id: u32,
    password: Option<Password>,
    password_file: Option<PathBuf>,
    slot: u8,
    colour_code: Option<u8>,
    own_id: u32,
    call_sign: Option<String>,
    options: Option<String>,
    #[serde(default)]
    send_alarms: bool,
    vocoder: Option<VocoderTable>,
}

impl Dmr {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let table: Table = settings.parse()?;
        let colour_code = table.colour_code.unwrap_or(1);
        within("peer_id", table.peer_id, 1..=u32::MAX)?;
        within("slot", table.slot, 1..=2)?;
        within("colour_code", colour_code, 0..=15)?;
        within("own_id", table.own_id, 1..=MAX_ID)?;
        table.check_text("call_sign", table.call_sign.as_deref(), 8)?;
        table.check_text("options", table.options.as_deref(), MAX_OPTIONS)?;
        let mut talkgroups = settings.talkgroups().iter();
        if let Some(group) = talkgroups.find(|group| !(1..=MAX_ID).contains(&group.0)) {
            let message = format!("DMR has no talkgroup {group}; use 1 to {MAX_ID} in `radio`");
            return Err(SettingsError::new("", message));
        }
        Ok(Self {
            link: LinkSettings {
                role: table.role,
                address: table.address()?,
                peer_id: table.peer_id,
                password: table.password(settings)?,
                colour_code,
                call_sign: table.call_sign.unwrap_or_else(|| "LMRIWF".to_owned()),
                options: table.options,
            },
            station: Station {
                slot: if table.slot == 1 {
                    Slot::One
                } else {
                    Slot::Two
                },
                colour_code,
                own_id: table.own_id,
            },
            send_alarms: table.send_alarms,
            vocoder: VocoderSettings::check(table.vocoder.as_ref(), Codec::Ambe2, settings)?,
        })
    }
}

impl Table {
    fn address(&self) -> Result<SocketAddr, SettingsError> {
        let (key, message) = match (self.role, &self.remote, &self.listen) {
            (Role::Peer, _, Some(_)) => (
                "listen",
                "a peer has none; remove it, or set `role = \"master\"`",
            ),
            (Role::Master, Some(_), _) => ("remote", "a master has none; give `listen` instead"),
            (Role::Peer, Some(Address(to)), _) if to.port() != 0 && !to.ip().is_unspecified() => {
                return Ok(*to);
            }
            (Role::Master, _, Some(Address(own))) if own.port() != 0 => return Ok(*own),
            (Role::Peer, ..) => (
                "remote",
                "give the master's address and port, like \"192.0.2.1:62031\"",
            ),
            (Role::Master, ..) => (
                "listen",
                "give the address and port to log in to, like \"0.0.0.0:62031\"",
            ),
        };
        Err(SettingsError::new(key, message))
    }

    fn password(&self, settings: &Settings) -> Result<Password, SettingsError> {
        let (key, password) = match (&self.password, &self.password_file) {
            (Some(password), None) => ("password", password.clone()),
            (None, Some(file)) => {
                let file = settings.path(file);
                let text = fs::read_to_string(&file).map_err(|error| {
                    let message = format!("cannot read {}: {error}", file.display());
                    SettingsError::new("password_file", message)
                })?;
                (
                    "password_file",
                    Password::new(text.trim_end_matches(['\r', '\n'])),
                )
            }
            _ => {
                let message = "give either `password` or `password_file`";
                return Err(SettingsError::new("password", message));
            }
        };
        if password.0.is_empty() {
            return Err(SettingsError::new(key, "the password is empty"));
        }
        Ok(password)
    }

    /// Checks text that a peer sends with its login.
    fn check_text(&self, key: &str, text: Option<&str>, max: usize) -> Result<(), SettingsError> {
        let plain = |text: &str| text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        let message = match text {
            Some(_) if self.role == Role::Master => "only a peer sends it; remove it".to_owned(),
            Some(text) if !plain(text) || !(1..=max).contains(&text.len()) => {
                format!("use 1 to {max} ASCII characters")
            }
            _ => return Ok(()),
        };
        Err(SettingsError::new(key, message))
    }
}
