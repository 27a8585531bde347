//! Whether there is a carrier, and which audio belongs to it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use lmr_iwf_audio::{Detected, LevelDetector};

use super::frames;
use crate::config::{Carrier, Config};

pub enum Squelch {
    Level(LevelDetector),
    Signalled(Signalled),
}

/// A carrier that the radio signals, debounced.
pub struct Signalled {
    debounce: Duration,
    /// What the radio says, and since when.
    present: bool,
    since: Instant,
    open: bool,
    /// The signal comes later than the audio, so this many frames before it are kept.
    preroll: usize,
    recent: VecDeque<Frame>,
}

impl Squelch {
    pub fn new(config: &Config, now: Instant) -> Self {
        if config.carrier == Carrier::Level {
            let detector = LevelDetector::new(config.threshold_db, config.preroll, config.hang);
            return Self::Level(detector);
        }
        Self::Signalled(Signalled {
            debounce: config.debounce,
            present: false,
            since: now,
            open: false,
            preroll: frames(config.preroll + config.debounce),
            recent: VecDeque::new(),
        })
    }

    pub fn signal(&mut self, present: bool, now: Instant) {
        if let Self::Signalled(line) = self
            && line.present != present
        {
            (line.present, line.since) = (present, now);
        }
    }

    pub fn push(&mut self, frame: Frame, now: Instant) -> Vec<Detected> {
        match self {
            Self::Level(detector) => detector.push(frame, now),
            Self::Signalled(line) if line.open => vec![Detected::Voice(frame)],
            Self::Signalled(line) => {
                line.recent.push_back(frame);
                if line.recent.len() > line.preroll {
                    line.recent.pop_front();
                }
                Vec::new()
            }
        }
    }

    pub fn advance(&mut self, now: Instant) -> Vec<Detected> {
        match self {
            Self::Level(detector) => Vec::from_iter(detector.handle_timeout(now)),
            Self::Signalled(line) if line.open == line.present => Vec::new(),
            Self::Signalled(line) if now < line.since + line.debounce => Vec::new(),
            Self::Signalled(line) => {
                line.open = line.present;
                let edge = if line.open {
                    Detected::Start
                } else {
                    Detected::End
                };
                let preroll = line.recent.drain(..).map(Detected::Voice);
                std::iter::once(edge).chain(preroll).collect()
            }
        }
    }

    /// Whether there is a carrier, even one too young to have started anything.
    pub fn has_carrier(&self) -> bool {
        match self {
            Self::Level(detector) => detector.is_open(),
            Self::Signalled(line) => line.open || line.present,
        }
    }

    /// Forgets the audio so far. A carrier that goes on starts anew.
    pub fn reset(&mut self) {
        match self {
            Self::Level(detector) => detector.reset(),
            Self::Signalled(line) => {
                line.open = false;
                line.recent.clear();
            }
        }
    }
}
