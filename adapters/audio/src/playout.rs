//! What waits to be played, and the pace at which it may go.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;

/// With 200 ms waiting, pauses are left out to win the delay back.
const HURRY: usize = 10;
/// With a second waiting, the oldest speech goes.
const LIMIT: usize = 50;
const PAUSE_DB: f32 = -50.0;

#[derive(Debug, PartialEq)]
pub(crate) enum Step {
    Play(Frame),
    /// Let the device run empty, then confirm this ticket.
    Drain(u64),
    /// Throw away what the device holds.
    Discard,
}

#[derive(Debug, Default)]
pub(crate) struct Playout {
    discard: bool,
    frames: VecDeque<Frame>,
    drain: Option<u64>,
}

impl Playout {
    pub fn play(&mut self, frame: Frame) {
        if self.frames.len() >= HURRY && frame.level_db() < PAUSE_DB {
            return;
        }
        if self.frames.len() >= LIMIT {
            self.frames.pop_front();
        }
        self.frames.push_back(frame);
    }

    pub fn drain(&mut self, ticket: u64) {
        self.drain = Some(ticket);
    }

    pub fn discard(&mut self) {
        *self = Self {
            discard: true,
            ..Self::default()
        };
    }

    pub fn next(&mut self) -> Option<Step> {
        if std::mem::take(&mut self.discard) {
            return Some(Step::Discard);
        }
        let frame = self.frames.pop_front().map(Step::Play);
        frame.or_else(|| self.drain.take().map(Step::Drain))
    }
}

/// The clock of a device that has none.
#[derive(Debug)]
pub(crate) struct Pacer {
    end: Instant,
}

impl Pacer {
    /// How far frames may run ahead of the clock, so that a real device is never starved.
    const LEAD: Duration = Duration::from_millis(60);

    pub fn new(now: Instant) -> Self {
        Self { end: now }
    }

    /// Counts a frame, and gives the time to wait before the next.
    pub fn pass(&mut self, now: Instant) -> Duration {
        self.end = self.end.max(now) + Frame::DURATION;
        self.remaining(now).saturating_sub(Self::LEAD)
    }

    /// How long the frames so far take to play out.
    pub fn remaining(&self, now: Instant) -> Duration {
        self.end.saturating_duration_since(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn speech(n: i16) -> Frame {
        Frame::new([1000 + n; 160])
    }

    #[test]
    fn a_fast_sender_loses_pauses_and_no_speech() {
        let (mut playout, mut spoken, mut played) = (Playout::default(), Vec::new(), Vec::new());
        // Five minutes at 1 % too fast, with a pause every two seconds.
        for n in 0..15_000 {
            if n % 100 < 10 {
                playout.play(Frame::silence());
            } else {
                playout.play(speech(n));
                spoken.push(Step::Play(speech(n)));
            }
            if n % 100 != 50 {
                played.extend(playout.next());
            }
            assert!(playout.frames.len() <= HURRY + 1);
        }
        played.extend(std::iter::from_fn(|| playout.next()));
        played.retain(|step| *step != Step::Play(Frame::silence()));
        assert!(played == spoken);
    }

    #[test]
    fn a_burst_is_cut_to_its_last_second_and_drains_after_it() {
        let mut playout = Playout::default();
        (0..80).for_each(|n| playout.play(speech(n)));
        playout.drain(7);
        let steps: Vec<_> = std::iter::from_fn(|| playout.next()).collect();
        assert_eq!(steps[0], Step::Play(speech(30)));
        assert_eq!(steps[49..], [Step::Play(speech(79)), Step::Drain(7)]);
    }

    #[test]
    fn discarding_spares_only_what_comes_later() {
        let mut playout = Playout::default();
        playout.play(speech(1));
        playout.drain(1);
        playout.discard();
        playout.play(speech(2));
        let steps: Vec<_> = std::iter::from_fn(|| playout.next()).collect();
        assert_eq!(steps, [Step::Discard, Step::Play(speech(2))]);
    }

    #[test]
    fn the_pacer_keeps_real_time() {
        let start = Instant::now();
        let (mut pacer, mut now) = (Pacer::new(start), start);
        for _ in 0..500 {
            now += pacer.pass(now);
        }
        assert_eq!(now - start, Duration::from_secs(10) - Pacer::LEAD);
        assert_eq!(pacer.remaining(now), Pacer::LEAD);
    }
}
