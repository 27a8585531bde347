//! The values in a roster, as spreadsheets leave them.

use lmr_iwf_adapter::RadioId;

use crate::config::error::unknown;
use crate::config::rights::Right;
use crate::config::values;
use crate::ids::McpttId;

const MAX_NAME_CHARS: usize = 100;
const AS_TEXT: &str = "format the column as text and type the ID again";
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];

/// Each word of the rights column, and whether the radio is then among the right's holders.
pub const WORDS: [(&str, Right, bool); 18] = [
    ("alert", Right::Alert, true),
    ("no-alert", Right::Alert, false),
    ("emergency-call", Right::EmergencyCall, true),
    ("no-emergency-call", Right::EmergencyCall, false),
    ("imminent-peril", Right::ImminentPeril, true),
    ("no-imminent-peril", Right::ImminentPeril, false),
    ("cancel-alert", Right::CancelAlert, true),
    ("no-cancel-alert", Right::CancelAlert, false),
    ("cancel-emergency", Right::CancelEmergency, true),
    ("no-cancel-emergency", Right::CancelEmergency, false),
    ("supervisor", Right::Supervisor, true),
    ("no-supervisor", Right::Supervisor, false),
    ("pre-empt", Right::PreEmpt, true),
    ("no-pre-empt", Right::PreEmpt, false),
    ("private-call", Right::PrivateCall, true),
    ("no-private-call", Right::PrivateCall, false),
    ("listen-only", Right::ListenOnly, true),
    ("talk", Right::ListenOnly, false),
];

/// One line of visible text, without padding or the marks that make a spreadsheet keep it as text.
pub fn tidy(cell: &str) -> String {
    let invisible = |c| {
        matches!(
            c,
            '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{feff}'
        )
    };
    let cell = cell.replace(invisible, "");
    let words = cell.split(|c: char| c.is_whitespace() || c.is_control());
    let line = Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ");
    let quoted = (line.strip_prefix("=\"").or(line.strip_prefix('"')))
        .and_then(|rest| rest.strip_suffix('"'))
        .filter(|inner| !inner.contains('"'));
    match quoted.unwrap_or(&line).trim() {
        "-" | "–" | "—" => String::new(),
        value => value.to_owned(),
    }
}

/// Only the letters and digits, in lower case.
pub fn squash(text: &str) -> String {
    let kept = text.chars().filter(|c| c.is_alphanumeric());
    kept.flat_map(char::to_lowercase).collect()
}

/// The items of a cell that holds a list.
pub fn items(cell: &str) -> impl Iterator<Item = &str> {
    let items = cell.split([',', ';', '|', '/', '+']).map(str::trim);
    items.filter(|item| !item.is_empty())
}

pub fn radio_id(cell: &str) -> Result<RadioId, String> {
    let text = cell.trim_start_matches('\'').to_ascii_uppercase();
    let refuse = |cause: &str| Err(format!("radio ID {cell:?} {cause}"));
    let figure = |c: char| c.is_ascii_digit() || ".,'’ ".contains(c);
    if text.is_empty() {
        return Err("has no radio ID; fill it in or remove the row".to_owned());
    }
    if let Some((mantissa, exponent)) = text.split_once('E')
        && mantissa.starts_with(|c: char| c.is_ascii_digit())
        && mantissa.chars().all(figure)
        && (exponent.starts_with(['+', '-']) || !is_digits(mantissa))
    {
        return refuse(&format!(
            "is what a spreadsheet makes of a long number, or of a hexadecimal ID like 1E03; \
             {AS_TEXT}"
        ));
    }
    if is_date(&text) {
        return refuse(&format!("has been turned into a date; {AS_TEXT}"));
    }
    if text.starts_with("0X") {
        return refuse(
            "has 0x before it; write an MDC ID as four digits, and any other in decimal",
        );
    }
    let text = match text.chars().all(figure) {
        true => match whole_number(&text) {
            Some(digits) => digits,
            None => return refuse("is not plainly a whole number; write only its digits"),
        },
        false => text,
    };
    match RadioId::new(&text) {
        Some(id) if super::is_plausible(&id) && !text.starts_with(['-', '.', '_']) => Ok(id),
        _ => refuse("is not a radio's number or call sign; mend or remove the row"),
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_date(text: &str) -> bool {
    let parts: Vec<&str> = text.split(['-', '/', ' ']).collect();
    let is_month = |part: &&str| MONTHS.iter().any(|month| month.eq_ignore_ascii_case(part));
    let short = |part: &&str| is_digits(part) && part.len() <= 2;
    parts.iter().any(is_month)
        || parts.len() == 3 && parts.iter().copied().filter(short).count() > 1
}

/// The digits of `1001`, `1001.0`, `1,001` or `1.001,00`. `1.000` could be two numbers, so is none.
fn whole_number(text: &str) -> Option<String> {
    let whole = match text.rsplit_once(['.', ',']) {
        Some((whole, zeros)) if !zeros.is_empty() && zeros.bytes().all(|byte| byte == b'0') => {
            match (zeros.len(), is_digits(whole)) {
                (3, true) if whole.len() <= 3 => return None,
                (3, false) if whole.contains(text[whole.len()..].chars().next()?) => text,
                _ => whole,
            }
        }
        _ => text,
    };
    let groups: Vec<&str> = whole.split(|c: char| !c.is_ascii_digit()).collect();
    let marks: Vec<&str> = whole.matches(|c: char| !c.is_ascii_digit()).collect();
    let (first, rest) = groups.split_first()?;
    let grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && rest.iter().all(|group| group.len() == 3)
        && marks.iter().all(|mark| *mark == marks[0]);
    (is_digits(whole) || grouped).then(|| groups.concat())
}

pub fn name(cell: &str) -> Result<Option<String>, String> {
    if ["#N/A", "#REF!", "#NAME?", "#VALUE!"].contains(&cell) {
        return Err(format!(
            "name {cell:?} is a spreadsheet's error; mend its formula"
        ));
    }
    if cell.chars().count() > MAX_NAME_CHARS {
        return Err(format!(
            "the name is longer than {MAX_NAME_CHARS} characters"
        ));
    }
    Ok((!cell.is_empty()).then(|| cell.to_owned()))
}

pub fn user(cell: &str) -> Result<Option<McpttId>, String> {
    match cell {
        "" => Ok(None),
        _ if cell.contains('@') && !cell.contains(':') => user(&format!("sip:{cell}")),
        _ => values::mcptt_id(cell).map(Some),
    }
}

/// In the order of [`WORDS`].
pub fn rights(cell: &str) -> Result<Vec<(Right, bool)>, String> {
    let mut said = Vec::new();
    for item in items(cell) {
        // Spaces may stand between words and within them: "supervisor listen only".
        let mut phrase = String::new();
        for part in item.split(' ') {
            phrase += &squash(part);
            let singular = phrase.strip_suffix('s').unwrap_or(&phrase);
            if let Some(place) = WORDS.iter().position(|word| squash(word.0) == singular) {
                said.push(place);
                phrase.clear();
            }
        }
        if !phrase.is_empty() {
            return Err(unknown("right", item, WORDS.map(|word| word.0)));
        }
    }
    said.sort_unstable();
    said.dedup();
    let said: Vec<_> = said.into_iter().map(|place| WORDS[place]).collect();
    match said.windows(2).find(|pair| pair[0].1 == pair[1].1) {
        Some(pair) => Err(format!(
            "has both `{}` and `{}`; keep one",
            pair[0].0, pair[1].0
        )),
        None => Ok(said.iter().map(|word| (word.1, word.2)).collect()),
    }
}
