//! An analogue donor radio, wired by its accessory port to a serial port and a sound card.
//!
//! It is keyed by a modem line, a CM108 pin, Tait's CCDI (Protocol Manual MMA-00038-02) or its own
//! VOX. Identities and emergencies come from MDC-1200, Tait ring messages or Kenwood's data port.
//! The channel is half duplex, carries one talkgroup, makes no private calls and cannot interrupt
//! a radio that is talking.
//!
//! ```toml
//! [channels.uhf]
//! kind = "conventional"
//! port = "/dev/ttyUSB1"
//! ptt = "rts"
//! carrier = "cts"
//! signalling = "mdc1200"
//! audio = { kind = "alsa", device = "plughw:2" }
//! ```

mod ccdi;
mod channel;
mod cm108;
mod config;
#[doc(hidden)]
pub mod fuzz;
mod heard;
mod kenwood;
mod machine;
#[doc(hidden)]
pub mod sim;
mod wiring;

use lmr_iwf_adapter::Kind;

/// The `conventional` kind of channel.
pub const KIND: Kind = Kind::new("conventional", channel::configure);
