//! DVSI's AMBE-3000 in packet mode, on a serial port or behind AMBEServer.

pub mod fuzz;
mod machine;
pub mod packet;
#[cfg(test)]
mod tests;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Instant;

use lmr_iwf_adapter::BoxFuture;
use lmr_iwf_serial::{SerialEvent, SerialLink, SerialSettings};
use tokio::net::UdpSocket;
use tokio::time::sleep_until;

use crate::{Codec, Reply, Request, Vocoder};
use machine::{Machine, PATIENCE};

/// How a chip is reached.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Wire {
    Serial(SerialSettings),
    Udp(SocketAddr),
}

pub struct Ambe3000 {
    machine: Machine,
    link: Link,
}

impl Ambe3000 {
    pub fn new(wire: &Wire, codec: Codec) -> Self {
        let (place, link) = match wire {
            Wire::Serial(serial) => (
                serial.path.display().to_string(),
                Link::Serial(SerialLink::new(serial.clone())),
            ),
            Wire::Udp(server) => (format!("udp://{server}"), Link::Unopened(*server, now())),
        };
        let machine = Machine::new(codec, place, matches!(wire, Wire::Serial(_)));
        Self { machine, link }
    }

    async fn next_reply(&mut self) -> Reply {
        loop {
            while let Some(packet) = self.machine.poll_packet() {
                self.link.send(&packet);
            }
            if let Some(reply) = self.machine.poll_reply() {
                return reply;
            }
            let deadline = self.machine.deadline();
            tokio::select! {
                // After a stall, replies that wait are read before they count as missing.
                biased;
                event = self.link.event() => match event {
                    SerialEvent::Opened => self.machine.handle_opened(now()),
                    SerialEvent::Received(bytes) => self.machine.handle_bytes(&bytes, now()),
                    SerialEvent::Closed(why) => self.machine.handle_closed(&why),
                },
                () = sleep_until(deadline.unwrap_or_else(now).into()), if deadline.is_some() => {
                    self.machine.handle_timeout(now());
                }
            }
        }
    }
}

impl Vocoder for Ambe3000 {
    fn request(&mut self, request: Request) {
        self.machine.handle_request(request, now());
    }

    fn reply(&mut self) -> BoxFuture<'_, Reply> {
        Box::pin(self.next_reply())
    }
}

/// AMBEServer relays the serial line's packets as they are, so both give the same events.
enum Link {
    Serial(SerialLink),
    /// The server, and when to make a socket for it.
    Unopened(SocketAddr, Instant),
    Udp(UdpSocket),
}

impl Link {
    /// What cannot be sent shows as a missing reply.
    fn send(&mut self, packet: &[u8]) {
        match self {
            Self::Serial(serial) => serial.send(packet),
            Self::Udp(socket) => drop(socket.try_send(packet)),
            Self::Unopened(..) => {}
        }
    }

    async fn event(&mut self) -> SerialEvent {
        match self {
            Self::Serial(serial) => serial.event().await,
            Self::Unopened(server, at) => {
                sleep_until((*at).into()).await;
                match connect(*server).await {
                    Ok(socket) => {
                        *self = Self::Udp(socket);
                        SerialEvent::Opened
                    }
                    Err(error) => {
                        *at = now() + PATIENCE;
                        SerialEvent::Closed(error.to_string())
                    }
                }
            }
            Self::Udp(socket) => {
                let mut buffer = [0; 2 * packet::MAX_PACKET];
                loop {
                    // An error here is the ICMP answer to one packet, which will time out.
                    if let Ok(length) = socket.recv(&mut buffer).await {
                        return SerialEvent::Received(buffer[..length].to_vec());
                    }
                }
            }
        }
    }
}

async fn connect(server: SocketAddr) -> io::Result<UdpSocket> {
    let any = match server {
        SocketAddr::V4(_) => SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)),
        SocketAddr::V6(_) => SocketAddr::from((Ipv6Addr::UNSPECIFIED, 0)),
    };
    let socket = UdpSocket::bind(any).await?;
    socket.connect(server).await?;
    // Until the runtime has seen this once, `try_send` would refuse the first packet.
    socket.writable().await?;
    Ok(socket)
}

fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}
