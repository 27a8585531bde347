//! A pcap of SIP, floor control and speech, streamed to whoever asked for it.
//!
//! The packets are copied above the sockets, so their IP and UDP headers are made up here. SIP is
//! written as UDP whatever carried it, which also shows what went inside TLS.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http_body_util::channel::{Channel, Sender};
use hyper::body::Bytes;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{DataLink, Endianness};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::secrets;
use crate::bridge::operator_event;
use crate::events::{Event, Facts};
use crate::runtime::{Tap, Tapped};

pub const MEDIA_TYPE: &str = "application/vnd.tcpdump.pcap";
pub const MAX_TIME: Duration = Duration::from_secs(600);
const MAX_MEGABYTES: usize = 100;
/// What fits in an IP packet of either version.
const MAX_PAYLOAD: usize = 65_535 - 48;
const UDP: u8 = 17;
const HOP_LIMIT: u8 = 64;

#[derive(Clone, Copy)]
pub struct Limits {
    time: Duration,
    bytes: usize,
}

impl Limits {
    pub fn new(seconds: Option<u64>, megabytes: Option<usize>) -> Result<Self, String> {
        let (seconds, megabytes) = (seconds.unwrap_or(30), megabytes.unwrap_or(10));
        if !(1..=MAX_TIME.as_secs()).contains(&seconds) {
            return Err(format!("seconds must be 1 to {}", MAX_TIME.as_secs()));
        }
        if !(1..=MAX_MEGABYTES).contains(&megabytes) {
            return Err(format!("max_mb must be 1 to {MAX_MEGABYTES}"));
        }
        Ok(Self {
            time: Duration::from_secs(seconds),
            bytes: megabytes * 1_000_000,
        })
    }

    pub fn event(self, from: IpAddr) -> Event {
        let did = format!("began a capture of up to {} s", self.time.as_secs());
        operator_event("capture", from, "gateway", &did, Facts::default())
    }
}

/// `None` if too many captures are running.
pub fn start(tap: Arc<Tap>, limits: Limits) -> Option<Channel<Bytes>> {
    let (missed_before, packets) = (tap.missed(), tap.open()?);
    let (sender, body) = Channel::new(16);
    tokio::spawn(async move {
        let _ = timeout(limits.time, stream(packets, sender, limits.bytes)).await;
        let missed = tap.missed() - missed_before;
        if missed > 0 {
            tracing::warn!("a capture was read too slowly, and lacks {missed} packets");
        }
    });
    Some(body)
}

/// Ends when the reader leaves or there is no more room.
async fn stream(
    mut packets: mpsc::Receiver<Tapped>,
    mut body: Sender<Bytes>,
    mut room: usize,
) -> Option<()> {
    let header = PcapHeader {
        datalink: DataLink::RAW,
        endianness: Endianness::Little,
        ..PcapHeader::default()
    };
    let mut chunk = Vec::new();
    header.write_to(&mut chunk).ok()?;
    loop {
        room = room.checked_sub(chunk.len())?;
        body.send_data(chunk.into()).await.ok()?;
        chunk = record(header, packets.recv().await?)?;
    }
}

fn record(header: PcapHeader, mut tapped: Tapped) -> Option<Vec<u8>> {
    if tapped.is_sip {
        secrets::blank(&mut tapped.bytes);
    }
    tapped.bytes.truncate(MAX_PAYLOAD);
    let bytes = ip_packet(tapped.source, tapped.destination, &tapped.bytes);
    let time = tapped.time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    let packet = PcapPacket::new(time, bytes.len() as u32, bytes).ok()?;
    // The writer cannot be drained as it goes, so each record has its own and loses its header.
    let mut writer = PcapWriter::with_header(Vec::new(), header).ok()?;
    let length = writer.write_packet(&packet).ok()?;
    let mut written = writer.into_inner();
    Some(written.split_off(written.len().checked_sub(length)?))
}

/// RFC 768 within RFC 791 or RFC 8200.
fn ip_packet(source: SocketAddr, destination: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let length = 8 + payload.len() as u16;
    let (mut packet, addresses) = match [source, destination].map(|end| end.ip().to_canonical()) {
        [IpAddr::V4(from), IpAddr::V4(to)] => {
            let [high, low] = (20 + length).to_be_bytes();
            let addresses = [from.octets(), to.octets()].concat();
            let start = [0x45, 0, high, low, 0, 0, 0, 0, HOP_LIMIT, UDP];
            let sum = checksum(&[&start, &addresses]);
            ([&start[..], &sum].concat(), addresses)
        }
        ends => {
            let [high, low] = length.to_be_bytes();
            let start = vec![0x60, 0, 0, 0, high, low, UDP, HOP_LIMIT];
            (start, ends.map(|ip| as_v6(ip).octets()).concat())
        }
    };
    let udp = [source.port(), destination.port(), length].map(u16::to_be_bytes);
    let udp = udp.as_flattened();
    let sum = checksum(&[&addresses, &[0, UDP], &length.to_be_bytes(), udp, payload]);
    packet.extend([&addresses, udp, &sum, payload].concat());
    packet
}

fn as_v6(ip: IpAddr) -> Ipv6Addr {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped(),
        IpAddr::V6(ip) => ip,
    }
}

/// RFC 1071, never zero. Only the last part may have an odd length.
fn checksum(parts: &[&[u8]]) -> [u8; 2] {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let sum: u64 = parts.iter().flat_map(|part| part.chunks(2)).map(word).sum();
    (!((sum % 0xffff) as u16)).to_be_bytes()
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn a_capture_holds_no_secret_and_stops_at_its_size() {
        let (tap, packets) = mpsc::channel(10);
        for _ in 0..10 {
            let tapped = Tapped {
                time: SystemTime::now(),
                source: "[::1]:5060".parse().unwrap(),
                destination: "127.0.0.1:5060".parse().unwrap(),
                is_sip: true,
                bytes: b"Authorization: hunter2\r\n".to_vec(),
            };
            tap.send(tapped).await.unwrap();
        }
        let (sender, body) = Channel::new(16);
        stream(packets, sender, 300).await;
        let file = body.collect().await.unwrap().to_bytes();
        assert!(file.len() <= 300);
        let mut reader = pcap_file::pcap::PcapReader::new(&file[..]).unwrap();
        let mut count = 0;
        while let Some(packet) = reader.next_packet() {
            assert_eq!(&packet.unwrap().data()[48..], b"Authorization: *******\r\n");
            count += 1;
        }
        assert_eq!(count, 3);
    }
}
