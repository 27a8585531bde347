//! The floor control and RTP that SIPp cannot do, in bytes built by hand (TS 24.380 clause 8).

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{interval, sleep};

use super::Dialog;
use super::judge::run;
use crate::support::within;

// Floor messages.
pub const REQUEST: u8 = 0;
pub const GRANTED: u8 = 1;
pub const TAKEN: u8 = 2;
pub const RELEASE: u8 = 4;
pub const IDLE: u8 = 5;
pub const ACK: u8 = 10;
pub const ACK_WANTED: u8 = 0x10;

// Their fields.
pub const PRIORITY: u8 = 0;
pub const DURATION: u8 = 1;
pub const TALKER: u8 = 4;
pub const USER: u8 = 6;
pub const SEQUENCE: u8 = 8;
pub const SOURCE: u8 = 10;
pub const MESSAGE_TYPE: u8 = 12;
pub const INDICATOR: u8 = 13;
pub const TALKER_SSRC: u8 = 14;

/// The bit for an emergency in the first octet of the Floor Indicator.
pub const EMERGENCY_BIT: u8 = 0x10;
/// Our SSRC, with the two spare octets that it has in a field.
pub const SSRC: &[u8] = &[0x22, 0x22, 0x22, 0x22, 0, 0];

const HEADER: usize = 12;

pub type Datagrams = Vec<Vec<u8>>;

/// A floor message from the gateway.
#[derive(Debug)]
pub struct Floor(Vec<u8>);

impl Floor {
    #[track_caller]
    pub fn field(&self, id: u8) -> &[u8] {
        let mut rest = &self.0[HEADER..];
        while let [found, length, ..] = *rest {
            let end = 2 + usize::from(length);
            if found == id {
                return &rest[2..end];
            }
            rest = &rest[end.next_multiple_of(4)..];
        }
        panic!("no field {id} in {self:02x?}");
    }
}

/// A socket that keeps all that it receives.
struct Port {
    socket: Arc<UdpSocket>,
    record: Arc<Mutex<Datagrams>>,
    /// How much of the record has been used.
    used: usize,
    _task: JoinSet<()>,
}

impl Port {
    async fn open() -> Self {
        let socket = Arc::new(UdpSocket::bind("127.0.0.1:0").await.expect("a port"));
        let (record, mut task) = (Arc::<Mutex<Datagrams>>::default(), JoinSet::new());
        let (reader, writer) = (socket.clone(), record.clone());
        task.spawn(async move {
            let mut datagram = [0; 2048];
            while let Ok(length) = reader.recv(&mut datagram).await {
                let mut record = writer.lock().expect("no panic");
                record.push(datagram[..length].to_vec());
            }
        });
        Self {
            socket,
            record,
            used: 0,
            _task: task,
        }
    }

    fn number(&self) -> u16 {
        self.socket.local_addr().expect("a bound socket").port()
    }

    fn record(&self) -> Datagrams {
        self.record.lock().expect("no panic").clone()
    }

    /// Sends to the gateway's port for one `medium` of a call.
    async fn send(&self, call: &Dialog, medium: &str, datagram: &[u8]) {
        let port = call.opening.between(&format!("m={medium} "), " ");
        let port = port.and_then(|port| port.parse().ok()).expect("a port");
        let to = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        self.socket.send_to(datagram, to).await.expect("loopback");
    }
}

pub struct Media {
    audio: Port,
    floor: Port,
}

impl Media {
    pub async fn open() -> Self {
        Self {
            audio: Port::open().await,
            floor: Port::open().await,
        }
    }

    pub fn audio_port(&self) -> u16 {
        self.audio.number()
    }

    pub fn floor_port(&self) -> u16 {
        self.floor.number()
    }

    /// Every floor message and every RTP packet that the gateway has sent.
    pub fn record(&self) -> (Datagrams, Datagrams) {
        (self.floor.record(), self.audio.record())
    }

    pub async fn send_floor(&self, call: &Dialog, subtype: u8, fields: &[(u8, &[u8])]) {
        let mut message = [&[0x80 | subtype, 204, 0, 0], &SSRC[..4], b"MCPT"].concat();
        for (id, value) in fields {
            message.extend([*id, value.len() as u8].iter().chain(*value));
            message.resize(message.len().next_multiple_of(4), 0);
        }
        message[3] = (message.len() / 4 - 1) as u8;
        self.floor.send(call, "application", &message).await;
    }

    /// The next floor message of this subtype. Any before it are passed over.
    #[track_caller]
    pub fn floor(&mut self, subtype: u8) -> impl Future<Output = Floor> {
        within(async move {
            loop {
                for message in self.floor.record().split_off(self.floor.used) {
                    self.floor.used += 1;
                    if message[0] & 0x0f == subtype {
                        return Floor(message);
                    }
                }
                sleep(Duration::from_millis(5)).await;
            }
        })
    }

    /// Sends what [`encode`] gave as one talk spurt, in real time.
    pub async fn talk(&self, call: &Dialog, payloads: &Datagrams) {
        let mut clock = interval(Duration::from_millis(20));
        for (number, payload) in (0u16..).zip(payloads) {
            clock.tick().await;
            let start = [0x80, if number == 0 { 0x80 | 97 } else { 97 }];
            let (sequence, time) = (number.to_be_bytes(), u32::from(number) * 320);
            let packet = [
                &start[..],
                &sequence,
                &time.to_be_bytes(),
                &SSRC[..4],
                payload,
            ];
            self.audio.send(call, "audio", &packet.concat()).await;
        }
    }

    /// The talk spurt that has just ended: its SSRC, and what the C decoder makes of it at 8 kHz.
    pub async fn heard(&mut self) -> (Vec<u8>, Vec<i16>) {
        // RTP has a port of its own, and may trail the floor message that ends it.
        let mut count = None;
        while count.replace(self.audio.record().len()) != count {
            sleep(Duration::from_millis(200)).await;
        }
        let packets = self.audio.record().split_off(self.audio.used);
        self.audio.used += packets.len();
        let first = packets.first().expect("some RTP");
        assert_eq!(first[..2], [0x80, 0x80 | 97], "a marker opens it");
        let mut payloads = Vec::new();
        let sequence = |packet: &[u8]| u16::from_be_bytes([packet[2], packet[3]]);
        for (number, packet) in (0..).zip(&packets) {
            assert_eq!(sequence(packet), sequence(first).wrapping_add(number));
            assert_eq!(packet[8..HEADER], first[8..HEADER], "one SSRC");
            payloads.push((packet.len() - HEADER) as u8);
            payloads.extend(&packet[HEADER..]);
        }
        let wide = codec("decode", payloads).await;
        let narrow = wide
            .chunks(4)
            .map(|two| i16::from_ne_bytes([two[0], two[1]]));
        (first[8..HEADER].to_vec(), narrow.collect())
    }
}

/// The RTP payloads that the C encoder makes of 8 kHz speech.
pub async fn encode(speech: &[i16]) -> Datagrams {
    let doubled = |two: &[i16]| [two[0], two[0].midpoint(two[1])];
    let wide = speech.windows(2).flat_map(doubled);
    let stream = codec("encode", wide.flat_map(i16::to_ne_bytes).collect()).await;
    let framed = stream.chunks(1 + usize::from(stream[0]));
    framed.map(|frame| frame[1..].to_vec()).collect()
}

/// Builds and runs `codec.c`, on another thread so that the simulated radios keep going.
async fn codec(direction: &'static str, input: Vec<u8>) -> Vec<u8> {
    let work = spawn_blocking(move || {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let [program, from, to] = ["codec", "in", "out"].map(|name| folder.path().join(name));
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/peer/codec.c");
        run(Command::new("cc")
            .args([source, "-lopencore-amrwb", "-lvo-amrwbenc", "-o"])
            .arg(&program));
        fs::write(&from, input).expect("it is writable");
        run(Command::new(program).arg(direction).args([&from, &to]));
        fs::read(to).expect("the codec wrote it")
    });
    work.await.expect("the codec ran")
}
