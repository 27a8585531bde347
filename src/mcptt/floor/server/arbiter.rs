//! The floor server's machine for the call as a whole (TS 24.380 6.3.4): who gets the floor.

use std::time::{Duration, Instant};

use super::{Output, Server, Talker, Timer};
use crate::adapter::Priority;
use crate::mcptt::floor::message::{DenyCause, Kind, Refusal, RevokeCause, TrackInfo};

const T1: Duration = Duration::from_secs(4);
const T3: Duration = Duration::from_secs(3);
/// T3 when an emergency waits: about one round trip, for the talker's Floor Release.
const T3_EMERGENCY: Duration = Duration::from_millis(200);
/// The least T4, so that restarting it always moves time on.
const MIN_T4: Duration = Duration::from_millis(100);
const T7: Duration = Duration::from_secs(2);
const C7: u8 = 10;
const T20: Duration = Duration::from_secs(1);
const C20: u8 = 3;
const MAX_QUEUE: usize = 32;

/// A request for the floor.
#[derive(Debug, Clone)]
pub struct Claim<K> {
    pub talker: Talker<K>,
    pub priority: u8,
    pub may_pre_empt: bool,
    pub may_queue: bool,
    pub local: bool,
    pub track_info: Option<TrackInfo>,
}

/// Only a higher class takes the floor from a talker.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Ordinary,
    PreEmptive,
    Urgent(Priority),
}

impl<K> Claim<K> {
    fn class(&self) -> Class {
        match self.talker.urgency {
            Priority::Normal if self.may_pre_empt => Class::PreEmptive,
            Priority::Normal => Class::Ordinary,
            urgency => Class::Urgent(urgency),
        }
    }

    fn rank(&self) -> (Class, u8) {
        (self.class(), self.priority)
    }
}

/// The request that has the floor.
#[derive(Debug)]
pub struct Holder<K> {
    pub claim: Claim<K>,
    /// The state "pending Floor Revoke": it is still heard, until it releases or T3 runs out.
    pub revoked: bool,
}

impl<K: Ord + Copy> Server<K> {
    pub(super) fn holds(&self, key: K) -> bool {
        self.talker().is_some_and(|talker| talker.key == key)
    }

    /// A participant's request, granted or waiting.
    pub(super) fn claim_of(&self, key: K) -> Option<&Claim<K>> {
        let granted = self.holder.iter().map(|holder| &holder.claim);
        let mut claims = granted.chain(&self.queue);
        claims.find(|claim| claim.talker.key == key)
    }

    pub(super) fn may_talk(&self, key: K) -> bool {
        let seat = self.seats.get(&key);
        seat.is_none_or(|seat| !seat.member.receive_only)
            && self.broadcaster.is_none_or(|initiator| initiator == key)
    }

    /// Decides a request.
    pub(super) fn arbitrate(&mut self, now: Instant, mut claim: Claim<K>) {
        let key = claim.talker.key;
        if !self.may_talk(key) {
            return self.deny(&claim, DenyCause::RECEIVE_ONLY);
        }
        let alone = !claim.local && !self.settings.radios_present && self.seats.len() < 2;
        match &self.holder {
            None if alone => self.deny(&claim, DenyCause::ALONE),
            None => self.grant(now, claim),
            Some(holder) if holder.claim.talker.key != key => self.contend(now, claim),
            // It asks anew, so its Floor Release was lost.
            Some(holder) if holder.revoked => {
                self.free(now);
                self.arbitrate(now, claim);
            }
            Some(holder) => {
                let held = &holder.claim.talker;
                claim.talker.ssrc = held.ssrc;
                // A late copy of its first request must not lower a talker's standing.
                if claim.talker.id == held.id {
                    claim.talker.urgency = claim.talker.urgency.max(held.urgency);
                }
                self.update_holder(claim);
                self.send_granted(now);
            }
        }
    }

    /// Decides a request while someone else has the floor.
    fn contend(&mut self, now: Instant, claim: Claim<K>) {
        let key = claim.talker.key;
        let holder = self.holder.as_ref();
        let pre_empts = holder.is_some_and(|holder| claim.class() > holder.claim.class());
        let before = self.queue.iter().position(|old| old.talker.key == key);
        let before = before.map(|at| (at, self.queue.remove(at).rank()));
        if !pre_empts && !claim.may_queue {
            return self.deny(&claim, DenyCause::FLOOR_TAKEN);
        }
        let at = match before {
            Some((at, rank)) if rank == claim.rank() => at,
            _ => self.queue.partition_point(|old| old.rank() >= claim.rank()),
        };
        self.queue.insert(at, claim.clone());
        if self.queue.len() > MAX_QUEUE
            && let Some(last) = self.queue.pop()
        {
            self.deny(&last, DenyCause::QUEUE_FULL);
        }
        if pre_empts {
            self.revoke(now, RevokeCause::PRE_EMPTED);
            if claim.talker.urgency == Priority::Emergency
                && let Some(t3) = self.timers.get(&Timer::T3)
            {
                self.timers.start(Timer::T3, t3.min(now + T3_EMERGENCY));
            }
        }
        if self.queue.iter().any(|waiting| waiting.talker.key == key) {
            if claim.local && before.is_none() {
                self.outputs.push_back(Output::Queued(key));
            } else if claim.may_queue {
                self.tell_position(key, claim.track_info);
            }
        }
    }

    pub(super) fn grant(&mut self, now: Instant, claim: Claim<K>) {
        let key = claim.talker.key;
        self.timers.stop(&Timer::T4);
        self.timers.stop(&Timer::T7);
        self.timers.stop(&Timer::T8(key));
        if claim.local {
            self.start_talk_limit(now);
            self.outputs.push_back(Output::Granted(key));
        } else {
            self.timers.start(Timer::T1, now + T1);
        }
        let revoked = false;
        self.holder = Some(Holder { claim, revoked });
        self.send_granted(now);
        self.announce_talker();
    }

    /// Replaces the talker's request, and tells everyone if its name or urgency has changed.
    pub(super) fn update_holder(&mut self, claim: Claim<K>) {
        let Some(holder) = &mut self.holder else {
            return;
        };
        let changed = holder.claim.talker != claim.talker;
        holder.claim = claim;
        if changed {
            self.announce_talker();
        }
    }

    /// The talker's RTP is arriving.
    pub(super) fn talker_spoke(&mut self, now: Instant) {
        self.timers.start(Timer::T1, now + T1);
        self.timers.stop(&Timer::T20);
        if !self.timers.is_running(&Timer::T2) && !self.timers.is_running(&Timer::T3) {
            self.start_talk_limit(now);
        }
    }

    pub(super) fn revoke(&mut self, now: Instant, cause: RevokeCause) {
        let Some(holder) = self.holder.as_mut().filter(|holder| !holder.revoked) else {
            return;
        };
        holder.revoked = true;
        let key = holder.claim.talker.key;
        if holder.claim.local {
            // A keyed radio cannot hear a revoke, so there is nothing to wait for.
            let refusal = Refusal::Revoked(cause);
            self.outputs.push_back(Output::Refused(key, refusal));
            return self.free(now);
        }
        for timer in [Timer::T1, Timer::T2, Timer::T20] {
            self.timers.stop(&timer);
        }
        self.timers.start(Timer::T3, now + T3);
        self.start_revoking(now, key, cause);
    }

    /// Ends the talker's burst, and hands the floor to the head of the queue or leaves it idle.
    pub(super) fn free(&mut self, now: Instant) {
        let Some(holder) = self.holder.take() else {
            return;
        };
        let key = holder.claim.talker.key;
        for timer in [Timer::T1, Timer::T2, Timer::T3, Timer::T8(key), Timer::T20] {
            self.timers.stop(&timer);
        }
        if let Some(seat) = self.seats.get_mut(&key) {
            seat.stopped = Some(now);
        }
        if self.queue.is_empty() {
            self.outputs.push_back(Output::Talker(None));
            self.sent = 0;
            self.announce_idle(now);
            return self.start_inactivity(now);
        }
        let next = self.queue.remove(0);
        self.grant(now, next);
        self.start_repeating_grant(now);
        // Those who cannot queue were waiting only to pre-empt, and have been outranked.
        let outranked = self.queue.extract_if(.., |claim| !claim.may_queue);
        for claim in outranked.collect::<Vec<_>>() {
            self.deny(&claim, DenyCause::FLOOR_TAKEN);
        }
    }

    pub(super) fn deny(&mut self, claim: &Claim<K>, cause: DenyCause) {
        let key = claim.talker.key;
        if claim.local {
            let refusal = Refusal::Denied(cause);
            self.outputs.push_back(Output::Refused(key, refusal));
        } else {
            self.send(key, Kind::Deny(cause), claim.track_info.clone());
        }
    }

    pub(super) fn announce_idle(&mut self, now: Instant) {
        self.tell_listeners();
        self.sent += 1;
        let again = self.sent < C7;
        self.timers.set(Timer::T7, again.then(|| now + T7));
    }

    fn announce_talker(&mut self) {
        self.tell_listeners();
        let talker = self.talker().cloned();
        self.outputs.push_back(Output::Talker(talker));
    }

    fn send_granted(&mut self, now: Instant) {
        let Some(Holder { claim, .. }) = &self.holder else {
            return;
        };
        let t2 = self.timers.get(&Timer::T2);
        let left = t2.map_or(self.settings.talk_limit, |at| at.duration_since(now));
        let granted = Kind::Granted {
            duration: Some(left.as_secs().max(1).try_into().unwrap_or(u16::MAX)),
            priority: Some(claim.priority),
            ssrc: Some(claim.talker.ssrc),
        };
        self.send(claim.talker.key, granted, claim.track_info.clone());
    }

    /// For a grant that answers no message, so that its loss would go unnoticed.
    pub(super) fn start_repeating_grant(&mut self, now: Instant) {
        self.sent = 1;
        self.timers.start(Timer::T20, now + T20);
    }

    pub(super) fn repeat_grant(&mut self, now: Instant) {
        self.send_granted(now);
        self.sent += 1;
        let again = self.sent < C20;
        self.timers.set(Timer::T20, again.then(|| now + T20));
    }

    fn start_talk_limit(&mut self, now: Instant) {
        let at = now.checked_add(self.settings.talk_limit);
        self.timers.set(Timer::T2, at);
    }

    pub(super) fn start_inactivity(&mut self, now: Instant) {
        let t4 = self.settings.inactivity;
        let at = t4.and_then(|t4| now.checked_add(t4.max(MIN_T4)));
        self.timers.set(Timer::T4, at);
    }
}
