//! The 264 bits of a burst (TS 102 361-1 clause 6).

use super::fec::{self, bits, bytes, word_bits};

/// Voice bursts in a superframe: A to F.
pub const SUPERFRAME: u8 = 6;

/// The synchronisation patterns of a base station, table 9.2.
const VOICE_SYNC: [u8; 6] = [0x75, 0x5f, 0xd7, 0xdf, 0x75, 0xf7];
const DATA_SYNC: [u8; 6] = [0xdf, 0xf5, 0x7d, 0x75, 0xdf, 0x5d];

/// 60 ms: three vocoder frames.
pub type Speech = [[u8; 9]; 3];

/// What a data burst holds, 9.3.6.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DataType {
    PrivacyHeader = 0,
    VoiceHeader = 1,
    Terminator = 2,
    Csbk = 3,
    /// It stands for all that are of no use here.
    Idle = 9,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Burst(pub [u8; 33]);

impl Burst {
    pub fn data(colour_code: u8, data_type: DataType, payload: &[u8; 12]) -> Self {
        let slot_type = fec::extended((colour_code << 4 | data_type as u8).into(), fec::GOLAY);
        let middle = (word_bits(slot_type >> 10, 10))
            .chain(bits(&DATA_SYNC))
            .chain(word_bits(slot_type, 10));
        Self::around(&fec::bptc_encode(payload), middle)
    }

    /// Burst A is at `position` 0. B to E carry the `embedded` link control.
    pub fn voice(colour_code: u8, position: u8, embedded: &[u32; 4], speech: &Speech) -> Self {
        let speech: Vec<bool> = bits(speech.as_flattened()).collect();
        // The first of each pair is the LCSS: first, middle or last fragment, or none (9.3.3).
        let (lcss, fragment) = match position {
            0 => return Self::around(&speech, bits(&VOICE_SYNC)),
            1 => (1, embedded[0]),
            2 => (3, embedded[1]),
            3 => (3, embedded[2]),
            4 => (2, embedded[3]),
            _ => (0, 0),
        };
        let emb = fec::extended((colour_code << 3 | lcss).into(), fec::QUADRATIC_RESIDUE);
        let middle = (word_bits(emb >> 8, 8))
            .chain(word_bits(fragment, 32))
            .chain(word_bits(emb, 8));
        Self::around(&speech, middle)
    }

    /// The twelve bytes of a data burst, corrected.
    pub fn payload(&self) -> [u8; 12] {
        let mut coded = self.sides(98);
        fec::bptc_decode(&std::array::from_fn(|_| coded.next() == Some(true)))
    }

    pub fn speech(&self) -> Speech {
        let mut speech = self.sides(108);
        std::array::from_fn(|_| bytes(&mut speech))
    }

    /// The embedded signalling of a voice burst other than A.
    pub fn fragment(&self) -> u32 {
        fec::word(bits(&self.0).skip(116).take(32))
    }

    fn around(sides: &[bool], middle: impl Iterator<Item = bool>) -> Self {
        let (first, second) = sides.split_at(sides.len() / 2);
        let first = first.iter().copied();
        Self(bytes(first.chain(middle).chain(second.iter().copied())))
    }

    fn sides(&self, width: usize) -> impl Iterator<Item = bool> {
        (bits(&self.0).take(width)).chain(bits(&self.0).skip(264 - width))
    }
}
