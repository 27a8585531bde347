//! What is wrong with a configuration.

use std::fmt;
use std::path::PathBuf;

use lmr_iwf_adapter::closest;

/// Everything found wrong with a configuration. It prints as one line for each fault.
#[derive(Debug, Clone)]
pub struct ConfigError {
    pub(super) file: Option<PathBuf>,
    pub(super) problems: Vec<Problem>,
}

#[derive(Debug, Clone)]
pub(super) struct Problem {
    /// The dotted key; empty for the file as a whole.
    pub key: String,
    /// What is wrong, and the likely fix.
    pub message: String,
    /// The value is of the wrong type, as a number where text belongs.
    pub mistyped: bool,
    /// The environment variables that have a part in it.
    pub variables: Vec<String>,
}

impl Problem {
    pub fn new(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            message: message.into(),
            mistyped: false,
            variables: Vec::new(),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.key.is_empty() {
            write!(f, "{}: ", self.key.escape_debug())?;
        }
        f.write_str(&self.message)?;
        if !self.variables.is_empty() {
            write!(f, " (the environment sets {})", self.variables.join(", "))?;
        }
        Ok(())
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.problems.iter().map(|problem| match &self.file {
            Some(file) => format!("{}: {problem}", file.display()),
            None => problem.to_string(),
        });
        f.write_str(&lines.collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for ConfigError {}

/// Says that `word` names no known `what`, and what was probably meant.
pub(super) fn unknown<'a>(
    what: &str,
    word: &str,
    choices: impl IntoIterator<Item = &'a str>,
) -> String {
    const MOST_LISTED: usize = 30;
    let choices: Vec<&str> = choices.into_iter().collect();
    let fix = match closest(word, choices.iter().copied()) {
        Some(choice) => format!("did you mean `{choice}`?"),
        None if choices.is_empty() => "there is none to choose from".to_owned(),
        None if choices.len() > MOST_LISTED => "check its spelling".to_owned(),
        None => format!("the choices are {}", choices.join(", ")),
    };
    format!("unknown {what} `{}`; {fix}", word.escape_debug())
}
