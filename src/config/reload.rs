//! Fitting a newly read configuration to a running gateway.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::OnceLock;

use super::table::{Entries, json};
use super::{Config, Group, GroupType, Home};
use crate::ids::GroupId;

/// A digest of each section that only a restart can change. Not the text, which may hold secrets.
pub(super) type Fixed = BTreeMap<String, u64>;

pub(super) fn fixed(entries: &Entries) -> Fixed {
    let fixed = entries
        .iter()
        .filter(|(name, _)| !["talkgroups", "private_calls"].contains(&name.as_str()));
    let digests = fixed.map(|(name, value)| {
        let mut value = json(value);
        if let Some(gateway) = value.as_object_mut().filter(|_| name == "gateway") {
            gateway.remove("roster");
        }
        let mut hasher = DefaultHasher::new();
        value.to_string().hash(&mut hasher);
        (name.clone(), hasher.finish())
    });
    digests.collect()
}

impl Group {
    /// Whether calls and affiliations can pass from one to the other.
    fn is_continued_by(&self, new: &Group) -> bool {
        !self.retired && (&self.id, self.home, self.kind) == (&new.id, new.home, new.kind)
    }

    /// A talkgroup with no server, member or radio, on which nothing can happen.
    fn retire(&self) -> Self {
        Self {
            retired: true,
            home: Home::Gateway,
            kind: GroupType::Prearranged,
            radio: Vec::new(),
            members: Vec::new(),
            ..self.clone()
        }
    }
}

impl Config {
    /// Renumbers `new` so that every [`GroupId`] in use keeps its meaning. The place of a
    /// talkgroup that is gone is not used again.
    pub fn succeeded_by(&self, mut new: Config) -> Result<Config, String> {
        let mut sections = self.fixed.keys().chain(new.fixed.keys());
        if let Some(name) = sections.find(|name| self.fixed.get(*name) != new.fixed.get(*name)) {
            return Err(format!("[{name}] has changed, which takes a restart"));
        }
        let order = |config: &Config| -> Vec<String> {
            let servers = config.servers.iter().map(|server| &server.name);
            let accounts = config.accounts.iter().map(|account| &account.name);
            servers
                .chain(accounts)
                .chain(config.channels.iter().map(|c| &c.name))
                .cloned()
                .collect()
        };
        if order(self) != order(&new) {
            return Err(
                "servers, accounts or channels have been reordered, which takes a restart".into(),
            );
        }

        let mut talkgroups: Vec<Group> = self.talkgroups.iter().map(Group::retire).collect();
        let mut places = Vec::new();
        for group in std::mem::take(&mut new.talkgroups) {
            let kept = self
                .group(&group.id)
                .filter(|old| self[*old].is_continued_by(&group));
            places.push(kept.unwrap_or(GroupId(talkgroups.len())));
            match kept {
                Some(kept) => talkgroups[kept.0] = group,
                None => talkgroups.push(group),
            }
        }
        let alerts = new
            .channels
            .iter_mut()
            .filter_map(|c| c.alert_talkgroup.as_mut());
        for group in alerts.chain(new.accounts.iter_mut().flat_map(|a| &mut a.talkgroups)) {
            *group = places[group.0];
        }
        Ok(Config {
            talkgroups,
            index: OnceLock::new(),
            ..new
        })
    }
}
