//! The `audio` key of a channel.

use std::net::SocketAddr;

use lmr_iwf_adapter::{Frame, SettingsError};
use serde::Deserialize;

/// The `audio` key of a channel. Call [`check`](Self::check) before using it.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct AudioSettings(pub(crate) Device);

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
#[serde(expecting = "a table such as { kind = \"alsa\", device = \"plughw:1\" }")]
pub(crate) enum Device {
    Udp {
        listen: SocketAddr,
        remote: SocketAddr,
        #[serde(default = "default_rate::<{ Frame::RATE }>")]
        rate: u32,
    },
    Alsa {
        device: String,
        #[serde(default = "default_rate::<48_000>")]
        rate: u32,
    },
}

fn default_rate<const RATE: u32>() -> u32 {
    RATE
}

impl AudioSettings {
    /// Finds what would keep the port from working, without opening it.
    pub fn check(&self) -> Result<(), SettingsError> {
        let refuse = |key, message: &str| Err(SettingsError::new(format!("audio.{key}"), message));
        let (Device::Udp { rate, .. } | Device::Alsa { rate, .. }) = self.0;
        // Other rates would need a filter with tens of thousands of phases.
        if !(8000..=48_000).contains(&rate) || !rate.is_multiple_of(25) {
            let message = "use a usual rate from 8000 to 48000, such as 16000 or 44100";
            return refuse("rate", message);
        }
        match &self.0 {
            Device::Udp { listen, .. } if listen.port() == 0 => {
                refuse("listen", "name the port that the audio is sent to")
            }
            Device::Udp { remote, .. } if remote.port() == 0 || remote.ip().is_unspecified() => {
                refuse("remote", "name the address and port that play the audio")
            }
            Device::Udp { listen, remote, .. } if listen.is_ipv4() != remote.is_ipv4() => {
                refuse("remote", "it and `listen` must both be IPv4 or both IPv6")
            }
            Device::Udp { listen, remote, .. } if listen == remote => refuse(
                "remote",
                "it equals `listen`; the gateway would hear itself",
            ),
            Device::Alsa { device, .. } if device.is_empty() || device.contains('\0') => refuse(
                "device",
                "name a device from `arecord -L`, such as plughw:1",
            ),
            Device::Alsa { .. } if !cfg!(feature = "alsa") => refuse(
                "kind",
                "this build has no sound card support; install libasound2-dev, then run \
                 `cargo install --features alsa --path .` in the source folder",
            ),
            _ => Ok(()),
        }
    }

    /// What no other channel may use too.
    pub fn claim(&self) -> String {
        match &self.0 {
            Device::Udp { listen, .. } => format!("udp://{listen}"),
            Device::Alsa { device, .. } => format!("alsa:{device}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use lmr_iwf_adapter::Settings;
    use serde_json::{Value, json};

    fn check(table: Value) -> Result<(), String> {
        let audio = Settings::new(table).parse::<AudioSettings>();
        audio.and_then(|a| a.check()).map_err(|e| e.to_string())
    }

    #[test]
    fn unusable_settings_name_the_key() {
        let udp = |remote: &str, rate: u32| {
            check(json!({"kind": "udp", "listen": "127.0.0.1:1", "remote": remote, "rate": rate}))
        };
        assert_eq!(udp("127.0.0.1:2", 44_100), Ok(()));
        for rate in [0, 7975, 44_101, 96_000] {
            assert!(udp("127.0.0.1:2", rate).unwrap_err().contains("audio.rate"));
        }
        for remote in ["127.0.0.1:1", "127.0.0.1:0", "0.0.0.0:2", "[::1]:2"] {
            assert!(udp(remote, 8000).unwrap_err().contains("audio.remote"));
        }
        let misspelt = check(json!({"kind": "alsa", "devise": "hw:1"}));
        assert!(misspelt.unwrap_err().contains("did you mean `device`"));
    }

    #[test]
    fn a_sound_card_needs_the_feature() {
        let checked = check(json!({"kind": "alsa", "device": "plughw:1"}));
        let advised = checked.is_err_and(|why| why.contains("cargo install --features alsa"));
        assert_eq!(advised, !cfg!(feature = "alsa"));
    }
}
