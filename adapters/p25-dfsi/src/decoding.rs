//! Keeps the events of received overs in order while their speech is at the vocoder.

use std::collections::VecDeque;

use lmr_iwf_adapter::{Event, Frame};
use lmr_iwf_vocoder::Request;

use crate::machine::Output;

/// With this much waiting, the frames that the vocoder owes are given up.
const MAX_WAITING: usize = 256;

#[derive(Default)]
pub struct Decoding {
    waiting: VecDeque<Output>,
    owed: usize,
}

impl Decoding {
    pub fn report(&mut self, event: Event) {
        self.waiting.push_back(Output::Report(event));
    }

    pub fn ask(&mut self, request: Request) {
        self.waiting.push_back(Output::Vocoder(request));
    }

    pub fn decoded(&mut self, frame: Frame) -> Option<Event> {
        self.owed = self.owed.checked_sub(1)?;
        Some(Event::Voice(frame))
    }

    /// Forgets the speech that has not been decoded, so that every event can be polled at once.
    pub fn abandon(&mut self) {
        (self.waiting).retain(|output| matches!(output, Output::Report(_)));
        (self.waiting).push_front(Output::Vocoder(Request::ResetDecoder));
        self.owed = 0;
    }

    pub fn poll(&mut self) -> Option<Output> {
        if self.owed > 0 && self.waiting.len() > MAX_WAITING {
            self.abandon();
        }
        match self.waiting.front()? {
            Output::Vocoder(Request::Decode(_)) => self.owed += 1,
            _ if self.owed > 0 => return None,
            _ => {}
        }
        self.waiting.pop_front()
    }
}
