//! A TETRA donor radio, controlled with AT commands on its Peripheral Equipment Interface.
//!
//! Modelled on ETSI EN 300 392-5 (PEI), EN 300 392-2 (short data) and TS 100 392-18-1 (LIP).
//! Speech is not on the serial line: it goes through an audio port. The radio is in one call at
//! a time, transmits under its own identity only, and cannot see which group another radio has
//! selected.
//!
//! ```toml
//! [channels.tetra]
//! kind = "tetra-pei"
//! port = "/dev/ttyUSB0"
//! baud = 9600
//! audio = { kind = "alsa", device = "plughw:1" }
//! ```

mod channel;
mod config;
#[doc(hidden)]
pub mod fuzz;
mod machine;
mod pei;
#[doc(hidden)]
pub mod sim;

use lmr_iwf_adapter::Kind;

/// The `tetra-pei` kind of channel.
pub const KIND: Kind = Kind::new("tetra-pei", channel::configure);
