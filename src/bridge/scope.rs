//! What a call, an alert or an emergency is about.

use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::ids::{GroupId, McpttId};
use crate::store::StoredScope;

/// The two parties of a private call.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Pair {
    pub radio: McpttId,
    pub user: McpttId,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Group(GroupId),
    Private(Pair),
}

/// A scope as JSON names it: by one of the two.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NamedScope {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub talkgroup: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private_call: Option<Pair>,
}

impl NamedScope {
    pub(super) fn find(&self, config: &Config) -> Result<Scope, String> {
        match (&self.talkgroup, &self.private_call) {
            (Some(name), None) => (config.groups().find(|(_, group)| group.name == *name))
                .map(|(id, _)| id.into())
                .ok_or_else(|| format!("there is no talkgroup {name:?}")),
            (None, Some(pair)) => Ok(pair.into()),
            _ => Err("name either a talkgroup or a private_call".into()),
        }
    }
}

impl Scope {
    pub fn named(&self, config: &Config) -> NamedScope {
        let mut named = NamedScope::default();
        match self {
            Self::Group(group) => named.talkgroup = Some(config[*group].name.clone()),
            Self::Private(pair) => named.private_call = Some(pair.clone()),
        }
        named
    }

    /// How the log calls it.
    pub fn name(&self, config: &Config) -> String {
        match self {
            Self::Group(group) => config[*group].name.clone(),
            Self::Private(pair) => format!("private {}/{}", pair.radio.user(), pair.user.user()),
        }
    }

    pub(super) fn stored(&self, config: &Config) -> StoredScope {
        match self.clone() {
            Self::Group(group) => StoredScope::Group(config[group].id.clone()),
            Self::Private(Pair { radio, user }) => StoredScope::Private { radio, user },
        }
    }

    /// `None` if the talkgroup is no longer configured.
    pub(super) fn restore(stored: &StoredScope, config: &Config) -> Option<Self> {
        match stored.clone() {
            StoredScope::Group(id) => config.group(&id).map(Self::Group),
            StoredScope::Private { radio, user } => Some(Self::Private(Pair { radio, user })),
        }
    }
}

impl From<GroupId> for Scope {
    fn from(group: GroupId) -> Self {
        Self::Group(group)
    }
}

impl From<&Pair> for Scope {
    fn from(pair: &Pair) -> Self {
        Self::Private(pair.clone())
    }
}
