//! Signalling blocks (TSBKs), as far as they concern alarms. None is ever sent.

use super::u24;

const ALARM: u8 = 0x27;
/// The service that a cancel or acknowledgement is about has its top bit set.
const ABOUT_ALARM: u8 = 0x80 | ALARM;
const ACKNOWLEDGE: u8 = 0x20;
const CANCEL: u8 = 0x23;
const AFFILIATION: u8 = 0x28;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tsbk {
    pub radio: u32,
    pub kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Alarm { group: u16, man_down: bool },
    AlarmCancelled { group: u16 },
    AlarmAcknowledged { by: u32 },
    Affiliation { system: u16, group: u16 },
}

impl Tsbk {
    /// The block in the body of a single block control message.
    ///
    /// The layout of that body is not known here, and none is assumed: a block counts wherever
    /// its twelve bytes lie whole, with a CRC that holds.
    pub fn find(body: &[u8]) -> Option<Self> {
        body.array_windows().find_map(Self::parse)
    }

    fn parse(block: &[u8; 12]) -> Option<Self> {
        let [ref data @ .., high, low] = *block;
        // The manufacturer must be the standard's.
        let [first, 0 | 1, service, a, b, c, d, radio @ ..] = *data else {
            return None;
        };
        let group = u16::from_be_bytes([c, d]);
        // The top bit marks the last block. The next, which marks an encrypted one, must be clear.
        let kind = match (first & 0x7f, service) {
            (ALARM, _) => Kind::Alarm {
                group,
                man_down: service & 1 != 0,
            },
            (CANCEL, ABOUT_ALARM) => Kind::AlarmCancelled { group },
            (ACKNOWLEDGE, ABOUT_ALARM) => Kind::AlarmAcknowledged { by: u24([b, c, d]) },
            (AFFILIATION, _) => Kind::Affiliation {
                system: u16::from_be_bytes([a, b]) & 0xfff,
                group,
            },
            _ => return None,
        };
        let radio = u24(radio);
        (crc(data).to_be_bytes() == [high, low]).then_some(Self { radio, kind })
    }
}

/// CRC-CCITT from 0, inverted.
fn crc(data: &[u8]) -> u16 {
    let shift = |crc: u16, _| (crc << 1) ^ ((crc >> 15) * 0x1021);
    let add = |crc: u16, &byte: &u8| (0..8).fold(crc ^ (u16::from(byte) << 8), shift);
    !data.iter().fold(0, add)
}
