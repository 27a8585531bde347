//! The start of a burst, kept for listeners who join a moment late.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Whoever joins later than this hears the burst from where it is.
pub const CATCH_UP: Duration = Duration::from_secs(2);
/// Those two seconds, and room for frames that come in clumps.
const MAX_FRAMES: usize = 125;

pub struct History<T> {
    frames: VecDeque<(Instant, T)>,
    /// The time of the newest frame that has been let go.
    forgotten: Option<Instant>,
}

impl<T> Default for History<T> {
    fn default() -> Self {
        Self {
            frames: VecDeque::new(),
            forgotten: None,
        }
    }
}

impl<T> History<T> {
    pub fn push(&mut self, at: Instant, frame: T) {
        self.frames.push_back((at, frame));
        self.forget(at);
    }

    /// Every frame from `since` on, or none if the first of them is too long ago.
    pub fn since(
        &mut self,
        now: Instant,
        since: Instant,
    ) -> impl Iterator<Item = &mut (Instant, T)> {
        self.forget(now);
        let whole = self.forgotten.is_none_or(|forgotten| forgotten < since);
        let frames = self.frames.iter_mut();
        frames.filter(move |(at, _)| whole && *at >= since)
    }

    fn forget(&mut self, now: Instant) {
        while let Some(&(at, _)) = self.frames.front()
            && (at + CATCH_UP < now || self.frames.len() > MAX_FRAMES)
        {
            self.frames.pop_front();
            self.forgotten = Some(at);
        }
    }
}
