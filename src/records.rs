//! The records: every call, alert and operator action as a line of JSON, in files that rotate.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use crate::config::Records;
use crate::events::{Entry, Topic};

/// How many records wait for a disk that is full or slow.
const MAX_WAITING: usize = 2000;
const RETRY: Duration = Duration::from_secs(5);
const CLOSE_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Shared {
    waiting: VecDeque<Arc<Entry>>,
    fault: Option<String>,
    lost: u64,
}

/// Hands records to a thread of their own, and never waits for it.
pub struct Recorder {
    shared: Arc<Mutex<Shared>>,
    wake: mpsc::SyncSender<()>,
    /// Closed when the thread has finished.
    finished: mpsc::Receiver<()>,
}

impl Recorder {
    pub fn start(settings: Records) -> io::Result<Self> {
        let shared = Arc::<Mutex<Shared>>::default();
        let (wake, woken) = mpsc::sync_channel(1);
        let (finishing, finished) = mpsc::channel();
        let own = shared.clone();
        let builder = thread::Builder::new().name("records".into());
        builder.spawn(move || {
            serve(&settings, &own, &woken);
            drop(finishing);
        })?;
        Ok(Self {
            shared,
            wake,
            finished,
        })
    }

    /// Records it if its topic is one that is recorded.
    pub fn record(&self, entry: &Arc<Entry>) {
        use Topic::{Alert, Call, Emergency, Operator};
        if !matches!(entry.event.topic, Alert | Emergency | Call | Operator) {
            return;
        }
        let mut shared = lock(&self.shared);
        shared.waiting.push_back(entry.clone());
        if shared.waiting.len() > MAX_WAITING {
            // Calls give way to alerts.
            let call = shared.waiting.iter().position(|e| e.event.topic == Call);
            shared.waiting.remove(call.unwrap_or(0));
            shared.lost += 1;
        }
        drop(shared);
        let _ = self.wake.try_send(());
    }

    /// Why the file cannot be written, if it cannot.
    pub fn fault(&self) -> Option<String> {
        lock(&self.shared).fault.clone()
    }

    pub fn lost(&self) -> u64 {
        lock(&self.shared).lost
    }

    /// Waits for what has been queued, but not for a disk that hangs.
    pub fn close(self) {
        drop(self.wake);
        let _ = self.finished.recv_timeout(CLOSE_WAIT);
    }
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

fn serve(settings: &Records, shared: &Mutex<Shared>, woken: &mpsc::Receiver<()>) {
    loop {
        let fault = write_waiting(settings, shared).err();
        let fault = fault.map(|e| format!("cannot write {}: {e}", settings.file.display()));
        let before = std::mem::replace(&mut lock(shared).fault, fault.clone());
        match &fault {
            _ if fault == before => {}
            Some(fault) => tracing::warn!("records: {fault}"),
            None => tracing::info!("records: they can be written again"),
        }
        let wait = fault.map_or(Duration::MAX, |_| RETRY);
        if woken.recv_timeout(wait) == Err(RecvTimeoutError::Disconnected) {
            return;
        }
    }
}

/// The file is opened afresh each time, so it may be moved or deleted from outside.
fn write_waiting(settings: &Records, shared: &Mutex<Shared>) -> io::Result<()> {
    let mut file = open(settings)?;
    loop {
        let Some(entry) = lock(shared).waiting.pop_front() else {
            return Ok(());
        };
        if let Err(error) = append(settings, &mut file, &entry) {
            lock(shared).waiting.push_front(entry);
            return Err(error);
        }
    }
}

fn open(settings: &Records) -> io::Result<File> {
    // They hold names and positions.
    let mut options = File::options();
    options.read(true).append(true).create(true).mode(0o640);
    let mut file = options.open(&settings.file)?;
    // A line that a power cut left unfinished must not spoil the next.
    let mut last = [b'\n'];
    if let Some(place) = file.metadata()?.len().checked_sub(1) {
        file.read_exact_at(&mut last, place)?;
    }
    if last != [b'\n'] {
        file.write_all(b"\n")?;
    }
    Ok(file)
}

fn append(settings: &Records, file: &mut File, entry: &Entry) -> io::Result<()> {
    let mut line = serde_json::to_vec(entry)?;
    line.push(b'\n');
    let mut length = file.metadata()?.len();
    if length > 0 && length + line.len() as u64 > settings.max_file_bytes {
        rotate(settings)?;
        (*file, length) = (open(settings)?, 0);
    }
    file.write_all(&line).inspect_err(|_| {
        // A full disk may have taken half of it.
        let _ = file.set_len(length);
    })
}

fn rotate(settings: &Records) -> io::Result<()> {
    for age in (1..settings.max_files).rev() {
        match fs::rename(name(settings, age - 1), name(settings, age)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

fn name(settings: &Records, age: u8) -> PathBuf {
    match age {
        0 => settings.file.clone(),
        _ => settings.file.with_added_extension(age.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::events::Event;
    use crate::status::Timestamp;

    fn settings(file: PathBuf) -> Records {
        Records {
            file,
            max_file_bytes: 1000,
            max_files: 3,
        }
    }

    fn entry(id: u64, topic: Topic) -> Arc<Entry> {
        let (time, event) = (Timestamp(0), Event::note(topic, "fire", "text"));
        Arc::new(Entry { id, time, event })
    }

    fn waiting(ids: std::ops::Range<u64>) -> Mutex<Shared> {
        Mutex::new(Shared {
            waiting: ids.map(|id| entry(id, Topic::Call)).collect(),
            ..Shared::default()
        })
    }

    fn ids_in(file: PathBuf) -> Vec<u64> {
        let id = |line| serde_json::from_str::<Entry>(line).unwrap().id;
        fs::read_to_string(file).unwrap().lines().map(id).collect()
    }

    #[test]
    fn files_rotate_within_their_bounds_and_keep_the_latest_in_order() {
        let folder = tempfile::tempdir().unwrap();
        let settings = settings(folder.path().join("records.jsonl"));
        write_waiting(&settings, &waiting(0..100)).unwrap();
        let files = fs::read_dir(folder.path()).unwrap();
        let sizes: Vec<u64> = (files.map(|f| f.unwrap().metadata().unwrap().len())).collect();
        assert!(sizes.len() == 3 && sizes.iter().all(|size| *size <= 1000));
        let kept = [2, 1, 0].map(|age| ids_in(name(&settings, age))).concat();
        assert!(kept.len() > 16);
        assert_eq!(kept, (kept[0]..100).collect::<Vec<_>>());
    }

    #[test]
    fn records_wait_while_the_disk_is_full() {
        let (folder, shared) = (tempfile::tempdir().unwrap(), waiting(0..3));
        let settings = settings(folder.path().join("records.jsonl"));
        std::os::unix::fs::symlink("/dev/full", &settings.file).unwrap();
        let error = write_waiting(&settings, &shared).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
        fs::remove_file(&settings.file).unwrap();
        write_waiting(&settings, &shared).unwrap();
        assert_eq!(ids_in(settings.file), [0, 1, 2]);
    }

    #[test]
    fn calls_are_lost_before_alerts_and_are_counted() {
        let folder = tempfile::tempdir().unwrap();
        let recorder = Recorder::start(settings(folder.path().join("missing/file"))).unwrap();
        recorder.record(&entry(0, Topic::Alert));
        for id in 1..MAX_WAITING as u64 + 10 {
            recorder.record(&entry(id, Topic::Call));
        }
        assert_eq!(recorder.lost(), 10);
        assert_eq!(lock(&recorder.shared).waiting[0].id, 0);
    }

    #[test]
    fn an_unfinished_line_does_not_spoil_the_next() {
        let folder = tempfile::tempdir().unwrap();
        let settings = settings(folder.path().join("records.jsonl"));
        fs::write(&settings.file, "{\"id\":").unwrap();
        write_waiting(&settings, &waiting(7..8)).unwrap();
        let text = fs::read_to_string(settings.file).unwrap();
        assert!(text.starts_with("{\"id\":\n{\"id\":7,"), "{text}");
    }
}
