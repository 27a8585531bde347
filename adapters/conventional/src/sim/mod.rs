//! A simulated Tait donor radio, on a pseudo-terminal and an audio cable.
//!
//! Internal: it is public only for tests and demonstrations, and any release may change it.

mod tait;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use lmr_iwf_audio::Resampler;
use lmr_iwf_serial::sim::Terminal;
use rustix::fs::{CWD, Mode, OFlags};

pub use tait::Tait;

const TICK: Duration = Duration::from_millis(5);
/// Frames of carrier before and after what is said.
const MARGIN: usize = 15;

/// Raw audio to and from the gateway.
pub struct Cable {
    speaker: File,
    microphone: File,
    rate: u32,
}

impl Cable {
    /// For `audio = { kind = "udp", listen = gateway, remote = radio }`.
    pub fn udp(radio: SocketAddr, gateway: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(radio)?;
        socket.connect(gateway)?;
        socket.set_nonblocking(true)?;
        let speaker = File::from(OwnedFd::from(socket));
        Ok(Self {
            microphone: speaker.try_clone()?,
            speaker,
            rate: Frame::RATE,
        })
    }

    /// Makes two named pipes, for ALSA's file plugin to capture from and to play into.
    pub fn pipes(capture: &Path, playback: &Path, rate: u32) -> io::Result<Self> {
        let pipe = |path| {
            rustix::fs::mkfifoat(CWD, path, Mode::RUSR | Mode::WUSR)?;
            let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC;
            rustix::fs::open(path, flags, Mode::empty()).map(File::from)
        };
        Ok(Self {
            speaker: pipe(capture)?,
            microphone: pipe(playback)?,
            rate,
        })
    }
}

struct State {
    tait: Tait,
    terminal: Terminal,
    cable: Cable,
    upsampler: Resampler,
    next_frame: Instant,
    /// What another radio is still to send.
    incoming: VecDeque<Frame>,
    /// The bytes from the microphone input since it was keyed.
    on_air: Option<Vec<u8>>,
    transmissions: VecDeque<Vec<i16>>,
}

impl State {
    fn advance(&mut self) {
        // Audio sent before a command is heard before it.
        let commands = self.terminal.read();
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = self.cable.microphone.read(&mut buffer) {
            self.on_air
                .iter_mut()
                .for_each(|bytes| bytes.extend(&buffer[..length]));
        }
        self.tait.receive(&commands);
        if self.tait.keyed {
            self.on_air.get_or_insert_default();
        } else if let Some(bytes) = self.on_air.take() {
            let pairs = bytes.as_chunks().0.iter();
            let samples: Vec<_> = pairs.copied().map(i16::from_le_bytes).collect();
            let mut resampler = Resampler::new(self.cable.rate, Frame::RATE);
            self.transmissions.push_back(resampler.convert(&samples));
        }
        // After a stall the audio goes on where it was, and does not rush.
        let now = Instant::now();
        // Audio that piled up in a pipe would lag behind its carrier for ever.
        let unread = rustix::io::ioctl_fionread(&self.cable.speaker).unwrap_or(0);
        if now >= self.next_frame && unread < u64::from(self.cable.rate) / 10 {
            self.next_frame = (self.next_frame + Frame::DURATION).max(now);
            self.play_speaker();
        }
        self.terminal.write(&self.tait.take_said());
    }

    fn play_speaker(&mut self) {
        let frame = self.incoming.pop_front();
        if frame.is_some() && self.incoming.is_empty() {
            self.tait.carrier(false);
        }
        let samples = self
            .upsampler
            .convert(frame.unwrap_or_else(Frame::silence).samples());
        let bytes: Vec<u8> = samples.into_iter().flat_map(i16::to_le_bytes).collect();
        // A radio does not know whether anything listens.
        let _ = self.cable.speaker.write(&bytes);
    }
}

/// It runs on a thread of its own until it is dropped.
pub struct Radio(Arc<Mutex<State>>);

impl Radio {
    pub fn start(cable: Cable) -> io::Result<Self> {
        let mut terminal = Terminal::new()?;
        terminal.plug_in()?;
        let state = Arc::new(Mutex::new(State {
            tait: Tait::default(),
            terminal,
            upsampler: Resampler::new(Frame::RATE, cable.rate),
            cable,
            next_frame: Instant::now(),
            incoming: VecDeque::new(),
            on_air: None,
            transmissions: VecDeque::new(),
        }));
        let weak = Arc::downgrade(&state);
        std::thread::Builder::new().spawn(move || {
            while let Some(state) = weak.upgrade() {
                Self(state).with(|_| ());
                std::thread::sleep(TICK);
            }
        })?;
        Ok(Self(state))
    }

    /// The channel's `port`.
    pub fn port(&self) -> PathBuf {
        self.with(|state| state.terminal.path())
    }

    /// Looks at or meddles with the radio.
    pub fn tait<T>(&self, act: impl FnOnce(&mut Tait) -> T) -> T {
        self.with(|state| act(&mut state.tait))
    }

    /// Plugs the serial cable in or pulls it.
    pub fn set_plugged(&self, plugged: bool) -> io::Result<()> {
        self.with(|state| match plugged {
            true => state.terminal.plug_in(),
            false => state.terminal.unplug(),
        })
    }

    /// Another radio keys, sends this audio at 8 kHz and unkeys.
    pub async fn hear(&self, samples: &[i16]) {
        self.with(|state| {
            let margin = vec![Frame::silence(); MARGIN];
            let frames = [margin.clone(), Frame::split(samples).collect(), margin];
            state.incoming.extend(frames.concat());
            state.tait.carrier(true);
        });
        self.until(|state| state.incoming.is_empty().then_some(()))
            .await;
    }

    /// Waits until it is keyed.
    pub async fn keyed(&self) {
        self.until(|state| state.tait.keyed.then_some(())).await;
    }

    /// Waits for the end of its next transmission, and gives what went on the air, at 8 kHz.
    pub async fn transmission(&self) -> Vec<i16> {
        self.until(|state| state.transmissions.pop_front()).await
    }

    async fn until<T>(&self, found: impl Fn(&mut State) -> Option<T>) -> T {
        loop {
            match self.with(&found) {
                Some(value) => return value,
                None => tokio::time::sleep(TICK).await,
            }
        }
    }

    fn with<T>(&self, act: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        state.advance();
        act(&mut state)
    }
}
