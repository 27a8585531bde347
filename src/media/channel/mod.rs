//! The gateway's side of one radio adapter.

mod echo;
mod over;
mod receiver;
#[cfg(test)]
mod tests;
mod transmitter;
mod waiting;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Capabilities, Command, Event, Priority};

use super::{ChannelControl, ChannelReport, Feed, Outbox, Output};
use crate::config;
use crate::ids::ChannelId;
use crate::timers::earliest;
use receiver::Receiver;
use transmitter::Transmitter;

const MAX_WITHHELD: usize = 32;

/// What a [`Channel`] needs of the configuration.
#[derive(Debug, Clone, Copy)]
pub struct ChannelSettings {
    pub capabilities: Capabilities,
    pub rx_gain_db: f32,
    pub tx_gain_db: f32,
    pub transmit_limit: Duration,
    pub receive_limit: Duration,
    pub amr_mode: u8,
}

impl ChannelSettings {
    pub fn new(channel: &config::Channel, media: &config::Media) -> Self {
        Self {
            capabilities: channel.capabilities,
            rx_gain_db: channel.rx_gain_db,
            tx_gain_db: channel.tx_gain_db,
            transmit_limit: channel.transmit_limit,
            receive_limit: channel.receive_limit,
            amr_mode: media.amr_mode,
        }
    }
}

/// Holds and routes the overs that an adapter receives, and queues and paces what it transmits.
pub struct Channel {
    receiver: Receiver,
    transmitter: Transmitter,
    link_up: bool,
    /// While it is disabled, what waits to be said to the radios.
    withheld: Option<VecDeque<Command>>,
    out: Outbox,
}

impl Channel {
    /// The link counts as down until the adapter says otherwise.
    pub fn new(id: ChannelId, settings: &ChannelSettings) -> Self {
        Self {
            receiver: Receiver::new(id, settings),
            transmitter: Transmitter::new(settings),
            link_up: false,
            withheld: None,
            out: Outbox::new(),
        }
    }

    pub fn handle_event(&mut self, now: Instant, event: Event) {
        let (receiver, transmitter, out) =
            (&mut self.receiver, &mut self.transmitter, &mut self.out);
        let sent = transmitter.sent();
        match event {
            Event::TalkStart(talk) => receiver.start(now, talk, sent, out),
            Event::TalkerIdentified(radio) => receiver.identify(now, radio, sent, out),
            Event::PriorityRaised(priority) => receiver.raise(now, priority, sent, out),
            Event::Voice(frame) => receiver.voice(now, frame, sent, out),
            Event::TalkEnd => receiver.end(now, sent, out),
            Event::TransmitReady => transmitter.ready(now, out),
            Event::TransmitEnded(reason) => transmitter.ended(now, reason, out),
            Event::LinkUp => {
                self.link_up = true;
                if self.withheld.is_none() {
                    transmitter.link_up(now);
                }
                report(out, ChannelReport::Adapter(event));
            }
            Event::LinkDown(_) => {
                self.link_up = false;
                receiver.end(now, sent, out);
                transmitter.link_down(now, out);
                report(out, ChannelReport::Adapter(event));
            }
            _ => report(out, ChannelReport::Adapter(event)),
        }
        self.handle_timeout(now);
    }

    pub fn handle_control(&mut self, now: Instant, control: ChannelControl) {
        let radio_in_emergency = self.receiver.talking() == Some(Priority::Emergency);
        let (overs, transmitter, out) = (
            &mut self.receiver.overs,
            &mut self.transmitter,
            &mut self.out,
        );
        match control {
            ChannelControl::ToRadios(over, targets) => overs.route_radios(now, over, targets, out),
            ChannelControl::ToNetwork(over, targets) => overs.route_network(now, over, targets),
            ChannelControl::Discard(over) => overs.discard(over, out),
            ChannelControl::Transmit(id, talk) => transmitter.queue_speech(now, id, talk, out),
            // An adapter that is waiting for the floor would take it from that very radio.
            ChannelControl::RaisePriority(..) if radio_in_emergency => {}
            ChannelControl::RaisePriority(id, priority) => transmitter.raise(id, priority, out),
            ChannelControl::Tone(tone, talk) => transmitter.queue_tone(now, tone, talk, out),
            ChannelControl::Adapter(command) => self.command(command),
            ChannelControl::Enable(true) => self.enable(now),
            ChannelControl::Enable(false) => {
                self.withheld.get_or_insert_default();
                transmitter.link_down(now, out);
            }
        }
        self.handle_timeout(now);
    }

    fn command(&mut self, command: Command) {
        let is_news = matches!(command, Command::Acknowledge(_) | Command::Notify(_));
        let Some(withheld) = self.withheld.as_mut().filter(|_| is_news) else {
            return self.out.push_back(Output::Command(command));
        };
        withheld.retain(|earlier| *earlier != command);
        if withheld.len() == MAX_WITHHELD {
            withheld.pop_front();
        }
        withheld.push_back(command);
    }

    fn enable(&mut self, now: Instant) {
        let withheld = self.withheld.take().into_iter().flatten();
        self.out.extend(withheld.map(Output::Command));
        if self.link_up {
            self.transmitter.link_up(now);
        }
    }

    /// When the next frames for the network and for the radio arrived, if any are waiting.
    pub fn waiting_since(&self) -> (Option<Instant>, Option<Instant>) {
        (self.receiver.overs.oldest(), self.transmitter.oldest())
    }

    pub fn handle_feed(&mut self, now: Instant, feed: Feed) {
        self.transmitter.feed(now, feed);
        self.handle_timeout(now);
    }

    /// Does whatever is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.receiver
            .advance(now, self.transmitter.sent(), &mut self.out);
        self.transmitter
            .advance(now, self.receiver.talking(), &mut self.out);
    }

    /// Unkeys and ends the open over, for shutdown. Nothing more is transmitted.
    pub fn close(&mut self, now: Instant) {
        self.receiver
            .end(now, self.transmitter.sent(), &mut self.out);
        self.transmitter.link_down(now, &mut self.out);
    }

    /// `None` when idle.
    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.receiver.deadline(), self.transmitter.deadline()])
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.out.pop_front()
    }
}

fn report(out: &mut Outbox, report: ChannelReport) {
    out.push_back(Output::Channel(report));
}

fn fault(out: &mut Outbox, words: impl Into<String>) {
    report(out, ChannelReport::Adapter(Event::Fault(words.into())));
}

fn is_due(deadline: Option<Instant>, now: Instant) -> bool {
    deadline.is_some_and(|deadline| deadline <= now)
}
