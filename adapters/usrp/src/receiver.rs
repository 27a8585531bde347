//! Makes overs out of voice, metadata and unkey packets, any of which may be late or lost.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Talk, Talkgroup};

/// How long an over's first speech waits for metadata that was sent just after it.
pub const METADATA_WAIT: Duration = Duration::from_millis(60);
/// The most speech that waits, however fast it comes: a second.
const MAX_WAITING: usize = 50 * Frame::SAMPLES;
/// How long after a private over's unkey its reordered voice packets may still come.
const STRAGGLERS: Duration = Duration::from_millis(200);

pub struct Receiver {
    timeout: Duration,
    wait: Duration,
    sole_talkgroup: Option<Talkgroup>,
    state: State,
    /// What the latest metadata says, until an unkey. It outlasts an over that the clock ended:
    /// speech that resumes after a gap comes without metadata, and must not change destination.
    announced: Option<Announced>,
    /// Speech not yet reported.
    samples: Vec<i16>,
    events: VecDeque<Event>,
}

enum State {
    Idle,
    /// Speech has come without metadata.
    Waiting {
        until: Instant,
    },
    Open {
        until: Instant,
    },
}

struct Announced {
    talk: Talk,
    /// It is our own transmission coming back, and is not reported.
    echo: bool,
    /// Speech that starts before this is surely the announced over.
    fresh_until: Option<Instant>,
    /// Set once unkeyed, for a private over.
    expires: Option<Instant>,
}

impl Receiver {
    /// An over ends after `timeout` without speech. Its start waits up to `wait` for metadata.
    pub fn new(timeout: Duration, wait: Duration, sole_talkgroup: Option<Talkgroup>) -> Self {
        Self {
            timeout,
            wait,
            sole_talkgroup,
            state: State::Idle,
            announced: None,
            samples: Vec::new(),
            events: VecDeque::new(),
        }
    }

    pub fn voice(&mut self, samples: &[i16], now: Instant) {
        self.samples.extend(samples);
        if let State::Idle = self.state {
            (self.announced).take_if(|a| a.expires.is_some_and(|expires| now >= expires));
            let fresh = self.announced.as_ref().and_then(|a| a.fresh_until);
            let sure = fresh.is_some_and(|until| now < until);
            let until = if sure { now } else { now + self.wait };
            self.state = State::Waiting { until };
        }
        match self.state {
            State::Waiting { until } if now < until && self.samples.len() < MAX_WAITING => {}
            _ => self.flow(now),
        }
    }

    pub fn metadata(&mut self, talk: Talk, echo: bool, now: Instant) {
        if let State::Open { .. } = self.state {
            if !echo && self.continues(&talk) {
                return self.identify(talk);
            }
            self.end();
        }
        self.announced = Some(Announced {
            talk,
            echo,
            fresh_until: Some(now + self.timeout),
            expires: None,
        });
        if let State::Waiting { .. } = self.state {
            self.flow(now);
        }
    }

    pub fn unkey(&mut self, now: Instant) {
        if let State::Waiting { .. } = self.state {
            self.flow(now);
        }
        self.end();
        self.announced.take_if(|announced| !announced.is_private());
        if let Some(private) = &mut self.announced {
            private.expires.get_or_insert(now + STRAGGLERS);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Idle => None,
            State::Waiting { until } | State::Open { until } => Some(until),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        match self.state {
            State::Waiting { until } if now >= until => self.flow(now),
            State::Open { until } if now >= until => self.end(),
            _ => {}
        }
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Opens the over if need be, and reports its whole frames.
    fn flow(&mut self, now: Instant) {
        if let State::Waiting { .. } = self.state {
            let talk = self.current().talk.clone();
            self.report(Event::TalkStart(talk));
        }
        let until = now + self.timeout;
        self.state = State::Open { until };
        self.report_speech(self.samples.len() - self.samples.len() % Frame::SAMPLES);
    }

    fn end(&mut self) {
        if let State::Open { .. } = self.state {
            self.report_speech(self.samples.len());
            self.report(Event::TalkEnd);
            let ended = self.current();
            ended.fresh_until = None;
            // What follows may be someone else. A private over needs its caller to go anywhere.
            if !ended.is_private() {
                ended.talk = Talk::new(ended.talk.to.clone(), None);
            }
        }
        self.state = State::Idle;
    }

    /// Whether metadata during an over describes that over and not the next.
    fn continues(&mut self, new: &Talk) -> bool {
        let sole = self.sole_talkgroup.map(Destination::Talkgroup);
        let Announced { talk, echo, .. } = self.current();
        let same_place = new.to == talk.to
            || new.to == Destination::Unspecified
            || (talk.to == Destination::Unspecified && Some(&new.to) == sole.as_ref());
        let same_talker =
            talk.talker.is_none() || new.talker.is_none() || talk.talker == new.talker;
        !*echo && same_place && same_talker
    }

    fn identify(&mut self, new: Talk) {
        let talk = &mut self.current().talk;
        if let (None, Some(talker)) = (&talk.talker, new.talker) {
            talk.talker = Some(talker.clone());
            self.report(Event::TalkerIdentified(talker));
        }
    }

    fn current(&mut self) -> &mut Announced {
        self.announced.get_or_insert(Announced {
            talk: Talk::new(Destination::Unspecified, None),
            echo: false,
            fresh_until: None,
            expires: None,
        })
    }

    fn report_speech(&mut self, count: usize) {
        let speech: Vec<i16> = self.samples.drain(..count).collect();
        Frame::split(&speech).for_each(|frame| self.report(Event::Voice(frame)));
    }

    fn report(&mut self, event: Event) {
        if !self.current().echo {
            self.events.push_back(event);
        }
    }
}

impl Announced {
    fn is_private(&self) -> bool {
        matches!(self.talk.to, Destination::Radio(_))
    }
}
