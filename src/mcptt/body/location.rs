//! The location-info body (TS 24.379 annex F.3), with coordinates coded as in TS 23.032 6.1.

use super::BodyError;
use super::xml::{self, Element};
use crate::adapter::Position;

/// Half the range of a coordinate's 24 bits.
const HALF: u32 = 1 << 23;

/// A location report.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Location {
    /// `None` if the report gives only a cell, or nothing.
    pub position: Option<Position>,
    pub emergency: bool,
}

impl Location {
    pub const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-location-info+xml";
    /// The published type, then the early drafts'.
    pub const CONTENT_TYPES: &[&str] =
        &[Self::CONTENT_TYPE, "application/vnd.3gpp.location-info+xml"];

    /// The report that goes with an alert.
    pub fn emergency(position: Position) -> Self {
        Self {
            position: Some(position),
            emergency: true,
        }
    }

    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        let root = Element::parse(body, "location-info")?;
        // The corners of an area in a configuration are coordinates too, but no one's position.
        let Some(report) = root.first("Report") else {
            return Ok(Self::default());
        };
        let latitude = coordinate(report, "latitude")?.map(decode_latitude);
        let longitude = coordinate(report, "longitude")?.map(decode_longitude);
        let kind = report.attribute("ReportType").unwrap_or_default();
        Ok(Self {
            position: latitude
                .zip(longitude)
                .and_then(|(latitude, longitude)| Position::new(latitude, longitude)),
            emergency: kind.eq_ignore_ascii_case("Emergency"),
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let kind = match self.emergency {
            true => "Emergency",
            false => "NonEmergency",
        };
        let coordinate = self.position.map(|position| {
            format!(
                "<CurrentCoordinate>\
                 <longitude type=\"Normal\"><threebytes>{}</threebytes></longitude>\
                 <latitude type=\"Normal\"><threebytes>{}</threebytes></latitude>\
                 </CurrentCoordinate>",
                encode_longitude(position.longitude),
                encode_latitude(position.latitude),
            )
        });
        format!(
            "{}<location-info xmlns=\"urn:3gpp:ns:mcpttLocationInfo:1.0\">\
             <Report ReportType=\"{kind}\"><CurrentLocation>{}</CurrentLocation></Report>\
             </location-info>",
            xml::DECLARATION,
            coordinate.unwrap_or_default(),
        )
        .into_bytes()
    }
}

fn coordinate(report: &Element, name: &'static str) -> Result<Option<u32>, BodyError> {
    let read = |text: &str| {
        let coded = text.parse().ok().filter(|coded| *coded < 2 * HALF);
        coded.ok_or_else(|| BodyError::value(name, text))
    };
    report.value_of(name).map(read).transpose()
}

/// Sign and magnitude.
fn encode_latitude(degrees: f64) -> u32 {
    let magnitude = ((degrees.abs() * f64::from(HALF) / 90.0) as u32).min(HALF - 1);
    magnitude + if degrees < 0.0 { HALF } else { 0 }
}

/// Two's complement.
fn encode_longitude(degrees: f64) -> u32 {
    ((degrees * f64::from(HALF) / 180.0).floor() as i32).cast_unsigned() % (2 * HALF)
}

/// A code stands for a range. Its middle is taken, so that a position passed on keeps its code.
fn decode_latitude(coded: u32) -> f64 {
    let degrees = (f64::from(coded % HALF) + 0.5) * 90.0 / f64::from(HALF);
    if coded < HALF { degrees } else { -degrees }
}

fn decode_longitude(coded: u32) -> f64 {
    let degrees = (f64::from(coded) + 0.5) * 180.0 / f64::from(HALF);
    degrees - if coded < HALF { 0.0 } else { 360.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_coded_in_every_hemisphere_and_keep_their_code() {
        for (latitude, longitude, coded) in [
            (48.8583, 2.2945, (4_553_923, 106_931)),
            (-33.4489, -70.6693, (11_506_271, 13_483_787)),
            (90.0, -180.0, (HALF - 1, HALF)),
            (0.0, 0.0, (0, 0)),
        ] {
            let encoded = (encode_latitude(latitude), encode_longitude(longitude));
            assert_eq!(encoded, coded);
            let body = Location::emergency(Position::new(latitude, longitude).unwrap()).to_bytes();
            let read = Location::parse(&body).unwrap();
            let position = read.position.unwrap();
            assert!((position.latitude - latitude).abs() < 2e-5);
            assert!((position.longitude - longitude).abs() < 2e-5);
            assert_eq!(read.to_bytes(), body);
        }
    }

    #[test]
    fn a_report_need_not_hold_a_position() {
        let empty = Location::default();
        assert_eq!(Location::parse(&empty.to_bytes()), Ok(empty));
    }

    #[test]
    fn a_coordinate_out_of_range_is_refused() {
        let text = b"<location-info><Report><latitude>16777216</latitude></Report></location-info>";
        let error = BodyError::value("latitude", "16777216");
        assert_eq!(Location::parse(text), Err(error));
    }
}
