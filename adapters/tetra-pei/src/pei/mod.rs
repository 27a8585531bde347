//! What crosses the serial line (EN 300 392-5), and the short data inside it.

mod bits;
mod codes;
mod line;
pub mod lip;
mod request;
#[cfg(test)]
mod samples;
pub mod sds;

use std::ops::RangeInclusive;

pub use bits::Bits;
pub use codes::{Cause, Refusal};
pub use line::{Grant, Identity, IncomingCall, Line, Reader, ShortData, TransmitGrant};
pub use request::{CallSetup, Request, Route};

/// The radio's handle for a call: its "CC instance".
pub type CallId = u32;

pub const MAX_SSI: u32 = (1 << 24) - 1;
pub const EMERGENCY_PRIORITY: u8 = 15;
pub const EMERGENCY_STATUS: u16 = 0;
/// Statuses that are delivery reports in short form.
pub const SHORT_REPORTS: RangeInclusive<u16> = 0x7C00..=0x7FFF;

/// The "AI service" of a call or message.
pub mod service {
    pub const SPEECH: u8 = 0;
    pub const SDS_TYPE_4: u8 = 12;
    pub const STATUS: u8 = 13;
}
