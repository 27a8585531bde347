//! Location reports (TS 100 392-18-1). Speed, altitude and accuracy are skipped.

use lmr_iwf_adapter::Position;

use super::Bits;

/// The "reason for sending" of a radio in emergency.
pub const EMERGENCY: u8 = 2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LocationReport {
    pub position: Option<Position>,
    pub reason: Option<u8>,
}

/// Reads what follows the protocol identifier. A report cut short still gives its position.
pub fn read(bits: &mut Bits) -> Option<LocationReport> {
    let (position, rest) = match bits.take(2)? {
        0 => {
            bits.take(2)?;
            // Position error, speed and direction.
            (position(bits), bits.take(3 + 7 + 4))
        }
        1 if bits.take(4)? == 3 => {
            skip_by_kind(bits, 2, &[0, 2, 22])?;
            let shape = bits.take(4)?;
            let position = (shape != 0).then(|| position(bits)).flatten();
            (position, skip_long_details(bits, shape))
        }
        _ => return None,
    };
    let has_reason = rest.is_some() && bits.take(1) == Some(0);
    let reason = bits.byte().filter(|_| has_reason);
    Some(LocationReport { position, reason })
}

/// Skips the shape's data, the velocity and the acknowledgement request.
fn skip_long_details(bits: &mut Bits, shape: u32) -> Option<u32> {
    bits.take(*[0, 0, 6, 23, 12, 18, 35, 21, 38, 51, 3].get(shape as usize)?)?;
    skip_by_kind(bits, 3, &[0, 7, 10, 15, 21, 15, 21, 32])?;
    bits.take(1)
}

/// Skips an element whose first bits say how long the rest is.
fn skip_by_kind(bits: &mut Bits, width: usize, lengths: &[usize]) -> Option<u32> {
    let kind = bits.take(width)?;
    bits.take(*lengths.get(kind as usize)?)
}

fn position(bits: &mut Bits) -> Option<Position> {
    // Moved to the top of a word, a two's complement field is a fraction of its full range.
    let mut angle = |width, range: f64| {
        let word = (bits.take(width)? << (32 - width)).cast_signed();
        Some(f64::from(word) * range / 2_f64.powi(32))
    };
    let (longitude, latitude) = (angle(25, 360.0)?, angle(24, 180.0)?);
    // Radios without a fix send zeros.
    Position::new(latitude, longitude).filter(|_| (latitude, longitude) != (0.0, 0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(hex: &str, length: usize) -> Option<(Option<String>, Option<u8>)> {
        let mut bits = Bits::from_hex(hex, length).unwrap();
        assert_eq!(bits.byte(), Some(0x0A));
        read(&mut bits).map(|report| (report.position.map(|p| p.to_string()), report.reason))
    }

    fn at(position: &str, reason: Option<u8>) -> Option<(Option<String>, Option<u8>)> {
        Some((Some(position.to_owned()), reason))
    }

    #[test]
    fn a_short_report_is_the_same_in_21_or_22_digits() {
        for hex in ["0A001A1B3A2BE66958881", "0A001A1B3A2BE669588810"] {
            assert_eq!(decode(hex, 84), at("48.85840,2.29450", Some(129)));
        }
    }

    #[test]
    fn south_and_west_are_negative() {
        let report = decode("0A1E145C4EFADBC7FE002", 84);
        assert_eq!(report, at("-22.95190,-43.21051", Some(EMERGENCY)));
    }

    #[test]
    fn a_long_report_gives_what_it_has_however_it_is_cut() {
        let hex = "0A4E939E1540686CE8AF99A507652880100";
        assert_eq!(decode(hex, 137), at("48.85840,2.29450", Some(32)));
        for length in 91..137 {
            assert_eq!(decode(hex, length), at("48.85840,2.29450", None));
        }
    }

    #[test]
    fn zeros_are_no_fix_and_user_data_is_no_reason() {
        assert_eq!(decode("0A0000000000000000002", 84), Some((None, Some(2))));
        assert_eq!(decode("0A0000000000000000102", 84), Some((None, None)));
        assert_eq!(decode("0A44000000", 40), None);
    }
}
