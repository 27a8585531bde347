//! The packets: a 32-byte header, then speech or metadata.

use lmr_iwf_adapter::{Destination, Frame, RadioId, Talk, Talkgroup};

use crate::settings::Dialect;

pub const HEADER: usize = 32;
/// A header and 20 ms of speech.
pub const FULL: usize = HEADER + 2 * Frame::SAMPLES;
/// Radio IDs and talkgroups have 24 bits.
pub const MAX_ID: u32 = 0xff_ffff;

const MAGIC: &[u8; 4] = b"USRP";
const KEYUP: usize = 15;
const TYPE: usize = 20;

const TYPE_VOICE: u8 = 0;
const TYPE_TEXT: u8 = 2;
const TYPE_ADPCM: u8 = 5;
const TYPE_ULAW: u8 = 6;

const TAG_METADATA: u8 = 8;
/// The bytes of metadata before the call sign, with the tag and length.
const FIXED_METADATA: usize = 14;
/// DVSwitch's client marks a private call in the colour code's byte.
const PRIVATE: u8 = 0x80;

#[derive(Debug, PartialEq, Eq)]
pub enum Packet {
    Voice(Vec<i16>),
    Unkey,
    Metadata(Metadata),
    /// Speech in ADPCM, whose variant and state are documented nowhere.
    Adpcm,
    /// DTMF, text, a ping or a command.
    Other,
}

/// Who talks to whom. Zero means unknown.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Metadata {
    pub source: u32,
    pub repeater: u32,
    /// A talkgroup, or the called radio if `private`.
    pub destination: u32,
    pub slot: u8,
    pub colour_code: u8,
    pub private: bool,
    pub call_sign: String,
}

/// How a dialect writes metadata.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    /// The byte order of the type field.
    pub big_endian: bool,
    /// Filled with zeros to the size of a voice packet.
    pub padded: bool,
}

impl Packet {
    /// `None` if this is not USRP. Every dialect is read, whichever is expected.
    pub fn parse(datagram: &[u8], expected: Dialect) -> Option<Self> {
        let (header, payload) = datagram.split_first_chunk::<HEADER>()?;
        if !header.starts_with(MAGIC) {
            return None;
        }
        // dvmbridge leaves old memory in the type field, and in every field of its unkey.
        if payload.is_empty() {
            return Some(Self::Unkey);
        }
        let keyed = header[KEYUP] == 1;
        let kind = match header[TYPE..TYPE + 4] {
            _ if keyed && expected == Dialect::DvmBridge => TYPE_VOICE,
            [kind @ 0..=6, 0, 0, 0] | [0, 0, 0, kind @ 0..=6] => kind,
            _ if keyed => TYPE_VOICE,
            [0, .., kind] | [kind, ..] => kind,
            [] => return None,
        };
        Some(match kind {
            TYPE_VOICE | TYPE_ADPCM | TYPE_ULAW if !keyed => Self::Unkey,
            TYPE_VOICE => {
                let samples = payload.as_chunks().0.iter();
                Self::Voice(samples.copied().map(i16::from_le_bytes).collect())
            }
            TYPE_ULAW => {
                let samples = payload.iter().copied();
                Self::Voice(samples.map(audio_codec_algorithms::decode_ulaw).collect())
            }
            TYPE_ADPCM => Self::Adpcm,
            TYPE_TEXT => Metadata::parse(payload).map_or(Self::Other, Self::Metadata),
            _ => Self::Other,
        })
    }
}

impl Metadata {
    fn parse(payload: &[u8]) -> Option<Self> {
        let (fixed, rest) = payload.split_first_chunk::<FIXED_METADATA>()?;
        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &b| sum << 8 | u32::from(b));
        // Senders disagree on the length byte, but all end the call sign with a NUL.
        let call_sign = rest.split(|&byte| byte == 0).next()?;
        (fixed[0] == TAG_METADATA).then(|| Self {
            source: number(&fixed[2..5]),
            repeater: number(&fixed[5..9]),
            destination: number(&fixed[9..12]),
            slot: fixed[12],
            colour_code: fixed[13] & !PRIVATE,
            private: fixed[13] & PRIVATE != 0,
            call_sign: String::from_utf8_lossy(&call_sign[..call_sign.len().min(FULL)]).into(),
        })
    }

    /// The over that this announces.
    pub fn talk(&self) -> Talk {
        let to = match self.destination {
            radio if self.private => Destination::Radio(radio.into()),
            0 => Destination::Unspecified,
            group => Destination::Talkgroup(Talkgroup(group)),
        };
        // Analog_Bridge may write {"call":"N0CALL","name":"Ana"} in place of a call sign.
        let json = (self.call_sign.starts_with('{'))
            .then(|| serde_json::from_str(&self.call_sign).unwrap_or(serde_json::Value::Null));
        let [call_sign, name] = match &json {
            Some(json) => ["call", "name"].map(|key| json[key].as_str().unwrap_or("").trim()),
            None => [self.call_sign.trim(), ""],
        };
        let talker = match self.source {
            0 => RadioId::new(&call_sign.split([' ', '/']).collect::<Vec<_>>().join("-")),
            source => Some(source.into()),
        };
        let mut talk = Talk::new(to, talker);
        talk.name = ([name, call_sign].into_iter())
            .find(|name| !name.is_empty())
            .map(str::to_owned);
        talk
    }
}

/// Writes packets with rising sequence numbers.
#[derive(Debug, Default)]
pub struct Writer {
    sequence: u32,
}

impl Writer {
    pub fn voice(&mut self, frame: &Frame) -> Vec<u8> {
        let mut packet = self.header();
        packet[KEYUP] = 1;
        packet.extend(frame.samples().iter().flat_map(|s| s.to_le_bytes()));
        packet
    }

    /// A bare header: AllStarLink would key on an unkey of full size.
    pub fn unkey(&mut self) -> Vec<u8> {
        self.header()
    }

    pub fn metadata(&mut self, metadata: &Metadata, layout: Layout) -> Vec<u8> {
        let mut packet = self.header();
        packet[if layout.big_endian { TYPE + 3 } else { TYPE }] = TYPE_TEXT;
        // The length counts the call sign's NUL but not the tag or itself.
        let length = FIXED_METADATA - 1 + metadata.call_sign.len();
        packet.extend([TAG_METADATA, u8::try_from(length).unwrap_or(u8::MAX)]);
        packet.extend(&metadata.source.to_be_bytes()[1..]);
        packet.extend(metadata.repeater.to_be_bytes());
        packet.extend(&metadata.destination.to_be_bytes()[1..]);
        let private = if metadata.private { PRIVATE } else { 0 };
        packet.extend([metadata.slot, metadata.colour_code | private]);
        packet.extend(metadata.call_sign.bytes().chain([0]));
        if layout.padded {
            packet.resize(FULL, 0);
        }
        packet
    }

    fn header(&mut self) -> Vec<u8> {
        let mut header = Vec::with_capacity(FULL);
        header.extend(MAGIC);
        header.extend(self.sequence.to_be_bytes());
        header.resize(HEADER, 0);
        self.sequence = self.sequence.wrapping_add(1);
        header
    }
}
