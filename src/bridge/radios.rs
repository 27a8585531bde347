//! The radios heard lately: where, on which talkgroups, and at what position.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Position, RadioId};

use super::{Cx, Request};
use crate::config::Config;
use crate::ids::{ChannelId, GroupId, McpttId};
use crate::store::{Change, Contents, StoredRadio};
use crate::timers::Timers;

/// Past this, the radio that has been silent longest is forgotten.
const MAX_RADIOS: usize = 50_000;
/// A silent radio is forgotten, so that a stale position is not sent with an alert and so that
/// its affiliation ends.
const MEMORY: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug)]
pub struct Radio {
    pub id: RadioId,
    pub channel: ChannelId,
    /// The talkgroups it has used, the latest last.
    pub groups: Vec<GroupId>,
    pub position: Option<Position>,
}

#[derive(Debug, Default)]
pub struct Radios {
    known: HashMap<McpttId, Radio>,
    expiry: Timers<McpttId>,
}

impl Radio {
    fn stored(&self, user: &McpttId, config: &Config) -> StoredRadio {
        StoredRadio {
            user: user.clone(),
            radio: self.id.clone(),
            channel: config[self.channel].name.clone(),
            groups: self.groups.iter().map(|g| config[*g].id.clone()).collect(),
        }
    }
}

impl Radios {
    pub fn restore(&mut self, cx: &mut Cx, contents: &Contents) {
        for stored in contents.records::<StoredRadio>() {
            let Some(channel) = cx.config.channel(&stored.channel) else {
                continue;
            };
            let groups = stored.groups.iter().filter_map(|id| cx.config.group(id));
            let radio = Radio {
                id: stored.radio,
                channel,
                groups: groups.collect(),
                position: None,
            };
            for group in &radio.groups {
                cx.request(Request::Presence(*group, stored.user.clone(), true));
            }
            self.expiry.start(stored.user.clone(), cx.now + MEMORY);
            self.known.insert(stored.user, radio);
        }
    }

    pub fn get(&self, user: &McpttId) -> Option<&Radio> {
        self.known.get(user)
    }

    /// Notes that a radio was heard, and gives its MCPTT ID. The gateway's own stands in for a
    /// radio with no identity.
    pub fn heard(
        &mut self,
        cx: &mut Cx,
        channel: ChannelId,
        id: Option<&RadioId>,
        group: Option<GroupId>,
    ) -> McpttId {
        let Some((id, user)) = id.and_then(|id| Some((id, cx.config.user_of(channel, id)?))) else {
            return cx.config.gateway.id.clone();
        };
        let mut changed = !self.known.contains_key(&user);
        if changed && self.known.len() >= MAX_RADIOS {
            self.forget_one(cx, cx.now + MEMORY);
        }
        let radio = self.known.entry(user.clone()).or_insert_with(|| Radio {
            id: id.clone(),
            channel,
            groups: Vec::new(),
            position: None,
        });
        changed |= radio.channel != channel;
        radio.channel = channel;
        radio.id = id.clone();
        if let Some(group) = group.filter(|group| radio.groups.last() != Some(group)) {
            radio.groups.retain(|known| *known != group);
            radio.groups.push(group);
            cx.request(Request::Presence(group, user.clone(), true));
            changed = true;
        }
        if changed {
            let stored = radio.stored(&user, cx.config);
            cx.out.store_later(Change::put(&stored));
        }
        self.expiry.start(user.clone(), cx.now + MEMORY);
        user
    }

    pub fn locate(&mut self, user: &McpttId, position: Position) {
        if let Some(radio) = self.known.get_mut(user) {
            radio.position = Some(position);
        }
    }

    /// The radio has left every talkgroup but this one, which is `None` if it is not mapped.
    pub fn select(&mut self, cx: &mut Cx, user: &McpttId, selected: Option<GroupId>) {
        let Some(radio) = self.known.get_mut(user) else {
            return;
        };
        for left in radio.groups.extract_if(.., |g| Some(*g) != selected) {
            cx.request(Request::Presence(left, user.clone(), false));
        }
        let stored = radio.stored(user, cx.config);
        cx.out.store_later(Change::put(&stored));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.expiry.deadline()
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        while self.forget_one(cx, cx.now).is_some() {}
    }

    fn forget_one(&mut self, cx: &mut Cx, expired_by: Instant) -> Option<()> {
        let user = self.expiry.expire(expired_by)?;
        let radio = self.known.remove(&user)?;
        let stored = radio.stored(&user, cx.config);
        cx.out.store_later(Change::delete(&stored));
        for group in radio.groups {
            cx.request(Request::Presence(group, user.clone(), false));
        }
        Some(())
    }
}
