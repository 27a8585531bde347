//! The sockets under an endpoint: thin tokio tasks for UDP, TCP and TLS (RFC 3261 18).

mod gate;
mod stream;
mod tcp;
mod tls;
mod udp;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use socket2::{Domain, Socket, Type};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::{Address, Packet, Transport, TransportFailure};
use crate::ids::ServerId;
use gate::Gate;
pub use gate::Remote;
pub use tls::{Certificates, Identity, Trust};

/// Messages waiting in one direction: room for a fan-out to a few thousand members.
const QUEUE: usize = 8192;

#[derive(Debug)]
pub enum Inbound {
    Packet(Packet),
    /// Over TLS, from a host that has shown itself to be these servers.
    Secured(Packet, Arc<[ServerId]>),
    Failure(TransportFailure),
}

#[derive(Debug, thiserror::Error)]
pub enum SocketError {
    #[error("cannot listen for SIP on {address}: {cause}")]
    Bind { address: Address, cause: io::Error },
    #[error("{0} cannot be reached: no SIP listen address has its transport and IP version")]
    NoListener(Address),
}

/// The listening sockets and connections. Dropping it closes them all.
pub struct Sockets {
    gate: Arc<Gate>,
    bound: Vec<Address>,
    udp: Vec<(SocketAddr, mpsc::Sender<Packet>)>,
    tcp: mpsc::Sender<Packet>,
    inbound: mpsc::Sender<Inbound>,
    _tasks: JoinSet<()>,
}

impl Sockets {
    /// As [`Self::open`], for peers at fixed addresses and without TLS.
    pub fn bind(
        listen: &[Address],
        peers: &[Address],
    ) -> Result<(Self, mpsc::Receiver<Inbound>), SocketError> {
        let remote = |peer: &Address| Remote {
            addresses: vec![peer.socket],
            trust: None,
        };
        Self::open(listen, peers.iter().map(remote).collect(), None, 0)
    }

    /// Listens on every address; port 0 takes a free one. Only `remotes` may connect. Needs a
    /// tokio runtime.
    pub fn open(
        listen: &[Address],
        remotes: Vec<Remote>,
        identity: Option<&Identity>,
        dscp: u8,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), SocketError> {
        let (inbound, receiver) = mpsc::channel(QUEUE);
        let mut tasks = JoinSet::new();
        let (mut bound, mut udp, mut listeners) = (Vec::new(), Vec::new(), Vec::new());
        for &address in listen {
            let mut open = || {
                let (socket, local) = bind_socket(address)?;
                mark(&socket, local, dscp)?;
                match address.transport {
                    Transport::Udp => {
                        udp.push((local, udp::spawn(&mut tasks, socket, local, &inbound)?))
                    }
                    stream => listeners.push((stream, tcp::listen(socket)?)),
                }
                Ok(Address {
                    socket: local,
                    ..address
                })
            };
            bound.push(open().map_err(|cause| SocketError::Bind { address, cause })?);
        }
        let gate = Arc::new(Gate::new(remotes, identity));
        let shared = tcp::Shared {
            gate: gate.clone(),
            inbound: inbound.clone(),
            dscp,
        };
        let tcp = tcp::spawn(&mut tasks, listeners, shared);
        Ok((
            Self {
                gate,
                bound,
                udp,
                tcp,
                inbound,
                _tasks: tasks,
            },
            receiver,
        ))
    }

    /// The listen addresses, in order, with their real ports.
    pub fn bound(&self) -> &[Address] {
        &self.bound
    }

    pub fn local_for(&self, peer: Address) -> Result<SocketAddr, SocketError> {
        local_for(&self.bound, peer)
    }

    /// Follows a server whose name has been looked up.
    pub fn set_addresses(&self, server: ServerId, addresses: Vec<SocketAddr>) {
        self.gate.remotes()[server.0].addresses = addresses;
    }

    /// Queues a packet without waiting. What cannot be sent comes back as [`Inbound::Failure`].
    pub fn send(&self, packet: Packet) {
        let destination = packet.destination_address();
        let queue = match packet.transport {
            Transport::Tcp | Transport::Tls => Some(&self.tcp),
            Transport::Udp => {
                let mut sockets = self.udp.iter();
                sockets
                    .find(|(local, _)| covers(*local, packet.source))
                    .map(|(_, queue)| queue)
            }
        };
        match queue.map(|queue| queue.try_send(packet)) {
            None => report(&self.inbound, destination, "no socket to send from"),
            // A datagram that finds the queue full is lost like any other, and retransmitted.
            Some(Err(_)) if destination.transport != Transport::Udp => {
                report(&self.inbound, destination, "too many messages are waiting");
            }
            Some(_) => {}
        }
    }
}

/// Where `peer` reaches us. For a listener on all interfaces the routing table decides; while it
/// has no route the IP address stays unspecified, so ask again.
pub fn local_for(bound: &[Address], peer: Address) -> Result<SocketAddr, SocketError> {
    let routed = route_source(peer.socket).ok();
    let fitting = bound.iter().filter(|address| {
        address.transport == peer.transport && address.socket.is_ipv4() == peer.socket.is_ipv4()
    });
    let mut local = fitting
        .map(|address| address.socket)
        .min_by_key(|socket| (Some(socket.ip()) != routed, !socket.ip().is_unspecified()))
        .ok_or(SocketError::NoListener(peer))?;
    if let Some(ip) = routed.filter(|_| local.ip().is_unspecified()) {
        local.set_ip(ip);
    }
    Ok(local)
}

/// Sets the DSCP of what a socket sends (RFC 2474). Accepted connections inherit it.
fn mark(socket: &Socket, address: SocketAddr, dscp: u8) -> io::Result<()> {
    let class = u32::from(dscp) << 2;
    match address {
        SocketAddr::V4(_) => socket.set_tos_v4(class),
        SocketAddr::V6(_) => socket.set_tclass_v6(class),
    }
}

/// Whether a socket bound to `local` can send from `source`.
fn covers(local: SocketAddr, source: SocketAddr) -> bool {
    let any_interface = local.ip().is_unspecified() && local.is_ipv4() == source.is_ipv4();
    local.port() == source.port() && (any_interface || local.ip() == source.ip())
}

/// If even this finds no room, the transaction's own timer reports the loss.
fn report(inbound: &mpsc::Sender<Inbound>, destination: Address, reason: impl ToString) {
    let reason = reason.to_string();
    let _ = inbound.try_send(Inbound::Failure(TransportFailure {
        destination,
        reason,
    }));
}

fn bind_socket(address: Address) -> io::Result<(Socket, SocketAddr)> {
    let stream = address.transport != Transport::Udp;
    let kind = if stream { Type::STREAM } else { Type::DGRAM };
    let socket = Socket::new(Domain::for_address(address.socket), kind, None)?;
    if address.socket.is_ipv6() {
        // Lets `[::]` and `0.0.0.0` share a port, and keeps mapped addresses out.
        socket.set_only_v6(true)?;
    }
    // A restart must not wait for old connections to time out.
    socket.set_reuse_address(stream)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.socket.into())?;
    let local = socket.local_addr()?.as_socket();
    Ok((socket, local.unwrap_or(address.socket)))
}

/// The address that the system would send from. Connecting a UDP socket sends nothing.
fn route_source(peer: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr = match peer {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = std::net::UdpSocket::bind((any, 0))?;
    socket.connect(peer)?;
    Ok(socket.local_addr()?.ip())
}

#[cfg(test)]
mod tests;
