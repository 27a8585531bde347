//! The AMBE-3000's packet mode: `61`, the length of the fields, a type, the fields.

use lmr_iwf_adapter::Frame;

const START: u8 = 0x61;
const HEADER: usize = 4;
/// The longest packet that either side sends: speech with a channel prefix and parity.
pub const MAX_PACKET: usize = HEADER + 325;

const CONTROL: u8 = 0;
const CHANNEL: u8 = 1;
const SPEECH: u8 = 2;

/// Field identifiers, by DVSI's names.
pub mod field {
    pub const SPEECHD: u8 = 0x00;
    pub const CHAND: u8 = 0x01;
    pub const RATET: u8 = 0x09;
    pub const RATEP: u8 = 0x0a;
    pub const INIT: u8 = 0x0b;
    pub const PARITYBYTE: u8 = 0x2f;
    pub const RESET: u8 = 0x33;
    pub const READY: u8 = 0x39;
    pub const PARITYMODE: u8 = 0x3f;
    pub const CHANNEL0: u8 = 0x40;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Packet {
    /// A field identifier and what follows it.
    Control(u8, Vec<u8>),
    /// One coded frame.
    Channel(Vec<u8>),
    Speech(Frame),
}

impl Packet {
    /// Reads one whole packet. A parity field is not checked: parity is turned off at start.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (header, fields) = bytes.split_first_chunk()?;
        if length(header)? != bytes.len() {
            return None;
        }
        match (
            header[3],
            fields.strip_prefix(&[field::CHANNEL0]).unwrap_or(fields),
        ) {
            (CONTROL, [id, rest @ ..]) => Some(Self::Control(*id, rest.to_vec())),
            (CHANNEL, [field::CHAND, bits, rest @ ..]) => {
                let frame = rest.get(..usize::from(*bits).div_ceil(8))?;
                Some(Self::Channel(frame.to_vec()))
            }
            (SPEECH, [field::SPEECHD, 160, rest @ ..]) => {
                let pairs: &[[u8; 2]; Frame::SAMPLES] = rest.as_chunks().0.first_chunk()?;
                Some(Self::Speech(Frame::new(pairs.map(i16::from_be_bytes))))
            }
            _ => None,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let (kind, fields) = match self {
            Self::Control(id, rest) => (CONTROL, [&[*id], &rest[..]].concat()),
            Self::Channel(frame) => {
                let bits = (frame.len() * 8) as u8;
                (CHANNEL, [&[field::CHAND, bits], &frame[..]].concat())
            }
            Self::Speech(frame) => {
                let samples = frame.samples().map(i16::to_be_bytes);
                (
                    SPEECH,
                    [&[field::SPEECHD, 160], samples.as_flattened()].concat(),
                )
            }
        };
        let [high, low] = (fields.len() as u16).to_be_bytes();
        [&[START, high, low, kind], &fields[..]].concat()
    }
}

/// A control packet for a chip whose pins turn parity on.
pub fn control_with_parity(id: u8, rest: &[u8]) -> Vec<u8> {
    let mut bytes = Packet::Control(id, [rest, &[field::PARITYBYTE, 0]].concat()).to_bytes();
    if let [_, covered @ .., parity] = &mut bytes[..] {
        *parity = covered.iter().fold(0, |sum, byte| sum ^ byte);
    }
    bytes
}

/// The length of the packet that this header starts, if it is plausible for its type.
fn length(&[start, high, low, kind]: &[u8; HEADER]) -> Option<usize> {
    let fields = usize::from(u16::from_be_bytes([high, low]));
    let plausible = matches!(
        (kind, fields),
        (CONTROL, 1..=64) | (CHANNEL, 3..=29) | (SPEECH, 322..=325)
    );
    (start == START && plausible).then_some(HEADER + fields)
}

/// Bytes that belong to no packet were skipped.
#[derive(Debug, PartialEq, Eq)]
pub struct LostFraming;

/// Cuts a stream into packets.
#[derive(Debug, Default)]
pub struct Deframer(Vec<u8>);

impl Deframer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn poll(&mut self) -> Option<Result<Packet, LostFraming>> {
        let packet = match length(self.0.first_chunk()?) {
            Some(length) => Packet::parse(self.0.get(..length)?).map(|packet| (packet, length)),
            None => None,
        };
        let Some((packet, length)) = packet else {
            let junk = self.0.iter().skip(1).take_while(|&&byte| byte != START);
            self.0.drain(..=junk.count());
            return Some(Err(LostFraming));
        };
        self.0.drain(..length);
        Some(Ok(packet))
    }
}
