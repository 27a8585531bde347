//! Internal: stand-ins for tests, with no promise of stability.
//!
//! They use a toy code that keeps only a frame's level and pitch, so they need no licence. A
//! frame whose samples are all equal comes back exactly; real AMBE or IMBE decodes to silence.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lmr_iwf_adapter::Frame;
use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use crate::ambe3000::packet::{Deframer, MAX_PACKET, Packet, field};
use crate::inline::Inline;
use crate::{Codec, Reply, Request, Vocoder};

const TOY: [u8; 3] = *b"toy";

/// A frame in the toy code.
pub fn encode(codec: Codec, frame: &Frame) -> Vec<u8> {
    let samples = frame.samples();
    let level = samples.iter().map(|&s| i32::from(s).abs()).sum::<i32>() / Frame::SAMPLES as i32;
    let level = if samples[0] < 0 {
        -level
    } else {
        level.min(i16::MAX.into())
    } as i16;
    let crossings = samples.windows(2).filter(|w| (w[0] < 0) != (w[1] < 0));
    let mut bits = [&TOY[..], &level.to_be_bytes(), &[crossings.count() as u8]].concat();
    bits.resize(codec.frame_bytes(), 0);
    bits
}

/// A square wave of the level and pitch that [`encode`] kept.
pub fn decode(bits: &[u8]) -> Frame {
    let Some(&[high, low, crossings, ..]) = bits.strip_prefix(&TOY) else {
        return Frame::silence();
    };
    let level = i16::from_be_bytes([high, low]);
    Frame::new(std::array::from_fn(|n| {
        match n * (usize::from(crossings) + 1) / Frame::SAMPLES % 2 {
            0 => level,
            _ => level.saturating_neg(),
        }
    }))
}

/// The toy code's answer to a request, for tests of a machine without I/O.
pub fn answer(codec: Codec, request: &Request) -> Option<Reply> {
    match request {
        Request::Encode(frame) => Some(Reply::Encoded(encode(codec, frame))),
        Request::Decode(bits) => Some(Reply::Decoded(decode(bits))),
        Request::ResetEncoder | Request::ResetDecoder => None,
    }
}

/// The toy code as a [`Vocoder`].
pub fn toy(codec: Codec) -> Box<dyn Vocoder> {
    Box::new(Inline::new(move |request: &Request| answer(codec, request)))
}

/// An AMBE-3000 of the P25 version, without I/O. It codes nothing until its rate is set.
#[derive(Debug, Default)]
pub struct Chip {
    deframer: Deframer,
    codec: Option<Codec>,
}

impl Chip {
    /// The packets that these bytes are answered with.
    pub fn receive(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.deframer.push(bytes);
        let mut replies = Vec::new();
        while let Some(packet) = self.deframer.poll() {
            let reply = packet.ok().and_then(|packet| self.answer(packet));
            replies.extend(reply.map(|reply| reply.to_bytes()));
        }
        replies
    }

    fn answer(&mut self, packet: Packet) -> Option<Packet> {
        match packet {
            Packet::Control(field::RESET, _) => {
                self.codec = None;
                Some(Packet::Control(field::READY, Vec::new()))
            }
            Packet::Control(id, _) => {
                match id {
                    field::RATET => self.codec = Some(Codec::Ambe2),
                    field::RATEP => self.codec = Some(Codec::Imbe),
                    _ => {}
                }
                Some(Packet::Control(id, vec![0]))
            }
            Packet::Speech(frame) => Some(Packet::Channel(encode(self.codec?, &frame))),
            Packet::Channel(bits) => self.codec.map(|_| Packet::Speech(decode(&bits))),
        }
    }
}

/// A [`Chip`] behind AMBEServer on a free loopback port, until it is dropped.
#[derive(Debug)]
pub struct AmbeServer {
    address: SocketAddr,
    dead: Arc<AtomicBool>,
    task: JoinHandle<()>,
}

impl AmbeServer {
    /// Starts serving.
    pub async fn start() -> io::Result<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0").await?;
        let address = socket.local_addr()?;
        let dead = Arc::new(AtomicBool::new(false));
        let unplugged = dead.clone();
        let task = tokio::spawn(async move {
            let (mut chip, mut buffer) = (Chip::default(), [0; MAX_PACKET]);
            while let Ok((length, from)) = socket.recv_from(&mut buffer).await {
                if unplugged.load(Ordering::Relaxed) {
                    chip = Chip::default();
                    continue;
                }
                for reply in chip.receive(&buffer[..length]) {
                    let _ = socket.send_to(&reply, from).await;
                }
            }
        });
        Ok(Self {
            address,
            dead,
            task,
        })
    }

    /// The value for `vocoder.address`.
    pub fn address(&self) -> String {
        format!("udp://{}", self.address)
    }

    /// Unplugs the chip, or plugs it in again.
    pub fn set_dead(&self, dead: bool) {
        self.dead.store(dead, Ordering::Relaxed);
    }
}

impl Drop for AmbeServer {
    fn drop(&mut self) {
        self.task.abort();
    }
}
