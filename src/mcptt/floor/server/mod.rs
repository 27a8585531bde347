//! The floor server of one call (TS 24.380 6.3).
//!
//! `arbiter` is the machine for the call (6.3.4) and `members` the one for each participant
//! (6.3.5). Radios are local: they attach to the arbiter without messages (TS 29.380).

mod arbiter;
mod members;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::message::{Message, Refusal, RevokeCause};
use crate::adapter::Priority;
use crate::ids::{McpttId, Ssrc};
use crate::timers::Timers;

use arbiter::{Claim, Holder};
use members::Seat;

/// A call's floor policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    /// The server's own SSRC. Talkers who have none get the numbers that follow it.
    pub ssrc: Ssrc,
    /// T2.
    pub talk_limit: Duration,
    /// T4. `None` if the call may stay silent for ever.
    pub inactivity: Option<Duration>,
    /// Whether any request may queue.
    pub queueing: bool,
    /// Radios listen without having joined, so a lone member is not alone.
    pub radios_present: bool,
}

impl Settings {
    /// The defaults of TS 24.380, with queueing and with radios listening.
    pub fn new(ssrc: Ssrc) -> Self {
        Self {
            ssrc,
            talk_limit: Duration::from_secs(30),
            inactivity: Some(Duration::from_secs(30)),
            queueing: true,
            radios_present: true,
        }
    }
}

/// A participant, and what it may do.
#[derive(Debug, Clone)]
pub struct Member {
    pub id: McpttId,
    /// A radio: it gets [`Output`]s of its own in place of messages.
    pub local: bool,
    pub max_priority: u8,
    pub queueing: bool,
    pub receive_only: bool,
    pub may_pre_empt: bool,
    /// As [`Server::set_urgency`] sets it, but in time for an implicit request.
    pub urgency: Priority,
    /// The SSRC of its speech. With `None` the server assigns one.
    pub ssrc: Option<Ssrc>,
    /// Its `mc_floor_ssrc`.
    pub floor_ssrc: Option<Ssrc>,
    /// Set for a gateway, which names its radios in the User ID of its requests.
    pub speaks_for: Option<SpeaksFor>,
}

impl Member {
    /// An MCPTT user with no ceiling on priority, no queueing and no special rights.
    pub fn remote(id: McpttId) -> Self {
        Self {
            id,
            local: false,
            max_priority: u8::MAX,
            queueing: false,
            receive_only: false,
            may_pre_empt: false,
            urgency: Priority::Normal,
            ssrc: None,
            floor_ssrc: None,
            speaks_for: None,
        }
    }

    /// A radio, which queues if the call does.
    pub fn local(id: McpttId) -> Self {
        Self {
            local: true,
            queueing: true,
            ..Self::remote(id)
        }
    }
}

/// Says which users a member may have announced as the talker in its place.
#[derive(Clone)]
pub struct SpeaksFor(Arc<dyn Fn(&McpttId) -> bool + Send + Sync>);

impl SpeaksFor {
    pub fn new(allows: impl Fn(&McpttId) -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(allows))
    }
}

impl fmt::Debug for SpeaksFor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SpeaksFor(..)")
    }
}

/// The one whose speech is forwarded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Talker<K> {
    pub key: K,
    pub id: McpttId,
    pub urgency: Priority,
    pub ssrc: Ssrc,
}

/// What the server wants sent or known.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Output<K> {
    Send(K, Message),
    /// A radio has the floor.
    Granted(K),
    /// A radio waits for it.
    Queued(K),
    /// A radio's request or permission is over, and needs no release.
    Refused(K, Refusal),
    /// The talker has changed. With the same key as before, only its name or urgency has.
    Talker(Option<Talker<K>>),
    /// T4 ran out. It is restarted, in case the call is kept.
    Inactive,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer<K> {
    /// The talker's RTP has stopped.
    T1,
    /// The talk limit.
    T2,
    /// The grace after a revoke.
    T3,
    /// Inactivity.
    T4,
    /// Repeats Floor Idle.
    T7,
    /// Repeats Floor Revoke.
    T8(K),
    /// Repeats Floor Granted.
    T20,
}

/// One call's floor server. `K` tells its participants apart.
///
/// Nothing is sent until it is polled, so the SIP answer to a new member can go out first.
#[derive(Debug)]
pub struct Server<K> {
    settings: Settings,
    call_priority: Priority,
    /// In a broadcast call, the only one who may talk.
    broadcaster: Option<K>,
    seats: BTreeMap<K, Seat>,
    holder: Option<Holder<K>>,
    /// Highest rank first, then by arrival. Empty while the floor is idle.
    queue: Vec<Claim<K>>,
    /// C7 while the floor is idle, C20 while it is taken.
    sent: u8,
    last_ssrc: Ssrc,
    timers: Timers<Timer<K>>,
    outputs: VecDeque<Output<K>>,
}

impl<K: Ord + Copy> Server<K> {
    pub fn new(now: Instant, settings: Settings) -> Self {
        let mut server = Self {
            settings,
            call_priority: Priority::Normal,
            broadcaster: None,
            seats: BTreeMap::new(),
            holder: None,
            queue: Vec::new(),
            sent: 0,
            last_ssrc: settings.ssrc,
            timers: Timers::default(),
            outputs: VecDeque::new(),
        };
        server.start_inactivity(now);
        server
    }

    /// Adds a member, in place of any with the same key.
    ///
    /// An implicit request is taken up only if it can be granted at once (6.3.5.2.2). Then the
    /// result is the SSRC to talk with, for `mc_ssrc`; a Floor Granted is sent as well.
    pub fn join(
        &mut self,
        now: Instant,
        key: K,
        member: Member,
        implicit_request: bool,
    ) -> Option<Ssrc> {
        self.leave(now, key);
        let ssrc = member.ssrc.unwrap_or_else(|| self.assign_ssrc());
        let seat = Seat::new(member, ssrc);
        let claim = seat.claim(key, seat.member.max_priority, self.settings.queueing);
        self.seats.insert(key, seat);
        if implicit_request && self.holder.is_none() && self.may_talk(key) {
            self.grant(now, claim);
            // The grant may overtake the SIP answer and be dropped.
            self.start_repeating_grant(now);
            return Some(ssrc);
        }
        if self.holder.is_none() {
            self.start_inactivity(now);
        }
        self.tell_state(key, None);
        None
    }

    pub fn leave(&mut self, now: Instant, key: K) {
        self.seats.remove(&key);
        self.timers.stop(&Timer::T8(key));
        self.release(now, key);
    }

    /// A radio asks for the floor, or asks again with more urgency.
    /// It need not have joined: then it is a [`Member::local`].
    pub fn request(&mut self, now: Instant, key: K, id: McpttId, priority: u8, urgency: Priority) {
        let queueing = self.settings.queueing;
        let mut claim = match self.seats.get(&key) {
            Some(seat) => seat.claim(key, priority, queueing),
            None => Seat::new(Member::local(id.clone()), self.assign_ssrc())
                .claim(key, priority, queueing),
        };
        claim.talker.id = id;
        claim.talker.urgency = urgency;
        self.arbitrate(now, claim);
    }

    /// A radio gives up the floor, or its place in the queue.
    pub fn release(&mut self, now: Instant, key: K) {
        self.queue.retain(|claim| claim.talker.key != key);
        if self.holds(key) {
            self.free(now);
        }
    }

    /// Names a talking or waiting radio whose identity came late.
    pub fn rename(&mut self, key: K, id: McpttId) {
        if let Some(claim) = self.queue.iter_mut().find(|claim| claim.talker.key == key) {
            claim.talker.id = id;
        } else if let Some(claim) = self.claim_of(key) {
            let mut claim = claim.clone();
            claim.talker.id = id;
            self.update_holder(claim);
        }
    }

    /// Sets the most urgency that a member's Floor Indicator can claim, which is also what a
    /// request without one gets. A change applies at once if the member is talking or waiting.
    pub fn set_urgency(&mut self, now: Instant, key: K, urgency: Priority) {
        let Some(seat) = self.seats.get_mut(&key) else {
            return;
        };
        let before = std::mem::replace(&mut seat.member.urgency, urgency);
        let Some(mut claim) = self.claim_of(key).cloned() else {
            return;
        };
        if urgency <= before && urgency >= claim.talker.urgency {
            return;
        }
        claim.talker.urgency = urgency;
        if self.holds(key) {
            self.update_holder(claim);
        } else {
            self.arbitrate(now, claim);
        }
    }

    /// Sets what the Floor Indicator says of the call. It gives no one a higher rank.
    pub fn set_call_priority(&mut self, priority: Priority) {
        self.call_priority = priority;
    }

    /// Makes this a broadcast call, in which only `initiator` may talk.
    pub fn set_broadcast(&mut self, initiator: K) {
        self.broadcaster = Some(initiator);
    }

    /// Lets everyone talk again.
    pub fn end_broadcast(&mut self) {
        self.broadcaster = None;
    }

    pub fn talker(&self) -> Option<&Talker<K>> {
        self.holder.as_ref().map(|holder| &holder.claim.talker)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.expire(now) {
            match timer {
                Timer::T1 | Timer::T3 => self.free(now),
                Timer::T2 => self.revoke(now, RevokeCause::TOO_LONG),
                Timer::T4 => {
                    self.outputs.push_back(Output::Inactive);
                    self.start_inactivity(now);
                }
                Timer::T7 => self.announce_idle(now),
                Timer::T8(key) => self.repeat_revoke(now, key),
                Timer::T20 => self.repeat_grant(now),
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }

    pub fn poll(&mut self) -> Option<Output<K>> {
        self.outputs.pop_front()
    }

    fn assign_ssrc(&mut self) -> Ssrc {
        self.last_ssrc.0 = self.last_ssrc.0.wrapping_add(1);
        self.last_ssrc
    }
}
