//! The settings of a `tetra-pei` channel.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use lmr_iwf_adapter::{Priority, Settings, SettingsError};
use lmr_iwf_audio::AudioSettings;
use lmr_iwf_serial::SerialSettings;
use serde::Deserialize;

use crate::pei::{EMERGENCY_PRIORITY, EMERGENCY_STATUS, MAX_SSI, SHORT_REPORTS};

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    port: PathBuf,
    #[serde(default = "default::<9600>")]
    baud: u32,
    #[serde(default)]
    flow_control: FlowControl,
    #[serde(default = "raised")]
    rts: bool,
    #[serde(default = "raised")]
    dtr: bool,
    pub audio: AudioSettings,
    #[serde(default)]
    pub mode: Mode,
    pub issi: Option<u32>,
    #[serde(default)]
    call_priority: u8,
    imminent_peril_priority: Option<u8>,
    #[serde(default)]
    pub statuses: Statuses,
    #[serde(default = "acknowledge_text")]
    pub acknowledge_text: String,
    #[serde(default = "default::<200>")]
    preroll_ms: u32,
    #[serde(default = "default::<100>")]
    receive_tail_ms: u32,
    #[serde(default = "default::<100>")]
    transmit_tail_ms: u32,
    #[serde(default = "default::<5000>")]
    grant_timeout_ms: u32,
    #[serde(default = "default::<2000>")]
    command_timeout_ms: u32,
    #[serde(default = "default::<10>")]
    probe_interval_s: u32,
    /// The first is selected and the others are scanned.
    #[serde(skip)]
    pub groups: Vec<u32>,
}

fn default<const VALUE: u32>() -> u32 {
    VALUE
}

/// The PEI is keyed by command, and data cables take these lines as "host present".
fn raised() -> bool {
    true
}

fn acknowledge_text() -> String {
    "Emergency alert received".to_owned()
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum FlowControl {
    #[default]
    None,
    RtsCts,
}

/// The values are those of `+CTOM`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Trunked = 0,
    Direct = 1,
}

/// What the network's own status values stand for.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Statuses {
    pub emergency: Vec<u16>,
    pub cancel: Vec<u16>,
    pub imminent_peril: Vec<u16>,
    pub imminent_peril_cancel: Vec<u16>,
    pub notify_alert: Option<u16>,
    pub notify_cancel: Option<u16>,
    pub acknowledge: Option<u16>,
}

impl Config {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let mut config: Self = settings.parse()?;
        if config.port.as_os_str().is_empty() {
            let message = "name the radio's serial port, such as /dev/ttyUSB0";
            return Err(SettingsError::new("port", message));
        }
        config.port = settings.path(&config.port);
        config.groups = settings.talkgroups().iter().map(|group| group.0).collect();
        config.check_numbers()?;
        config.statuses.check()?;
        config.audio.check()?;
        Ok(config)
    }

    fn check_numbers(&self) -> Result<(), SettingsError> {
        let priority = u32::from(self.call_priority);
        let peril = self.imminent_peril_priority.map(u32::from);
        let text = self.acknowledge_text.chars().count() as u32;
        let ranges = [
            ("baud", Some(self.baud), 300..=4_000_000),
            ("issi", self.issi, 1..=MAX_SSI),
            ("call_priority", Some(priority), 0..=13),
            ("imminent_peril_priority", peril, priority + 1..=14),
            ("preroll_ms", Some(self.preroll_ms), 0..=1000),
            ("receive_tail_ms", Some(self.receive_tail_ms), 0..=1000),
            ("transmit_tail_ms", Some(self.transmit_tail_ms), 0..=1000),
            (
                "grant_timeout_ms",
                Some(self.grant_timeout_ms),
                500..=60_000,
            ),
            (
                "command_timeout_ms",
                Some(self.command_timeout_ms),
                100..=30_000,
            ),
            ("probe_interval_s", Some(self.probe_interval_s), 1..=3600),
        ];
        for (key, value, range) in ranges {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                let (low, high) = range.into_inner();
                let message = format!("{value} is out of range; use {low} to {high}");
                return Err(SettingsError::new(key, message));
            }
        }
        if !(1..=100).contains(&text) {
            let message = "use 1 to 100 characters, so that it fits one message";
            return Err(SettingsError::new("acknowledge_text", message));
        }
        if let Some(group) = self.groups.iter().find(|g| !(1..=MAX_SSI).contains(g)) {
            let message = format!("talkgroup {group} is not a TETRA group; use 1 to {MAX_SSI}");
            return Err(SettingsError::new("", message));
        }
        Ok(())
    }

    pub fn serial(&self) -> SerialSettings {
        let mut serial = SerialSettings::new(&self.port, self.baud);
        serial.flow_control = self.flow_control == FlowControl::RtsCts;
        serial.rts = self.rts;
        serial.dtr = self.dtr;
        serial
    }

    /// What a call priority on the air stands for.
    pub fn priority_of(&self, level: u8) -> Priority {
        match level {
            EMERGENCY_PRIORITY => Priority::Emergency,
            _ if self.imminent_peril_priority == Some(level) => Priority::ImminentPeril,
            _ => Priority::Normal,
        }
    }

    /// The call priority to dial with.
    pub fn level_of(&self, priority: Priority) -> u8 {
        match (priority, self.imminent_peril_priority) {
            (Priority::Emergency, _) => EMERGENCY_PRIORITY,
            (Priority::ImminentPeril, Some(level)) => level,
            _ => self.call_priority,
        }
    }

    pub fn preroll(&self) -> Duration {
        Duration::from_millis(self.preroll_ms.into())
    }

    pub fn receive_tail(&self) -> Duration {
        Duration::from_millis(self.receive_tail_ms.into())
    }

    pub fn transmit_tail(&self) -> Duration {
        Duration::from_millis(self.transmit_tail_ms.into())
    }

    pub fn grant_timeout(&self) -> Duration {
        Duration::from_millis(self.grant_timeout_ms.into())
    }

    pub fn command_timeout(&self) -> Duration {
        Duration::from_millis(self.command_timeout_ms.into())
    }

    pub fn probe_interval(&self) -> Duration {
        Duration::from_secs(self.probe_interval_s.into())
    }
}

impl Statuses {
    /// A received status has one meaning, and status 0 is always an emergency.
    fn check(&self) -> Result<(), SettingsError> {
        let mut meanings = BTreeMap::from([(EMERGENCY_STATUS, "emergency")]);
        let lists = [
            ("emergency", &self.emergency),
            ("cancel", &self.cancel),
            ("imminent_peril", &self.imminent_peril),
            ("imminent_peril_cancel", &self.imminent_peril_cancel),
        ];
        for (key, statuses) in lists {
            for &status in statuses {
                let meaning = match *meanings.entry(status).or_insert(key) {
                    _ if SHORT_REPORTS.contains(&status) => "a delivery report",
                    meaning if meaning != key => meaning,
                    _ => continue,
                };
                let message = format!("status {status} already means {meaning}; use another");
                return Err(SettingsError::new(format!("statuses.{key}"), message));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use lmr_iwf_adapter::Talkgroup;
    use serde_json::{Value, json};

    /// A channel with these further keys.
    pub fn config(mut table: Value, groups: &[u32]) -> Result<Config, SettingsError> {
        table["port"] = json!("radio");
        table["audio"] = json!({"kind": "udp", "listen": "127.0.0.1:1", "remote": "127.0.0.1:2"});
        let groups = groups.iter().copied().map(Talkgroup).collect();
        Config::read(&Settings::new(table).with_talkgroups(groups))
    }

    #[test]
    fn unusable_settings_name_the_key_and_the_fix() {
        let cases = [
            (json!({"baud": 0}), "baud: 0 is out of range; use 300 to"),
            (json!({"prerol_ms": 1}), "did you mean `preroll_ms`"),
            (json!({"imminent_peril_priority": 15}), "use 1 to 14"),
            (
                json!({"call_priority": 5, "imminent_peril_priority": 5}),
                "use 6 to 14",
            ),
            (
                json!({"acknowledge_text": ""}),
                "acknowledge_text: use 1 to 100",
            ),
            (
                json!({"statuses": {"cancel": [0]}}),
                "0 already means emergency",
            ),
            (
                json!({"statuses": {"cancel": [0x7E00]}}),
                "a delivery report",
            ),
            (
                json!({"statuses": {"cancel": [40000], "imminent_peril": [40000]}}),
                "statuses.imminent_peril: status 40000 already means cancel",
            ),
        ];
        for (table, expected) in cases {
            let error = config(table, &[2000]).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
        let error = config(json!({}), &[1 << 24]).unwrap_err().to_string();
        assert!(error.contains("16777216 is not a TETRA group"), "{error}");
    }

    #[test]
    fn rts_and_dtr_can_be_kept_clear_for_an_interface_that_keys_on_them() {
        let serial = config(json!({"rts": false}), &[]).unwrap().serial();
        assert_eq!((serial.rts, serial.dtr), (false, true));
    }
}
