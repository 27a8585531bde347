//! Logging in to a master, and staying logged in.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::{Dmrd, Login, Message, Output};
use crate::settings::LinkSettings;

/// How long a step of the login waits for its answer.
const ANSWER: Duration = Duration::from_secs(3);
/// The pause after a refusal, as in DMRGateway: public masters ban peers that hammer them.
const AFTER_REFUSAL: Duration = Duration::from_secs(10);
/// Both as in HBlink3.
const PING: Duration = Duration::from_secs(5);
const MAX_MISSED_PINGS: u8 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Resting,
    SentLogin,
    SentKey,
    SentConfiguration,
    SentOptions,
    Up { unanswered: u8 },
}

pub struct Peer {
    settings: LinkSettings,
    state: State,
    deadline: Instant,
    outputs: VecDeque<Output>,
}

impl Peer {
    pub fn new(settings: LinkSettings, now: Instant) -> Self {
        Self {
            settings,
            state: State::Resting,
            deadline: now,
            outputs: VecDeque::new(),
        }
    }

    fn step(&mut self, message: Message, state: State, deadline: Instant) {
        self.tell(message);
        (self.state, self.deadline) = (state, deadline);
    }

    fn acknowledged(&mut self, salt: u32, now: Instant) {
        let (id, settings) = (self.settings.peer_id, &self.settings);
        let (message, state) = match (self.state, &settings.options) {
            (State::SentLogin, _) => (
                Message::Key(id, settings.password.digest(salt)),
                State::SentKey,
            ),
            (State::SentKey, _) => (
                Message::Configuration(id, self.configuration()),
                State::SentConfiguration,
            ),
            (State::SentConfiguration, Some(options)) => (
                Message::Options(id, options.clone().into()),
                State::SentOptions,
            ),
            (State::SentConfiguration | State::SentOptions, _) => {
                (self.state, self.deadline) = (State::Up { unanswered: 0 }, now + PING);
                return self.outputs.push_back(Output::State(Ok(())));
            }
            (State::Resting | State::Up { .. }, _) => return,
        };
        self.step(message, state, now + ANSWER);
    }

    fn refused(&mut self, now: Instant) {
        let what = match self.state {
            State::Resting => return,
            // It has most likely restarted, and will take a new login at once.
            State::Up { .. } => return self.down("no longer knows this peer", now),
            State::SentLogin => "refuses this `peer_id`",
            State::SentKey => "refuses the password",
            State::SentConfiguration => "refuses this peer's details; check `call_sign`",
            State::SentOptions => "refuses `options`",
        };
        self.down(what, now + AFTER_REFUSAL);
    }

    fn down(&mut self, what: &str, retry: Instant) {
        let why = format!("the master at {} {what}", self.settings.address);
        self.outputs.push_back(Output::State(Err(why)));
        (self.state, self.deadline) = (State::Resting, retry);
    }

    /// The fixed-width fields of `RPTC`. A gateway has no transmitter or place to declare.
    fn configuration(&self) -> Vec<u8> {
        let software = concat!("lmr-iwf ", env!("CARGO_PKG_VERSION"));
        let fields = [
            (self.settings.call_sign.as_str(), 8),
            ("000000000", 9),
            ("000000000", 9),
            ("00", 2),
            (&format!("{:02}", self.settings.colour_code), 2),
            ("00.00000", 8),
            ("000.00000", 9),
            ("000", 3),
            ("", 20),
            ("MCPTT gateway", 19),
            // Both slots: the other one's channel may join this login at any time.
            ("3", 1),
            ("", 124),
            (software, 40),
            ("MMDVM", 40),
        ];
        let padded = fields.map(|(text, width)| format!("{text:width$.width$}"));
        padded.concat().into()
    }

    fn tell(&mut self, message: Message) {
        (self.outputs).push_back(Output::Send(message, self.settings.address));
    }

    fn is_up(&self) -> bool {
        matches!(self.state, State::Up { .. })
    }
}

impl Login for Peer {
    fn handle_message(&mut self, message: Message, from: SocketAddr, now: Instant) {
        let master = self.settings.address;
        if (from.ip(), from.port()) != (master.ip(), master.port()) {
            let what = "is not the master in `remote`, so its packets are ignored";
            return (self.outputs).push_back(Output::Fault(from.to_string(), what));
        }
        match message {
            Message::Ack(salt) => self.acknowledged(salt, now),
            Message::Nak(_) => self.refused(now),
            Message::MasterClosing(_) => self.down("is closing", now + ANSWER),
            Message::Pong(_) if self.is_up() => self.state = State::Up { unanswered: 0 },
            Message::Data(_, dmrd) if self.is_up() => self.outputs.push_back(Output::Heard(dmrd)),
            _ => {}
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        let id = self.settings.peer_id;
        match self.state {
            _ if now < self.deadline => {}
            State::Resting => self.step(Message::Login(id), State::SentLogin, now + ANSWER),
            State::Up { unanswered } if unanswered < MAX_MISSED_PINGS => {
                let unanswered = unanswered + 1;
                self.step(Message::Ping(id), State::Up { unanswered }, now + PING);
            }
            _ => self.down("does not answer", now),
        }
    }

    fn send(&mut self, dmrd: Dmrd) {
        if self.is_up() {
            self.tell(Message::Data(self.settings.peer_id, dmrd));
        }
    }

    fn close(&mut self) {
        if self.state != State::Resting {
            self.tell(Message::PeerClosing(self.settings.peer_id));
        }
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.deadline)
    }

    fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
