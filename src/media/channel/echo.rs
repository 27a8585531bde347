//! Knows our own transmissions when they come back as overs.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Priority, Talk};

/// A network can hand our call back to us as a late entry this long after it ended.
const LATE_ENTRY: Duration = Duration::from_secs(3);
/// An echo without an identity starts and ends within this of the transmission.
const ROUND_TRIP: Duration = Duration::from_millis(600);
const REMEMBERED: usize = 8;

struct Burst {
    talk: Talk,
    on_air: Option<Instant>,
    ended: Option<Instant>,
}

impl Burst {
    fn lasted_until(&self, time: Instant, margin: Duration) -> bool {
        self.ended.is_none_or(|ended| time <= ended + margin)
    }
}

/// What an over is to our transmissions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Likeness {
    /// Someone else's.
    None,
    /// It has no identity and began with a transmission that is still running.
    InStep,
    /// It has no identity, began with a transmission and has not outlasted it.
    SameSpan,
    /// It has the identity that we transmitted as.
    SameTalker,
}

/// The latest transmissions, newest first.
#[derive(Default)]
pub struct Sent(VecDeque<Burst>);

impl Sent {
    pub fn keying(&mut self, talk: Talk) {
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front(Burst {
            talk,
            on_air: None,
            ended: None,
        });
    }

    /// `None` if a radio turns out to have had the channel.
    pub fn on_air(&mut self, since: Option<Instant>) {
        if let Some(burst) = self.0.front_mut() {
            burst.on_air = since;
        }
    }

    pub fn raised(&mut self, priority: Priority) {
        if let Some(burst) = self.0.front_mut() {
            burst.talk.priority = priority;
        }
    }

    pub fn ended(&mut self, now: Instant) {
        if let Some(burst) = self.0.front_mut() {
            burst.ended = Some(now);
        }
    }

    /// Judges an over that began at `start` and was last heard at `heard`.
    ///
    /// An over without an identity that begins after we unkey is most likely the reply, so only
    /// its timing can mark it. One more urgent than what we sent is never ours.
    pub fn likeness(&self, talk: &Talk, start: Instant, heard: Instant) -> Likeness {
        let mut alike = self.0.iter().filter(|burst| {
            (talk.to == burst.talk.to || talk.to == Destination::Unspecified)
                && talk.priority <= burst.talk.priority
                && !talk.encrypted
        });
        if talk.talker.is_some() {
            let ours = alike.any(|burst| {
                burst.talk.talker == talk.talker && burst.lasted_until(start, LATE_ENTRY)
            });
            return if ours {
                Likeness::SameTalker
            } else {
                Likeness::None
            };
        }
        let shadowed = alike.find(|burst| {
            burst
                .on_air
                .is_some_and(|on_air| (on_air..=on_air + ROUND_TRIP).contains(&start))
                && burst.ended.is_none_or(|ended| start < ended)
                && burst.lasted_until(heard, ROUND_TRIP)
        });
        match shadowed {
            Some(Burst { ended: None, .. }) => Likeness::InStep,
            Some(_) => Likeness::SameSpan,
            None => Likeness::None,
        }
    }
}
