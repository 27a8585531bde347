//! The rules of one time slot, without I/O.

mod call;
mod receiver;
mod transmitter;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Command, Event, Priority, Report, Talk, Talkgroup, TransmitEnd};
use lmr_iwf_udp::Faults;
use lmr_iwf_vocoder::{Reply, Request};

use crate::air::{Csbk, DataType};
use crate::homebrew::{Content, Dmrd};
use crate::settings::Station;
use receiver::Receiver;
use transmitter::Transmitter;

/// One burst of a slot.
pub const BURST: Duration = Duration::from_millis(60);

#[derive(Debug, PartialEq)]
pub enum Output {
    Send(Dmrd),
    Vocoder(Request),
    Report(Event),
}

type Outputs = VecDeque<Output>;

pub struct Machine {
    station: Station,
    link: Result<(), String>,
    vocoder: Result<(), String>,
    receiver: Receiver,
    transmitter: Transmitter,
    faults: Faults,
    outputs: Outputs,
}

impl Machine {
    pub fn new(station: Station, seed: u64, now: Instant) -> Self {
        Self {
            station,
            link: Err("the link is not up yet".to_owned()),
            vocoder: Ok(()),
            receiver: Receiver::default(),
            transmitter: Transmitter::new(station, seed, now),
            faults: Faults::default(),
            outputs: Outputs::new(),
        }
    }

    pub fn handle_link(&mut self, state: Result<(), String>, now: Instant) {
        match &state {
            Ok(()) if self.link.is_ok() => {}
            Ok(()) => self.report(Event::LinkUp),
            Err(why) => {
                self.receiver.abandon(&mut self.outputs);
                self.report(Event::LinkDown(why.clone()));
                let failed = TransmitEnd::Failed(why.clone());
                self.transmitter.cut(failed, now, &mut self.outputs);
            }
        }
        self.link = state;
        self.handle_timeout(now);
    }

    pub fn handle_burst(&mut self, dmrd: &Dmrd, now: Instant) {
        if dmrd.slot != self.station.slot {
            return;
        }
        if dmrd.source == self.station.own_id {
            let what = "was heard, but that is `own_id`; dropped as an echo";
            return self.fault(format!("radio {}", dmrd.source), what, now);
        }
        if self.transmitter.is_echo(dmrd, now) {
            return;
        }
        if dmrd.content != Content::Data(DataType::Csbk) {
            self.receiver.handle_burst(dmrd, now);
        } else if let Some(Csbk::Alarm {
            radio, talkgroup, ..
        }) = Csbk::parse(dmrd.burst.payload())
        {
            // A network that renumbers talkgroups does so in the header, and not always inside.
            let talkgroup = if dmrd.private {
                talkgroup
            } else {
                dmrd.destination
            };
            let radio = (radio != 0).then(|| radio.into());
            self.report(Event::Alert(Report::new(radio, Some(Talkgroup(talkgroup)))));
        }
        self.handle_timeout(now);
    }

    pub fn handle_command(&mut self, command: Command, now: Instant) {
        let (transmitter, out) = (&mut self.transmitter, &mut self.outputs);
        match command {
            Command::Transmit(talk) => {
                if let Err(why) = self.transmit(&talk, now) {
                    self.report(Event::TransmitEnded(why));
                }
            }
            Command::Voice(frame) => transmitter.voice(frame, out),
            Command::RaisePriority(Priority::Emergency) => transmitter.declare_emergency(),
            Command::Stop => transmitter.stop(out),
            Command::Acknowledge(report) => transmitter.acknowledge(&report, now),
            Command::Notify(notice) => transmitter.notify(notice, now, out),
            _ => {}
        }
        self.handle_timeout(now);
    }

    pub fn handle_reply(&mut self, reply: Reply, now: Instant) {
        match reply {
            Reply::Decoded(frame) => self.receiver.decoded(frame, &mut self.outputs),
            Reply::Encoded(bits) => self.transmitter.encoded(&bits),
            Reply::Up => {
                self.fault("the vocoder".to_owned(), "works again", now);
                self.vocoder = Ok(());
            }
            Reply::Down(why) => {
                let what = "speech is lost, but talkers, alarms and emergencies are not";
                self.fault(format!("{why};"), what, now);
                self.vocoder = Err(why);
            }
        }
        self.handle_timeout(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.receiver.advance(now, &mut self.outputs) {
            // A repeater puts its own radios before the network, so nobody would hear the rest.
            self.transmitter
                .cut(TransmitEnd::Busy, now, &mut self.outputs);
        }
        let clear = self.is_clear();
        self.transmitter.advance(clear, now, &mut self.outputs);
    }

    /// Ends any transmission at once.
    pub fn unkey(&mut self, now: Instant) {
        self.transmitter
            .cut(TransmitEnd::Stopped, now, &mut self.outputs);
    }

    pub fn deadline(&self) -> Option<Instant> {
        let deadlines = [
            self.receiver.deadline(),
            self.transmitter.deadline(self.is_clear()),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn transmit(&mut self, talk: &Talk, now: Instant) -> Result<(), TransmitEnd> {
        self.link.clone().map_err(TransmitEnd::Failed)?;
        // Even without speech, an emergency call shows the radios who is in trouble.
        if talk.priority < Priority::Emergency {
            self.vocoder.clone().map_err(TransmitEnd::Failed)?;
        }
        // The gateway waits by itself for a radio that it knows of, unless that one is stuck.
        if self.receiver.has_unreported_call() {
            return Err(TransmitEnd::Busy);
        }
        (self.transmitter.key(talk, now, &mut self.outputs)).map_err(TransmitEnd::Failed)
    }

    /// Whether a control block sent now would reach the air.
    fn is_clear(&self) -> bool {
        self.link.is_ok() && self.receiver.is_idle()
    }

    fn fault(&mut self, who: String, what: &'static str, now: Instant) {
        let fault = self.faults.raise(who, what, now);
        self.outputs.extend(fault.map(Output::Report));
    }

    fn report(&mut self, event: Event) {
        self.outputs.push_back(Output::Report(event));
    }
}
