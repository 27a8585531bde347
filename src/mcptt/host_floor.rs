//! The floor of a call that is controlled here: the floor server, joined to the legs and the bridge.

use std::time::{Duration, Instant};

use super::body::{Description, FloorOptions};
use super::context::Cx;
use super::floor::{Member, Output, Server, Settings, Talker};
use super::leg::Leg;
use crate::bridge::{Floor, Indication, RemoteTalk, Scope};
use crate::ids::{LegId, McpttId, OverId, Ssrc};
use crate::media::RtpTarget;
use crate::sip::Part;
use crate::timers::earliest;

/// How long a radio's speech is held for the first invited member to answer.
const FIRST_ANSWER_WAIT: Duration = Duration::from_secs(1);

/// The radios share one seat, because they take turns before they reach the floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seat {
    Radio,
    Leg(LegId),
}

/// The legs of a call.
pub trait Legs {
    fn leg(&self, id: LegId) -> Option<&Leg>;
    fn all(&self) -> impl Iterator<Item = &Leg>;
}

impl Legs for Leg {
    fn leg(&self, id: LegId) -> Option<&Leg> {
        (self.id == id).then_some(self)
    }

    fn all(&self) -> impl Iterator<Item = &Leg> {
        std::iter::once(self)
    }
}

#[derive(Debug)]
pub struct HostFloor {
    pub server: Server<Seat>,
    /// The over that holds or waits for the radios' seat.
    radio: Option<(OverId, McpttId)>,
    talker: Option<(Talker<Seat>, Instant)>,
    listeners_changed: bool,
    hold_until: Option<Instant>,
}

impl HostFloor {
    pub fn new(cx: &mut Cx, configure: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::new(Ssrc(cx.lines.rng.u32(1..)));
        configure(&mut settings);
        Self {
            server: Server::new(cx.now, settings),
            radio: None,
            talker: None,
            listeners_changed: false,
            hold_until: Some(cx.now + FIRST_ANSWER_WAIT),
        }
    }

    /// Seats a leg whose offer is being answered, and gives the answer.
    pub fn admit(
        &mut self,
        cx: &mut Cx,
        leg: &mut Leg,
        offer: Description,
        member: Member,
        may_request: bool,
    ) -> Part {
        let offered = offer.floor.map(|floor| floor.options);
        let implicit = may_request && offered.is_some_and(|offered| offered.implicit_request);
        let mut options = FloorOptions {
            queueing: member.queueing,
            priority: Some(member.max_priority),
            ..FloorOptions::default()
        };
        options.ssrc = self.seat(cx, leg.id, member, offered, implicit);
        options.granted = options.ssrc.is_some();
        options.implicit_request = options.granted;
        leg.answer(cx, offer, options)
    }

    /// Seats a leg that has answered our offer.
    pub fn welcome(&mut self, cx: &mut Cx, leg: &mut Leg, member: Member) {
        self.seat(cx, leg.id, member, leg.floor_options(), false);
        for message in leg.take_early() {
            self.server
                .handle_message(cx.now, Seat::Leg(leg.id), &message);
        }
    }

    fn seat(
        &mut self,
        cx: &Cx,
        leg: LegId,
        mut member: Member,
        theirs: Option<FloorOptions>,
        implicit: bool,
    ) -> Option<Ssrc> {
        self.listeners_changed = true;
        // A leg without floor control can only listen.
        let theirs = theirs?;
        member.queueing &= theirs.queueing;
        member.max_priority = member.max_priority.min(theirs.priority.unwrap_or(u8::MAX));
        member.floor_ssrc = theirs.floor_ssrc;
        self.server.join(cx.now, Seat::Leg(leg), member, implicit)
    }

    pub fn unseat(&mut self, now: Instant, leg: LegId) {
        self.server.leave(now, Seat::Leg(leg));
        self.listeners_changed = true;
    }

    /// A leg's address or format may be new.
    pub fn retarget(&mut self) {
        self.listeners_changed = true;
    }

    pub fn radio(&self) -> Option<&(OverId, McpttId)> {
        self.radio.as_ref()
    }

    pub fn talk(&mut self, cx: &Cx, scope: &Scope, over: OverId, user: McpttId, priority: u8) {
        let urgency = cx.board.condition(scope).priority_of(&user);
        match self.radio.replace((over, user.clone())) {
            Some((known, _)) if known == over => self.server.rename(Seat::Radio, user),
            _ => self
                .server
                .request(cx.now, Seat::Radio, user, priority, urgency),
        }
    }

    /// Lets a radio's talk take on the urgency that it has since been granted.
    pub fn rerank(&mut self, cx: &Cx, scope: &Scope, priority: u8) {
        let condition = cx.board.condition(scope);
        self.server.set_call_priority(condition.priority());
        let Some((_, user)) = self.radio.clone() else {
            return;
        };
        let urgency = condition.priority_of(&user);
        let holds = |talker: &Talker<Seat>| talker.key == Seat::Radio && talker.urgency >= urgency;
        if !self.server.talker().is_some_and(holds) {
            self.server
                .request(cx.now, Seat::Radio, user, priority, urgency);
        }
    }

    pub fn end_talk(&mut self, now: Instant) {
        if self.radio.take().is_some() {
            self.server.release(now, Seat::Radio);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.server.deadline(), self.hold_until])
    }

    /// Carries out what the floor server has decided. `true` if the call has been silent for T4.
    pub fn pump(&mut self, cx: &mut Cx, scope: &Scope, legs: &impl Legs) -> bool {
        self.server.handle_timeout(cx.now);
        let mut inactive = false;
        while let Some(output) = self.server.poll() {
            match output {
                Output::Send(Seat::Leg(id), message) => {
                    if let Some(leg) = legs.leg(id) {
                        leg.send_floor(cx, &message);
                    }
                }
                Output::Granted(_) => {
                    if let Some((over, _)) = self.radio {
                        cx.floor_news(scope, over, Floor::Granted);
                    }
                }
                Output::Refused(_, refusal) => self.refuse_radio(cx, scope, &refusal.to_string()),
                Output::Talker(talker) => self.change_talker(cx, scope, talker),
                Output::Inactive => inactive = true,
                Output::Send(Seat::Radio, _) | Output::Queued(_) => {}
            }
        }
        let awaits_answer =
            |until| cx.now < until && legs.all().next().is_some() && !legs.all().any(Leg::is_up);
        self.hold_until = self.hold_until.filter(|until| awaits_answer(*until));
        if self.hold_until.is_none() && std::mem::take(&mut self.listeners_changed) {
            self.route(cx, scope, legs);
        }
        inactive
    }

    /// Ends whatever is being said.
    pub fn close(&mut self, cx: &mut Cx, scope: &Scope, reason: &str) {
        self.refuse_radio(cx, scope, reason);
        self.change_talker(cx, scope, None);
    }

    fn refuse_radio(&mut self, cx: &mut Cx, scope: &Scope, reason: &str) {
        if let Some((over, _)) = self.radio.take() {
            cx.floor_news(scope, over, Floor::Refused(reason.into()));
        }
    }

    fn change_talker(&mut self, cx: &mut Cx, scope: &Scope, talker: Option<Talker<Seat>>) {
        let mut since = cx.burst_start();
        if let Some((old, started)) = self.talker.take() {
            if talker.as_ref().is_some_and(|new| new.key == old.key) {
                since = started;
            } else if old.key != Seat::Radio {
                cx.indicate(Indication::RemoteEnd(scope.clone()));
            }
        }
        self.talker = talker.map(|talker| (talker, since));
        self.listeners_changed = true;
    }

    fn route(&self, cx: &mut Cx, scope: &Scope, legs: &impl Legs) {
        let Some((talker, since)) = &self.talker else {
            return;
        };
        let others = legs.all().filter(|leg| Seat::Leg(leg.id) != talker.key);
        let listeners: Vec<RtpTarget> = others.filter_map(|leg| leg.target(talker.ssrc)).collect();
        match (talker.key, &self.radio) {
            (Seat::Radio, Some((over, _))) => {
                cx.floor_news(scope, *over, Floor::Listeners(listeners))
            }
            (Seat::Radio, None) => {}
            (Seat::Leg(leg), _) => {
                let talk = RemoteTalk {
                    leg,
                    talker: Some(talker.id.clone()),
                    priority: talker.urgency,
                    since: *since,
                    listeners,
                };
                cx.indicate(Indication::RemoteTalk(scope.clone(), talk));
            }
        }
    }
}
