//! For the fuzz target. Internal: any release may change it.

use std::time::Instant;

use lmr_iwf_adapter::fuzz::{Driver, Subject};
use lmr_iwf_adapter::{Command, Event, Frame, Settings, SettingsError};
use lmr_iwf_audio::AudioEvent;
use lmr_iwf_serial::SerialEvent;

use crate::config::Config;
use crate::machine::{Machine, Output};

pub fn run(settings: &Settings, driver: Driver) -> Result<(), SettingsError> {
    let now = Instant::now();
    let mut machine = Machine::new(Config::read(settings)?, now);
    machine.handle_audio(AudioEvent::Up, now);
    machine.handle_serial(SerialEvent::Opened, now);
    let obliging = true;
    driver(&mut Channel { machine, obliging }, now);
    Ok(())
}

struct Channel {
    machine: Machine,
    /// The radio says `OK` to every command.
    obliging: bool,
}

impl Channel {
    fn say(&mut self, bytes: Vec<u8>, now: Instant) {
        (self.machine).handle_serial(SerialEvent::Received(bytes), now);
    }
}

impl Subject for Channel {
    fn receive(&mut self, way: u8, bytes: &[u8], now: Instant) {
        match way {
            0 => self.say(bytes.to_vec(), now),
            1 => {
                // Short data, in hex and with its length.
                let hex: String = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
                let bits = 8 * bytes.len();
                let lines = format!("\r\n+CTSDSR: 12,1001,0,101,0,{bits}\r\n{hex}\r\n");
                self.say(lines.into(), now);
            }
            2 => {
                let frame = Frame::new([2000; Frame::SAMPLES]);
                self.machine.handle_audio(AudioEvent::Captured(frame), now);
            }
            _ => self.obliging = !self.obliging,
        }
    }

    fn command(&mut self, command: Command, now: Instant) {
        self.machine.handle_command(command, now);
    }

    fn timeout(&mut self, now: Instant) {
        self.machine.handle_timeout(now);
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.machine.deadline())
    }

    fn poll(&mut self, now: Instant) -> Option<Event> {
        loop {
            match self.machine.poll_output()? {
                Output::Event(event) => return Some(event),
                Output::Send(_) if self.obliging => self.say(b"\r\nOK\r\n".to_vec(), now),
                Output::Reopen => self.machine.handle_serial(SerialEvent::Opened, now),
                Output::Drain => self.machine.handle_audio(AudioEvent::Drained, now),
                Output::Send(_) | Output::Play(_) | Output::Discard => {}
            }
        }
    }
}
