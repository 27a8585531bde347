//! An MCPTT user's INVITE or re-INVITE for a group homed here (TS 24.379 10.1.1.4.2, 10.1.1.4.5,
//! 10.1.1.4.7, 10.1.2.4.1).

use std::time::Instant;

use lmr_iwf_adapter::Priority;

use super::Controlling;
use super::call::Call;
use super::mail::Mail;
use crate::config::GroupType;
use crate::ids::{GroupId, LegId, McpttId};
use crate::mcptt::Handled;
use crate::mcptt::body::{Description, Info, SessionType};
use crate::mcptt::context::Cx;
use crate::mcptt::floor::{Kind, Message};
use crate::mcptt::host_floor::{Legs, Seat};
use crate::mcptt::leg::NewLeg;
use crate::mcptt::refusal::{Refusal, Warning};
use crate::mcptt::ruling::{Plea, Ruling};
use crate::mcptt::wire::{self, INFO_PACKAGE, Incoming, Role};
use crate::sip::{DialogId, Method, Part, Response, ServerTxn};
use crate::store::Urgency;

/// An INVITE that has been admitted but not answered.
#[derive(Debug)]
pub struct Held {
    pub leg: LegId,
    txn: ServerTxn,
    offer: Description,
    /// An implicit request counts only in the INVITE that starts a prearranged call.
    may_request: bool,
    /// What the answer states beside its SDP.
    state: Option<Info>,
    warnings: Vec<Warning>,
    /// TNG1.
    pub until: Instant,
}

impl Controlling {
    pub fn handle_invite(
        &mut self,
        cx: &mut Cx,
        group: GroupId,
        dialog: DialogId,
        incoming: &Incoming,
    ) -> Handled {
        let user = incoming.own_user(cx.config)?;
        let plea = Plea::read(cx, incoming, &user, true)?;
        let offer = incoming.bodies.media()?;
        self.check_caller(cx, group, incoming, &plea)?;
        let ruling = self.rule(cx, group, plea);
        let admitted = self.admit(cx, group, incoming, &ruling);
        let affiliates = ruling.news().is_some() || admitted.is_ok();
        let client = incoming.info().client_id.as_ref();
        let newcomer = affiliates && self.roster.affiliate_implicitly(cx, group, &user, client);
        let handled = admitted.map(|new| {
            let (id, running) = (new.id, self.calls.contains_key(&group));
            let call = self.open_call(cx, group, &user);
            let leg = new.receive(cx, (&call.scope, incoming.server, &user), dialog);
            call.add(cx, leg, None);
            call.join(cx, id, (incoming, offer), &ruling, running);
            id
        });
        // What was allowed takes effect even if the call is refused.
        self.announce(cx, group, &ruling, handled.as_ref().ok().copied());
        if handled.is_ok() {
            self.invite_members(cx, group);
        }
        if newcomer {
            self.welcome(cx, group, &user);
        }
        handled.map(|_| ())
    }

    fn check_caller(&self, cx: &Cx, group: GroupId, incoming: &Incoming, plea: &Plea) -> Handled {
        let config = &cx.config[group];
        let (user, urgent) = (&plea.user, plea.raises());
        let affiliates_itself = urgent || config.kind == GroupType::Chat;
        let starts = config.kind == GroupType::Prearranged && !self.calls.contains_key(&group);
        let (status, warning) = match (incoming.info().session_type, config.kind) {
            _ if incoming.is_from_focus() => (403, Warning::NOT_BUILT),
            _ if !incoming.is_marked_mcptt() => (403, Warning::NOT_MCPTT),
            _ if !config.has_member(user) && affiliates_itself => (403, Warning::NOT_AFFILIATED),
            _ if !config.has_member(user) => (403, Warning::NOT_MEMBER),
            // An emergency is not turned away for naming the wrong kind of group.
            _ if urgent => return Ok(()),
            (Some(SessionType::Chat), GroupType::Prearranged) => (404, Warning::IS_PREARRANGED),
            (Some(SessionType::Prearranged), GroupType::Chat) => (404, Warning::IS_CHAT),
            (Some(SessionType::Other), _) => (403, Warning::NOT_BUILT),
            _ if starts && config.listen_only.includes(user, false) => {
                (403, Warning::MAY_NOT_INITIATE)
            }
            _ if !affiliates_itself && !self.roster.is_affiliated(group, user) => {
                (403, Warning::NOT_AFFILIATED)
            }
            _ => return Ok(()),
        };
        Err(Refusal::new(status, warning))
    }

    fn admit(
        &self,
        cx: &mut Cx,
        group: GroupId,
        incoming: &Incoming,
        ruling: &Ruling,
    ) -> Result<NewLeg, Refusal> {
        if ruling.is_condition_refused() {
            return Err(Refusal::stating(&ruling.outcome()));
        }
        ruling.check_priority(cx, incoming)?;
        let urgent = cx.board.condition(&group.into()).priority() > Priority::Normal;
        NewLeg::open(cx, urgent).ok_or_else(|| match self.calls.contains_key(&group) {
            true => Refusal::new(486, Warning::TOO_MANY_PARTICIPANTS),
            false => Refusal::overloaded(),
        })
    }

    /// A re-INVITE, UPDATE or INFO on a member's leg.
    pub(super) fn handle_request(
        &mut self,
        cx: &mut Cx,
        group: GroupId,
        id: LegId,
        incoming: &Incoming,
    ) -> Handled {
        let Some(leg) = self.calls.get(&group).and_then(|call| call.members.leg(id)) else {
            return Err(Refusal::plain(481));
        };
        if *incoming.request.method() == Method::Info {
            incoming.accept(cx, Response::new(200));
            return Ok(());
        }
        // Another gateway asks for its radios on a leg that they share.
        let named = incoming
            .own_user(cx.config)
            .ok()
            .filter(|u| cx.config[group].has_member(u));
        let user = named.filter(|_| incoming.info().calling_user.is_some());
        let user = user.unwrap_or_else(|| leg.user.clone());
        let offer = incoming.bodies.sdp()?;
        let ruling = self.rule(cx, group, Plea::read(cx, incoming, &user, false)?);
        let verdict = match ruling.is_condition_refused() {
            true => Err(Refusal::stating(&ruling.outcome())),
            false => ruling.check_priority(cx, incoming),
        };
        if let Some(call) = self.calls.get_mut(&group).filter(|_| verdict.is_ok()) {
            call.reinvited(cx, id, (incoming, offer), &ruling);
        }
        self.announce(cx, group, &ruling, Some(id));
        verdict
    }
}

impl Call {
    fn join(
        &mut self,
        cx: &mut Cx,
        leg: LegId,
        (incoming, offer): (&Incoming, Description),
        ruling: &Ruling,
        running: bool,
    ) {
        let config = &cx.config[self.group];
        let priority = cx.board.condition(&self.scope).priority();
        let starts = !running && config.kind == GroupType::Prearranged;
        let mut held = Held {
            leg,
            txn: incoming.txn,
            offer,
            may_request: starts || ruling.condition().is_some(),
            state: None,
            warnings: Vec::new(),
            until: cx.now + config.required_wait,
        };
        if running && config.kind == GroupType::Prearranged {
            held.warnings.push(Warning::SESSION_EXISTS);
        }
        if ruling.is_partial() {
            held.warnings.push(Warning::INFO_PENDING);
            held.state = Some(ruling.outcome());
            self.members
                .entry(leg)
                .and_modify(|member| member.promised = Some(ruling.outcome()));
        } else if let Some(urgency) =
            Urgency::of(priority).filter(|_| ruling.plea.condition.is_none())
        {
            held.state.insert(Info::default()).indicate(urgency, true);
        }
        if starts && incoming.info().broadcast == Some(true) {
            self.broadcast = Some(Seat::Leg(leg));
            self.floor.server.set_broadcast(Seat::Leg(leg));
        }
        self.floor.server.set_call_priority(priority);
        if starts && priority == Priority::Normal && !config.required.is_empty() {
            self.held = Some(held);
        } else {
            self.answer(cx, held);
        }
    }

    /// Answers the initiator once the required members have joined, or TNG1 has run out.
    pub(super) fn await_required(&mut self, cx: &mut Cx, mail: &mut Mail) {
        let Some(held) = self.held.as_ref().filter(|_| !self.is_fresh()) else {
            return;
        };
        let config = &cx.config[self.group];
        let present = |user: &McpttId| {
            self.members
                .all()
                .any(|l| l.user == *user && (l.is_up() || l.id == held.leg))
        };
        let missing: Vec<_> = config
            .required
            .iter()
            .filter(|user| !present(user))
            .collect();
        let urgent = cx.board.condition(&self.scope).priority() > Priority::Normal;
        if cx.now < held.until && !urgent && missing.iter().any(|user| self.has(user)) {
            return;
        }
        let complete = missing.is_empty();
        let Some(mut held) = self.held.take() else {
            return;
        };
        if !complete && !urgent && config.abandon_without_required {
            cx.refuse(held.txn, Refusal::new(480, Warning::ABANDONED));
            return self.release(cx, mail, "a required member did not answer");
        }
        held.warnings
            .extend((!complete).then_some(Warning::WITHOUT_REQUIRED));
        self.answer(cx, held);
    }

    fn answer(&mut self, cx: &mut Cx, held: Held) {
        let Some(seat) = self
            .members
            .leg(held.leg)
            .map(|leg| self.seat_for(cx, &leg.user))
        else {
            return;
        };
        let Some(member) = self.members.get_mut(&held.leg) else {
            return;
        };
        let sdp = self
            .floor
            .admit(cx, &mut member.leg, held.offer, seat, held.may_request);
        let contact = Role::Controlling.contact(cx, member.leg.server, &self.session);
        let response = accepted(cx, sdp, held.state.as_ref(), &held.warnings);
        cx.sip
            .respond(cx.now, held.txn, response.with_header("Contact", contact));
    }

    fn reinvited(
        &mut self,
        cx: &mut Cx,
        leg: LegId,
        (incoming, offer): (&Incoming, Option<Description>),
        ruling: &Ruling,
    ) {
        let Some(member) = self.members.get_mut(&leg) else {
            return;
        };
        let floor = offer.as_ref().and_then(|offer| offer.floor);
        // A session refresh may repeat the first offer, implicit request and all.
        let declares = ruling.condition().is_some_and(|(_, raise)| raise);
        let asks_for_floor = declares && floor.is_some_and(|floor| floor.options.implicit_request);
        let sdp = member.leg.renegotiate(cx, offer, asks_for_floor);
        member.promised = ruling.is_partial().then(|| ruling.outcome());
        let warning = member.promised.as_ref().map(|_| Warning::INFO_PENDING);
        incoming.accept(
            cx,
            accepted(cx, sdp, member.promised.as_ref(), warning.as_slice()),
        );
        self.floor.retarget();
        if asks_for_floor {
            let urgency = cx
                .board
                .condition(&self.scope)
                .priority_of(&ruling.plea.user);
            let request = Kind::Request {
                priority: None,
                user: Some(ruling.plea.user.clone()),
            };
            self.floor
                .server
                .set_urgency(cx.now, Seat::Leg(leg), urgency);
            let message = Message::new(member.leg.ssrc, request);
            self.floor
                .server
                .handle_message(cx.now, Seat::Leg(leg), &message);
        }
    }
}

/// A controlling function's 200 to an INVITE.
pub fn accepted(cx: &Cx, sdp: Part, state: Option<&Info>, warnings: &[Warning]) -> Response {
    let parts = match state {
        Some(state) => wire::parts(Some(sdp), state, None),
        None => vec![sdp],
    };
    let response = Role::Controlling
        .accept(cx.config)
        .with_header("Recv-Info", INFO_PACKAGE);
    let warned = warnings
        .iter()
        .fold(response, |r, warning| warning.add_to(r, cx.config));
    warned.with_parts(parts)
}
