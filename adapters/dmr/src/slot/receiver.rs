//! Turns the streams on a slot into overs.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Event, Frame, Talk};
use lmr_iwf_vocoder::Request;

use super::call::Call;
use super::{Output, Outputs};
use crate::air::DataType;
use crate::homebrew::{Content, Dmrd};

/// A stream that stops with no terminator is over after this long, as in MMDVMHost.
const LOST: Duration = Duration::from_millis(1500);
/// Or after a superframe, if another is waiting.
const LOST_TO_RIVAL: Duration = Duration::from_millis(360);
/// Three superframes. A late entry whose link control takes longer is reported without it.
const LINK_CONTROL_WAIT: Duration = Duration::from_millis(1080);
/// How long bursts may trail their terminator.
const STRAGGLERS: Duration = Duration::from_secs(2);
const MAX_REMEMBERED: usize = 8;

#[derive(Default)]
pub struct Receiver {
    current: Option<Call>,
    /// A slot carries one call, but a second is watched: the first may have lost its terminator,
    /// and the second may be an emergency.
    rival: Option<Call>,
    /// How `current` was last described to the gateway.
    reported: Option<Talk>,
    /// Frames that the vocoder has yet to give back.
    owed: usize,
    /// The gateway's over is of a call that has ended, and stays open for the frames owed.
    draining: bool,
    terminated: VecDeque<(u32, Instant)>,
}

impl Receiver {
    /// Takes a burst in. [`Self::advance`] acts on it.
    pub fn handle_burst(&mut self, dmrd: &Dmrd, now: Instant) {
        let straggles =
            |&(stream, at): &(u32, Instant)| stream == dmrd.stream && now < at + STRAGGLERS;
        match dmrd.content {
            Content::Data(DataType::Idle) => return,
            // Some senders use a stream ID again.
            Content::Data(DataType::VoiceHeader) => {
                self.terminated.retain(|entry| !straggles(entry))
            }
            _ if self.terminated.iter().any(straggles) => return,
            _ => {}
        }
        let mut calls = self.current.iter_mut().chain(&mut self.rival);
        if let Some(call) = calls.find(|call| call.owns(dmrd)) {
            return call.push(dmrd, now);
        }
        let call = Call::new(dmrd, now);
        let matters = call.is_emergency() || !call.terminated;
        if matters && !self.rival.as_ref().is_some_and(Call::is_emergency) {
            self.rival = Some(call);
        }
    }

    /// Reports what there is to report. `true` if an over began.
    pub fn advance(&mut self, now: Instant, out: &mut Outputs) -> bool {
        let mut began = false;
        loop {
            let over = (self.current.as_ref()).is_some_and(|call| {
                let outranked =
                    !call.is_emergency() && self.rival.as_ref().is_some_and(Call::is_emergency);
                call.terminated || outranked || now >= self.lost_at(call)
            });
            began |= self.report(over, now, out);
            if over {
                self.finish(now, out);
            }
            if self.current.is_some() || self.rival.is_none() {
                break;
            }
            self.current = self.rival.take();
        }
        // An emergency keeps its turn, however short it was.
        (self.rival).take_if(|rival| {
            !rival.is_emergency() && (rival.terminated || now >= rival.heard + LOST)
        });
        began
    }

    pub fn decoded(&mut self, frame: Frame, out: &mut Outputs) {
        if self.owed > 0 {
            self.owed -= 1;
            out.push_back(Output::Report(Event::Voice(frame)));
            self.close_if_drained(out);
        }
    }

    /// Ends everything now, as when the link is lost.
    pub fn abandon(&mut self, out: &mut Outputs) {
        if self.reported.is_some() || self.draining {
            out.push_back(Output::Report(Event::TalkEnd));
        }
        *self = Self::default();
    }

    pub fn is_idle(&self) -> bool {
        self.current.is_none()
    }

    pub fn has_unreported_call(&self) -> bool {
        self.current.is_some() && self.reported.is_none()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let call = self.current.as_ref()?;
        let lost = self.lost_at(call);
        Some(match self.reported {
            Some(_) => lost,
            None => lost.min(call.since + LINK_CONTROL_WAIT),
        })
    }

    fn lost_at(&self, call: &Call) -> Instant {
        let overtaken = (self.rival.as_ref()).is_some_and(|rival| rival.heard >= call.heard);
        call.heard + if overtaken { LOST_TO_RIVAL } else { LOST }
    }

    /// Brings the gateway up to date with the current call. `true` if an over began.
    fn report(&mut self, over: bool, now: Instant, out: &mut Outputs) -> bool {
        let Some(call) = &mut self.current else {
            return false;
        };
        if !call.known && !over && now < call.since + LINK_CONTROL_WAIT {
            return false;
        }
        let before = self.reported.replace(call.talk.clone());
        // An over cannot become encrypted, so that takes a new one.
        let begins = (before.as_ref()).is_none_or(|talk| talk.encrypted != call.talk.encrypted);
        if begins {
            if std::mem::take(&mut self.draining) || before.is_some() {
                out.push_back(Output::Report(Event::TalkEnd));
            }
            self.owed = 0;
            out.push_back(Output::Vocoder(Request::ResetDecoder));
            out.push_back(Output::Report(Event::TalkStart(call.talk.clone())));
        } else if before.is_some_and(|talk| talk.priority < call.talk.priority) {
            out.push_back(Output::Report(Event::PriorityRaised(call.talk.priority)));
        }
        // Only link control can say that speech is not encrypted.
        if call.known && !call.talk.encrypted {
            for frame in call.held.drain(..).flatten() {
                self.owed += 1;
                out.push_back(Output::Vocoder(Request::Decode(frame.to_vec())));
            }
        }
        begins
    }

    fn finish(&mut self, now: Instant, out: &mut Outputs) {
        let Some(call) = self.current.take() else {
            return;
        };
        if call.terminated {
            self.terminated.truncate(MAX_REMEMBERED - 1);
            self.terminated.push_front((call.stream(), now));
        }
        if !call.known && call.held.len() > 2 * usize::from(crate::air::SUPERFRAME) {
            let words = "a call had no readable link control, so it may have been encrypted and \
                         was not decoded";
            out.push_back(Output::Report(Event::Fault(words.to_owned())));
        }
        (self.reported, self.draining) = (None, true);
        self.close_if_drained(out);
    }

    fn close_if_drained(&mut self, out: &mut Outputs) {
        if self.owed == 0 && std::mem::take(&mut self.draining) {
            out.push_back(Output::Report(Event::TalkEnd));
        }
    }
}
