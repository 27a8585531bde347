//! The datagrams of the control service, version 1.

pub const VERSION: u8 = 1;

const CONNECT: u8 = 0;
const HEARTBEAT: u8 = 1;
const ACK: u8 = 2;
const SINGLE_BLOCK: u8 = 3;
const MANUFACTURER: u8 = 4;
const SELECT_CHANNEL: u8 = 5;
const DISCONNECT: u8 = 9;

/// Response codes.
pub const ACCEPTED: u8 = 0;
pub const CONNECTED_ELSEWHERE: u8 = 2;
const MANUFACTURER_UNSUPPORTED: u8 = 3;
const UNSUPPORTED: u8 = 5;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    Heartbeat,
    /// It has a tag, which its acknowledgement echoes.
    Request(u8, Request),
    Ack(Ack),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    Connect {
        voice_port: u16,
        ssrc: u32,
        /// The station's period and the host's.
        heartbeats_s: [u8; 2],
    },
    SingleBlock(Vec<u8>),
    SelectChannel {
        receive: u8,
        transmit: u8,
    },
    Disconnect,
    /// Any other, by its message ID.
    Other(u8),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ack {
    /// The message ID and tag of the request.
    pub of: (u8, u8),
    pub code: u8,
    pub data: Vec<u8>,
}

impl Message {
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let (id, tag, body) = match *datagram {
            [HEARTBEAT, _, ..] => return Some(Self::Heartbeat),
            [ACK, _, id, _, tag, code, length, ref data @ ..] => {
                let (of, data) = ((id, tag), data.get(..length.into())?.to_vec());
                return Some(Self::Ack(Ack { of, code, data }));
            }
            [id, _, tag, ref body @ ..] if id != ACK => (id, tag, body),
            _ => return None,
        };
        let request = match (id, body) {
            (CONNECT, &[high, low, a, b, c, d, station, host, ..]) => Request::Connect {
                voice_port: u16::from_be_bytes([high, low]),
                ssrc: u32::from_be_bytes([a, b, c, d]),
                heartbeats_s: [station, host],
            },
            (SINGLE_BLOCK, _) => Request::SingleBlock(body.to_vec()),
            (SELECT_CHANNEL, &[receive, transmit, ..]) => {
                Request::SelectChannel { receive, transmit }
            }
            (DISCONNECT, _) => Request::Disconnect,
            _ => Request::Other(id),
        };
        Some(Self::Request(tag, request))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            // dvmhost adds the zero.
            Self::Heartbeat => vec![HEARTBEAT, VERSION, 0],
            Self::Request(tag, request) => {
                [vec![request.id(), VERSION, *tag], request.body()].concat()
            }
            Self::Ack(Ack { of, code, data }) => {
                let head = [ACK, VERSION, of.0, VERSION, of.1, *code, data.len() as u8];
                [&head[..], data].concat()
            }
        }
    }
}

impl Request {
    pub fn id(&self) -> u8 {
        match self {
            Self::Connect { .. } => CONNECT,
            Self::SingleBlock(_) => SINGLE_BLOCK,
            Self::SelectChannel { .. } => SELECT_CHANNEL,
            Self::Disconnect => DISCONNECT,
            Self::Other(id) => *id,
        }
    }

    /// What a host answers when a station sends this.
    pub fn response_code(&self) -> u8 {
        match self {
            Self::SingleBlock(_) | Self::Disconnect => ACCEPTED,
            Self::Other(MANUFACTURER) => MANUFACTURER_UNSUPPORTED,
            _ => UNSUPPORTED,
        }
    }

    fn body(&self) -> Vec<u8> {
        match self {
            Self::Connect {
                voice_port,
                ssrc,
                heartbeats_s,
            } => [
                &voice_port.to_be_bytes()[..],
                &ssrc.to_be_bytes(),
                heartbeats_s,
            ]
            .concat(),
            Self::SingleBlock(body) => body.clone(),
            Self::SelectChannel { receive, transmit } => vec![*receive, *transmit],
            Self::Disconnect | Self::Other(_) => Vec::new(),
        }
    }
}

impl Ack {
    /// The station's voice port, in the acknowledgement of a connect.
    pub fn voice_port(&self) -> Option<u16> {
        let &[_version, high, low] = self.data.first_chunk()?;
        Some(u16::from_be_bytes([high, low])).filter(|&port| port != 0)
    }

    /// The response code in words, unless it is acceptance.
    pub fn refusal(&self) -> Option<String> {
        let words = match self.code {
            ACCEPTED => return None,
            CONNECTED_ELSEWHERE => "it has another host, or has not yet timed this one out",
            4 => "it does not speak version 1 of the interface",
            MANUFACTURER_UNSUPPORTED | UNSUPPORTED => "it lacks the function",
            6 => "it does not accept the values",
            7 => "it is busy",
            _ => "it gives no known reason",
        };
        Some(format!("{words} (code {})", self.code))
    }
}
