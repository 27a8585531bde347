//! Finding things in a configuration, in a time that does not grow with the number of talkgroups.

use std::collections::HashMap;
use std::time::Duration;

use lmr_iwf_adapter::{Priority, RadioId, Talkgroup};

use super::{Config, Group, ResourcePriority, Server};
use crate::ids::{ChannelId, GroupId, McpttId, ServerId};

#[derive(Debug, Clone, Default)]
pub(super) struct Index {
    groups: HashMap<McpttId, GroupId>,
    mapped: Vec<HashMap<Talkgroup, GroupId>>,
    numbers: HashMap<McpttId, RadioId>,
}

impl Config {
    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            index.mapped.resize(self.channels.len(), HashMap::new());
            for (id, group) in self.groups() {
                index.groups.insert(group.id.clone(), id);
                for (channel, talkgroup) in &group.radio {
                    index.mapped[channel.0].insert(*talkgroup, id);
                }
            }
            for (number, user) in &self.private_calls.numbers {
                index.numbers.insert(user.clone(), number.clone());
            }
            index
        })
    }

    pub fn groups(&self) -> impl Iterator<Item = (GroupId, &Group)> {
        let groups = self.talkgroups.iter().enumerate();
        groups
            .filter(|(_, group)| !group.retired)
            .map(|(place, group)| (GroupId(place), group))
    }

    pub fn group(&self, id: &McpttId) -> Option<GroupId> {
        self.index().groups.get(id).copied()
    }

    pub fn group_on(&self, channel: ChannelId, talkgroup: Talkgroup) -> Option<GroupId> {
        self.index().mapped[channel.0].get(&talkgroup).copied()
    }

    /// The channel's talkgroup, if it has exactly one.
    pub fn only_group_on(&self, channel: ChannelId) -> Option<GroupId> {
        let mapped = &self.index().mapped[channel.0];
        mapped
            .values()
            .next()
            .filter(|_| mapped.len() == 1)
            .copied()
    }

    pub fn channel(&self, name: &str) -> Option<ChannelId> {
        let place = self.channels.iter().position(|c| c.name == name);
        place.map(ChannelId)
    }

    /// The server through which a user is reached. A `tel:` ID names no domain, so it has one only
    /// if there is no choice.
    pub fn server_of(&self, user: &McpttId) -> Option<ServerId> {
        let place = match user.domain() {
            Some(domain) => self.servers.iter().position(|s| s.domain == domain),
            None => (self.servers.len() == 1).then_some(0),
        };
        place.map(ServerId)
    }

    /// The MCPTT ID of a radio on this channel.
    pub fn user_of(&self, channel: ChannelId, radio: &RadioId) -> Option<McpttId> {
        self[channel].radio_id.user(radio)
    }

    /// The radio that an MCPTT ID stands for on this channel. Every radio ID and call sign has a
    /// digit, which tells radios from the groups and functions in the same domain.
    pub fn radio_of(&self, channel: ChannelId, user: &McpttId) -> Option<RadioId> {
        let template = &self[channel].radio_id;
        let is_hex = |id: &str| id.len() == 4 && id.bytes().all(|b| matches!(b, b'A'..=b'F'));
        let plausible = |id: &str| id.bytes().any(|b| b.is_ascii_digit()) || is_hex(id);
        template.radio(user).filter(|id| plausible(id.as_str()))
    }

    /// Whether the gateway serves this user: a radio, or the gateway itself.
    pub fn is_local(&self, user: &McpttId) -> bool {
        let on = |channel| self.radio_of(ChannelId(channel), user).is_some();
        *user == self.gateway.id || (0..self.channels.len()).any(on)
    }

    /// The radio-side number of an MCPTT user.
    pub fn number_of(&self, user: &McpttId) -> Option<&RadioId> {
        self.index().numbers.get(user)
    }

    /// What radios that show text call this user.
    pub fn name_of<'a>(&'a self, user: &'a McpttId) -> &'a str {
        user.user()
    }
}

impl Server {
    /// How often a quiet dialog is checked, to learn of a restart that the probes missed.
    pub fn check_interval(&self) -> Option<Duration> {
        self.probe_interval.map(|interval| interval * 3)
    }
}

impl Group {
    pub fn has_member(&self, user: &McpttId) -> bool {
        self.members.iter().any(|member| member.matches(user))
    }
}

impl ResourcePriority {
    pub fn of(&self, priority: Priority) -> &str {
        match priority {
            Priority::Emergency => &self.emergency,
            Priority::ImminentPeril => &self.imminent_peril,
            _ => &self.normal,
        }
    }

    /// The lowest priority that is written this way.
    pub fn meaning(&self, value: &str) -> Option<Priority> {
        let priorities = [
            Priority::Normal,
            Priority::ImminentPeril,
            Priority::Emergency,
        ];
        priorities
            .into_iter()
            .find(|p| self.of(*p).eq_ignore_ascii_case(value))
    }
}
