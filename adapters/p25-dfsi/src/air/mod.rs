//! The words of the common air interface that a station passes on as they are.

pub mod reed_solomon;
pub mod tsbk;
pub mod words;

use std::ops::RangeInclusive;

/// The talkgroup of all radios.
pub const EVERYONE: u16 = 0xffff;
/// The IDs that a radio can have. 0 is nobody, and those above are the infrastructure's.
pub const RADIOS: RangeInclusive<u32> = 1..=0xff_fffb;

fn u24([high, middle, low]: [u8; 3]) -> u32 {
    u32::from_be_bytes([0, high, middle, low])
}
