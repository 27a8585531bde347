//! The controlling role: groups that are homed in the gateway.

mod announce;
mod call;
mod join;
mod mail;
mod roster;

use std::collections::BTreeMap;
use std::time::Instant;

use lmr_iwf_adapter::Priority;

pub(super) use call::SESSION_PREFIX;
pub(super) use join::accepted;

use super::context::Cx;
use super::host_floor::Seat;
use super::refusal::Refusal;
use super::wire::Incoming;
use super::{CallInput, Handled};
use crate::config::{GroupType, Home};
use crate::ids::{GroupId, McpttId, ServerId};
use crate::sip::{ClientTxn, DialogId, Response};
use crate::store::{Contents, StoredNews};
use crate::timers::{Timers, earliest};
use call::Call;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Call(GroupId),
    Tng2(GroupId),
}

#[derive(Debug, Default)]
pub struct Controlling {
    roster: roster::Roster,
    mail: mail::Mail,
    calls: BTreeMap<GroupId, Call>,
    timers: Timers<Timer>,
    /// Each group's state as its call's floor last saw it.
    ranked: BTreeMap<GroupId, crate::bridge::Condition>,
}

impl Controlling {
    pub fn start(&mut self, cx: &mut Cx, stored: &Contents) {
        self.roster.restore(cx, stored);
        for (group, _) in cx.config.groups().filter(|(_, g)| g.home == Home::Gateway) {
            self.time_emergency(cx, group);
        }
        for mark in stored.records::<StoredNews>() {
            let group = cx.config.group(&mark.group);
            let Some(group) = group.filter(|g| cx.config[*g].home == Home::Gateway) else {
                continue;
            };
            let news = self.mail.state(cx, group, mark.alert_of.clone());
            let stands = |owner: &&McpttId| cx.board.alert(&group.into(), owner).is_some();
            let owner = mark.alert_of.as_ref().filter(stands);
            for member in self.roster.members(group).filter(|m| Some(*m) != owner) {
                self.mail.post(cx, member, news.clone());
            }
        }
    }

    pub fn retire(&mut self, cx: &mut Cx, group: GroupId) {
        if let Some(call) = self.calls.get_mut(&group) {
            call.release(cx, &mut self.mail, "the talkgroup was removed");
        }
        self.expel(cx, group, |_| true);
    }

    /// Applies a talkgroup's settings, which may have changed.
    pub fn review(&mut self, cx: &mut Cx, group: GroupId) {
        let config = &cx.config[group];
        if config.home == Home::Gateway {
            self.expel(cx, group, |user| !config.has_member(user));
            self.timers.stop(&Timer::Tng2(group));
            self.time_emergency(cx, group);
        }
    }

    fn expel(&mut self, cx: &mut Cx, group: GroupId, unwanted: impl Fn(&McpttId) -> bool) {
        let users = self.roster.members(group).filter(|user| unwanted(user));
        for user in users.cloned().collect::<Vec<_>>() {
            self.roster.expel(cx, group, &user);
            if let Some(call) = self.calls.get_mut(&group) {
                call.remove_user(cx, &mut self.mail, &user);
            }
        }
        self.settle(cx, group);
    }

    pub fn members(&self, group: GroupId) -> impl Iterator<Item = &McpttId> {
        self.roster.members(group)
    }

    /// The group whose running call has this session identity.
    pub fn session(&self, name: &str) -> Option<GroupId> {
        let call = self.calls.values().find(|call| call.session == name);
        call.map(|call| call.group)
    }

    fn open_call(&mut self, cx: &mut Cx, group: GroupId, initiator: &McpttId) -> &mut Call {
        self.calls
            .entry(group)
            .or_insert_with(|| Call::new(cx, group, initiator))
    }

    /// Invites the affiliated members to a prearranged call that has just begun, and to a chat
    /// group's in an emergency.
    fn invite_members(&mut self, cx: &mut Cx, group: GroupId) {
        if let Some(call) = self.calls.get_mut(&group).filter(|call| call.is_fresh()) {
            let urgent = cx.board.condition(&group.into()).priority() > Priority::Normal;
            let news = urgent.then(|| self.mail.state(cx, group, None));
            if urgent || cx.config[group].kind == GroupType::Prearranged {
                for member in self.roster.members(group) {
                    call.invite(cx, member, news.as_ref());
                }
            }
            call.everyone_invited();
        }
        self.settle(cx, group);
    }

    pub fn handle_call(&mut self, cx: &mut Cx, group: GroupId, input: CallInput) -> Handled {
        let mut handled = Ok(());
        match (input, self.calls.get_mut(&group)) {
            (CallInput::Talk(over, user), _) => {
                self.open_call(cx, group, &user).talk(cx, over, user);
                if self
                    .calls
                    .get(&group)
                    .is_some_and(|call| call.floor.radio().is_some())
                {
                    self.invite_members(cx, group);
                }
            }
            (CallInput::Request(leg, incoming), _) => {
                handled = self.handle_request(cx, group, leg, incoming)
            }
            (_, None) => {}
            (CallInput::TalkEnd, Some(call)) => call.floor.end_talk(cx.now),
            (CallInput::Floor(leg, from, datagram), Some(call)) => {
                call.handle_floor(cx, leg, from, datagram)
            }
            (CallInput::Speech(leg, _), Some(call)) => {
                call.floor.server.handle_speech(cx.now, Seat::Leg(leg))
            }
            (CallInput::Response(leg, txn, response), Some(call)) => {
                call.handle_response(cx, &mut self.mail, leg, txn, response);
            }
            (CallInput::Acked(leg, sdp), Some(call)) => call.take_ack(cx, leg, sdp),
            (CallInput::Ended(leg, _), Some(call)) => call.remove(cx, &mut self.mail, leg),
        }
        self.settle(cx, group);
        handled
    }

    /// Lets a group's call act on what has changed, and drops it once it is over.
    fn settle(&mut self, cx: &mut Cx, group: GroupId) {
        let Some(call) = self.calls.get_mut(&group) else {
            return;
        };
        let condition = cx.board.condition(&call.scope);
        if self.ranked.get(&group) != Some(condition) {
            self.ranked.insert(group, condition.clone());
            call.rerank(cx);
        }
        let running = call.advance(cx, &mut self.mail);
        self.timers
            .set(Timer::Call(group), call.deadline().filter(|_| running));
        if !running {
            self.calls.remove(&group);
            self.ranked.remove(&group);
        }
    }

    pub fn handle_publish(&mut self, cx: &mut Cx, group: GroupId, incoming: &Incoming) -> Handled {
        let key = (group, incoming.own_user(cx.config)?);
        self.roster.publish(cx, &key, incoming)?;
        // A member who affiliates again has restarted, and has as much to learn as a new one.
        if self.roster.is_affiliated(group, &key.1) {
            self.welcome(cx, group, &key.1);
        } else if let Some(call) = self.calls.get_mut(&group) {
            call.remove_user(cx, &mut self.mail, &key.1);
            self.settle(cx, group);
        }
        Ok(())
    }

    /// `group` is the one that an opening SUBSCRIBE names.
    pub fn handle_subscribe(
        &mut self,
        cx: &mut Cx,
        group: Option<GroupId>,
        dialog: DialogId,
        incoming: &Incoming,
    ) -> Handled {
        let key = match group {
            Some(group) => (group, incoming.own_user(cx.config)?),
            None => self.roster.subscriber(dialog).ok_or(Refusal::plain(481))?,
        };
        self.roster.subscribe(cx, key, dialog, incoming)
    }

    pub fn handle_response(&mut self, cx: &mut Cx, txn: ClientTxn, response: &Response) -> bool {
        self.mail.handle_response(cx, txn, response)
    }

    pub fn handle_dialog_end(&mut self, cx: &mut Cx, dialog: DialogId) {
        self.roster.unsubscribe(cx, dialog);
    }

    pub fn store_subscription(&self, cx: &mut Cx, dialog: DialogId) {
        self.roster.store_subscription(cx, dialog);
    }

    pub fn server_back(&mut self, cx: &mut Cx, server: ServerId) {
        self.mail.hurry(cx, server);
    }

    pub fn sweep(&mut self, cx: &mut Cx) {
        self.mail.sweep(cx);
    }

    pub fn unfinished(&self) -> usize {
        self.calls.len() + self.timers.running() + self.mail.addressees().count()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.timers.deadline(), self.mail.deadline()])
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        self.mail.handle_timeout(cx);
        while let Some(timer) = self.timers.expire(cx.now) {
            match timer {
                Timer::Call(group) => self.settle(cx, group),
                Timer::Tng2(group) => {
                    self.end_condition(cx, group, "emergency_limit_s has run out")
                }
            }
        }
    }

    pub fn shut_down(&mut self, cx: &mut Cx) {
        for (_, mut call) in std::mem::take(&mut self.calls) {
            call.release(cx, &mut self.mail, "the gateway is stopping");
        }
    }
}
