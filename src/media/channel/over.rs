//! The speech of received overs: held until it is routed, then sent to radios and the network.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Frame, Talk};

use super::{fault, is_due, report};
use crate::ids::{ChannelId, OverId};
use crate::media::fanout::{Fanout, Speech};
use crate::media::feeds::Feeds;
use crate::media::pauses::{Loudness, Pauses};
use crate::media::playout::Playout;
use crate::media::resample::Upsampler;
use crate::media::{ChannelReport, Outbox, RadioTarget, RtpTarget};
use crate::timers::earliest;

/// How much of an over is held, and how long an ended one waits to be routed.
const HOLD: Duration = Duration::from_secs(30);
pub const HELD_FRAMES: usize = (HOLD.as_millis() / Frame::DURATION.as_millis()) as usize;
const MAX_OVERS: usize = 16;

enum Radios {
    Held(Vec<Frame>),
    Fed { since: Instant, feeds: Feeds },
}

/// The way to the network.
struct Network {
    speech: Playout<(Frame, Loudness)>,
    pauses: Pauses,
    upsampler: Upsampler,
    fanout: Fanout,
    /// When it was first routed.
    since: Option<Instant>,
    overflowed: bool,
}

impl Network {
    fn push(&mut self, arrived: Instant, frame: Frame, out: &mut Outbox) {
        let loudness = self.pauses.judge(frame.level_db());
        if !self.speech.push(arrived, (frame, loudness), loudness) && !self.overflowed {
            self.overflowed = true;
            let seconds = HOLD.as_secs();
            fault(
                out,
                format!("an over is {seconds} s behind; some of its speech is lost"),
            );
        }
    }

    fn play(&mut self, now: Instant, out: &mut Outbox) {
        while let Some((frame, loudness)) = self.speech.pop(now) {
            let speech = Speech {
                samples: self.upsampler.process(&frame),
                loudness,
                original: None,
                gap: 0,
            };
            self.fanout.push(now, now, speech, out);
        }
        self.fanout.advance(now, out);
    }

    fn is_sent(&self) -> bool {
        self.speech.is_drained() && self.fanout.is_caught_up()
    }
}

struct Over {
    ended: Option<Instant>,
    radios: Radios,
    /// `None` once it has been sent.
    network: Option<Network>,
    /// It shares a leg with an earlier over, and so follows that.
    blocked: bool,
}

impl Over {
    fn finish_feeds(&mut self, out: &mut Outbox) {
        if let Radios::Fed { feeds, .. } = &mut self.radios {
            feeds.finish(out);
        }
    }

    fn expires_at(&self) -> Option<Instant> {
        let routed = self.network.as_ref().is_some_and(|n| n.since.is_some());
        self.ended.filter(|_| !routed).map(|ended| ended + HOLD)
    }

    /// Lets go of an over that is still wanted, so that no one waits for it.
    fn abandon(&mut self, id: OverId, why: &str, out: &mut Outbox) {
        if self.network.take().is_some() {
            fault(out, format!("an over was dropped unheard: {why}"));
            report(out, ChannelReport::OverSent(id));
        }
    }

    fn deadline(&self) -> Option<Instant> {
        // One held only for radios costs no wake-up: it goes at the first input after its time.
        let network = self.network.as_ref().filter(|_| !self.blocked)?;
        earliest([
            network.speech.deadline(),
            network.fanout.deadline(),
            self.expires_at(),
        ])
    }
}

/// A channel's overs in flight: the open one, and ended ones that are waiting or draining.
pub struct Overs {
    next: OverId,
    amr_mode: u8,
    overs: BTreeMap<OverId, Over>,
}

impl Overs {
    pub fn new(channel: ChannelId, amr_mode: u8) -> Self {
        Self {
            next: OverId { channel, number: 1 },
            amr_mode,
            overs: BTreeMap::new(),
        }
    }

    pub fn oldest(&self) -> Option<Instant> {
        let mut networks = self.overs.values().filter_map(|o| o.network.as_ref());
        networks.find_map(|network| network.speech.oldest())
    }

    pub fn start(&mut self, talk: Talk, out: &mut Outbox) -> OverId {
        if self.overs.len() == MAX_OVERS
            && let Some((id, mut oldest)) = self.overs.pop_first()
        {
            oldest.abandon(id, "too many were waiting", out);
        }
        let network = Network {
            speech: Playout::new(HOLD),
            pauses: Pauses::default(),
            upsampler: Upsampler::default(),
            fanout: Fanout::new(self.amr_mode),
            since: None,
            overflowed: false,
        };
        let over = Over {
            ended: None,
            radios: Radios::Held(Vec::new()),
            network: Some(network),
            blocked: false,
        };
        let id = self.next;
        self.next.number += 1;
        self.overs.insert(id, over);
        report(out, ChannelReport::OverStarted(id, talk));
        id
    }

    pub fn voice(&mut self, arrived: Instant, id: OverId, frame: Frame, out: &mut Outbox) {
        let Some(over) = self.overs.get_mut(&id) else {
            return;
        };
        match &mut over.radios {
            Radios::Held(frames) if frames.len() < HELD_FRAMES => frames.push(frame.clone()),
            Radios::Held(_) => {}
            Radios::Fed { feeds, .. } => feeds.push(arrived, vec![frame.clone()], out),
        }
        if let Some(network) = &mut over.network {
            network.push(arrived, frame, out);
        }
    }

    /// Drops the speech that has not left yet.
    pub fn mute(&mut self, id: OverId) {
        let Some(over) = self.overs.get_mut(&id) else {
            return;
        };
        if let Radios::Held(frames) = &mut over.radios {
            frames.clear();
        }
        if let Some(network) = &mut over.network {
            network.speech.clear();
        }
    }

    pub fn end(&mut self, now: Instant, id: OverId, out: &mut Outbox) {
        if let Some(over) = self.overs.get_mut(&id) {
            over.ended = Some(now);
            over.finish_feeds(out);
            if let Some(network) = &mut over.network {
                network.speech.finish();
            }
        }
        report(out, ChannelReport::OverEnded(id));
    }

    pub fn route_radios(
        &mut self,
        now: Instant,
        id: OverId,
        targets: Vec<RadioTarget>,
        out: &mut Outbox,
    ) {
        let Some(over) = self.overs.get_mut(&id) else {
            return out.extend(targets.iter().map(RadioTarget::finish));
        };
        match &mut over.radios {
            Radios::Fed { since, feeds } => feeds.retarget(now, *since, targets, out),
            Radios::Held(frames) => {
                let mut feeds = Feeds::default();
                feeds.retarget(now, now, targets, out);
                feeds.push(now, std::mem::take(frames), out);
                over.radios = Radios::Fed { since: now, feeds };
            }
        }
        if over.ended.is_some() {
            over.finish_feeds(out);
        }
    }

    pub fn route_network(&mut self, now: Instant, id: OverId, targets: Vec<RtpTarget>) {
        if let Some(network) = self
            .overs
            .get_mut(&id)
            .and_then(|over| over.network.as_mut())
        {
            let since = *network.since.get_or_insert(now);
            network.fanout.retarget(now, since, targets);
        }
    }

    pub fn discard(&mut self, id: OverId, out: &mut Outbox) {
        if let Some(mut over) = self.overs.remove(&id) {
            over.finish_feeds(out);
        }
    }

    pub fn advance(&mut self, now: Instant, out: &mut Outbox) {
        let mut taken = BTreeSet::new();
        let mut later = self.overs.len();
        self.overs.retain(|&id, over| {
            later -= 1;
            if is_due(over.expires_at(), now) {
                over.abandon(id, "it was never routed", out);
                return false;
            }
            if let Some(network) = over.network.as_mut().filter(|n| n.since.is_some()) {
                over.blocked = network.fanout.legs().any(|leg| taken.contains(&leg));
                if !over.blocked {
                    network.play(now, out);
                }
                if !over.blocked && network.is_sent() {
                    over.network = None;
                    report(out, ChannelReport::OverSent(id));
                } else if later > 0 {
                    taken.extend(network.fanout.legs());
                }
            }
            over.network.is_some() || matches!(over.radios, Radios::Held(_))
        });
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.overs.values().map(Over::deadline))
    }
}
