//! Text files as editors and spreadsheets save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const MAX_MEGABYTES: u64 = 32;

/// A decoded file.
#[derive(Debug)]
pub struct Text {
    /// Without a byte-order mark, and with `\n` as the only line end.
    pub content: String,
    /// If the file is not Unicode, Windows-1252 is assumed. This is the first line where it matters.
    pub guessed: Option<usize>,
}

impl Text {
    pub fn read(path: &Path) -> io::Result<Self> {
        let limit = MAX_MEGABYTES << 20;
        let mut bytes = Vec::new();
        File::open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > limit {
            let reason = format!("it is larger than {MAX_MEGABYTES} MB");
            return Err(io::Error::other(reason));
        }
        Self::decode(&bytes)
    }

    pub fn decode(bytes: &[u8]) -> io::Result<Self> {
        let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
        let (content, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
        // Converting a marked file can leave a second mark, and a second CR before each LF.
        let content = (content.trim_start_matches('\u{feff}'))
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        let first_line = |with: &dyn Fn(char) -> bool| {
            let place = content.lines().position(|line| line.contains(with));
            place.map(|place| place + 1)
        };
        if let Some(line) = first_line(&|c| c == '\0' || (damaged && c == '\u{fffd}')) {
            return Err(io::Error::other(format!(
                "line {line} is not {} text; mend it and save it as UTF-8",
                encoding.name()
            )));
        }
        let guessed = first_line(&|c| encoding == WINDOWS_1252 && !c.is_ascii());
        Ok(Self { content, guessed })
    }

    /// A warning, if the encoding had to be guessed.
    pub fn doubt(&self) -> Option<String> {
        self.guessed.map(|line| {
            format!("line {line} is not UTF-8 and was read as Windows-1252; save the file as UTF-8")
        })
    }
}

fn unmarked(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16 the high byte of every ASCII character is zero.
    let zeros = |high: usize| bytes.chunks_exact(2).filter(|unit| unit[high] == 0).count();
    if zeros(1) > bytes.len() / 4 {
        UTF_16LE
    } else if zeros(0) > bytes.len() / 4 {
        UTF_16BE
    } else if bytes.is_ascii() || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
        // One stray byte must not make nonsense of the characters that are sound.
        UTF_8
    } else {
        WINDOWS_1252
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: &str = "name = \"Löschzug €\"\nslot = 2\n";

    #[test]
    fn every_unicode_form_and_line_end_gives_the_same_text() {
        for mark in ["", "\u{feff}"] {
            for end in ["\n", "\r\n", "\r", "\r\r\n"] {
                let saved = format!("{mark}{}", PLAIN.replace('\n', end));
                let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, saved.into_bytes()] {
                    let text = Text::decode(&bytes).unwrap();
                    assert_eq!((text.content.as_str(), text.guessed), (PLAIN, None));
                }
            }
        }
    }

    #[test]
    fn a_code_page_is_marked_as_a_guess() {
        let text = Text::decode(b"name = \"L\xf6schzug \x80\"\r\nslot = 2\r\n").unwrap();
        assert_eq!((text.content.as_str(), text.guessed), (PLAIN, Some(1)));
    }

    #[test]
    fn a_stray_byte_in_utf_8_is_refused_with_its_line() {
        let error = Text::decode(&[PLAIN.as_bytes(), b"# \xe9\n"].concat()).unwrap_err();
        assert!(error.to_string().starts_with("line 3 is not UTF-8"));
    }

    #[test]
    fn binary_and_damaged_files_are_refused() {
        for bytes in [&b"PK\x03\x04\x14\0\x06\x01\x08"[..], b"\xff\xfea\0b"] {
            let error = Text::decode(bytes).unwrap_err();
            assert!(error.to_string().contains("save it as UTF-8"));
        }
    }
}
