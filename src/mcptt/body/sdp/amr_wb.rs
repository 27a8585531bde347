//! AMR-WB's parameters in SDP (RFC 4867 8).

use sdp_types::Media;

use super::values;
use crate::media::{Format, Packing};

const MODES: u8 = 9;
const ALL_MODES: u16 = (1 << MODES) - 1;

pub const OFFERED: Format = Format {
    payload_type: 97,
    packing: Some(Packing::BandwidthEfficient),
    modes: ALL_MODES,
};

/// The first payload type that is AMR-WB in a form we speak.
pub fn choose(media: &Media) -> Option<Format> {
    let listed = media.fmt.split_whitespace();
    let types = listed.filter_map(|text| text.parse::<u8>().ok().filter(|number| *number < 128));
    let types: Vec<_> = types.take(128).collect();
    let encoding = |number| attribute(media, "rtpmap", number).map(str::to_ascii_uppercase);
    let named = types.iter().filter(|&&number| {
        let encoding = encoding(number).unwrap_or_default();
        matches!(&*encoding, "AMR-WB" | "AMR-WB/16000" | "AMR-WB/16000/1")
    });
    let packing = Some(Packing::BandwidthEfficient);
    let mut usable = named.filter_map(|&number| read(media, number, packing));
    usable.next().or_else(|| {
        // Some servers send no rtpmap. A lone dynamic type can only be MCPTT's mandatory codec.
        let mut dynamic = types.iter().filter(|&&number| number >= 96);
        let number = *dynamic.find(|&&number| encoding(number).is_none())?;
        let lone = dynamic.all(|&other| encoding(other).is_some());
        read(media, number, None).filter(|_| lone)
    })
}

/// `None` if the parameters ask for something that we lack.
fn read(media: &Media, payload_type: u8, packing: Option<Packing>) -> Option<Format> {
    let mut format = Format {
        payload_type,
        packing,
        modes: ALL_MODES,
    };
    let parameters = attribute(media, "fmtp", payload_type).unwrap_or_default();
    for parameter in parameters.to_ascii_lowercase().split(';') {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, "1"));
        match (name.trim(), value.trim()) {
            ("octet-align", "1") => format.packing = Some(Packing::OctetAligned),
            ("octet-align", _) => format.packing = Some(Packing::BandwidthEfficient),
            ("crc" | "robust-sorting", "1") | ("interleaving", _) => return None,
            ("mode-set", list) => {
                let modes = list.split(',').filter_map(|mode| mode.trim().parse().ok());
                let modes = modes.filter(|mode: &u8| *mode < MODES);
                format.modes = modes.fold(0, |set, mode| set | 1 << mode);
            }
            _ => {}
        }
    }
    (format.modes != 0).then_some(format)
}

/// What follows the payload type in its `rtpmap` or `fmtp`.
fn attribute<'a>(media: &'a Media, name: &'a str, payload_type: u8) -> Option<&'a str> {
    values(media, name).find_map(|value| {
        let (number, rest) = value.trim().split_once(char::is_whitespace)?;
        (number.parse() == Ok(payload_type)).then(|| rest.trim())
    })
}

/// The attribute lines for a format.
pub fn attributes(format: Format) -> String {
    let mut parameters = String::new();
    if format.packing == Some(Packing::OctetAligned) {
        parameters += "octet-align=1;";
    }
    if format.modes != ALL_MODES {
        let modes = (0..MODES).filter(|mode| format.modes & 1 << mode != 0);
        let modes: Vec<_> = modes.map(|mode| mode.to_string()).collect();
        parameters += &format!("mode-set={};", modes.join(","));
    }
    let number = format.payload_type;
    format!(
        "a=rtpmap:{number} AMR-WB/16000\r\na=fmtp:{number} {parameters}max-red=0\r\n\
         a=ptime:20\r\na=maxptime:240\r\n"
    )
}
