//! What goes over the air: the bursts of ETSI TS 102 361-1 and what they hold.

mod burst;
mod csbk;
mod fec;
mod link_control;

pub use burst::{Burst, DataType, SUPERFRAME, Speech};
pub use csbk::Csbk;
pub use link_control::LinkControl;

/// The highest radio or talkgroup number.
pub const MAX_ID: u32 = 0xff_ffff;

/// Reads a 24-bit address.
pub fn read_id([high, middle, low]: [u8; 3]) -> u32 {
    u32::from_be_bytes([0, high, middle, low])
}

pub fn write_id(id: u32) -> [u8; 3] {
    let [_, bytes @ ..] = id.to_be_bytes();
    bytes
}
