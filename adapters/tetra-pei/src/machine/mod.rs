//! The adapter's rules, without I/O. Each file adds one job to [`Machine`].

mod calls;
mod jobs;
mod link;
mod messages;
mod private;
mod receive;
#[cfg(test)]
mod tests;
mod transmit;

use std::collections::VecDeque;
use std::time::Instant;

use lmr_iwf_adapter::{Command, Event, Frame};
use lmr_iwf_audio::AudioEvent;
use lmr_iwf_serial::SerialEvent;

use self::jobs::{Finished, Jobs, Purpose};
use crate::config::Config;
use crate::pei::{CallId, Line, Reader, Refusal, Request};

#[derive(Debug, PartialEq)]
pub enum Output {
    Event(Event),
    Send(Request),
    /// Close the serial port and open it again.
    Reopen,
    Play(Frame),
    Drain,
    Discard,
}

pub struct Machine {
    config: Config,
    now: Instant,
    outputs: VecDeque<Output>,
    reader: Reader,
    jobs: Jobs,
    link: link::Link,
    group: Option<calls::Call>,
    private: Option<private::Private>,
    dial: Option<calls::Dial>,
    /// A call that was hung up, but whose release has not been seen.
    leaving: Option<CallId>,
    receiver: receive::Receiver,
    transmission: Option<transmit::Transmission>,
    /// After a refusal, an everyday transmission does not ask again before this.
    hold_off: Option<Instant>,
    outbox: messages::Outbox,
    /// A technician is only watching, so nothing is sent unasked.
    monitoring: bool,
}

impl Machine {
    pub fn new(config: Config, now: Instant) -> Self {
        Self {
            link: link::Link::new(&config, now),
            config,
            now,
            outputs: VecDeque::new(),
            reader: Reader::default(),
            jobs: Jobs::default(),
            group: None,
            private: None,
            dial: None,
            leaving: None,
            receiver: receive::Receiver::default(),
            transmission: None,
            hold_off: None,
            outbox: messages::Outbox::default(),
            monitoring: false,
        }
    }

    pub fn handle_serial(&mut self, event: SerialEvent, now: Instant) {
        self.now = now;
        match event {
            SerialEvent::Opened => self.port_opened(),
            SerialEvent::Closed(why) => self.port_closed(why),
            SerialEvent::Received(bytes) => {
                for line in self.reader.read(&bytes) {
                    self.handle_line(line);
                }
            }
        }
        self.advance();
    }

    pub fn handle_audio(&mut self, event: AudioEvent, now: Instant) {
        self.now = now;
        match event {
            AudioEvent::Up => self.link.audio = Some(Ok(())),
            AudioEvent::Down(why) => self.link.audio = Some(Err(why)),
            AudioEvent::Captured(frame) => self.captured(frame),
            AudioEvent::Drained => self.drained(),
        }
        self.advance();
    }

    pub fn handle_command(&mut self, command: Command, now: Instant) {
        self.now = now;
        match command {
            Command::Transmit(talk) => self.transmit(talk),
            Command::Voice(frame) => self.play(frame),
            Command::RaisePriority(priority) => self.raise_priority(priority),
            Command::Stop => self.stop(),
            Command::Monitor => self.monitoring = true,
            Command::Acknowledge(report) => self.acknowledge(&report),
            Command::Notify(notice) => self.notify(notice),
            Command::PrivateSetup(party) => self.call_radio(party),
            Command::PrivateAnswer => self.answer_private(),
            Command::PrivateRelease(_) => self.hang_up_private(),
            _ => {}
        }
        self.advance();
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = now;
        let due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        if due(self.jobs.deadline()) {
            self.handle_result(Err(Refusal::Silence));
        }
        if due(self.receiver.deadline()) {
            self.end_over();
        }
        if due(self.dial.as_ref().map(|dial| dial.deadline)) {
            self.dial_timed_out();
        }
        if due(self.private.as_ref().and_then(|private| private.deadline)) {
            self.private_timed_out();
        }
        if due(self.transmission.as_ref().and_then(|t| t.deadline)) {
            self.transmission_timed_out();
        }
        if due(self.hold_off) {
            self.hold_off = None;
        }
        if self.link.probe_at <= now {
            self.probe();
        }
        self.advance();
    }

    pub fn deadline(&self) -> Instant {
        let deadlines = [
            self.jobs.deadline(),
            self.receiver.deadline(),
            self.dial.as_ref().map(|dial| dial.deadline),
            self.private.as_ref().and_then(|private| private.deadline),
            self.transmission.as_ref().and_then(|t| t.deadline),
            self.hold_off,
        ];
        let deadlines = deadlines.into_iter().flatten();
        deadlines.fold(self.link.probe_at, Instant::min)
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    fn handle_line(&mut self, line: Line) {
        match line {
            Line::Result(result) => self.handle_result(result),
            Line::ShortData(message) => self.short_data(message),
            Line::Sent { failed, reference } => self.message_sent(failed, reference),
            _ if !self.link.is_open() => {}
            Line::OwnIdentity(identity) => self.link.own = self.link.own.or(Some(identity)),
            Line::Selected(group) => self.link.selected = Some(group),
            Line::CallsRouted => self.link.routed = true,
            Line::Registration(state) => self.registration(state),
            Line::Incoming(incoming) => self.incoming(&incoming),
            Line::Progress {
                call,
                group,
                ringing,
            } => self.progress(call, group, ringing),
            Line::Connected {
                call,
                group,
                duplex,
                encrypted,
            } => {
                self.connected(call, group, duplex, encrypted);
            }
            Line::Grant(grant) => self.grant(&grant),
            Line::Ceased { call, may_request } => self.ceased(call, may_request),
            Line::Paused(call) => self.floor_taken(call),
            Line::Released(call, cause) => self.released(call, cause),
        }
    }

    fn handle_result(&mut self, result: Result<(), Refusal>) {
        let Some(Finished { purpose, request }) = self.jobs.finish(result.is_ok()) else {
            return;
        };
        if !self.link.is_open() {
            return;
        }
        let failure = result.err().map(|refusal| Failure {
            refusal,
            words: request.failure(refusal),
        });
        match (purpose, failure) {
            (Purpose::Setup, _) => return self.setup_finished(&request, result),
            (Purpose::Cease(call), None) => self.gave_up_floor(call),
            (Purpose::Blind, _) | (_, None) => return,
            (Purpose::Cease(call), Some(failure)) => self.cease_failed(call, failure),
            (Purpose::HangUp { keyed }, Some(failure)) => self.hang_up_failed(keyed, failure),
            (Purpose::Dial, Some(failure)) => self.dial_refused(failure),
            (Purpose::Demand, Some(failure)) => self.demand_refused(failure),
            (Purpose::Answer, Some(failure)) => self.answer_refused(failure),
            (Purpose::Message(id), Some(failure)) => self.message_failed(id, &failure.words),
        }
        if result == Err(Refusal::Silence) {
            self.went_silent(&request);
        }
    }

    /// Does whatever the last input has made possible.
    fn advance(&mut self) {
        if self.jobs.overflowed() {
            self.restart("the radio reports calls faster than it takes commands".to_owned());
        }
        self.report_link();
        self.advance_private();
        self.advance_transmission();
        if let Some(request) = self.jobs.start(self.now + self.command_timeout()) {
            self.outputs.push_back(Output::Send(request));
        }
    }

    fn report(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    fn fault(&mut self, words: impl Into<String>) {
        self.report(Event::Fault(words.into()));
    }
}

/// A command that did not succeed.
struct Failure {
    refusal: Refusal,
    words: String,
}
