//! One talker's speech on its way to RTP legs: encoded once per mode, packed for each leg.

use std::collections::BTreeMap;
use std::time::Instant;

use super::amr::{ALL_MODES, AmrFrame, Encoder, Wideband};
use super::history::{CATCH_UP, History};
use super::pauses::Loudness;
use super::playout::Playout;
use super::{Outbox, Output, RtpStream, RtpTarget, Spacing};
use crate::ids::LegId;

/// One frame of a talker.
pub struct Speech {
    pub samples: Wideband,
    pub loudness: Loudness,
    /// The frame as it came, if it came as AMR-WB.
    pub original: Option<AmrFrame>,
    /// How many frames the talker left out before it.
    pub gap: u32,
}

/// A frame with the encodings that have been made of it.
struct Coded {
    speech: Speech,
    encodings: Vec<AmrFrame>,
}

/// What a leg is to be sent for one frame.
enum Choice {
    Forward(AmrFrame),
    Encode(u8),
}

/// An encoder for each mode in use.
#[derive(Default)]
struct Encoders(Vec<(u8, Encoder)>);

impl Encoders {
    /// `in_use` has a bit for each mode that some leg takes. The encoder of any other is taken
    /// over, so that a change of mode is seamless.
    fn frame(&mut self, coded: &mut Coded, choice: &Choice, in_use: u16) -> AmrFrame {
        let mode = match *choice {
            Choice::Forward(frame) => return frame,
            Choice::Encode(mode) => mode,
        };
        if let Some(frame) = coded.encodings.iter().find(|f| f.mode() == Some(mode)) {
            return *frame;
        }
        let modes = || self.0.iter().map(|(mode, _)| *mode);
        let found = modes().position(|other| other == mode);
        let found = found.or_else(|| modes().position(|other| in_use & (1 << other) == 0));
        let index = found.unwrap_or_else(|| {
            self.0.push((mode, Encoder::default()));
            self.0.len() - 1
        });
        self.0[index].0 = mode;
        let frame = self.0[index].1.encode(&coded.speech.samples, mode);
        coded.encodings.push(frame);
        frame
    }
}

struct Listener {
    target: RtpTarget,
    /// Frames, each with its gap, that a late joiner has yet to be sent.
    backlog: Option<Playout<(AmrFrame, u32)>>,
    /// The leg's next sequence number, unless another talker has been sent on it since.
    sequence: Option<u16>,
}

impl Listener {
    /// A mode set binds the sender (RFC 4867 8.1), so a frame outside it is encoded again. A mode
    /// request is only a wish, and not worth the loss of coding twice.
    fn choose(&self, speech: &Speech, preferred: u8) -> Choice {
        let allowed = |frame: &AmrFrame| frame.mode().is_none_or(|m| self.target.format.allows(m));
        match speech.original.filter(allowed) {
            Some(frame) => Choice::Forward(frame),
            None => Choice::Encode(self.target.mode(preferred)),
        }
    }

    fn leg_sequence(&self) -> u16 {
        RtpStream::lock(&self.target.stream).sequence()
    }

    fn was_interrupted(&self) -> bool {
        self.sequence
            .is_some_and(|ours| ours != self.leg_sequence())
    }

    fn send(&mut self, now: Instant, frame: AmrFrame, gap: u32, out: &mut Outbox) {
        let spacing = if self.sequence == Some(self.leg_sequence()) {
            Spacing::After(gap)
        } else {
            Spacing::First
        };
        if let Some(bytes) = self.target.packet(now, frame, spacing) {
            let RtpTarget { leg, remote, .. } = self.target;
            out.push_back(Output::Rtp { leg, remote, bytes });
        }
        self.sequence = Some(self.leg_sequence());
    }

    fn play_backlog(&mut self, now: Instant, out: &mut Outbox) {
        while let Some((frame, gap)) = self.backlog.as_mut().and_then(|queue| queue.pop(now)) {
            self.send(now, frame, gap, out);
        }
        self.backlog.take_if(|backlog| backlog.is_empty());
    }
}

pub struct Fanout {
    preferred_mode: u8,
    listeners: BTreeMap<LegId, Listener>,
    encoders: Encoders,
    history: History<Coded>,
}

impl Fanout {
    pub fn new(preferred_mode: u8) -> Self {
        Self {
            preferred_mode,
            listeners: BTreeMap::new(),
            encoders: Encoders::default(),
            history: History::default(),
        }
    }

    /// Changes the legs. A new one is first played what it has missed from `since` on.
    pub fn retarget(&mut self, now: Instant, since: Instant, targets: Vec<RtpTarget>) {
        let mut known = std::mem::take(&mut self.listeners);
        for target in targets {
            let listener = match known.remove(&target.leg) {
                Some(listener) => Listener {
                    sequence: listener
                        .sequence
                        .filter(|_| listener.target.ssrc == target.ssrc),
                    backlog: listener.backlog,
                    target,
                },
                None => self.admit(now, since, target),
            };
            self.listeners.insert(listener.target.leg, listener);
        }
    }

    fn admit(&mut self, now: Instant, since: Instant, target: RtpTarget) -> Listener {
        let mut listener = Listener {
            target,
            backlog: None,
            sequence: None,
        };
        for (at, coded) in self.history.since(now, since) {
            let choice = listener.choose(&coded.speech, self.preferred_mode);
            let frame = self.encoders.frame(coded, &choice, ALL_MODES);
            let backlog = listener
                .backlog
                .get_or_insert_with(|| Playout::new(CATCH_UP * 3));
            backlog.push(*at, (frame, coded.speech.gap), coded.speech.loudness);
        }
        listener
    }

    /// Sends a frame at once to every leg that has caught up.
    pub fn push(&mut self, now: Instant, arrived: Instant, speech: Speech, out: &mut Outbox) {
        let choose = |listener: &Listener| listener.choose(&speech, self.preferred_mode);
        let choices: Vec<Choice> = self.listeners.values().map(choose).collect();
        let in_use = choices.iter().fold(0, |modes, choice| match choice {
            Choice::Encode(mode) => modes | 1 << mode,
            Choice::Forward(_) => modes,
        });
        let Speech { gap, loudness, .. } = speech;
        let mut coded = Coded {
            speech,
            encodings: Vec::new(),
        };
        for (listener, choice) in self.listeners.values_mut().zip(&choices) {
            let frame = self.encoders.frame(&mut coded, choice, in_use);
            match &mut listener.backlog {
                Some(backlog) => _ = backlog.push(now, (frame, gap), loudness),
                None => listener.send(now, frame, gap, out),
            }
        }
        self.history.push(arrived, coded);
    }

    /// Plays what is due to the legs that are behind.
    pub fn advance(&mut self, now: Instant, out: &mut Outbox) {
        for listener in self.listeners.values_mut() {
            listener.play_backlog(now, out);
        }
    }

    /// What has been sent so far is no longer offered to new legs.
    pub fn forget(&mut self) {
        self.history = History::default();
    }

    /// Gives up the legs that another talker has taken over.
    pub fn give_way(&mut self) {
        self.listeners
            .retain(|_, listener| !listener.was_interrupted());
    }

    pub fn is_caught_up(&self) -> bool {
        self.backlogs().next().is_none()
    }

    pub fn legs(&self) -> impl Iterator<Item = LegId> {
        self.listeners.keys().copied()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.backlogs().filter_map(Playout::deadline).min()
    }

    fn backlogs(&self) -> impl Iterator<Item = &Playout<(AmrFrame, u32)>> {
        let listeners = self.listeners.values();
        listeners.filter_map(|listener| listener.backlog.as_ref())
    }
}
