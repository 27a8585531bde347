//! The simulated radio's serial port and audio sockets.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use rustix::fs::{Mode, OFlags};
use rustix::{pty, termios};
use tempfile::TempDir;

use super::donor::Donor;

/// How often the radio looks at its cables and its clock.
pub const TICK: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
struct State {
    donor: Donor,
    /// The radio's end, and the gateway's, which is held so that the port outlives a gateway.
    terminal: Option<(File, OwnedFd)>,
}

#[derive(Debug)]
pub struct Wiring {
    state: Mutex<State>,
    /// Holds a link to the terminal. A bare `/dev/pts` name could pass to somebody else's.
    folder: TempDir,
    audio: UdpSocket,
    radio: SocketAddr,
    gateway: SocketAddr,
}

impl Wiring {
    pub fn new() -> io::Result<Self> {
        let audio = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        audio.set_nonblocking(true)?;
        let radio = audio.local_addr()?;
        // While the radio holds this port number, nobody else is given it on 127.0.0.2.
        let gateway = UdpSocket::bind((Ipv4Addr::new(127, 0, 0, 2), radio.port()))
            .or_else(|_| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)))?
            .local_addr()?;
        Ok(Self {
            state: Mutex::default(),
            folder: TempDir::with_prefix("tetra-")?,
            audio,
            radio,
            gateway,
        })
    }

    pub fn port(&self) -> PathBuf {
        self.folder.path().join("pei")
    }

    /// The gateway's `listen` and `remote`.
    pub fn audio_addresses(&self) -> (SocketAddr, SocketAddr) {
        (self.gateway, self.radio)
    }

    pub fn plug_in(&self) -> io::Result<()> {
        // A gateway started as a child must not inherit either end.
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let radio = rustix::fs::open("/dev/ptmx", flags, Mode::empty())?;
        pty::grantpt(&radio)?;
        pty::unlockpt(&radio)?;
        let device = pty::ptsname(&radio, Vec::new())?;
        let gateway = rustix::fs::open(&device, flags, Mode::empty())?;
        let mut modes = termios::tcgetattr(&gateway)?;
        modes.make_raw();
        termios::tcsetattr(&gateway, termios::OptionalActions::Now, &modes)?;
        rustix::fs::symlink(&device, self.port())?;
        self.state().terminal = Some((radio.into(), gateway));
        Ok(())
    }

    pub fn unplug(&self) -> io::Result<()> {
        std::fs::remove_file(self.port())?;
        self.state().terminal = None;
        Ok(())
    }

    pub fn send_audio(&self, frame: &Frame) {
        let bytes = frame.samples().map(i16::to_le_bytes);
        // A radio does not know whether anything listens.
        let _ = self.audio.send_to(bytes.as_flattened(), self.gateway);
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            self.with(|_| ());
            tokio::time::sleep(TICK).await;
        }
    }

    /// Brings the radio up to date with its cables, acts on it, and sends what it has to say.
    pub fn with<T>(&self, act: impl FnOnce(&mut Donor) -> T) -> T {
        let State { donor, terminal } = &mut *self.state();
        let mut buffer = [0; 2048];
        let serial = terminal.as_mut().map(|(radio, _)| radio.read(&mut buffer));
        let commands = buffer[..serial.and_then(Result::ok).unwrap_or(0)].to_vec();
        // Audio sent before a command is then heard before it.
        while let Ok(length) = self.audio.recv(&mut buffer) {
            let pairs = buffer[..length].as_chunks().0;
            donor.microphone(pairs.iter().copied().map(i16::from_le_bytes));
        }
        donor.advance(Instant::now());
        donor.receive(&commands);
        let result = act(donor);
        let said = std::mem::take(&mut donor.said);
        if let Some((radio, _)) = terminal.as_mut().filter(|_| !said.is_empty()) {
            // With no gateway reading, the terminal fills up and the rest is lost.
            let _ = radio.write_all(said.as_bytes());
        }
        result
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
