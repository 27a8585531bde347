//! Setting a private call up, from either end (TS 24.379 11.1.1.3, 11.1.1.4.1, 11.1.1.4.2).

use lmr_iwf_adapter::Priority;

use super::call::{Arbiter, Call, FLOOR_PRIORITY};
use super::emergency::rule;
use crate::bridge::{CallEnd, Indication, Pair, Scope};
use crate::events::Topic;
use crate::mcptt::body::{Description, FloorOptions, Info, ResourceList, SessionType};
use crate::mcptt::context::Cx;
use crate::mcptt::controlling::{SESSION_PREFIX, accepted};
use crate::mcptt::floor::Member;
use crate::mcptt::guest_floor::GuestFloor;
use crate::mcptt::host_floor::HostFloor;
use crate::mcptt::leg::NewLeg;
use crate::mcptt::persona::Persona;
use crate::mcptt::petition::{Petitioner, adopt};
use crate::mcptt::refusal::{Refusal, Warning, in_words};
use crate::mcptt::ruling::Plea;
use crate::mcptt::wire::{self, Bodies, INFO_PACKAGE, Incoming, Role};
use crate::sip::{ClientTxn, DialogId, Method, Part, Response, ServerTxn};
use crate::store::Urgency;

const FLOOR_OPTIONS: FloorOptions = FloorOptions {
    queueing: true,
    priority: Some(FLOOR_PRIORITY),
    implicit_request: false,
    granted: false,
    ssrc: None,
    floor_ssrc: None,
};

#[derive(Debug)]
pub(super) enum Stage {
    Calling(ClientTxn),
    /// The radio is being called.
    Ringing(ServerTxn, Description),
    Up(Arbiter),
    Over,
}

/// Our role in an incoming call, and who it is between.
pub(super) fn parties(cx: &Cx, incoming: &Incoming) -> Result<(Role, Pair), Refusal> {
    let config = cx.config;
    let list = wire::find(&incoming.bodies.parts, ResourceList::CONTENT_TYPES);
    let (role, radio, user) = if incoming.is_from_focus() {
        // The caller may be any server's user, but none of our radios.
        let user = incoming.sender().filter(|user| !config.is_local(user));
        let user = user.ok_or(Refusal::forbidden(Warning::NOT_ITS_USER))?;
        (
            Role::Participating,
            incoming.info().request_uri.clone(),
            user,
        )
    } else if list.is_none() && !incoming.is_for(Role::Controlling, config) {
        return Err(Refusal::forbidden(Warning::NO_FOCUS));
    } else {
        let callees = list
            .map(ResourceList::parse)
            .transpose()?
            .map(|list| list.entries);
        let callee = callees
            .filter(|callees| callees.len() == 1)
            .and_then(|mut c| c.pop());
        (Role::Controlling, callee, incoming.own_user(config)?)
    };
    match radio {
        Some(radio) if config.is_local(&radio) && radio != config.gateway.id => {
            Ok((role, Pair { radio, user }))
        }
        Some(_) => Err(Refusal::new(404, Warning::UNKNOWN_USER)),
        None => Err(Refusal::forbidden(Warning::NO_CALLEE)),
    }
}

/// The response that tells a caller why the radio cannot be had.
pub(super) fn refusal(why: CallEnd) -> Refusal {
    match why {
        CallEnd::Busy => Refusal::plain(486),
        CallEnd::Declined | CallEnd::Released => Refusal::new(480, Warning::DECLINED),
        CallEnd::Unreachable => Refusal::plain(480),
        CallEnd::NotCarried => Refusal::forbidden(Warning::NO_PRIVATE_CALLS),
    }
}

impl Call {
    /// A radio calls an MCPTT user.
    pub fn dial(cx: &mut Cx, pair: &Pair) -> Result<Self, CallEnd> {
        let (scope, settings) = (Scope::from(pair), &cx.config.private_calls);
        let server = cx
            .config
            .server_of(&pair.user)
            .ok_or(CallEnd::Unreachable)?;
        let persona = Persona::of(cx.config, server, &scope, &pair.radio);
        let role = if settings.controlled_here && !cx.config[server].client {
            Role::Controlling
        } else {
            Role::Participating
        };
        let urgent = cx.board.condition(&scope).priority_of(&pair.radio) > Priority::Normal;
        if role == Role::Controlling && !urgent && !settings.may_call.includes(&pair.radio, true) {
            cx.warn(
                Topic::Call,
                &scope,
                format!("{} is not among may_call", pair.radio),
            );
            return Err(CallEnd::Declined);
        }
        let new = NewLeg::open(cx, urgent).ok_or(CallEnd::Busy)?;

        let mut petitioner = Petitioner::default();
        let ask = (role == Role::Participating)
            .then(|| petitioner.prepare(cx, &scope, true))
            .flatten();
        let (mut info, mut position) = (Info::default(), ask.as_ref().and_then(|ask| ask.position));
        while role == Role::Controlling
            && let Some(plea) = Plea::from_board(cx, &scope)
        {
            let ruling = rule(cx, &scope, plea);
            (info, position) = (
                ruling.news().unwrap_or(info),
                ruling.position().or(position),
            );
        }
        let priority = cx.board.condition(&scope).priority();
        let priority = ask.as_ref().map_or(priority, |ask| ask.priority());
        if role == Role::Controlling && priority == Priority::Emergency {
            info.indicate(Urgency::Emergency, true);
            info.alert.get_or_insert(false);
        }
        let mut info = describe(role, pair, info);
        if let Some(ask) = ask.as_ref() {
            ask.write(&mut info);
        }

        let name = contact_name(cx, role);
        let owner = (&scope, server, &pair.radio);
        let (leg, txn) = new.invite(cx, owner, FLOOR_OPTIONS, |cx, sdp| {
            let mut parts = persona.parts(Some(sdp), &info, position);
            if role == Role::Participating {
                let entries = vec![pair.user.clone()];
                let list = Part::new(
                    ResourceList::CONTENT_TYPE,
                    ResourceList { entries }.to_bytes(),
                );
                parts.push(list.with_header("Content-Disposition", "recipient-list"));
            }
            let request = match role {
                Role::Participating => persona.request(Method::Invite),
                Role::Controlling => role.request(cx.config, server, Method::Invite),
            };
            let request = request
                .with_header("Contact", role.contact(cx, server, &name))
                .with_header(
                    "Answer-Mode",
                    if settings.manual_answer {
                        "Manual"
                    } else {
                        "Auto"
                    },
                );
            wire::invitation(cx.config, request, priority, parts)
        });
        if let Some(ask) = ask {
            petitioner.sent(cx, &scope, ask, Some(txn))
        }
        let mut call = Self::new(cx.now, pair, role, leg, Stage::Calling(txn));
        call.petitioner = petitioner;
        Ok(call)
    }

    pub(super) fn invite_answered(&mut self, cx: &mut Cx, txn: ClientTxn, response: &Response) {
        if !response.is_final() {
            return;
        }
        let was_petition = self
            .petitioner
            .handle_response(cx, &self.scope, txn, response);
        match (response.status(), Bodies::of_response(response).media()) {
            (200..300, Ok(answer)) => {
                self.leg.agree(cx, answer);
                let arbiter = match self.host(cx, self.leg.floor_options().is_some()) {
                    Some((mut floor, member)) => {
                        floor.welcome(cx, &mut self.leg, member);
                        Arbiter::Host(floor)
                    }
                    None => Arbiter::Guest(GuestFloor::new(cx.now, &mut self.leg, None)),
                };
                self.establish(cx, arbiter, true);
                self.settle_alert(cx, true);
                cx.indicate(Indication::Answered(self.pair.clone()));
            }
            (200..300, Err(error)) => self.end(
                cx,
                CallEnd::Unreachable,
                &format!("the answer is unusable: {error}"),
            ),
            // A refused emergency still goes through as a normal call.
            (403, _) if was_petition => self.redial(cx),
            (403, _)
                if self.role == Role::Participating
                    && cx.board.condition(&self.scope).emergency.is_some() =>
            {
                cx.board.end(&self.scope, Urgency::Emergency, None);
                self.redial(cx);
            }
            (486 | 600, _) => self.end(cx, CallEnd::Busy, &in_words(response)),
            (status, _) if status == 603 || Warning::DECLINED.is_in(response) => {
                self.end(cx, CallEnd::Declined, &in_words(response));
            }
            _ => self.end(cx, CallEnd::Unreachable, &in_words(response)),
        }
    }

    fn redial(&mut self, cx: &mut Cx) {
        match Self::dial(cx, &self.pair) {
            Ok(again) => {
                (self.stage, self.petitioner) = (again.stage, again.petitioner);
                std::mem::replace(&mut self.leg, again.leg).close(cx);
            }
            Err(why) => self.end(cx, why, why.words()),
        }
    }

    /// An MCPTT user calls a radio.
    pub fn receive(
        cx: &mut Cx,
        role: Role,
        pair: &Pair,
        dialog: DialogId,
        incoming: &Incoming,
    ) -> Result<Self, Refusal> {
        let scope = Scope::from(pair);
        let offer = incoming.bodies.media()?;
        let mut promised = None;
        if role == Role::Participating {
            if !incoming.is_urgent() && incoming.claimed_priority(cx.config) < Priority::Emergency {
                cx.board.end(&scope, Urgency::Emergency, None);
            }
            adopt(cx, &scope, &incoming.bodies, &pair.radio, true);
        } else if !cx.config.private_calls.may_call.includes(&pair.user, false) {
            return Err(Refusal::forbidden(Warning::NO_PRIVATE_RIGHT));
        } else {
            let ruling = rule(cx, &scope, Plea::read(cx, incoming, &pair.user, true)?);
            if ruling.is_condition_refused() {
                return Err(Refusal::stating(&ruling.outcome()));
            }
            ruling.check_priority(cx, incoming)?;
            promised = ruling.is_partial().then(|| ruling.outcome());
        }
        let new = NewLeg::open(cx, incoming.is_urgent()).ok_or_else(Refusal::overloaded)?;
        let leg = new.receive(cx, (&scope, incoming.server, &pair.radio), dialog);
        let modes = ["Priv-Answer-Mode", "Answer-Mode"];
        let mode = modes.iter().find_map(|name| incoming.request.header(name));
        cx.indicate(Indication::Ring {
            pair: pair.clone(),
            manual_answer: mode.is_some_and(|mode| mode.to_ascii_lowercase().starts_with("manual")),
        });
        let mut call = Self::new(cx.now, pair, role, leg, Stage::Ringing(incoming.txn, offer));
        call.promised = promised;
        Ok(call)
    }

    pub fn ringing(&mut self, cx: &mut Cx) {
        if let Stage::Ringing(txn, _) = self.stage {
            let response = Response::new(180).with_header("Contact", self.contact(cx));
            cx.sip.respond(cx.now, txn, response);
        }
    }

    pub fn answer(&mut self, cx: &mut Cx) {
        let Stage::Ringing(txn, offer) = &self.stage else {
            return;
        };
        let (txn, offer) = (*txn, offer.clone());
        let (arbiter, sdp) = match self.host(cx, offer.floor.is_some()) {
            Some((mut floor, member)) => {
                let sdp = floor.admit(cx, &mut self.leg, offer, member, true);
                (Arbiter::Host(floor), sdp)
            }
            None => {
                let sdp = self.leg.answer(cx, offer, FLOOR_OPTIONS);
                (
                    Arbiter::Guest(GuestFloor::new(cx.now, &mut self.leg, None)),
                    sdp,
                )
            }
        };
        let response = self
            .acceptance(cx, sdp)
            .with_header("Contact", self.contact(cx));
        cx.sip.respond(cx.now, txn, response);
        self.establish(cx, arbiter, false);
    }

    /// Our 200 to an INVITE or re-INVITE.
    pub(super) fn acceptance(&self, cx: &Cx, sdp: Part) -> Response {
        if self.role == Role::Controlling {
            let warning = self.promised.as_ref().map(|_| Warning::INFO_PENDING);
            return accepted(cx, sdp, self.promised.as_ref(), warning.as_slice());
        }
        // 11.1.1.2.1.3 step 8.
        let info = Info {
            called_party: Some(self.leg.known_as.clone()),
            ..Info::default()
        };
        let response = self
            .role
            .accept(cx.config)
            .with_header("Recv-Info", INFO_PACKAGE);
        response.with_parts(wire::parts(Some(sdp), &info, None))
    }

    pub fn radio_hung_up(&mut self, cx: &mut Cx, why: CallEnd) {
        if let Stage::Ringing(txn, _) = self.stage {
            cx.refuse(txn, refusal(why));
        }
        self.finish(cx, &format!("by the radio side: {}", why.words()));
    }

    /// A floor server and the MCPTT user's seat at it, if the floor is ours to control.
    fn host(&self, cx: &mut Cx, has_floor: bool) -> Option<(Box<HostFloor>, Member)> {
        if self.role != Role::Controlling || !has_floor {
            return None;
        }
        let settings = &cx.config.private_calls;
        let mut floor = HostFloor::new(cx, |floor| {
            floor.inactivity = Some(settings.hang_time);
            floor.talk_limit = settings.call_limit;
        });
        let condition = cx.board.condition(&self.scope);
        floor.server.set_call_priority(condition.priority());
        let member = Member {
            max_priority: FLOOR_PRIORITY,
            queueing: true,
            urgency: condition.priority_of(&self.pair.user),
            ..Member::remote(self.pair.user.clone())
        };
        Some((Box::new(floor), member))
    }

    fn establish(&mut self, cx: &mut Cx, arbiter: Arbiter, by_radio: bool) {
        (self.stage, self.last_active) = (Stage::Up(arbiter), cx.now);
        let caller = if by_radio {
            &self.pair.radio
        } else {
            &self.pair.user
        };
        cx.note(Topic::Call, &self.scope, format!("call set up by {caller}"));
    }

    fn contact(&self, cx: &mut Cx) -> String {
        let name = format!("{}{}", name_prefix(self.role), self.leg.ssrc.0);
        self.role.contact(cx, self.leg.server, &name)
    }
}

fn name_prefix(role: Role) -> &'static str {
    match role {
        Role::Controlling => SESSION_PREFIX,
        Role::Participating => "leg-",
    }
}

fn contact_name(cx: &mut Cx, role: Role) -> String {
    format!("{}{}", name_prefix(role), cx.lines.rng.u32(..))
}

/// Completes the mcptt-info of a request that we send for the radio.
pub(super) fn describe(role: Role, pair: &Pair, info: Info) -> Info {
    Info {
        session_type: Some(SessionType::Private),
        request_uri: (role == Role::Controlling).then(|| pair.user.clone()),
        calling_user: Some(pair.radio.clone()),
        ..info
    }
}
