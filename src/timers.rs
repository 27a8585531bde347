//! A table of deadlines for machines that own no clock.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

/// At most one deadline per key. Equal deadlines expire in key order, so runs are repeatable.
#[derive(Debug)]
pub struct Timers<K> {
    by_key: BTreeMap<K, Instant>,
    by_time: BTreeSet<(Instant, K)>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self {
            by_key: BTreeMap::new(),
            by_time: BTreeSet::new(),
        }
    }
}

impl<K: Ord + Clone> Timers<K> {
    /// Starts or restarts a timer.
    pub fn start(&mut self, key: K, at: Instant) {
        self.stop(&key);
        self.by_key.insert(key.clone(), at);
        self.by_time.insert((at, key));
    }

    /// Starts, restarts or, with `None`, stops a timer.
    pub fn set(&mut self, key: K, at: Option<Instant>) {
        match at {
            Some(at) => self.start(key, at),
            None => self.stop(&key),
        }
    }

    pub fn stop(&mut self, key: &K) {
        if let Some((key, at)) = self.by_key.remove_entry(key) {
            self.by_time.remove(&(at, key));
        }
    }

    pub fn get(&self, key: &K) -> Option<Instant> {
        self.by_key.get(key).copied()
    }

    pub fn is_running(&self, key: &K) -> bool {
        self.by_key.contains_key(key)
    }

    pub fn running(&self) -> usize {
        self.by_key.len()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.by_time.first().map(|(at, _)| *at)
    }

    /// Takes the earliest timer that has run out.
    pub fn expire(&mut self, now: Instant) -> Option<K> {
        if self.deadline()? > now {
            return None;
        }
        let (_, key) = self.by_time.pop_first()?;
        self.by_key.remove(&key);
        Some(key)
    }
}

/// The earliest of several deadlines.
pub fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

/// Waits for a deadline, or for ever if there is none.
pub async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(at) => tokio::time::sleep_until(at.into()).await,
        None => std::future::pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn a_restarted_timer_expires_once_at_its_new_time() {
        let start = Instant::now();
        let at = |s| start + Duration::from_secs(s);
        let mut timers = Timers::default();
        timers.start('a', at(1));
        timers.start('b', at(2));
        timers.start('a', at(3));
        assert_eq!(timers.expire(at(1)), None);
        assert_eq!(timers.expire(at(3)), Some('b'));
        assert_eq!(timers.expire(at(3)), Some('a'));
        assert_eq!(timers.deadline(), None);
    }
}
