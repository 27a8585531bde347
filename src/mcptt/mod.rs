//! The MCPTT side, modelled on TS 29.379 and TS 24.379. Radios appear here only as MCPTT IDs.
//!
//! This file hands each input to the role that it concerns; `dispatch` does so for requests.

pub mod body;
mod context;
mod controlling;
mod dispatch;
pub mod floor;
mod guest_floor;
mod host_floor;
mod leg;
mod participating;
mod persona;
mod petition;
mod private;
mod refusal;
mod ruling;
mod wire;

use std::net::SocketAddr;
use std::time::Instant;

pub use context::{Cx, LegPorts, Lines, Ports};
pub use participating::AffiliationState;

use crate::bridge::{Request, Scope};
use crate::config::{Config, Home};
use crate::events::{Event, Topic};
use crate::ids::{GroupId, LegId, McpttId, OverId, ServerId, Ssrc};
use crate::sip::{self, ClientTxn, EndReason, Response};
use crate::store::Contents;
use crate::timers::earliest;

/// A request has been answered, or will be, or is to be refused.
type Handled = Result<(), refusal::Refusal>;

/// What can happen to a call, whichever role we have in it.
enum CallInput<'a> {
    Talk(OverId, McpttId),
    TalkEnd,
    Floor(LegId, SocketAddr, &'a [u8]),
    Speech(LegId, Ssrc),
    Request(LegId, &'a wire::Incoming),
    Response(LegId, ClientTxn, &'a Response),
    Acked(LegId, Option<&'a [u8]>),
    Ended(LegId, EndReason),
}

#[derive(Debug, Default)]
pub struct Mcptt {
    participating: participating::Participating,
    controlling: controlling::Controlling,
    private: private::PrivateCalls,
    load: dispatch::Load,
}

impl Mcptt {
    /// Takes up what is stored, and starts to affiliate. The board must be restored first.
    pub fn start(&mut self, cx: &mut Cx, stored: &Contents) {
        self.controlling.start(cx, stored);
        self.participating.start(cx);
    }

    /// A group's affiliations: ours at its server, or its members' if it is homed here.
    pub fn affiliations(
        &self,
        config: &Config,
        group: GroupId,
    ) -> Vec<(McpttId, AffiliationState)> {
        match config[group].home {
            Home::Gateway => {
                let members = self.controlling.members(group);
                members
                    .map(|user| (user.clone(), AffiliationState::Affiliated))
                    .collect()
            }
            Home::Server(_) => {
                let ours = self.participating.affiliations(config, group);
                ours.map(|(user, state)| (user.clone(), state.clone()))
                    .collect()
            }
        }
    }

    pub fn handle_request(&mut self, cx: &mut Cx, request: Request) {
        match request {
            Request::Talk(scope, over, user) => {
                self.tell_call(cx, &scope, CallInput::Talk(over, user))
            }
            Request::TalkEnd(scope) => self.tell_call(cx, &scope, CallInput::TalkEnd),
            Request::Attend(Scope::Private(pair)) => self.private.attend(cx, &pair),
            Request::Attend(Scope::Group(group)) => match cx.config[group].home {
                Home::Gateway => self.controlling.attend(cx, group),
                Home::Server(_) => self.participating.attend(cx, group),
            },
            Request::Presence(group, user, present) => {
                self.participating.set_presence(cx, group, &user, present);
            }
            Request::EndCondition(group) => {
                self.controlling
                    .end_condition(cx, group, "the operator ends it")
            }
            Request::Dial(pair) => self.private.dial(cx, &pair),
            Request::Ringing(pair) => self.private.ringing(cx, &pair),
            Request::Answer(pair) => self.private.answer(cx, &pair),
            Request::HangUp(pair, why) => self.private.hang_up(cx, &pair, why),
        }
    }

    pub fn handle_floor(&mut self, cx: &mut Cx, leg: LegId, from: SocketAddr, datagram: &[u8]) {
        if let Some(scope) = cx.lines.legs.get(&leg).cloned() {
            self.tell_call(cx, &scope, CallInput::Floor(leg, from, datagram));
        }
    }

    pub fn handle_speech(&mut self, cx: &mut Cx, leg: LegId, ssrc: Ssrc) {
        if let Some(scope) = cx.lines.legs.get(&leg).cloned() {
            self.tell_call(cx, &scope, CallInput::Speech(leg, ssrc));
        }
    }

    pub fn handle_sip(&mut self, cx: &mut Cx, event: sip::Event) {
        let call = event
            .dialog()
            .and_then(|dialog| cx.lines.dialogs.get(&dialog))
            .cloned();
        match (event, call) {
            (
                sip::Event::Request {
                    txn,
                    server,
                    dialog,
                    initial,
                    request,
                },
                _,
            ) => {
                self.dispatch(cx, (txn, server, request), dialog, initial);
            }
            (sip::Event::Response { txn, response, .. }, Some((scope, leg))) => {
                self.tell_call(cx, &scope, CallInput::Response(leg, txn, &response));
            }
            (
                sip::Event::Response {
                    txn,
                    dialog,
                    response,
                },
                None,
            ) => {
                if response.is_final() && !self.controlling.handle_response(cx, txn, &response) {
                    self.participating
                        .handle_response(cx, txn, dialog, &response);
                }
            }
            (sip::Event::Acked { sdp, .. }, Some((scope, leg))) => {
                self.tell_call(cx, &scope, CallInput::Acked(leg, sdp.as_deref()));
            }
            (sip::Event::Acked { .. }, None) => {}
            (sip::Event::DialogEnded { reason, .. }, Some((scope, leg))) => {
                self.tell_call(cx, &scope, CallInput::Ended(leg, reason));
            }
            (sip::Event::DialogEnded { dialog, .. }, None) => {
                self.controlling.handle_dialog_end(cx, dialog);
                self.participating.handle_dialog_end(cx, dialog);
            }
            (sip::Event::ExportStale { dialog }, _) => {
                self.controlling.store_subscription(cx, dialog)
            }
            (sip::Event::ServerUp(server), _) => self.server_up(cx, server),
            (sip::Event::ServerDown(server, reason), _) => {
                let text = format!("server down: {reason}");
                cx.out
                    .event(Event::warning(Topic::Link, &cx.config[server].name, text));
                cx.lines.set_server(server, Err(reason));
                self.participating.wake_all(cx, server);
            }
        }
    }

    fn server_up(&mut self, cx: &mut Cx, server: ServerId) {
        let was_down = cx.lines.is_down(server);
        cx.lines.set_server(server, Ok(()));
        cx.out.event(Event::note(
            Topic::Link,
            &cx.config[server].name,
            "server up",
        ));
        if was_down {
            self.participating.server_back(cx, server);
            self.controlling.server_back(cx, server);
        }
    }

    fn handle_call(&mut self, cx: &mut Cx, scope: &Scope, input: CallInput) -> Handled {
        match scope {
            Scope::Private(pair) => self.private.handle_call(cx, pair, input),
            Scope::Group(group) => match cx.config[*group].home {
                Home::Gateway => self.controlling.handle_call(cx, *group, input),
                Home::Server(_) => self.participating.handle_call(cx, *group, input),
            },
        }
    }

    /// For any input but a request, which alone can be refused.
    fn tell_call(&mut self, cx: &mut Cx, scope: &Scope, input: CallInput) {
        let _ = self.handle_call(cx, scope, input);
    }

    /// The calls and retries that are under way, each counted with its timer, to look for leaks.
    pub fn unfinished(&self) -> usize {
        self.participating.unfinished() + self.controlling.unfinished() + self.private.unfinished()
    }

    /// Ends a step.
    pub fn tidy(&mut self, cx: &mut Cx) {
        self.controlling.sweep(cx);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.participating.deadline(),
            self.controlling.deadline(),
            self.private.deadline(),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        self.participating.handle_timeout(cx);
        self.controlling.handle_timeout(cx);
        self.private.handle_timeout(cx);
    }

    /// Takes leave of a talkgroup that is being removed.
    pub fn retire(&mut self, cx: &mut Cx, group: GroupId) {
        self.participating.retire(cx, group);
        self.controlling.retire(cx, group);
    }

    /// Acts on a new configuration, in which the talkgroups from place `known` on are new.
    pub fn reconfigure(&mut self, cx: &mut Cx, known: usize) {
        for (group, _) in cx.config.groups() {
            self.controlling.review(cx, group);
            if group.0 >= known {
                self.participating.take_on(cx, group);
            }
        }
    }

    /// Ends every call.
    pub fn shut_down(&mut self, cx: &mut Cx) {
        self.participating.shut_down(cx);
        self.controlling.shut_down(cx);
        self.private.shut_down(cx);
    }
}
