//! Turns what an adapter hears into overs, each with a start and exactly one end.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Frame, Priority, RadioId, Talk};

use super::echo::{Likeness, Sent};
use super::over::{HELD_FRAMES, Overs};
use super::{ChannelSettings, fault, is_due, report};
use crate::ids::{ChannelId, OverId};
use crate::media::gain::Gain;
use crate::media::{ChannelReport, Outbox};
use crate::timers::earliest;

/// An over whose speech has stopped for this long has lost its terminator.
const QUIET: Duration = Duration::from_secs(1);
/// The same before any speech: a trunked radio waits for its grant tone first.
const QUIET_AT_FIRST: Duration = Duration::from_secs(5);

/// What lies between the adapter's `TalkStart` and `TalkEnd`.
struct Carrier {
    talk: Talk,
    since: Instant,
    last_voice: Option<Instant>,
    state: State,
}

enum State {
    Open(OverId),
    /// Perhaps our own echo. Its speech is kept, unreported, until that is settled.
    Doubted(Vec<(Instant, Frame)>),
    /// Our own echo.
    Echo,
    /// Its speech stopped. More speech opens a new over.
    Lapsed,
    /// It passed the receive limit.
    Stuck,
}

impl Carrier {
    fn new(now: Instant, talk: Talk) -> Self {
        Self {
            talk,
            since: now,
            last_voice: None,
            state: State::Doubted(Vec::new()),
        }
    }

    fn likeness(&self, sent: &Sent) -> Likeness {
        sent.likeness(
            &self.talk,
            self.since,
            self.last_voice.unwrap_or(self.since),
        )
    }

    fn lapses_at(&self) -> Option<Instant> {
        let expects_speech = matches!(self.state, State::Open(_) | State::Doubted(_));
        (expects_speech && !self.talk.encrypted).then(|| match self.last_voice {
            Some(last) => last + QUIET,
            None => self.since + QUIET_AT_FIRST,
        })
    }

    fn sticks_at(&self, limit: Duration) -> Option<Instant> {
        self.since
            .checked_add(limit)
            .filter(|_| matches!(self.state, State::Open(_)))
    }

    /// Opens the over as soon as it is known not to be an echo.
    fn review(&mut self, now: Instant, sent: &Sent, overs: &mut Overs, out: &mut Outbox) {
        match (&self.state, self.likeness(sent)) {
            (State::Doubted(_) | State::Echo, Likeness::None) => self.open(now, overs, out),
            (State::Doubted(_), Likeness::SameTalker) => self.state = State::Echo,
            _ => {}
        }
    }

    fn open(&mut self, now: Instant, overs: &mut Overs, out: &mut Outbox) {
        let over = overs.start(self.talk.clone(), out);
        match std::mem::replace(&mut self.state, State::Open(over)) {
            State::Doubted(speech) => {
                for (arrived, frame) in speech {
                    overs.voice(arrived, over, frame, out);
                }
            }
            _ => (self.since, self.last_voice) = (now, None),
        }
    }

    fn close(&mut self, now: Instant, sent: &Sent, overs: &mut Overs, out: &mut Outbox) {
        // An echo cannot end before the transmission that causes it.
        if matches!(self.state, State::Doubted(_)) && self.likeness(sent) != Likeness::SameSpan {
            self.open(now, overs, out);
        }
        if let State::Open(over) = self.state {
            overs.end(now, over, out);
        }
    }
}

pub struct Receiver {
    pub overs: Overs,
    carrier: Option<Carrier>,
    gain: Gain,
    limit: Duration,
}

impl Receiver {
    pub fn new(channel: ChannelId, settings: &ChannelSettings) -> Self {
        Self {
            overs: Overs::new(channel, settings.amr_mode),
            carrier: None,
            gain: Gain::new(settings.rx_gain_db),
            limit: settings.receive_limit,
        }
    }

    /// How urgently a radio is talking, if one is. A stuck carrier does not count, or it would
    /// block alerts.
    pub fn talking(&self) -> Option<Priority> {
        let carrier = self.carrier.as_ref()?;
        matches!(carrier.state, State::Open(_)).then_some(carrier.talk.priority)
    }

    pub fn start(&mut self, now: Instant, talk: Talk, sent: &Sent, out: &mut Outbox) {
        self.end(now, sent, out);
        let carrier = self.carrier.insert(Carrier::new(now, talk));
        carrier.review(now, sent, &mut self.overs, out);
    }

    pub fn identify(&mut self, now: Instant, radio: RadioId, sent: &Sent, out: &mut Outbox) {
        let Some(carrier) = &mut self.carrier else {
            return;
        };
        carrier.talk.talker = Some(radio.clone());
        match carrier.state {
            State::Open(over) if carrier.likeness(sent) == Likeness::SameTalker => {
                self.overs.mute(over);
                self.overs.end(now, over, out);
                carrier.state = State::Echo;
            }
            State::Open(over) => report(out, ChannelReport::TalkerIdentified(over, radio)),
            _ => carrier.review(now, sent, &mut self.overs, out),
        }
    }

    pub fn raise(&mut self, now: Instant, priority: Priority, sent: &Sent, out: &mut Outbox) {
        let Some(carrier) = self.carrier.as_mut().filter(|c| priority > c.talk.priority) else {
            return;
        };
        carrier.talk.priority = priority;
        match carrier.state {
            State::Open(over) => report(out, ChannelReport::PriorityRaised(over, priority)),
            // No time-out may hide an emergency.
            State::Lapsed | State::Stuck => carrier.open(now, &mut self.overs, out),
            State::Doubted(_) | State::Echo => carrier.review(now, sent, &mut self.overs, out),
        }
    }

    pub fn voice(&mut self, now: Instant, mut frame: Frame, sent: &Sent, out: &mut Outbox) {
        let Some(carrier) = &mut self.carrier else {
            return;
        };
        if matches!(carrier.state, State::Lapsed) {
            *carrier = Carrier::new(now, carrier.talk.clone());
        }
        carrier.last_voice = Some(now);
        if matches!(carrier.state, State::Doubted(_)) {
            carrier.review(now, sent, &mut self.overs, out);
        }
        self.gain.apply(&mut frame);
        match &mut carrier.state {
            State::Open(over) => self.overs.voice(now, *over, frame, out),
            State::Doubted(speech) if speech.len() < HELD_FRAMES => speech.push((now, frame)),
            _ => {}
        }
    }

    pub fn end(&mut self, now: Instant, sent: &Sent, out: &mut Outbox) {
        if let Some(mut carrier) = self.carrier.take() {
            carrier.close(now, sent, &mut self.overs, out);
        }
    }

    pub fn advance(&mut self, now: Instant, sent: &Sent, out: &mut Outbox) {
        if let Some(carrier) = &mut self.carrier {
            if is_due(carrier.sticks_at(self.limit), now) {
                carrier.close(now, sent, &mut self.overs, out);
                carrier.state = State::Stuck;
                let seconds = self.limit.as_secs();
                fault(
                    out,
                    format!("a radio has been keyed for {seconds} s; ignoring it until it unkeys"),
                );
            } else if is_due(carrier.lapses_at(), now) {
                carrier.close(now, sent, &mut self.overs, out);
                carrier.state = State::Lapsed;
            }
        }
        self.overs.advance(now, out);
    }

    pub fn deadline(&self) -> Option<Instant> {
        let carrier = self.carrier.as_ref();
        earliest([
            carrier.and_then(Carrier::lapses_at),
            carrier.and_then(|carrier| carrier.sticks_at(self.limit)),
            self.overs.deadline(),
        ])
    }
}
