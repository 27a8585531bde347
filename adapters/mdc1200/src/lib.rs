//! MDC-1200, the data bursts with which analogue radios send their ID and emergency alarm.
//!
//! There is no public standard. The format is that of Matthew Kaufman's MDC library and sdrtrunk.
//! Audio is mono, 8 kHz, signed 16 bits.
//!
//! Internal to `lmr-iwf`: any release may change this crate.

mod block;
mod decoder;
mod encoder;
mod packet;

pub use decoder::{Decoder, is_preamble};
pub use encoder::encode;
pub use packet::{Meaning, Packet, Unit};

const SAMPLE_RATE: usize = 8000;
const BIT_RATE: usize = 1200;
/// Alternating bits, which sound as a steady 1800 Hz.
const PREAMBLE: [u8; 7] = [0x55; 7];
const SYNC: [u8; 5] = [0x07, 0x09, 0x2A, 0x44, 0x6F];

/// Bits in the order they are sent: the most significant first.
fn bits(bytes: &[u8]) -> impl Iterator<Item = bool> {
    (bytes.iter()).flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1))
}
