//! Overrides from variables named `LMR_IWF__SECTION__KEY`.
//!
//! The environment has no types, and only a channel's kind knows those of its keys: `1234` may be
//! a baud rate or a password. So each variable has several readings, tried until one has the type
//! that its key wants.

use std::ffi::OsString;

use config::{Value, ValueKind};

use super::error::Problem;
use super::table::{Entries, json, parse_toml};

const PREFIX: &str = "LMR_IWF__";

struct Override {
    variable: String,
    /// The key as the file spells it.
    path: Vec<String>,
    /// The outermost table that exists only because of this variable, or else its key.
    made: String,
    /// Likeliest first. The last repeats the first, whose complaint is the one worth showing.
    readings: Vec<Value>,
}

/// Calls `resolve` on the file's entries with the overrides among `variables` applied.
pub fn apply<T>(
    mut entries: Entries,
    variables: impl IntoIterator<Item = (OsString, OsString)>,
    resolve: impl Fn(&Entries) -> Result<T, Vec<Problem>>,
) -> Result<T, Vec<Problem>> {
    let mut variables: Vec<_> = (variables.into_iter())
        .map(|(name, value)| (name.to_string_lossy().into_owned(), value))
        .filter(|(name, _)| name.starts_with(PREFIX))
        .collect();
    // A table is then set before the keys within it, and a channel before its talkgroups.
    variables.sort();

    let (mut overrides, mut unusable) = (Vec::new(), Vec::new());
    for (variable, value) in variables {
        match Override::new(&variable, value, &entries) {
            Ok(new) => {
                set(&mut entries, &new.path, new.readings[0].clone());
                overrides.push(new);
            }
            Err(message) => unusable.push(Problem::new(variable, message)),
        }
    }

    loop {
        let mut problems = match resolve(&entries) {
            Ok(resolved) if unusable.is_empty() => return Ok(resolved),
            Ok(_) => return Err(unusable),
            Err(problems) => problems,
        };
        let misread = overrides.iter_mut().find(|o| {
            o.readings.len() > 1 && problems.iter().any(|p| p.mistyped && o.touches(&p.key))
        });
        if let Some(misread) = misread {
            misread.readings.remove(0);
            set(&mut entries, &misread.path, misread.readings[0].clone());
            continue;
        }
        for problem in &mut problems {
            problem.variables = (overrides.iter())
                .filter(|o| o.touches(&problem.key) || problem.message.contains(&o.key()))
                .map(|o| o.variable.clone())
                .collect();
        }
        problems.extend(unusable);
        return Err(problems);
    }
}

impl Override {
    fn new(variable: &str, value: OsString, entries: &Entries) -> Result<Self, String> {
        let text = (value.into_string()).map_err(|_| "this variable's value is not UTF-8")?;
        let mut path: Vec<String> = Vec::new();
        for word in variable[PREFIX.len()..].split("__") {
            if word.is_empty() {
                return Err(format!("name the variable like {PREFIX}SECTION__KEY"));
            }
            let parent: Vec<&str> = path.iter().map(String::as_str).collect();
            let key = match parent[..] {
                ["talkgroups", _, "radio"] => spelling(word, find(entries, &["channels"]))?,
                ["private_calls", "numbers"] => {
                    spelling(word, find(entries, &parent))?.or(Some(word.to_owned()))
                }
                _ => spelling(word, find(entries, &parent))?,
            };
            path.push(key.unwrap_or_else(|| word.to_lowercase()));
        }

        let keys: Vec<&str> = path.iter().map(String::as_str).collect();
        let absent = (1..keys.len()).find(|&depth| find(entries, &keys[..depth]).is_none());
        let made = keys[..absent.unwrap_or(keys.len())].join(".");

        let list: Vec<&str> = (text.split(',').map(str::trim))
            .filter(|item| !item.is_empty())
            .collect();
        let first = typed(&text);
        let typed_list: Vec<Value> = list.iter().map(|item| typed(item)).collect();
        Ok(Self {
            variable: variable.to_owned(),
            path,
            made,
            readings: vec![
                first.clone(),
                text.as_str().into(),
                typed_list.into(),
                list.into(),
                first,
            ],
        })
    }

    fn key(&self) -> String {
        self.path.join(".")
    }

    /// Whether `key` is within what this variable made, or a table around it.
    fn touches(&self, key: &str) -> bool {
        let within = |inner: &str, outer: &str| {
            (inner.strip_prefix(outer))
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        within(key, &self.made) || within(&self.key(), key)
    }
}

/// The text as a TOML number, boolean, list or table if it is one, else as it stands.
fn typed(text: &str) -> Value {
    parse_toml(&format!("value = {text}"))
        .ok()
        .and_then(|entries| entries.into_values().next())
        .filter(|value| !json(value).is_string())
        .unwrap_or_else(|| text.into())
}

/// The key of `table` that `word` stands for. A variable's name cannot show case or hyphens.
fn spelling(word: &str, table: Option<&Entries>) -> Result<Option<String>, String> {
    let fold = |key: &str| {
        key.replace(|c: char| !c.is_alphanumeric(), "_")
            .to_uppercase()
    };
    let keys = table.into_iter().flat_map(Entries::keys);
    let mut alike = keys.filter(|key| fold(key) == fold(word));
    match (alike.next(), alike.next()) {
        (Some(one), Some(other)) => Err(format!(
            "this variable could mean `{one}` or `{other}`; rename one of them"
        )),
        (key, _) => Ok(key.cloned()),
    }
}

fn find<'a>(entries: &'a Entries, path: &[&str]) -> Option<&'a Entries> {
    path.iter()
        .try_fold(entries, |entries, key| match &entries.get(*key)?.kind {
            ValueKind::Table(inner) => Some(inner),
            _ => None,
        })
}

fn set(entries: &mut Entries, path: &[String], value: Value) {
    let Some((key, rest)) = path.split_first() else {
        return;
    };
    let slot = entries.entry(key.clone()).or_default();
    *slot = if rest.is_empty() {
        value
    } else {
        let mut inner = std::mem::take(slot).into_table().unwrap_or_default();
        set(&mut inner, rest, value);
        inner.into()
    };
}
