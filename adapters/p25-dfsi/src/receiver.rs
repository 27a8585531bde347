//! Makes overs out of the station's voice blocks, any of which may be late, repeated or lost.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Priority, RadioId, Talk};
use lmr_iwf_udp::{Faults, Reorder};
use lmr_iwf_vocoder::Request;

use crate::air::RADIOS;
use crate::air::words::{LinkControl, To};
use crate::block::{Block, Imbe, SUPERFRAME};
use crate::call::Call;
use crate::decoding::Decoding;
use crate::settings::Dfsi;

/// A stream that has been silent for this long has lost its end.
const QUIET: Duration = Duration::from_secs(1);
/// The most speech that waits to be identified: two seconds.
const MAX_HELD: usize = 100;
/// A frame up to this many places behind the newest is late, and not most of a superframe early.
const MAX_LATE: usize = 4;
/// How long after it is sent an emergency call of ours may come back.
const ECHO_WINDOW: Duration = Duration::from_secs(5);

enum Speech {
    Digital(Imbe),
    Analogue(Frame),
}

#[derive(Default)]
struct Stream {
    speech: Reorder<Speech>,
    /// The number given to the newest digital frame, and its index.
    newest: Option<(u16, usize)>,
    analogue: bool,
    call: Call,
    held: VecDeque<Vec<u8>>,
    /// The open over, as it was reported.
    over: Option<Talk>,
    echo: bool,
}

impl Stream {
    /// Numbers frames by their type, because dvmhost does not advance the RTP sequence number.
    fn number(&mut self, index: usize) -> u16 {
        let (newest, at) = self.newest.unwrap_or((0, index));
        let behind = (at + SUPERFRAME - index) % SUPERFRAME;
        let number = match behind {
            ..=MAX_LATE => newest.wrapping_sub(behind as u16),
            _ => newest.wrapping_add((SUPERFRAME - behind) as u16),
        };
        if self.newest.is_none() || behind > MAX_LATE {
            self.newest = Some((number, index));
        }
        number
    }
}

pub struct Receiver<'a> {
    settings: &'a Dfsi,
    stream: Stream,
    /// Set while there is a stream.
    ends_at: Option<Instant>,
    /// When we last transmitted with the emergency bit.
    pub own_emergency: Option<Instant>,
    faults: Faults,
    pub out: Decoding,
}

impl<'a> Receiver<'a> {
    pub fn new(settings: &'a Dfsi) -> Self {
        Self {
            settings,
            stream: Stream::default(),
            ends_at: None,
            own_emergency: None,
            faults: Faults::default(),
            out: Decoding::default(),
        }
    }

    /// Whether a radio has just keyed, and the gateway has not been told yet.
    pub fn is_identifying(&self) -> bool {
        let Stream { over, echo, .. } = &self.stream;
        self.ends_at.is_some() && over.is_none() && !echo && self.stream.held.len() < MAX_HELD
    }

    pub fn block(&mut self, block: Block, sequence: u16, now: Instant) {
        let analogue = matches!(block, Block::Pcm(_));
        let next_call = match block {
            Block::Start(_) | Block::Acknowledge => return,
            Block::End => return self.end(now),
            Block::Header(..) => self.stream.call.is_under_way(),
            Block::Imbe(_) | Block::Pcm(_) => false,
        };
        if next_call || analogue != self.stream.analogue {
            self.end(now);
        }
        self.stream.analogue = analogue;
        self.ends_at = Some(now + QUIET);
        let (number, speech) = match block {
            Block::Header(half, symbols) => return self.stream.call.header(half, symbols),
            Block::Imbe(frame) => (self.stream.number(frame.index), Speech::Digital(frame)),
            Block::Pcm(frame) => (sequence, Speech::Analogue(frame)),
            _ => return,
        };
        let ready = self.stream.speech.push(number, speech, now);
        self.hear(ready, now);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.stream.speech.deadline().or(self.ends_at)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let ready = self.stream.speech.release(now);
        self.hear(ready, now);
        if self.ends_at.is_some_and(|at| now >= at) {
            self.end(now);
        }
    }

    /// Ends the stream, if there is one.
    pub fn end(&mut self, now: Instant) {
        let rest = self.stream.speech.flush();
        self.hear(rest, now);
        self.review(true, now);
        if self.stream.call.is_under_way() && !self.stream.held.is_empty() {
            let what = "sent a call with no readable link control; it was dropped";
            self.fault(what, now);
        }
        self.close();
        (self.stream, self.ends_at) = (Stream::default(), None);
    }

    fn hear(&mut self, speech: Vec<Speech>, now: Instant) {
        for speech in speech {
            match speech {
                Speech::Analogue(frame) => {
                    self.announce(Talk::new(Destination::Unspecified, None));
                    self.out.report(Event::Voice(frame));
                }
                Speech::Digital(frame) => {
                    if self.stream.call.frame(&frame) {
                        self.close();
                        self.stream.held.clear();
                    }
                    if self.stream.held.len() == MAX_HELD {
                        self.stream.held.pop_front();
                    }
                    self.stream.held.push_back(frame.bits);
                    self.review(false, now);
                }
            }
        }
    }

    /// Reports what is new of a digital call, and lets its held speech go if it is identified.
    fn review(&mut self, ended: bool, now: Instant) {
        let Some(link) = self.stream.call.identity(ended) else {
            return;
        };
        // Another's emergency counts even from a radio that was wrongly given our ID.
        let we_raised_it = self.own_emergency.is_some_and(|at| now < at + ECHO_WINDOW);
        let urgent = link.emergency && !we_raised_it;
        self.stream.echo = self.settings.is_own_id(link.source) && !urgent;
        if self.stream.echo {
            self.close();
            let what = "sent a call under the gateway's own ID; dropped as an echo";
            self.fault(what, now);
        } else {
            if self.settings.digital.is_none() {
                let what = "sends digital speech, which analogue mode cannot decode";
                self.fault(what, now);
            }
            self.announce(self.talk(link));
        }
        let audible = (self.stream.over.as_ref()).is_some_and(|over| !over.encrypted);
        for bits in self.stream.held.drain(..).filter(|_| audible) {
            self.out.ask(Request::Decode(bits));
        }
    }

    fn talk(&self, link: LinkControl) -> Talk {
        let to = match link.to {
            To::Group(group) => self.settings.destination(group),
            To::Radio(radio) => Destination::Radio(radio.into()),
        };
        let mut talk = Talk::new(to, self.radio(link.source));
        if link.emergency {
            talk.priority = Priority::Emergency;
        }
        // Without a vocoder too, no speech follows and the rest still counts.
        talk.encrypted = link.encrypted || self.settings.digital.is_none();
        talk
    }

    /// The radio that a source ID stands for, if any.
    pub fn radio(&self, source: u32) -> Option<RadioId> {
        (RADIOS.contains(&source) && !self.settings.is_own_id(source)).then(|| source.into())
    }

    /// Opens an over, or brings the open one up to date.
    fn announce(&mut self, talk: Talk) {
        match &self.stream.over {
            Some(over) if over.to == talk.to && over.encrypted == talk.encrypted => {
                if let (None, Some(talker)) = (&over.talker, &talk.talker) {
                    self.out.report(Event::TalkerIdentified(talker.clone()));
                }
                if talk.priority > over.priority {
                    self.out.report(Event::PriorityRaised(talk.priority));
                }
            }
            _ => {
                self.close();
                self.out.ask(Request::ResetDecoder);
                self.out.report(Event::TalkStart(talk.clone()));
            }
        }
        self.stream.over = Some(talk);
    }

    fn close(&mut self) {
        if self.stream.over.take().is_some() {
            self.out.report(Event::TalkEnd);
        }
    }

    fn fault(&mut self, what: &'static str, now: Instant) {
        if let Some(fault) = self.faults.raise("the station", what, now) {
            self.out.report(fault);
        }
    }
}
