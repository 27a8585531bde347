//! One private call: its single leg, its floor and its timers.

use std::time::Instant;

use super::setup::Stage;
use crate::bridge::{CallEnd, Floor, Indication, Pair, RemoteTalk, Scope};
use crate::config::Config;
use crate::events::Topic;
use crate::ids::OverId;
use crate::mcptt::body::Info;
use crate::mcptt::context::Cx;
use crate::mcptt::floor::{Event, Request};
use crate::mcptt::guest_floor::GuestFloor;
use crate::mcptt::host_floor::{HostFloor, Seat};
use crate::mcptt::leg::Leg;
use crate::mcptt::petition::Petitioner;
use crate::mcptt::wire::{self, Role};
use crate::mcptt::{CallInput, Handled};
use crate::sip::ClientTxn;
use crate::timers::earliest;

/// Both parties are equal on the floor.
pub(super) const FLOOR_PRIORITY: u8 = 5;

#[derive(Debug)]
pub struct Call {
    pub(super) pair: Pair,
    pub(super) scope: Scope,
    pub(super) role: Role,
    pub(super) leg: Leg,
    pub(super) stage: Stage,
    pub(super) petitioner: Petitioner,
    /// Our re-INVITE as the controlling function, while it has no final response.
    pub(super) updating: Option<ClientTxn>,
    /// What warning 149 has promised for after the ACK.
    pub(super) promised: Option<Info>,
    /// The radio's over, and whether the floor has been asked for.
    talk: Option<(OverId, bool)>,
    listening_since: Option<Instant>,
    started: Instant,
    pub(super) last_active: Instant,
}

#[derive(Debug)]
pub(super) enum Arbiter {
    Host(Box<HostFloor>),
    Guest(GuestFloor),
}

impl Call {
    pub(super) fn new(now: Instant, pair: &Pair, role: Role, leg: Leg, stage: Stage) -> Self {
        Self {
            pair: pair.clone(),
            scope: pair.into(),
            role,
            leg,
            stage,
            petitioner: Petitioner::default(),
            updating: None,
            promised: None,
            talk: None,
            listening_since: None,
            started: now,
            last_active: now,
        }
    }

    pub fn handle(&mut self, cx: &mut Cx, input: CallInput) -> Handled {
        let (now, seat) = (cx.now, Seat::Leg(self.leg.id));
        match (input, &mut self.stage) {
            (CallInput::Talk(over, _), _) => self.talk = Some((over, false)),
            (CallInput::TalkEnd, stage) => {
                (self.talk, self.last_active) = (None, now);
                match stage {
                    Stage::Up(Arbiter::Host(floor)) => floor.end_talk(now),
                    Stage::Up(Arbiter::Guest(floor)) => floor.release(now),
                    _ => {}
                }
            }
            (CallInput::Floor(_, from, datagram), stage) => {
                for message in self.leg.read_floor(from, datagram) {
                    match stage {
                        Stage::Up(Arbiter::Host(floor)) => {
                            floor.server.handle_message(now, seat, &message)
                        }
                        Stage::Up(Arbiter::Guest(floor)) => floor.handle_message(now, &message),
                        _ => {}
                    }
                }
            }
            (CallInput::Speech(..), Stage::Up(Arbiter::Host(floor))) => {
                floor.server.handle_speech(now, seat)
            }
            (CallInput::Speech(_, ssrc), Stage::Up(Arbiter::Guest(floor))) => {
                floor.handle_speech(now, ssrc)
            }
            (CallInput::Speech(..), _) => {}
            (CallInput::Request(_, incoming), _) => return self.handle_request(cx, incoming),
            (CallInput::Response(_, txn, response), Stage::Calling(invite)) if txn == *invite => {
                self.invite_answered(cx, txn, response);
            }
            (CallInput::Response(_, txn, response), _) => self.update_answered(cx, txn, response),
            (CallInput::Acked(_, sdp), _) => {
                self.leg.take_answer(cx, sdp);
                if let Some(info) = self.promised.take() {
                    cx.sip
                        .request_in(now, self.leg.dialog, wire::info_request(&info));
                }
            }
            (CallInput::Ended(_, reason), _) => {
                self.end(cx, CallEnd::Released, &reason.to_string())
            }
        }
        Ok(())
    }

    pub fn advance(&mut self, cx: &mut Cx) {
        self.attend(cx);
        let priority = cx
            .board
            .condition(&self.scope)
            .priority_of(&self.pair.radio);
        let asks = self.talk.filter(|(_, asked)| !asked).map(|(over, _)| over);
        match &mut self.stage {
            Stage::Up(Arbiter::Host(floor)) => {
                if let Some(over) = asks {
                    floor.talk(
                        cx,
                        &self.scope,
                        over,
                        self.pair.radio.clone(),
                        FLOOR_PRIORITY,
                    );
                    self.talk = None;
                }
                if floor.pump(cx, &self.scope, &self.leg) {
                    self.end(cx, CallEnd::Released, "the hang time is over");
                }
            }
            Stage::Up(Arbiter::Guest(floor)) => {
                // An emergency floor request waits for the upgrade that entitles it.
                if let Some(over) = asks.filter(|_| self.petitioner.is_idle()) {
                    let request = Request {
                        priority: FLOOR_PRIORITY,
                        urgency: priority,
                        user: None,
                    };
                    floor.request(cx.now, request);
                    self.talk = Some((over, true));
                }
                let events: Vec<Event> = std::iter::from_fn(|| floor.poll(cx, &self.leg)).collect();
                for event in events {
                    self.handle_floor_event(cx, event);
                }
            }
            _ => {}
        }
    }

    fn handle_floor_event(&mut self, cx: &mut Cx, event: Event) {
        self.last_active = cx.now;
        match (event, self.talk) {
            (Event::Granted { ssrc }, Some((over, true))) => {
                cx.floor_news(&self.scope, over, Floor::Granted);
                let listeners = self.leg.target(ssrc).into_iter().collect();
                cx.floor_news(&self.scope, over, Floor::Listeners(listeners));
            }
            (Event::Refused(refusal), Some((over, true))) => {
                self.talk = None;
                cx.floor_news(&self.scope, over, Floor::Refused(refusal.to_string()));
            }
            (Event::RemoteStarted { urgency, .. } | Event::RemoteUpdated { urgency, .. }, _) => {
                let talk = RemoteTalk {
                    leg: self.leg.id,
                    talker: Some(self.pair.user.clone()),
                    priority: urgency,
                    since: *self.listening_since.get_or_insert(cx.burst_start()),
                    listeners: Vec::new(),
                };
                cx.indicate(Indication::RemoteTalk(self.scope.clone(), talk));
            }
            (Event::RemoteEnded, _) => {
                self.listening_since = None;
                cx.indicate(Indication::RemoteEnd(self.scope.clone()));
            }
            _ => {}
        }
    }

    /// A floor server of our own has T4 for this.
    fn hang_up_at(&self, config: &Config) -> Option<Instant> {
        let quiet = self.talk.is_none() && self.listening_since.is_none();
        let guest = matches!(self.stage, Stage::Up(Arbiter::Guest(_)));
        (guest && quiet).then(|| self.last_active + config.private_calls.hang_time)
    }

    /// The private call timer (11.1.1.4.1 step 8).
    fn limit_at(&self, config: &Config) -> Option<Instant> {
        (self.role == Role::Controlling).then(|| self.started + config.private_calls.call_limit)
    }

    pub fn deadline(&self, config: &Config) -> Option<Instant> {
        let floor = match &self.stage {
            Stage::Up(Arbiter::Host(floor)) => floor.deadline(),
            Stage::Up(Arbiter::Guest(floor)) => floor.deadline(),
            _ => None,
        };
        earliest([
            floor,
            self.petitioner.deadline(),
            self.hang_up_at(config),
            self.limit_at(config),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        if let Stage::Up(Arbiter::Guest(floor)) = &mut self.stage {
            floor.handle_timeout(cx.now);
        }
        self.petitioner.handle_timeout(cx, &self.scope);
        if self.limit_at(cx.config).is_some_and(|at| at <= cx.now) {
            self.end(cx, CallEnd::Released, "it reached call_limit_s");
        } else if self.hang_up_at(cx.config).is_some_and(|at| at <= cx.now) {
            self.end(cx, CallEnd::Released, "the hang time is over");
        }
    }

    /// Ends the call, and tells the radio side.
    pub fn end(&mut self, cx: &mut Cx, why: CallEnd, reason: &str) {
        self.finish(cx, reason);
        cx.indicate(Indication::Released(self.pair.clone(), why));
    }

    pub(super) fn finish(&mut self, cx: &mut Cx, reason: &str) {
        cx.note(Topic::Call, &self.scope, format!("call ended: {reason}"));
        cx.indicate(Indication::RemoteEnd(self.scope.clone()));
        self.stage = Stage::Over;
    }

    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    pub fn close(mut self, cx: &mut Cx) {
        self.petitioner.abandon(cx, &self.scope);
        self.settle_alert(cx, false);
        cx.attend(&self.scope);
        self.leg.close(cx);
    }
}
