//! The words that radio systems have in common.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A radio's identity as its users write it: `10011`, `1A2F`, `N0CALL`.
///
/// It holds only ASCII letters, digits, `-`, `_` and `.`, so it is safe in a URI or a command.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct RadioId(Arc<str>);

impl RadioId {
    const MAX_LEN: usize = 32;

    /// `None` if the text is empty, longer than 32 characters or has any other character.
    pub fn new(text: &str) -> Option<Self> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        ((1..=Self::MAX_LEN).contains(&text.len()) && text.bytes().all(plain))
            .then(|| Self(text.into()))
    }

    /// The identity as written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The identity as a decimal number, if it is one.
    pub fn number(&self) -> Option<u32> {
        self.0.parse().ok()
    }
}

impl From<u32> for RadioId {
    fn from(number: u32) -> Self {
        Self(number.to_string().into())
    }
}

impl TryFrom<String> for RadioId {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::new(&text).ok_or_else(|| {
            format!("{text:?} is not a radio ID: use up to 32 letters, digits, `-`, `_` or `.`")
        })
    }
}

impl fmt::Display for RadioId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A talkgroup's number on one radio system.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Talkgroup(pub u32);

impl fmt::Display for Talkgroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Whom an over is for.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Destination {
    /// The protocol did not say. This means the channel's talkgroup, if it has just one.
    /// The gateway never sends it.
    Unspecified,
    /// A talkgroup.
    Talkgroup(Talkgroup),
    /// One party: the number a radio dialled, or the radio that the gateway addresses.
    Radio(RadioId),
}

/// How urgent a call is. Later variants outrank earlier ones.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Priority {
    /// An everyday call.
    #[default]
    Normal,
    /// Someone is about to be in danger.
    ImminentPeril,
    /// Someone is in danger.
    Emergency,
}

/// One over, received or to be transmitted.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Talk {
    /// Whom it is for.
    pub to: Destination,
    /// Who talks. When transmitting, `None` asks for the channel's own identity.
    pub talker: Option<RadioId>,
    /// The talker's name for radios that show text. It comes from outside: any character may occur.
    pub name: Option<String>,
    /// How urgent it is.
    pub priority: Priority,
    /// The speech is encrypted, so no [`Frame`] follows. Identity and priority still count.
    pub encrypted: bool,
}

impl Talk {
    /// A normal, clear over.
    pub fn new(to: Destination, talker: Option<RadioId>) -> Self {
        Self {
            to,
            talker,
            name: None,
            priority: Priority::Normal,
            encrypted: false,
        }
    }

    /// The same over at another priority.
    #[must_use]
    pub fn with_priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }
}

/// A call between one radio and one party on the gateway's side.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrivateCall {
    /// The radio.
    pub radio: RadioId,
    /// The other party's radio-side number, if it has one.
    pub number: Option<RadioId>,
    /// How urgent it is.
    pub priority: Priority,
    /// The called party has to answer by hand.
    pub manual_answer: bool,
}

impl PrivateCall {
    /// A normal call that is answered automatically.
    pub fn new(radio: RadioId, number: Option<RadioId>) -> Self {
        Self {
            radio,
            number,
            priority: Priority::Normal,
            manual_answer: false,
        }
    }
}

/// Why a private call ended or never began.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PrivateEnd {
    /// A party hung up, or the call timed out.
    Released,
    /// The called party or the channel is busy.
    Busy,
    /// The called party turned it down.
    Declined,
    /// The called party is unknown or did not answer.
    Unreachable,
}

/// A place on the WGS 84 ellipsoid.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Position {
    /// Degrees north.
    pub latitude: f64,
    /// Degrees east.
    pub longitude: f64,
}

impl Position {
    /// `None` if either angle is out of range or not a number.
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(Self {
            latitude,
            longitude,
        })
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.5},{:.5}", self.latitude, self.longitude)
    }
}

/// 20 ms of speech: mono, 8 kHz, signed 16 bits.
#[derive(Clone, PartialEq, Eq)]
pub struct Frame(Box<[i16; Frame::SAMPLES]>);

impl Frame {
    /// Samples a second.
    pub const RATE: u32 = 8000;
    /// Samples in a frame.
    pub const SAMPLES: usize = 160;
    /// How long a frame plays.
    pub const DURATION: Duration = Duration::from_millis(20);

    /// A frame of these samples.
    pub fn new(samples: [i16; Self::SAMPLES]) -> Self {
        Self(Box::new(samples))
    }

    /// A frame of silence.
    pub fn silence() -> Self {
        Self::new([0; Self::SAMPLES])
    }

    /// Cuts a recording into frames, padding the last with silence.
    pub fn split(samples: &[i16]) -> impl Iterator<Item = Self> {
        samples.chunks(Self::SAMPLES).map(|chunk| {
            let mut frame = Self::silence();
            frame.0[..chunk.len()].copy_from_slice(chunk);
            frame
        })
    }

    /// The samples.
    pub fn samples(&self) -> &[i16; Self::SAMPLES] {
        &self.0
    }

    /// The samples, to change in place.
    pub fn samples_mut(&mut self) -> &mut [i16; Self::SAMPLES] {
        &mut self.0
    }

    /// The RMS level in dB below a full-scale square wave; -96 for silence.
    pub fn level_db(&self) -> f32 {
        let energy: i64 = self.0.iter().map(|&s| i64::from(s).pow(2)).sum();
        let mean = energy as f32 / Self::SAMPLES as f32 / 32768_f32.powi(2);
        (10.0 * mean.log10()).max(-96.0)
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Frame({:.0} dB)", self.level_db())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_radio_id_cannot_carry_syntax() {
        for text in ["", "1 2", "a@b", "1\r\nATZ", "<b>", &"9".repeat(33)] {
            assert_eq!(RadioId::new(text), None, "{text:?}");
        }
        assert_eq!(RadioId::new("00AF").unwrap().as_str(), "00AF");
    }

    #[test]
    fn a_position_is_on_the_globe() {
        assert!(Position::new(-90.0, 180.0).is_some());
        assert!(Position::new(90.1, 0.0).is_none());
        assert!(Position::new(0.0, f64::NAN).is_none());
    }

    #[test]
    fn level_is_relative_to_full_scale() {
        assert_eq!(Frame::silence().level_db(), -96.0);
        assert!((Frame::new([3277; 160]).level_db() + 20.0).abs() < 0.01);
    }
}
