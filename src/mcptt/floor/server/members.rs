//! The floor server's machine for each participant (TS 24.380 6.3.5): its messages, in and out.
//!
//! The states of the standard are not stored, so they cannot disagree with the arbiter's:
//! "permitted" is holding the floor, and "not permitted but sends media" is T8 running without it.

use std::time::{Duration, Instant};

use super::arbiter::Claim;
use super::{Member, Output, Server, SpeaksFor, Talker, Timer};
use crate::ids::{McpttId, Ssrc};
use crate::mcptt::floor::listener::TRAILING_SPEECH;
use crate::mcptt::floor::message::{DenyCause, Indicator, Kind, Message, RevokeCause, TrackInfo};

const T8: Duration = Duration::from_secs(1);
/// Floor Revokes in all. Speech that goes on after the last starts them again.
const MAX_REVOKES: u8 = 3;
/// The Source field of our Floor Acks: the controlling function.
const SOURCE: u16 = 2;

/// What the server keeps about a member.
#[derive(Debug)]
pub struct Seat {
    pub member: Member,
    /// When its last burst ended.
    pub stopped: Option<Instant>,
    ssrc: Ssrc,
    /// Of its last Floor Taken or Floor Idle.
    sequence: u16,
    /// What T8 repeats, and how often it has been sent.
    revoke: (RevokeCause, u8),
}

impl Seat {
    pub fn new(member: Member, ssrc: Ssrc) -> Self {
        Self {
            member,
            stopped: None,
            ssrc,
            sequence: 0,
            revoke: (RevokeCause::NO_PERMISSION, 0),
        }
    }

    /// A request in the member's own name, with all the urgency that it is allowed.
    pub fn claim<K>(&self, key: K, priority: u8, call_queues: bool) -> Claim<K> {
        let member = &self.member;
        Claim {
            talker: Talker {
                key,
                id: member.id.clone(),
                urgency: member.urgency,
                ssrc: self.ssrc,
            },
            priority: priority.min(member.max_priority),
            may_pre_empt: member.may_pre_empt,
            may_queue: member.queueing && call_queues,
            local: member.local,
            track_info: None,
        }
    }

    fn speaks_for(&self, user: &McpttId) -> bool {
        let rule = self.member.speaks_for.as_ref();
        rule.is_some_and(|SpeaksFor(allows)| allows(user))
    }
}

impl<K: Ord + Copy> Server<K> {
    pub fn handle_message(&mut self, now: Instant, key: K, message: &Message) {
        let Some(seat) = self.seats.get(&key).filter(|seat| !seat.member.local) else {
            return;
        };
        let ssrc = seat.member.floor_ssrc.unwrap_or(self.settings.ssrc);
        if let Some(ack) = message.ack(ssrc, SOURCE) {
            self.outputs.push_back(Output::Send(key, ack));
        }
        let track_info = message.track_info.clone();
        // Behind a non-controlling function are many users, and it has one request at a time.
        let standing = self.claim_of(key).map(|claim| &claim.track_info);
        let another_user = matches!((standing, &track_info), (Some(Some(a)), Some(b)) if a != b);
        match &message.kind {
            Kind::Request { priority, user } => {
                let queueing = self.settings.queueing
                    && track_info.as_ref().is_none_or(TrackInfo::queueing_capable);
                let mut claim = seat.claim(key, priority.unwrap_or(0), queueing);
                claim.track_info = track_info;
                if let Some(indicator) = message.indicator {
                    claim.talker.urgency = claim.talker.urgency.min(indicator.urgency());
                }
                if let Some(user) = user.as_ref().filter(|user| seat.speaks_for(user)) {
                    claim.talker.id = user.clone();
                }
                if another_user {
                    self.deny(&claim, DenyCause::FLOOR_TAKEN);
                } else {
                    self.arbitrate(now, claim);
                }
            }
            Kind::Release { .. } if another_user => self.tell_state(key, track_info),
            Kind::Release { .. } => {
                let held = self.holds(key);
                self.timers.stop(&Timer::T8(key));
                self.release(now, key);
                if !held {
                    self.tell_state(key, track_info);
                }
            }
            // A talker who thinks that it is queued has missed its grant, and will ask again.
            Kind::QueuePositionRequest => self.tell_position(key, track_info),
            _ => {}
        }
    }

    /// A member's RTP is arriving.
    pub fn handle_speech(&mut self, now: Instant, key: K) {
        let Some(seat) = self.seats.get(&key).filter(|seat| !seat.member.local) else {
            return;
        };
        if self.holds(key) {
            return self.talker_spoke(now);
        }
        let stray = match seat.stopped {
            Some(at) => now >= at + TRAILING_SPEECH,
            None => self.holder.is_some(),
        };
        if stray && !self.timers.is_running(&Timer::T8(key)) {
            self.start_revoking(now, key, RevokeCause::NO_PERMISSION);
        }
    }

    pub(super) fn start_revoking(&mut self, now: Instant, key: K, cause: RevokeCause) {
        if let Some(seat) = self.seats.get_mut(&key) {
            seat.revoke = (cause, 0);
            self.repeat_revoke(now, key);
        }
    }

    pub(super) fn repeat_revoke(&mut self, now: Instant, key: K) {
        let seat = self.seats.get_mut(&key);
        let Some((cause, sent @ ..MAX_REVOKES)) = seat.map(|seat| &mut seat.revoke) else {
            return;
        };
        *sent += 1;
        let revoke = Kind::Revoke(*cause);
        let claim = self.claim_of(key);
        self.send(
            key,
            revoke,
            claim.and_then(|claim| claim.track_info.clone()),
        );
        self.timers.start(Timer::T8(key), now + T8);
    }

    /// Sends Floor Taken or Floor Idle to everyone but the talker.
    pub(super) fn tell_listeners(&mut self) {
        let listeners = self.seats.keys().copied().filter(|key| !self.holds(*key));
        for key in listeners.collect::<Vec<_>>() {
            self.tell_state(key, None);
        }
    }

    /// Sends Floor Taken or Floor Idle.
    pub(super) fn tell_state(&mut self, key: K, track_info: Option<TrackInfo>) {
        let Some(seat) = self.seats.get_mut(&key) else {
            return;
        };
        seat.sequence = seat.sequence.wrapping_add(1);
        let sequence = Some(seat.sequence);
        let kind = match self.talker() {
            Some(talker) => Kind::Taken {
                talker: Some(talker.id.clone()),
                may_request: Some(self.may_talk(key)),
                sequence,
                ssrc: Some(talker.ssrc),
            },
            None => Kind::Idle { sequence },
        };
        self.send(key, kind, track_info);
    }

    pub(super) fn tell_position(&mut self, key: K, track_info: Option<TrackInfo>) {
        let mut places = self.queue.iter().zip(1..Kind::NOT_QUEUED);
        let place = places.find(|(claim, _)| claim.talker.key == key);
        let info = Kind::QueuePositionInfo {
            position: place.map_or(Kind::NOT_QUEUED, |(_, position)| position),
            priority: place.map_or(0, |(claim, _)| claim.priority),
        };
        self.send(key, info, track_info);
    }

    /// Sends a message, unless the participant is a radio.
    pub(super) fn send(&mut self, key: K, kind: Kind, track_info: Option<TrackInfo>) {
        let seat = self.seats.get(&key);
        let Some(member) = seat.map(|seat| &seat.member).filter(|member| !member.local) else {
            return;
        };
        let urgency = self.talker().map(|talker| talker.urgency);
        let indicator = Indicator::new(
            self.call_priority.max(urgency.unwrap_or_default()),
            self.broadcaster.is_some(),
            self.settings.queueing && member.queueing,
        );
        let message = Message {
            indicator: Some(indicator),
            track_info,
            ..Message::new(member.floor_ssrc.unwrap_or(self.settings.ssrc), kind)
        };
        self.outputs.push_back(Output::Send(key, message));
    }
}
