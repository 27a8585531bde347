//! Passwords and tokens.

use std::fmt;
use std::path::{Path, PathBuf};

use config::ValueKind;

use super::table::Table;
use super::text::Text;

/// Text that must never be shown. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret {
    value: String,
    file: Option<PathBuf>,
}

impl Secret {
    fn from_file(file: &Path) -> Result<Self, String> {
        Ok(Self {
            value: read(file)?,
            file: Some(file.to_owned()),
        })
    }

    pub fn expose(&self) -> &str {
        &self.value
    }

    /// Takes what its file holds now, if it came from one. On an error the old value stays.
    pub fn reread(&mut self) -> Result<(), String> {
        if let Some(file) = &self.file {
            self.value = read(file)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

fn read(file: &Path) -> Result<String, String> {
    let name = file.display();
    let text = Text::read(file).map_err(|error| format!("cannot read {name}: {error}"))?;
    one_line(text.content.trim_end_matches(['\r', '\n'])).map_err(|fault| format!("{name} {fault}"))
}

fn one_line(text: &str) -> Result<String, &'static str> {
    if text.is_empty() {
        Err("is empty")
    } else if text.contains(char::is_control) {
        Err("must be one line of text")
    } else {
        Ok(text.to_owned())
    }
}

impl Table<'_> {
    /// A secret that is given under `key`, or in the file that `file_key` names.
    pub fn secret(&mut self, key: &'static str, file_key: &'static str) -> Option<Secret> {
        let (given, file) = (self.raw(key), self.file(file_key));
        let value = match (given.map(|value| &value.kind), &file) {
            (None, None) => return None,
            (None, Some(file)) => return self.accept(file_key, Secret::from_file(file)),
            (Some(_), Some(_)) => Err(format!("{file_key} is set too; keep one of them")),
            (Some(ValueKind::String(text)), None) => one_line(text).map_err(str::to_owned),
            (Some(_), None) => {
                self.mistyped(key, "expected text in quotes");
                return None;
            }
        };
        let value = self.accept(key, value)?;
        Some(Secret { value, file: None })
    }
}

/// Cuts the value from a line of the file that an error quotes, if it may be a secret.
pub fn conceal(line: &str) -> String {
    let lower = line.to_ascii_lowercase();
    let words = ["password", "token", "secret"].into_iter();
    let ends = words.filter_map(|word| Some(lower.find(word)? + word.len()));
    match ends.min() {
        Some(end) => format!("{} (the rest of the line is not shown)", &line[..end]),
        None => line.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::table::parse_toml;
    use super::super::{Config, environment};
    use super::*;

    fn load(toml: &str, folder: &Path, variable: Option<&str>) -> Result<Secret, String> {
        let variables = variable.map(|value| ("LMR_IWF__PASSWORD".into(), value.into()));
        let secret = environment::apply(parse_toml(toml).unwrap(), variables, |entries| {
            let mut table = Table::new(String::new(), entries, folder);
            let secret = table.secret("password", "password_file");
            secret.ok_or_else(|| table.finish())
        });
        secret.map_err(|problems| format!("{problems:?}"))
    }

    #[test]
    fn a_secret_comes_from_the_key_or_the_environment_and_is_not_shown() {
        let secret = load("password = ' open sesame'", Path::new(""), None).unwrap();
        assert_eq!(secret.expose(), " open sesame");
        assert_eq!(format!("{secret:?}"), "Secret(..)");
        let digits = load("", Path::new(""), Some("1_000")).unwrap();
        assert_eq!(digits.expose(), "1_000");
    }

    #[test]
    fn a_file_is_read_again_and_a_bad_one_leaves_the_old_value() {
        let folder = tempfile::tempdir().unwrap();
        let write = |text| std::fs::write(folder.path().join("key"), text).unwrap();
        write("first\r\n");
        let mut secret = load("password_file = 'key'", folder.path(), None).unwrap();
        assert_eq!(secret.expose(), "first");
        write("second");
        secret.reread().unwrap();
        write("");
        assert!(secret.reread().unwrap_err().ends_with("key is empty"));
        assert_eq!(secret.expose(), "second");
    }

    #[test]
    fn no_error_repeats_a_secret() {
        for (toml, advice) in [
            ("password = 31337", "in quotes"),
            ("password = \"31337\\n1\"", "one line"),
            ("password = '31337'\npassword_file = 'key'", "keep one"),
        ] {
            let error = load(toml, Path::new(""), None).unwrap_err();
            assert!(
                error.contains(advice) && !error.contains("31337"),
                "{error}"
            );
        }
        let unquoted = Config::from_toml("password = x31337", "", &[]);
        let error = unquoted.err().unwrap().to_string();
        assert!(
            error.contains("line 1") && !error.contains("31337"),
            "{error}"
        );
    }
}
