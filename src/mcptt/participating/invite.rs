//! Opening and changing the dialogs of a group call: set-up from either side, late entry, re-join,
//! and a radio's upgrade or cancel (TS 24.379 10.1.1.2.1, 10.1.1.3.1, 10.1.2.2.1, 10.1.2.3.1).

use std::time::Duration;

use lmr_iwf_adapter::Priority;

use super::affiliation::Affiliations;
use super::call::{Call, Member, Standing};
use crate::config::{Affiliation as Mode, Config, GroupType};
use crate::events::Topic;
use crate::ids::{LegId, McpttId};
use crate::mcptt::Handled;
use crate::mcptt::body::{Description, FloorOptions, Info, SessionType};
use crate::mcptt::context::{Backoff, Cx};
use crate::mcptt::floor;
use crate::mcptt::guest_floor::GuestFloor;
use crate::mcptt::leg::NewLeg;
use crate::mcptt::persona::{Persona, is_same_user};
use crate::mcptt::petition::{Ask, adopt, adopt_condition};
use crate::mcptt::refusal::{Refusal, Warning, in_words};
use crate::mcptt::wire::{self, Bodies, INFO_PACKAGE, Incoming, Role};
use crate::sip::{ClientTxn, DialogId, Method, Request, Response};
use crate::store::Urgency;

const JOIN_RETRY_LIMIT: Duration = Duration::from_secs(30);

/// Our INVITE, while it has no final response.
#[derive(Debug)]
pub(super) struct Invitation {
    txn: ClientTxn,
    purpose: Purpose,
    priority: Priority,
    /// The floor request that the offer makes.
    implicit: Option<floor::Request>,
    pub responded: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Purpose {
    Talk,
    Petition,
    ChatJoin,
    /// To this session identity.
    Rejoin(String),
}

impl Call {
    /// The leg to act on for a user: their own, or with one identity for all, any.
    pub(super) fn leg_for(&self, cx: &Cx, user: &McpttId) -> Option<LegId> {
        let shared =
            cx.config[self.server].affiliation == Mode::Gateway || *user == cx.config.gateway.id;
        let usable = self
            .members
            .values()
            .filter(|m| match cx.config[self.server].client {
                true => is_same_user(cx, &self.scope, &m.leg.user, user),
                false => shared || m.leg.user == *user,
            });
        let fit = |m: &&Member| {
            (
                m.leg.is_up(),
                m.leg.user == *user,
                m.leg.user == cx.config.gateway.id,
            )
        };
        usable.max_by_key(fit).map(|member| member.leg.id)
    }

    pub(super) fn persona<'a>(&self, config: &'a Config, user: &McpttId) -> Persona<'a> {
        Persona::of(config, self.server, &self.scope, user)
    }

    fn info(&self, cx: &Cx, user: &McpttId, ask: Option<&Ask>) -> Info {
        let group = &cx.config[self.group];
        let mut info = Info {
            session_type: Some(match group.kind {
                GroupType::Prearranged => SessionType::Prearranged,
                GroupType::Chat => SessionType::Chat,
            }),
            request_uri: Some(group.id.clone()),
            calling_user: Some(user.clone()),
            client_id: Some(user.client_id()),
            ..Info::default()
        };
        if let Some(ask) = ask {
            ask.write(&mut info);
        }
        info
    }

    /// Sends an INVITE in a user's name. `None` if no media ports are free.
    pub(super) fn invite(
        &mut self,
        cx: &mut Cx,
        affiliations: &mut Affiliations,
        user: &McpttId,
        purpose: Purpose,
    ) -> Option<LegId> {
        let ask =
            (purpose == Purpose::Petition).then(|| self.petitioner.prepare(cx, &self.scope, true));
        let ask = ask.flatten();
        let priority = cx.board.condition(&self.scope).priority();
        let priority = ask
            .as_ref()
            .map_or(priority, |ask| ask.priority().max(priority));
        let Some(new) = NewLeg::open(cx, priority > Priority::Normal) else {
            if let Some(ask) = ask {
                self.petitioner.sent(cx, &self.scope, ask, None)
            }
            return None;
        };
        let group = &cx.config[self.group];
        // A chat join takes up no implicit request, and none can name another radio.
        let implicit = self
            .unplaced_talk(cx, user)
            .filter(|_| group.kind == GroupType::Prearranged);
        let options = FloorOptions {
            queueing: group.queueing,
            priority: Some(group.floor_priority),
            implicit_request: implicit.is_some(),
            granted: implicit.is_some(),
            ..FloorOptions::default()
        };
        if ask.is_some() || group.kind == GroupType::Chat {
            affiliations.begin_implicit(cx, self.server, self.group, user);
        }
        let (id, info) = (new.id, self.info(cx, user, ask.as_ref()));
        let (leg, txn) = new.invite(cx, (&self.scope, self.server, user), options, |cx, sdp| {
            let persona = self.persona(cx.config, user);
            let request = match &purpose {
                Purpose::Rejoin(session) => persona.request_to(session, Method::Invite),
                _ => persona.request(Method::Invite),
            };
            let contact = Role::Participating.contact(cx, self.server, &format!("leg-{}", id.0));
            let parts = persona.parts(Some(sdp), &info, ask.as_ref().and_then(|ask| ask.position));
            wire::invitation(
                cx.config,
                request.with_header("Contact", contact),
                priority,
                parts,
            )
        });
        if let Some(ask) = ask {
            self.petition_leg = Some(id);
            self.petitioner.sent(cx, &self.scope, ask, Some(txn));
        }
        if implicit.is_some() {
            self.place_talk(id, true);
        }
        let member = Member {
            leg,
            originated: !matches!(purpose, Purpose::Rejoin(_)),
            session: None,
            standing: Standing::Inviting(Invitation {
                txn,
                purpose,
                priority,
                implicit,
                responded: false,
            }),
        };
        self.members.insert(id, member);
        Some(id)
    }

    /// Sends the next petition: as a re-INVITE in a call, and else as an INVITE or a MESSAGE.
    pub(super) fn put_petition(&mut self, cx: &mut Cx, affiliations: &mut Affiliations) {
        let Some(petition) = self.petitioner.next(cx, &self.scope).cloned() else {
            return;
        };
        let persona = self.persona(cx.config, &petition.user);
        if !affiliations.accounts.is_ready(persona) {
            return;
        }
        let leg = self.leg_for(cx, &petition.user);
        if leg.is_none() && petition.declare {
            self.invite(cx, affiliations, &petition.user, Purpose::Petition);
            return;
        }
        let is_up = |leg| {
            self.members
                .get(&leg)
                .is_some_and(|member| member.leg.is_up())
        };
        // A MESSAGE's two cancels can fare differently under one 200, so each goes by itself. So
        // does the cancel of an account's alert, which other radios may share.
        let with_alert = leg.is_some() && (petition.declare || persona.account.is_none());
        let ask = leg
            .is_none_or(is_up)
            .then(|| self.petitioner.prepare(cx, &self.scope, with_alert));
        let Some(ask) = ask.flatten() else { return };
        let mut info = self.info(cx, &petition.user, Some(&ask));
        let txn = match leg.and_then(|leg| self.members.get_mut(&leg)) {
            Some(member) => {
                let parts = persona.parts(Some(member.leg.offer_again()), &info, ask.position);
                let request = Request::new(Method::Invite, "");
                let request = wire::invitation(cx.config, request, ask.priority(), parts);
                cx.sip.request_in(cx.now, member.leg.dialog, request)
            }
            None => {
                // TS 24.379 12.1.3.3.
                info.session_type = None;
                let request = persona.request(Method::Message);
                let request = request.with_parts(persona.parts(None, &info, None));
                Some(cx.sip.request(cx.now, self.server, request))
            }
        };
        self.petition_leg = leg;
        self.petitioner.sent(cx, &self.scope, ask, txn);
    }

    pub fn petition_answered(
        &mut self,
        cx: &mut Cx,
        affiliations: &mut Affiliations,
        txn: ClientTxn,
        response: &Response,
    ) -> bool {
        let persona = self
            .petitioner
            .asked_in(txn)
            .map(|p| self.persona(cx.config, &p.user));
        if persona.is_some_and(|persona| affiliations.accounts.doubt(cx, persona, response)) {
            self.petitioner.abandon(cx, &self.scope);
            return true;
        }
        let ours = self
            .petitioner
            .handle_response(cx, &self.scope, txn, response);
        if ours {
            self.petition_leg = None;
            self.last_active = cx.now;
        }
        ours
    }

    /// Keeps a chat group joined, and returns to a call that we dropped out of.
    pub(super) fn join(&mut self, cx: &mut Cx, affiliations: &mut Affiliations) {
        if !self.members.is_empty() {
            self.lost = None;
        } else if cx.lines.is_down(self.server) {
        } else if cx.config[self.group].kind == GroupType::Chat {
            let (gateway, persona) = (
                &cx.config.gateway.id,
                self.persona(cx.config, &cx.config.gateway.id),
            );
            let listener = match persona.account {
                Some(_) => affiliations
                    .accounts
                    .is_ready(persona)
                    .then(|| gateway.clone()),
                None => affiliations.listener(self.group).cloned(),
            };
            if let Some(user) = listener.filter(|_| self.join_at.is_none()) {
                self.invite(cx, affiliations, &user, Purpose::ChatJoin);
                self.delay_join(cx);
            }
        } else if let Some((session, user)) = self.lost.take() {
            self.invite(cx, affiliations, &user, Purpose::Rejoin(session));
        }
    }

    pub(super) fn delay_join(&mut self, cx: &Cx) {
        if cx.config[self.group].kind == GroupType::Chat {
            self.join_at = Some(cx.now + self.join_backoff.next(JOIN_RETRY_LIMIT));
        }
    }

    /// Withdraws an INVITE that was sent only for a talk that is over.
    pub(super) fn cancel_invitation(&mut self, cx: &mut Cx, leg: LegId) {
        let standing = self.members.get(&leg).map(|member| &member.standing);
        if matches!(standing, Some(Standing::Inviting(i)) if i.purpose == Purpose::Talk) {
            self.leave(cx, leg, "the radio gave up");
        }
    }

    pub(super) fn handle_response(
        &mut self,
        cx: &mut Cx,
        affiliations: &mut Affiliations,
        leg: LegId,
        txn: ClientTxn,
        response: &Response,
    ) {
        let Some(member) = self.members.get_mut(&leg) else {
            return;
        };
        let bodies = Bodies::of_response(response);
        match &mut member.standing {
            Standing::Inviting(invitation) if invitation.txn == txn => {
                invitation.responded = true;
                if !response.is_final() {
                    return;
                }
                let (purpose, priority) = (invitation.purpose.clone(), invitation.priority);
                let user = member.leg.user.clone();
                if purpose == Purpose::Petition || cx.config[self.group].kind == GroupType::Chat {
                    affiliations.end_implicit(cx, self.group, &user, response.is_success());
                }
                if !self.petition_answered(cx, affiliations, txn, response) && response.is_success()
                {
                    adopt_condition(cx, &self.scope, &bodies.info, None);
                }
                match (response.is_success(), bodies.media()) {
                    (true, Ok(answer)) => self.established(cx, leg, answer, response),
                    (true, Err(error)) => {
                        self.leave(cx, leg, &format!("the answer is unusable: {error}"))
                    }
                    (false, _)
                        if affiliations.accounts.doubt(
                            cx,
                            self.persona(cx.config, &user),
                            response,
                        ) =>
                    {
                        self.call_failed(cx, leg, response, true);
                        self.leave(cx, leg, &in_words(response));
                    }
                    (false, _) => {
                        self.refused(cx, leg, (&purpose, priority), response);
                        if user == cx.config.gateway.id && Warning::NOT_AFFILIATED.is_in(response) {
                            affiliations.renew_all(cx, self.server);
                        }
                    }
                }
            }
            _ if response.is_final() && self.petitioner.asked_in(txn).is_some() => {
                if response.is_success() {
                    member
                        .leg
                        .take_answer(cx, wire::find(&bodies.parts, Description::CONTENT_TYPES));
                }
                self.petition_answered(cx, affiliations, txn, response);
                self.retarget(cx);
                self.ask_again(cx);
            }
            _ => {}
        }
    }

    fn established(&mut self, cx: &mut Cx, leg: LegId, answer: Description, response: &Response) {
        let first = !self.members.values().any(|member| member.leg.is_up());
        let Some(member) = self.members.get_mut(&leg) else {
            return;
        };
        let Standing::Inviting(invitation) = &mut member.standing else {
            return;
        };
        let implicit = invitation.implicit.take();
        member.leg.agree(cx, answer);
        let mut floor = GuestFloor::new(cx.now, &mut member.leg, implicit);
        if !self
            .talk
            .as_ref()
            .is_some_and(|talk| talk.has_asked_on(leg))
        {
            floor.release(cx.now);
        }
        member.standing = Standing::Joined(floor);
        member.session = response
            .contact()
            .map(|contact| contact.uri.text.to_owned());
        if first {
            cx.note(
                Topic::Call,
                &self.scope,
                format!("call set up by {}", member.leg.user),
            );
        }
        self.join_backoff = Backoff::default();
        self.last_active = cx.now;
    }

    fn refused(
        &mut self,
        cx: &mut Cx,
        leg: LegId,
        (purpose, priority): (&Purpose, Priority),
        response: &Response,
    ) {
        let reason = in_words(response);
        let bare = response.status() == 403 && response.header("Warning").is_none();
        let stale_state = priority > Priority::Normal
            && *purpose != Purpose::Petition
            && (bare || Warning::WRONG_PRIORITY.is_in(response));
        if stale_state {
            // The server knows of no emergency: we missed its end.
            self.end_conditions(cx);
        }
        if *purpose == Purpose::ChatJoin && !cx.lines.is_down(self.server) {
            cx.warn(Topic::Call, &self.scope, format!("cannot join: {reason}"));
            self.delay_join(cx);
        }
        // A refused emergency still goes through as a normal call.
        let try_again = stale_state || *purpose != Purpose::Talk;
        self.call_failed(cx, leg, response, try_again);
        self.leave(cx, leg, &reason);
    }

    fn end_conditions(&self, cx: &mut Cx) {
        for urgency in Urgency::ALL {
            cx.board.end(&self.scope, urgency, None);
        }
    }

    /// Answers the controlling function's INVITE at once: radios are always listening.
    pub fn accept(
        &mut self,
        cx: &mut Cx,
        dialog: DialogId,
        incoming: &Incoming,
        user: &McpttId,
    ) -> Handled {
        let first = !self.members.values().any(|member| member.leg.is_up());
        // A new call states any emergency in progress (6.3.3.1.7), so silence means none.
        let claims_nothing = incoming.claimed_priority(cx.config) == Priority::Normal;
        if self.members.is_empty() && claims_nothing && !incoming.is_urgent() {
            self.end_conditions(cx);
        }
        // The radios are told even if the call itself cannot be had.
        adopt(cx, &self.scope, &incoming.bodies, user, true);
        self.petitioner.overhear(incoming.info());
        let offer = incoming.bodies.media()?;
        let new = NewLeg::open(cx, incoming.is_urgent()).ok_or_else(Refusal::overloaded)?;
        let mut leg = new.receive(cx, (&self.scope, self.server, user), dialog);
        let options = FloorOptions {
            queueing: cx.config[self.group].queueing,
            priority: Some(u8::MAX),
            ..FloorOptions::default()
        };
        let sdp = leg.answer(cx, offer, options);
        let contact = Role::Participating.contact(cx, self.server, &format!("leg-{}", leg.id.0));
        let response = Role::Participating
            .accept(cx.config)
            .with_header("Contact", contact);
        incoming.accept(
            cx,
            response
                .with_header("Recv-Info", INFO_PACKAGE)
                .with_parts(vec![sdp]),
        );
        if first {
            let caller = incoming
                .info()
                .calling_user
                .as_ref()
                .map_or("the server", McpttId::as_str);
            cx.note(Topic::Call, &self.scope, format!("call set up by {caller}"));
        }
        let member = Member {
            standing: Standing::Joined(GuestFloor::new(cx.now, &mut leg, None)),
            originated: false,
            session: incoming
                .request
                .contact()
                .map(|contact| contact.uri.text.to_owned()),
            leg,
        };
        // A second invitation to the same user means that the server has lost the first.
        let same_user = |m: &&Member| m.leg.user == *user && !m.originated;
        if let Some(old) = self.members.values().find(same_user).map(|m| m.leg.id) {
            self.members.insert(member.leg.id, member);
            self.leave(cx, old, "the server set the call up again");
        } else {
            self.members.insert(member.leg.id, member);
        }
        self.last_active = cx.now;
        Ok(())
    }
}
