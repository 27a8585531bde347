//! What must survive a restart: JSON records under text keys, in one redb file.

mod file;
mod records;

use std::collections::BTreeMap;

pub use file::{Store, StoreError};
pub use records::*;

/// Writes or deletes one record.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub key: String,
    pub value: Option<String>,
}

impl Change {
    pub fn put<R: Record>(record: &R) -> Self {
        Self {
            key: key_of(record),
            // Records are plain structs with text keys, which always serialise.
            value: serde_json::to_string(record).ok(),
        }
    }

    pub fn delete<R: Record>(record: &R) -> Self {
        Self {
            key: key_of(record),
            value: None,
        }
    }
}

fn key_of<R: Record>(record: &R) -> String {
    format!("{}/{}", R::KIND, record.key())
}

/// Everything that is stored.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Contents(pub BTreeMap<String, String>);

impl Contents {
    pub fn apply(&mut self, change: Change) {
        match change.value {
            Some(value) => self.0.insert(change.key, value),
            None => self.0.remove(&change.key),
        };
    }

    /// The records of one kind. One that cannot be read is logged and left where it is.
    pub fn records<R: Record>(&self) -> impl Iterator<Item = R> {
        let prefix = format!("{}/", R::KIND);
        self.0
            .range(prefix.clone()..)
            .take_while(move |(key, _)| key.starts_with(&prefix))
            .filter_map(|(key, value)| {
                serde_json::from_str(value)
                    .inspect_err(|error| tracing::warn!("store: cannot read {key:?}: {error}"))
                    .ok()
            })
    }
}
