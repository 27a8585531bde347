//! Transmissions, and the queue in which they wait for the air.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Frame, Priority, Talk};

use super::fault;
use crate::ids::TransmissionId;
use crate::media::pauses::{Loudness, Pauses};
use crate::media::playout::Playout;
use crate::media::{Outbox, Tone};

/// Older speech would mislead more than it tells.
const WAIT: Duration = Duration::from_secs(30);
const EMERGENCY_WAIT: Duration = Duration::from_secs(120);
/// Long enough to outlast a stuck carrier.
const ALERT_WAIT: Duration = Duration::from_secs(600);
const MAX_WAITING: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Speech(TransmissionId),
    Tone(Tone),
}

pub struct Transmission {
    pub source: Source,
    pub talk: Talk,
    pub speech: Playout<Frame>,
    pauses: Pauses,
    /// When it was queued or last given speech.
    pub fed_at: Instant,
    /// Its feed went quiet, so it keys again only for more speech.
    pub stalled: bool,
    /// The channel was busy, and is not tried again before this.
    pub retry_at: Option<Instant>,
}

impl Transmission {
    pub fn new(now: Instant, source: Source, talk: Talk) -> Self {
        Self {
            source,
            talk,
            speech: Playout::new(EMERGENCY_WAIT),
            pauses: Pauses::default(),
            fed_at: now,
            stalled: false,
            retry_at: None,
        }
    }

    pub fn feed(&mut self, now: Instant, frames: Vec<Frame>) {
        if self.speech.is_finished() {
            return;
        }
        for frame in frames {
            let loudness = self.pauses.judge(frame.level_db());
            self.speech.push(now, frame, loudness);
        }
        self.fed_at = now;
        self.stalled = false;
    }

    /// Prepares to go on the air. A tone is made only now.
    pub fn cue(&mut self) {
        if let Source::Tone(tone) = self.source {
            for frame in tone.frames() {
                self.speech.push(self.fed_at, frame, Loudness::ESSENTIAL);
            }
            self.speech.finish();
        }
    }

    pub fn is_alert(&self) -> bool {
        matches!(
            self.source,
            Source::Tone(Tone::Alert | Tone::AlertCancelled)
        )
    }

    /// An alert's tone is the last to be dropped for want of room.
    fn worth(&self) -> (bool, Priority) {
        (self.is_alert(), self.talk.priority)
    }

    fn rank(&self) -> (Priority, bool) {
        (self.talk.priority, matches!(self.source, Source::Tone(_)))
    }

    fn patience(&self) -> Duration {
        match self.worth() {
            (true, _) => ALERT_WAIT,
            (false, Priority::Emergency) => EMERGENCY_WAIT,
            (false, _) => WAIT,
        }
    }

    fn expires_at(&self) -> Instant {
        self.speech.oldest().unwrap_or(self.fed_at) + self.patience()
    }

    /// Drops what has waited too long. `false` if no more can be expected.
    fn expire(&mut self, now: Instant, out: &mut Outbox) -> bool {
        let what = match self.source {
            Source::Tone(_) => "a tone",
            Source::Speech(_) if self.speech.is_empty() => return false,
            Source::Speech(_) => "speech",
        };
        let seconds = self.patience().as_secs();
        fault(
            out,
            format!("{what} was dropped after waiting {seconds} s for the channel"),
        );
        self.speech.clear();
        !self.speech.is_finished() && now < self.expires_at()
    }
}

/// Transmissions that are not on the air, in the order they came.
#[derive(Default)]
pub struct Waiting(Vec<Transmission>);

impl Waiting {
    pub fn push(&mut self, transmission: Transmission, out: &mut Outbox) {
        self.0.push(transmission);
        let newest_first = self.0.iter().enumerate().rev();
        if self.0.len() > MAX_WAITING
            && let Some((index, _)) = newest_first.min_by_key(|(_, waiting)| waiting.worth())
        {
            self.0.remove(index);
            fault(
                out,
                format!("{MAX_WAITING} transmissions are waiting; the least urgent was dropped"),
            );
        }
    }

    /// Takes back one that was interrupted. It keeps its turn: speech will resume where it was
    /// cut off, and a tone will start again.
    pub fn put_back(&mut self, mut transmission: Transmission) {
        match transmission.source {
            Source::Speech(_) => transmission.speech.suspend(),
            Source::Tone(_) => transmission.speech = Playout::new(WAIT),
        }
        self.0.insert(0, transmission);
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Transmission> {
        self.0.iter_mut()
    }

    pub fn retain(&mut self, keep: impl FnMut(&Transmission) -> bool) {
        self.0.retain(keep);
    }

    /// Drops what is empty or stale, and ends the waits that are over.
    pub fn tidy(&mut self, now: Instant, out: &mut Outbox) {
        self.0.retain_mut(|waiting| {
            waiting.retry_at.take_if(|at| *at <= now);
            !waiting.speech.is_drained() && (now < waiting.expires_at() || waiting.expire(now, out))
        });
    }

    /// The one whose turn it is, unless it is waiting to retry.
    pub fn next(&self) -> Option<(usize, &Transmission)> {
        let live = self
            .0
            .iter()
            .enumerate()
            .filter(|(_, waiting)| !waiting.stalled);
        live.min_by_key(|(_, waiting)| Reverse(waiting.rank()))
            .filter(|(_, waiting)| waiting.retry_at.is_none())
    }

    pub fn take(&mut self, index: usize) -> Transmission {
        self.0.remove(index)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let times = |waiting: &Transmission| [Some(waiting.expires_at()), waiting.retry_at];
        self.0.iter().flat_map(times).flatten().min()
    }
}
