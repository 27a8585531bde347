//! The blocks in a packet of the voice service.

use audio_codec_algorithms::{decode_ulaw, encode_ulaw};
use lmr_iwf_adapter::Frame;
use lmr_iwf_vocoder::Codec;

pub const PAYLOAD_TYPE: u8 = 100;
/// Frames in a logical data unit. LDU1 and LDU2 take turns.
pub const LDU: usize = 9;
pub const SUPERFRAME: usize = 2 * LDU;

/// In the control octet: each block's header is one byte and not four.
const COMPACT: u8 = 0x40;
const COUNT: u8 = 0x3f;

const PCM: u8 = 0x00;
const IMBE: u8 = 0x80;
const HEADER_1: u8 = 0x86;
const HEADER_2: u8 = 0x87;
const START: u8 = 0x89;
const END: u8 = 0x8a;
const ACKNOWLEDGE: u8 = 0x8e;
const MANUFACTURERS: u8 = 0xbf;

/// Frame types.
const FIRST_HEADER: u8 = 0x60;
const FIRST_VOICE: u8 = 0x62;
/// In a frame's error report: the station muted it or lost it.
const SPOILT: u8 = 0b11;
const CHANNEL_BUSY: u8 = 0b01;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Block {
    /// The network ID: 12 bits of NAC, and 4 that name the data unit.
    Start(u16),
    Acknowledge,
    End,
    /// Half 0 or 1 of the voice header's symbols.
    Header(u8, [u8; 18]),
    Imbe(Imbe),
    Pcm(Frame),
}

/// 20 ms of digital speech.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Imbe {
    /// Its place in the superframe, from 0.
    pub index: usize,
    /// Counts superframes, modulo 4.
    pub superframe: u8,
    pub bits: Vec<u8>,
    /// Three bytes of the LDU's word, in the frames that have a [`word_part`].
    pub word: Option<[u8; 3]>,
}

/// Which sixth of its LDU's word the frame at this index carries.
pub fn word_part(index: usize) -> Option<usize> {
    (index % LDU).checked_sub(2).filter(|&part| part < 6)
}

fn imbe_length(index: usize) -> usize {
    match index % LDU {
        0 | 1 => 14,
        8 => 17,
        _ => 18,
    }
}

/// The blocks that can be read. Bodies have no lengths, so one of unknown size hides those after
/// it, but not the blocks that have none.
pub fn parse(payload: &[u8]) -> Option<Vec<Block>> {
    let (control, rest) = payload.split_first()?;
    let width = if control & COMPACT == 0 { 4 } else { 1 };
    let (headers, mut bodies) = rest.split_at_checked(usize::from(control & COUNT) * width)?;
    let mut blocks = Vec::new();
    for header in headers.chunks(width) {
        let length = match *header {
            [_, _, high, low] => Some(usize::from(u16::from_be_bytes([high, low]) & 0x3ff)),
            _ => body_length(header[0], bodies),
        };
        let split = length.and_then(|length| bodies.split_at_checked(length));
        let (body, rest) = split.unwrap_or_default();
        blocks.extend(Block::parse(header[0], body));
        bodies = rest;
    }
    Some(blocks)
}

fn body_length(kind: u8, bodies: &[u8]) -> Option<usize> {
    match kind {
        PCM => Some(Frame::SAMPLES),
        IMBE => imbe_index(bodies).map(imbe_length),
        HEADER_1 | HEADER_2 => Some(22),
        START => Some(3),
        END | ACKNOWLEDGE => Some(0),
        // The maker's ID, a length, and that much data.
        MANUFACTURERS.. => bodies.get(1).map(|&length| 2 + usize::from(length)),
        _ => None,
    }
}

fn imbe_index(body: &[u8]) -> Option<usize> {
    let index = usize::from(body.first()?.checked_sub(FIRST_VOICE)?);
    (index < SUPERFRAME).then_some(index)
}

pub fn write(blocks: &[Block]) -> Vec<u8> {
    let (kinds, bodies): (Vec<u8>, Vec<Vec<u8>>) = blocks.iter().map(Block::to_bytes).unzip();
    [vec![COMPACT | blocks.len() as u8], kinds, bodies.concat()].concat()
}

impl Block {
    fn parse(kind: u8, body: &[u8]) -> Option<Self> {
        Some(match kind {
            START => Self::Start(u16::from_be_bytes(*body.first_chunk()?)),
            ACKNOWLEDGE => Self::Acknowledge,
            END => Self::End,
            HEADER_1 | HEADER_2 => Self::Header(kind - HEADER_1, *body.get(1..)?.first_chunk()?),
            PCM => Self::Pcm(Frame::new(body.first_chunk()?.map(decode_ulaw))),
            IMBE => {
                let index = imbe_index(body)?;
                let ([_, bits @ .., errors, status], rest) = body.split_first_chunk::<14>()?;
                let spoilt = errors & SPOILT != 0;
                Self::Imbe(Imbe {
                    index,
                    superframe: status >> 2 & 3,
                    bits: if spoilt { Codec::Imbe.silence() } else { bits }.to_vec(),
                    word: word_part(index).and(rest.first_chunk().copied()),
                })
            }
            _ => return None,
        })
    }

    /// Its header and its body. Error counts, status bytes and low-speed data are sent as 0.
    fn to_bytes(&self) -> (u8, Vec<u8>) {
        match self {
            Self::Start(nid) => (START, [&nid.to_be_bytes()[..], &[0]].concat()),
            Self::Acknowledge => (ACKNOWLEDGE, Vec::new()),
            Self::End => (END, Vec::new()),
            Self::Header(half, symbols) => {
                let body = [&[FIRST_HEADER + half][..], symbols, &[0; 3]].concat();
                (HEADER_1 + half, body)
            }
            Self::Pcm(frame) => (PCM, frame.samples().map(encode_ulaw).to_vec()),
            Self::Imbe(frame) => {
                let mut body = vec![FIRST_VOICE + frame.index as u8];
                body.extend(&frame.bits);
                body.extend([0, frame.superframe << 2 | CHANNEL_BUSY]);
                body.extend(frame.word.iter().flatten());
                body.resize(imbe_length(frame.index), 0);
                (IMBE, body)
            }
        }
    }
}
