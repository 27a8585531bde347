//! Raw mono 16-bit little-endian PCM in datagrams, without any header.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use tokio::net::UdpSocket;
use tokio::time::{sleep, timeout};

use crate::playout::{Pacer, Step};
use crate::port::{AudioEvent, Shared};
use crate::resample::{Framer, Resampler};

/// How long after its last datagram has played a stream counts as stopped.
const STOPPED_AFTER: Duration = Duration::from_millis(80);
/// 20 ms at 48 kHz would be fragmented on Ethernet.
const MAX_SAMPLES: usize = 480;

/// Works the port until it fails, and says why.
pub(crate) async fn run(listen: SocketAddr, remote: SocketAddr, rate: u32, to: &Shared) -> String {
    let socket = match UdpSocket::bind(listen).await {
        Ok(socket) => socket,
        Err(error) => return format!("cannot listen for audio on {listen}: {error}"),
    };
    to.set_state(AudioEvent::Up);
    tokio::select! {
        Err(error) = capture(&socket, remote.ip(), rate, to) => {
            format!("cannot receive audio on {listen}: {error}")
        }
        Err(error) = play(&socket, remote, rate, to) => {
            format!("cannot send audio to {remote}: {error}")
        }
    }
}

async fn capture(
    socket: &UdpSocket,
    remote: IpAddr,
    rate: u32,
    shared: &Shared,
) -> io::Result<Infallible> {
    let mut framer = Framer::new(rate);
    let mut datagram = vec![0; 65_536];
    // A datagram may end in the middle of a sample.
    let mut bytes = Vec::new();
    let mut patience = Duration::MAX;
    loop {
        let Ok(received) = timeout(patience, receive(socket, remote, &mut datagram)).await else {
            shared.capture(framer.flush());
            bytes.clear();
            patience = Duration::MAX;
            continue;
        };
        bytes.extend_from_slice(&datagram[..received?]);
        let (pairs, rest) = bytes.as_chunks();
        let samples: Vec<_> = pairs.iter().copied().map(i16::from_le_bytes).collect();
        bytes = rest.to_vec();
        patience = Duration::from_secs(samples.len() as u64) / rate + STOPPED_AFTER;
        shared.capture(framer.push(&samples));
    }
}

async fn receive(socket: &UdpSocket, remote: IpAddr, datagram: &mut [u8]) -> io::Result<usize> {
    loop {
        let (length, from) = socket.recv_from(datagram).await?;
        if from.ip() == remote {
            return Ok(length);
        }
    }
}

async fn play(
    socket: &UdpSocket,
    remote: SocketAddr,
    rate: u32,
    shared: &Shared,
) -> io::Result<Infallible> {
    let mut resampler = Resampler::new(Frame::RATE, rate);
    let mut pacer = Pacer::new(Instant::now());
    loop {
        match shared.next_step().await {
            Step::Play(frame) => {
                send(socket, remote, &resampler.convert(frame.samples())).await?;
                sleep(pacer.pass(Instant::now())).await;
            }
            Step::Drain(ticket) => {
                let sent = send(socket, remote, &resampler.flush()).await;
                sleep(pacer.remaining(Instant::now())).await;
                shared.confirm_drained(ticket);
                sent?;
            }
            Step::Discard => drop(resampler.flush()),
        }
    }
}

async fn send(socket: &UdpSocket, remote: SocketAddr, samples: &[i16]) -> io::Result<()> {
    for part in samples.chunks(MAX_SAMPLES) {
        let bytes: Vec<u8> = part.iter().flat_map(|s| s.to_le_bytes()).collect();
        socket.send_to(&bytes, remote).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::AudioPort;
    use crate::settings::{AudioSettings, Device};

    /// The radio's socket, and a port that listens at the address given back.
    async fn radio_and_port(rate: u32) -> (UdpSocket, SocketAddr, AudioPort) {
        let radio = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let remote = radio.local_addr().unwrap();
        // While the radio holds this port number, nobody else is given it.
        let listen = SocketAddr::from(([127, 0, 0, 2], remote.port()));
        let port = AudioPort::open(&AudioSettings(Device::Udp {
            listen,
            remote,
            rate,
        }));
        (radio, listen, port)
    }

    async fn next(port: &mut AudioPort) -> AudioEvent {
        let event = timeout(Duration::from_secs(30), port.event()).await;
        event.unwrap()
    }

    #[tokio::test]
    async fn datagrams_of_any_size_are_heard_but_only_from_the_remote() {
        let (radio, listen, mut port) = radio_and_port(8000).await;
        assert_eq!(next(&mut port).await, AudioEvent::Up);
        let stranger = UdpSocket::bind("127.0.0.3:0").await.unwrap();
        stranger.send_to(&[9; 320], listen).await.unwrap();

        let samples: Vec<i16> = (-10_000..10_050).collect();
        let bytes: Vec<u8> = samples.iter().flat_map(|s| s.to_le_bytes()).collect();
        for part in [0..1, 1..1, 1..334, 334..40_000, 40_000..bytes.len()] {
            radio.send_to(&bytes[part], listen).await.unwrap();
        }
        for frame in Frame::split(&samples) {
            assert_eq!(next(&mut port).await, AudioEvent::Captured(frame));
        }
    }

    #[tokio::test]
    async fn everything_has_been_sent_when_the_port_has_drained() {
        let (radio, _, mut port) = radio_and_port(48_000).await;
        assert_eq!(next(&mut port).await, AudioEvent::Up);
        port.play(Frame::new([-5000; 160]));
        port.discard();
        (0..5).for_each(|_| port.play(Frame::new([5000; 160])));
        port.drain();
        assert_eq!(next(&mut port).await, AudioEvent::Drained);

        let (radio, mut datagram) = (radio.into_std().unwrap(), [0; 1400]);
        let mut samples = Vec::new();
        while let Ok(length) = radio.recv(&mut datagram) {
            let pairs = datagram[..length].as_chunks().0;
            samples.extend(pairs.iter().copied().map(i16::from_le_bytes));
        }
        let loud = samples.iter().filter(|&&s| s > 2500).count();
        assert!(loud.abs_diff(5 * 960) <= 1, "{loud}");
        assert!(samples.iter().all(|&s| s > -1000));
    }

    #[tokio::test]
    async fn a_taken_address_is_reported_and_retried() {
        let (_radio, listen, mut port) = radio_and_port(8000).await;
        let squatter = std::net::UdpSocket::bind(listen).unwrap();
        let down = next(&mut port).await;
        assert!(matches!(down, AudioEvent::Down(why) if why.contains(&listen.to_string())));
        port.play(Frame::silence());
        port.drain();
        assert_eq!(next(&mut port).await, AudioEvent::Drained);
        drop(squatter);
        assert_eq!(next(&mut port).await, AudioEvent::Up);
    }
}
