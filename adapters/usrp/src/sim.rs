//! A simulated USRP radio system on loopback, for the demo and tests.
//!
//! Internal: any release may change it.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use lmr_iwf_adapter::{Destination, Event, Frame, RadioId, Talk};
use lmr_iwf_udp::{now, sleep_until};
use tokio::net::UdpSocket;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::JoinHandle;

use crate::packet::{FULL, HEADER, Metadata, Packet, Writer};
use crate::receiver::Receiver;
pub use crate::settings::Dialect;

/// Long, so that a loaded machine does not cut an over in two.
const OVER_TIMEOUT: Duration = Duration::from_secs(5);
/// Overs that nobody asks for are dropped beyond this many.
const MAX_UNREAD: usize = 64;
/// Ten minutes.
const MAX_SAMPLES: usize = 600 * Frame::RATE as usize;

/// Whom a simulated radio talks to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum To {
    /// A talkgroup; 0 for none.
    Group(u32),
    /// One number, privately.
    Private(u32),
}

/// A transmission from the gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Heard {
    /// The radio ID, or else the call sign.
    pub talker: Option<RadioId>,
    /// The call sign.
    pub name: Option<String>,
    /// `To::Group(0)` without metadata.
    pub to: To,
    /// The speech, at 8 kHz.
    pub samples: Vec<i16>,
    /// It ended with an unkey, and did not just stop.
    pub unkeyed: bool,
}

#[derive(Debug, Clone, Copy, Default)]
struct Status {
    gateway: Option<SocketAddr>,
    keyed: bool,
}

/// The radio system. It stops when dropped. Its waits have no limit: wrap them in a timeout.
#[derive(Debug)]
pub struct System {
    dialect: Dialect,
    address: SocketAddr,
    socket: Arc<UdpSocket>,
    status: watch::Receiver<Status>,
    heard: Mutex<mpsc::Receiver<Heard>>,
    listener: JoinHandle<()>,
}

impl System {
    /// Starts on a free port. It learns the gateway's from the unkey that a channel starts with.
    pub async fn start(dialect: Dialect) -> io::Result<Self> {
        let socket = Arc::new(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?);
        let (status_sender, status) = watch::channel(Status::default());
        let (heard_sender, heard) = mpsc::channel(MAX_UNREAD);
        Ok(Self {
            dialect,
            address: socket.local_addr()?,
            listener: tokio::spawn(listen(socket.clone(), status_sender, heard_sender)),
            socket,
            status,
            heard: Mutex::new(heard),
        })
    }

    /// The channel's `remote`.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The lines of a `[channels.NAME]` table that connect a gateway to this system.
    pub fn channel_toml(&self) -> String {
        format!(
            "kind = \"usrp\"\nlisten = \"127.0.0.1:0\"\nremote = \"{}\"\ndialect = {}\n",
            self.address,
            serde_json::json!(self.dialect)
        )
    }

    /// Waits until a gateway has made itself known, and gives its address.
    pub async fn connected(&self) -> io::Result<SocketAddr> {
        let status = self.wait_for(|status| status.gateway.is_some()).await?;
        Ok(status.gateway.ok_or(io::ErrorKind::NotConnected)?)
    }

    /// Whether the gateway is transmitting.
    pub fn is_keyed(&self) -> bool {
        self.status.borrow().keyed
    }

    /// Waits until the gateway is transmitting.
    pub async fn keyed(&self) -> io::Result<()> {
        self.wait_for(|status| status.keyed).await.map(drop)
    }

    /// Waits for the next transmission to end.
    pub async fn heard(&self) -> io::Result<Heard> {
        let heard = self.heard.lock().await.recv().await;
        Ok(heard.ok_or(io::ErrorKind::NotConnected)?)
    }

    /// A transmission that has already ended, if there is one.
    pub fn try_heard(&self) -> Option<Heard> {
        self.heard.try_lock().ok()?.try_recv().ok()
    }

    /// Sends one over of 8 kHz speech in real time. Dropping the future leaves out the unkey.
    ///
    /// As in life, AllStarLink and dvmbridge say neither who talks nor to whom, and FMGateway
    /// gives only a call sign, here the radio's number.
    pub async fn talk(&self, radio: u32, to: To, samples: &[i16]) -> io::Result<()> {
        let gateway = self.connected().await?;
        let start = tokio::time::Instant::now();
        for (time, packet) in over(self.dialect, radio, to, samples) {
            tokio::time::sleep_until(start + time).await;
            self.socket.send_to(&packet, gateway).await?;
        }
        Ok(())
    }

    async fn wait_for(&self, condition: impl FnMut(&Status) -> bool) -> io::Result<Status> {
        let mut status = self.status.clone();
        let status = status.wait_for(condition).await;
        status.map(|status| *status).map_err(io::Error::other)
    }
}

impl Drop for System {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

/// The packets of an over, each with its time.
fn over(dialect: Dialect, radio: u32, to: To, samples: &[i16]) -> Vec<(Duration, Vec<u8>)> {
    let mut writer = Writer::default();
    let mut packets = Vec::new();
    if dialect.may_send_metadata() {
        let mut metadata = Metadata::default();
        if dialect == Dialect::FmGateway {
            metadata.call_sign = radio.to_string();
        } else {
            let (To::Group(number) | To::Private(number)) = to;
            (metadata.source, metadata.destination) = (radio, number);
            metadata.private = matches!(to, To::Private(_));
        }
        packets.push((Duration::ZERO, writer.metadata(&metadata, dialect.layout())));
    }

    let burst = if dialect == Dialect::DvmBridge { 9 } else { 1 };
    let mut end = Duration::ZERO;
    for (count, frame) in (0..).zip(Frame::split(samples)) {
        let mut packet = writer.voice(&frame);
        if dialect == Dialect::DvmBridge {
            packet[16..HEADER].copy_from_slice(b"left-over memory");
        }
        packets.push((Frame::DURATION * (count - count % burst), packet));
        end += Frame::DURATION;
    }

    let mut unkey = writer.unkey();
    match dialect {
        Dialect::FmGateway => unkey.resize(FULL, 0),
        Dialect::DvmBridge => unkey[4..].fill(1),
        _ => {}
    }
    packets.push((end, unkey));
    packets
}

async fn listen(socket: Arc<UdpSocket>, status: watch::Sender<Status>, heard: mpsc::Sender<Heard>) {
    let mut receiver = Receiver::new(OVER_TIMEOUT, Duration::ZERO, None);
    let mut buffer = vec![0; usize::from(u16::MAX)];
    let mut open: Option<Heard> = None;
    loop {
        let mut unkeyed = false;
        tokio::select! {
            biased;
            received = socket.recv_from(&mut buffer) => {
                let Ok((length, from)) = received else { continue };
                let Some(packet) = Packet::parse(&buffer[..length], Dialect::Generic) else {
                    continue;
                };
                status.send_modify(|status| status.gateway = Some(from));
                unkeyed = packet == Packet::Unkey;
                match packet {
                    Packet::Voice(samples) => receiver.voice(&samples, now()),
                    Packet::Metadata(metadata) => receiver.metadata(metadata.talk(), false, now()),
                    Packet::Unkey => receiver.unkey(now()),
                    Packet::Adpcm | Packet::Other => {}
                }
            }
            () = sleep_until(receiver.deadline()) => receiver.handle_timeout(now()),
        }
        while let Some(event) = receiver.poll_event() {
            let mut ended = None;
            match (event, &mut open) {
                (Event::TalkStart(talk), _) => open = Some(Heard::new(talk)),
                (Event::Voice(frame), Some(over)) if over.samples.len() < MAX_SAMPLES => {
                    over.samples.extend(frame.samples());
                }
                (Event::TalkEnd, _) => ended = open.take(),
                _ => {}
            }
            status.send_modify(|status| status.keyed = open.is_some());
            if let Some(over) = ended {
                let _ = heard.try_send(Heard { unkeyed, ..over });
            }
        }
    }
}

impl Heard {
    fn new(talk: Talk) -> Self {
        let to = match talk.to {
            Destination::Talkgroup(talkgroup) => To::Group(talkgroup.0),
            Destination::Radio(radio) => To::Private(radio.number().unwrap_or(0)),
            _ => To::Group(0),
        };
        Self {
            talker: talk.talker,
            name: talk.name,
            to,
            samples: Vec::new(),
            unkeyed: false,
        }
    }
}
