//! SIP messages as text, and one end of a UDP or TCP path that carries them.

use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sip(pub String);

impl Sip {
    /// The first word: a method, or `SIP/2.0` in a response.
    pub fn method(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }

    pub fn is_response(&self) -> bool {
        self.method() == "SIP/2.0"
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut head = self.0.lines().take_while(|line| !line.is_empty());
        head.find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
    }

    /// The text between two marks.
    pub fn between(&self, start: &str, end: &str) -> Option<&str> {
        Some(self.0.split_once(start)?.1.split_once(end)?.0)
    }

    /// The content type and text of each body.
    pub fn bodies(&self) -> Vec<(String, String)> {
        let Some(kind) = self.header("Content-Type") else {
            return Vec::new();
        };
        let (_, body) = self.0.split_once("\r\n\r\n").expect("an empty line");
        let Some((_, boundary)) = kind.split_once("boundary=") else {
            return vec![(kind.into(), body.into())];
        };
        let (body, mark) = (format!("\r\n{body}"), format!("\r\n--{boundary}"));
        let parts = body
            .split(&mark)
            .filter_map(|part| part.strip_prefix("\r\n"));
        parts.flat_map(|part| Self(part.into()).bodies()).collect()
    }
}

pub enum Line {
    /// With the far end, once it is known.
    Udp(UdpSocket, Option<SocketAddr>),
    /// With the connection, once there is one, and what has been read of the next message.
    Tcp(TcpListener, Option<TcpStream>, Vec<u8>),
}

impl Line {
    pub async fn open(transport: Transport) -> Self {
        let any = "127.0.0.1:0";
        match transport {
            Transport::Udp => Self::Udp(UdpSocket::bind(any).await.expect("a port"), None),
            Transport::Tcp => {
                let listener = TcpListener::bind(any).await.expect("a port");
                Self::Tcp(listener, None, Vec::new())
            }
        }
    }

    pub fn address(&self) -> SocketAddr {
        let address = match self {
            Self::Udp(socket, _) => socket.local_addr(),
            Self::Tcp(listener, ..) => listener.local_addr(),
        };
        address.expect("a bound socket")
    }

    /// Sends to whoever has called, or else to `to`.
    pub async fn send(&mut self, to: SocketAddr, message: &Sip) {
        let bytes = message.0.as_bytes();
        let sent = match self {
            Self::Udp(socket, far) => socket.send_to(bytes, far.unwrap_or(to)).await.map(drop),
            Self::Tcp(_, Some(stream), _) => stream.write_all(bytes).await,
            Self::Tcp(_, none, _) => {
                let stream = TcpStream::connect(to).await.expect("a listener");
                none.insert(stream).write_all(bytes).await
            }
        };
        sent.expect("the far end is there");
    }

    /// The next message, or `None` if the connection has closed. Cancelling it loses nothing.
    pub async fn receive(&mut self) -> Option<Sip> {
        let bytes = match self {
            Self::Udp(socket, far) => {
                let mut datagram = Vec::with_capacity(65_535);
                *far = Some(socket.recv_buf_from(&mut datagram).await.ok()?.1);
                datagram
            }
            Self::Tcp(listener, stream, read) => loop {
                match (first_length(read), &mut *stream) {
                    (Some(length), _) => break read.drain(..length).collect(),
                    (None, None) => *stream = Some(listener.accept().await.ok()?.0),
                    (None, Some(stream)) => {
                        stream.read_buf(read).await.ok().filter(|n| *n > 0)?;
                    }
                }
            },
        };
        Some(Sip(String::from_utf8(bytes).expect("UTF-8")))
    }
}

/// The length of the first message in a stream, once all of it is there.
fn first_length(stream: &[u8]) -> Option<usize> {
    let head = stream.windows(4).position(|end| end == b"\r\n\r\n")? + 4;
    let headers = Sip(String::from_utf8_lossy(&stream[..head]).into());
    let body = headers
        .header("Content-Length")
        .and_then(|n| n.parse().ok());
    let body: usize = body.expect("a Content-Length");
    (head + body <= stream.len()).then_some(head + body)
}
