//! One snapshot of the gateway, which the status page, the API, the metrics and `lmr-iwf status`
//! all show. Its JSON is public: `docs/monitoring.md` describes it, and fields are only ever added.

mod measure;
mod take;

use std::fmt::{self, Display};
use std::time::{Duration, SystemTime};

use lmr_iwf_adapter::Position;
use serde::{Deserialize, Serialize};

pub use measure::{Counters, Histogram, Meter, Meters, Timings};
pub use take::Surroundings;

use crate::bridge::NamedScope;
use crate::config::Config;
use crate::events::{Entry, Level};
use crate::ids::McpttId;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Status {
    pub gateway: McpttId,
    pub organisation: Option<String>,
    pub version: String,
    pub role: Role,
    pub health: Health,
    /// What makes it degraded, in words.
    pub problems: Vec<String>,
    pub time: Timestamp,
    pub started: Timestamp,
    pub uptime_s: u64,
    /// Those that have not got through come first, and then the newest.
    pub alerts: Vec<Alert>,
    pub emergencies: Vec<Emergency>,
    pub emergency_requests: Vec<EmergencyRequest>,
    pub talkgroups: Vec<Talkgroup>,
    pub channels: Vec<Channel>,
    pub servers: Vec<Server>,
    pub store: Storage,
    pub records: Storage,
    pub counters: Counters,
    pub timings: Timings,
    /// The latest, oldest first.
    pub events: Vec<Entry>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Active,
    Standby,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Health {
    Ok,
    Degraded,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Person {
    pub id: McpttId,
    pub name: String,
}

impl Person {
    pub fn new(config: &Config, id: &McpttId) -> Self {
        Self {
            id: id.clone(),
            name: config.name_of(id).to_owned(),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Alert {
    #[serde(flatten)]
    pub scope: NamedScope,
    pub user: Person,
    /// `None` for an MCPTT user's alert.
    pub channel: Option<String>,
    pub organisation: Option<String>,
    pub position: Option<Position>,
    pub raised: Timestamp,
    pub age_s: u64,
    pub state: AlertState,
    /// Why it was refused.
    pub reason: Option<String>,
    /// Whether a cancel awaits its answer.
    pub cancelling: bool,
    /// Why the last cancel was refused.
    pub cancel_refusal: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AlertState {
    Refused,
    Pending,
    Unconfirmed,
    Confirmed,
}

impl AlertState {
    pub const ALL: [Self; 4] = [
        Self::Refused,
        Self::Pending,
        Self::Unconfirmed,
        Self::Confirmed,
    ];

    pub fn word(self) -> &'static str {
        match self {
            Self::Refused => "refused",
            Self::Pending => "pending",
            Self::Unconfirmed => "unconfirmed",
            Self::Confirmed => "confirmed",
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Emergency {
    #[serde(flatten)]
    pub scope: NamedScope,
    pub priority: Level,
    pub declared_by: Vec<Person>,
    pub declared: Timestamp,
    pub age_s: u64,
}

/// A request about an emergency or imminent peril that has not been granted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EmergencyRequest {
    #[serde(flatten)]
    pub scope: NamedScope,
    pub user: Person,
    pub priority: Level,
    /// Whether it asks to end the emergency, and not to declare it.
    pub cancel: bool,
    pub state: RequestState,
    pub reason: Option<String>,
    /// The time since its refusal.
    pub age_s: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RequestState {
    Pending,
    Refused,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Talkgroup {
    pub name: String,
    pub id: McpttId,
    /// `None` if it is homed here.
    pub server: Option<String>,
    pub channels: Vec<Mapping>,
    pub priority: Level,
    pub talker: Option<Talker>,
    pub affiliation: Affiliation,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mapping {
    pub channel: String,
    pub number: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Talker {
    /// `None` if the server has not said who it is.
    pub user: Option<Person>,
    /// `None` for an MCPTT user.
    pub channel: Option<String>,
    pub duration_ms: u64,
}

/// How many affiliations are in each state: ours at the group's server, or its members' here.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Affiliation {
    pub affiliated: usize,
    pub pending: usize,
    pub failed: usize,
    /// Why the first of them failed.
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Link {
    Unknown,
    Up,
    Down,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Channel {
    pub name: String,
    pub kind: String,
    pub enabled: bool,
    pub link: Link,
    /// Why it is down.
    pub reason: Option<String>,
    /// The last fault since the link came up.
    pub fault: Option<String>,
    pub receiving: bool,
    pub transmitting: bool,
    pub rx_level_db: Option<f32>,
    pub tx_level_db: Option<f32>,
    pub private_call: Option<crate::bridge::Pair>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Server {
    pub name: String,
    pub address: String,
    pub link: Link,
    /// Why it is down.
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Storage {
    pub fault: Option<String>,
}

/// Milliseconds since 1970, written as in RFC 3339.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The end of the year 9999, past which there is no way to write it.
    const LAST: u64 = 253_402_300_799_999;

    pub fn seconds_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0) / 1000
    }
}

impl From<SystemTime> for Timestamp {
    fn from(date: SystemTime) -> Self {
        let since_1970 = date.duration_since(SystemTime::UNIX_EPOCH);
        Self(since_1970.map_or(0, |time| time.as_millis() as u64))
    }
}

impl Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let date = SystemTime::UNIX_EPOCH + Duration::from_millis(self.0.min(Self::LAST));
        humantime::format_rfc3339_millis(date).fmt(f)
    }
}

impl From<Timestamp> for String {
    fn from(time: Timestamp) -> Self {
        time.to_string()
    }
}

impl TryFrom<String> for Timestamp {
    type Error = humantime::TimestampError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        humantime::parse_rfc3339(&text).map(Self::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_stored_time_can_be_written() {
        let written = [0, 1_700_000_000_123, u64::MAX].map(|ms| Timestamp(ms).to_string());
        let expected = [
            "1970-01-01T00:00:00.000Z",
            "2023-11-14T22:13:20.123Z",
            "9999-12-31T23:59:59.999Z",
        ];
        assert_eq!(written, expected);
    }
}
