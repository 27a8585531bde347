//! The link control of a voice call (TS 102 361-2 7.1.1).

use super::{DataType, fec, read_id, write_id};

const PROTECTED: u8 = 0x80;
const GROUP_VOICE: u8 = 0;
const UNIT_TO_UNIT_VOICE: u8 = 3;
/// Service options, 7.2.1.
const EMERGENCY: u8 = 0x80;
const PRIVACY: u8 = 0x40;

/// Who calls whom, and how.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LinkControl {
    /// The radio that talks.
    pub source: u32,
    /// A talkgroup, or the called radio.
    pub destination: u32,
    /// The destination is a radio.
    pub private: bool,
    /// It is an emergency call.
    pub emergency: bool,
    /// The speech is encrypted.
    pub encrypted: bool,
}

impl LinkControl {
    /// Reads the payload of a voice header or terminator.
    pub(crate) fn from_full(payload: [u8; 12], data_type: DataType) -> Option<Self> {
        let [message @ .., a, b, c] = payload;
        let parity = [a, b, c].map(|byte| byte ^ mask(data_type));
        Self::parse(fec::reed_solomon_decode(message, parity)?)
    }

    pub(crate) fn from_embedded(fragments: [u32; 4]) -> Option<Self> {
        Self::parse(fec::embedded_decode(fragments)?)
    }

    pub(crate) fn to_full(self, data_type: DataType) -> [u8; 12] {
        let (message, mut payload) = (self.to_bytes(), [0; 12]);
        let parity = fec::reed_solomon(&message).map(|byte| byte ^ mask(data_type));
        payload[..9].copy_from_slice(&message);
        payload[9..].copy_from_slice(&parity);
        payload
    }

    pub(crate) fn to_embedded(self) -> [u32; 4] {
        fec::embedded_encode(&self.to_bytes())
    }

    /// `None` for talker aliases, positions and the like. Any maker's feature set will do.
    fn parse([opcode, _, options, a, b, c, source @ ..]: [u8; 9]) -> Option<Self> {
        let private = match opcode & 0x3f {
            GROUP_VOICE => false,
            UNIT_TO_UNIT_VOICE => true,
            _ => return None,
        };
        Some(Self {
            source: read_id(source),
            destination: read_id([a, b, c]),
            private,
            emergency: options & EMERGENCY != 0,
            encrypted: options & PRIVACY != 0 || opcode & PROTECTED != 0,
        })
    }

    fn to_bytes(self) -> [u8; 9] {
        let opcode = if self.private {
            UNIT_TO_UNIT_VOICE
        } else {
            GROUP_VOICE
        };
        let options = (u8::from(self.emergency) * EMERGENCY) | (u8::from(self.encrypted) * PRIVACY);
        let ([a, b, c], [d, e, f]) = (write_id(self.destination), write_id(self.source));
        [opcode, 0, options, a, b, c, d, e, f]
    }
}

/// TS 102 361-1 table B.21.
fn mask(data_type: DataType) -> u8 {
    match data_type {
        DataType::Terminator => 0x99,
        _ => 0x96,
    }
}
