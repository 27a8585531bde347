//! Builds the blocks of an outgoing digital call.

use crate::air::words::{CLEAR, Header, LinkControl, To, encryption_word};
use crate::block::{Block, Imbe, LDU, SUPERFRAME, word_part};

/// The algorithm that a simulated encrypted call names.
const AES: u8 = 0x84;

/// Data unit IDs.
pub const HEADER_UNIT: u16 = 0x0;
const LDU1: u16 = 0x5;
const LDU2: u16 = 0xa;

pub struct Framer {
    /// A change takes effect with the next LDU1.
    pub link: LinkControl,
    frames: usize,
    /// The word of the running LDU.
    word: Vec<u8>,
}

impl Framer {
    pub fn new(link: LinkControl) -> Self {
        Self {
            link,
            frames: 0,
            word: Vec::new(),
        }
    }

    /// How many frames it has made.
    pub fn frames(&self) -> usize {
        self.frames
    }

    pub fn header(&self) -> Vec<Block> {
        let group = match self.link.to {
            To::Group(group) => group,
            To::Radio(_) => 0,
        };
        let algorithm = self.algorithm();
        let symbols = Header { algorithm, group }.to_symbols();
        let halves = (0..).zip(symbols.as_chunks().0);
        halves.map(|(n, half)| Block::Header(n, *half)).collect()
    }

    pub fn voice(&mut self, bits: Vec<u8>) -> Block {
        let index = self.frames % SUPERFRAME;
        match index {
            0 => self.word = self.link.to_bytes(),
            LDU => self.word = encryption_word(self.algorithm()),
            _ => {}
        }
        let superframe = ((self.frames / SUPERFRAME + 1) % 4) as u8;
        self.frames += 1;
        Block::Imbe(Imbe {
            index,
            superframe,
            bits,
            word: word_part(index).map(|part| self.word.as_chunks().0[part]),
        })
    }

    fn algorithm(&self) -> u8 {
        if self.link.encrypted { AES } else { CLEAR }
    }
}

/// The ID of the data unit that a block belongs to.
pub fn data_unit(block: &Block) -> u16 {
    match block {
        Block::Imbe(frame) if frame.index < LDU => LDU1,
        Block::Imbe(_) => LDU2,
        _ => HEADER_UNIT,
    }
}
