//! Floor control messages on the wire: RTCP APP packets named `MCPT` (TS 24.380 8.1).

use super::message::{DenyCause, Indicator, Kind, Message, RevokeCause, TrackInfo};
use crate::ids::{McpttId, Ssrc};

const VERSION_2: u8 = 0x80;
const PADDED: u8 = 0x20;
const ACK_REQUIRED: u8 = 0x10;
const APP: u8 = 204;
const NAME: &[u8; 4] = b"MCPT";
/// Stands in for a missing cause ("other") or queue position ("undisclosed").
const UNSTATED: u8 = 255;

/// Field ids (8.2.3).
mod id {
    pub const PRIORITY: u8 = 0;
    pub const DURATION: u8 = 1;
    pub const REJECT_CAUSE: u8 = 2;
    pub const QUEUE_INFO: u8 = 3;
    pub const GRANTED_PARTY: u8 = 4;
    pub const MAY_REQUEST: u8 = 5;
    pub const USER: u8 = 6;
    pub const SEQUENCE: u8 = 8;
    pub const SOURCE: u8 = 10;
    pub const TRACK_INFO: u8 = 11;
    pub const MESSAGE_TYPE: u8 = 12;
    pub const INDICATOR: u8 = 13;
    pub const SSRC: u8 = 14;
}

impl Message {
    /// The floor messages in a datagram. Other RTCP, unknown subtypes and bad fields are skipped.
    pub fn parse_all(mut datagram: &[u8]) -> Vec<Self> {
        let mut messages = Vec::new();
        while let [first, packet_type, high, low, rest @ ..] = datagram {
            let length = 4 * usize::from(u16::from_be_bytes([*high, *low]));
            let Some((packet, rest)) = rest.split_at_checked(length) else {
                break;
            };
            if first & 0xc0 == VERSION_2 && *packet_type == APP {
                messages.extend(Self::parse(*first, packet));
            }
            datagram = rest;
        }
        messages
    }

    fn parse(first: u8, packet: &[u8]) -> Option<Self> {
        let (ssrc, rest) = packet.split_first_chunk()?;
        let mut data = rest.strip_prefix(NAME)?;
        if first & PADDED != 0 {
            data = data.get(..data.len().checked_sub(usize::from(*data.last()?))?)?;
        }
        let fields = Fields::read(data);
        let kind = Kind::read(first & 0x0f, &fields)?;
        Some(Self {
            ssrc: Ssrc(u32::from_be_bytes(*ssrc)),
            ack_required: first & ACK_REQUIRED != 0,
            kind,
            indicator: fields.number(id::INDICATOR).map(Indicator),
            track_info: fields.track_info,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let subtype = self.kind.subtype();
        let mut first = VERSION_2 | subtype & 0x0f;
        if self.ack_required && matches!(subtype, 1..=5 | 9 | 11 | 14) {
            first |= ACK_REQUIRED;
        }
        let mut fields = Writer::default();
        self.kind.write(&mut fields);
        if let Some(TrackInfo { length, value }) = &self.track_info {
            fields.0.extend([id::TRACK_INFO, *length]);
            fields.0.extend(value);
        }
        if !matches!(self.kind, Kind::QueuePositionRequest | Kind::Ack { .. }) {
            fields.number(id::INDICATOR, self.indicator.map(|bits| bits.0));
        }
        // A message has a handful of fields of at most 260 octets, so its length fits.
        let words = (2 + fields.0.len() / 4) as u16;
        let (length, ssrc) = (words.to_be_bytes(), self.ssrc.0.to_be_bytes());
        [&[first, APP], &length[..], &ssrc, NAME, &fields.0].concat()
    }
}

impl Kind {
    pub(super) fn subtype(&self) -> u8 {
        match self {
            Self::Request { .. } => 0,
            Self::Granted { .. } => 1,
            Self::Taken { .. } => 2,
            Self::Deny(_) => 3,
            Self::Release { .. } => 4,
            Self::Idle { .. } => 5,
            Self::Revoke(_) => 6,
            Self::QueuePositionRequest => 8,
            Self::QueuePositionInfo { .. } => 9,
            Self::Ack { .. } => 10,
            Self::Unsupported { subtype } => *subtype,
        }
    }

    fn read(subtype: u8, fields: &Fields<'_>) -> Option<Self> {
        let priority = fields.octet(id::PRIORITY);
        let sequence = fields.number(id::SEQUENCE);
        let cause = fields.number(id::REJECT_CAUSE).unwrap_or(UNSTATED.into());
        let ssrc = fields.octets(id::SSRC).map(u32::from_be_bytes).map(Ssrc);
        Some(match subtype {
            0 => Self::Request {
                priority,
                user: fields.identity(id::USER),
            },
            1 => Self::Granted {
                duration: fields.number(id::DURATION),
                priority,
                ssrc,
            },
            2 => Self::Taken {
                talker: fields.identity(id::GRANTED_PARTY),
                may_request: fields.number(id::MAY_REQUEST).map(|value| value != 0),
                sequence,
                ssrc,
            },
            3 => Self::Deny(DenyCause(cause)),
            4 => Self::Release {
                user: fields.identity(id::USER),
            },
            5 => Self::Idle { sequence },
            6 => Self::Revoke(RevokeCause(cause)),
            8 => Self::QueuePositionRequest,
            9 => {
                let [position, priority] = fields.octets(id::QUEUE_INFO).unwrap_or([UNSTATED, 0]);
                Self::QueuePositionInfo { position, priority }
            }
            10 => Self::Ack {
                source: fields.number(id::SOURCE).unwrap_or_default(),
                subtype: fields.octet(id::MESSAGE_TYPE).unwrap_or_default() & 0x0f,
            },
            11 | 14 | 15 => Self::Unsupported { subtype },
            _ => return None,
        })
    }

    fn write(&self, fields: &mut Writer) {
        match self {
            Self::Request { priority, user } => {
                fields.octet(id::PRIORITY, *priority);
                fields.identity(id::USER, user);
            }
            Self::Granted {
                duration,
                priority,
                ssrc,
            } => {
                fields.number(id::DURATION, *duration);
                fields.ssrc(*ssrc);
                fields.octet(id::PRIORITY, *priority);
            }
            Self::Taken {
                talker,
                may_request,
                sequence,
                ssrc,
            } => {
                fields.identity(id::GRANTED_PARTY, talker);
                fields.number(id::MAY_REQUEST, may_request.map(u16::from));
                fields.number(id::SEQUENCE, *sequence);
                fields.ssrc(*ssrc);
            }
            Self::Deny(DenyCause(cause)) | Self::Revoke(RevokeCause(cause)) => {
                fields.number(id::REJECT_CAUSE, Some(*cause));
            }
            Self::Release { user } => fields.identity(id::USER, user),
            Self::Idle { sequence } => fields.number(id::SEQUENCE, *sequence),
            Self::QueuePositionInfo { position, priority } => {
                fields.field(id::QUEUE_INFO, &[*position, *priority]);
            }
            Self::Ack { source, subtype } => {
                fields.number(id::SOURCE, Some(*source));
                fields.octet(id::MESSAGE_TYPE, Some(*subtype));
            }
            Self::QueuePositionRequest | Self::Unsupported { .. } => {}
        }
    }
}

/// The values of the fields that we know, by id.
#[derive(Default)]
struct Fields<'a> {
    values: [&'a [u8]; id::SSRC as usize + 1],
    track_info: Option<TrackInfo>,
}

impl<'a> Fields<'a> {
    /// Reads up to the end, or to a field that overruns it.
    fn read(mut data: &'a [u8]) -> Self {
        let mut fields = Self::default();
        loop {
            let (id, start, length) = match *data {
                [id @ 192..=255, high, low, ..] => (id, 3, u16::from_be_bytes([high, low]).into()),
                [id, length, ..] => (id, 2, usize::from(length)),
                _ => return fields,
            };
            let size = usize::next_multiple_of(start + length, 4);
            let Some((field, rest)) = data.split_at_checked(size) else {
                return fields;
            };
            data = rest;
            // Release 13.0 numbered the same fields differently.
            let id = match id {
                102..=106 => id - 102,
                108..=116 => id - 103,
                _ => id,
            };
            if id == id::TRACK_INFO {
                let (length, value) = (field[1], field[start..].to_vec());
                fields.track_info = Some(TrackInfo { length, value });
            } else if let Some(value @ []) = fields.values.get_mut(usize::from(id)) {
                *value = &field[start..start + length];
            }
        }
    }

    fn octets<const N: usize>(&self, id: u8) -> Option<[u8; N]> {
        self.values[usize::from(id)].first_chunk().copied()
    }

    fn octet(&self, id: u8) -> Option<u8> {
        self.octets(id).map(|[octet]| octet)
    }

    fn number(&self, id: u8) -> Option<u16> {
        self.octets(id).map(u16::from_be_bytes)
    }

    fn identity(&self, id: u8) -> Option<McpttId> {
        let text = str::from_utf8(self.values[usize::from(id)]).ok()?;
        McpttId::parse(text.trim_end_matches('\0'))
    }
}

#[derive(Default)]
struct Writer(Vec<u8>);

impl Writer {
    /// The longest value is an MCPTT ID, whose length fits an octet.
    fn field(&mut self, id: u8, value: &[u8]) {
        self.0.extend([id, value.len() as u8]);
        self.0.extend(value);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    fn number(&mut self, id: u8, value: Option<u16>) {
        if let Some(value) = value {
            self.field(id, &value.to_be_bytes());
        }
    }

    /// An octet and a spare one.
    fn octet(&mut self, id: u8, value: Option<u8>) {
        self.number(id, value.map(|octet| u16::from(octet) << 8));
    }

    fn identity(&mut self, id: u8, value: &Option<McpttId>) {
        if let Some(value) = value {
            self.field(id, value.as_str().as_bytes());
        }
    }

    fn ssrc(&mut self, value: Option<Ssrc>) {
        if let Some(Ssrc(value)) = value {
            self.field(id::SSRC, &[&value.to_be_bytes()[..], &[0, 0]].concat());
        }
    }
}
