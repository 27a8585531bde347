//! The thread that writes the store.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{self as wake, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use tokio::sync::mpsc;

use super::signalling::Message;
use crate::events::{Event, Topic};
use crate::gateway::Input;
use crate::store::{Change, Store};

const RETRY: Duration = Duration::from_secs(5);
const CLOSE_WAIT: Duration = Duration::from_secs(2);

/// Changes are merged by key while they wait, so a slow disk costs no more memory than the state.
#[derive(Default)]
struct Pending {
    changes: BTreeMap<String, Option<String>>,
    last_write: u64,
    /// What is wrong with the store, for the status.
    fault: Option<String>,
}

pub(super) struct Disk {
    pending: Arc<Mutex<Pending>>,
    wake: wake::SyncSender<()>,
    /// Closed when the thread has closed the store.
    finished: wake::Receiver<()>,
}

impl Disk {
    pub fn start(store: Store, signalling: mpsc::Sender<Message>) -> io::Result<Self> {
        let pending = Arc::<Mutex<Pending>>::default();
        let (wake, woken) = wake::sync_channel(1);
        let (finishing, finished) = wake::channel();
        let shared = pending.clone();
        thread::Builder::new().name("store".into()).spawn(move || {
            serve(store, &shared, &woken, &signalling);
            drop(finishing);
        })?;
        Ok(Self {
            pending,
            wake,
            finished,
        })
    }

    pub fn write(&self, write: u64, changes: Vec<Change>) {
        self.queue(Some(write), changes);
    }

    /// Writes changes that no news waits for.
    pub fn keep(&self, changes: Vec<Change>) {
        if !changes.is_empty() {
            self.queue(None, changes);
        }
    }

    fn queue(&self, write: Option<u64>, changes: Vec<Change>) {
        let mut pending = lock(&self.pending);
        pending
            .changes
            .extend(changes.into_iter().map(|c| (c.key, c.value)));
        pending.last_write = write.unwrap_or(pending.last_write);
        drop(pending);
        let _ = self.wake.try_send(());
    }

    pub fn fault(&self) -> Option<String> {
        lock(&self.pending).fault.clone()
    }

    /// Waits for what has been queued, but not for a disk that hangs.
    pub fn close(self) {
        drop(self.wake);
        let _ = self.finished.recv_timeout(CLOSE_WAIT);
    }
}

fn lock(pending: &Mutex<Pending>) -> MutexGuard<'_, Pending> {
    pending.lock().unwrap_or_else(PoisonError::into_inner)
}

fn serve(
    mut store: Store,
    pending: &Mutex<Pending>,
    woken: &wake::Receiver<()>,
    signalling: &mpsc::Sender<Message>,
) {
    let mut shown: Option<String> = None;
    loop {
        if store.fault() != shown.as_deref() {
            shown = store.fault().map(str::to_owned);
            lock(pending).fault.clone_from(&shown);
            let event = match &shown {
                Some(fault) => Event::warning(Topic::Store, "store", fault),
                None => Event::note(Topic::Store, "store", "it can be written again"),
            };
            let _ = signalling.blocking_send(Message::Event(event));
        }
        let wait = if store.is_behind() {
            RETRY
        } else {
            Duration::MAX
        };
        if woken.recv_timeout(wait) == Err(RecvTimeoutError::Disconnected) {
            return;
        }
        let mut pending = lock(pending);
        let (changes, write) = (std::mem::take(&mut pending.changes), pending.last_write);
        drop(pending);
        if !changes.is_empty() || store.is_behind() {
            store.write(
                changes
                    .into_iter()
                    .map(|(key, value)| Change { key, value }),
            );
            let _ = signalling.blocking_send(Message::Input(Input::Stored(write)));
        }
    }
}
