//! One message per datagram.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::Socket;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::{Inbound, QUEUE, report};
use crate::sip::syntax::MAX_MESSAGE;
use crate::sip::{Packet, Transport};

/// The answers to a fan-out come all at once. The system may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;

/// Starts a socket's tasks and returns its send queue.
pub(super) fn spawn(
    tasks: &mut JoinSet<()>,
    socket: Socket,
    local: SocketAddr,
    inbound: &mpsc::Sender<Inbound>,
) -> io::Result<mpsc::Sender<Packet>> {
    let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
    let socket = Arc::new(UdpSocket::from_std(socket.into())?);
    let (sender, queue) = mpsc::channel(QUEUE);
    tasks.spawn(receive(socket.clone(), local, inbound.clone()));
    tasks.spawn(send(socket, queue, inbound.clone()));
    Ok(sender)
}

async fn receive(socket: Arc<UdpSocket>, local: SocketAddr, inbound: mpsc::Sender<Inbound>) {
    let mut buffer = vec![0; MAX_MESSAGE];
    loop {
        // An error here is about an earlier datagram, not about the socket.
        let Ok((length, source)) = socket.recv_from(&mut buffer).await else {
            continue;
        };
        let packet = Packet {
            transport: Transport::Udp,
            source,
            destination: local,
            bytes: buffer[..length].to_vec(),
        };
        if inbound.send(Inbound::Packet(packet)).await.is_err() {
            return;
        }
    }
}

async fn send(
    socket: Arc<UdpSocket>,
    mut queue: mpsc::Receiver<Packet>,
    inbound: mpsc::Sender<Inbound>,
) {
    while let Some(packet) = queue.recv().await {
        if let Err(error) = socket.send_to(&packet.bytes, packet.destination).await {
            report(&inbound, packet.destination_address(), error);
        }
    }
}
