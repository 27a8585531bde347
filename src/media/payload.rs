//! The RTP payload of AMR-WB (RFC 4867 4.3 and 4.4), without CRCs, sorting or interleaving.

use super::Packing;
use super::amr::{self, AmrFrame};

/// `maxptime:240`.
pub const MAX_FRAMES: usize = 12;
/// The codec mode request that asks for nothing.
pub const NO_REQUEST: u8 = 15;

/// What one RTP packet carries.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Payload {
    /// CMR: the highest mode that the sender wants to receive.
    pub mode_request: u8,
    pub frames: Vec<AmrFrame>,
}

/// Why a payload is unusable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum PayloadError {
    #[error("its size does not fit its frames; do both ends agree on octet-align?")]
    Size,
    #[error("frame type {0} is reserved")]
    FrameType(u8),
    #[error("it has more than {MAX_FRAMES} frames")]
    TooManyFrames,
}

impl Payload {
    /// A payload that requests no mode.
    pub fn new(frames: Vec<AmrFrame>) -> Self {
        Self {
            mode_request: NO_REQUEST,
            frames,
        }
    }

    pub fn parse(bytes: &[u8], packing: Packing) -> Result<Self, PayloadError> {
        let mut reader = Reader { bytes, at: 0 };
        let mode_request = reader.take(4)?;
        reader.at = packing.align(reader.at);

        let mut contents = Vec::new();
        let mut more = true;
        while more {
            if contents.len() == MAX_FRAMES {
                return Err(PayloadError::TooManyFrames);
            }
            more = reader.take(1)? == 1;
            contents.push((reader.take(4)?, reader.take(1)? == 1));
            reader.at = packing.align(reader.at);
        }

        let mut frames = Vec::with_capacity(contents.len());
        for (frame_type, good) in contents {
            let bits = amr::bits(frame_type).ok_or(PayloadError::FrameType(frame_type))?;
            let mut data = Vec::with_capacity(bits.div_ceil(8));
            for width in octet_widths(bits) {
                data.push(reader.take(width)? << (8 - width));
            }
            frames.extend(AmrFrame::new(frame_type, good, &data));
            reader.at = packing.align(reader.at);
        }
        if reader.at.div_ceil(8) != bytes.len() {
            return Err(PayloadError::Size);
        }
        Ok(Self {
            mode_request,
            frames,
        })
    }

    /// Reads a payload whose packing was never agreed. Its size nearly always fits only one;
    /// `likely` settles the rest.
    pub fn detect(bytes: &[u8], likely: Packing) -> Result<(Self, Packing), PayloadError> {
        let other = match likely {
            Packing::BandwidthEfficient => Packing::OctetAligned,
            Packing::OctetAligned => Packing::BandwidthEfficient,
        };
        let parse = |packing| Self::parse(bytes, packing).map(|payload| (payload, packing));
        parse(likely).or_else(|error| parse(other).map_err(|_| error))
    }

    pub fn to_bytes(&self, packing: Packing) -> Vec<u8> {
        let mut writer = Writer {
            bytes: Vec::with_capacity(64),
            at: 0,
        };
        writer.put(self.mode_request & 0xf, 4);
        writer.at = packing.align(writer.at);
        for (index, frame) in self.frames.iter().enumerate() {
            writer.put((index + 1 < self.frames.len()).into(), 1);
            writer.put(frame.frame_type(), 4);
            writer.put(frame.is_good().into(), 1);
            writer.at = packing.align(writer.at);
        }
        for frame in &self.frames {
            for (octet, width) in frame.data().iter().zip(octet_widths(frame.bits())) {
                writer.put(octet >> (8 - width), width);
            }
            writer.at = packing.align(writer.at);
        }
        writer.bytes
    }
}

impl Packing {
    /// Where the next field starts if the last ended at this bit.
    fn align(self, bit: usize) -> usize {
        match self {
            Self::BandwidthEfficient => bit,
            Self::OctetAligned => bit.next_multiple_of(8),
        }
    }
}

/// How many bits of a frame each of its octets holds.
fn octet_widths(bits: usize) -> impl Iterator<Item = usize> {
    (0..bits).step_by(8).map(move |at| (bits - at).min(8))
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Reader<'_> {
    /// The next 1 to 8 bits.
    fn take(&mut self, width: usize) -> Result<u8, PayloadError> {
        if self.at + width > self.bytes.len() * 8 {
            return Err(PayloadError::Size);
        }
        let octet = |index: usize| self.bytes.get(index).copied().unwrap_or(0);
        let pair = u16::from_be_bytes([octet(self.at / 8), octet(self.at / 8 + 1)]);
        let value = pair << (self.at % 8) >> (16 - width);
        self.at += width;
        Ok(value as u8)
    }
}

struct Writer {
    bytes: Vec<u8>,
    at: usize,
}

impl Writer {
    /// Appends a value of 1 to 8 bits.
    fn put(&mut self, value: u8, width: usize) {
        let pair = u16::from(value) << (16 - width - self.at % 8);
        self.bytes.resize((self.at + width).div_ceil(8), 0);
        for (octet, bits) in self.bytes[self.at / 8..].iter_mut().zip(pair.to_be_bytes()) {
            *octet |= bits;
        }
        self.at += width;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Packing::{BandwidthEfficient, OctetAligned};

    fn ones(frame_type: u8) -> AmrFrame {
        let octets = amr::bits(frame_type).unwrap().div_ceil(8);
        AmrFrame::new(frame_type, true, &vec![0xff; octets]).unwrap()
    }

    fn hex(bytes: &[u8]) -> String {
        bytes.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    #[test]
    fn known_payloads_are_written_bit_for_bit() {
        let ff = |count| "ff".repeat(count);
        let speech = (format!("f17f{}fe", ff(30)), format!("f014{}f8", ff(31)));
        for (types, efficient, aligned) in [
            (&[2][..], speech.0.as_str(), speech.1.as_str()),
            (&[9], "f4ffffffffffc0", "f04cffffffffff"),
            (&[15], "f7c0", "f07c"),
            (&[9, 15], "fcdfffffffffff", "f0cc7cffffffffff"),
        ] {
            let payload = Payload::new(types.iter().copied().map(ones).collect());
            assert_eq!(hex(&payload.to_bytes(BandwidthEfficient)), efficient);
            assert_eq!(hex(&payload.to_bytes(OctetAligned)), aligned);
        }
    }

    #[test]
    fn any_mix_of_frames_is_read_back_but_not_at_another_size() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..300 {
            let frames = (0..random.usize(1..=MAX_FRAMES)).map(|_| {
                let frame_type = random
                    .choice([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15])
                    .unwrap();
                let mut data = ones(frame_type).data().to_vec();
                random.fill(&mut data);
                AmrFrame::new(frame_type, random.bool(), &data).unwrap()
            });
            let payload = Payload {
                frames: frames.collect(),
                mode_request: random.u8(..16),
            };
            for packing in [BandwidthEfficient, OctetAligned] {
                let mut bytes = payload.to_bytes(packing);
                assert_eq!(Payload::parse(&bytes, packing).as_ref(), Ok(&payload));
                let short = &bytes[..random.usize(..bytes.len())];
                assert_eq!(Payload::parse(short, packing), Err(PayloadError::Size));
                bytes.push(0);
                assert_eq!(Payload::parse(&bytes, packing), Err(PayloadError::Size));
            }
        }
    }

    #[test]
    fn the_packing_is_told_from_the_size_in_every_mode() {
        for frame_type in 0..=9 {
            let payload = Payload::new(vec![ones(frame_type)]);
            for (sent, likely) in [
                (BandwidthEfficient, OctetAligned),
                (OctetAligned, BandwidthEfficient),
            ] {
                let found = Payload::detect(&payload.to_bytes(sent), likely);
                assert_eq!(found, Ok((payload.clone(), sent)));
            }
        }
    }

    #[test]
    fn reserved_types_and_endless_contents_are_refused() {
        let parse = |bytes: &[u8]| Payload::parse(bytes, OctetAligned);
        assert_eq!(parse(&[0xf0, 0x54]), Err(PayloadError::FrameType(10)));
        assert_eq!(parse(&[0xfc; 40]), Err(PayloadError::TooManyFrames));
    }
}
