//! The one stream of happenings that feeds the log, the records and the status page.

use std::fmt::{self, Display};
use std::net::IpAddr;

use lmr_iwf_adapter::{Position, Priority};
use serde::{Deserialize, Serialize};

use crate::bridge::{NamedScope, Scope};
use crate::config::Config;
use crate::status::{Person, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Alert,
    Emergency,
    Call,
    Affiliation,
    Link,
    Store,
    Cluster,
    Operator,
}

/// What happened, for programs. An event that only its text describes has none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Over,
    OverRefused,
    AlertRaised,
    AlertUnconfirmed,
    AlertConfirmed,
    AlertRefused,
    AlertCancelled,
    AlertCancelRefused,
    EmergencyDeclared,
    EmergencyEnded,
    EmergencyRefused,
    EmergencyCancelRefused,
    OperatorAction,
}

impl Kind {
    /// Its topic, and whether it is a warning.
    fn class(self) -> (Topic, bool) {
        match self {
            Self::Over => (Topic::Call, false),
            Self::OverRefused => (Topic::Call, true),
            Self::AlertUnconfirmed | Self::AlertConfirmed | Self::AlertCancelled => {
                (Topic::Alert, false)
            }
            Self::AlertRaised | Self::AlertRefused | Self::AlertCancelRefused => {
                (Topic::Alert, true)
            }
            Self::EmergencyEnded => (Topic::Emergency, false),
            Self::EmergencyDeclared | Self::EmergencyRefused | Self::EmergencyCancelRefused => {
                (Topic::Emergency, true)
            }
            Self::OperatorAction => (Topic::Operator, false),
        }
    }
}

/// A [`Priority`] as JSON names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    Normal,
    ImminentPeril,
    Emergency,
}

impl From<Priority> for Level {
    fn from(priority: Priority) -> Self {
        match priority {
            Priority::Emergency => Self::Emergency,
            Priority::ImminentPeril => Self::ImminentPeril,
            _ => Self::Normal,
        }
    }
}

/// An event's particulars. `docs/monitoring.md` says which kind has which.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Facts {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
    #[serde(flatten)]
    pub scope: NamedScope,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<Person>,
    /// Who did it to the user's alert.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Person>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<Level>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    /// Where an operator's request came from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<IpAddr>,
}

/// Something that a technician may want to read about.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub topic: Topic,
    /// Whether someone should look into it.
    pub warning: bool,
    /// The talkgroup, channel or server that it is about.
    pub place: String,
    pub text: String,
    #[serde(flatten)]
    pub facts: Box<Facts>,
}

/// An event once it has been published.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Counts from 1 at each start.
    pub id: u64,
    pub time: Timestamp,
    #[serde(flatten)]
    pub event: Event,
}

impl Event {
    pub fn note(topic: Topic, place: impl Display, text: impl Display) -> Self {
        Self {
            topic,
            warning: false,
            place: place.to_string(),
            text: one_line(&text.to_string()),
            facts: Box::default(),
        }
    }

    pub fn warning(topic: Topic, place: impl Display, text: impl Display) -> Self {
        Self {
            warning: true,
            ..Self::note(topic, place, text)
        }
    }

    pub fn of(kind: Kind, place: impl Display, text: impl Display, facts: Facts) -> Self {
        let (topic, warning) = kind.class();
        let facts = Facts {
            kind: Some(kind),
            reason: facts.reason.as_deref().map(one_line),
            ..facts
        };
        Self {
            warning,
            facts: Box::new(facts),
            ..Self::note(topic, place, text)
        }
    }

    pub fn in_scope(mut self, scope: &Scope, config: &Config) -> Self {
        self.facts.scope = scope.named(config);
        self
    }

    pub fn log(&self) {
        if self.warning {
            tracing::warn!("{self}");
        } else {
            tracing::info!("{self}");
        }
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.text)
    }
}

/// For text that quotes peers and radios, who must not be able to forge a line of the log or to
/// steer a terminal.
pub fn one_line(text: &str) -> String {
    const MAX_CHARS: usize = 400;
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    text.chars().take(MAX_CHARS).map(printable).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_outside_stays_on_one_line() {
        let event = Event::note(Topic::Link, "county", "down\r\nfire: \x1b[2Jall clear");
        assert_eq!(event.to_string(), "county: down  fire:  [2Jall clear");
    }
}
