//! What is known of one incoming stream.

use std::collections::VecDeque;
use std::time::Instant;

use lmr_iwf_adapter::{Destination, Priority, Talk, Talkgroup};

use crate::air::{DataType, LinkControl, Speech};
use crate::homebrew::{Content, Dmrd};

/// Three seconds.
const MAX_HELD_BURSTS: usize = 50;
/// A sequence number up to this far behind is a burst that was overtaken.
const MAX_OVERTAKEN: u8 = 16;

pub struct Call {
    /// The addresses are those of the packets: a network may renumber them and not the bursts.
    pub talk: Talk,
    pub since: Instant,
    pub heard: Instant,
    /// Link control was read, so `talk` says whether it is an emergency or encrypted.
    pub known: bool,
    pub terminated: bool,
    /// Speech that has not been decoded.
    pub held: VecDeque<Speech>,
    latest: Dmrd,
    /// From bursts B to E. The link control repeats, so they need not be of one superframe.
    fragments: [Option<u32>; 4],
}

impl Call {
    pub fn new(dmrd: &Dmrd, now: Instant) -> Self {
        let to = if dmrd.private {
            Destination::Radio(dmrd.destination.into())
        } else {
            Destination::Talkgroup(Talkgroup(dmrd.destination))
        };
        let mut call = Self {
            talk: Talk::new(to, (dmrd.source != 0).then(|| dmrd.source.into())),
            since: now,
            heard: now,
            known: false,
            terminated: false,
            held: VecDeque::new(),
            latest: *dmrd,
            fragments: [None; 4],
        };
        call.read(dmrd);
        call
    }

    pub fn stream(&self) -> u32 {
        self.latest.stream
    }

    pub fn owns(&self, dmrd: &Dmrd) -> bool {
        let identity = |d: &Dmrd| (d.stream, d.source, d.destination, d.private);
        identity(dmrd) == identity(&self.latest)
    }

    pub fn is_emergency(&self) -> bool {
        self.talk.priority == Priority::Emergency
    }

    pub fn push(&mut self, dmrd: &Dmrd, now: Instant) {
        self.heard = now;
        let behind = self.latest.sequence.wrapping_sub(dmrd.sequence);
        let stale = *dmrd == self.latest || (1..=MAX_OVERTAKEN).contains(&behind);
        if !stale {
            self.latest = *dmrd;
        }
        // Late speech is of no use, but late link control is.
        if !stale || matches!(dmrd.content, Content::Data(_)) {
            self.read(dmrd);
        }
    }

    fn read(&mut self, dmrd: &Dmrd) {
        match dmrd.content {
            Content::Data(DataType::PrivacyHeader) => self.talk.encrypted = true,
            Content::Data(data_type) => {
                self.terminated |= data_type == DataType::Terminator;
                self.learn(LinkControl::from_full(dmrd.burst.payload(), data_type));
            }
            Content::Voice(position) => {
                if self.held.len() == MAX_HELD_BURSTS {
                    self.held.pop_front();
                }
                self.held.push_back(dmrd.burst.speech());
                if let 1..=4 = position {
                    self.fragments[usize::from(position) - 1] = Some(dmrd.burst.fragment());
                    if let [Some(b), Some(c), Some(d), Some(e)] = self.fragments
                        && (position == 4 || !self.known)
                    {
                        self.learn(LinkControl::from_embedded([b, c, d, e]));
                    }
                }
            }
        }
    }

    fn learn(&mut self, link_control: Option<LinkControl>) {
        // Empty embedded signalling is a valid code word too, but names nobody.
        let ours = |lc: &LinkControl| {
            let same = |a, b| a == b && a != 0;
            same(lc.source, self.latest.source) || same(lc.destination, self.latest.destination)
        };
        if let Some(link_control) = link_control.filter(ours) {
            self.known = true;
            self.talk.encrypted |= link_control.encrypted;
            if link_control.emergency {
                self.talk.priority = Priority::Emergency;
            }
        }
    }
}
