//! The settings of a `conventional` channel.

use std::path::PathBuf;
use std::time::Duration;

use lmr_iwf_adapter::{Settings, SettingsError};
use lmr_iwf_audio::AudioSettings;
use lmr_iwf_mdc1200::Unit;
use lmr_iwf_serial::{InputLine, OutputLine, SerialSettings};
use serde::Deserialize;

/// The table as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    interface: Option<Interface>,
    port: Option<PathBuf>,
    baud: Option<u32>,
    hid: Option<PathBuf>,
    gpio: Option<u32>,
    ptt: Option<Ptt>,
    carrier: Option<Carrier>,
    audio: AudioSettings,
    #[serde(default)]
    signalling: Signalling,
    unit_id: Option<String>,
    #[serde(default)]
    send_id: SendId,
    #[serde(default)]
    send_alerts: bool,
    #[serde(default)]
    emergency_statuses: Vec<u16>,
    threshold_db: Option<f32>,
    tone_level_db: Option<f32>,
    vox_tone_hz: Option<u32>,
    key_up_delay_ms: Option<u32>,
    transmit_tail_ms: Option<u32>,
    deaf_ms: Option<u32>,
    debounce_ms: Option<u32>,
    preroll_ms: Option<u32>,
    hang_ms: Option<u32>,
    squelch_tail_ms: Option<u32>,
    id_wait_ms: Option<u32>,
    command_timeout_ms: Option<u32>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Interface {
    Digirig,
    Aioc,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ptt {
    Rts,
    Dtr,
    #[serde(rename = "rts+dtr")]
    Both,
    #[serde(rename = "!rts")]
    NotRts,
    #[serde(rename = "!dtr")]
    NotDtr,
    Cm108,
    Ccdi,
    Vox,
}

impl Ptt {
    /// The modem lines that key the radio.
    pub fn lines(self) -> &'static [OutputLine] {
        match self {
            Self::Rts | Self::NotRts => &[OutputLine::Rts],
            Self::Dtr | Self::NotDtr => &[OutputLine::Dtr],
            Self::Both => &[OutputLine::Rts, OutputLine::Dtr],
            Self::Cm108 | Self::Ccdi | Self::Vox => &[],
        }
    }

    pub fn is_inverted(self) -> bool {
        matches!(self, Self::NotRts | Self::NotDtr)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Carrier {
    Cts,
    Dcd,
    Dsr,
    Ri,
    Cm108,
    #[serde(rename = "!cts")]
    NotCts,
    #[serde(rename = "!dcd")]
    NotDcd,
    #[serde(rename = "!dsr")]
    NotDsr,
    #[serde(rename = "!ri")]
    NotRi,
    #[serde(rename = "!cm108")]
    NotCm108,
    Ccdi,
    Level,
}

impl Carrier {
    pub fn line(self) -> Option<InputLine> {
        match self {
            Self::Cts | Self::NotCts => Some(InputLine::Cts),
            Self::Dcd | Self::NotDcd => Some(InputLine::Dcd),
            Self::Dsr | Self::NotDsr => Some(InputLine::Dsr),
            Self::Ri | Self::NotRi => Some(InputLine::Ri),
            Self::Cm108 | Self::NotCm108 | Self::Ccdi | Self::Level => None,
        }
    }

    pub fn is_cm108(self) -> bool {
        matches!(self, Self::Cm108 | Self::NotCm108)
    }

    pub fn is_inverted(self) -> bool {
        matches!(
            self,
            Self::NotCts | Self::NotDcd | Self::NotDsr | Self::NotRi | Self::NotCm108
        )
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Signalling {
    #[default]
    None,
    Mdc1200,
    Ccdi,
    Kenwood,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SendId {
    #[default]
    None,
    Leading,
    Trailing,
    Both,
}

/// The settings with every default filled in. docs/conventional.md describes them.
#[derive(Debug, Clone)]
pub struct Config {
    /// `None` if nothing uses a serial port.
    pub serial: Option<SerialSettings>,
    /// `None` if nothing uses a CM108's pins.
    pub hid: Option<PathBuf>,
    pub gpio: u32,
    pub ptt: Ptt,
    pub carrier: Carrier,
    pub audio: AudioSettings,
    pub signalling: Signalling,
    pub unit: Option<Unit>,
    pub send_id: SendId,
    pub send_alerts: bool,
    pub emergency_statuses: Vec<u16>,
    pub threshold_db: f32,
    /// The peak of data bursts and the VOX tone.
    pub tone_amplitude: i16,
    pub vox_tone_hz: u32,
    pub key_up_delay: Duration,
    pub transmit_tail: Duration,
    pub deaf: Duration,
    pub debounce: Duration,
    pub preroll: Duration,
    pub hang: Duration,
    pub squelch_tail: Duration,
    pub id_wait: Duration,
    pub command_timeout: Duration,
    pub receive_limit: Duration,
}

impl Config {
    pub fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let table: Table = settings.parse()?;
        table.audio.check()?;
        let (ptt, carrier) = table.controls()?;
        let by_level = carrier == Carrier::Level;
        let tone_db = within("tone_level_db", table.tone_level_db, -13.0, -50.0, -4.0)?;
        let ms = |key, value, default, least, most| {
            within(key, value, default, least, most).map(|ms: u32| Duration::from_millis(ms.into()))
        };
        // A radio's VOX hangs on by itself. Its tone must fit the audio port's queue.
        let (deaf, longest_delay) = if ptt == Ptt::Vox {
            (1000, 1000)
        } else {
            (200, 3000)
        };
        let (preroll, squelch_tail) = if by_level { (200, 0) } else { (100, 60) };
        let mut config = Self {
            serial: None,
            hid: table.hid(ptt, carrier)?.map(|path| settings.path(path)),
            gpio: within("gpio", table.gpio, 3, 1, 8)?,
            ptt,
            carrier,
            audio: table.audio.clone(),
            signalling: table.signalling,
            unit: table.unit()?,
            send_id: table.send_id,
            send_alerts: table.send_alerts,
            emergency_statuses: table.emergency_statuses.clone(),
            threshold_db: within("threshold_db", table.threshold_db, -40.0, -90.0, -6.0)?,
            tone_amplitude: (32768.0 * 2_f32.sqrt() * 10_f32.powf(tone_db / 20.0)) as i16,
            vox_tone_hz: within("vox_tone_hz", table.vox_tone_hz, 700, 0, 3000)?,
            key_up_delay: ms(
                "key_up_delay_ms",
                table.key_up_delay_ms,
                300,
                0,
                longest_delay,
            )?,
            transmit_tail: ms("transmit_tail_ms", table.transmit_tail_ms, 100, 0, 2000)?,
            deaf: ms("deaf_ms", table.deaf_ms, deaf, 0, 10_000)?,
            debounce: ms("debounce_ms", table.debounce_ms, 40, 0, 1000)?,
            preroll: ms("preroll_ms", table.preroll_ms, preroll, 0, 1000)?,
            hang: ms("hang_ms", table.hang_ms, 2000, 100, 10_000)?,
            squelch_tail: ms(
                "squelch_tail_ms",
                table.squelch_tail_ms,
                squelch_tail,
                0,
                500,
            )?,
            id_wait: ms("id_wait_ms", table.id_wait_ms, 400, 0, 1500)?,
            command_timeout: ms(
                "command_timeout_ms",
                table.command_timeout_ms,
                1000,
                200,
                60_000,
            )?,
            receive_limit: settings.receive_limit(),
        };
        config.serial = config.serial_port(&table, settings)?;
        if !config.emergency_statuses.is_empty() && !config.has_data_port() {
            let message = "statuses come from a Tait or Kenwood data port; set `signalling`";
            return Err(SettingsError::new("emergency_statuses", message));
        }
        Ok(config)
    }

    pub fn uses_ccdi(&self) -> bool {
        self.ptt == Ptt::Ccdi
            || self.carrier == Carrier::Ccdi
            || self.signalling == Signalling::Ccdi
    }

    fn has_data_port(&self) -> bool {
        self.uses_ccdi() || self.signalling == Signalling::Kenwood
    }

    fn serial_port(
        &self,
        table: &Table,
        settings: &Settings,
    ) -> Result<Option<SerialSettings>, SettingsError> {
        let kenwood = self.signalling == Signalling::Kenwood;
        if kenwood && self.uses_ccdi() {
            let message = "one port cannot speak both Kenwood's protocol and Tait's CCDI";
            return Err(SettingsError::new("signalling", message));
        }
        if self.ptt.lines().is_empty() && self.carrier.line().is_none() && !self.has_data_port() {
            return Ok(None);
        }
        let path = named("port", &table.port, "the serial port, such as /dev/ttyUSB0")?;
        let usual = if self.uses_ccdi() { 28_800 } else { 9600 };
        let baud = within("baud", table.baud, usual, 1200, 115_200)?;
        let mut serial = SerialSettings::new(settings.path(path), baud);
        serial.two_stop_bits = kenwood;
        serial.rts = self.ptt == Ptt::NotRts;
        serial.dtr = self.ptt == Ptt::NotDtr;
        serial.keep_lines_on_close = self.ptt.is_inverted();
        Ok(Some(serial))
    }
}

impl Table {
    fn controls(&self) -> Result<(Ptt, Carrier), SettingsError> {
        let preset = self.interface.map(|interface| match interface {
            Interface::Digirig => Ptt::Rts,
            // It wants RTS clear as well, as an unused line always is.
            Interface::Aioc => Ptt::Dtr,
        });
        let missing = |key, choices| {
            let message = format!("the key `{key}` is missing; add it ({choices}) or `interface`");
            SettingsError::new("", message)
        };
        let ptt = self.ptt.or(preset);
        let carrier = self.carrier.or(preset.map(|_| Carrier::Level));
        Ok((
            ptt.ok_or_else(|| missing("ptt", "rts, dtr, cm108, ccdi or vox"))?,
            carrier.ok_or_else(|| missing("carrier", "cts, dcd, dsr, ri, cm108, ccdi or level"))?,
        ))
    }

    fn hid(&self, ptt: Ptt, carrier: Carrier) -> Result<Option<&PathBuf>, SettingsError> {
        let used = ptt == Ptt::Cm108 || carrier.is_cm108();
        let path = || named("hid", &self.hid, "the CM108's pins, such as /dev/hidraw0");
        used.then(path).transpose()
    }

    fn unit(&self) -> Result<Option<Unit>, SettingsError> {
        let refuse = |key, message| Err(SettingsError::new(key, message));
        let sends = [
            ("send_id", self.send_id != SendId::None),
            ("send_alerts", self.send_alerts),
        ];
        let sender = sends.into_iter().find_map(|(key, set)| set.then_some(key));
        let user = sender.or(self.unit_id.as_ref().map(|_| "unit_id"));
        if let Some(key) = user.filter(|_| self.signalling != Signalling::Mdc1200) {
            return refuse(key, "it needs signalling = \"mdc1200\"");
        }
        match (self.unit_id.as_deref().map(Unit::parse), sender) {
            (Some(None), _) => refuse("unit_id", "write four hex digits, such as \"0A2F\""),
            (None, Some(key)) => refuse(key, "add `unit_id`, for users who have no number"),
            (unit, _) => Ok(unit.flatten()),
        }
    }
}

fn named<'a>(
    key: &str,
    path: &'a Option<PathBuf>,
    what: &str,
) -> Result<&'a PathBuf, SettingsError> {
    let path = path.as_ref().filter(|path| !path.as_os_str().is_empty());
    path.ok_or_else(|| SettingsError::new("", format!("the key `{key}` must name {what}")))
}

fn within<T: PartialOrd + Copy + std::fmt::Display>(
    key: &str,
    value: Option<T>,
    default: T,
    least: T,
    most: T,
) -> Result<T, SettingsError> {
    let value = Some(value.unwrap_or(default)).filter(|value| (least..=most).contains(value));
    value.ok_or_else(|| SettingsError::new(key, format!("use a value from {least} to {most}")))
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use serde_json::{Value, json};

    /// These keys, and an audio port unless they name one.
    pub fn settings(mut keys: Value) -> Settings {
        if keys.get("audio").is_none() {
            keys["audio"] =
                json!({"kind": "udp", "listen": "127.0.0.1:1", "remote": "127.0.0.1:2"});
        }
        Settings::new(keys).with_receive_limit(Duration::from_secs(180))
    }

    fn read(keys: Value) -> Config {
        Config::read(&settings(keys)).unwrap()
    }

    #[test]
    fn a_preset_fills_in_what_is_not_said() {
        let digirig = read(json!({"interface": "digirig", "port": "p"}));
        assert_eq!((digirig.ptt, digirig.carrier), (Ptt::Rts, Carrier::Level));
        let aioc = read(json!({"interface": "aioc", "port": "p", "carrier": "!dcd"}));
        assert_eq!((aioc.ptt, aioc.carrier), (Ptt::Dtr, Carrier::NotDcd));
    }

    #[test]
    fn a_port_that_nothing_uses_is_never_opened() {
        let config = read(json!({"ptt": "vox", "carrier": "level", "port": "p", "hid": "h"}));
        assert_eq!((config.serial, config.hid), (None, None));
    }

    #[test]
    fn both_lines_are_idle_from_the_moment_of_opening() {
        for (ptt, idle) in [
            ("rts", [false, false, false]),
            ("dtr", [false, false, false]),
            ("ccdi", [false, false, false]),
            ("!rts", [true, false, true]),
            ("!dtr", [false, true, true]),
        ] {
            let config = read(json!({"ptt": ptt, "carrier": "level", "port": "p"}));
            let port = config.serial.unwrap();
            assert_eq!(
                [port.rts, port.dtr, port.keep_lines_on_close],
                idle,
                "{ptt}"
            );
        }
    }

    #[test]
    fn errors_name_the_key_and_the_fix() {
        for (keys, expected) in [
            (json!({"ptt": null}), "the key `ptt` is missing"),
            (json!({"ptt": "rst"}), "ptt: unknown value `rst`"),
            (json!({"carrier": "cts"}), "the key `port` must name"),
            (json!({"ptt": "cm108"}), "the key `hid` must name"),
            (json!({"gpio": 9}), "gpio: use a value from 1 to 8"),
            (json!({"hang_ms": 0}), "hang_ms: use a value from 100"),
            (json!({"send_id": "both"}), "send_id: it needs signalling"),
            (json!({"emergency_statuses": [99]}), "emergency_statuses: "),
            (
                json!({"ptt": "ccdi", "signalling": "kenwood"}),
                "signalling: one port",
            ),
            (
                json!({"signalling": "mdc1200", "unit_id": "12345"}),
                "unit_id: write four",
            ),
            (
                json!({"signalling": "mdc1200", "send_alerts": true}),
                "send_alerts: add `unit_id`",
            ),
        ] {
            let mut table = json!({"ptt": "vox", "carrier": "level"});
            (table.as_object_mut().unwrap()).extend(keys.as_object().unwrap().clone());
            let error = Config::read(&settings(table)).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
