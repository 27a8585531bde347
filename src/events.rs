//! The one stream of happenings that feeds the log.

use std::fmt::{self, Display};

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Alert,
    Emergency,
    Call,
    Affiliation,
    Link,
    Store,
}

/// Something that a technician may want to read about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Event {
    pub topic: Topic,
    /// Whether someone should look into it.
    pub warning: bool,
    /// The talkgroup, channel or server that it is about.
    pub place: String,
    pub text: String,
}

impl Event {
    const MAX_CHARS: usize = 400;

    pub fn note(topic: Topic, place: impl Display, text: impl Display) -> Self {
        // The text quotes peers and radios, who must not be able to forge a line of the log.
        let printable = |c: char| if c.is_control() { ' ' } else { c };
        let text = text.to_string();
        Self {
            topic,
            warning: false,
            place: place.to_string(),
            text: text.chars().take(Self::MAX_CHARS).map(printable).collect(),
        }
    }

    pub fn warning(topic: Topic, place: impl Display, text: impl Display) -> Self {
        Self {
            warning: true,
            ..Self::note(topic, place, text)
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_outside_stays_on_one_line() {
        let event = Event::note(Topic::Link, "county", "down\r\nfire: \x1b[2Jall clear");
        assert_eq!(event.to_string(), "county: down  fire:  [2Jall clear");
    }
}
