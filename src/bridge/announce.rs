//! What follows a change on the board: it is stored, logged and told to the radios.

use lmr_iwf_adapter::{Command, Destination, Notice, NoticeKind, Priority, Talk, Talkgroup};

use super::board::Change;
use super::{Alert, Bridge, Condition, Cx, Request, Scope};
use crate::config::Home;
use crate::events::{Event, Topic};
use crate::ids::{ChannelId, McpttId};
use crate::media::{ChannelControl, Tone};
use crate::outbox::Outbox;
use crate::store::{self, Contents, Delivery, StoredAlert, StoredCondition};

impl Bridge {
    /// Deals with one change. `false` if there was none.
    pub fn announce(&mut self, cx: &mut Cx) -> bool {
        let Some((scope, change)) = cx.board.changes.pop_front() else {
            return false;
        };
        match change {
            Change::Raised(user) => self.alert_changed(cx, &scope, &user, raised),
            Change::Delivery(user) => self.alert_changed(cx, &scope, &user, delivered),
            Change::Amended(user) => self.alert_changed(cx, &scope, &user, |_, _, _| {}),
            Change::Cleared(alert, by) => self.alert_cleared(cx, &scope, &alert, by),
            Change::Declared(urgency, by) => {
                store_condition(cx, &scope);
                let text = format!("{} declared{}", urgency.words(), by_whom(by));
                cx.warn(Topic::Emergency, &scope, text);
                self.raise_transmissions(cx, &scope, urgency.priority());
            }
            Change::Ended(urgency, by) => {
                store_condition(cx, &scope);
                let text = format!("{} ended{}", urgency.words(), by_whom(by));
                cx.note(Topic::Emergency, &scope, text);
            }
            Change::Petitions => store_condition(cx, &scope),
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
        if cx.board.alert(scope, &alert.user).is_none() {
            cx.out
                .store(store::Change::delete(&alert.stored(scope, cx.config)));
        }
        let by_another = by.filter(|by| *by != alert.user);
        let origin = alert.origin.as_ref().filter(|_| by_another.is_some());
        for (channel, talkgroup) in mapped(cx, scope) {
            if alert.told.contains(&channel) || origin.is_some_and(|(c, _)| *c == channel) {
                self.notify(cx, channel, talkgroup, NoticeKind::AlertCancelled, alert);
            }
        }
        let user = cx.config.describe(&alert.user);
        let text = format!("alert from {user} cancelled{}", by_whom(by_another));
        cx.note(Topic::Alert, scope, text);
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
            if is_origin || !self.channel(channel).is_up() {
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
    cx.warn(Topic::Alert, scope, text);
}

fn delivered(cx: &mut Cx, scope: &Scope, alert: &Alert) {
    let user = cx.config.describe(&alert.user);
    match &alert.delivery {
        Delivery::Pending => {}
        Delivery::Unconfirmed => {
            let text = format!("alert from {user} sent; it is not confirmed yet");
            cx.note(Topic::Alert, scope, text);
        }
        Delivery::Confirmed => {
            cx.note(Topic::Alert, scope, format!("alert from {user} confirmed"));
            if alert.cancel_by.is_none() {
                acknowledge(cx.out, alert);
            }
        }
        Delivery::Refused(reason) => {
            cx.warn(
                Topic::Alert,
                scope,
                format!("alert from {user} REFUSED: {reason}"),
            );
            if alert.cancel_by.is_some() {
                cx.board.clear(scope, &alert.user, None);
            }
        }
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
        if let Some(urgency) = store::Urgency::of(condition.priority()) {
            let text = format!("{} is still in progress", urgency.words());
            cx.warn(Topic::Emergency, &scope, text);
        }
        cx.board.conditions.insert(scope.clone(), condition);
        cx.request(Request::Attend(scope));
    }
}
