//! The store's file. A full disk or a damaged file is reported, and stops nothing.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::{fs, io};

use redb::{Database, ReadableTable, TableDefinition};

use super::{Change, Contents, FORMAT_VERSION};

const RECORDS: TableDefinition<&str, &str> = TableDefinition::new("records");
const META: TableDefinition<&str, u32> = TableDefinition::new("meta");
const FILE_NAME: &str = "state.redb";
/// Everything is read once at start, so a cache would only hold memory.
const CACHE_BYTES: usize = 256 * 1024;

/// Why the gateway must not start with this store.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0} is in use by another gateway; stop it, or give this one its own state_dir")]
    InUse(PathBuf),
    #[error(
        "{0} has format {1}, and this release reads up to {FORMAT_VERSION}; install the newer \
         release again, or move the file away to start empty"
    )]
    TooNew(PathBuf, u32),
}

enum Failure {
    Fatal(StoreError),
    Damaged(String),
    Unavailable(String),
}

impl<E: Into<redb::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        let unreadable = [io::ErrorKind::InvalidData, io::ErrorKind::UnexpectedEof];
        match error.into() {
            redb::Error::Io(error) if !unreadable.contains(&error.kind()) => {
                Self::Unavailable(error.to_string())
            }
            other => Self::Damaged(other.to_string()),
        }
    }
}

pub struct Store {
    path: PathBuf,
    database: Option<Database>,
    /// What the file should hold, so that it can catch up once the disk works again.
    contents: Contents,
    unwritten: BTreeSet<String>,
    damage: Option<String>,
    failure: Option<String>,
}

impl Store {
    pub fn open(folder: &Path) -> Result<Self, StoreError> {
        let mut store = Self {
            path: folder.join(FILE_NAME),
            database: None,
            contents: Contents::default(),
            unwritten: BTreeSet::new(),
            damage: None,
            failure: None,
        };
        match store.connect() {
            Ok(contents) => store.contents = contents,
            Err(Failure::Fatal(error)) => return Err(error),
            Err(failure) => store.fail(failure),
        }
        Ok(store)
    }

    pub fn contents(&self) -> &Contents {
        &self.contents
    }

    /// What is wrong with the store, in words.
    pub fn fault(&self) -> Option<&str> {
        self.failure.as_deref().or(self.damage.as_deref())
    }

    /// Whether changes are waiting for the disk to work again.
    pub fn is_behind(&self) -> bool {
        self.failure.is_some()
    }

    /// Returns once the changes, and any that failed before, are on disk or have failed.
    pub fn write(&mut self, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            self.unwritten.insert(change.key.clone());
            self.contents.apply(change);
        }
        match self.flush() {
            Ok(()) => {
                self.unwritten.clear();
                self.failure = None;
            }
            Err(failure) => self.fail(failure),
        }
    }

    fn fail(&mut self, failure: Failure) {
        // redb refuses all work after an I/O error until it is opened again.
        let database = self.database.take();
        let _ = catch_unwind(AssertUnwindSafe(|| drop(database)));
        let cause = match failure {
            Failure::Fatal(error) => error.to_string(),
            Failure::Damaged(cause) | Failure::Unavailable(cause) => cause,
        };
        self.failure = Some(format!(
            "cannot write {}: {cause}; alerts are still sent, but would not survive a restart",
            self.path.display()
        ));
    }

    fn flush(&mut self) -> Result<(), Failure> {
        if self.database.is_none() {
            self.connect()?;
            self.unwritten.extend(self.contents.0.keys().cloned());
        }
        let Some(database) = &self.database else {
            return Ok(());
        };
        guarded(|| {
            let transaction = database.begin_write()?;
            let mut table = transaction.open_table(RECORDS)?;
            for key in &self.unwritten {
                match self.contents.0.get(key) {
                    Some(value) => table.insert(key.as_str(), value.as_str())?,
                    None => table.remove(key.as_str())?,
                };
            }
            drop(table);
            Ok(transaction.commit()?)
        })
    }

    /// Opens the file, setting a damaged one aside.
    fn connect(&mut self) -> Result<Contents, Failure> {
        let (database, contents) = match guarded(|| read(&self.path)) {
            Err(Failure::Damaged(cause)) => {
                let kept = self.set_aside()?;
                self.damage = Some(format!(
                    "the store was damaged ({cause}) and is kept as {}; what it held is forgotten",
                    kept.display()
                ));
                guarded(|| read(&self.path))?
            }
            other => other?,
        };
        self.database = Some(database);
        Ok(contents)
    }

    fn set_aside(&self) -> io::Result<PathBuf> {
        let kept = (1..)
            .map(|n| self.path.with_extension(format!("redb.damaged-{n}")))
            .find(|path| !path.exists())
            .unwrap_or_default();
        fs::rename(&self.path, &kept)?;
        Ok(kept)
    }
}

/// redb checks some of a file's structure with assertions.
fn guarded<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Failure::Damaged("its structure is broken".into())))
}

fn read(path: &Path) -> Result<(Database, Contents), Failure> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let mut database = match Database::builder().set_cache_size(CACHE_BYTES).create(path) {
        Err(redb::DatabaseError::DatabaseAlreadyOpen) => {
            return Err(Failure::Fatal(StoreError::InUse(path.into())));
        }
        other => other?,
    };
    // Checksums are otherwise verified only after a crash.
    database.check_integrity()?;
    let transaction = database.begin_write()?;
    let mut meta = transaction.open_table(META)?;
    let version = meta.get("format")?.map(|version| version.value());
    if let Some(version) = version.filter(|version| *version > FORMAT_VERSION) {
        return Err(Failure::Fatal(StoreError::TooNew(path.into(), version)));
    }
    meta.insert("format", FORMAT_VERSION)?;
    drop(meta);
    let mut contents = Contents::default();
    for entry in transaction.open_table(RECORDS)?.iter()? {
        let (key, value) = entry?;
        contents.0.insert(key.value().into(), value.value().into());
    }
    transaction.commit()?;
    Ok((database, contents))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(key: &str) -> Change {
        Change {
            key: key.into(),
            value: Some("{}".into()),
        }
    }

    fn keys(folder: &Path) -> Vec<String> {
        let store = Store::open(folder).unwrap();
        store.contents().0.keys().cloned().collect()
    }

    #[test]
    fn changes_are_there_after_reopening() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = Store::open(folder.path()).unwrap();
        store.write([put("a"), put("b")]);
        store.write([Change {
            key: "a".into(),
            value: None,
        }]);
        assert_eq!(store.fault(), None);
        drop(store);
        assert_eq!(keys(folder.path()), ["b"]);
    }

    #[test]
    fn a_second_gateway_is_turned_away() {
        let folder = tempfile::tempdir().unwrap();
        let _first = Store::open(folder.path()).unwrap();
        let second = Store::open(folder.path());
        assert!(matches!(second, Err(StoreError::InUse(_))));
    }

    #[test]
    fn a_newer_format_is_left_untouched() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::create(folder.path().join(FILE_NAME)).unwrap();
        let transaction = database.begin_write().unwrap();
        let mut meta = transaction.open_table(META).unwrap();
        meta.insert("format", FORMAT_VERSION + 1).unwrap();
        drop(meta);
        transaction.commit().unwrap();
        drop(database);
        for _ in 0..2 {
            let opened = Store::open(folder.path());
            assert!(matches!(opened, Err(StoreError::TooNew(_, 2))));
        }
    }

    #[test]
    fn a_damaged_file_is_kept_and_work_goes_on() {
        type Damage = fn(&mut Vec<u8>);
        let damages: [Damage; 3] = [
            |bytes| bytes[..64].fill(0x55),
            |bytes| bytes.truncate(5000),
            |bytes| bytes[4096..].fill(0xaa),
        ];
        for damage in damages {
            let folder = tempfile::tempdir().unwrap();
            Store::open(folder.path()).unwrap().write([put("old")]);
            let path = folder.path().join(FILE_NAME);
            let mut bytes = fs::read(&path).unwrap();
            damage(&mut bytes);
            fs::write(&path, &bytes).unwrap();

            let mut store = Store::open(folder.path()).unwrap();
            store.write([put("new")]);
            assert!(store.fault().unwrap().contains("state.redb.damaged-1"));
            assert!(folder.path().join("state.redb.damaged-1").exists());
            drop(store);
            assert_eq!(keys(folder.path()), ["new"]);
        }
    }

    #[test]
    fn what_could_not_be_written_is_written_once_the_disk_works() {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("state");
        fs::write(&folder, "a file where the folder should be").unwrap();
        let mut store = Store::open(&folder).unwrap();
        store.write([put("a")]);
        assert!(store.fault().unwrap().contains("cannot write"));

        fs::remove_file(&folder).unwrap();
        store.write([]);
        assert_eq!(store.fault(), None);
        drop(store);
        assert_eq!(keys(&folder), ["a"]);
    }
}
