//! For the fuzz targets. Internal: any release may change it.

use std::time::Instant;

use crate::{Command, Event};

/// An adapter's rules, without its sockets and ports.
pub trait Subject {
    /// Takes bytes from the radio side. Way 0 is the wire as it is. The others are an adapter's
    /// further inputs, or put the bytes under a checksum that a fuzzer would never guess.
    fn receive(&mut self, way: u8, bytes: &[u8], now: Instant);
    fn command(&mut self, command: Command, now: Instant);
    fn timeout(&mut self, now: Instant);
    fn deadline(&self) -> Option<Instant>;
    /// The next event. Other outputs are answered or dropped.
    fn poll(&mut self, now: Instant) -> Option<Event>;
}

/// What works a [`Subject`], from the time at which it was made.
pub type Driver<'a> = &'a dyn Fn(&mut dyn Subject, Instant);
