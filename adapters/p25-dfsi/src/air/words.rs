//! What a digital call says of itself: its header, link control and encryption word.

use super::{reed_solomon, u24};

const HEADER_PARITY: usize = 16;
const LINK_PARITY: usize = 12;
const ENCRYPTION_PARITY: usize = 8;

const GROUP_CALL: u8 = 0x00;
const UNIT_CALL: u8 = 0x03;
/// In the first byte: the rest of the link control is itself encrypted.
const PROTECTED: u8 = 0x80;
/// Service options.
const EMERGENCY: u8 = 0x80;
const ENCRYPTED: u8 = 0x40;
/// The algorithm ID of clear speech.
pub const CLEAR: u8 = 0x80;

/// What comes before a call's first speech.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub algorithm: u8,
    /// 0 in a unit-to-unit call.
    pub group: u16,
}

impl Header {
    pub fn parse(symbols: &[Option<u8>; 36]) -> Option<Self> {
        let &[.., algorithm, _, _, high, low] = &reed_solomon::decode(symbols, HEADER_PARITY)?[..]
        else {
            return None;
        };
        let group = u16::from_be_bytes([high, low]);
        Some(Self { algorithm, group })
    }

    pub fn to_symbols(self) -> Vec<u8> {
        let [high, low] = self.group.to_be_bytes();
        let data = [&[0; 10][..], &[self.algorithm, 0, 0, high, low]].concat();
        reed_solomon::encode(&data, HEADER_PARITY)
    }
}

/// Whom a call is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum To {
    /// A talkgroup.
    Group(u16),
    /// One radio.
    Radio(u32),
}

/// The link control of a voice call, which every LDU1 repeats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LinkControl {
    /// The talker; 0 for none.
    pub source: u32,
    /// The called party.
    pub to: To,
    /// The emergency bit.
    pub emergency: bool,
    /// The speech is encrypted.
    pub encrypted: bool,
}

/// What one LDU tells of its call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Word {
    Link(LinkControl),
    /// Link control that is itself encrypted.
    Protected,
    Algorithm(u8),
}

impl Word {
    /// The word of an LDU1. `None` too if it is about something else, such as an alias.
    pub fn of_ldu1(symbols: &[Option<u8>; 24]) -> Option<Self> {
        let data = reed_solomon::decode(symbols, LINK_PARITY)?;
        let [format, maker, options, a, b, c, source @ ..]: [u8; 9] = data.try_into().ok()?;
        let to = match (format, maker) {
            (PROTECTED.., _) => return Some(Self::Protected),
            (GROUP_CALL, 0 | 1) => To::Group(u16::from_be_bytes([b, c])),
            (UNIT_CALL, 0 | 1) => To::Radio(u24([a, b, c])),
            _ => return None,
        };
        Some(Self::Link(LinkControl {
            source: u24(source),
            to,
            emergency: options & EMERGENCY != 0,
            encrypted: options & ENCRYPTED != 0,
        }))
    }

    pub fn of_ldu2(symbols: &[Option<u8>; 24]) -> Option<Self> {
        let data = reed_solomon::decode(symbols, ENCRYPTION_PARITY)?;
        data.get(9).copied().map(Self::Algorithm)
    }
}

impl LinkControl {
    /// A normal, clear call.
    pub fn new(source: u32, to: To) -> Self {
        Self {
            source,
            to,
            emergency: false,
            encrypted: false,
        }
    }

    /// The 18 bytes of an LDU1.
    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let (format, called) = match self.to {
            To::Group(group) => (GROUP_CALL, group.into()),
            To::Radio(radio) => (UNIT_CALL, radio),
        };
        let options = u8::from(self.emergency) * EMERGENCY + u8::from(self.encrypted) * ENCRYPTED;
        let [called, source] = [called, self.source].map(u32::to_be_bytes);
        let data = [&[format, 0, options], &called[1..], &source[1..]].concat();
        reed_solomon::bytes(&reed_solomon::encode(&data, LINK_PARITY))
    }
}

/// The 18 bytes of an LDU2, with no message indicator or key.
pub fn encryption_word(algorithm: u8) -> Vec<u8> {
    let data = [&[0; 9][..], &[algorithm, 0, 0]].concat();
    reed_solomon::bytes(&reed_solomon::encode(&data, ENCRYPTION_PARITY))
}
