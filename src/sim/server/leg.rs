//! The speech and floor control sockets of one dialog.

use std::io;
use std::net::{IpAddr, UdpSocket};
use std::time::Instant;

use rtp_types::RtpPacket;

use crate::ids::{LegId, McpttId, Ssrc};
use crate::mcptt::body::{Description, Floor, FloorOptions, Origin};
use crate::mcptt::floor::Message;
use crate::media::amr::AmrFrame;
use crate::media::payload::Payload;
use crate::media::{Packing, RtpStream, RtpTarget, Spacing};
use crate::sip::Part;

pub struct Leg {
    pub user: McpttId,
    audio: UdpSocket,
    floor: UdpSocket,
    local: Description,
    /// Where speech and floor messages go, once the call is answered.
    remote: Option<(RtpTarget, Floor)>,
}

impl Leg {
    pub fn open(host: IpAddr, user: McpttId) -> io::Result<Self> {
        let (audio, floor) = (UdpSocket::bind((host, 0))?, UdpSocket::bind((host, 0))?);
        audio.set_nonblocking(true)?;
        floor.set_nonblocking(true)?;
        let ours = Floor {
            address: floor.local_addr()?,
            options: FloorOptions {
                queueing: true,
                ..FloorOptions::default()
            },
        };
        Ok(Self {
            user,
            local: Description::offer(audio.local_addr()?, Some(ours)),
            audio,
            floor,
            remote: None,
        })
    }

    pub fn is_up(&self) -> bool {
        self.remote.is_some()
    }

    /// Takes the gateway's offer or answer.
    pub fn connect(&mut self, remote: &Description) {
        let target = RtpTarget {
            leg: LegId(0),
            remote: remote.audio,
            format: remote.format,
            ssrc: Ssrc(0),
            stream: RtpStream::shared(fastrand::u64(..)),
        };
        self.remote = remote.floor.map(|floor| (target, floor));
    }

    pub fn offer(&self) -> Part {
        part(&self.local)
    }

    /// `implicit` is the SSRC to talk with, if the offer's floor request was taken up.
    pub fn answer(&self, offer: &Description, implicit: Option<Ssrc>) -> Part {
        let mut floor = self.local.floor;
        if let Some(Floor { options, .. }) = &mut floor {
            (options.implicit_request, options.ssrc) = (implicit.is_some(), implicit);
        }
        part(&offer.answer(self.local.audio, floor))
    }

    pub fn floor_messages(&self) -> Vec<Message> {
        let read = |datagram: Vec<u8>| Message::parse_all(&datagram);
        datagrams(&self.floor).flat_map(read).collect()
    }

    pub fn speech(&self) -> Vec<AmrFrame> {
        let read = |datagram: Vec<u8>| {
            let packet = RtpPacket::parse(&datagram).ok()?;
            let payload = Payload::parse(packet.payload(), Packing::BandwidthEfficient);
            Some(payload.ok()?.frames)
        };
        datagrams(&self.audio).filter_map(read).flatten().collect()
    }

    pub fn send_floor(&self, message: &Message) {
        if let Some((_, floor)) = &self.remote {
            // A gateway that has gone is found out by the script that waits for it.
            let _ = self.floor.send_to(&message.to_bytes(), floor.address);
        }
    }

    pub fn send_speech(&mut self, ssrc: Ssrc, frame: AmrFrame, spacing: Spacing) {
        if let Some((target, _)) = &mut self.remote {
            target.ssrc = ssrc;
            if let Some(packet) = target.packet(Instant::now(), frame, spacing) {
                let _ = self.audio.send_to(&packet, target.remote);
            }
        }
    }
}

fn part(description: &Description) -> Part {
    let body = description.to_bytes(Origin::default());
    Part::new(Description::CONTENT_TYPE, body)
}

/// What is waiting on a socket.
fn datagrams(socket: &UdpSocket) -> impl Iterator<Item = Vec<u8>> {
    let mut buffer = [0; 1500];
    std::iter::from_fn(move || {
        let length = socket.recv(&mut buffer).ok()?;
        Some(buffer[..length].to_vec())
    })
}
