//! Messages on one connection, with or without TLS.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Inbound;
use crate::ids::ServerId;
use crate::sip::Packet;
use crate::sip::syntax::Framer;

/// How long a handshake or a message may stay half sent, in either direction.
pub(super) const MESSAGE_TIME: Duration = Duration::from_secs(10);
/// Well within the time for which NATs and proxies keep a silent connection.
pub(super) const KEEP_ALIVE_TIME: Duration = Duration::from_secs(30);
/// How long a connection is kept for the refusal of a message that ends it.
const PARTING_TIME: Duration = Duration::from_secs(2);

pub(super) type Ended = io::Result<std::convert::Infallible>;

pub(super) struct Connection {
    /// What every packet from it has, other than its bytes.
    pub blank: Packet,
    /// With TLS, whom it is with.
    pub servers: Option<Arc<[ServerId]>>,
    /// The side that made a connection keeps it alive (RFC 5626 4.4.1).
    pub ours: bool,
    pub inbound: mpsc::Sender<Inbound>,
}

impl Connection {
    pub async fn serve(
        &self,
        stream: impl AsyncRead + AsyncWrite,
        queue: &mut mpsc::Receiver<Vec<u8>>,
    ) -> Ended {
        let (reader, writer) = tokio::io::split(stream);
        let (ping, pings) = mpsc::channel(1);
        tokio::select! {
            ended = self.read(reader, ping) => ended,
            ended = self.write(writer, queue, pings) => ended,
        }
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin, ping: mpsc::Sender<()>) -> Ended {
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
            while let Some(framed) = framer.pop().transpose() {
                due = None;
                match framed {
                    Ok(bytes) => self.deliver(bytes).await?,
                    Err(fault) => {
                        // Closing with unread data would reset the connection and lose the refusal.
                        self.deliver(framer.into_remains()).await?;
                        let mut sink = tokio::io::sink();
                        let _ =
                            timeout(PARTING_TIME, tokio::io::copy(&mut reader, &mut sink)).await;
                        return Err(io::Error::other(fault));
                    }
                }
            }
            if framer.take_ping() {
                let _ = ping.try_send(());
            }
            due = (!framer.is_empty()).then(|| due.unwrap_or(Instant::now() + MESSAGE_TIME));
        }
    }

    async fn deliver(&self, bytes: Vec<u8>) -> io::Result<()> {
        let packet = Packet {
            bytes,
            ..self.blank.clone()
        };
        let inbound = match &self.servers {
            Some(servers) => Inbound::Secured(packet, servers.clone()),
            None => Inbound::Packet(packet),
        };
        self.inbound.send(inbound).await.map_err(io::Error::other)
    }

    async fn write(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        queue: &mut mpsc::Receiver<Vec<u8>>,
        mut pings: mpsc::Receiver<()>,
    ) -> Ended {
        loop {
            let bytes = tokio::select! {
                bytes = queue.recv() => {
                    bytes.ok_or_else(|| io::Error::other("the connection was given up"))?
                }
                Some(()) = pings.recv() => b"\r\n".to_vec(),
                () = sleep(KEEP_ALIVE_TIME), if self.ours => b"\r\n\r\n".to_vec(),
            };
            let writing = async {
                writer.write_all(&bytes).await?;
                writer.flush().await
            };
            let written = timeout(MESSAGE_TIME, writing).await;
            written.map_err(|_| io::Error::other("the other side stopped reading"))??;
        }
    }
}
