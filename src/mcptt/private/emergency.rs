//! Upgrading a private call to an emergency and cancelling it (TS 24.379 11.1.1.2.1.3 to .5,
//! 11.1.1.4.3 to .6).

use lmr_iwf_adapter::{Position, Priority};

use super::call::{Arbiter, Call, FLOOR_PRIORITY};
use super::setup::{Stage, describe};
use crate::bridge::Scope;
use crate::events::Topic;
use crate::mcptt::Handled;
use crate::mcptt::body::{Description, Info};
use crate::mcptt::context::Cx;
use crate::mcptt::host_floor::Seat;
use crate::mcptt::persona::Persona;
use crate::mcptt::petition::adopt;
use crate::mcptt::refusal::{Refusal, Warning};
use crate::mcptt::ruling::{Plea, Ruling};
use crate::mcptt::wire::{self, Incoming, Role};
use crate::sip::{ClientTxn, Method, Request, Response};
use crate::store::{Delivery, Urgency};

/// Judges a plea and enacts what is allowed. A private call knows no imminent peril.
pub(super) fn rule(cx: &mut Cx, scope: &Scope, mut plea: Plea) -> Ruling {
    plea.condition
        .take_if(|(urgency, _)| *urgency != Urgency::Emergency);
    let ruling = plea.judge(cx, scope, &cx.config.private_calls.rights, None);
    ruling.enact(cx, scope);
    ruling
}

/// With no call there is no one to ask: a declaration has failed, and a cancel is ours alone.
pub(super) fn settle_without_call(cx: &mut Cx, scope: &Scope) {
    while let Some(plea) = Plea::from_board(cx, scope) {
        match plea.condition {
            Some((_, true)) => {
                let text = format!(
                    "emergency from {} FAILED: the call did not go through",
                    plea.user
                );
                cx.warn(Topic::Emergency, scope, text);
            }
            Some((urgency, false)) => cx.board.end(scope, urgency, Some(&plea.user)),
            None => {}
        }
        match plea.alert {
            Some(true) => cx.board.set_delivery(scope, &plea.alert_of, undelivered()),
            Some(false) => cx.board.clear(scope, &plea.alert_of, Some(&plea.user)),
            None => {}
        }
    }
}

fn undelivered() -> Delivery {
    Delivery::Refused("the private call did not carry it".into())
}

impl Call {
    /// Takes what the radio has put on the board to the other side.
    pub(super) fn attend(&mut self, cx: &mut Cx) {
        if !matches!(self.stage, Stage::Up(_)) {
            return;
        }
        if self.role == Role::Controlling {
            while let Some(plea) = Plea::from_board(cx, &self.scope) {
                let ruling = rule(cx, &self.scope, plea);
                if let Some(news) = ruling.news().filter(|_| ruling.condition().is_some()) {
                    let priority = cx.board.condition(&self.scope).priority();
                    self.updating = self.reinvite(cx, news, ruling.position(), priority);
                }
                self.rerank(cx);
            }
        } else if let Some(ask) = self.petitioner.prepare(cx, &self.scope, true) {
            let mut info = Info::default();
            ask.write(&mut info);
            let txn = self.reinvite(cx, info, ask.position, ask.priority());
            self.petitioner.sent(cx, &self.scope, ask, txn);
        }
    }

    /// Settles the radio's alert that our INVITE or re-INVITE carried to the user.
    pub(super) fn settle_alert(&self, cx: &mut Cx, delivered: bool) {
        let alert = cx.board.alert(&self.scope, &self.pair.radio);
        if alert.is_some_and(|alert| alert.delivery == Delivery::Unconfirmed) {
            let delivery = if delivered {
                Delivery::Confirmed
            } else {
                undelivered()
            };
            cx.board
                .set_delivery(&self.scope, &self.pair.radio, delivery);
        }
    }

    fn reinvite(
        &mut self,
        cx: &mut Cx,
        info: Info,
        position: Option<Position>,
        priority: Priority,
    ) -> Option<ClientTxn> {
        let info = describe(self.role, &self.pair, info);
        let persona = Persona::of(cx.config, self.leg.server, &self.scope, &self.pair.radio);
        let parts = persona.parts(Some(self.leg.offer_again()), &info, position);
        let request =
            wire::invitation(cx.config, Request::new(Method::Invite, ""), priority, parts);
        cx.sip.request_in(cx.now, self.leg.dialog, request)
    }

    pub(super) fn update_answered(&mut self, cx: &mut Cx, txn: ClientTxn, response: &Response) {
        if !response.is_final() {
            return;
        }
        if response.is_success() {
            self.leg.take_answer(
                cx,
                wire::find(&response.parts(), Description::CONTENT_TYPES),
            );
        }
        self.petitioner
            .handle_response(cx, &self.scope, txn, response);
        if self.updating.take_if(|updating| *updating == txn).is_none() {
        } else if response.status() != 491 {
            self.settle_alert(cx, response.is_success());
        } else {
            // The requests crossed. Whatever has come of the other one, this is how things stand.
            let priority = cx.board.condition(&self.scope).priority();
            let alert = cx.board.alert(&self.scope, &self.pair.radio);
            let alert = alert.filter(|alert| !matches!(alert.delivery, Delivery::Refused(_)));
            let info = Info {
                emergency: Some(priority == Priority::Emergency),
                alert: Some(alert.is_some()),
                ..Info::default()
            };
            self.updating = self.reinvite(cx, info, alert.and_then(|a| a.position), priority);
        }
    }

    /// A re-INVITE, UPDATE or INFO from the other side.
    pub(super) fn handle_request(&mut self, cx: &mut Cx, incoming: &Incoming) -> Handled {
        if *incoming.request.method() == Method::Info {
            incoming.accept(cx, Response::new(200));
            if self.role == Role::Participating {
                self.petitioner
                    .handle_info(cx, &self.scope, incoming.info());
            }
            return Ok(());
        }
        let offer = incoming.bodies.sdp()?;
        if self.role == Role::Participating {
            adopt(cx, &self.scope, &incoming.bodies, &self.pair.radio, false);
        } else {
            let plea = Plea::read(cx, incoming, &self.pair.user, false)?;
            let cancels = plea.condition == Some((Urgency::Emergency, false));
            // 11.1.1.4.4 step 3.
            if cancels && incoming.claimed_priority(cx.config) == Priority::Emergency {
                return Err(Refusal::forbidden(Warning::WRONG_PRIORITY));
            }
            let ruling = rule(cx, &self.scope, plea);
            if ruling.is_condition_refused() {
                return Err(Refusal::stating(&ruling.outcome()));
            }
            ruling.check_priority(cx, incoming)?;
            self.promised = ruling.is_partial().then(|| ruling.outcome());
            self.rerank(cx);
        }
        let sdp = self.leg.renegotiate(cx, offer, false);
        incoming.accept(cx, self.acceptance(cx, sdp));
        Ok(())
    }

    fn rerank(&mut self, cx: &Cx) {
        if let Stage::Up(Arbiter::Host(floor)) = &mut self.stage {
            let urgency = cx.board.condition(&self.scope).priority_of(&self.pair.user);
            floor
                .server
                .set_urgency(cx.now, Seat::Leg(self.leg.id), urgency);
            floor.rerank(cx, &self.scope, FLOOR_PRIORITY);
            floor.retarget();
        }
    }
}
