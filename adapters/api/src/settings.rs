//! A channel's table from the configuration, and errors that say how to mend it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::Talkgroup;

/// One table of the configuration.
#[derive(Clone)]
pub struct Settings {
    table: serde_json::Value,
    folder: PathBuf,
    talkgroups: Vec<Talkgroup>,
    receive_limit: Duration,
}

impl Settings {
    /// Settings from a table, less the keys that the gateway reads itself.
    pub fn new(table: serde_json::Value) -> Self {
        Self {
            table,
            folder: PathBuf::new(),
            talkgroups: Vec::new(),
            receive_limit: Duration::MAX,
        }
    }

    /// Sets the folder where relative paths start.
    #[must_use]
    pub fn in_folder(self, folder: impl Into<PathBuf>) -> Self {
        let folder = folder.into();
        Self { folder, ..self }
    }

    /// Sets the talkgroups mapped to the channel.
    #[must_use]
    pub fn with_talkgroups(self, talkgroups: Vec<Talkgroup>) -> Self {
        Self { talkgroups, ..self }
    }

    /// Sets the channel's `receive_limit_s`.
    #[must_use]
    pub fn with_receive_limit(mut self, limit: Duration) -> Self {
        self.receive_limit = limit;
        self
    }

    /// Reads the table. Give `T` `#[serde(deny_unknown_fields)]`, so that a misspelt key is an
    /// error that suggests the right one.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, SettingsError> {
        serde_path_to_error::deserialize(&self.table).map_err(|error| {
            let path = error.path().to_string();
            let key = if path == "." { "" } else { &path };
            SettingsError::new(key, explain(&error.inner().to_string()))
        })
    }

    /// A path from the table, taken from the configuration file's folder if it is relative.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.join(path)
    }

    /// The talkgroups mapped to the channel, in the order of the configuration.
    pub fn talkgroups(&self) -> &[Talkgroup] {
        &self.talkgroups
    }

    /// How long a carrier may last before it counts as stuck. An adapter that refuses to transmit
    /// over a carrier must stop refusing then.
    pub fn receive_limit(&self) -> Duration {
        self.receive_limit
    }
}

/// A setting that cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}{}{message}", if key.is_empty() { "" } else { ": " })]
#[non_exhaustive]
pub struct SettingsError {
    /// The dotted key within the table; empty for the table as a whole.
    pub key: String,
    /// What is wrong, and the likely fix.
    pub message: String,
}

impl SettingsError {
    /// An error for one key.
    pub fn new(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            message: message.into(),
        }
    }
}

/// The choice that `word` is most likely a misspelling of, if any is near.
pub fn closest<'a>(word: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    choices
        .into_iter()
        .map(|choice| (strsim::jaro_winkler(&word, &choice.to_lowercase()), choice))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, choice)| choice)
}

/// Puts serde's complaint in a technician's words.
fn explain(complaint: &str) -> String {
    let mut quoted = complaint.split('`').skip(1).step_by(2);
    let word = quoted.next().unwrap_or_default();
    let (what, plural) = if complaint.starts_with("unknown field") {
        ("key", "keys")
    } else if complaint.starts_with("unknown variant") {
        ("value", "choices")
    } else if complaint.starts_with("missing field") {
        return format!("the key `{word}` is missing; add it");
    } else {
        return complaint.to_owned();
    };
    let choices: Vec<&str> = quoted.collect();
    match closest(word, choices.iter().copied()) {
        Some(choice) => format!("unknown {what} `{word}`; did you mean `{choice}`?"),
        None => format!(
            "unknown {what} `{word}`; the {plural} here are {}",
            choices.join(", ")
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[derive(Debug, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Serial {
        baud: u32,
    }

    fn read(table: serde_json::Value) -> Result<u32, String> {
        let serial = Settings::new(table).parse::<Serial>();
        serial.map(|s| s.baud).map_err(|e| e.to_string())
    }

    #[test]
    fn errors_name_the_key_and_the_fix() {
        assert_eq!(read(json!({"baud": 9600})), Ok(9600));
        assert_eq!(
            read(json!({"buad": 9600})).unwrap_err(),
            "buad: unknown key `buad`; did you mean `baud`?"
        );
        assert_eq!(
            read(json!({"speed": 9600})).unwrap_err(),
            "speed: unknown key `speed`; the keys here are baud"
        );
        assert_eq!(
            read(json!({})).unwrap_err(),
            "the key `baud` is missing; add it"
        );
    }
}
