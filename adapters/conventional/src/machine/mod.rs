//! The rules of a conventional channel, without I/O.
//!
//! The carrier line has to be polled anyway, so time moves on with each [`Signal::Tick`] and there
//! are no deadlines to ask for.

mod over;
mod receiver;
mod signalling;
mod squelch;
#[cfg(test)]
mod tests;
mod transmitter;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Command, Event, Frame, RadioId, TransmitEnd};
use lmr_iwf_audio::AudioEvent;
use lmr_iwf_mdc1200::Unit;

use crate::ccdi::frame::Request;
use crate::ccdi::{Ccdi, News};
use crate::config::{Carrier, Config, Ptt, Signalling};
use crate::kenwood;
use crate::wiring::Signal;
use receiver::Receiver;
use transmitter::Transmitter;

#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    Event(Event),
    Ptt(bool),
    Send(Request),
    Play(Frame),
    Drain,
    Discard,
}

#[derive(Debug, Default)]
struct Outbox(VecDeque<Output>);

impl Outbox {
    fn push(&mut self, output: Output) {
        self.0.push_back(output);
    }

    fn report(&mut self, event: Event) {
        self.push(Output::Event(event));
    }
}

/// What must work for the channel to be up, in the order of blame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Serial,
    Cm108,
    Ccdi,
    Audio,
}

pub struct Machine<'a> {
    config: &'a Config,
    /// The parts that do not work, each with the reason once it is known.
    broken: BTreeMap<Part, Option<String>>,
    /// `LinkUp` or `LinkDown`, as last reported.
    link: Option<Event>,
    ccdi: Option<Ccdi>,
    kenwood: kenwood::Reader,
    receiver: Receiver<'a>,
    transmitter: Transmitter<'a>,
    /// The carrier as last reported, once a technician is watching.
    monitored: Option<bool>,
    closing: bool,
    out: Outbox,
}

impl<'a> Machine<'a> {
    pub fn new(config: &'a Config, now: Instant) -> Self {
        let parts = [
            config.serial.as_ref().map(|_| Part::Serial),
            config.hid.as_ref().map(|_| Part::Cm108),
            config.uses_ccdi().then_some(Part::Ccdi),
            Some(Part::Audio),
        ];
        Self {
            config,
            broken: parts.into_iter().flatten().map(|p| (p, None)).collect(),
            link: None,
            ccdi: None,
            kenwood: kenwood::Reader::default(),
            receiver: Receiver::new(config, now),
            transmitter: Transmitter::new(config),
            monitored: None,
            closing: false,
            out: Outbox::default(),
        }
    }

    pub fn handle_signal(&mut self, signal: Signal, now: Instant) {
        match signal {
            Signal::Serial(state) => {
                let converses = state.is_ok() && self.config.uses_ccdi();
                self.ccdi = converses.then(|| Ccdi::new(self.config.command_timeout, now));
                if converses {
                    self.broken.insert(Part::Ccdi, None);
                }
                self.set_part(Part::Serial, state, now);
            }
            Signal::Cm108(state) => self.set_part(Part::Cm108, state, now),
            Signal::Carrier(present) => self.receiver.carrier(present, now),
            Signal::Received(bytes) => {
                if let Some(ccdi) = &mut self.ccdi {
                    ccdi.receive(&bytes, now);
                } else if self.config.signalling == Signalling::Kenwood {
                    for heard in self.kenwood.read(&bytes) {
                        self.hear_message(heard, now);
                    }
                }
            }
            Signal::Tick => {}
        }
        self.advance(now);
    }

    pub fn handle_audio(&mut self, event: AudioEvent, now: Instant) {
        match event {
            AudioEvent::Up => self.set_part(Part::Audio, Ok(()), now),
            AudioEvent::Down(why) => self.set_part(Part::Audio, Err(why), now),
            AudioEvent::Drained => self.transmitter.drained(now),
            AudioEvent::Captured(frame) => {
                if self.monitored.is_some() {
                    self.out.report(Event::Level(frame.level_db()));
                }
                for packet in self.receiver.capture(frame, now, &mut self.out) {
                    self.hear_packet(packet, now);
                }
            }
        }
        self.advance(now);
    }

    pub fn handle_command(&mut self, command: Command, now: Instant) {
        match command {
            Command::Transmit(talk) if self.is_up() => self.transmitter.request(&talk),
            Command::Transmit(_) => {
                let down = TransmitEnd::Failed("the channel is down".into());
                self.out.report(Event::TransmitEnded(down));
            }
            Command::Voice(frame) => self.transmitter.voice(frame, now, &mut self.out),
            Command::Stop => self.transmitter.stop(now, &mut self.out),
            Command::Acknowledge(report) => self.acknowledge(&report, now),
            Command::Notify(notice) => self.notify(notice, now),
            Command::Monitor => self.monitored = Some(false),
            _ => {}
        }
        self.advance(now);
    }

    /// Unkeys at once. Keep the machine running until [`is_unkeyed`](Self::is_unkeyed).
    pub fn shut_down(&mut self, now: Instant) {
        self.closing = true;
        self.transmitter
            .abandon(TransmitEnd::Stopped, &mut self.out);
        self.advance(now);
    }

    /// The radio has confirmed it, or can no longer be asked.
    pub fn is_unkeyed(&self) -> bool {
        self.transmitter.is_idle()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.out.0.pop_front()
    }

    fn is_up(&self) -> bool {
        self.broken.is_empty()
    }

    fn set_part(&mut self, part: Part, state: Result<(), String>, now: Instant) {
        match state {
            Ok(()) => drop(self.broken.remove(&part)),
            Err(why) => {
                let failed = TransmitEnd::Failed(why.clone());
                self.transmitter.abandon(failed, &mut self.out);
                self.receiver.deafen(now, &mut self.out);
                // A carrier that is reported only when it changes may have gone meanwhile.
                if part != Part::Audio {
                    self.receiver.carrier(false, now);
                }
                self.broken.insert(part, Some(why));
            }
        }
    }

    fn advance(&mut self, now: Instant) {
        self.converse(now);
        let up = self.is_up();
        if !up || !self.transmitter.is_idle() {
            self.receiver.deafen(now, &mut self.out);
        }
        self.receiver.advance(now, &mut self.out);

        let by_command = self.config.ptt == Ptt::Ccdi;
        // With the conversation broken off, its next start unkeys.
        let conversing = by_command && !self.broken.contains_key(&Part::Ccdi);
        let radio = transmitter::Radio {
            keyed: match self.ccdi.as_ref().filter(|_| conversing) {
                Some(ccdi) => ccdi.ptt(),
                None => Some(self.transmitter.is_keyed()),
            },
            channel_clear: up && !self.closing && !self.receiver.is_busy(now),
        };
        self.transmitter.advance(radio, now, &mut self.out);
        self.converse(now);
        self.report_link();

        let carrier = self.receiver.has_carrier();
        if self.monitored == Some(!carrier) {
            self.monitored = Some(carrier);
            self.out.report(Event::Carrier(carrier));
        }
    }

    fn converse(&mut self, now: Instant) {
        let by_command = self.config.ptt == Ptt::Ccdi;
        // What the radio has said may end a transmission, so it is heard before PTT is set.
        self.take_news(now);
        if let Some(ccdi) = &mut self.ccdi {
            ccdi.set_ptt(by_command && self.transmitter.is_keyed());
            ccdi.advance(now);
        }
        self.take_news(now);
    }

    fn take_news(&mut self, now: Instant) {
        while let Some(news) = self.ccdi.as_mut().and_then(Ccdi::poll) {
            match news {
                News::Send(request) => self.out.push(Output::Send(request)),
                News::Up => self.set_part(Part::Ccdi, Ok(()), now),
                News::Down(why) => self.set_part(Part::Ccdi, Err(why), now),
                News::Carrier(present) if self.config.carrier == Carrier::Ccdi => {
                    self.receiver.carrier(present, now);
                }
                News::Carrier(_) => {}
                News::Heard(heard) => self.hear_message(heard, now),
                News::Inhibited => self.transmitter.abandon(TransmitEnd::Busy, &mut self.out),
                News::KeyFailed(why) => {
                    (self.transmitter).abandon(TransmitEnd::Failed(why), &mut self.out);
                }
            }
        }
    }

    fn report_link(&mut self) {
        let link = match self.broken.values().flatten().next() {
            Some(why) => Event::LinkDown(why.clone()),
            None if self.is_up() => Event::LinkUp,
            None => return,
        };
        // `LinkDown` tells the gateway that the transmission is over, so the unkey goes first.
        let unkeying = !self.is_up() && !self.transmitter.is_idle();
        if !unkeying && self.link.as_ref() != Some(&link) {
            self.link = Some(link.clone());
            self.out.report(link);
        }
    }
}

/// As four upper-case hex digits.
pub fn radio_id(unit: Unit) -> Option<RadioId> {
    RadioId::new(&unit.to_string())
}

/// The whole frames in a time.
fn frames(time: Duration) -> usize {
    (time.as_millis() / Frame::DURATION.as_millis()) as usize
}
