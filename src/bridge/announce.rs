//! What follows a change on the board: it is stored, logged and told to the radios.

use std::time::Duration;

use lmr_iwf_adapter::{Command, Destination, Notice, NoticeKind, Priority, Talk, Talkgroup};

use super::board::Change;
use super::{Alert, Bridge, Condition, Cx, Request, Scope};
use crate::config::Home;
use crate::events::{Event, Facts, Kind, Topic};
use crate::ids::{ChannelId, McpttId};
use crate::media::{ChannelControl, Tone};
use crate::outbox::Outbox;
use crate::status::Person;
use crate::store::{self, Contents, Delivery, Petition, StoredAlert, StoredCondition, Urgency};

impl Bridge {
    /// Deals with one change. `false` if there was none.
    pub fn announce(&mut self, cx: &mut Cx) -> bool {
        let Some((scope, change)) = cx.board.changes.pop_front() else {
            return false;
        };
        match change {
            Change::Raised(user) => {
                self.counters.alerts_raised += 1;
                self.alert_changed(cx, &scope, &user, raised);
            }
            Change::Delivery(user) => {
                let alert = cx.board.alert(&scope, &user);
                if let Some(alert) = alert.filter(|a| a.delivery == Delivery::Confirmed) {
                    self.timings
                        .alert_delivery
                        .observe(delivery_time(cx, alert));
                }
                self.alert_changed(cx, &scope, &user, delivered);
            }
            Change::CancelRefused(user) => self.alert_changed(cx, &scope, &user, cancel_refused),
            Change::Amended(user) => self.alert_changed(cx, &scope, &user, |_, _, _| {}),
            Change::Cleared(alert, by) => self.alert_cleared(cx, &scope, &alert, by),
            Change::Forgotten(alert) => unstore(cx, &scope, &alert),
            Change::Declared(urgency, by) => {
                store_condition(cx, &scope);
                let facts = condition_facts(cx, urgency, by.as_ref());
                let text = format!("{} declared{}", urgency.words(), by_whom(by));
                cx.record(Kind::EmergencyDeclared, &scope, text, facts);
                self.raise_transmissions(cx, &scope, urgency.priority());
            }
            Change::Ended(urgency, by) => {
                store_condition(cx, &scope);
                let facts = condition_facts(cx, urgency, by.as_ref());
                let text = format!("{} ended{}", urgency.words(), by_whom(by));
                cx.record(Kind::EmergencyEnded, &scope, text, facts);
            }
            Change::Petitions => store_condition(cx, &scope),
            Change::Refused(petition, reason) => petition_refused(cx, &scope, &petition, reason),
        }
        true
    }

    fn alert_changed(
        &self,
        cx: &mut Cx,
        scope: &Scope,
        user: &McpttId,
        react: fn(&mut Cx, &Scope, &Alert),
    ) {
        if let Some(alert) = cx.board.alert(scope, user).cloned() {
            cx.out
                .store(store::Change::put(&alert.stored(scope, cx.config)));
            react(cx, scope, &alert);
            self.tell_radios(cx, scope, &alert);
        }
    }

    fn alert_cleared(&self, cx: &mut Cx, scope: &Scope, alert: &Alert, by: Option<McpttId>) {
        unstore(cx, scope, alert);
        let facts = Facts {
            by: by.as_ref().map(|by| Person::new(cx.config, by)),
            duration_ms: Some(cx.board.now_ms.saturating_sub(alert.raised_ms)),
            ..alert.facts(cx.config)
        };
        let by_another = by.filter(|by| *by != alert.user);
        let origin = alert.origin.as_ref().filter(|_| by_another.is_some());
        for (channel, talkgroup) in mapped(cx, scope) {
            if alert.told.contains(&channel) || origin.is_some_and(|(c, _)| *c == channel) {
                self.notify(cx, channel, talkgroup, NoticeKind::AlertCancelled, alert);
            }
        }
        let user = cx.config.describe(&alert.user);
        let text = format!("alert from {user} cancelled{}", by_whom(by_another));
        cx.record(Kind::AlertCancelled, scope, text, facts);
    }

    /// Tells a channel that has come up of the alerts it missed.
    pub(super) fn catch_up(&self, cx: &mut Cx, channel: ChannelId) {
        let missed = cx
            .board
            .alerts()
            .filter(|(_, a)| !a.told.contains(&channel));
        let missed: Vec<_> = missed
            .map(|(s, alert)| (s.clone(), alert.clone()))
            .collect();
        for (scope, alert) in missed {
            self.tell_radios(cx, &scope, &alert);
        }
    }

    /// Tells each channel once. The sender's own channel is left out, where it could be taken for
    /// the acknowledgement.
    fn tell_radios(&self, cx: &mut Cx, scope: &Scope, alert: &Alert) {
        // A patch does not wait for a distant server, but does respect our own refusal.
        let judged_here = matches!(scope, Scope::Group(g) if cx.config[*g].home == Home::Gateway);
        if judged_here && alert.delivery != Delivery::Confirmed {
            return;
        }
        for (channel, talkgroup) in mapped(cx, scope) {
            let is_origin = alert.origin.as_ref().is_some_and(|(c, _)| *c == channel);
            let Some(kept) = cx.board.alert_mut(scope, &alert.user) else {
                return;
            };
            if is_origin || !self.channel(channel).is_in_service() {
            } else if alert.cancel_by.is_some() && !judged_here {
                if kept.told.remove(&channel) {
                    self.notify(cx, channel, talkgroup, NoticeKind::AlertCancelled, alert);
                }
            } else if kept.told.insert(channel) {
                self.notify(cx, channel, talkgroup, NoticeKind::Alert, alert);
            }
        }
    }

    fn notify(
        &self,
        cx: &mut Cx,
        channel: ChannelId,
        talkgroup: Talkgroup,
        kind: NoticeKind,
        alert: &Alert,
    ) {
        let mut notice = Notice::new(kind, talkgroup, cx.config.name_of(&alert.user));
        notice.radio = self.number_of(cx.config, channel, &alert.user);
        notice.position = alert.position;
        if cx.config[channel].capabilities.notices {
            cx.out
                .channel(channel, ChannelControl::Adapter(Command::Notify(notice)));
        } else {
            sound(cx, channel, &notice);
        }
    }
}

/// Gives a notice as a tone, for radios that cannot be sent a message.
pub(super) fn sound(cx: &mut Cx, channel: ChannelId, notice: &Notice) {
    let mut talk = Talk::new(
        Destination::Talkgroup(notice.talkgroup),
        notice.radio.clone(),
    );
    talk.name = Some(notice.name.clone());
    let tone = match notice.kind {
        NoticeKind::AlertCancelled => ChannelControl::Tone(Tone::AlertCancelled, talk),
        _ => ChannelControl::Tone(Tone::Alert, talk.with_priority(Priority::Emergency)),
    };
    cx.out.channel(channel, tone);
}

pub(super) fn acknowledge(out: &mut Outbox, alert: &Alert) {
    if let Some((channel, report)) = alert.origin.clone() {
        out.channel(
            channel,
            ChannelControl::Adapter(Command::Acknowledge(report)),
        );
    }
}

fn raised(cx: &mut Cx, scope: &Scope, alert: &Alert) {
    let place = alert.position.map(|position| format!(" at {position}"));
    let text = format!(
        "EMERGENCY ALERT from {}{}",
        cx.config.describe(&alert.user),
        place.unwrap_or_default()
    );
    cx.record(Kind::AlertRaised, scope, text, alert.facts(cx.config));
}

fn delivered(cx: &mut Cx, scope: &Scope, alert: &Alert) {
    let (user, mut facts) = (cx.config.describe(&alert.user), alert.facts(cx.config));
    match &alert.delivery {
        Delivery::Pending => {}
        Delivery::Unconfirmed => {
            let text = format!("alert from {user} sent; it is not confirmed yet");
            cx.record(Kind::AlertUnconfirmed, scope, text, facts);
        }
        Delivery::Confirmed => {
            facts.duration_ms = Some(delivery_time(cx, alert).as_millis() as u64);
            let text = format!("alert from {user} confirmed");
            cx.record(Kind::AlertConfirmed, scope, text, facts);
            if alert.cancel_by.is_none() {
                acknowledge(cx.out, alert);
            }
        }
        Delivery::Refused(reason) => {
            facts.reason = Some(reason.clone());
            let text = format!("alert from {user} REFUSED: {reason}");
            cx.record(Kind::AlertRefused, scope, text, facts);
            if alert.cancel_by.is_some() {
                cx.board.clear(scope, &alert.user, None);
            }
        }
    }
}

/// Since the latest press that was treated as news, or after a restart since the first.
fn delivery_time(cx: &Cx, alert: &Alert) -> Duration {
    let age = Duration::from_millis(cx.board.now_ms.saturating_sub(alert.raised_ms));
    alert.announced.map_or(age, |at| cx.now - at)
}

fn cancel_refused(cx: &mut Cx, scope: &Scope, alert: &Alert) {
    let reason = alert.cancel_refusal.clone().unwrap_or_default();
    let text = format!("cancel of the alert from {} REFUSED: {reason}", alert.user);
    let facts = Facts {
        reason: Some(reason),
        ..alert.facts(cx.config)
    };
    cx.record(Kind::AlertCancelRefused, scope, text, facts);
}

fn petition_refused(cx: &mut Cx, scope: &Scope, petition: &Petition, reason: String) {
    let (kind, what) = match petition.declare {
        true => (Kind::EmergencyRefused, ""),
        false => (Kind::EmergencyCancelRefused, "cancel of the "),
    };
    let (user, urgency) = (&petition.user, petition.urgency);
    let text = format!("{what}{} from {user} REFUSED: {reason}", urgency.words());
    let facts = Facts {
        reason: Some(reason),
        ..condition_facts(cx, urgency, Some(user))
    };
    cx.record(kind, scope, text, facts);
}

fn condition_facts(cx: &Cx, urgency: Urgency, user: Option<&McpttId>) -> Facts {
    Facts {
        user: user.map(|user| Person::new(cx.config, user)),
        priority: Some(urgency.priority().into()),
        ..Facts::default()
    }
}

fn unstore(cx: &mut Cx, scope: &Scope, alert: &Alert) {
    if cx.board.alert(scope, &alert.user).is_none() {
        cx.out
            .store(store::Change::delete(&alert.stored(scope, cx.config)));
    }
}

fn by_whom(by: Option<McpttId>) -> String {
    by.map(|by| format!(" by {by}")).unwrap_or_default()
}

fn mapped(cx: &Cx, scope: &Scope) -> Vec<(ChannelId, Talkgroup)> {
    match scope {
        Scope::Group(group) => cx.config[*group].radio.clone(),
        Scope::Private(_) => Vec::new(),
    }
}

fn store_condition(cx: &mut Cx, scope: &Scope) {
    let condition = cx.board.condition(scope).clone();
    let calm = condition == Condition::default();
    let stored = StoredCondition {
        scope: scope.stored(cx.config),
        emergency: condition.emergency,
        imminent_peril: condition.imminent_peril,
        petitions: condition.petitions,
    };
    if calm {
        cx.board.conditions.remove(scope);
        cx.out.store(store::Change::delete(&stored));
    } else {
        cx.out.store(store::Change::put(&stored));
    }
}

/// Fills the board from the store. Records of a talkgroup that is no longer configured stay there.
pub(super) fn restore(cx: &mut Cx, contents: &Contents) {
    for stored in contents.records::<StoredAlert>() {
        let user = cx.config.describe(&stored.user);
        let text = format!("alert from {user} is still outstanding");
        let Some(scope) = Scope::restore(&stored.scope, cx.config) else {
            let text = format!("{text}, on a talkgroup that is no longer configured");
            cx.out.event(Event::warning(Topic::Alert, "store", text));
            continue;
        };
        cx.warn(Topic::Alert, &scope, text);
        let alert = Alert::restore(stored, cx.config);
        let alerts = cx.board.alerts.entry(scope.clone()).or_default();
        alerts.insert(alert.user.clone(), alert);
        cx.request(Request::Attend(scope));
    }
    for stored in contents.records::<StoredCondition>() {
        let Some(scope) = Scope::restore(&stored.scope, cx.config) else {
            continue;
        };
        let condition = Condition {
            emergency: stored.emergency,
            imminent_peril: stored.imminent_peril,
            petitions: stored.petitions,
        };
        if let Some(urgency) = Urgency::of(condition.priority()) {
            let text = format!("{} is still in progress", urgency.words());
            cx.warn(Topic::Emergency, &scope, text);
        }
        cx.board.conditions.insert(scope.clone(), condition);
        cx.request(Request::Attend(scope));
    }
}
