//! The simulated radio's serial port and audio sockets.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use lmr_iwf_serial::sim::Terminal;

use super::donor::Donor;

/// How often the radio looks at its cables and its clock.
pub const TICK: Duration = Duration::from_millis(5);

#[derive(Debug)]
struct State {
    donor: Donor,
    terminal: Terminal,
}

#[derive(Debug)]
pub struct Wiring {
    state: Mutex<State>,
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
            state: Mutex::new(State {
                donor: Donor::default(),
                terminal: Terminal::new()?,
            }),
            audio,
            radio,
            gateway,
        })
    }

    pub fn port(&self) -> PathBuf {
        self.state().terminal.path()
    }

    /// The gateway's `listen` and `remote`.
    pub fn audio_addresses(&self) -> (SocketAddr, SocketAddr) {
        (self.gateway, self.radio)
    }

    pub fn plug_in(&self) -> io::Result<()> {
        self.state().terminal.plug_in()
    }

    pub fn unplug(&self) -> io::Result<()> {
        self.state().terminal.unplug()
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
        let commands = terminal.read();
        // Audio sent before a command is then heard before it.
        while let Ok(length) = self.audio.recv(&mut buffer) {
            let pairs = buffer[..length].as_chunks().0;
            donor.microphone(pairs.iter().copied().map(i16::from_le_bytes));
        }
        donor.advance(Instant::now());
        donor.receive(&commands);
        let result = act(donor);
        terminal.write(std::mem::take(&mut donor.said).as_bytes());
        result
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
