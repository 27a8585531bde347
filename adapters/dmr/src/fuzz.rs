//! For the fuzz target. Internal: any release may change it.

use std::net::SocketAddr;
use std::time::Instant;

use lmr_iwf_adapter::fuzz::{Driver, Subject};
use lmr_iwf_adapter::{Command, Event, Settings, SettingsError};
use lmr_iwf_vocoder::{Codec, sim as toy};

use crate::homebrew::{self, Login, Master, Message, Peer};
use crate::settings::Dmr;
use crate::slot::{Machine, Output};

pub fn run(settings: &Settings, driver: Driver) -> Result<(), SettingsError> {
    let (Dmr { link, station, .. }, now) = (Dmr::read(settings)?, Instant::now());
    let mut channel = Channel {
        slot: Machine::new(station, 1, now),
        address: link.address,
        ends: [
            Box::new(Peer::new(link.clone(), now)),
            Box::new(Master::new(link, || Some(1))),
        ],
    };
    channel.timeout(now);
    driver(&mut channel, now);
    Ok(())
}

/// A peer that logs in to a master of our own, so that both get past the password. The slot is the
/// peer's.
struct Channel {
    slot: Machine,
    address: SocketAddr,
    ends: [Box<dyn Login>; 2],
}

impl Subject for Channel {
    fn receive(&mut self, way: u8, bytes: &[u8], now: Instant) {
        if let Some(message) = Message::parse(bytes) {
            self.ends[usize::from(way % 2)].handle_message(message, self.address, now);
        }
    }

    fn command(&mut self, command: Command, now: Instant) {
        self.slot.handle_command(command, now);
    }

    fn timeout(&mut self, now: Instant) {
        self.slot.handle_timeout(now);
        self.ends.iter_mut().for_each(|end| end.handle_timeout(now));
    }

    fn deadline(&self) -> Option<Instant> {
        let logins = self.ends.iter().filter_map(|end| end.deadline());
        logins.chain(self.slot.deadline()).min()
    }

    fn poll(&mut self, now: Instant) -> Option<Event> {
        while let Some(output) = (0..2).find_map(|end| Some((end, self.ends[end].poll_output()?))) {
            match output {
                (end, homebrew::Output::Send(message, _)) => {
                    self.ends[1 - end].handle_message(message, self.address, now);
                }
                (0, homebrew::Output::State(state)) => self.slot.handle_link(state, now),
                (0, homebrew::Output::Heard(dmrd)) => self.slot.handle_burst(&dmrd, now),
                _ => {}
            }
        }
        loop {
            match self.slot.poll_output()? {
                Output::Report(event) => return Some(event),
                Output::Vocoder(request) => {
                    if let Some(reply) = toy::answer(Codec::Ambe2, &request) {
                        self.slot.handle_reply(reply, now);
                    }
                }
                Output::Send(_) => {}
            }
        }
    }
}
