//! Connections: accepted or made on demand, and reused in both directions.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use socket2::{SockRef, Socket, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{Inbound, QUEUE, report};
use crate::sip::address::DEFAULT_PORT;
use crate::sip::endpoint::Strangers;
use crate::sip::syntax::Framer;
use crate::sip::{Address, Packet, Parsed, Transport, Via, parse};

/// Counted per host, so that one server cannot shut out another.
pub(super) const MAX_CONNECTIONS_PER_HOST: usize = 64;
const CONNECT_TIME: Duration = Duration::from_secs(4);
/// How long a message may stay half sent, in either direction.
const MESSAGE_TIME: Duration = Duration::from_secs(10);
const KEEP_ALIVE_TIME: Duration = Duration::from_secs(30);

pub(super) fn listen(socket: Socket) -> io::Result<TcpListener> {
    socket.listen(128)?;
    TcpListener::from_std(socket.into())
}

/// Starts the listeners and the task that owns the connections, and returns its send queue.
pub(super) fn spawn(
    tasks: &mut JoinSet<()>,
    listeners: Vec<TcpListener>,
    hosts: Vec<IpAddr>,
    inbound: &mpsc::Sender<Inbound>,
) -> mpsc::Sender<Packet> {
    let (accepted, arrivals) = mpsc::channel(16);
    for listener in listeners {
        tasks.spawn(accept(listener, hosts.clone(), accepted.clone()));
    }
    let (sender, queue) = mpsc::channel(QUEUE);
    let pool = Pool {
        connections: HashMap::new(),
        tasks: JoinSet::new(),
        inbound: inbound.clone(),
    };
    tasks.spawn(pool.run(queue, arrivals));
    sender
}

async fn accept(
    listener: TcpListener,
    hosts: Vec<IpAddr>,
    accepted: mpsc::Sender<(TcpStream, SocketAddr)>,
) {
    let mut strangers = Strangers::default();
    loop {
        match listener.accept().await {
            Ok((stream, remote)) if hosts.contains(&remote.ip()) => {
                let _ = accepted.send((stream, remote)).await;
            }
            Ok((_, remote)) => strangers.note(Instant::now().into_std(), remote),
            Err(error) => {
                // Most likely the process is out of file descriptors, which takes time to pass.
                tracing::warn!("cannot accept a SIP connection: {error}");
                sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

struct Pool {
    /// The send queue of each connection, by its far end.
    connections: HashMap<SocketAddr, mpsc::Sender<Vec<u8>>>,
    tasks: JoinSet<()>,
    inbound: mpsc::Sender<Inbound>,
}

impl Pool {
    async fn run(
        mut self,
        mut queue: mpsc::Receiver<Packet>,
        mut arrivals: mpsc::Receiver<(TcpStream, SocketAddr)>,
    ) {
        loop {
            tokio::select! {
                Some(packet) = queue.recv() => self.send(packet),
                Some((stream, remote)) = arrivals.recv() => self.add(remote, async { Ok(stream) }),
                Some(_) = self.tasks.join_next() => self.connections.retain(|_, c| !c.is_closed()),
                else => return,
            }
        }
    }

    fn is_open(&self, remote: SocketAddr) -> bool {
        self.connections
            .get(&remote)
            .is_some_and(|c| !c.is_closed())
    }

    fn send(&mut self, mut packet: Packet) {
        // A response whose connection has gone goes to the port in its Via (RFC 3261 18.2.2).
        if !self.is_open(packet.destination)
            && let Ok(Parsed::Response(response)) = parse(&packet.bytes)
        {
            let port = Via::top(&response).and_then(|via| via.port);
            packet.destination.set_port(port.unwrap_or(DEFAULT_PORT));
        }
        let destination = packet.destination_address();
        if !self.is_open(packet.destination) {
            self.add(
                packet.destination,
                connect(packet.source.ip(), packet.destination),
            );
        }
        let connection = self.connections.get(&packet.destination);
        if connection.is_none_or(|queue| queue.try_send(packet.bytes).is_err()) {
            report(
                &self.inbound,
                destination,
                "no connection can take the message",
            );
        }
    }

    fn add(
        &mut self,
        remote: SocketAddr,
        stream: impl Future<Output = io::Result<TcpStream>> + Send + 'static,
    ) {
        let same_host = self.connections.keys().filter(|c| c.ip() == remote.ip());
        if same_host.count() >= MAX_CONNECTIONS_PER_HOST {
            return tracing::debug!("too many SIP connections with {}", remote.ip());
        }
        let (sender, mut queue) = mpsc::channel(QUEUE);
        self.connections.insert(remote, sender);
        let inbound = self.inbound.clone();
        self.tasks.spawn(async move {
            let Err(error) = serve(stream, remote, &mut queue, &inbound).await;
            // Closed first, so that a retry prompted by the report makes a new connection.
            queue.close();
            tracing::debug!("SIP connection with {remote} ended: {error}");
            report(
                &inbound,
                Address {
                    transport: Transport::Tcp,
                    socket: remote,
                },
                error,
            );
        });
    }
}

/// Connects from the address that we advertise, as that is the one the peer trusts.
async fn connect(local: IpAddr, remote: SocketAddr) -> io::Result<TcpStream> {
    let socket = if remote.is_ipv4() {
        TcpSocket::new_v4()?
    } else {
        TcpSocket::new_v6()?
    };
    socket.bind(SocketAddr::new(local, 0))?;
    let connected = timeout(CONNECT_TIME, socket.connect(remote)).await;
    connected.map_err(|_| io::Error::other("no answer to the connection attempt"))?
}

type Ended = io::Result<std::convert::Infallible>;

async fn serve(
    stream: impl Future<Output = io::Result<TcpStream>>,
    remote: SocketAddr,
    queue: &mut mpsc::Receiver<Vec<u8>>,
    inbound: &mpsc::Sender<Inbound>,
) -> Ended {
    let mut stream = stream.await?;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE_TIME))?;
    // Otherwise a server that lost power holds its connection, and all we send, for many minutes.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(MESSAGE_TIME))?;

    let blank = Packet {
        transport: Transport::Tcp,
        source: remote,
        destination: stream.local_addr()?,
        bytes: Vec::new(),
    };
    let (reader, writer) = stream.split();
    let (ping, pings) = mpsc::channel(1);
    tokio::select! {
        ended = read(reader, blank, ping, inbound) => ended,
        ended = write(writer, queue, pings) => ended,
    }
}

pub(super) async fn read(
    mut reader: impl AsyncRead + Unpin,
    blank: Packet,
    ping: mpsc::Sender<()>,
    inbound: &mpsc::Sender<Inbound>,
) -> Ended {
    let mut framer = Framer::default();
    let mut buffer = vec![0; 16 * 1024];
    let mut due = None;
    loop {
        let reading = reader.read(&mut buffer);
        let length = match due {
            Some(due) => timeout_at(due, reading)
                .await
                .map_err(|_| io::Error::other("a message was left half sent"))??,
            None => reading.await?,
        };
        if length == 0 {
            return Err(io::Error::other("the connection was closed"));
        }
        framer.push(&buffer[..length]);
        while let Some(bytes) = framer.pop().map_err(io::Error::other)? {
            due = None;
            let packet = Inbound::Packet(Packet {
                bytes,
                ..blank.clone()
            });
            inbound.send(packet).await.map_err(io::Error::other)?;
        }
        if framer.take_ping() {
            let _ = ping.try_send(());
        }
        due = (!framer.is_empty()).then(|| due.unwrap_or(Instant::now() + MESSAGE_TIME));
    }
}

async fn write(
    mut writer: impl AsyncWrite + Unpin,
    queue: &mut mpsc::Receiver<Vec<u8>>,
    mut pings: mpsc::Receiver<()>,
) -> Ended {
    loop {
        let bytes = tokio::select! {
            Some(bytes) = queue.recv() => bytes,
            Some(()) = pings.recv() => b"\r\n".to_vec(),
            else => return Err(io::Error::other("the connection was given up")),
        };
        let written = timeout(MESSAGE_TIME, writer.write_all(&bytes)).await;
        written.map_err(|_| io::Error::other("the other side stopped reading"))??;
    }
}
