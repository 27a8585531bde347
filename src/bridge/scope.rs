//! What a call, an alert or an emergency is about.

use crate::config::Config;
use crate::ids::{GroupId, McpttId};
use crate::store::StoredScope;

/// The two parties of a private call.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Pair {
    pub radio: McpttId,
    pub user: McpttId,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scope {
    Group(GroupId),
    Private(Pair),
}

impl Scope {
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
