//! The interface between `lmr-iwf` and its radio adapters.
//!
//! An adapter speaks one radio protocol on one channel. It reports [`Event`]s, carries out
//! [`Command`]s and states its [`Capabilities`]. It knows nothing of SIP or MCPTT.
//!
//! The gateway does for every adapter what would otherwise be written in each: it buffers speech
//! until the transmitter is ready, paces it, applies gain, limits transmit and receive time, ends
//! an over whose speech has stopped, drops echoes of its own transmissions and merges repeated
//! alerts.
//!
//! An adapter in turn promises to:
//!
//! - force its transmitter idle on start, on every reconnect and before [`Adapter::run`] returns;
//! - retry a dead link for ever, reporting [`Event::LinkDown`] and [`Event::LinkUp`];
//! - answer each [`Command::Transmit`] with exactly one [`Event::TransmitEnded`];
//! - never acknowledge an alert over the air until it gets [`Command::Acknowledge`].

mod adapter;
mod capabilities;
mod command;
mod event;
#[doc(hidden)]
pub mod fuzz;
mod port;
mod radio;
mod settings;

pub use adapter::{Adapter, BoxFuture, Kind};
pub use capabilities::{Capabilities, PrivateCalls};
pub use command::{Command, Notice, NoticeKind};
pub use event::{Event, Report, TransmitEnd};
pub use port::{Host, Port};
pub use radio::{
    Destination, Frame, Position, Priority, PrivateCall, PrivateEnd, RadioId, Talk, Talkgroup,
};
pub use settings::{Settings, SettingsError, closest};
