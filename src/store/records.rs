//! The stored format, version 1. Later releases must read all of it: add fields with defaults,
//! and never rename or remove one without a migration.
//!
//! Talkgroups are named by their MCPTT ID and channels by their name, so that records keep their
//! meaning when the configuration is reordered. Times are milliseconds since 1970.

use lmr_iwf_adapter::{Position, RadioId, Talkgroup};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::ids::McpttId;

pub const FORMAT_VERSION: u32 = 1;

pub trait Record: Serialize + DeserializeOwned {
    const KIND: &str;

    /// Tells this record from others of its kind.
    fn key(&self) -> String;
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StoredScope {
    Group(McpttId),
    Private { radio: McpttId, user: McpttId },
}

impl StoredScope {
    fn key(&self) -> String {
        match self {
            Self::Group(group) => group.to_string(),
            Self::Private { radio, user } => format!("{radio} {user}"),
        }
    }
}

/// How far an alert has come on its way to the controlling function.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    /// No final answer yet.
    Pending,
    /// Answered with 2xx, but the receipt has not come.
    Unconfirmed,
    Confirmed,
    Refused(String),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredAlert {
    pub scope: StoredScope,
    pub user: McpttId,
    /// Absent for an MCPTT user's alert.
    pub origin: Option<StoredOrigin>,
    pub position: Option<Position>,
    pub organisation: Option<String>,
    pub raised_ms: u64,
    pub delivery: Delivery,
    /// Who asked for a cancel that the controlling function has yet to answer.
    pub cancel_by: Option<McpttId>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredOrigin {
    pub channel: String,
    pub radio: Option<RadioId>,
    pub talkgroup: Option<Talkgroup>,
}

impl Record for StoredAlert {
    const KIND: &str = "alert";

    fn key(&self) -> String {
        format!("{} {}", self.scope.key(), self.user)
    }
}

/// The two conditions that raise a call's priority. The later outranks the earlier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Urgency {
    ImminentPeril,
    Emergency,
}

/// An emergency or imminent peril in progress.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Declared {
    /// Who declared it, first to last. Empty if the controlling function did not say.
    pub by: Vec<McpttId>,
    pub since_ms: u64,
}

/// A radio's request that the controlling function has yet to answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Petition {
    pub user: McpttId,
    pub urgency: Urgency,
    /// Whether to declare the condition, or to cancel it.
    pub declare: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredCondition {
    pub scope: StoredScope,
    pub emergency: Option<Declared>,
    pub imminent_peril: Option<Declared>,
    pub petitions: Vec<Petition>,
}

impl Record for StoredCondition {
    const KIND: &str = "condition";

    fn key(&self) -> String {
        self.scope.key()
    }
}

/// Where a radio was last heard.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredRadio {
    pub user: McpttId,
    pub radio: RadioId,
    pub channel: String,
    /// The talkgroups it has used, the latest last.
    pub groups: Vec<McpttId>,
}

impl Record for StoredRadio {
    const KIND: &str = "radio";

    fn key(&self) -> String {
        self.user.to_string()
    }
}

/// A member's affiliation to a talkgroup homed here.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredAffiliation {
    pub group: McpttId,
    pub user: McpttId,
    pub clients: Vec<String>,
}

impl Record for StoredAffiliation {
    const KIND: &str = "affiliation";

    fn key(&self) -> String {
        format!("{} {}", self.group, self.user)
    }
}

/// A server's subscription to a member's affiliation. Peers never refresh these.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredSubscription {
    pub group: McpttId,
    pub user: McpttId,
    pub dialog: serde_json::Value,
}

impl Record for StoredSubscription {
    const KIND: &str = "subscription";

    fn key(&self) -> String {
        format!("{} {}", self.group, self.user)
    }
}

/// News of a talkgroup homed here that some member may not have had yet.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StoredNews {
    pub group: McpttId,
    /// Whose alert was raised or cancelled. Absent for the group's emergency or imminent peril.
    pub alert_of: Option<McpttId>,
}

impl Record for StoredNews {
    const KIND: &str = "news";

    fn key(&self) -> String {
        let user = self.alert_of.as_ref().map_or("", McpttId::as_str);
        format!("{} {user}", self.group)
    }
}
