//! TCP and TLS connections: accepted or made on demand, and reused in both directions.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, Socket, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::gate::Gate;
use super::stream::{Connection, Ended, KEEP_ALIVE_TIME, MESSAGE_TIME};
use super::{Inbound, QUEUE, mark, report, tls};
use crate::sip::endpoint::Strangers;
use crate::sip::{Address, Packet, Parsed, Transport, Via, parse};

/// Counted per host, so that one server cannot shut out another. All the hosts that are no
/// server's address, and so have yet to show a certificate, count as one.
pub(super) const MAX_CONNECTIONS_PER_HOST: usize = 64;
const CONNECT_TIME: Duration = Duration::from_secs(4);

pub(super) fn listen(socket: Socket) -> io::Result<TcpListener> {
    socket.listen(128)?;
    TcpListener::from_std(socket.into())
}

/// Starts the listeners and the task that owns the connections, and returns its send queue.
pub(super) fn spawn(
    tasks: &mut JoinSet<()>,
    listeners: Vec<(Transport, TcpListener)>,
    shared: Shared,
) -> mpsc::Sender<Packet> {
    let (accepted, arrivals) = mpsc::channel(16);
    for (transport, listener) in listeners {
        tasks.spawn(accept(transport, listener, accepted.clone()));
    }
    let (sender, queue) = mpsc::channel(QUEUE);
    let pool = Pool {
        connections: HashMap::new(),
        tasks: JoinSet::new(),
        shared,
    };
    tasks.spawn(pool.run(queue, arrivals));
    sender
}

async fn accept(
    transport: Transport,
    listener: TcpListener,
    accepted: mpsc::Sender<(TcpStream, Address)>,
) {
    loop {
        match listener.accept().await {
            Ok((stream, socket)) => {
                let _ = accepted.send((stream, Address { transport, socket })).await;
            }
            Err(error) => {
                // Most likely the process is out of file descriptors, which takes time to pass.
                tracing::warn!("cannot accept a SIP connection: {error}");
                sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

/// What every connection's task needs.
#[derive(Clone)]
pub(super) struct Shared {
    pub gate: Arc<Gate>,
    pub inbound: mpsc::Sender<Inbound>,
    pub dscp: u8,
}

enum Origin {
    Accepted(TcpStream),
    /// To be made from this address of ours, as that is the one the peer trusts.
    From(IpAddr),
}

struct Pool {
    /// The send queue of each connection, by its far end.
    connections: HashMap<Address, mpsc::Sender<Vec<u8>>>,
    tasks: JoinSet<()>,
    shared: Shared,
}

impl Pool {
    async fn run(
        mut self,
        mut queue: mpsc::Receiver<Packet>,
        mut arrivals: mpsc::Receiver<(TcpStream, Address)>,
    ) {
        loop {
            tokio::select! {
                Some(packet) = queue.recv() => self.send(packet),
                Some((stream, remote)) = arrivals.recv() => self.admit(stream, remote),
                Some(_) = self.tasks.join_next() => self.connections.retain(|_, c| !c.is_closed()),
                else => return,
            }
        }
    }

    fn is_open(&self, remote: Address) -> bool {
        self.connections
            .get(&remote)
            .is_some_and(|c| !c.is_closed())
    }

    fn admit(&mut self, stream: TcpStream, remote: Address) {
        let gate = &self.shared.gate;
        let host = |address: &Address| Some(address.socket.ip()).filter(|ip| gate.knows(*ip));
        let same_host = self.connections.keys().filter(|c| host(c) == host(&remote));
        if !gate.may_connect(remote) {
            gate.note_refusal(remote.socket, Strangers::UNKNOWN);
        } else if same_host.count() >= MAX_CONNECTIONS_PER_HOST {
            gate.note_refusal(remote.socket, "too many connections are open");
        } else {
            self.add(remote, Origin::Accepted(stream));
        }
    }

    fn send(&mut self, mut packet: Packet) {
        // A response whose connection has gone goes to the port in its Via (RFC 3261 18.2.2).
        if !self.is_open(packet.destination_address())
            && let Ok(Parsed::Response(response)) = parse(&packet.bytes)
        {
            let port = Via::top(&response).and_then(|via| via.port);
            let port = port.unwrap_or(packet.transport.default_port());
            packet.destination.set_port(port);
        }
        let destination = packet.destination_address();
        let host = packet.destination.ip();
        let same_host = self.connections.keys().filter(|c| c.socket.ip() == host);
        // Whatever has used up the allowance, the configured address stays within reach.
        if !self.is_open(destination)
            && self.shared.gate.knows(host)
            && (same_host.count() < MAX_CONNECTIONS_PER_HOST
                || self.shared.gate.is_destination(packet.destination))
        {
            self.add(destination, Origin::From(packet.source.ip()));
        }
        let connection = self.connections.get(&destination);
        if connection.is_none_or(|queue| queue.try_send(packet.bytes).is_err()) {
            let reason = "no connection can take the message";
            report(&self.shared.inbound, destination, reason);
        }
    }

    fn add(&mut self, remote: Address, origin: Origin) {
        let (sender, mut queue) = mpsc::channel(QUEUE);
        self.connections.insert(remote, sender);
        let shared = self.shared.clone();
        self.tasks.spawn(async move {
            let Err(error) = shared.serve(remote, origin, &mut queue).await;
            // Closed first, so that a retry prompted by the report makes a new connection.
            queue.close();
            tracing::debug!("SIP connection with {remote} ended: {error}");
            // A stranger's connections must not make work for the signalling task.
            if shared.gate.knows(remote.socket.ip()) {
                report(&shared.inbound, remote, tls::explain(&error));
            }
        });
    }
}

impl Shared {
    async fn serve(
        &self,
        remote: Address,
        origin: Origin,
        queue: &mut mpsc::Receiver<Vec<u8>>,
    ) -> Ended {
        let (stream, ours) = match origin {
            Origin::Accepted(stream) => (stream, false),
            Origin::From(local) => (self.connect(local, remote.socket).await?, true),
        };
        stream.set_nodelay(true)?;
        let socket = SockRef::from(&stream);
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE_TIME))?;
        // Otherwise a server that lost power holds its connection, and all we send, for many minutes.
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(MESSAGE_TIME))?;

        let mut connection = Connection {
            blank: Packet {
                transport: remote.transport,
                source: remote.socket,
                destination: stream.local_addr()?,
                bytes: Vec::new(),
            },
            servers: None,
            ours,
            inbound: self.inbound.clone(),
        };
        if remote.transport != Transport::Tls {
            return connection.serve(stream, queue).await;
        }
        let secured = if ours {
            timeout(MESSAGE_TIME, self.gate.connect(stream, remote.socket)).await
        } else {
            timeout(MESSAGE_TIME, self.gate.accept(stream, remote.socket)).await
        };
        let secured = secured.unwrap_or(Err(io::Error::other("the TLS handshake took too long")));
        if let (Err(error), false) = (&secured, ours) {
            self.gate.note_refusal(remote.socket, tls::explain(error));
        }
        let (stream, servers) = secured?;
        connection.servers = Some(servers);
        connection.serve(stream, queue).await
    }

    async fn connect(&self, local: IpAddr, remote: SocketAddr) -> io::Result<TcpStream> {
        let socket = if remote.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };
        mark(&SockRef::from(&socket), remote, self.dscp)?;
        socket.bind(SocketAddr::new(local, 0))?;
        let connected = timeout(CONNECT_TIME, socket.connect(remote)).await;
        connected.map_err(|_| io::Error::other("no answer to the connection attempt"))?
    }
}
