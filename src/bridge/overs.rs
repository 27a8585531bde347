//! A radio's over on its way to the floor.
//!
//! Radios take turns here, and the arbiter sees only the one whose turn it is (TS 23.283 10.5).
//! That is also all the arbitration a patch needs while its server is away.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Priority, PrivateCalls, RadioId, Talk};

use super::{Bridge, Cx, Floor, Request, Scope, Talking, group_of};
use crate::events::{Event, Facts, Kind, Topic};
use crate::ids::{ChannelId, McpttId, OverId};
use crate::media::{ChannelControl, RadioTarget, Tone};
use crate::status::Person;

/// A private call may have to ring first.
const PRIVATE_FLOOR_WAIT: Duration = Duration::from_secs(30);

const DISABLED: &str = "its channel is disabled";

#[derive(Debug)]
pub(super) struct Over {
    scope: Scope,
    user: McpttId,
    /// Where a busy tone goes.
    reply_to: Option<Destination>,
    priority: Priority,
    started: Instant,
    /// How long the radio was keyed, once it has unkeyed.
    length: Option<Duration>,
    stage: Stage,
    /// The other channels' transmissions, once it is being patched.
    patch: Option<Vec<RadioTarget>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Waiting,
    Requested,
    Unanswered {
        server_down: bool,
    },
    Granted,
    /// It has left the floor and is kept until the radio unkeys.
    Left {
        busy_tone: bool,
    },
}

impl Over {
    fn facts(&self, cx: &Cx, id: OverId, reason: Option<&str>) -> Facts {
        let length = self.length.unwrap_or(cx.now - self.started);
        Facts {
            user: Some(Person::new(cx.config, &self.user)),
            channel: Some(cx.config[id.channel].name.clone()),
            priority: Some(self.priority.into()),
            duration_ms: Some(length.as_millis() as u64),
            reason: reason.map(str::to_owned),
            ..Facts::default()
        }
    }
}

impl Bridge {
    pub(super) fn over_started(&mut self, cx: &mut Cx, id: OverId, talk: &Talk) {
        let group = group_of(cx.config, id.channel, &talk.to);
        let user = self
            .radios
            .heard(cx, id.channel, talk.talker.as_ref(), group);
        let scope = match &talk.to {
            Destination::Radio(number) => self.private_over(cx, id.channel, &user, number, talk),
            _ => group.map(Scope::Group),
        };
        let Some(scope) = scope else {
            if talk.priority > Priority::Normal {
                let text = format!("urgent call from {user} goes nowhere: it is not mapped");
                let name = &cx.config[id.channel].name;
                cx.out.event(Event::warning(Topic::Emergency, name, text));
            }
            return control(cx, id, ChannelControl::Discard(id));
        };
        self.declare(cx, &scope, id.channel, &user, talk.priority);
        let mut destinations = self.destinations(cx.config, &scope).into_iter();
        let reply_to = destinations.find_map(|(c, to)| (c == id.channel).then_some(to));
        let mut over = Over {
            scope: scope.clone(),
            user,
            reply_to,
            priority: talk.priority,
            started: cx.now,
            length: None,
            stage: Stage::Waiting,
            patch: None,
        };
        let barred = match self.channel(id.channel).disabled {
            true => Some(("is not heard:", DISABLED)),
            false => (talk.encrypted).then_some(("talks encrypted;", "the speech is not bridged")),
        };
        if let Some((what, reason)) = barred {
            let text = format!("{} {what} {reason}", over.user);
            cx.record(
                Kind::OverRefused,
                &scope,
                text,
                over.facts(cx, id, Some(reason)),
            );
            self.counters.overs_refused += 1;
            control(cx, id, ChannelControl::Discard(id));
            over.stage = Stage::Left { busy_tone: false };
        } else {
            let wait = match scope {
                Scope::Group(group) => cx.config[group].floor_wait,
                Scope::Private(_) => PRIVATE_FLOOR_WAIT,
            };
            self.floor_waits.start(id, cx.now + wait);
            self.turns.entry(scope.clone()).or_default().push(id);
        }
        self.overs.insert(id, over);
        self.take_turns(cx, &scope);
    }

    pub(super) fn identify(&mut self, cx: &mut Cx, id: OverId, radio: &RadioId) {
        // A private call stays between the parties it was set up for.
        let Some(over) = self.overs.get_mut(&id) else {
            return;
        };
        let Scope::Group(group) = over.scope else {
            return;
        };
        let user = self.radios.heard(cx, id.channel, Some(radio), Some(group));
        if user == over.user {
            return;
        }
        over.user = user.clone();
        let priority = over.priority;
        if !matches!(over.stage, Stage::Waiting | Stage::Left { .. }) {
            cx.request(Request::Talk(group.into(), id, user.clone()));
        }
        self.declare(cx, &group.into(), id.channel, &user, priority);
    }

    pub(super) fn escalate(&mut self, cx: &mut Cx, id: OverId, priority: Priority) {
        let Some(over) = self.overs.get_mut(&id).filter(|o| priority > o.priority) else {
            return;
        };
        over.priority = priority;
        let (scope, user) = (over.scope.clone(), over.user.clone());
        self.declare(cx, &scope, id.channel, &user, priority);
        self.take_turns(cx, &scope);
    }

    pub(super) fn over_ended(&mut self, cx: &mut Cx, id: OverId) {
        if let Some(over) = self.overs.get_mut(&id) {
            over.length = Some(cx.now - over.started);
            let scope = over.scope.clone();
            self.finish_if_done(cx, id);
            self.take_turns(cx, &scope);
        }
    }

    pub(super) fn over_sent(&mut self, cx: &mut Cx, id: OverId) {
        let Some(over) = self.overs.get(&id).filter(|o| o.stage == Stage::Granted) else {
            return;
        };
        let seconds = over.length.unwrap_or_default().as_secs_f32();
        let channel = &cx.config[id.channel].name;
        let user = cx.config.describe(&over.user);
        let text = format!("{user} talked on {channel} for {seconds:.1} s");
        let scope = over.scope.clone();
        cx.record(Kind::Over, &scope, text, over.facts(cx, id, None));
        self.counters.overs_from_radios += 1;
        self.leave(cx, id, false);
        self.take_turns(cx, &scope);
    }

    pub(super) fn handle_floor(&mut self, cx: &mut Cx, scope: &Scope, id: OverId, floor: Floor) {
        let current = |over: &&mut Over| !matches!(over.stage, Stage::Left { .. });
        let Some(over) = self.overs.get_mut(&id).filter(current) else {
            return;
        };
        match floor {
            Floor::Granted => {
                if std::mem::replace(&mut over.stage, Stage::Granted) != Stage::Granted {
                    self.timings.access.observe(cx.now - over.started);
                }
                self.floor_waits.stop(&id);
                self.open_patch(cx, id);
            }
            Floor::Listeners(legs) => control(cx, id, ChannelControl::ToNetwork(id, legs)),
            Floor::Unanswered { server_down } => {
                over.stage = Stage::Unanswered { server_down };
                self.open_patch(cx, id);
                self.take_turns(cx, scope);
            }
            Floor::Refused(reason) => self.give_up(cx, id, &reason),
        }
    }

    pub(super) fn give_up(&mut self, cx: &mut Cx, id: OverId, reason: &str) {
        if let Some(scope) = self.refuse(cx, id, reason) {
            self.take_turns(cx, &scope);
        }
    }

    /// Refuses every over that waits for, or holds, this floor.
    pub(super) fn give_up_all(&mut self, cx: &mut Cx, scope: &Scope, reason: &str) {
        for id in self.turns.get(scope).cloned().unwrap_or_default() {
            self.refuse(cx, id, reason);
        }
    }

    /// Takes every over of a channel that has been disabled off the floor and off its patch.
    pub(super) fn silence(&mut self, cx: &mut Cx, channel: ChannelId) {
        let turns = self.turns.values().flatten().copied();
        let own: Vec<OverId> = turns.filter(|id| id.channel == channel).collect();
        // The last first, so that none of them is given its turn.
        for id in own.into_iter().rev() {
            self.overs.entry(id).and_modify(|over| over.patch = None);
            self.give_up(cx, id, DISABLED);
        }
    }

    fn refuse(&mut self, cx: &mut Cx, id: OverId, reason: &str) -> Option<Scope> {
        let over = self.overs.get(&id)?;
        let scope = over.scope.clone();
        let facts = over.facts(cx, id, Some(reason));
        self.counters.overs_refused += 1;
        let patched = over.patch.as_ref().is_some_and(|patch| !patch.is_empty());
        if patched && matches!(over.stage, Stage::Unanswered { .. }) {
            let text = format!("{} is heard by radios only: {reason}", over.user);
            cx.record(Kind::OverRefused, &scope, text, facts);
            control(cx, id, ChannelControl::ToNetwork(id, Vec::new()));
            self.leave(cx, id, false);
        } else {
            let text = format!("{} is not heard: {reason}", cx.config.describe(&over.user));
            cx.record(Kind::OverRefused, &scope, text, facts);
            control(cx, id, ChannelControl::Discard(id));
            self.leave(cx, id, true);
        }
        Some(scope)
    }

    fn leave(&mut self, cx: &mut Cx, id: OverId, busy_tone: bool) {
        let Some(over) = self.overs.get_mut(&id) else {
            return;
        };
        if over.stage != Stage::Waiting {
            cx.request(Request::TalkEnd(over.scope.clone()));
        }
        over.stage = Stage::Left { busy_tone };
        self.floor_waits.stop(&id);
        if let Some(turns) = self.turns.get_mut(&over.scope) {
            turns.retain(|turn| *turn != id);
            if turns.is_empty() {
                self.turns.remove(&over.scope);
            }
        }
        self.finish_if_done(cx, id);
    }

    fn finish_if_done(&mut self, cx: &mut Cx, id: OverId) {
        let Some(over) = self.overs.get(&id).filter(|over| over.length.is_some()) else {
            return;
        };
        let Stage::Left { busy_tone } = over.stage else {
            return;
        };
        // A radio whose private call was released has been told so by its own network.
        let released = cx.config[id.channel].capabilities.private_calls == PrivateCalls::Connected
            && matches!(&over.scope, Scope::Private(pair) if self.private_destination(pair).is_none());
        if let Some(to) = over.reply_to.clone().filter(|_| busy_tone && !released) {
            control(
                cx,
                id,
                ChannelControl::Tone(Tone::Busy, Talk::new(to, None)),
            );
        }
        self.overs.remove(&id);
    }

    /// Puts the most urgent over first, and asks for the floor for it.
    fn take_turns(&mut self, cx: &mut Cx, scope: &Scope) {
        while let Some(turns) = self.turns.get_mut(scope) {
            let Some(&holder) = turns.first() else { return };
            let condition = cx.board.condition(scope);
            let rank = |over: &Over| over.priority.max(condition.priority_of(&over.user));
            turns.sort_by_key(|id| std::cmp::Reverse(self.overs.get(id).map(rank)));
            let (first, rivals) = (turns[0], turns.len() > 1);
            let Some(over) = self.overs.get_mut(&holder) else {
                return;
            };
            match over.stage {
                Stage::Waiting if first == holder => {
                    over.stage = Stage::Requested;
                    return cx.request(Request::Talk(scope.clone(), holder, over.user.clone()));
                }
                Stage::Waiting => {}
                _ if first != holder => {
                    over.patch = None;
                    self.refuse(cx, holder, "pre-empted by a more urgent radio");
                }
                // Waiting any longer would only delay the busy tone, or the next talker.
                Stage::Unanswered { server_down }
                    if over.length.is_some() && (server_down || rivals) =>
                {
                    self.refuse(cx, holder, "the server does not answer");
                }
                _ => return,
            }
        }
    }

    fn open_patch(&mut self, cx: &mut Cx, id: OverId) {
        let Some(over) = self.overs.get(&id).filter(|over| over.patch.is_none()) else {
            return;
        };
        let (scope, user) = (over.scope.clone(), over.user.clone());
        let priority = cx.board.condition(&scope).priority_of(&user);
        let patch = self.transmit(cx, &scope, Some(&user), priority, Some(id.channel));
        control(cx, id, ChannelControl::ToRadios(id, patch.clone()));
        if let Some(over) = self.overs.get_mut(&id) {
            over.patch = Some(patch);
        }
    }

    /// The radio whose turn it is, and the transmissions that it feeds.
    pub(super) fn patched(&self, scope: &Scope) -> Option<(Talking<'_>, &[RadioTarget])> {
        let id = self.turns.get(scope)?.first()?;
        let over = self.overs.get(id)?;
        let talking = Talking {
            user: Some(&over.user),
            channel: Some(id.channel),
            since: over.started,
        };
        Some((talking, over.patch.as_deref()?))
    }
}

fn control(cx: &mut Cx, over: OverId, control: ChannelControl) {
    cx.out.channel(over.channel, control);
}
