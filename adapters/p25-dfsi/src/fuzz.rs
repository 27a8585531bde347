//! For the fuzz target. Internal: any release may change it.

use std::net::SocketAddr;
use std::time::Instant;

use lmr_iwf_adapter::fuzz::{Driver, Subject};
use lmr_iwf_adapter::{Command, Event, Settings, SettingsError};
use lmr_iwf_vocoder::{Codec, sim as toy};

use crate::machine::{Machine, Output};
use crate::settings::Dfsi;

/// Accepts the first connect, and names the voice port 7002.
const ACCEPTED: &[u8] = b"\x02\x01\x00\x01\x01\x00\x03\x01\x1b\x5a";

pub fn run(settings: &Settings, driver: Driver) -> Result<(), SettingsError> {
    let (settings, now) = (Dfsi::read(settings)?, Instant::now());
    let mut machine = Machine::new(&settings, settings.voice.port(), 1, now);
    machine.handle_timeout(now);
    machine.handle_control(ACCEPTED, settings.remote, now);
    driver(&mut Channel(machine, settings.remote), now);
    Ok(())
}

struct Channel<'a>(Machine<'a>, SocketAddr);

impl Subject for Channel<'_> {
    fn receive(&mut self, way: u8, bytes: &[u8], now: Instant) {
        match way {
            0 => self.0.handle_voice(bytes, self.1, now),
            _ => self.0.handle_control(bytes, self.1, now),
        }
    }

    fn command(&mut self, command: Command, now: Instant) {
        self.0.handle_command(command, now);
    }

    fn timeout(&mut self, now: Instant) {
        self.0.handle_timeout(now);
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.0.deadline())
    }

    fn poll(&mut self, now: Instant) -> Option<Event> {
        loop {
            match self.0.poll_output()? {
                Output::Report(event) => return Some(event),
                Output::Vocoder(request) => {
                    if let Some(reply) = toy::answer(Codec::Imbe, &request) {
                        self.0.handle_reply(reply, now);
                    }
                }
                Output::Control(_) | Output::Voice(_) => {}
            }
        }
    }
}
