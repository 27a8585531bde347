//! The load generator's sockets. The kernel stamps each arrival, so the time that the generator
//! takes to read a packet is not counted against its sender.

use std::io::IoSliceMut;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, SystemTime};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;

use crate::Outcome;

/// Room for a whole fan-out, if `net.core.rmem_max` allows it.
const RECEIVE_BUFFER: usize = 4 << 20;

/// The time on the clock that stamps packets.
pub fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// A loopback address of this run's own, so that no other program's ports are in the way.
pub fn host() -> Ipv4Addr {
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    Ipv4Addr::new(127, high + 1, middle, low)
}

pub fn address(port: u16) -> SocketAddr {
    (host(), port).into()
}

/// A port that this run has not used, below those that the system hands out.
pub fn new_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(10_000);
    NEXT.fetch_add(2, Ordering::Relaxed)
}

pub struct Packet {
    pub from: u16,
    pub at: Duration,
    pub bytes: Vec<u8>,
}

pub struct Socket {
    socket: UdpSocket,
    pub port: u16,
}

impl Socket {
    pub fn open() -> Outcome<Self> {
        let port = new_port();
        let socket = UdpSocket::bind(address(port))?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER)?;
        Ok(Self { socket, port })
    }

    pub fn send(&self, to: u16, bytes: impl AsRef<[u8]>) -> Outcome {
        self.socket.send_to(bytes.as_ref(), address(to))?;
        Ok(())
    }

    /// The next packet that is waiting.
    pub fn receive(&self) -> Outcome<Option<Packet>> {
        let (mut buffer, mut control) = ([0; 4096], [0; 64]);
        let mut parts = [IoSliceMut::new(&mut buffer)];
        let (fd, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
        let message = match recvmsg::<SockaddrIn>(fd, &mut parts, Some(&mut control), flags) {
            Err(Errno::EAGAIN) => return Ok(None),
            message => message?,
        };
        let Some(ControlMessageOwned::ScmTimestampns(at)) = message.cmsgs()?.next() else {
            return Err("a packet came without its time".into());
        };
        let from = message.address.ok_or("a packet has no sender")?.port();
        let length = message.bytes;
        Ok(Some(Packet {
            from,
            at: at.into(),
            bytes: buffer[..length].to_vec(),
        }))
    }
}

/// Sleeps until one of the sockets has a packet, or until `deadline`.
pub fn wait<const N: usize>(sockets: [&Socket; N], deadline: Duration) -> Outcome {
    let mut watched = sockets.map(|s| PollFd::new(s.socket.as_fd(), PollFlags::POLLIN));
    let timeout = TimeSpec::from(deadline.saturating_sub(now()));
    ppoll(&mut watched, Some(timeout), None)?;
    Ok(())
}
