//! The `vocoder` key of a channel.

use std::net::SocketAddr;
use std::path::PathBuf;

use lmr_iwf_adapter::{Settings, SettingsError};
use lmr_iwf_serial::SerialSettings;
use serde::Deserialize;

use crate::ambe3000::{Ambe3000, Wire};
use crate::{Codec, Vocoder};

const USUAL_BAUD: u32 = 460_800;
/// A frame of speech is 326 bytes of ten bits, and there are fifty a second.
const LEAST_BAUD: u32 = 230_400;
const ADD_SOFT: &str = "read the patent caveat in docs/vocoders.md, then run \
                        `cargo install --features soft-vocoder --path .` in the source folder";

/// The `vocoder` key as written. Give it, as an `Option`, to [`VocoderSettings::check`].
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct VocoderTable(Table);

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
#[serde(expecting = "a table such as { kind = \"ambe3000\", port = \"/dev/ttyUSB2\" }")]
enum Table {
    Ambe3000 {
        address: Option<String>,
        port: Option<PathBuf>,
        baud: Option<u32>,
        #[serde(default)]
        p25: bool,
    },
    Soft {},
}

/// A vocoder that this build can open.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VocoderSettings {
    codec: Codec,
    device: Device,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Device {
    Ambe3000(Wire),
    #[cfg(feature = "soft-vocoder")]
    Soft,
}

impl VocoderSettings {
    /// Checks the `vocoder` key of the channel that `settings` describes, without opening
    /// anything. If the key is absent, the error lists the choices.
    pub fn check(
        table: Option<&VocoderTable>,
        codec: Codec,
        settings: &Settings,
    ) -> Result<Self, SettingsError> {
        let device = match table.map(|table| &table.0) {
            None => return Err(SettingsError::new("vocoder", choices(codec))),
            #[cfg(feature = "soft-vocoder")]
            Some(Table::Soft {}) => Device::Soft,
            #[cfg(not(feature = "soft-vocoder"))]
            Some(Table::Soft {}) => {
                let message = format!("this build has no software vocoder; {ADD_SOFT}");
                return Err(SettingsError::new("vocoder.kind", message));
            }
            Some(Table::Ambe3000 { p25: false, .. }) if codec == Codec::Imbe => {
                let message = "an ordinary AMBE-3000 cannot code P25 Phase 1 speech; if this one \
                               is DVSI's P25 version, add `p25 = true`";
                return Err(SettingsError::new("vocoder", message));
            }
            Some(Table::Ambe3000 {
                address,
                port,
                baud,
                ..
            }) => {
                let port = port.as_ref().map(|port| settings.path(port));
                Device::Ambe3000(wire(address.as_deref(), port, *baud)?)
            }
        };
        Ok(Self { codec, device })
    }

    /// What no other channel may use too: a chip serves one channel.
    pub fn claim(&self) -> Option<String> {
        match &self.device {
            Device::Ambe3000(Wire::Udp(address)) => Some(format!("udp://{address}")),
            Device::Ambe3000(Wire::Serial(serial)) => Some(serial.claim()),
            #[cfg(feature = "soft-vocoder")]
            Device::Soft => None,
        }
    }

    /// The vocoder. Its port is opened by the first [`Vocoder::reply`].
    pub fn open(&self) -> Box<dyn Vocoder> {
        match &self.device {
            Device::Ambe3000(wire) => Box::new(Ambe3000::new(wire, self.codec)),
            #[cfg(feature = "soft-vocoder")]
            Device::Soft => Box::new(crate::soft::open(self.codec)),
        }
    }
}

fn choices(codec: Codec) -> String {
    let (chip, flag) = match codec {
        Codec::Ambe2 => ("an AMBE-3000", ""),
        Codec::Imbe => ("the P25 version of the AMBE-3000", ", p25 = true"),
    };
    let soft = if cfg!(feature = "soft-vocoder") {
        "read the patent caveat in docs/vocoders.md"
    } else {
        ADD_SOFT
    };
    format!(
        "digital speech needs a vocoder. For {chip}, add \
         `vocoder = {{ kind = \"ambe3000\", port = \"/dev/ttyUSB2\"{flag} }}`, or with AMBEServer \
         `vocoder = {{ kind = \"ambe3000\", address = \"udp://127.0.0.1:2460\"{flag} }}`. \
         For `vocoder = {{ kind = \"soft\" }}`, {soft}"
    )
}

fn wire(
    address: Option<&str>,
    port: Option<PathBuf>,
    baud: Option<u32>,
) -> Result<Wire, SettingsError> {
    let refuse = |key, message: &str| Err(SettingsError::new(key, message));
    match (address, port, baud) {
        (Some(text), None, None) => {
            match text
                .trim()
                .trim_start_matches("udp://")
                .parse::<SocketAddr>()
            {
                Ok(to) if to.port() != 0 && !to.ip().is_unspecified() => Ok(Wire::Udp(to)),
                _ => refuse(
                    "vocoder.address",
                    "give AMBEServer's IP address and port, like \"udp://127.0.0.1:2460\"",
                ),
            }
        }
        (Some(_), None, Some(_)) => refuse("vocoder.baud", "only a `port` has one; remove it"),
        (None, Some(_), Some(..LEAST_BAUD)) => refuse(
            "vocoder.baud",
            "too slow for speech; use 460800, or 230400 for an older board",
        ),
        (None, Some(port), baud) => {
            let baud = baud.unwrap_or(USUAL_BAUD);
            Ok(Wire::Serial(SerialSettings::new(port, baud)))
        }
        _ => refuse(
            "vocoder",
            "give either `port` for a serial chip or `address` for AMBEServer",
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::{Value, json};

    fn check(table: Value, codec: Codec) -> Result<Option<String>, String> {
        let settings = Settings::new(table).in_folder("/etc/site");
        (settings.parse::<Option<VocoderTable>>())
            .and_then(|table| VocoderSettings::check(table.as_ref(), codec, &settings))
            .map(|vocoder| vocoder.claim())
            .map_err(|error| error.to_string())
    }

    #[test]
    fn a_channel_with_no_vocoder_is_told_the_choices() {
        let why = check(Value::Null, Codec::Ambe2).unwrap_err();
        for choice in ["port = ", "address = ", "kind = \"soft\"", "patent"] {
            assert!(why.contains(choice), "{why}");
        }
    }

    #[test]
    fn a_chip_is_claimed_by_its_one_address_or_port() {
        let chip = |mut table: Value| {
            table["kind"] = "ambe3000".into();
            check(table, Codec::Ambe2)
        };
        let claim = chip(json!({"address": "127.0.0.1:2460"})).unwrap();
        assert_eq!(claim.unwrap(), "udp://127.0.0.1:2460");
        let claim = chip(json!({"port": "dongle"})).unwrap();
        assert_eq!(claim.unwrap(), "/etc/site/dongle");
        for (table, complaint) in [
            (json!({}), "either"),
            (json!({"port": "a", "address": "127.0.0.1:1"}), "either"),
            (json!({"address": "ambe:2460"}), "vocoder.address"),
            (json!({"port": "a", "baud": 115_200}), "too slow"),
            (json!({"adress": "127.0.0.1:1"}), "did you mean `address`"),
        ] {
            assert!(chip(table).unwrap_err().contains(complaint), "{complaint}");
        }
    }

    #[test]
    fn only_the_p25_version_of_the_chip_is_trusted_with_imbe() {
        let table = |p25| json!({"kind": "ambe3000", "port": "a", "p25": p25});
        let why = check(table(false), Codec::Imbe).unwrap_err();
        assert!(why.contains("ordinary AMBE-3000 cannot"), "{why}");
        assert!(check(table(true), Codec::Imbe).is_ok());
    }

    #[test]
    fn the_software_vocoder_needs_the_feature() {
        let checked = check(json!({"kind": "soft"}), Codec::Imbe);
        let advised = checked.is_err_and(|why| why.contains("--features soft-vocoder"));
        assert_eq!(advised, !cfg!(feature = "soft-vocoder"));
    }
}
