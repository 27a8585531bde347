//! Our part in one group's call (TS 24.379 10.1.1.3, 10.1.2.3): its dialogs and their lifetime.
//! `invite` opens and changes the dialogs, and `talk` works their floor.

use std::collections::BTreeMap;
use std::time::Instant;

use super::affiliation::Affiliations;
use super::invite::Invitation;
use super::talk::{Listening, Talk};
use crate::bridge::Scope;
use crate::config::{Config, GroupType};
use crate::events::Topic;
use crate::ids::{GroupId, LegId, McpttId, ServerId};
use crate::mcptt::context::{Backoff, Cx};
use crate::mcptt::guest_floor::GuestFloor;
use crate::mcptt::leg::Leg;
use crate::mcptt::petition::{Petitioner, adopt};
use crate::mcptt::{CallInput, Handled};
use crate::sip::{ClientTxn, EndReason, Method, Request, Response};
use crate::timers::earliest;

#[derive(Debug)]
pub struct Call {
    pub(super) group: GroupId,
    pub(super) scope: Scope,
    pub(super) server: ServerId,
    /// One dialog, or one for each radio that is affiliated. The newest is last.
    pub(super) members: BTreeMap<LegId, Member>,
    pub(super) talk: Option<Talk>,
    /// The leg that a radio last talked on, and until when its speech may come back on the others.
    pub(super) echo: Option<(LegId, Instant)>,
    pub(super) listening: Option<Listening>,
    pub(super) petitioner: Petitioner,
    /// The leg that carries the petition under way.
    pub(super) petition_leg: Option<LegId>,
    /// The session identity and user of a dialog that was lost while the call may still be running.
    pub(super) lost: Option<(String, McpttId)>,
    /// When a chat group may next be joined.
    pub(super) join_at: Option<Instant>,
    pub(super) join_backoff: Backoff,
    pub(super) last_active: Instant,
    last_checked: Instant,
}

#[derive(Debug)]
pub(super) struct Member {
    pub leg: Leg,
    pub standing: Standing,
    /// Whether we opened the dialog. Only then is it ours to end.
    pub originated: bool,
    /// The controlling function's Contact.
    pub session: Option<String>,
}

#[derive(Debug)]
pub(super) enum Standing {
    Inviting(Invitation),
    Joined(GuestFloor),
}

impl Member {
    pub fn floor(&mut self) -> Option<&mut GuestFloor> {
        match &mut self.standing {
            Standing::Joined(floor) => Some(floor),
            Standing::Inviting(_) => None,
        }
    }
}

impl Call {
    pub fn new(now: Instant, group: GroupId, server: ServerId) -> Self {
        Self {
            group,
            scope: group.into(),
            server,
            members: BTreeMap::new(),
            talk: None,
            echo: None,
            listening: None,
            petitioner: Petitioner::default(),
            petition_leg: None,
            lost: None,
            join_at: None,
            join_backoff: Backoff::default(),
            last_active: now,
            last_checked: now,
        }
    }

    pub fn handle(
        &mut self,
        cx: &mut Cx,
        affiliations: &mut Affiliations,
        input: CallInput,
    ) -> Handled {
        let now = cx.now;
        match input {
            CallInput::Talk(over, user) => {
                if user == cx.config.gateway.id {
                    affiliations.speak_anonymously(cx, self.group);
                }
                self.start_talk(cx, over, user);
            }
            CallInput::TalkEnd => self.end_talk(cx),
            CallInput::Floor(leg, from, datagram) => {
                if let Some(member) = self.members.get_mut(&leg) {
                    for message in member.leg.read_floor(from, datagram) {
                        if let Some(floor) = member.floor() {
                            floor.handle_message(now, &message)
                        }
                    }
                }
            }
            CallInput::Speech(leg, ssrc) => {
                if let Some(floor) = self.members.get_mut(&leg).and_then(Member::floor) {
                    floor.handle_speech(now, ssrc);
                }
            }
            CallInput::Request(leg, incoming) => {
                let Some(member) = self.members.get_mut(&leg) else {
                    return Ok(());
                };
                if *incoming.request.method() == Method::Info {
                    incoming.accept(cx, Response::new(200));
                    self.petitioner
                        .handle_info(cx, &self.scope, incoming.info());
                } else {
                    // 10.1.1.2.1.6, 10.1.2.2.1.2.
                    member.leg.refresh(cx, incoming)?;
                    adopt(cx, &self.scope, &incoming.bodies, &member.leg.user, false);
                    self.petitioner.overhear(incoming.info());
                    self.retarget(cx);
                }
            }
            CallInput::Response(leg, txn, response) => {
                self.handle_response(cx, affiliations, leg, txn, response);
            }
            CallInput::Acked(leg, sdp) => {
                if let Some(member) = self.members.get_mut(&leg) {
                    member.leg.take_answer(cx, sdp);
                    self.retarget(cx);
                }
            }
            CallInput::Ended(leg, reason) => self.lose(cx, leg, reason),
        }
        Ok(())
    }

    /// Does whatever the state now calls for.
    pub fn advance(&mut self, cx: &mut Cx, affiliations: &mut Affiliations) {
        self.pump_floors(cx);
        self.put_petition(cx, affiliations);
        self.pursue_talk(cx, affiliations);
        self.join(cx, affiliations);
        self.pump_floors(cx);
    }

    pub fn has_asked_in(&self, txn: ClientTxn) -> bool {
        self.petitioner.asked_in(txn).is_some()
    }

    fn lose(&mut self, cx: &mut Cx, leg: LegId, reason: EndReason) {
        let by_accident = !matches!(reason, EndReason::Bye | EndReason::Cancelled);
        if let Some(member) = self.members.get(&leg).filter(|_| by_accident) {
            self.lost = member.session.clone().map(|s| (s, member.leg.user.clone()));
        }
        self.leave(cx, leg, &reason.to_string());
    }

    pub(super) fn leave(&mut self, cx: &mut Cx, leg: LegId, reason: &str) {
        let Some(member) = self.members.remove(&leg) else {
            return;
        };
        if self
            .petition_leg
            .take_if(|carrier| *carrier == leg)
            .is_some()
        {
            self.petitioner.abandon(cx, &self.scope);
        }
        self.leg_gone(cx, leg, reason);
        if member.leg.is_up() && !self.members.values().any(|m| m.leg.is_up()) {
            cx.note(Topic::Call, &self.scope, format!("call ended: {reason}"));
            self.delay_join(cx);
        }
        member.leg.close(cx);
    }

    pub fn close(&mut self, cx: &mut Cx, reason: &str) {
        self.refuse_talk(cx, reason);
        while let Some(leg) = self.members.keys().next().copied() {
            self.leave(cx, leg, reason);
        }
    }

    pub fn server_back(&mut self, cx: &mut Cx) {
        self.petitioner.hurry();
        self.join_at = None;
        self.retry_talk();
        self.check_dialogs(cx);
    }

    /// A server that has restarted answers 481, which ends the dialog.
    fn check_dialogs(&mut self, cx: &mut Cx) {
        self.last_checked = cx.now;
        for member in self.members.values().filter(|member| member.leg.is_up()) {
            let options = Request::new(Method::Options, "");
            cx.sip.request_in(cx.now, member.leg.dialog, options);
        }
    }

    fn check_at(&self, config: &Config) -> Option<Instant> {
        let interval = config[self.server].check_interval()?;
        (!self.members.is_empty()).then(|| self.last_active.max(self.last_checked) + interval)
    }

    /// A call that we started ends after the hang time. One that we were invited to is the
    /// server's to end: it would not invite us again, and the radios would miss the rest.
    fn hang_up_at(&self, config: &Config) -> Option<Instant> {
        let group = &config[self.group];
        let quiet = self.talk.is_none() && self.listening.is_none() && self.petitioner.is_idle();
        let ours = self.members.values().any(|m| m.originated && m.leg.is_up());
        (group.kind == GroupType::Prearranged && quiet && ours)
            .then(|| self.last_active + group.hang_time)
    }

    pub fn deadline(&self, config: &Config) -> Option<Instant> {
        let floors = self.members.values().map(|member| match &member.standing {
            Standing::Joined(floor) => floor.deadline(),
            Standing::Inviting(_) => None,
        });
        earliest(floors.chain([
            self.talk.as_ref().and_then(Talk::deadline),
            self.petitioner.deadline(),
            self.join_at,
            self.hang_up_at(config),
            self.check_at(config),
        ]))
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        let due = |at: Option<Instant>, now| at.is_some_and(|at| at <= now);
        for floor in self.members.values_mut().filter_map(Member::floor) {
            floor.handle_timeout(cx.now);
        }
        self.petitioner.handle_timeout(cx, &self.scope);
        self.join_at.take_if(|at| *at <= cx.now);
        if due(self.hang_up_at(cx.config), cx.now) {
            let ours = self.members.iter().filter(|(_, member)| member.originated);
            for leg in ours.map(|(leg, _)| *leg).collect::<Vec<_>>() {
                self.leave(cx, leg, "the hang time is over");
            }
        }
        if due(self.check_at(cx.config), cx.now) {
            self.check_dialogs(cx);
        }
    }

    pub fn is_over(&self, config: &Config) -> bool {
        config[self.group].kind == GroupType::Prearranged
            && self.members.is_empty()
            && self.talk.is_none()
            && self.lost.is_none()
            && self.petitioner.is_idle()
    }
}
