//! Speech on its way to the radios.

use std::time::Instant;

use lmr_iwf_adapter::{Destination, Priority, RadioId, Talk};

use super::{Bridge, Cx, RemoteTalk, Scope};
use crate::config::Config;
use crate::events::{Facts, Kind};
use crate::ids::{ChannelId, LegId, McpttId, TransmissionId};
use crate::media::{ChannelControl, LegControl, RadioTarget};
use crate::status::Person;

/// An MCPTT user's talk burst.
#[derive(Debug)]
pub(super) struct Playout {
    leg: LegId,
    talker: Option<McpttId>,
    priority: Priority,
    started: Instant,
    radios: Vec<RadioTarget>,
}

/// Who is being heard in a scope.
pub struct Talking<'a> {
    pub user: Option<&'a McpttId>,
    /// `None` for an MCPTT user.
    pub channel: Option<ChannelId>,
    pub since: Instant,
}

impl Bridge {
    pub(super) fn play(&mut self, cx: &mut Cx, scope: Scope, talk: RemoteTalk) {
        let radios = match self.playouts.get(&scope) {
            Some(playout) => playout.radios.clone(),
            None => self.transmit(cx, &scope, talk.talker.as_ref(), talk.priority, None),
        };
        let route = LegControl::Route {
            since: talk.since,
            radios: radios.clone(),
            network: talk.listeners,
        };
        cx.out.leg(talk.leg, route);
        let playout = self.playouts.entry(scope.clone()).or_insert(Playout {
            leg: talk.leg,
            talker: None,
            priority: talk.priority,
            started: cx.now,
            radios,
        });
        playout.talker = talk.talker;
        if talk.priority > std::mem::replace(&mut playout.priority, talk.priority) {
            self.raise_transmissions(cx, &scope, talk.priority);
        }
    }

    pub(super) fn stop_playing(&mut self, cx: &mut Cx, scope: &Scope) {
        if let Some(playout) = self.playouts.remove(scope) {
            cx.out.leg(playout.leg, LegControl::Unroute);
            let talker = playout
                .talker
                .as_ref()
                .map_or("an MCPTT user", McpttId::as_str);
            let length = cx.now - playout.started;
            let text = format!("{talker} talked for {:.1} s", length.as_secs_f32());
            let facts = Facts {
                user: playout.talker.map(|user| Person::new(cx.config, &user)),
                priority: Some(playout.priority.into()),
                duration_ms: Some(length.as_millis() as u64),
                ..Facts::default()
            };
            cx.record(Kind::Over, scope, text, facts);
            self.counters.overs_from_mcptt += 1;
        }
    }

    pub fn talking(&self, scope: &Scope) -> Option<Talking<'_>> {
        match self.playouts.get(scope) {
            Some(playout) => Some(Talking {
                user: playout.talker.as_ref(),
                channel: None,
                since: playout.started,
            }),
            None => self.patched(scope).map(|(talking, _)| talking),
        }
    }

    /// Queues a transmission on each of the scope's channels but the one that the speech is from.
    pub(super) fn transmit(
        &mut self,
        cx: &mut Cx,
        scope: &Scope,
        talker: Option<&McpttId>,
        priority: Priority,
        except: Option<ChannelId>,
    ) -> Vec<RadioTarget> {
        let priority = priority.max(cx.board.condition(scope).priority());
        let mut targets = Vec::new();
        for (channel, to) in self.destinations(cx.config, scope) {
            if Some(channel) == except {
                continue;
            }
            let number = talker.and_then(|user| self.number_of(cx.config, channel, user));
            let mut talk = Talk::new(to, number).with_priority(priority);
            talk.name = talker.map(|user| cx.config.name_of(user).to_owned());
            self.transmissions += 1;
            let transmission = TransmissionId(self.transmissions);
            cx.out
                .channel(channel, ChannelControl::Transmit(transmission, talk));
            targets.push(RadioTarget {
                channel,
                transmission,
            });
        }
        targets
    }

    /// Passes an upgrade on to what is on the air.
    pub(super) fn raise_transmissions(&self, cx: &mut Cx, scope: &Scope, priority: Priority) {
        let played = self.playouts.get(scope).map(|playout| &playout.radios[..]);
        let patched = self.patched(scope).map(|(_, patch)| patch);
        for target in played.into_iter().chain(patched).flatten() {
            let raise = ChannelControl::RaisePriority(target.transmission, priority);
            cx.out.channel(target.channel, raise);
        }
    }

    /// Where a scope's radios are.
    pub(super) fn destinations(
        &self,
        config: &Config,
        scope: &Scope,
    ) -> Vec<(ChannelId, Destination)> {
        match scope {
            Scope::Group(group) => {
                let mapped = config[*group].radio.iter();
                mapped
                    .map(|(c, t)| (*c, Destination::Talkgroup(*t)))
                    .collect()
            }
            Scope::Private(pair) => self.private_destination(pair).into_iter().collect(),
        }
    }

    /// The identity that a channel's radios know this user by.
    pub(super) fn number_of(
        &self,
        config: &Config,
        channel: ChannelId,
        user: &McpttId,
    ) -> Option<RadioId> {
        // A radio keeps its number only among channels that share a numbering plan: elsewhere
        // that number is someone else's.
        let as_radio = || config.radio_of(channel, user);
        config.number_of(user).cloned().or_else(as_radio)
    }
}
