//! For the fuzz target. Internal: any release may change it.

use std::time::Instant;

use lmr_iwf_adapter::fuzz::{Driver, Subject};
use lmr_iwf_adapter::{Command, Event, Frame, Settings, SettingsError};
use lmr_iwf_audio::AudioEvent;
use lmr_iwf_mdc1200::{Packet, Unit, encode};

use crate::ccdi::frame::frame;
use crate::config::{Config, Signalling};
use crate::machine::{Machine, Output};
use crate::sim::Tait;
use crate::wiring::{POLL, Signal};

pub fn run(settings: &Settings, driver: Driver) -> Result<(), SettingsError> {
    let (config, now) = (Config::read(settings)?, Instant::now());
    let mut machine = Machine::new(&config, now);
    machine.handle_audio(AudioEvent::Up, now);
    machine.handle_signal(Signal::Serial(Ok(())), now);
    let mut channel = Channel {
        machine,
        signalling: config.signalling,
        tait: Tait::default(),
        tick: now,
    };
    driver(&mut channel, now);
    Ok(())
}

struct Channel<'a> {
    machine: Machine<'a>,
    signalling: Signalling,
    tait: Tait,
    tick: Instant,
}

impl Channel<'_> {
    fn say(&mut self, bytes: impl Into<Vec<u8>>, now: Instant) {
        (self.machine).handle_signal(Signal::Received(bytes.into()), now);
    }

    fn hear(&mut self, samples: &[i16], now: Instant) {
        for frame in Frame::split(samples) {
            self.machine.handle_audio(AudioEvent::Captured(frame), now);
        }
    }

    /// The bytes as a sound message of the channel's signalling.
    fn signal(&mut self, bytes: &[u8], now: Instant) {
        let text = |bytes| String::from_utf8_lossy(bytes);
        match (self.signalling, bytes) {
            (Signalling::Ccdi, [letter, rest @ ..]) => {
                self.say(frame(char::from(*letter), &text(rest)), now);
            }
            (Signalling::Kenwood, _) => {
                let sum = bytes.iter().fold(0, |sum, byte| sum ^ byte);
                self.say(format!("${}*{sum:02X}\r", text(bytes)), now);
            }
            (Signalling::Mdc1200, &[op, arg, high, low, ref rest @ ..]) => {
                let packet = Packet {
                    op,
                    arg,
                    unit: Unit(u16::from_be_bytes([high, low])),
                    extra: rest.first_chunk().copied(),
                };
                self.hear(&encode(&packet, 8000), now);
            }
            _ => {}
        }
    }
}

impl Subject for Channel<'_> {
    fn receive(&mut self, way: u8, bytes: &[u8], now: Instant) {
        match way {
            0 => self.say(bytes, now),
            1 => self.signal(bytes, now),
            2 => {
                let samples = bytes.iter().map(|&byte| i16::from_be_bytes([byte, byte]));
                self.hear(&samples.collect::<Vec<_>>(), now);
            }
            _ => (self.machine).handle_signal(Signal::Carrier(bytes.is_empty()), now),
        }
    }

    fn command(&mut self, command: Command, now: Instant) {
        self.machine.handle_command(command, now);
    }

    fn timeout(&mut self, now: Instant) {
        let said = self.tait.take_said();
        self.say(said, now);
        self.machine.handle_signal(Signal::Tick, now);
        self.tick = now + POLL;
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.tick)
    }

    fn poll(&mut self, now: Instant) -> Option<Event> {
        loop {
            match self.machine.poll_output()? {
                Output::Event(event) => return Some(event),
                Output::Send(request) => self.tait.receive(request.frame().as_bytes()),
                Output::Drain => self.machine.handle_audio(AudioEvent::Drained, now),
                Output::Ptt(_) | Output::Play(_) | Output::Discard => {}
            }
        }
    }
}
