//! The control blocks of Motorola's emergency alarm. ETSI Tier II has none of its own.

use super::{fec, read_id, write_id};

const LAST_BLOCK: u8 = 0x80;
const MOTOROLA: u8 = 0x10;
const ALARM: u8 = 0x27;
const ACKNOWLEDGE: u8 = 0x20;
/// TS 102 361-1 table B.21.
const CRC_MASK: u16 = 0xa5a5;

/// A control block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Csbk {
    /// An emergency button.
    Alarm {
        /// Whose it is.
        radio: u32,
        /// Whom it alerts.
        talkgroup: u32,
        /// From 0 to 15. Repeats of one alarm have the same.
        number: u8,
    },
    /// The answer to an alarm.
    Acknowledge {
        /// Who answers.
        from: u32,
        /// Whose alarm it was.
        radio: u32,
    },
}

impl Csbk {
    /// `None` if it is damaged or of another kind.
    pub(crate) fn parse(payload: [u8; 12]) -> Option<Self> {
        let [message @ .., high, low] = payload;
        if fec::crc(&message) ^ CRC_MASK != u16::from_be_bytes([high, low]) {
            return None;
        }
        let [opcode, feature_set, detail, _, a, b, c, source @ ..] = message;
        let (target, source) = (read_id([a, b, c]), read_id(source));
        match (feature_set, opcode & 0x3f) {
            (MOTOROLA, ALARM) => Some(Self::Alarm {
                radio: source,
                talkgroup: target,
                number: detail & 0x0f,
            }),
            (MOTOROLA, ACKNOWLEDGE) if detail & 0x3f == ALARM => Some(Self::Acknowledge {
                from: source,
                radio: target,
            }),
            _ => None,
        }
    }

    /// The source and the destination.
    pub(crate) fn addresses(self) -> (u32, u32) {
        match self {
            Self::Alarm {
                radio, talkgroup, ..
            } => (radio, talkgroup),
            Self::Acknowledge { from, radio } => (from, radio),
        }
    }

    pub(crate) fn to_payload(self) -> [u8; 12] {
        let (opcode, detail) = match self {
            Self::Alarm { number, .. } => (ALARM, number & 0x0f),
            Self::Acknowledge { .. } => (ACKNOWLEDGE, ALARM),
        };
        let (source, target) = self.addresses();
        let ([a, b, c], [d, e, f]) = (write_id(target), write_id(source));
        let mut payload = [
            LAST_BLOCK | opcode,
            MOTOROLA,
            detail,
            0,
            a,
            b,
            c,
            d,
            e,
            f,
            0,
            0,
        ];
        let crc = fec::crc(&payload[..10]) ^ CRC_MASK;
        payload[10..].copy_from_slice(&crc.to_be_bytes());
        payload
    }
}
