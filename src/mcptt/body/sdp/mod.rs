//! SDP offers and answers (RFC 3264, TS 24.379 6.2): AMR-WB speech, and floor control beside it.

mod amr_wb;
mod floor_options;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Media, Session};

use super::{BodyError, excerpt};
use crate::media::Format;

pub use floor_options::FloorOptions;

/// What one side of a dialog says about its media.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Description {
    pub audio: SocketAddr,
    pub format: Format,
    pub direction: Direction,
    /// `None` in a call without floor control.
    pub floor: Option<Floor>,
    /// The m-lines, whose number and order an answer and every later offer must keep.
    pub lines: Vec<MediaLine>,
}

/// The floor control stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Floor {
    pub address: SocketAddr,
    pub options: FloorOptions,
}

/// Which way speech flows, as the description's author sees it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Direction {
    #[default]
    SendReceive,
    SendOnly,
    ReceiveOnly,
    Inactive,
}

/// What an m-line is used for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MediaLine {
    Audio {
        protocol: String,
    },
    Floor,
    /// Written with port 0.
    Rejected {
        media: String,
        protocol: String,
        formats: String,
    },
}

/// The numbers of the `o=` line. The version must rise whenever the description changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Origin {
    pub session_id: u64,
    pub version: u64,
}

impl Description {
    pub const CONTENT_TYPE: &str = "application/sdp";
    pub const CONTENT_TYPES: &[&str] = &[Self::CONTENT_TYPE];

    /// An offer of bandwidth-efficient AMR-WB in every mode, which all peers have (TS 26.179).
    pub fn offer(audio: SocketAddr, floor: Option<Floor>) -> Self {
        let protocol = "RTP/AVP".to_owned();
        let mut lines = vec![MediaLine::Audio { protocol }];
        lines.extend(floor.map(|_| MediaLine::Floor));
        Self {
            audio,
            format: amr_wb::OFFERED,
            direction: Direction::SendReceive,
            floor,
            lines,
        }
    }

    /// The answer to this offer from our addresses. Of `floor`, only what was offered is kept.
    pub fn answer(&self, audio: SocketAddr, floor: Option<Floor>) -> Self {
        Self {
            audio,
            format: self.format,
            direction: self.direction.mirrored(),
            floor: floor.zip(self.floor).map(|(ours, offered)| Floor {
                address: ours.address,
                options: ours.options.within(offered.options),
            }),
            lines: self.lines.clone(),
        }
    }

    /// Reads an offer or an answer.
    pub fn parse(body: &[u8]) -> Result<Self, BodyError> {
        let text = String::from_utf8_lossy(body);
        let lines = text.split(['\r', '\n']).map(str::trim);
        let lines: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
        let session = Session::parse(lines.join("\r\n").as_bytes())
            .map_err(|error| BodyError::Sdp(excerpt(error)))?;

        let (speech_at, speech, format) = choose_speech(&session)?;
        let audio = address(&session, speech)?;
        let mut direction = Direction::read(&speech.attributes)
            .or_else(|| Direction::read(&session.attributes))
            .unwrap_or_default();
        if audio.ip().is_unspecified() {
            // The old way to put a call on hold (RFC 3264 8.4).
            direction = Direction::new(direction.sends(), false);
        }

        let mut floor = None;
        let mut lines = Vec::new();
        for (at, media) in session.medias.iter().enumerate() {
            lines.push(if at == speech_at {
                let protocol = media.proto.clone();
                MediaLine::Audio { protocol }
            } else if floor.is_none() && is_floor_control(media) {
                let options: Vec<_> = values(media, "fmtp").collect();
                floor = Some(Floor {
                    address: address(&session, media)?,
                    options: FloorOptions::parse(&options.join(";")),
                });
                MediaLine::Floor
            } else {
                MediaLine::Rejected {
                    media: media.media.clone(),
                    protocol: media.proto.clone(),
                    formats: media.fmt.clone(),
                }
            });
        }
        Ok(Self {
            audio,
            format,
            direction,
            floor,
            lines,
        })
    }

    pub fn to_bytes(&self, origin: Origin) -> Vec<u8> {
        let host = connection(self.audio.ip());
        let mut text = format!(
            "v=0\r\no=- {} {} {host}\r\ns=-\r\nc={host}\r\nt=0 0\r\n",
            origin.session_id, origin.version,
        );
        for line in &self.lines {
            text += &match line {
                MediaLine::Audio { protocol } => format!(
                    "m=audio {} {protocol} {}\r\ni=speech\r\n{}a={}\r\n",
                    self.audio.port(),
                    self.format.payload_type,
                    amr_wb::attributes(self.format),
                    self.direction.name(),
                ),
                MediaLine::Floor => self.floor_section(),
                MediaLine::Rejected {
                    media,
                    protocol,
                    formats,
                } => format!("m={media} 0 {protocol} {formats}\r\n"),
            };
        }
        text.into_bytes()
    }

    fn floor_section(&self) -> String {
        let port = self.floor.map_or(0, |floor| floor.address.port());
        let mut text = format!("m=application {port} udp MCPTT\r\n");
        if let Some(Floor { address, options }) = self.floor {
            if address.ip() != self.audio.ip() {
                text += &format!("c={}\r\n", connection(address.ip()));
            }
            if options != FloorOptions::default() {
                text += &format!("a=fmtp:MCPTT {options}\r\n");
            }
        }
        text
    }
}

impl Direction {
    pub fn sends(self) -> bool {
        matches!(self, Self::SendReceive | Self::SendOnly)
    }

    /// Whether the author wants speech sent to it.
    pub fn receives(self) -> bool {
        matches!(self, Self::SendReceive | Self::ReceiveOnly)
    }

    fn new(sends: bool, receives: bool) -> Self {
        match (sends, receives) {
            (true, true) => Self::SendReceive,
            (true, false) => Self::SendOnly,
            (false, true) => Self::ReceiveOnly,
            (false, false) => Self::Inactive,
        }
    }

    fn mirrored(self) -> Self {
        Self::new(self.receives(), self.sends())
    }

    fn name(self) -> &'static str {
        match self {
            Self::SendReceive => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::ReceiveOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }

    fn read(attributes: &[Attribute]) -> Option<Self> {
        use Direction::*;
        let named = |name| attributes.iter().any(|found| found.attribute == name);
        let mut all = [SendReceive, SendOnly, ReceiveOnly, Inactive].into_iter();
        all.find(|direction| named(direction.name()))
    }
}

/// The first audio stream that we can use: its place, its m-line and its format.
fn choose_speech(session: &Session) -> Result<(usize, &Media, Format), BodyError> {
    let mut error = BodyError::NoAudio;
    for (at, media) in session.medias.iter().enumerate() {
        if media.port == 0 || !media.media.eq_ignore_ascii_case("audio") {
            continue;
        }
        let protocol = media.proto.to_ascii_uppercase();
        match (protocol.as_str(), amr_wb::choose(media)) {
            ("RTP/AVP" | "RTP/AVPF", Some(format)) => return Ok((at, media, format)),
            ("RTP/AVP" | "RTP/AVPF", None) => error = BodyError::NoAmrWb,
            _ if error != BodyError::NoAudio => {}
            _ if protocol.contains("SAVP") => error = BodyError::SrtpOnly,
            _ => error = BodyError::value("the audio transport", &media.proto),
        }
    }
    Err(error)
}

fn is_floor_control(media: &Media) -> bool {
    media.port != 0
        && media.media.eq_ignore_ascii_case("application")
        && media.proto.eq_ignore_ascii_case("udp")
        && media.fmt.trim().eq_ignore_ascii_case("MCPTT")
}

fn address(session: &Session, media: &Media) -> Result<SocketAddr, BodyError> {
    let connection = media.connections.first().or(session.connection.as_ref());
    let connection = connection.ok_or_else(|| BodyError::Sdp("it has no c= line".into()))?;
    let text = &connection.connection_address;
    match text.trim_matches(['[', ']']).parse() {
        Ok(ip) => Ok(SocketAddr::new(ip, media.port)),
        Err(_) => Err(BodyError::value("the IP address in c=", text)),
    }
}

fn connection(ip: IpAddr) -> String {
    format!("IN {} {ip}", if ip.is_ipv4() { "IP4" } else { "IP6" })
}

/// The values of a stream's attributes of one name.
fn values<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    let attributes = media.attributes.iter();
    attributes
        .filter(move |found| found.attribute.eq_ignore_ascii_case(name))
        .filter_map(|found| found.value.as_deref())
}
