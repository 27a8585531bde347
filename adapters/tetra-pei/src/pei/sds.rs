//! Statuses, texts and delivery reports (EN 300 392-2, clause 29).

use super::lip::{self, LocationReport};
use super::{Bits, service};

pub const LIP: u8 = 0x0A;
const TEXT: u8 = 0x82;
/// Simple and immediate simple text, then the same and concatenated text with SDS-TL.
pub const TEXT_PROTOCOLS: [u8; 5] = [0x02, 0x09, TEXT, 0x89, 0x8A];

const LATIN_1: u8 = 1;
const UTF_16: u8 = 26;
/// A message holds 2047 bits, with four bytes of header.
const MAX_TEXT_BYTES: usize = 250;

#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    Status(u16),
    Location(LocationReport),
    Text {
        /// `None` in an alphabet that is not read.
        text: Option<String>,
        /// The delivery report that the sender asked for.
        receipt: Option<Bits>,
    },
    DeliveryReport {
        status: u8,
        reference: u8,
    },
}

pub fn read(service: u8, mut bits: Bits) -> Option<Content> {
    match service {
        service::STATUS => return Some(Content::Status(bits.take(16)? as u16)),
        service::SDS_TYPE_4 => {}
        _ => return None,
    }
    match bits.byte()? {
        LIP => lip::read(&mut bits).map(Content::Location),
        protocol if !TEXT_PROTOCOLS.contains(&protocol) => None,
        protocol @ 0x80.. => read_transport(protocol, bits),
        _ => Some(Content::Text {
            text: read_text(bits, false),
            receipt: None,
        }),
    }
}

fn read_transport(protocol: u8, mut bits: Bits) -> Option<Content> {
    let flags = bits.byte()?;
    match flags >> 4 {
        0 => {
            let reference = bits.byte()?;
            // Always "received", never "read": nobody reads what is sent to a gateway.
            let receipt =
                (flags & 0x0C != 0).then(|| Bits::from_iter([protocol, 0x10, 0, reference]));
            let forwarded = flags & 1 == 1;
            let text = read_text(bits, protocol == 0x8A).filter(|_| !forwarded);
            Some(Content::Text { text, receipt })
        }
        1 => Some(Content::DeliveryReport {
            status: bits.byte()?,
            reference: bits.byte()?,
        }),
        _ => None,
    }
}

fn read_text(mut bits: Bits, has_header: bool) -> Option<String> {
    let coding = bits.byte()?;
    if coding & 0x80 != 0 {
        // A time stamp.
        bits.take(24)?;
    }
    if has_header {
        let length = bits.byte()?;
        bits.take(8 * usize::from(length))?;
    }
    match coding & 0x7F {
        LATIN_1 => Some(std::iter::from_fn(|| bits.byte().map(char::from)).collect()),
        UTF_16 => {
            let units = std::iter::from_fn(|| bits.take(16).map(|unit| unit as u16));
            Some(String::from_utf16_lossy(&units.collect::<Vec<_>>()))
        }
        _ => None,
    }
}

/// A text that asks for no report, in Latin-1 if that will do. Control characters become spaces.
pub fn text(text: &str, reference: u8) -> Bits {
    let characters = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let latin: Result<Vec<u8>, _> = characters.clone().map(u8::try_from).collect();
    // Radios have no glyphs beyond the basic plane.
    let unit = |c| u16::try_from(c).unwrap_or(b'?'.into()).to_be_bytes();
    let (coding, mut body) = match latin {
        Ok(body) => (LATIN_1, body),
        Err(_) => (UTF_16, characters.flat_map(unit).collect()),
    };
    body.truncate(MAX_TEXT_BYTES);
    let header = [TEXT, 0x02, reference, coding];
    header.into_iter().chain(body).collect()
}

pub fn status(status: u16) -> Bits {
    Bits::from_iter(status.to_be_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_latin_1_unless_it_needs_more() {
        assert_eq!(text("Hé\x1A", 7).into_hex(), "8202070148E920");
        assert_eq!(text("Hł🚒", 7).into_hex(), "8202071A00480142003F");
        assert!(text(&"ł".repeat(500), 7).len() <= 2047);
    }

    #[test]
    fn time_stamps_and_part_headers_are_not_text() {
        for hex in [
            "82000781AABBCC4869",
            "8A000701050003010201 4869",
            "021A00480069",
        ] {
            let bits = Bits::from_hex(&hex.replace(' ', ""), 999).unwrap();
            let (text, receipt) = (Some("Hi".to_owned()), None);
            assert_eq!(read(12, bits), Some(Content::Text { text, receipt }));
        }
    }
}
