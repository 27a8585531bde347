//! Alerts and emergencies in groups homed here: judging them, and telling the members
//! (TS 29.379 12.2; TS 24.379 6.3.3.1.7, 6.3.3.1.10, 6.3.3.1.16).

use std::sync::Arc;
use std::time::Duration;

use lmr_iwf_adapter::Priority;

use super::call::Call;
use super::mail::News;
use super::{Controlling, Timer};
use crate::bridge::Scope;
use crate::config::GroupType;
use crate::events::Topic;
use crate::ids::{GroupId, LegId, McpttId};
use crate::mcptt::Handled;
use crate::mcptt::body::Info;
use crate::mcptt::context::Cx;
use crate::mcptt::refusal::{Refusal, Warning};
use crate::mcptt::ruling::{Plea, Ruling};
use crate::mcptt::wire::{Incoming, Role};
use crate::store::{Delivery, Urgency};

/// Decides how each member learns of a change. Whoever is not told otherwise gets a MESSAGE.
#[derive(Default)]
struct Occasion<'a> {
    requester: Option<&'a McpttId>,
    asked_on: Option<LegId>,
    /// Those who have joined get a re-INVITE.
    changes_priority: bool,
    /// Those who have not get an INVITE.
    calls_in: bool,
}

impl Controlling {
    /// 12.2.1 and 12.2.2, for an MCPTT user.
    pub fn handle_message(&mut self, cx: &mut Cx, group: GroupId, incoming: &Incoming) -> Handled {
        if !incoming.asks_for_mcptt() {
            return Err(Refusal::forbidden(Warning::NOT_MCPTT));
        }
        let user = incoming.own_user(cx.config)?;
        let plea = Plea::read(cx, incoming, &user, false)?;
        let supervisor = || {
            cx.config[group]
                .rights
                .supervisors
                .ids
                .iter()
                .any(|id| id.matches(&user))
        };
        if !cx.config[group].has_member(&user) && (plea.raises() || !supervisor()) {
            return Err(Refusal::forbidden(Warning::NOT_AFFILIATED));
        }
        let ruling = self.rule(cx, group, plea);
        if ruling.is_refused() {
            return Err(Refusal::stating(&ruling.outcome()));
        }
        let client = incoming.info().client_id.as_ref();
        let newcomer =
            ruling.plea.raises() && self.roster.affiliate_implicitly(cx, group, &user, client);
        incoming.accept(cx, Role::Controlling.accept(cx.config));
        self.announce(cx, group, &ruling, None);

        let outcome = ruling.outcome();
        let receipt = Info {
            alert_received: ruling.plea.alert.map(|_| true),
            emergency_received: ruling.plea.alert.is_none().then_some(true),
            client_id: client.cloned(),
            alert: outcome.alert.filter(|_| ruling.plea.alert.is_some()),
            ..outcome
        };
        let receipt = self.mail.news(cx, group, receipt, None, Vec::new());
        self.mail.post(cx, &user, receipt);
        if newcomer {
            self.welcome(cx, group, &user);
        }
        Ok(())
    }

    /// The same for what the radios have put on the board.
    pub fn attend(&mut self, cx: &mut Cx, group: GroupId) {
        while let Some(plea) = Plea::from_board(cx, &group.into()) {
            let ruling = self.rule(cx, group, plea);
            self.announce(cx, group, &ruling, None);
        }
    }

    /// Judges a plea and enacts what is allowed.
    pub(super) fn rule(&mut self, cx: &mut Cx, group: GroupId, plea: Plea) -> Ruling {
        let scope = Scope::from(group);
        let talker = self.calls.get(&group).and_then(Call::talker);
        let ruling = plea.judge(cx, &scope, &cx.config[group].rights, talker);
        ruling.enact(cx, &scope);
        self.time_emergency(cx, group);
        ruling
    }

    /// Tells every other member what a ruling has changed. `asked_on` is the requester's leg.
    pub(super) fn announce(
        &mut self,
        cx: &mut Cx,
        group: GroupId,
        ruling: &Ruling,
        asked_on: Option<LegId>,
    ) {
        let Some(info) = ruling.news() else { return };
        let alert = ruling.alert().map(|_| Some(ruling.plea.alert_of.clone()));
        let subjects = alert
            .into_iter()
            .chain(ruling.condition().map(|_| None))
            .collect();
        let news = self.mail.news(cx, group, info, ruling.position(), subjects);
        let priority = cx.board.condition(&group.into()).priority();
        // A declaration starts a call if none runs, and calls a chat group's members into theirs.
        let declares = matches!(ruling.condition(), Some((_, true)));
        let fresh = self.calls.get(&group).is_none_or(Call::is_fresh);
        let by_message = asked_on.is_none() && !ruling.plea.is_radio;
        let chat = cx.config[group].kind == GroupType::Chat;
        let occasion = Occasion {
            requester: Some(&ruling.plea.user),
            asked_on,
            changes_priority: priority != ruling.before,
            calls_in: declares && !by_message && (fresh || chat && priority > ruling.before),
        };
        if occasion.calls_in {
            self.open_call(cx, group, &ruling.plea.user);
        }
        self.spread(cx, &news, &occasion);
    }

    fn spread(&mut self, cx: &mut Cx, news: &Arc<News>, occasion: &Occasion) {
        let group = news.group;
        let mut call = self.calls.get_mut(&group);
        let updated = match &mut call {
            Some(call) if occasion.changes_priority => {
                call.update_members(cx, news, occasion.asked_on)
            }
            _ => Default::default(),
        };
        let mut call = call.filter(|_| occasion.calls_in);
        for member in self.roster.members(group) {
            let knows = Some(member) == occasion.requester
                || updated.contains(member)
                || call
                    .as_mut()
                    .is_some_and(|c| c.invite(cx, member, Some(news)));
            // Older news still on its way would otherwise have the last word.
            if !knows || self.mail.could_contradict(member, news) {
                self.mail.post(cx, member, news.clone());
            }
        }
        let has_left = |user: &&McpttId| {
            !self.roster.is_affiliated(group, user) && self.mail.could_contradict(user, news)
        };
        for user in self
            .mail
            .addressees()
            .filter(has_left)
            .cloned()
            .collect::<Vec<_>>()
        {
            self.mail.post(cx, &user, news.clone());
        }
        if let Some(call) = call {
            call.everyone_invited();
        }
        self.settle(cx, group);
    }

    /// Tells a member who has just affiliated what is outstanding, and calls them into a running
    /// prearranged call.
    pub(super) fn welcome(&mut self, cx: &mut Cx, group: GroupId, user: &McpttId) {
        let scope = Scope::from(group);
        let alerts = cx.board.alerts_in(&scope);
        let alerts = alerts.filter(|a| a.delivery == Delivery::Confirmed && a.user != *user);
        for owner in alerts.map(|alert| alert.user.clone()).collect::<Vec<_>>() {
            let news = self.mail.state(cx, group, Some(owner));
            self.mail.post(cx, user, news);
        }
        let urgent = cx.board.condition(&scope).priority() > Priority::Normal;
        let news = urgent.then(|| self.mail.state(cx, group, None));
        let prearranged = cx.config[group].kind == GroupType::Prearranged;
        let call = self.calls.get_mut(&group);
        let in_call =
            call.is_some_and(|c| c.has(user) || prearranged && c.invite(cx, user, news.as_ref()));
        if let Some(news) = news.filter(|_| !in_call) {
            self.mail.post(cx, user, news);
        }
        self.settle(cx, group);
    }

    /// Runs TNG2 from the moment that the emergency began, across restarts too.
    pub(super) fn time_emergency(&mut self, cx: &Cx, group: GroupId) {
        let emergency = cx.board.condition(&group.into()).emergency.as_ref();
        let timer = Timer::Tng2(group);
        match emergency.zip(cx.config[group].emergency_limit) {
            Some(_) if self.timers.is_running(&timer) => {}
            Some((declared, limit)) => {
                let age = Duration::from_millis(cx.board.now_ms.saturating_sub(declared.since_ms));
                self.timers.start(timer, cx.now + limit.saturating_sub(age));
            }
            None => self.timers.stop(&timer),
        }
    }

    /// Ends the group's emergency or imminent peril on no member's request. The call and any
    /// alerts stay.
    pub fn end_condition(&mut self, cx: &mut Cx, group: GroupId, why: &str) {
        let scope = Scope::from(group);
        let Some(urgency) = Urgency::of(cx.board.condition(&scope).priority()) else {
            return;
        };
        cx.note(Topic::Emergency, &scope, why);
        cx.board.end(&scope, urgency, None);
        self.time_emergency(cx, group);
        let mut info = Info {
            calling_user: Some(cx.config.gateway.id.clone()),
            ..Info::default()
        };
        info.indicate(urgency, false);
        let news = self.mail.news(cx, group, info, None, vec![None]);
        let occasion = Occasion {
            changes_priority: true,
            ..Occasion::default()
        };
        self.spread(cx, &news, &occasion);
    }
}
