//! Fills in the scenarios of `sipp/`, as the head of `sipp/parts.txt` describes.

use std::collections::BTreeMap;
use std::path::Path;

pub struct Parts(BTreeMap<String, String>);

fn read(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/interop/sipp");
    std::fs::read_to_string(folder.join(name)).expect(name)
}

/// A scenario as it is written.
pub fn source(name: &str) -> String {
    read(&format!("{name}.xml"))
}

impl Parts {
    pub fn shared() -> Self {
        let text = read("parts.txt");
        let parts = text.split("\n== ").skip(1).map(|part| {
            let (name, text) = part.split_once('\n').unwrap_or((part, ""));
            (name.into(), text.trim_end().into())
        });
        Self(parts.collect())
    }

    pub fn set(&mut self, name: &str, text: impl ToString) {
        self.0.insert(name.into(), text.to_string());
    }

    pub fn scenario(&self, name: &str) -> String {
        self.expand(&source(name))
    }

    /// A line that holds only empty parts is left out, since an empty line ends the headers.
    fn expand(&self, text: &str) -> String {
        let lines = text.lines().filter_map(|line| {
            let expanded = self.expand_line(line);
            (line.is_empty() || !expanded.trim().is_empty()).then_some(expanded)
        });
        lines.collect::<Vec<_>>().join("\n")
    }

    fn expand_line(&self, line: &str) -> String {
        let Some((before, rest)) = line.split_once("${") else {
            return line.into();
        };
        let mut depth = 1;
        let end = rest.find(|c| {
            depth += i32::from(c == '{') - i32::from(c == '}');
            depth == 0
        });
        let (call, after) = rest.split_at(end.expect("a closing brace"));
        let (name, arguments) = call.split_once(' ').unwrap_or((call, ""));
        let part = self.0.get(name).unwrap_or_else(|| panic!("no part {name}"));
        // The last argument takes the rest, spaces and all.
        let pair = arguments.split_once(' ').filter(|_| part.contains("$2"));
        let (first, second) = pair.unwrap_or((arguments, ""));
        let part = self.expand(&part.replace("$1", first).replace("$2", second));
        format!("{before}{part}{}", self.expand_line(&after[1..]))
    }
}
