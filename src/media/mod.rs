//! Speech: RTP, AMR-WB, resampling and buffers. Nothing here knows of signalling.
//!
//! [`Channel`] and [`Leg`] are machines without I/O. After each `handle_*` call, `poll` them until
//! they give `None`, and call `handle_timeout` at their `deadline`.

pub mod amr;
mod channel;
mod control;
mod fanout;
mod feeds;
mod gain;
mod history;
mod leg;
mod pauses;
pub mod payload;
mod playout;
pub mod resample;
mod stream;
#[cfg(test)]
mod testing;
mod tone;

pub use channel::{Channel, ChannelSettings};
pub use control::*;
pub use leg::{Leg, LegSettings};
pub use stream::{RtpStream, Spacing};

/// Outputs not yet polled.
type Outbox = std::collections::VecDeque<Output>;
