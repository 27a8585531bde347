//! What is counted and timed.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use serde::{Deserialize, Serialize};

/// Since the start.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counters {
    pub overs_from_radios: u64,
    pub overs_from_mcptt: u64,
    /// Radios' overs that did not reach the MCPTT side, or not whole.
    pub overs_refused: u64,
    pub alerts_raised: u64,
    pub records_lost: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Timings {
    /// From a radio's key-up to the floor.
    pub access: Histogram,
    /// How long each frame of speech is kept in its channel.
    pub delay_to_mcptt: Histogram,
    pub delay_to_radio: Histogram,
    /// From a radio's alert to its confirmation.
    pub alert_delivery: Histogram,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Histogram {
    pub count: u64,
    pub sum_s: f64,
    /// What is longer than the last bound is only in `count`.
    pub buckets: Vec<Bucket>,
}

/// Counts what is longer than the bound before it, and no longer than its own.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Bucket {
    pub up_to_s: f64,
    pub count: u64,
}

impl Default for Histogram {
    fn default() -> Self {
        // 0.3 s and 1 s are the access times that TS 22.179 6.15.3 asks for.
        const BOUNDS_S: [f64; 14] = [
            0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 10.0, 60.0,
        ];
        Self {
            count: 0,
            sum_s: 0.0,
            buckets: BOUNDS_S.map(|up_to_s| Bucket { up_to_s, count: 0 }).into(),
        }
    }
}

impl Histogram {
    pub fn observe(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        self.count += 1;
        self.sum_s += seconds;
        if let Some(bucket) = self.buckets.iter_mut().find(|b| seconds <= b.up_to_s) {
            bucket.count += 1;
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.sum_s += other.sum_s;
        for (own, other) in self.buckets.iter_mut().zip(&other.buckets) {
            own.count += other.count;
        }
    }
}

/// What a channel's task measures of one direction of its speech.
#[derive(Debug, Clone, Default)]
pub struct Meter {
    peak: Option<(f32, Instant)>,
    pub delay: Histogram,
}

#[derive(Debug, Clone, Default)]
pub struct Meters {
    pub rx: Meter,
    pub tx: Meter,
}

impl Meter {
    /// Long enough for a reader who looks twice a second to see every peak.
    const HOLD: Duration = Duration::from_millis(500);

    pub fn hear(&mut self, now: Instant, frame: &Frame, gain_db: f32) {
        let level = (frame.level_db() + gain_db).round().clamp(-96.0, 0.0);
        if self.level_db(now).is_none_or(|peak| level >= peak) {
            self.peak = Some((level, now));
        }
    }

    /// The loudest recent frame, in decibels below full scale. `None` if there is no speech.
    pub fn level_db(&self, now: Instant) -> Option<f32> {
        let (level, at) = self.peak?;
        (now.saturating_duration_since(at) < Self::HOLD).then_some(level)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_meter_holds_its_peak_and_then_falls_silent() {
        let (start, mut meter) = (Instant::now(), Meter::default());
        let at = |ms| start + Duration::from_millis(ms);
        let frame = |sample| Frame::split(&[sample; Frame::SAMPLES]).next().unwrap();
        meter.hear(at(0), &frame(3277), 6.0);
        meter.hear(at(20), &frame(328), 6.0);
        assert_eq!(meter.level_db(at(400)), Some(-14.0));
        meter.hear(at(520), &frame(328), 6.0);
        assert_eq!(meter.level_db(at(530)), Some(-34.0));
        assert_eq!(meter.level_db(at(1100)), None);
    }
}
