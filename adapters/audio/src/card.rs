//! A sound card through ALSA. Its calls block, so each direction has a thread.

use std::sync::Arc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use alsa::pcm::{Access, Format, HwParams, PCM};
use alsa::{Direction, ValueOr};
use lmr_iwf_adapter::Frame;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use crate::playout::{Pacer, Step};
use crate::port::{AudioEvent, Shared};
use crate::resample::{Framer, Resampler};

const PERIOD_US: u32 = 20_000;
const BUFFER_US: u32 = 160_000;
/// Playing starts, and starts again after an underrun, with this many frames in hand.
const CUSHION: u32 = 3;
/// A call that takes this long was held up by the device, which therefore has a clock.
const HELD_UP: Duration = Duration::from_millis(10);

/// Works the card until it fails, and says why.
pub(crate) async fn run(device: &str, rate: u32, shared: &Arc<Shared>) -> String {
    let (news, mut reports) = mpsc::channel(4);
    let (alive, mut ended) = mpsc::channel(1);
    for direction in [Direction::Capture, Direction::Playback] {
        let worker = Worker {
            device: device.to_owned(),
            direction,
            rate,
            shared: shared.clone(),
            news: news.clone(),
            _alive: alive.clone(),
            runtime: Handle::current(),
        };
        let thread = thread::Builder::new().name(format!("alsa {direction:?}"));
        if let Err(error) = thread.spawn(|| worker.run()) {
            return format!("cannot start a thread for sound card {device}: {error}");
        }
    }
    drop((news, alive));
    let mut opened = 0;
    while let Some(report) = reports.recv().await {
        if let Err(why) = report {
            shared.set_state(AudioEvent::Down(why.clone()));
            // Trying again while the other thread is stuck in the driver would pile threads up.
            reports.close();
            tokio::select! {
                _ = ended.recv() => {}
                () = shared.waste() => {}
            }
            return why;
        }
        opened += 1;
        if opened == 2 {
            shared.set_state(AudioEvent::Up);
        }
    }
    format!("sound card {device} stopped")
}

struct Worker {
    device: String,
    direction: Direction,
    rate: u32,
    shared: Arc<Shared>,
    /// Takes `Ok` once the device is open. The worker ends when nobody listens.
    news: mpsc::Sender<Result<(), String>>,
    _alive: mpsc::Sender<()>,
    runtime: Handle,
}

impl Worker {
    fn run(self) {
        // alsa-lib would print its own complaint at every retry.
        let _complaints = alsa::Output::local_error_handler();
        if let Err(why) = self.work() {
            let _ = self.news.try_send(Err(why));
        }
    }

    fn work(&self) -> Result<(), String> {
        let (device, rate) = (&self.device, self.rate);
        let pcm = PCM::new(device, self.direction, false).map_err(|error| {
            format!("cannot open sound card {device}: {error}; `arecord -L` lists the cards")
        })?;
        self.configure(&pcm).map_err(|error| {
            format!(
                "sound card {device} refuses 16-bit mono at {rate} Hz: {error}; \
                 use its plughw name or another `rate`"
            )
        })?;
        let _ = self.news.try_send(Ok(()));
        match self.direction {
            Direction::Capture => self.capture(&pcm),
            Direction::Playback => self.play(&pcm),
        }
        .map_err(|error| format!("lost sound card {device}: {error}"))
    }

    fn frame_length(&self) -> u32 {
        self.rate / 50
    }

    fn configure(&self, pcm: &PCM) -> alsa::Result<()> {
        let hardware = HwParams::any(pcm)?;
        hardware.set_access(Access::RWInterleaved)?;
        hardware.set_format(Format::s16())?;
        hardware.set_channels(1)?;
        hardware.set_rate(self.rate, ValueOr::Nearest)?;
        hardware.set_period_time_near(PERIOD_US, ValueOr::Nearest)?;
        hardware.set_buffer_time_near(BUFFER_US, ValueOr::Nearest)?;
        pcm.hw_params(&hardware)?;
        if self.direction == Direction::Playback {
            let cushion = (CUSHION * self.frame_length()) as alsa::pcm::Frames;
            let software = pcm.sw_params_current()?;
            software.set_start_threshold(cushion.min(hardware.get_buffer_size()?))?;
            pcm.sw_params(&software)?;
        }
        Ok(())
    }

    fn capture(&self, pcm: &PCM) -> alsa::Result<()> {
        let io = pcm.io_i16()?;
        let mut framer = Framer::new(self.rate);
        let mut pacer = Pacer::new(Instant::now());
        while !self.news.is_closed() {
            let mut samples = vec![0; self.frame_length() as usize];
            let asked = Instant::now();
            let read = recovering(pcm, || io.readi(&mut samples))?;
            let wait = pace(&mut pacer, asked);
            self.shared.capture(framer.push(&samples[..read]));
            sleep(wait);
        }
        Ok(())
    }

    fn play(&self, pcm: &PCM) -> alsa::Result<()> {
        let io = pcm.io_i16()?;
        let write = |samples: Vec<i16>| {
            let mut rest = samples.as_slice();
            while !rest.is_empty() && !self.news.is_closed() {
                rest = &rest[recovering(pcm, || io.writei(rest))?..];
            }
            Ok(())
        };
        let mut resampler = Resampler::new(Frame::RATE, self.rate);
        let mut pacer = Pacer::new(Instant::now());
        while let Some(step) = self.next_step() {
            match step {
                Step::Play(frame) => {
                    let samples = resampler.convert(frame.samples());
                    let asked = Instant::now();
                    write(samples)?;
                    sleep(pace(&mut pacer, asked));
                }
                Step::Drain(ticket) => {
                    let written = write(resampler.flush());
                    // An underrun has drained it too, and `prepare` finds a lost card.
                    let _ = pcm.drain();
                    sleep(pacer.remaining(Instant::now()));
                    self.shared.confirm_drained(ticket);
                    written.and_then(|()| pcm.prepare())?;
                }
                Step::Discard => {
                    resampler.flush();
                    PCM::drop(pcm).and_then(|()| pcm.prepare())?;
                }
            }
        }
        Ok(())
    }

    fn next_step(&self) -> Option<Step> {
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                () = self.news.closed() => None,
                step = self.shared.next_step() => Some(step),
            }
        })
    }
}

/// Reads or writes. After an overrun, underrun or suspend, nothing has been moved.
fn recovering(pcm: &PCM, transfer: impl FnOnce() -> alsa::Result<usize>) -> alsa::Result<usize> {
    transfer().or_else(|error| {
        tracing::debug!("restarting the sound card after: {error}");
        pcm.try_recover(error, true).map(|()| 0)
    })
}

/// The wait after a frame. A card's own clock rules, however it drifts against ours.
fn pace(pacer: &mut Pacer, asked: Instant) -> Duration {
    let now = Instant::now();
    if now - asked >= HELD_UP {
        *pacer = Pacer::new(now);
    }
    pacer.pass(now)
}
