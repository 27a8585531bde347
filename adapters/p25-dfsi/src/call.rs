//! Gathers what a received digital call says of itself, a few bytes in each frame.

use crate::air::reed_solomon;
use crate::air::words::{CLEAR, Header, LinkControl, To, Word};
use crate::block::{Imbe, LDU, SUPERFRAME, word_part};

/// How many frames go by before a word that has not come is given up: two chances, wherever the
/// call was entered.
const PATIENCE: usize = 2 * SUPERFRAME + LDU;
/// The place in an LDU of the frame that completes its word.
const LAST_PART: usize = 7;

pub struct Call {
    header_symbols: [Option<u8>; 36],
    header_group: Option<u16>,
    /// Those of the running LDU, and the index of its latest frame.
    symbols: [Option<u8>; 24],
    index: usize,
    link: Option<LinkControl>,
    /// By the header or an LDU2. Once true it stays so.
    encrypted: Option<bool>,
    frames: usize,
}

impl Default for Call {
    fn default() -> Self {
        Self {
            header_symbols: [None; 36],
            header_group: None,
            symbols: [None; 24],
            index: 0,
            link: None,
            encrypted: None,
            frames: 0,
        }
    }
}

impl Call {
    /// Whether it has gone on for so long that a header must be the next call's.
    pub fn is_under_way(&self) -> bool {
        self.frames >= LDU
    }

    pub fn header(&mut self, half: u8, symbols: [u8; 18]) {
        self.header_symbols[usize::from(half) * 18..][..18].copy_from_slice(&symbols.map(Some));
        if let Some(header) = Header::parse(&self.header_symbols) {
            self.header_group = Some(header.group).filter(|&group| group != 0);
            self.learn(Word::Algorithm(header.algorithm));
        }
    }

    /// Takes the next frame. True if it shows that another call has followed without a break.
    pub fn frame(&mut self, frame: &Imbe) -> bool {
        self.frames += 1;
        let last = std::mem::replace(&mut self.index, frame.index);
        if frame.index <= last || frame.index / LDU != last / LDU {
            self.symbols.fill(None);
        }
        if let Some((part, bytes)) = word_part(frame.index).zip(frame.word) {
            let places = self.symbols.iter_mut().skip(4 * part);
            (places.zip(reed_solomon::symbols(&bytes))).for_each(|(place, s)| *place = Some(s));
        }
        if frame.index % LDU < LAST_PART {
            return false;
        }
        let symbols = std::mem::take(&mut self.symbols);
        let word = match frame.index / LDU {
            0 => Word::of_ldu1(&symbols),
            _ => Word::of_ldu2(&symbols),
        };
        word.is_some_and(|word| self.learn(word))
    }

    /// Whose call it is, once it is safe to act on: its speech might be private or encrypted.
    /// If `ended`, nothing more is waited for.
    pub fn identity(&self, ended: bool) -> Option<LinkControl> {
        let overdue = self.frames >= PATIENCE;
        let by_header = self.header_group.filter(|_| overdue);
        let mut link = (self.link).or(by_header.map(|g| LinkControl::new(0, To::Group(g))))?;
        link.encrypted |= self.encrypted == Some(true);
        (link.encrypted || self.encrypted.is_some() || overdue || ended).then_some(link)
    }

    fn learn(&mut self, word: Word) -> bool {
        match word {
            Word::Algorithm(CLEAR) => self.encrypted = self.encrypted.or(Some(false)),
            Word::Algorithm(_) | Word::Protected => self.encrypted = Some(true),
            Word::Link(new) => return self.relink(new),
        }
        false
    }

    fn relink(&mut self, mut new: LinkControl) -> bool {
        let Some(old) = self.link.replace(new) else {
            return false;
        };
        let same_talker = old.source == new.source || old.source == 0 || new.source == 0;
        if !same_talker || old.to != new.to {
            *self = Self {
                link: Some(new),
                ..Self::default()
            };
            return true;
        }
        new.source = new.source.max(old.source);
        new.emergency |= old.emergency;
        new.encrypted |= old.encrypted;
        self.link = Some(new);
        false
    }
}
