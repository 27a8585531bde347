//! Finding things in a configuration, in a time that does not grow with the number of talkgroups.

use std::collections::HashMap;
use std::time::Duration;

use lmr_iwf_adapter::{Priority, RadioId, Talkgroup};

use super::{Config, Group, ResourcePriority, Server, roster};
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
        (self.listed_user(channel, radio).cloned()).or_else(|| self[channel].radio_id.user(radio))
    }

    /// The radio that an MCPTT ID stands for on this channel.
    pub fn radio_of(&self, channel: ChannelId, user: &McpttId) -> Option<RadioId> {
        match self.roster.user(user).filter(|entry| entry.user.is_some()) {
            Some(entry) => entry.is_on(channel).then(|| entry.radio.clone()),
            None => (self[channel].radio_id.radio(user))
                .filter(|id| roster::is_plausible(id) && self.listed_user(channel, id).is_none()),
        }
    }

    fn listed_user(&self, channel: ChannelId, radio: &RadioId) -> Option<&McpttId> {
        self.roster.radio(channel, radio)?.user.as_ref()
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

    /// What people call this user: its name in the roster, or else the user part of its ID.
    pub fn name_of<'a>(&'a self, user: &'a McpttId) -> &'a str {
        self.listed_name(user).unwrap_or(user.user())
    }

    /// The user as the log shows it: its ID, and then any name from the roster.
    pub fn describe(&self, user: &McpttId) -> String {
        match self.listed_name(user) {
            Some(name) => format!("{user} ({name})"),
            None => user.to_string(),
        }
    }

    fn listed_name(&self, user: &McpttId) -> Option<&str> {
        self.roster.user(user)?.name.as_deref()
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
