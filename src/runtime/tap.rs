//! Copies of what is sent and received, for as long as someone is capturing.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use tokio::net::UdpSocket;
use tokio::sync::mpsc::{self, error::TrySendError};

use crate::sip::Packet;

const MAX_CAPTURES: usize = 4;
/// Packets that wait for a slow reader. Any more are missed.
const QUEUE: usize = 1024;

#[derive(Debug, Clone)]
pub struct Tapped {
    pub time: SystemTime,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// SIP may hold secrets.
    pub is_sip: bool,
    pub bytes: Vec<u8>,
}

/// While no one captures, a packet costs one read of a flag.
#[derive(Default)]
pub struct Tap {
    on: AtomicBool,
    captures: Mutex<Vec<mpsc::Sender<Tapped>>>,
    missed: AtomicU64,
}

impl Tap {
    /// Copies every packet until the receiver is dropped. `None` if too many are capturing.
    pub fn open(&self) -> Option<mpsc::Receiver<Tapped>> {
        let mut captures = self.captures();
        captures.retain(|capture| !capture.is_closed());
        (captures.len() < MAX_CAPTURES).then(|| {
            let (sender, receiver) = mpsc::channel(QUEUE);
            captures.push(sender);
            self.on.store(true, Relaxed);
            receiver
        })
    }

    /// How many packets captures have been too slow for, since the start.
    pub fn missed(&self) -> u64 {
        self.missed.load(Relaxed)
    }

    pub(super) fn sip(&self, packet: &Packet) {
        let ends = || Ok((packet.source, packet.destination));
        self.copy(ends, true, &packet.bytes);
    }

    pub(super) fn sent(&self, socket: &UdpSocket, to: SocketAddr, datagram: &[u8]) {
        self.copy(|| Ok((socket.local_addr()?, to)), false, datagram);
    }

    pub(super) fn received(&self, socket: &UdpSocket, from: SocketAddr, datagram: &[u8]) {
        self.copy(|| Ok((from, socket.local_addr()?)), false, datagram);
    }

    fn copy(
        &self,
        ends: impl FnOnce() -> io::Result<(SocketAddr, SocketAddr)>,
        is_sip: bool,
        bytes: &[u8],
    ) {
        if self.on.load(Relaxed)
            && let Ok((source, destination)) = ends()
        {
            let mut captures = self.captures();
            captures.retain(|capture| {
                let sent = capture.try_send(Tapped {
                    time: SystemTime::now(),
                    source,
                    destination,
                    is_sip,
                    bytes: bytes.to_vec(),
                });
                if let Err(TrySendError::Full(_)) = sent {
                    self.missed.fetch_add(1, Relaxed);
                }
                !capture.is_closed()
            });
            self.on.store(!captures.is_empty(), Relaxed);
        }
    }

    fn captures(&self) -> MutexGuard<'_, Vec<mpsc::Sender<Tapped>>> {
        self.captures.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
