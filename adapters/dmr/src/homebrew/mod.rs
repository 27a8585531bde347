//! The Homebrew protocol: its packets, and the login from either end, without I/O.

mod dmrd;
mod master;
mod message;
mod peer;

use std::net::SocketAddr;
use std::time::Instant;

pub use dmrd::{Content, Dmrd, Slot, Stream};
pub use master::Master;
pub use message::Message;
pub use peer::Peer;

#[derive(Debug, PartialEq)]
pub enum Output {
    Send(Message, SocketAddr),
    /// The link is up, or is down for this reason.
    State(Result<(), String>),
    Heard(Dmrd),
    /// Who does what that a technician should know of.
    Fault(String, &'static str),
}

/// One end of a link.
pub trait Login: Send {
    fn handle_message(&mut self, message: Message, from: SocketAddr, now: Instant);
    fn handle_timeout(&mut self, now: Instant);
    /// Sends a burst, if the link is up.
    fn send(&mut self, dmrd: Dmrd);
    /// Tells the other end that we are leaving.
    fn close(&mut self);
    fn deadline(&self) -> Option<Instant>;
    fn poll_output(&mut self) -> Option<Output>;
}
