//! A simulated radio-over-IP box on loopback, for tests.
//!
//! Internal: any release may change it.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use lmr_iwf_adapter::Frame;
use lmr_iwf_udp::{Dscp, Multicast, Socket, Stream, now};
use rtp_types::RtpPacket;
use tokio::time::{interval, timeout};

pub use crate::codec::Codec;

/// With a TTL of 0 on loopback, nothing leaves this machine.
const LOCAL: Multicast = Multicast {
    interface: Ipv4Addr::LOCALHOST,
    ttl: 0,
};
/// Long, so that a loaded machine does not cut a transmission in two.
const HANG: Duration = Duration::from_secs(2);
/// Ten minutes.
const MAX_SAMPLES: usize = 600 * Frame::RATE as usize;

/// A transmission from the gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Heard {
    /// The law of its packets.
    pub codec: Codec,
    /// The speech, at 8 kHz.
    pub samples: Vec<i16>,
}

/// The box. Its waits have no limit: wrap them in a timeout.
#[derive(Debug)]
pub struct Roip {
    socket: Socket,
    gateway: SocketAddr,
    codec: Codec,
    stream: Stream,
}

impl Roip {
    /// A box that sends to `gateway`. It joins that if it is a group, or else takes a free port.
    pub fn start(gateway: SocketAddr, codec: Codec) -> Result<Self, String> {
        let socket = if gateway.ip().is_multicast() {
            Socket::join(gateway, Dscp::Ef, LOCAL)?
        } else {
            Socket::bind((gateway.ip(), 0).into(), Dscp::Ef)?
        };
        Ok(Self {
            socket,
            gateway,
            codec,
            stream: Stream::new(fastrand::u64(..), now()),
        })
    }

    /// The channel's `remote`.
    pub fn address(&self) -> SocketAddr {
        self.socket.address()
    }

    /// The lines of a `[channels.NAME]` table that connect a gateway to this box.
    pub fn channel_toml(&self) -> String {
        let (listen, remote) = (self.gateway, self.address());
        let codec = format!("{:?}", self.codec).to_lowercase();
        let mut toml = format!(
            "kind = \"rtp\"\nlisten = \"{listen}\"\nremote = \"{remote}\"\ncodec = \"{codec}\"\n"
        );
        if listen.ip().is_multicast() {
            toml += &format!("interface = \"{}\"\nttl = {}\n", LOCAL.interface, LOCAL.ttl);
        }
        toml
    }

    /// Sends 8 kHz audio in real time, silence and all.
    pub async fn talk(&mut self, samples: &[i16]) -> Result<(), String> {
        self.stream.resume(now());
        let mut clock = interval(Frame::DURATION);
        for (count, frame) in Frame::split(samples).enumerate() {
            clock.tick().await;
            let payload = self.codec.encode(&frame);
            let packet = self.stream.speech(self.codec as u8, count == 0, &payload);
            self.socket.send(&packet, self.gateway).await?;
        }
        Ok(())
    }

    /// Listens until a transmission has come and its packets have stopped.
    pub async fn heard(&self) -> Result<Heard, String> {
        let mut heard = self.packet().await?;
        while heard.samples.len() < MAX_SAMPLES
            && let Ok(more) = timeout(HANG, self.packet()).await
        {
            heard.samples.extend(more?.samples);
        }
        Ok(heard)
    }

    async fn packet(&self) -> Result<Heard, String> {
        loop {
            let (datagram, _) = self.socket.receive().await?;
            if let Ok(packet) = RtpPacket::parse(&datagram)
                && let Some(codec) = Codec::of(packet.payload_type())
                && packet.ssrc() != self.stream.ssrc()
            {
                let samples = codec.decode(packet.payload());
                return Ok(Heard { codec, samples });
            }
        }
    }
}
