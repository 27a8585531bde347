//! Being the master of one repeater.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{Dmrd, Login, Message, Output};
use crate::settings::LinkSettings;

/// Three of DMRGateway's pings may be missed.
const SILENCE: Duration = Duration::from_secs(35);
const MAX_CANDIDATES: usize = 16;

/// How far a login has come. Until it is complete, the repeater that is logged in stays so.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Candidate {
    Challenged { salt: u32 },
    Proven,
}

pub struct Master {
    settings: LinkSettings,
    /// Gives a number that nobody can foresee.
    salt: fn() -> Option<u32>,
    candidates: VecDeque<(SocketAddr, Candidate)>,
    /// Where the repeater is, and when it was last heard.
    repeater: Option<(SocketAddr, Instant)>,
    outputs: VecDeque<Output>,
}

impl Master {
    pub fn new(settings: LinkSettings, salt: fn() -> Option<u32>) -> Self {
        let mut master = Self {
            settings,
            salt,
            candidates: VecDeque::new(),
            repeater: None,
            outputs: VecDeque::new(),
        };
        master.down("has not logged in yet");
        master
    }

    /// The answer to someone whose message is part of a login, or who has none.
    fn admit(&mut self, message: &Message, from: SocketAddr, now: Instant) -> Option<Message> {
        let place = self.candidates.iter().position(|entry| entry.0 == from);
        let candidate = place.map(|place| self.candidates[place].1);
        let ours = self.settings.peer_id;
        let (next, answer) = match (message, candidate) {
            (&Message::Login(id), _) if id != ours => {
                self.fault(
                    format!("repeater {id} at {from}"),
                    "is refused: it is not `peer_id`",
                );
                (None, Message::Nak(id))
            }
            (Message::Login(_), _) => {
                let salt = (self.salt)()?;
                (Some(Candidate::Challenged { salt }), Message::Ack(salt))
            }
            (Message::Key(_, digest), Some(Candidate::Challenged { salt })) => {
                if *digest == self.settings.password.digest(salt) {
                    (Some(Candidate::Proven), Message::Ack(ours))
                } else {
                    self.fault(from.to_string(), "tried to log in with the wrong password");
                    (None, Message::Nak(ours))
                }
            }
            (Message::Configuration(..), Some(Candidate::Proven)) => {
                self.repeater = Some((from, now));
                self.outputs.push_back(Output::State(Ok(())));
                (None, Message::Ack(ours))
            }
            // This sends a repeater that outlived our restart back to its login.
            (
                &(Message::Key(id, _)
                | Message::Configuration(id, _)
                | Message::Options(id, _)
                | Message::Ping(id)
                | Message::Data(id, _)),
                _,
            ) => return Some(Message::Nak(id)),
            (Message::HostHello, _) => {
                let what = "is an MMDVMHost that does not log in; connect it through DMRGateway";
                self.fault(from.to_string(), what);
                return None;
            }
            _ => return None,
        };
        self.candidates.retain(|entry| entry.0 != from);
        self.candidates.truncate(MAX_CANDIDATES - 1);
        if let Some(next) = next {
            self.candidates.push_front((from, next));
        }
        Some(answer)
    }

    fn down(&mut self, what: &str) {
        self.repeater = None;
        let why = format!("repeater {} {what}", self.settings.peer_id);
        self.outputs.push_back(Output::State(Err(why)));
    }

    fn fault(&mut self, who: String, what: &'static str) {
        self.outputs.push_back(Output::Fault(who, what));
    }

    fn tell(&mut self, message: Message) {
        let to = self.repeater.map(|(address, _)| address);
        self.outputs.extend(to.map(|to| Output::Send(message, to)));
    }
}

impl Login for Master {
    fn handle_message(&mut self, message: Message, from: SocketAddr, now: Instant) {
        let id = self.settings.peer_id;
        let known = self.repeater.is_some_and(|(address, _)| address == from);
        match message {
            Message::Data(_, dmrd) if known => self.outputs.push_back(Output::Heard(dmrd)),
            Message::Ping(_) if known => self.tell(Message::Pong(id)),
            Message::Options(..) if known => self.tell(Message::Ack(id)),
            Message::PeerClosing(_) if known => return self.down("has logged out"),
            // DMRGateway repeats a step whose answer was lost.
            Message::Configuration(..) if known && self.candidates.iter().all(|c| c.0 != from) => {
                self.tell(Message::Ack(id));
            }
            _ => {
                let answer = self.admit(&message, from, now);
                return (self.outputs).extend(answer.map(|answer| Output::Send(answer, from)));
            }
        }
        self.repeater = Some((from, now));
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.deadline().is_some_and(|deadline| now >= deadline) {
            self.down("has gone silent");
        }
    }

    fn send(&mut self, dmrd: Dmrd) {
        self.tell(Message::Data(self.settings.peer_id, dmrd));
    }

    fn close(&mut self) {
        self.tell(Message::MasterClosing(self.settings.peer_id));
    }

    fn deadline(&self) -> Option<Instant> {
        self.repeater.map(|(_, heard)| heard + SILENCE)
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
