//! `DMRD`: one burst with its addresses.

use std::fmt;

use crate::air::{Burst, Csbk, DataType, LinkControl, SUPERFRAME, Speech, read_id, write_id};

const SLOT_TWO: u8 = 0x80;
const PRIVATE: u8 = 0x40;
const DATA_SYNC: u8 = 0x20;
const VOICE_SYNC: u8 = 0x10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Slot {
    One = 1,
    Two = 2,
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "slot {}", *self as u8)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// At this position in the superframe; A is 0.
    Voice(u8),
    Data(DataType),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dmrd {
    pub sequence: u8,
    pub source: u32,
    pub destination: u32,
    pub slot: Slot,
    pub private: bool,
    pub content: Content,
    pub stream: u32,
    pub burst: Burst,
}

impl Dmrd {
    /// Reads what follows `DMRD`, and gives the peer ID too. Signal reports at the end are optional.
    pub fn parse(bytes: &[u8]) -> Option<(u32, Self)> {
        let (&[sequence], rest) = bytes.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk()?;
        let (&destination, rest) = rest.split_first_chunk()?;
        let (&peer, rest) = rest.split_first_chunk()?;
        let (&[flags], rest) = rest.split_first_chunk()?;
        let (&stream, rest) = rest.split_first_chunk()?;
        let content = match (flags & (DATA_SYNC | VOICE_SYNC), flags & 0x0f) {
            (VOICE_SYNC, _) => Content::Voice(0),
            (0, position @ ..SUPERFRAME) => Content::Voice(position),
            (DATA_SYNC, 0) => Content::Data(DataType::PrivacyHeader),
            (DATA_SYNC, 1) => Content::Data(DataType::VoiceHeader),
            (DATA_SYNC, 2) => Content::Data(DataType::Terminator),
            (DATA_SYNC, 3) => Content::Data(DataType::Csbk),
            _ => Content::Data(DataType::Idle),
        };
        let dmrd = Self {
            sequence,
            source: read_id(source),
            destination: read_id(destination),
            slot: if flags & SLOT_TWO == 0 {
                Slot::One
            } else {
                Slot::Two
            },
            private: flags & PRIVATE != 0,
            content,
            stream: u32::from_be_bytes(stream),
            burst: Burst(*rest.first_chunk()?),
        };
        Some((u32::from_be_bytes(peer), dmrd))
    }

    pub fn to_bytes(self, peer: u32) -> Vec<u8> {
        let content = match self.content {
            Content::Voice(0) => VOICE_SYNC,
            Content::Voice(position) => position,
            Content::Data(data_type) => DATA_SYNC | data_type as u8,
        };
        let slot = u8::from(self.slot == Slot::Two) * SLOT_TWO;
        let fields: [&[u8]; _] = [
            b"DMRD",
            &[self.sequence],
            &write_id(self.source),
            &write_id(self.destination),
            &peer.to_be_bytes(),
            &[slot | (u8::from(self.private) * PRIVATE) | content],
            &self.stream.to_be_bytes(),
            &self.burst.0,
            // Bit errors and signal strength, unknown. DMRGateway drops a packet without them.
            &[0, 0],
        ];
        fields.concat()
    }
}

/// Frames and numbers the bursts of one transmission.
#[derive(Debug)]
pub struct Stream {
    pub link_control: LinkControl,
    slot: Slot,
    colour_code: u8,
    id: u32,
    sequence: u8,
    position: u8,
}

impl Stream {
    pub fn new(slot: Slot, colour_code: u8, id: u32, link_control: LinkControl) -> Self {
        Self {
            link_control,
            slot,
            colour_code,
            id,
            sequence: 0,
            position: 0,
        }
    }

    /// A control block, which is a transmission by itself.
    pub fn csbk(slot: Slot, colour_code: u8, id: u32, csbk: Csbk) -> Dmrd {
        let (source, destination) = csbk.addresses();
        let addresses = LinkControl {
            source,
            destination,
            private: matches!(csbk, Csbk::Acknowledge { .. }),
            ..LinkControl::default()
        };
        Self::new(slot, colour_code, id, addresses).data(DataType::Csbk, &csbk.to_payload())
    }

    pub fn header(&mut self) -> Dmrd {
        let header = DataType::VoiceHeader;
        self.data(header, &self.link_control.to_full(header))
    }

    pub fn voice(&mut self, speech: &Speech) -> Dmrd {
        let position = self.position;
        self.position = (position + 1) % SUPERFRAME;
        let embedded = self.link_control.to_embedded();
        let burst = Burst::voice(self.colour_code, position, &embedded, speech);
        self.packet(Content::Voice(position), burst)
    }

    pub fn terminator(&mut self) -> Dmrd {
        let terminator = DataType::Terminator;
        self.data(terminator, &self.link_control.to_full(terminator))
    }

    pub fn is_between_superframes(&self) -> bool {
        self.position == 0
    }

    fn data(&mut self, data_type: DataType, payload: &[u8; 12]) -> Dmrd {
        let burst = Burst::data(self.colour_code, data_type, payload);
        self.packet(Content::Data(data_type), burst)
    }

    fn packet(&mut self, content: Content, burst: Burst) -> Dmrd {
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        Dmrd {
            sequence,
            source: self.link_control.source,
            destination: self.link_control.destination,
            slot: self.slot,
            private: self.link_control.private,
            content,
            stream: self.id,
            burst,
        }
    }
}
