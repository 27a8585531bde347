//! A simulated base station on loopback, for tests. It passes digital speech as coded frames.
//!
//! Internal: any release may change it.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use lmr_iwf_adapter::Frame;
use lmr_iwf_udp::{Dscp, Socket, Stream, now};
use lmr_iwf_vocoder::Codec;
use rtp_types::RtpPacket;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::interval;

pub use crate::air::words::{LinkControl, To};
use crate::block::{self, Block, LDU, PAYLOAD_TYPE};
use crate::call::Call;
use crate::control::{ACCEPTED, Ack, CONNECTED_ELSEWHERE, Message, Request, VERSION};
use crate::framer::Framer;

/// More often than any host asks for.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// Transmissions that nobody asks for are dropped beyond this many.
const MAX_UNREAD: usize = 64;
/// Ten minutes.
const MAX_FRAMES: usize = 30_000;
const NID: u16 = 0x2930;

/// A transmission from the gateway, up to its end of stream.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Heard {
    /// `None` for an analogue one.
    pub link: Option<LinkControl>,
    /// Digital speech.
    pub frames: Vec<Vec<u8>>,
    /// Analogue speech, at 8 kHz.
    pub samples: Vec<i16>,
}

#[derive(Debug, Clone, Copy)]
struct Host {
    control: SocketAddr,
    voice: SocketAddr,
}

#[derive(Debug, Clone, Copy, Default)]
struct Status {
    host: Option<Host>,
    keyed: bool,
}

#[derive(Debug)]
struct Shared {
    control: Socket,
    voice: Socket,
    stream: Mutex<Stream>,
    status: watch::Sender<Status>,
}

/// The station. It stops when dropped. Its waits have no limit: wrap them in a timeout.
#[derive(Debug)]
pub struct Station {
    shared: Arc<Shared>,
    heard: Mutex<mpsc::Receiver<Heard>>,
    _tasks: JoinSet<Result<(), String>>,
}

impl Station {
    /// Starts on free ports.
    pub fn start() -> Result<Self, String> {
        let free = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let shared = Arc::new(Shared {
            control: Socket::bind(free, Dscp::Af41)?,
            voice: Socket::bind(free, Dscp::Ef)?,
            stream: Mutex::new(Stream::new(1, now())),
            status: watch::Sender::default(),
        });
        let (sender, heard) = mpsc::channel(MAX_UNREAD);
        let mut tasks = JoinSet::new();
        tasks.spawn(shared.clone().serve_control());
        tasks.spawn(shared.clone().serve_voice(sender));
        Ok(Self {
            shared,
            heard: Mutex::new(heard),
            _tasks: tasks,
        })
    }

    /// The channel's `remote`.
    pub fn address(&self) -> SocketAddr {
        self.shared.control.address()
    }

    /// The first lines of a `[channels.NAME]` table. Add `mode`, or `own_id` and `vocoder`.
    pub fn channel_toml(&self) -> String {
        let remote = self.address();
        format!("kind = \"p25-dfsi\"\nlisten = \"127.0.0.1:0\"\nremote = \"{remote}\"\n")
    }

    /// Waits until the gateway is transmitting.
    pub async fn keyed(&self) {
        self.wait_for(|status| status.keyed.then_some(())).await;
    }

    /// Waits until it has no host.
    pub async fn disconnected(&self) {
        self.wait_for(|s| s.host.is_none().then_some(())).await;
    }

    /// Waits for the next transmission to end.
    pub async fn heard(&self) -> Result<Heard, String> {
        let heard = self.heard.lock().await.recv().await;
        heard.ok_or_else(|| "the station's socket failed".to_owned())
    }

    /// A radio makes a digital call of these IMBE frames, in real time.
    pub async fn talk(&self, link: LinkControl, frames: &[Vec<u8>]) -> Result<(), String> {
        let mut frames = frames.to_vec();
        let whole_ldus = frames.len().next_multiple_of(LDU);
        frames.resize(whole_ldus, Codec::Imbe.silence().to_vec());
        let mut framer = Framer::new(link);
        let mut blocks = framer.header();
        blocks.extend(frames.into_iter().map(|bits| framer.voice(bits)));
        self.stream(blocks).await
    }

    /// A radio makes an analogue call of 8 kHz speech, in real time.
    pub async fn talk_analogue(&self, samples: &[i16]) -> Result<(), String> {
        let blocks = Frame::split(samples).map(Block::Pcm);
        self.stream(blocks.collect()).await
    }

    async fn stream(&self, blocks: Vec<Block>) -> Result<(), String> {
        let host = self.wait_for(|status| status.host).await;
        let mut clock = interval(Frame::DURATION);
        for block in [vec![Block::Start(NID)], blocks, vec![Block::End]].concat() {
            clock.tick().await;
            self.shared.send(block, host).await?;
        }
        Ok(())
    }

    async fn wait_for<T>(&self, find: impl Fn(Status) -> Option<T>) -> T {
        let mut status = self.shared.status.subscribe();
        loop {
            if let Some(found) = find(*status.borrow_and_update()) {
                return found;
            }
            // The sender is in `self`, so this cannot fail.
            let _ = status.changed().await;
        }
    }
}

impl Shared {
    fn host(&self) -> Option<Host> {
        self.status.borrow().host
    }

    async fn send(&self, block: Block, host: Host) -> Result<(), String> {
        let payload = block::write(&[block]);
        let packet = (self.stream.lock().await).speech(PAYLOAD_TYPE, false, &payload);
        self.voice.send(&packet, host.voice).await
    }

    async fn serve_control(self: Arc<Self>) -> Result<(), String> {
        let mut clock = interval(HEARTBEAT);
        loop {
            let (message, to) = tokio::select! {
                received = self.control.receive() => {
                    let (datagram, from) = received?;
                    let Some(Message::Request(tag, request)) = Message::parse(&datagram) else {
                        continue;
                    };
                    (Message::Ack(self.answer(tag, &request, from)), from)
                }
                _ = clock.tick() => match self.host() {
                    Some(host) => (Message::Heartbeat, host.control),
                    None => continue,
                },
            };
            self.control.send(&message.to_bytes(), to).await?;
        }
    }

    fn answer(&self, tag: u8, request: &Request, control: SocketAddr) -> Ack {
        let mut ack = Ack {
            of: (request.id(), tag),
            code: ACCEPTED,
            data: Vec::new(),
        };
        match *request {
            _ if self.host().is_some_and(|host| host.control != control) => {
                ack.code = CONNECTED_ELSEWHERE;
            }
            Request::Connect { voice_port, .. } => {
                let voice = SocketAddr::new(control.ip(), voice_port);
                (self.status).send_modify(|status| status.host = Some(Host { control, voice }));
                let [high, low] = self.voice.address().port().to_be_bytes();
                ack.data = vec![VERSION, high, low];
            }
            Request::Disconnect => self.status.send_modify(|status| status.host = None),
            _ => {}
        }
        ack
    }

    async fn serve_voice(self: Arc<Self>, heard: mpsc::Sender<Heard>) -> Result<(), String> {
        let (mut open, mut host): (Option<(Call, Heard)>, _) = (None, None);
        loop {
            let (datagram, from) = self.voice.receive().await?;
            // The last packets of a host may be read after its disconnect.
            host = self.host().or(host);
            // Like dvmhost, it takes voice only from the port that was announced.
            let Some(host) = host.filter(|host| host.voice == from) else {
                continue;
            };
            let packet = RtpPacket::parse(&datagram).ok();
            let blocks = packet.and_then(|packet| block::parse(packet.payload()));
            for block in blocks.unwrap_or_default() {
                match (block, &mut open) {
                    (Block::Start(_), open) => {
                        open.get_or_insert_default();
                        self.send(Block::Acknowledge, host).await?;
                    }
                    (Block::Imbe(frame), Some((call, over))) if over.frames.len() < MAX_FRAMES => {
                        call.frame(&frame);
                        over.link = call.identity(true);
                        over.frames.push(frame.bits);
                    }
                    (Block::Pcm(frame), Some((_, over)))
                        if over.samples.len() < MAX_FRAMES * Frame::SAMPLES =>
                    {
                        over.samples.extend(frame.samples());
                    }
                    (Block::End, open) => drop(open.take().map(|(_, over)| heard.try_send(over))),
                    _ => {}
                }
            }
            (self.status).send_modify(|status| status.keyed = open.is_some());
        }
    }
}
