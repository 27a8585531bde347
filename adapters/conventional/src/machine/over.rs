//! One talker's audio, held back long enough to learn who talks and to take out what is not speech.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Priority, RadioId, Talk};

use super::{Outbox, frames};
use crate::config::{Config, Signalling};

/// A burst's preamble and sync word, by which time the decoder knows of it.
const BURST_ONSET: usize = 6;
/// The loud frames that make an over. Fewer are a click.
const SPEECH: usize = 3;
/// The same after a burst that needs no speech, so that its squelch tail makes no over.
const SPEECH_AFTER_DATA: usize = 15;
/// A carrier this long with no burst on it is an over, however quiet.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_HELD: usize = 150;

pub struct Over<'a> {
    config: &'a Config,
    talk: Talk,
    since: Instant,
    /// The gateway knows of it.
    started: bool,
    /// Audio not yet passed on.
    held: VecDeque<Frame>,
    /// Frames captured after the last of `held`: the squelch tail and what has followed it.
    left_out: usize,
    has_burst: bool,
    /// Its carrier has done its job with a burst, and speech would be an extra.
    is_data: bool,
}

impl<'a> Over<'a> {
    pub fn new(config: &'a Config, now: Instant) -> Self {
        Self {
            config,
            talk: Talk::new(Destination::Unspecified, None),
            since: now,
            started: false,
            held: VecDeque::new(),
            left_out: 0,
            has_burst: false,
            is_data: false,
        }
    }

    pub fn has_started(&self) -> bool {
        self.started
    }

    pub fn is_by_another(&self, radio: &RadioId) -> bool {
        self.talk
            .talker
            .as_ref()
            .is_some_and(|talker| talker != radio)
    }

    pub fn push(&mut self, frame: Frame) {
        if self.held.len() == MAX_HELD {
            self.held.pop_front();
        }
        self.held.push_back(frame);
    }

    /// Counts a frame that came after the carrier.
    pub fn leave_out(&mut self) {
        self.left_out += 1;
    }

    /// Silences the latest frames captured, which were a data burst.
    pub fn blank(&mut self, count: usize) {
        self.has_burst = true;
        let count = count.saturating_sub(self.left_out);
        for frame in self.held.iter_mut().rev().take(count) {
            *frame = Frame::silence();
        }
    }

    pub fn cut_squelch_tail(&mut self) {
        self.left_out = frames(self.config.squelch_tail).min(self.held.len());
        self.held.truncate(self.held.len() - self.left_out);
    }

    pub fn set_data(&mut self, is_data: bool) {
        self.is_data = is_data;
        self.has_burst |= is_data;
    }

    pub fn identify(&mut self, radio: RadioId, out: &mut Outbox) {
        if self.talk.talker.replace(radio.clone()).is_none() && self.started {
            out.report(Event::TalkerIdentified(radio));
        }
    }

    pub fn declare_emergency(&mut self, out: &mut Outbox) {
        let before = std::mem::replace(&mut self.talk.priority, Priority::Emergency);
        if before != Priority::Emergency && self.started {
            out.report(Event::PriorityRaised(Priority::Emergency));
        }
    }

    /// Passes on the audio that can no longer turn out to be a burst or the squelch tail.
    pub fn advance(&mut self, now: Instant, out: &mut Outbox) {
        let mut doubtful = frames(self.config.squelch_tail);
        if self.config.signalling == Signalling::Mdc1200 {
            doubtful = doubtful.max(BURST_ONSET);
        }
        let age = now.saturating_duration_since(self.since);
        self.release(self.held.len().saturating_sub(doubtful), age, out);
    }

    pub fn end(mut self, out: &mut Outbox) {
        // No ID can come now.
        self.release(self.held.len(), self.config.id_wait, out);
        if self.started {
            out.report(Event::TalkEnd);
        }
    }

    fn release(&mut self, mut count: usize, age: Duration, out: &mut Outbox) {
        if !self.started && self.config.signalling != Signalling::None {
            let is_loud = |frame: &&Frame| frame.level_db() >= self.config.threshold_db;
            let settled = self.held.iter().take(count);
            let loud = settled.clone().filter(is_loud).count();
            let quiet = settled.take_while(|frame| !is_loud(frame)).count();
            let speaks = loud
                >= if self.is_data {
                    SPEECH_AFTER_DATA
                } else {
                    SPEECH
                };
            let named = self.talk.talker.is_some() || age >= self.config.id_wait;
            // Speech that is all under the threshold is kept whole.
            if self.has_burst || speaks {
                let dead = quiet.saturating_sub(frames(self.config.preroll));
                self.held.drain(..dead);
                count -= dead;
            }
            if !(speaks && named) && (self.has_burst || age < PATIENCE) {
                return;
            }
        }
        if !std::mem::replace(&mut self.started, true) {
            out.report(Event::TalkStart(self.talk.clone()));
        }
        for frame in self.held.drain(..count) {
            out.report(Event::Voice(frame));
        }
    }
}
