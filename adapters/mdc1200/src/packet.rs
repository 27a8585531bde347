//! What the bytes of a burst mean.

use std::fmt;

use crate::{BIT_RATE, PREAMBLE, SAMPLE_RATE, SYNC, block};

/// A radio's ID, written as four hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Unit(pub u16);

impl Unit {
    /// Reads one to four hex digits.
    pub fn parse(text: &str) -> Option<Self> {
        let plain = text.len() <= 4 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let number = u16::from_str_radix(text, 16).ok();
        number.filter(|_| plain).map(Self)
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

/// The content of one burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Packet {
    /// The operation.
    pub op: u8,
    /// Its argument.
    pub arg: u8,
    /// The sender or the target, as the [`Meaning`] says.
    pub unit: Unit,
    /// The second block, which operations 35 and 55 have.
    pub extra: Option<[u8; 4]>,
}

/// What a [`Packet`] says of its unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// It starts to talk.
    LeadingId,
    /// It has finished talking.
    TrailingId,
    /// Its emergency button was pressed.
    Emergency,
    /// Its emergency alarm has been received.
    EmergencyAcknowledged,
    /// It is asked whether it is on the air.
    RadioCheck,
    /// It is on the air.
    RadioCheckAnswer,
    /// It is paged.
    CallAlert {
        /// Who pages.
        from: Unit,
        /// The caller waits for an acknowledgement.
        wants_answer: bool,
    },
    /// Its page was received by this unit.
    CallAlertAnswer(Unit),
    /// This unit is about to talk to it.
    SelectiveCall(Unit),
    /// It reports this status.
    Status(u8),
    /// It sends this stored message.
    Message(u8),
    /// Anything else.
    Unknown,
}

impl Packet {
    /// The ID at the start of an over.
    pub const fn leading_id(unit: Unit) -> Self {
        Self::single(0x01, 0x80, unit)
    }

    /// The ID at the end of an over.
    pub const fn trailing_id(unit: Unit) -> Self {
        Self::single(0x01, 0x00, unit)
    }

    /// An emergency alarm.
    pub const fn emergency(unit: Unit) -> Self {
        Self::single(0x00, 0x80, unit)
    }

    /// Tells a radio that its alarm has been received.
    pub const fn emergency_acknowledgement(unit: Unit) -> Self {
        Self::single(0x20, 0x00, unit)
    }

    /// What the unit that this packet addresses should send back, if anything.
    pub fn answer(&self) -> Option<Self> {
        match self.meaning() {
            Meaning::RadioCheck => Some(Self::single(0x03, 0x00, self.unit)),
            Meaning::CallAlert { from, wants_answer } if wants_answer => {
                let [high, low] = self.unit.0.to_be_bytes();
                Some(Self {
                    extra: Some([0xA0, 0x00, high, low]),
                    ..Self::single(0x35, 0x89, from)
                })
            }
            _ => None,
        }
    }

    /// What it says.
    pub fn meaning(&self) -> Meaning {
        match (self.op, self.arg, self.extra) {
            (0x01, 0x80, _) => Meaning::LeadingId,
            (0x01, 0x00, _) => Meaning::TrailingId,
            (0x00, 0x80 | 0x81, _) => Meaning::Emergency,
            (0x20, 0x00, _) => Meaning::EmergencyAcknowledged,
            (0x63, 0x85, _) => Meaning::RadioCheck,
            (0x03 | 0x30, 0x00, _) => Meaning::RadioCheckAnswer,
            (0x46, number, _) => Meaning::Status(number),
            (0x47, number, _) => Meaning::Message(number),
            (0x35, 0x89, Some([op, arg, high, low])) => {
                let from = Unit(u16::from_be_bytes([high, low]));
                let wants_answer = op == 0x83;
                match (op, arg) {
                    (0x81 | 0x83, 0x0D) => Meaning::CallAlert { from, wants_answer },
                    (0x82, 0x05) | (0x80, 0x15) => Meaning::SelectiveCall(from),
                    (0xA0, 0x00) => Meaning::CallAlertAnswer(from),
                    _ => Meaning::Unknown,
                }
            }
            _ => Meaning::Unknown,
        }
    }

    /// The length of its burst in samples, with the usual preamble.
    pub fn samples(&self) -> usize {
        let bits = 8 * (PREAMBLE.len() + SYNC.len()) + block::BITS * self.payloads().count();
        bits * SAMPLE_RATE / BIT_RATE
    }

    const fn single(op: u8, arg: u8, unit: Unit) -> Self {
        Self {
            op,
            arg,
            unit,
            extra: None,
        }
    }

    pub(crate) fn from_first_block([op, arg, high, low]: [u8; 4]) -> Self {
        Self::single(op, arg, Unit(u16::from_be_bytes([high, low])))
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.extra.is_some() || !matches!(self.op, 0x35 | 0x55)
    }

    pub(crate) fn payloads(&self) -> impl Iterator<Item = [u8; 4]> {
        let [high, low] = self.unit.0.to_be_bytes();
        std::iter::once([self.op, self.arg, high, low]).chain(self.extra)
    }
}

impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { op, arg, unit, .. } = self;
        match self.meaning() {
            Meaning::LeadingId => write!(f, "leading ID of {unit}"),
            Meaning::TrailingId => write!(f, "trailing ID of {unit}"),
            Meaning::Emergency => write!(f, "emergency alarm of {unit}"),
            Meaning::EmergencyAcknowledged => write!(f, "emergency acknowledgement to {unit}"),
            Meaning::RadioCheck => write!(f, "radio check to {unit}"),
            Meaning::RadioCheckAnswer => write!(f, "radio check answer of {unit}"),
            Meaning::CallAlert { from, .. } => write!(f, "call alert from {from} to {unit}"),
            Meaning::CallAlertAnswer(by) => write!(f, "call alert answer from {by} to {unit}"),
            Meaning::SelectiveCall(from) => write!(f, "selective call from {from} to {unit}"),
            Meaning::Status(number) => write!(f, "status {number} of {unit}"),
            Meaning::Message(number) => write!(f, "message {number} of {unit}"),
            Meaning::Unknown => write!(f, "packet {op:02X} {arg:02X} with unit {unit}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_is_up_to_four_hex_digits() {
        assert_eq!(Unit::parse("a2f").unwrap().to_string(), "0A2F");
        for text in ["", "+12", "01234", "N0CALL"] {
            assert_eq!(Unit::parse(text), None, "{text:?}");
        }
    }
}
