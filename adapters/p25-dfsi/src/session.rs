//! The control connection: made, watched and made again for ever.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::control::{Ack, Message, Request};
use crate::settings::Dfsi;

const ATTEMPTS: u8 = 3;
const ACK_WAIT: Duration = Duration::from_millis(500);
/// The pause between rounds of attempts doubles from the one to the other.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

#[derive(Debug, PartialEq)]
pub enum Step {
    Send(Message),
    /// The station takes voice on this port.
    Up(u16),
    Down(String),
}

enum State {
    Pausing,
    Asking {
        request: Request,
        attempts: u8,
        /// Known once the station has accepted the connection.
        voice_port: Option<u16>,
    },
    Up {
        heard: Instant,
    },
}

pub struct Session<'a> {
    settings: &'a Dfsi,
    connect: Request,
    state: State,
    /// When to connect, repeat the request or send a heartbeat.
    due: Instant,
    tag: u8,
    pause: Duration,
    /// Why the link was last said to be down.
    shown: Option<String>,
    pub steps: VecDeque<Step>,
}

impl<'a> Session<'a> {
    pub fn new(settings: &'a Dfsi, voice_port: u16, ssrc: u32, now: Instant) -> Self {
        Self {
            settings,
            connect: Request::Connect {
                voice_port,
                ssrc,
                heartbeats_s: [settings.heartbeat_s; 2],
            },
            state: State::Pausing,
            due: now,
            tag: 0,
            pause: FIRST_PAUSE,
            shown: None,
            steps: VecDeque::new(),
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.state, State::Up { .. })
    }

    /// The station has sent what only a connected one does.
    pub fn heard(&mut self, now: Instant) {
        if let State::Up { heard } = &mut self.state {
            *heard = now;
        }
    }

    pub fn handle_message(&mut self, message: &Message, now: Instant) {
        match message {
            Message::Heartbeat => self.heard(now),
            Message::Ack(ack) => self.answered(ack, now),
            Message::Request(tag, request) => {
                self.steps.push_back(Step::Send(Message::Ack(Ack {
                    of: (request.id(), *tag),
                    code: request.response_code(),
                    data: Vec::new(),
                })));
                if *request == Request::Disconnect && self.is_up() {
                    self.fail("disconnected", now);
                }
            }
        }
    }

    pub fn deadline(&self) -> Instant {
        self.lost_at().map_or(self.due, |lost| lost.min(self.due))
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.lost_at().is_some_and(|lost| now >= lost) {
            return self.fail("has stopped sending heartbeats", now);
        }
        if now < self.due {
            return;
        }
        match &mut self.state {
            State::Pausing => self.ask(self.connect.clone(), None, now),
            State::Asking {
                attempts: ATTEMPTS, ..
            } => self.give_up("does not answer", now),
            State::Asking {
                request, attempts, ..
            } => {
                *attempts += 1;
                self.due = now + ACK_WAIT;
                let message = Message::Request(self.tag, request.clone());
                self.steps.push_back(Step::Send(message));
            }
            State::Up { .. } => {
                self.due = now + self.period();
                self.steps.push_back(Step::Send(Message::Heartbeat));
            }
        }
    }

    /// Frees the station for the next connection, if it has accepted this one.
    pub fn disconnect(&mut self) {
        if let State::Up { .. }
        | State::Asking {
            voice_port: Some(_),
            ..
        } = self.state
        {
            self.tag = self.tag.wrapping_add(1);
            let message = Message::Request(self.tag, Request::Disconnect);
            self.steps.push_back(Step::Send(message));
        }
        self.state = State::Pausing;
    }

    fn period(&self) -> Duration {
        Duration::from_secs(self.settings.heartbeat_s.into())
    }

    /// Two heartbeats missed, and half a period in case the second is only late.
    fn lost_at(&self) -> Option<Instant> {
        match self.state {
            State::Up { heard } => Some(heard + self.period() * 5 / 2),
            _ => None,
        }
    }

    fn ask(&mut self, request: Request, voice_port: Option<u16>, now: Instant) {
        self.tag = self.tag.wrapping_add(1);
        self.state = State::Asking {
            request,
            attempts: 0,
            voice_port,
        };
        self.due = now;
        self.handle_timeout(now);
    }

    fn answered(&mut self, ack: &Ack, now: Instant) {
        let selecting = match &self.state {
            State::Asking {
                request,
                voice_port,
                ..
            } if ack.of == (request.id(), self.tag) => *voice_port,
            _ => return,
        };
        if let Some(why) = ack.refusal() {
            let what = selecting.map_or("the connection", |_| "`station_channel`");
            return self.give_up(&format!("refuses {what}: {why}"), now);
        }
        let Some(port) = selecting.or(ack.voice_port()) else {
            return self.give_up("accepts the connection but names no voice port", now);
        };
        if let (None, Some(channel)) = (selecting, self.settings.station_channel) {
            let (receive, transmit) = (channel, channel);
            return self.ask(
                Request::SelectChannel { receive, transmit },
                Some(port),
                now,
            );
        }
        self.state = State::Up { heard: now };
        (self.due, self.pause, self.shown) = (now + self.period(), FIRST_PAUSE, None);
        self.steps.push_back(Step::Up(port));
    }

    fn give_up(&mut self, what: &str, now: Instant) {
        self.disconnect();
        self.fail(what, now);
    }

    fn fail(&mut self, what: &str, now: Instant) {
        (self.state, self.due) = (State::Pausing, now + self.pause);
        self.pause = LONGEST_PAUSE.min(self.pause * 2);
        let reason = format!("the station at {} {what}", self.settings.remote);
        if self.shown.replace(reason.clone()).as_ref() != Some(&reason) {
            self.steps.push_back(Step::Down(reason));
        }
    }
}
