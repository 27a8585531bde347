//! For the fuzz target. Internal: any release may change it.

use std::net::SocketAddr;
use std::time::Instant;

use lmr_iwf_adapter::fuzz::{Driver, Subject};
use lmr_iwf_adapter::{Command, Event, Settings, SettingsError};

use crate::machine::{Machine, Output};
use crate::settings::Rtp;

pub fn run(settings: &Settings, driver: Driver) -> Result<(), SettingsError> {
    let (settings, now) = (Rtp::read(settings)?, Instant::now());
    driver(
        &mut Channel(Machine::new(&settings, 1, now), settings.remote),
        now,
    );
    Ok(())
}

struct Channel<'a>(Machine<'a>, SocketAddr);

impl Subject for Channel<'_> {
    fn receive(&mut self, _: u8, bytes: &[u8], now: Instant) {
        self.0.handle_datagram(bytes, self.1, now);
    }

    fn command(&mut self, command: Command, now: Instant) {
        self.0.handle_command(command, now);
    }

    fn timeout(&mut self, now: Instant) {
        self.0.handle_timeout(now);
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }

    fn poll(&mut self, _: Instant) -> Option<Event> {
        loop {
            if let Output::Report(event) = self.0.poll_output()? {
                return Some(event);
            }
        }
    }
}
