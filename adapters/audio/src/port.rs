//! The adapter's handle on an audio port, and what it shares with the device's workers.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lmr_iwf_adapter::Frame;
use tokio::sync::{Notify, broadcast, watch};
use tokio::task::JoinSet;

use crate::playout::{Playout, Step};
use crate::settings::{AudioSettings, Device};

const REOPEN_AFTER: Duration = Duration::from_millis(500);
/// Room for the largest datagram. Beyond it the oldest frames are lost.
const CAPTURED: usize = 256;

/// What happened on an [`AudioPort`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum AudioEvent {
    /// The port works. It counts as down until this is reported.
    Up,
    /// The port does not work, for the reason given in words. It is retried for ever.
    Down(String),
    /// Audio from the radio, speech or not. A UDP port gives none while nothing is sent to it.
    Captured(Frame),
    /// What was played before [`AudioPort::drain`] has left the port, or is lost with it.
    Drained,
}

/// An audio port. Dropping it closes the device.
#[derive(Debug)]
pub struct AudioPort {
    shared: Arc<Shared>,
    state: watch::Receiver<AudioEvent>,
    captured: broadcast::Receiver<Frame>,
    drained: watch::Receiver<u64>,
    /// Tells the latest `drain` from those that were called off.
    ticket: u64,
    _worker: JoinSet<()>,
}

impl AudioPort {
    /// Starts opening the port. It needs a tokio runtime.
    pub fn open(settings: &AudioSettings) -> Self {
        let shared = Arc::new(Shared {
            playout: Mutex::default(),
            playable: Notify::new(),
            state: watch::Sender::new(AudioEvent::Down(String::new())),
            captured: broadcast::Sender::new(CAPTURED),
            drained: watch::Sender::new(0),
        });
        let state = shared.state.subscribe();
        let captured = shared.captured.subscribe();
        let drained = shared.drained.subscribe();
        let mut worker = JoinSet::new();
        worker.spawn(keep_open(settings.clone(), shared.clone()));
        Self {
            shared,
            state,
            captured,
            drained,
            ticket: 0,
            _worker: worker,
        }
    }

    /// The next thing that happens. Safe in `select!`.
    pub async fn event(&mut self) -> AudioEvent {
        loop {
            tokio::select! {
                biased;
                _ = self.state.changed() => return self.state.borrow_and_update().clone(),
                _ = self.drained.changed() => if *self.drained.borrow_and_update() == self.ticket {
                    return AudioEvent::Drained;
                },
                frame = self.captured.recv() => match frame {
                    Ok(frame) => return AudioEvent::Captured(frame),
                    Err(error) => tracing::warn!("captured audio was lost: {error}"),
                },
            }
        }
    }

    /// Queues a frame. Give frames about as fast as they play: with 200 ms waiting, silent
    /// frames are left out, and with a second waiting the oldest are lost.
    pub fn play(&mut self, frame: Frame) {
        self.shared.playout().play(frame);
        self.shared.playable.notify_one();
    }

    /// Asks for [`AudioEvent::Drained`] once everything queued has been played.
    pub fn drain(&mut self) {
        self.ticket += 1;
        self.shared.playout().drain(self.ticket);
        self.shared.playable.notify_one();
    }

    /// Throws away what has not been played, and calls off a [`drain`](Self::drain).
    pub fn discard(&mut self) {
        self.ticket += 1;
        self.shared.playout().discard();
        self.shared.playable.notify_one();
    }
}

#[derive(Debug)]
pub(crate) struct Shared {
    playout: Mutex<Playout>,
    playable: Notify,
    /// `Up` or `Down`.
    state: watch::Sender<AudioEvent>,
    captured: broadcast::Sender<Frame>,
    drained: watch::Sender<u64>,
}

impl Shared {
    fn playout(&self) -> MutexGuard<'_, Playout> {
        self.playout.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn next_step(&self) -> Step {
        loop {
            if let Some(step) = self.playout().next() {
                return step;
            }
            self.playable.notified().await;
        }
    }

    pub fn set_state(&self, new: AudioEvent) {
        self.state
            .send_if_modified(|state| std::mem::replace(state, new.clone()) != new);
    }

    pub fn capture(&self, frames: Vec<Frame>) {
        for frame in frames {
            // It fails only when the port is being closed.
            let _ = self.captured.send(frame);
        }
    }

    pub fn confirm_drained(&self, ticket: u64) {
        self.drained.send_replace(ticket);
    }

    /// Plays into nothing, so that no stale speech waits for the device and no drain hangs.
    pub async fn waste(&self) {
        loop {
            if let Step::Drain(ticket) = self.next_step().await {
                self.confirm_drained(ticket);
            }
        }
    }
}

async fn keep_open(settings: AudioSettings, shared: Arc<Shared>) {
    loop {
        let why = match settings.0 {
            Device::Udp {
                listen,
                remote,
                rate,
            } => crate::udp::run(listen, remote, rate, &shared).await,
            #[cfg(feature = "alsa")]
            Device::Alsa { ref device, rate } => crate::card::run(device, rate, &shared).await,
            #[cfg(not(feature = "alsa"))]
            Device::Alsa { .. } => "this build has no sound card support".to_owned(),
        };
        shared.set_state(AudioEvent::Down(why));
        let _ = tokio::time::timeout(REOPEN_AFTER, shared.waste()).await;
    }
}
