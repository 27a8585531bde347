//! Keys an adapter for one transmission at a time, and makes sure that it unkeys.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Command, Frame, Priority, Talk, TransmitEnd};

use super::echo::Sent;
use super::waiting::{Source, Transmission, Waiting};
use super::{ChannelSettings, fault, is_due, report};
use crate::ids::TransmissionId;
use crate::media::gain::Gain;
use crate::media::{ChannelReport, Feed, Outbox, Output, Tone};
use crate::timers::earliest;

/// A trunked network may queue a call for some seconds.
const READY_WAIT: Duration = Duration::from_secs(10);
const STOP_WAIT: Duration = Duration::from_secs(5);
/// Longer than T1 (TS 24.380), so that floor control normally ends a silent burst first.
const FEED_WAIT: Duration = Duration::from_secs(5);
const BUSY_RETRY: Duration = Duration::from_millis(500);
/// How late a frame may be before silence is sent in its place: in speech, where that would cut
/// a word, and in silence, where it costs nothing.
const SPEECH_GRACE: Duration = Duration::from_millis(40);
const SILENCE_GRACE: Duration = Duration::from_millis(10);
/// Silence keeps to the beat if sent within its grace and a late timer's few milliseconds.
const SILENCE_LAG: Duration = Duration::from_millis(15);

/// The transmission that the adapter has been told to make.
struct Keyed {
    transmission: Transmission,
    since: Instant,
    on_air: Option<Instant>,
    grace: Duration,
}

impl Keyed {
    fn fills_at(&self) -> Option<Instant> {
        let speech = &self.transmission.speech;
        let due = speech
            .due()
            .filter(|_| speech.is_empty() && !speech.is_finished());
        due.map(|due| due + self.grace)
    }

    /// When it has waited too long: for the adapter, or once on the air for speech.
    fn gives_up_at(&self) -> Option<Instant> {
        let Some(on_air) = self.on_air else {
            return Some(self.since + READY_WAIT);
        };
        let starved = self.transmission.speech.is_empty();
        starved.then(|| on_air.max(self.transmission.fed_at) + FEED_WAIT)
    }

    /// The frame to send now, if any.
    fn next_frame(&mut self, now: Instant) -> Option<Frame> {
        self.on_air?;
        let frame = if is_due(self.fills_at(), now) {
            self.transmission.speech.skip_tick(now, SILENCE_LAG);
            Frame::silence()
        } else {
            self.transmission.speech.pop(now)?
        };
        let silent = frame.samples().iter().all(|&sample| sample == 0);
        self.grace = if silent { SILENCE_GRACE } else { SPEECH_GRACE };
        Some(frame)
    }
}

pub struct Transmitter {
    settings: ChannelSettings,
    gain: Gain,
    link_up: bool,
    waiting: Waiting,
    keyed: Option<Keyed>,
    /// When the `Stop` that is still unconfirmed was sent.
    stopping: Option<Instant>,
    /// What was last reported.
    transmitting: bool,
    sent: Sent,
}

impl Transmitter {
    pub fn new(settings: &ChannelSettings) -> Self {
        Self {
            settings: *settings,
            gain: Gain::new(settings.tx_gain_db),
            link_up: false,
            waiting: Waiting::default(),
            keyed: None,
            stopping: None,
            transmitting: false,
            sent: Sent::default(),
        }
    }

    pub fn sent(&self) -> &Sent {
        &self.sent
    }

    pub fn oldest(&self) -> Option<Instant> {
        let transmission = &self.keyed.as_ref()?.transmission;
        let is_speech = matches!(transmission.source, Source::Speech(_));
        transmission.speech.oldest().filter(|_| is_speech)
    }

    pub fn queue_speech(&mut self, now: Instant, id: TransmissionId, talk: Talk, out: &mut Outbox) {
        self.queue(Transmission::new(now, Source::Speech(id), talk), out);
    }

    pub fn queue_tone(&mut self, now: Instant, tone: Tone, talk: Talk, out: &mut Outbox) {
        self.queue(Transmission::new(now, Source::Tone(tone), talk), out);
    }

    fn queue(&mut self, transmission: Transmission, out: &mut Outbox) {
        if self.link_up || transmission.is_alert() {
            self.waiting.push(transmission, out);
        }
    }

    pub fn feed(&mut self, now: Instant, feed: Feed) {
        let (Feed::Speech(id, _) | Feed::Finish(id)) = feed;
        match (self.find(id), feed) {
            (Some(transmission), Feed::Speech(_, frames)) => transmission.feed(now, frames),
            (Some(transmission), Feed::Finish(_)) => transmission.speech.finish(),
            (None, _) => {}
        }
    }

    pub fn raise(&mut self, id: TransmissionId, priority: Priority, out: &mut Outbox) {
        let Some(transmission) = self.find(id).filter(|t| priority > t.talk.priority) else {
            return;
        };
        transmission.talk.priority = priority;
        if self.is_keyed_for(id) {
            self.sent.raised(priority);
            out.push_back(Output::Command(Command::RaisePriority(priority)));
        }
    }

    fn find(&mut self, id: TransmissionId) -> Option<&mut Transmission> {
        let keyed = self.keyed.iter_mut().map(|keyed| &mut keyed.transmission);
        let mut all = keyed.chain(self.waiting.iter_mut());
        all.find(|transmission| transmission.source == Source::Speech(id))
    }

    fn is_keyed_for(&self, id: TransmissionId) -> bool {
        let keyed = self.keyed.as_ref();
        keyed.is_some_and(|keyed| keyed.transmission.source == Source::Speech(id))
    }

    pub fn ready(&mut self, now: Instant, out: &mut Outbox) {
        if let Some(keyed) = self.keyed.as_mut().filter(|keyed| keyed.on_air.is_none()) {
            keyed.on_air = Some(now);
            self.sent.on_air(Some(now));
            self.transmitting = true;
            report(out, ChannelReport::Transmitting(true));
        }
    }

    pub fn ended(&mut self, now: Instant, reason: TransmitEnd, out: &mut Outbox) {
        if self.keyed.is_none() && self.stopping.is_none() {
            return;
        }
        let keyed = self.keyed.take();
        self.idle(now, out);
        match reason {
            TransmitEnd::Busy => {
                self.sent.on_air(None);
                if let Some(Keyed {
                    mut transmission, ..
                }) = keyed
                {
                    transmission.retry_at = Some(now + BUSY_RETRY);
                    self.waiting.put_back(transmission);
                }
            }
            TransmitEnd::Failed(why) => fault(out, format!("cannot transmit: {why}")),
            _ => {}
        }
    }

    pub fn link_up(&mut self, now: Instant) {
        if !std::mem::replace(&mut self.link_up, true) {
            // Only alerts have waited, and time without a link does not count against them.
            self.waiting.iter_mut().for_each(|alert| alert.fed_at = now);
        }
    }

    pub fn link_down(&mut self, now: Instant, out: &mut Outbox) {
        self.link_up = false;
        self.interrupt(now, out);
        self.waiting.retain(Transmission::is_alert);
        // An adapter that has crashed will never confirm, and forces idle when it is back.
        if self.stopping.is_some() {
            self.idle(now, out);
        }
    }

    pub fn advance(&mut self, now: Instant, radio: Option<Priority>, out: &mut Outbox) {
        if !self.link_up {
            return;
        }
        if is_due(self.stopping.map(|since| since + STOP_WAIT), now) {
            fault(
                out,
                "the radio did not confirm that it unkeyed; check that it is not stuck on the air",
            );
            out.push_back(Output::Command(Command::Stop));
            self.idle(now, out);
        }
        self.play(now, out);
        self.waiting.tidy(now, out);
        self.take_turns(now, radio, out);
    }

    fn play(&mut self, now: Instant, out: &mut Outbox) {
        let Some(keyed) = &mut self.keyed else {
            return;
        };
        while let Some(mut frame) = keyed.next_frame(now) {
            self.gain.apply(&mut frame);
            out.push_back(Output::Command(Command::Voice(frame)));
        }
        let limit = self.settings.transmit_limit;
        if keyed.transmission.speech.is_drained() {
            self.stop(now, out);
        } else if is_due(keyed.since.checked_add(limit), now) {
            self.stop(now, out);
            fault(
                out,
                format!(
                    "a transmission was cut off at the limit of {} s",
                    limit.as_secs()
                ),
            );
        } else if is_due(keyed.gives_up_at(), now) && keyed.on_air.is_none() {
            self.stop(now, out);
            fault(
                out,
                format!(
                    "the radio did not key within {} s; a transmission was dropped",
                    READY_WAIT.as_secs()
                ),
            );
        } else if is_due(keyed.gives_up_at(), now) {
            keyed.transmission.stalled = true;
            self.interrupt(now, out);
            fault(
                out,
                format!(
                    "unkeyed because no speech has come for {} s",
                    FEED_WAIT.as_secs()
                ),
            );
        }
    }

    fn take_turns(&mut self, now: Instant, radio: Option<Priority>, out: &mut Outbox) {
        let Some((index, next)) = self.waiting.next() else {
            return;
        };
        let priority = next.talk.priority;
        let pre_empts = self.settings.capabilities.pre_emption && priority == Priority::Emergency;
        let gives_way = radio.is_some_and(|theirs| !pre_empts || theirs == Priority::Emergency);
        if gives_way || self.stopping.is_some() {
            return;
        }
        match &self.keyed {
            Some(keyed) if priority > keyed.transmission.talk.priority => {
                self.interrupt(now, out);
                self.waiting.tidy(now, out);
            }
            Some(_) => {}
            None => {
                let mut transmission = self.waiting.take(index);
                transmission.cue();
                self.sent.keying(transmission.talk.clone());
                out.push_back(Output::Command(Command::Transmit(
                    transmission.talk.clone(),
                )));
                self.keyed = Some(Keyed {
                    transmission,
                    since: now,
                    on_air: None,
                    grace: SPEECH_GRACE,
                });
            }
        }
    }

    /// Unkeys, and gives back the transmission with whatever is left of it.
    fn stop(&mut self, now: Instant, out: &mut Outbox) -> Option<Transmission> {
        let keyed = self.keyed.take()?;
        self.stopping = Some(now);
        self.sent.ended(now);
        out.push_back(Output::Command(Command::Stop));
        Some(keyed.transmission)
    }

    fn interrupt(&mut self, now: Instant, out: &mut Outbox) {
        if let Some(transmission) = self.stop(now, out) {
            self.waiting.put_back(transmission);
        }
    }

    fn idle(&mut self, now: Instant, out: &mut Outbox) {
        self.stopping = None;
        self.sent.ended(now);
        if std::mem::take(&mut self.transmitting) {
            report(out, ChannelReport::Transmitting(false));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let keyed = self.keyed.iter().flat_map(|keyed| {
            [
                keyed.transmission.speech.deadline(),
                keyed.fills_at(),
                keyed.gives_up_at(),
                keyed.since.checked_add(self.settings.transmit_limit),
            ]
        });
        let stop = self.stopping.map(|since| since + STOP_WAIT);
        earliest(keyed.chain([stop, self.waiting.deadline()])).filter(|_| self.link_up)
    }
}
