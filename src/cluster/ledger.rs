//! The store's records with the time of each one's last change, so that two copies can be merged.
//!
//! A deletion is remembered too, or a gateway that has been away would bring back an alert that was
//! cancelled meanwhile. Times are milliseconds since 1970, but always above any time seen so far.
//! So the clocks decide only between changes that two gateways made unknown to each other.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::store::{
    Change, Contents, Delivery, Record, StoredAffiliation, StoredAlert, StoredCondition,
    StoredSubscription,
};

/// The cluster's own keys in the store begin with this.
const OWN: &str = "cluster/";
const STAMP: &str = "cluster/stamp/";
/// `true` or `false`: whether another gateway was active when this one last heard from etcd.
pub const STANDBY: &str = "cluster/standby";
/// How long a deletion is remembered: 30 days.
pub const MEMORY_MS: u64 = 30 * 24 * 3600 * 1000;
const MAX_DELETIONS: usize = 200_000;
/// etcd takes 128 operations and 1.5 MiB in one transaction.
const BATCH_RECORDS: usize = 64;
const BATCH_BYTES: usize = 512 * 1024;

/// A stored format, here and in etcd: fields may be added with defaults, but never renamed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    created_ms: u64,
    pub changed_ms: u64,
    /// The record's JSON. Absent once it has been deleted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    record: Option<String>,
}

pub type Entries = BTreeMap<String, Entry>;

impl Entry {
    /// Whether it holds something that the controlling function has yet to be told.
    fn is_undelivered(&self, key: &str) -> bool {
        let json = self.record.as_deref().unwrap_or_default();
        if is::<StoredAlert>(key) {
            serde_json::from_str(json).is_ok_and(|a: StoredAlert| a.delivery == Delivery::Pending)
        } else {
            serde_json::from_str(json).is_ok_and(|c: StoredCondition| !c.petitions.is_empty())
        }
    }

    /// The later change wins, but a mere amendment does not undo a deletion.
    fn prevails(&self, key: &str, other: &Self) -> bool {
        match (&self.record, &other.record) {
            (Some(_), None) if !self.is_undelivered(key) => self.created_ms > other.changed_ms,
            _ => self.changed_ms > other.changed_ms,
        }
    }
}

fn is<R: Record>(key: &str) -> bool {
    key.split('/').next() == Some(R::KIND)
}

/// Whether a record says that someone is in trouble.
pub fn is_urgent(key: &str) -> bool {
    is::<StoredAlert>(key) || is::<StoredCondition>(key)
}

/// What a gateway that now runs alone must delete, since it will not keep it up to date.
pub fn leave(stored: &Contents) -> Vec<Change> {
    let own = stored.0.keys().filter(|key| key.starts_with(OWN));
    let delete = |key: &String| Change {
        key: key.clone(),
        value: None,
    };
    own.map(delete).collect()
}

/// What came of a merge.
#[derive(Default)]
pub struct Merged {
    /// Whether any record is now different.
    pub changed: bool,
    /// Alerts and emergencies so old that the cluster may have forgotten their end.
    pub too_old: Vec<String>,
}

#[derive(Debug, Default)]
pub struct Ledger {
    entries: Entries,
    /// The keys whose entries etcd lacks. The urgent ones sort first.
    unsent: BTreeSet<(bool, String)>,
    latest_ms: u64,
    /// For the store.
    pub changes: Vec<Change>,
}

impl Ledger {
    /// The records of a gateway that has run alone count as made now.
    pub fn open(now_ms: u64, stored: &Contents) -> Self {
        let mut ledger = Self::default();
        for (key, stamp) in &stored.0 {
            if let (Some(key), Ok(stamp)) = (key.strip_prefix(STAMP), serde_json::from_str(stamp)) {
                let record = stored.0.get(key).cloned();
                let entry = Entry { record, ..stamp };
                ledger.latest_ms = ledger.latest_ms.max(entry.changed_ms);
                ledger.entries.insert(key.to_owned(), entry);
            }
        }
        let unstamped = (stored.0.iter())
            .filter(|(key, _)| !key.starts_with(OWN) && !ledger.entries.contains_key(*key))
            .map(|(key, value)| Change {
                key: key.clone(),
                value: Some(value.clone()),
            });
        ledger.record(now_ms, unstamped.collect());
        ledger
    }

    pub fn contents(&self) -> Contents {
        let entries = self.entries.iter();
        let records = entries.filter_map(|(key, entry)| Some((key.clone(), entry.record.clone()?)));
        Contents(records.collect())
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Takes this gateway's own changes.
    pub fn record(&mut self, now_ms: u64, changes: Vec<Change>) {
        let changed_ms = now_ms.max(self.latest_ms.saturating_add(1));
        for Change { key, value } in changes {
            let earlier = self.entries.get(&key).filter(|e| e.record.is_some());
            if earlier.and_then(|entry| entry.record.as_ref()) != value.as_ref() {
                let entry = Entry {
                    created_ms: earlier.map_or(changed_ms, |entry| entry.created_ms),
                    changed_ms,
                    record: value,
                };
                self.set(&key, Some(entry));
                self.mark_unsent(key);
            }
        }
    }

    /// Takes in etcd's records. Ours that prevail are then the unsent ones.
    ///
    /// `running` says that ours are in use, and so are not stale however old they are.
    pub fn merge(&mut self, now_ms: u64, mut shared: Entries, running: bool) -> Merged {
        let mut merged = Merged::default();
        let seeding = shared.is_empty();
        self.unsent.clear();
        for (key, ours) in self.entries.clone() {
            let is_old = ours.changed_ms.saturating_add(MEMORY_MS) < now_ms;
            match shared.get(&key) {
                None if is_old && !running && !seeding => {
                    self.set(&key, None);
                    let shown = ours.record.is_some() && is_urgent(&key);
                    merged.too_old.extend(shown.then_some(key));
                }
                Some(theirs) if !ours.prevails(&key, theirs) => {}
                _ => {
                    shared.remove(&key);
                    self.mark_unsent(key);
                }
            }
        }
        for (key, theirs) in shared {
            let ours = self.entries.get(&key);
            merged.changed |= ours.and_then(|e| e.record.as_ref()) != theirs.record.as_ref();
            if ours != Some(&theirs) {
                self.set(&key, Some(theirs));
            }
        }
        merged
    }

    /// Judges a record that a standby has handed in, and gives it if it is taken. What the running
    /// gateway has stays, unless this is a later press of the button that no one has heard of.
    pub fn accept(&mut self, key: &str, entry: Entry) -> Option<String> {
        let is_news = self.entries.get(key).is_none_or(|ours| {
            let pressed = is::<StoredAlert>(key) && entry.is_undelivered(key);
            entry.prevails(key, ours) && (ours.record.is_none() || pressed)
        });
        let record = entry.record.clone().filter(|_| is_news)?;
        self.set(key, Some(entry));
        self.mark_unsent(key.to_owned());
        Some(record)
    }

    /// After a merge on a standby: forgets all but the unsent records that no one would repeat.
    pub fn keep_only_unsent(&mut self) {
        let entries = &self.entries;
        self.unsent.retain(|(_, key)| {
            entries.get(key).is_some_and(|entry| entry.record.is_some())
                && (is_urgent(key) || is::<StoredAffiliation>(key) || is::<StoredSubscription>(key))
        });
        let sent = |key: &&String| !self.unsent.contains(&(!is_urgent(key), (*key).clone()));
        for key in Vec::from_iter(entries.keys().filter(sent).cloned()) {
            self.set(&key, None);
        }
    }

    /// Forgets the deletions that are too old or too many.
    pub fn prune(&mut self, now_ms: u64) {
        let deleted = self.entries.iter().filter(|(_, e)| e.record.is_none());
        let mut deleted: Vec<_> = deleted.map(|(k, e)| (e.changed_ms, k.clone())).collect();
        deleted.sort_unstable();
        let old = deleted.partition_point(|(at, _)| at.saturating_add(MEMORY_MS) < now_ms);
        deleted.truncate(old.max(deleted.len().saturating_sub(MAX_DELETIONS)));
        for (_, key) in deleted {
            self.set(&key, None);
            self.mark_unsent(key);
        }
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// As many unsent entries as fit in one write. If that fails, mark them again.
    pub fn take_unsent(&mut self) -> Vec<(String, Option<Entry>)> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < BATCH_RECORDS
            && bytes < BATCH_BYTES
            && let Some((_, key)) = self.unsent.pop_first()
        {
            let entry = self.entries.get(&key).cloned();
            let record = entry.as_ref().and_then(|entry| entry.record.as_ref());
            bytes += key.len() + record.map_or(0, String::len);
            batch.push((key, entry));
        }
        batch
    }

    pub fn mark_unsent(&mut self, key: String) {
        self.unsent.insert((!is_urgent(&key), key));
    }

    /// Changes an entry here and in the store, where a record and its stamp are written together.
    pub fn set(&mut self, key: &str, entry: Option<Entry>) {
        let stamp = entry.as_ref().and_then(|entry| {
            let record = None;
            serde_json::to_string(&Entry { record, ..*entry }).ok()
        });
        let record = entry.as_ref().and_then(|entry| entry.record.clone());
        let both = [(key.to_owned(), record), (format!("{STAMP}{key}"), stamp)];
        (self.changes).extend(both.map(|(key, value)| Change { key, value }));
        match entry {
            Some(entry) => {
                self.latest_ms = self.latest_ms.max(entry.changed_ms);
                self.entries.insert(key.to_owned(), entry)
            }
            None => self.entries.remove(key),
        };
    }
}
