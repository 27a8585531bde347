//! One talker's speech on its way to radio transmissions.

use std::time::Instant;

use lmr_iwf_adapter::Frame;

use super::history::History;
use super::{Feed, Outbox, Output, RadioTarget};

#[derive(Default)]
pub struct Feeds {
    targets: Vec<RadioTarget>,
    history: History<Frame>,
}

impl Feeds {
    /// Finishes the transmissions that are no longer named, and gives new ones what they have
    /// missed from `since` on.
    pub fn retarget(
        &mut self,
        now: Instant,
        since: Instant,
        targets: Vec<RadioTarget>,
        out: &mut Outbox,
    ) {
        let gone = self.targets.iter().filter(|old| !targets.contains(old));
        out.extend(gone.map(RadioTarget::finish));
        for new in targets.iter().filter(|new| !self.targets.contains(new)) {
            let missed = self.history.since(now, since);
            out.extend(new.speech(missed.map(|(_, frame)| frame.clone()).collect()));
        }
        self.targets = targets;
    }

    pub fn push(&mut self, arrived: Instant, frames: Vec<Frame>, out: &mut Outbox) {
        let targets = self.targets.iter();
        out.extend(targets.filter_map(|target| target.speech(frames.clone())));
        for frame in frames {
            self.history.push(arrived, frame);
        }
    }

    /// What has been fed so far is no longer offered to new transmissions.
    pub fn forget(&mut self) {
        self.history = History::default();
    }

    pub fn finish(&mut self, out: &mut Outbox) {
        out.extend(self.targets.drain(..).map(|target| target.finish()));
    }
}

impl RadioTarget {
    fn speech(&self, frames: Vec<Frame>) -> Option<Output> {
        (!frames.is_empty()).then_some(Output::Feed(
            self.channel,
            Feed::Speech(self.transmission, frames),
        ))
    }

    pub(super) fn finish(&self) -> Output {
        Output::Feed(self.channel, Feed::Finish(self.transmission))
    }
}
