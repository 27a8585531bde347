//! The listening half of a floor participant: where other people's talk bursts start and end.
//!
//! It runs beside the asking half, so speech is played whatever becomes of our own request.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::participant::Event;
use crate::adapter::Priority;
use crate::ids::{McpttId, Ssrc};

/// End of RTP media.
const T103: Duration = Duration::from_secs(4);
/// How long speech waits for the Floor Taken that names its talker.
const TAKEN_WAIT: Duration = Duration::from_millis(100);
/// How long RTP may trail the message that ended its burst: they travel by different ports.
pub const TRAILING_SPEECH: Duration = Duration::from_millis(500);

#[derive(Debug, Default)]
pub struct Listener {
    state: State,
    /// The source of the latest speech in this burst.
    heard: Option<Ssrc>,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Quiet,
    /// Speech has come, but no Floor Taken yet.
    Unannounced {
        until: Instant,
    },
    Playing {
        burst: Burst,
        t103: Instant,
    },
    /// What comes from `source`, or from anyone if that is unknown, is the last burst's tail.
    Trailing {
        source: Option<Ssrc>,
        until: Instant,
    },
}

#[derive(Debug, Clone, Default)]
pub struct Burst {
    pub talker: Option<McpttId>,
    pub ssrc: Option<Ssrc>,
    pub urgency: Priority,
}

impl Burst {
    /// Whether both may be by one talker. Names decide; failing those, sources.
    fn matches(&self, other: &Self) -> bool {
        match (&self.talker, &other.talker, self.ssrc, other.ssrc) {
            (Some(a), Some(b), ..) => a == b,
            (.., Some(a), Some(b)) => a == b,
            _ => true,
        }
    }
}

impl Listener {
    pub fn is_playing(&self) -> bool {
        matches!(self.state, State::Playing { .. })
    }

    pub fn taken(&mut self, now: Instant, new: Burst, events: &mut VecDeque<Event>) {
        if let State::Playing { burst, t103 } = &mut self.state {
            if burst.matches(&new) {
                *t103 = now + T103;
                burst.ssrc = new.ssrc.or(burst.ssrc);
                let talker = new.talker.or_else(|| burst.talker.clone());
                let urgency = new.urgency.max(burst.urgency);
                if (&talker, urgency) != (&burst.talker, burst.urgency) {
                    (burst.talker, burst.urgency) = (talker.clone(), urgency);
                    events.push_back(Event::RemoteUpdated { talker, urgency });
                }
                return;
            }
            self.end(now, events);
        }
        self.start(now, new, events);
    }

    pub fn speech(&mut self, now: Instant, ssrc: Ssrc) {
        match &mut self.state {
            State::Playing { t103, .. } => *t103 = now + T103,
            State::Unannounced { .. } => {}
            State::Trailing { source, until }
                if now < *until && source.is_none_or(|source| source == ssrc) =>
            {
                return;
            }
            State::Quiet | State::Trailing { .. } => {
                let until = now + TAKEN_WAIT;
                self.state = State::Unannounced { until };
            }
        }
        self.heard = Some(ssrc);
    }

    /// Ends the burst, if there is one.
    pub fn end(&mut self, now: Instant, events: &mut VecDeque<Event>) {
        match self.state {
            State::Playing { .. } => events.push_back(Event::RemoteEnded),
            State::Unannounced { .. } => {}
            State::Quiet | State::Trailing { .. } => return,
        }
        self.state = State::Trailing {
            source: self.heard.take(),
            until: now + TRAILING_SPEECH,
        };
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Unannounced { until: at } | State::Playing { t103: at, .. } => Some(at),
            State::Quiet | State::Trailing { .. } => None,
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, events: &mut VecDeque<Event>) {
        match self.state {
            State::Unannounced { until } if until <= now => {
                self.start(now, Burst::default(), events);
            }
            State::Playing { t103, .. } if t103 <= now => {
                *self = Self::default();
                events.push_back(Event::RemoteEnded);
            }
            _ => {}
        }
    }

    fn start(&mut self, now: Instant, mut burst: Burst, events: &mut VecDeque<Event>) {
        burst.ssrc = burst.ssrc.or(self.heard);
        events.push_back(Event::RemoteStarted {
            talker: burst.talker.clone(),
            ssrc: burst.ssrc,
            urgency: burst.urgency,
        });
        let t103 = now + T103;
        self.state = State::Playing { burst, t103 };
    }
}
