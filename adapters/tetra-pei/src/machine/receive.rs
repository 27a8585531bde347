//! Overs heard from other radios. Speech and signalling take different cables, so either can
//! be first.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Priority, RadioId, Talk};

use super::Machine;
use super::calls::Floor;
use crate::pei::{CallId, Identity};

/// A frame louder than this is not an idle line.
const SPEECH_DB: f32 = -50.0;
const MAX_PREROLL_FRAMES: usize = 50;
/// After this long without audio, a grant to the same talker is a new over.
const STALE: Duration = Duration::from_secs(1);

struct Over {
    call: CallId,
    talk: Talk,
    heard: Instant,
    /// Set once the talker has stopped, while the last audio is on its way.
    ends: Option<Instant>,
}

#[derive(Default)]
pub struct Receiver {
    over: Option<Over>,
    preroll: VecDeque<(Instant, Frame)>,
    /// Whom an over that was cut short was for, and until when its audio may still arrive.
    residue: Option<(Destination, Instant)>,
}

impl Receiver {
    pub fn deadline(&self) -> Option<Instant> {
        self.over.as_ref()?.ends
    }
}

impl Machine {
    /// Another radio has the floor in this call.
    pub(super) fn hear(&mut self, id: CallId, talker: Option<Identity>) {
        let Some(call) = self.call(id) else {
            return;
        };
        let first = std::mem::replace(&mut call.floor, Floor::Theirs) == Floor::Unsaid;
        let talker = talker.or(call.caller.filter(|_| first));
        let mut talk = Talk::new(call.to.clone(), talker.map(|t| RadioId::from(t.ssi)));
        talk.encrypted = call.encrypted;
        // Answering an emergency call is not declaring an emergency.
        let replying = talker.zip(call.caller).is_some_and(|(a, b)| !a.matches(b));
        talk.priority = if replying {
            Priority::Normal
        } else {
            call.priority
        };
        if let (Destination::Radio(_), Some(private)) = (&talk.to, &self.private) {
            talk.talker = Some(private.party.radio.clone());
        }
        if self.link.is_own(talker) {
            self.cut_over();
        } else if !self.continue_over(id, &talk) {
            self.start_over(id, talk);
        }
    }

    /// Adds what is new to the open over, if this is the same one.
    fn continue_over(&mut self, id: CallId, talk: &Talk) -> bool {
        let same = |over: &&mut Over| {
            let talkers = over.talk.talker.as_ref().zip(talk.talker.as_ref());
            (over.call, over.ends, over.talk.encrypted) == (id, None, talk.encrypted)
                && talkers.is_none_or(|(old, new)| old == new)
                && self.now < over.heard + STALE
        };
        let Some(Over { talk: open, .. }) = self.receiver.over.as_mut().filter(same) else {
            return false;
        };
        let mut news = Vec::new();
        if let (None, Some(talker)) = (&open.talker, &talk.talker) {
            open.talker = Some(talker.clone());
            news.push(Event::TalkerIdentified(talker.clone()));
        }
        if talk.priority > open.priority {
            open.priority = talk.priority;
            news.push(Event::PriorityRaised(talk.priority));
        }
        news.into_iter().for_each(|event| self.report(event));
        true
    }

    fn start_over(&mut self, call: CallId, talk: Talk) {
        self.cut_over();
        self.report(Event::TalkStart(talk.clone()));
        let (now, window) = (self.now, self.config.preroll());
        let early = std::mem::take(&mut self.receiver.preroll)
            .into_iter()
            .skip_while(|(at, frame)| *at + window <= now || frame.level_db() < SPEECH_DB);
        if !talk.encrypted {
            early.for_each(|(_, frame)| self.report(Event::Voice(frame)));
        }
        self.receiver.over = Some(Over {
            call,
            talk,
            heard: now,
            ends: None,
        });
    }

    /// Tells of an over that began while the channel counted as down.
    pub(super) fn repeat_talk_start(&mut self) {
        if let Some(over) = &self.receiver.over {
            self.report(Event::TalkStart(over.talk.clone()));
        }
    }

    pub(super) fn captured(&mut self, frame: Frame) {
        let Receiver {
            over,
            preroll,
            residue,
        } = &mut self.receiver;
        if let Some((to, until)) = residue
            && self.now < *until
            && over.as_ref().is_none_or(|over| over.talk.to != *to)
        {
            return;
        }
        if let Some(over) = over {
            over.heard = self.now;
            if !over.talk.encrypted {
                self.report(Event::Voice(frame));
            }
            return;
        }
        if self.transmission.as_ref().is_some_and(|t| t.is_keyed()) {
            // Sidetone.
            return preroll.clear();
        }
        let speech = frame.level_db() >= SPEECH_DB;
        if preroll.len() == MAX_PREROLL_FRAMES {
            preroll.pop_front();
        }
        preroll.push_back((self.now, frame));
        // The caller's grant comes with the set-up, and a radio need not repeat it as +CTXG.
        if let Some(call) = &self.group
            && (speech && call.floor == Floor::Unsaid && call.caller.is_some())
            && self.private.is_none()
        {
            self.hear(call.id, None);
        }
    }

    /// The talker has stopped. The over ends once its last audio has had time to arrive.
    pub(super) fn fade_over(&mut self, id: CallId) {
        if let Some(over) = self.receiver.over.as_mut().filter(|over| over.call == id) {
            over.ends
                .get_or_insert(self.now + self.config.receive_tail());
        }
    }

    /// The radio is out of this call, and nothing heard in it may pass to another.
    pub(super) fn stop_hearing(&mut self, id: CallId) {
        self.receiver.preroll.clear();
        if self.receiver.over.as_ref().is_some_and(|o| o.call == id) {
            self.cut_over();
        }
    }

    pub(super) fn cut_over(&mut self) {
        if let Some(over) = &self.receiver.over {
            let until = over.ends.unwrap_or(self.now + self.config.receive_tail());
            self.receiver.residue = Some((over.talk.to.clone(), until));
        }
        self.end_over();
    }

    pub(super) fn end_over(&mut self) {
        if self.receiver.over.take().is_some() {
            self.report(Event::TalkEnd);
        }
    }
}
