//! Caller ID, status and position from a Kenwood radio's data port, in FleetSync and NXDN.
//!
//! Kenwood does not publish the format. Caller ID is as RadioLog reads it, and the `$PK` sentences
//! as pynmea2 and go-nmea do.

use lmr_iwf_adapter::{Position, RadioId};

use crate::heard::{Edge, Heard};

const MAX_FRAME: usize = 128;

/// Cuts the port's bytes into messages.
#[derive(Debug, Default)]
pub struct Reader {
    frame: String,
}

impl Reader {
    pub fn read(&mut self, bytes: &[u8]) -> Vec<Heard> {
        let mut heard = Vec::new();
        for &byte in bytes {
            // STX, ETX and line ends all part frames: sentences come with and without the first two.
            if byte.is_ascii_control() || byte == b'$' {
                heard.extend(parse(&std::mem::take(&mut self.frame)));
            }
            if !byte.is_ascii_control() && self.frame.len() < MAX_FRAME {
                self.frame.push(char::from(byte));
            }
        }
        heard
    }
}

fn parse(frame: &str) -> Option<Heard> {
    if let Some(sentence) = frame.strip_prefix('$') {
        return parse_sentence(sentence);
    }
    let (edge, id) = frame.trim_start_matches('g').split_at_checked(2)?;
    let edge = match edge {
        "I1" => Edge::Leading,
        "I0" => Edge::Trailing,
        _ => return None,
    };
    let radio = match frame.starts_with('g') {
        true => nxdn(id.get(..6)?),
        false => fleetsync(id.get(..3)?, id.get(3..7)?),
    };
    Some(Heard {
        radio: Some(radio?),
        talk: Some(edge),
        ..Heard::default()
    })
}

fn parse_sentence(sentence: &str) -> Option<Heard> {
    let (body, checksum) = sentence.split_once('*')?;
    if u8::from_str_radix(checksum, 16).ok()? != body.bytes().fold(0, |sum, byte| sum ^ byte) {
        return None;
    }
    let fields: Vec<&str> = body.split(',').collect();
    let field = |index: usize| fields.get(index).copied().unwrap_or_default();
    // Where the latitude, the validity, the ID and the status are.
    let (fix, id, status) = match field(0) {
        "PKLSH" | "PKNSH" => (Some((1, 6)), 7, None),
        "PKLDS" => (Some((3, 2)), 12, Some(14)),
        "PKNDS" => (Some((3, 2)), 12, Some(13)),
        "PKLID" => (None, 2, Some(4)),
        _ => return None,
    };
    let radio = match field(0).starts_with("PKN") {
        true => nxdn(field(id)),
        false => fleetsync(field(id), field(id + 1)),
    };
    let fix = fix.filter(|&(_, validity)| field(validity) == "A");
    let position = fix.and_then(|(at, _)| {
        let latitude = degrees(field(at), field(at + 1), ["N", "S"])?;
        Position::new(latitude, degrees(field(at + 2), field(at + 3), ["E", "W"])?)
    });
    Some(Heard {
        radio: Some(radio?),
        status: status.and_then(|at| field(at).parse().ok()),
        position,
        ..Heard::default()
    })
}

/// As `100-1234`.
fn fleetsync(fleet: &str, unit: &str) -> Option<RadioId> {
    let (fleet, unit): (u16, u16) = (fleet.parse().ok()?, unit.parse().ok()?);
    RadioId::new(&format!("{fleet:03}-{unit:04}"))
}

fn nxdn(unit: &str) -> Option<RadioId> {
    let number: u32 = unit.trim_start_matches('U').parse().ok()?;
    Some(number.into())
}

/// From NMEA's degrees and minutes, `dddmm.mmmm`.
fn degrees(angle: &str, side: &str, sides: [&str; 2]) -> Option<f64> {
    let angle = angle
        .parse()
        .ok()
        .filter(|a: &f64| *a >= 0.0 && a % 100.0 < 60.0)?;
    let sign = [1.0, -1.0][sides.iter().position(|known| *known == side)?];
    Some(sign * ((angle / 100.0).trunc() + angle % 100.0 / 60.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each message in words, with the bytes given one at a time.
    fn read(text: &str) -> Vec<String> {
        let mut reader = Reader::default();
        let heard = text.bytes().flat_map(|byte| reader.read(&[byte]));
        let words = heard.map(|heard| {
            let parts = [
                heard.radio.map(|radio| radio.to_string()),
                heard.talk.map(|edge| format!("{edge:?}")),
                heard.status.map(|status| status.to_string()),
                heard.position.map(|position| position.to_string()),
            ];
            parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
        });
        words.collect()
    }

    #[test]
    fn caller_id_is_read_in_both_systems() {
        assert_eq!(
            read("\x02I110012341001234\x03\x02I01001234\x03\x02gI1U01234U01234\x03"),
            ["100-1234 Leading", "100-1234 Trailing", "1234 Leading"]
        );
    }

    /// The sentences are test data of pynmea2, captured from radios.
    #[test]
    fn sentences_give_position_and_status() {
        for (sentence, expected) in [
            (
                "$PKLSH,4954.1474,N,11923.6044,W,122434,A,100,1001,*3F",
                "100-1001 49.90246,-119.39341",
            ),
            (
                "$PKNSH,4954.1450,N,11923.6043,W,114400,A,U00002,*44",
                "2 49.90242,-119.3934",
            ),
            (
                "$PKLDS,122434,A,4954.1474,N,11923.6044,W,001.1,194.9,130223,19.20,W00,100,1001,80,00,*60",
                "100-1001 80 49.90246,-119.39341",
            ),
            (
                "$PKNDS,114400,A,4954.1450,N,11923.6043,W,001.4,356.8,130223,19.20,W00,U00002,207,00,*2E",
                "2 207 49.90242,-119.3934",
            ),
        ] {
            let words = read(&format!("\x02{sentence}\r\n\x03"));
            assert!(
                words.len() == 1 && words[0].starts_with(expected),
                "{words:?}"
            );
        }
    }

    #[test]
    fn no_fix_and_damage_give_no_position() {
        let no_fix = "$PKLSH,4954.1474,N,11923.6044,W,122434,V,100,1001,*28\r";
        assert_eq!(read(no_fix), ["100-1001"]);
        let damaged = "$PKLSH,4854.1474,N,11923.6044,W,122434,A,100,1001,*3F\r\x02I1100é234\x03";
        assert_eq!(read(damaged), [""; 0]);
    }
}
