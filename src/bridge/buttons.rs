//! A radio's emergency button, and the signals that stand for imminent peril and for cancelling.

use std::time::Duration;

use lmr_iwf_adapter::{Position, Priority, Report};

use super::board::Change;
use super::{Alert, Bridge, Cx, Request, Scope, announce};
use crate::config::Home;
use crate::events::{Event, Topic};
use crate::ids::{ChannelId, GroupId, McpttId};
use crate::store::{Delivery, Petition, Urgency};

/// Repeats within this time are the same press. A later one is delivered again, because the first
/// may have been dealt with long ago by a radio that has no way to cancel.
const REPEAT_WINDOW: Duration = Duration::from_secs(60);
/// A refused alert is tried again sooner: the server may have been mended meanwhile.
const REFUSED_WINDOW: Duration = Duration::from_secs(10);

impl Bridge {
    pub(super) fn alert_pressed(&mut self, cx: &mut Cx, channel: ChannelId, report: Report) {
        if let Some((group, user)) = self.place(cx, channel, &report, "EMERGENCY ALERT") {
            self.raise_alert(cx, &group.into(), channel, &user, report);
        }
    }

    pub(super) fn peril_pressed(&mut self, cx: &mut Cx, channel: ChannelId, report: &Report) {
        if let Some((group, user)) = self.place(cx, channel, report, "imminent peril") {
            self.declare(cx, &group.into(), channel, &user, Priority::ImminentPeril);
        }
    }

    /// Withdraws whatever this radio has raised, wherever it raised it.
    pub(super) fn cancel_pressed(&mut self, cx: &mut Cx, channel: ChannelId, report: &Report) {
        let user = self.radios.heard(cx, channel, report.radio.as_ref(), None);
        let own = cx.board.alerts().filter(|(_, alert)| alert.user == user);
        let alerts: Vec<Scope> = own.map(|(scope, _)| scope.clone()).collect();
        cx.board.dismiss(|refusal| refusal.petition.user == user);
        let declared = Urgency::ALL.map(|urgency| withdraw(cx, &user, urgency));
        for scope in &alerts {
            cancel_alert(cx, scope, &user, &user);
        }
        // A radio cannot name whose alert it means, so a supervisor's ends only the group's state.
        if alerts.is_empty()
            && !declared.contains(&true)
            && let Some((group, _)) = self.place(cx, channel, report, "cancel")
            && cx.config[group].home == Home::Gateway
            && cx.config[group].rights.supervisors.includes(&user, true)
            && let Some(urgency) = Urgency::of(cx.board.condition(&group.into()).priority())
        {
            petition(cx, &group.into(), &user, urgency, false);
        }
    }

    pub(super) fn peril_over(&mut self, cx: &mut Cx, channel: ChannelId, report: &Report) {
        let user = self.radios.heard(cx, channel, report.radio.as_ref(), None);
        withdraw(cx, &user, Urgency::ImminentPeril);
    }

    /// Asks the controlling function for the priority that a radio is using.
    pub(super) fn declare(
        &mut self,
        cx: &mut Cx,
        scope: &Scope,
        channel: ChannelId,
        user: &McpttId,
        priority: Priority,
    ) {
        let with_alert = match scope {
            Scope::Group(group) => cx.config[*group].alert_with_emergency_call,
            Scope::Private(_) => cx.config.private_calls.alert_with_emergency_call,
        };
        let condition = cx.board.condition(scope);
        let Some(urgency) = Urgency::of(priority) else {
            return;
        };
        let in_private = matches!(scope, Scope::Private(_));
        let meaningless =
            condition.priority() > priority || in_private && urgency < Urgency::Emergency;
        if meaningless || condition.will_hold(urgency, user) {
            return;
        }
        petition(cx, scope, user, urgency, true);
        self.raise_transmissions(cx, scope, priority);
        if with_alert && urgency == Urgency::Emergency {
            let radio = self.radios.get(user).map(|radio| radio.id.clone());
            self.raise_alert(cx, scope, channel, user, Report::new(radio, None));
        }
    }

    pub(super) fn locate(&mut self, cx: &mut Cx, user: &McpttId, position: Position) {
        self.radios.locate(user, position);
        for (scope, alerts) in &mut cx.board.alerts {
            if let Some(alert) = alerts
                .get_mut(user)
                .filter(|a| a.position != Some(position))
            {
                alert.position = Some(position);
                let change = Change::Amended(user.clone());
                cx.board.changes.push_back((scope.clone(), change));
            }
        }
    }

    fn raise_alert(
        &mut self,
        cx: &mut Cx,
        scope: &Scope,
        channel: ChannelId,
        user: &McpttId,
        report: Report,
    ) {
        if let Some(position) = report.position {
            self.locate(cx, user, position);
        }
        // One without an origin is an earlier alert of this radio that has come back to us late.
        let repeated = |alert: &&Alert| alert.origin.is_some() && alert.cancel_by.is_none();
        if let Some(known) = cx.board.alert(scope, user).filter(repeated) {
            let within = |window| known.announced.is_some_and(|at| cx.now < at + window);
            match known.delivery {
                Delivery::Pending => return,
                Delivery::Unconfirmed if within(REPEAT_WINDOW) => return,
                Delivery::Refused(_) if within(REFUSED_WINDOW) => return,
                // It is repeating because it missed the acknowledgement.
                Delivery::Confirmed if within(REPEAT_WINDOW) => {
                    return announce::acknowledge(cx.out, known);
                }
                _ => {}
            }
        }
        let last_known = self.radios.get(user).and_then(|radio| radio.position);
        let organisation = cx.config.gateway.organisation.clone();
        let mut alert = Alert::new(user.clone(), report.position.or(last_known), organisation);
        alert.origin = Some((channel, report));
        alert.delivery = Delivery::Pending;
        cx.board.raise(cx.now, scope, alert);
        cx.request(Request::Attend(scope.clone()));
    }

    /// Whose report this is and which talkgroup it is for.
    fn place(
        &mut self,
        cx: &mut Cx,
        channel: ChannelId,
        report: &Report,
        what: &str,
    ) -> Option<(GroupId, McpttId)> {
        let config = cx.config;
        let named = report
            .talkgroup
            .map(|talkgroup| config.group_on(channel, talkgroup));
        let user = self
            .radios
            .heard(cx, channel, report.radio.as_ref(), named.flatten());
        let used = self.radios.get(&user).into_iter().flat_map(|r| &r.groups);
        let last = used
            .rev()
            .find(|g| config[**g].radio.iter().any(|(c, _)| *c == channel));
        let group = named.unwrap_or(last.copied().or(config[channel].alert_talkgroup));
        if group.is_none() {
            let text = format!("{what} from {user} goes nowhere: its talkgroup is not mapped");
            cx.out
                .event(Event::warning(Topic::Alert, &config[channel].name, text));
        }
        Some((group?, user))
    }
}

/// Asks the controlling function to cancel an alert. One that it refused needs no asking.
pub(super) fn cancel_alert(cx: &mut Cx, scope: &Scope, user: &McpttId, by: &McpttId) {
    match cx.board.alert(scope, user).map(|alert| &alert.delivery) {
        Some(Delivery::Refused(_)) => cx.board.clear(scope, user, Some(by)),
        Some(_) => {
            cx.board.set_cancel(scope, user, Some(by.clone()));
            cx.request(Request::Attend(scope.clone()));
        }
        None => {}
    }
}

/// Petitions to end what this user declared. `false` if there is nothing of theirs to end.
fn withdraw(cx: &mut Cx, user: &McpttId, urgency: Urgency) -> bool {
    let conditions = cx.board.conditions();
    let held = conditions.filter(|(_, condition)| condition.will_hold(urgency, user));
    let scopes: Vec<Scope> = held.map(|(scope, _)| scope.clone()).collect();
    for scope in &scopes {
        petition(cx, scope, user, urgency, false);
    }
    !scopes.is_empty()
}

pub(super) fn petition(
    cx: &mut Cx,
    scope: &Scope,
    user: &McpttId,
    urgency: Urgency,
    declare: bool,
) {
    let petition = Petition {
        user: user.clone(),
        urgency,
        declare,
    };
    cx.board.petition(scope, petition);
    cx.request(Request::Attend(scope.clone()));
}
