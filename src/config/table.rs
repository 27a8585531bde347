//! Reads a table key by key, so that one bad value hides no other.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use config::{FileFormat, Format, Map, Value, ValueKind};
use lmr_iwf_adapter::{Settings, SettingsError, closest};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::error::{Problem, unknown};

/// The entries of a table, in the order of the file.
pub type Entries = Map<String, Value>;

/// A week: beyond any use, and far from overflowing an `Instant`.
pub const MAX_SECONDS: f64 = 604_800.0;

pub fn parse_toml(text: &str) -> Result<Entries, String> {
    (FileFormat::Toml.parse(None, text)).map_err(|error| error.to_string())
}

/// A table being read. A getter gives `None` for a key that is absent, and for a bad value, which
/// it notes as a problem. Keys that no getter asked for are problems too.
pub struct Table<'a> {
    path: String,
    entries: &'a Entries,
    /// Where relative paths start.
    folder: &'a Path,
    asked: Vec<&'static str>,
    missing: Vec<(&'static str, &'static str)>,
    /// Whether the keys not asked for were handed on, and so are not unknown.
    open: bool,
    problems: Vec<Problem>,
}

impl<'a> Table<'a> {
    pub fn new(path: String, entries: &'a Entries, folder: &'a Path) -> Self {
        Self {
            path,
            entries,
            folder,
            asked: Vec::new(),
            missing: Vec::new(),
            open: false,
            problems: Vec::new(),
        }
    }

    /// Everything wrong with this table and those within it.
    pub fn finish(mut self) -> Vec<Problem> {
        if !self.open {
            for (key, _) in self.rest() {
                // A misspelt key is one mistake, not also a missing key.
                let meant = closest(key, self.asked.iter().copied());
                self.missing.retain(|(key, _)| Some(*key) != meant);
                self.problem(key, unknown("key", key, self.asked.iter().copied()));
            }
        }
        for (key, example) in std::mem::take(&mut self.missing) {
            self.problem(key, format!("missing; add a line like {key} = {example}"));
        }
        self.problems
    }

    pub fn problem(&mut self, key: &str, message: impl Into<String>) {
        self.problems.push(Problem::new(self.path(key), message));
    }

    /// Notes an error from reading `key`, or the table itself if that is empty, with serde.
    pub fn rejected(&mut self, key: &str, error: &SettingsError) {
        let key = join(&self.path(key), &error.key);
        self.problems.push(Problem {
            mistyped: ["invalid type", "data did not match"]
                .iter()
                .any(|start| error.message.starts_with(start)),
            ..Problem::new(key, reword(&error.message))
        });
    }

    /// Notes a value of the wrong type, so that an override is read another way.
    pub fn mistyped(&mut self, key: &str, message: &str) {
        self.problems.push(Problem {
            mistyped: true,
            ..Problem::new(self.path(key), message)
        });
    }

    pub fn has(&self, key: &str) -> bool {
        self.entries.contains_key(key)
    }

    pub fn is_list(&self, key: &str) -> bool {
        let kind = self.entries.get(key).map(|value| &value.kind);
        matches!(kind, Some(ValueKind::Array(_)))
    }

    pub fn require(&mut self, key: &'static str, example: &'static str) -> &mut Self {
        if !self.has(key) {
            self.missing.push((key, example));
        }
        self
    }

    /// Makes it an error to use `key`, without offering it as a choice.
    pub fn refuse(&mut self, key: &'static str, message: &str) {
        if self.has(key) {
            self.asked.push(key);
            self.problem(key, message);
        }
    }

    pub fn get<T: DeserializeOwned>(&mut self, key: &'static str) -> Option<T> {
        let value = self.raw(key)?;
        self.read(key, value)
    }

    pub fn raw(&mut self, key: &'static str) -> Option<&'a Value> {
        self.asked.push(key);
        self.entries.get(key)
    }

    pub fn file(&mut self, key: &'static str) -> Option<PathBuf> {
        let name = self.text(key, super::values::one_line)?;
        Some(self.folder.join(name))
    }

    /// Reads a value that [`Table::rest`] gave.
    pub fn read<T: DeserializeOwned>(&mut self, key: &str, value: &Value) -> Option<T> {
        let result = Settings::new(json(value)).parse();
        result.map_err(|error| self.rejected(key, &error)).ok()
    }

    pub fn text<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        let text: String = self.get(key)?;
        self.accept(key, parse(text.trim()))
    }

    pub fn list<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Option<Vec<T>> {
        let texts: Vec<String> = self.get(key)?;
        let items = texts.iter().map(|text| parse(text.trim()));
        Some(items.filter_map(|item| self.accept(key, item)).collect())
    }

    pub fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Option<T> {
        self.text(key, |word| {
            let found = choices.iter().find(|(name, _)| *name == word);
            let names = choices.iter().map(|(name, _)| *name);
            found
                .map(|(_, value)| *value)
                .ok_or_else(|| unknown("value", word, names))
        })
    }

    pub fn number(&mut self, key: &'static str, range: RangeInclusive<f64>) -> Option<f64> {
        let number = self.get(key)?;
        let (low, high) = (range.start(), range.end());
        let checked = (range.contains(&number).then_some(number))
            .ok_or_else(|| format!("{number} is out of range; use {low} to {high}"));
        self.accept(key, checked)
    }

    /// A time that may be zero.
    pub fn delay(&mut self, key: &'static str, default_s: u64) -> Duration {
        self.seconds(key, 0.0, default_s)
    }

    /// A time that may not be zero.
    pub fn limit(&mut self, key: &'static str, default_s: u64) -> Duration {
        self.seconds(key, 0.001, default_s)
    }

    /// A time that is written 0 for never.
    pub fn optional_limit(&mut self, key: &'static str, default_s: u64) -> Option<Duration> {
        Some(self.delay(key, default_s)).filter(|limit| !limit.is_zero())
    }

    pub fn seconds(&mut self, key: &'static str, least: f64, default_s: u64) -> Duration {
        self.number(key, least..=MAX_SECONDS)
            .map_or(Duration::from_secs(default_s), Duration::from_secs_f64)
    }

    /// Reads the table under `key`. An absent one reads as empty.
    pub fn table<T>(&mut self, key: &'static str, read: impl FnOnce(&mut Table) -> T) -> T {
        self.asked.push(key);
        self.within(key, self.entries.get(key), read)
    }

    /// Reads each table under `key`, such as `[servers.county]`, given its name.
    pub fn each<T>(
        &mut self,
        key: &'static str,
        mut read: impl FnMut(&str, &mut Table) -> T,
    ) -> Vec<T> {
        self.table(key, |all| {
            let mut items = Vec::new();
            for (name, value) in all.rest() {
                if name.trim().is_empty() || name.contains(char::is_control) {
                    all.problem(name, "a name must be printable and not empty");
                }
                items.push(all.within(name, Some(value), |table| read(name, table)));
            }
            items
        })
    }

    /// The names of the tables under `key`.
    pub fn names(&self, key: &str) -> Vec<&'a str> {
        match self.entries.get(key).map(|value| &value.kind) {
            Some(ValueKind::Table(entries)) => entries.keys().map(String::as_str).collect(),
            _ => Vec::new(),
        }
    }

    /// The keys asked for so far.
    pub fn asked(&self) -> &[&'static str] {
        &self.asked
    }

    /// Hands on the entries that were not asked for.
    pub fn rest(&mut self) -> Vec<(&'a str, &'a Value)> {
        self.open = true;
        (self.entries.iter())
            .map(|(key, value)| (key.as_str(), value))
            .filter(|(key, _)| !self.asked.contains(key))
            .collect()
    }

    pub fn accept<T>(&mut self, key: &str, result: Result<T, String>) -> Option<T> {
        result.map_err(|message| self.problem(key, message)).ok()
    }

    fn within<T>(
        &mut self,
        key: &str,
        value: Option<&Value>,
        read: impl FnOnce(&mut Table) -> T,
    ) -> T {
        let (path, empty) = (self.path(key), Entries::new());
        let entries = match value.map(|value| &value.kind) {
            None => &empty,
            Some(ValueKind::Table(entries)) => entries,
            Some(_) => {
                let fix = format!("expected a table; write [{path}] with its keys below it");
                self.problem(key, fix);
                return read(&mut Table::new(path, &empty, self.folder));
            }
        };
        let mut table = Table::new(path, entries, self.folder);
        let result = read(&mut table);
        self.problems.extend(table.finish());
        result
    }

    fn path(&self, key: &str) -> String {
        join(&self.path, key)
    }
}

fn join(path: &str, key: &str) -> String {
    if path.is_empty() || key.is_empty() || key.starts_with('[') {
        format!("{path}{key}")
    } else {
        format!("{path}.{key}")
    }
}

/// A value in the form that [`Settings`] holds.
pub fn json(value: &Value) -> Json {
    match &value.kind {
        ValueKind::Boolean(flag) => Json::from(*flag),
        ValueKind::I64(number) => Json::from(*number),
        // JSON would make `nan` and `inf` null, which reads as absent.
        ValueKind::Float(number) if number.is_finite() => Json::from(*number),
        ValueKind::Array(items) => items.iter().map(json).collect(),
        ValueKind::Table(entries) => (entries.iter())
            .map(|(key, value)| (key.clone(), json(value)))
            .collect(),
        other => Json::from(other.to_string()),
    }
}

/// Replaces the Rust types in serde's complaints with what to write.
fn reword(complaint: &str) -> String {
    let Some((found, expected)) = (complaint.strip_prefix("invalid type: "))
        .or_else(|| complaint.strip_prefix("invalid value: "))
        .and_then(|rest| rest.rsplit_once(", expected "))
    else {
        return complaint.to_owned();
    };
    let expected = match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number, 0 or more",
        "f32" | "f64" => "a number without quotes or unit",
        "a boolean" => "true or false without quotes",
        "a string" | "path string" => "text in quotes",
        "a sequence" => "a list in square brackets",
        other => other,
    };
    let found = match found {
        "sequence" => "a list",
        "map" => "a table",
        other => other,
    };
    format!("expected {expected}, found {found}")
}
