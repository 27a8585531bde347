//! Carrier taken from the audio level, for links that signal none.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;

/// Loud frames in a row that open it. A click is shorter.
const ATTACK: usize = 2;
/// Once open, audio this far under the threshold still counts, so that weak speech holds it.
const HYSTERESIS_DB: f32 = 3.0;
const LONGEST: Duration = Duration::from_secs(60);

/// What a [`LevelDetector`] makes of the audio.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Detected {
    /// Someone began to talk. The pre-roll follows as `Voice`.
    Start,
    /// Audio between `Start` and `End`, pauses included.
    Voice(Frame),
    /// It has been quiet, or no audio has come, for the hang time.
    End,
}

/// Finds the overs in a stream of audio by its level. It does no I/O.
#[derive(Debug, Clone)]
pub struct LevelDetector {
    threshold_db: f32,
    /// Frames of pre-roll.
    pre_roll: usize,
    hang: Duration,
    recent: VecDeque<Frame>,
    loud_run: usize,
    /// Frames since the last loud one. They end an over when audio comes faster than the clock.
    quiet_run: u32,
    last_heard: Option<Instant>,
    /// Set while an over is open.
    closes_at: Option<Instant>,
}

impl LevelDetector {
    /// An over starts after 40 ms at or above `threshold_db` (as [`Frame::level_db`]), is given
    /// from `pre_roll` before that, and ends after `hang` of quiet. Times are cut to a minute.
    pub fn new(threshold_db: f32, pre_roll: Duration, hang: Duration) -> Self {
        Self {
            threshold_db,
            pre_roll: pre_roll
                .min(LONGEST)
                .div_duration_f32(Frame::DURATION)
                .round() as usize,
            hang: hang.min(LONGEST),
            recent: VecDeque::new(),
            loud_run: 0,
            quiet_run: 0,
            last_heard: None,
            closes_at: None,
        }
    }

    /// Takes the next frame.
    pub fn push(&mut self, frame: Frame, now: Instant) -> Vec<Detected> {
        let level = frame.level_db();
        if self.is_open() {
            if level >= self.threshold_db - HYSTERESIS_DB {
                self.hold(now);
            } else {
                self.quiet_run += 1;
            }
            let mut detected = vec![Detected::Voice(frame)];
            detected.extend(self.handle_timeout(now));
            return detected;
        }
        // What came before a break in the stream is no part of what follows it.
        let before = self.last_heard.replace(now);
        if before.is_some_and(|before| now.saturating_duration_since(before) > self.hang) {
            self.reset();
        }
        let loud = level >= self.threshold_db;
        self.loud_run = if loud { self.loud_run + 1 } else { 0 };
        if self.recent.len() >= self.pre_roll + ATTACK {
            self.recent.pop_front();
        }
        self.recent.push_back(frame);
        if self.loud_run < ATTACK {
            return Vec::new();
        }
        self.hold(now);
        let held = self.recent.drain(..).map(Detected::Voice);
        std::iter::once(Detected::Start).chain(held).collect()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Instant> {
        self.closes_at
    }

    /// Gives [`Detected::End`] if the hang time has run out.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Detected> {
        let quiet = Frame::DURATION * self.quiet_run;
        (now >= self.closes_at? || quiet > self.hang).then(|| {
            self.reset();
            Detected::End
        })
    }

    /// An over has started and not ended.
    pub fn is_open(&self) -> bool {
        self.closes_at.is_some()
    }

    /// Forgets the pre-roll and any open over, for which no `End` follows.
    pub fn reset(&mut self) {
        self.recent.clear();
        (self.loud_run, self.quiet_run, self.closes_at) = (0, 0, None);
    }

    fn hold(&mut self, now: Instant) {
        self.quiet_run = 0;
        self.closes_at = Some(now + self.hang);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LOUD: i16 = 3000;

    fn detector() -> LevelDetector {
        LevelDetector::new(-40.0, Duration::from_millis(60), Duration::from_millis(200))
    }

    /// `<` and `>` for start and end, and each frame's value.
    fn hear(detector: &mut LevelDetector, values: &[i16], start: Instant, pace: u32) -> String {
        let frames = values.iter().zip(0..).flat_map(|(&value, n)| {
            detector.push(Frame::new([value; 160]), start + Frame::DURATION * n * pace)
        });
        let words = frames.map(|detected| match detected {
            Detected::Start => "<".to_owned(),
            Detected::Voice(frame) => frame.samples()[0].to_string(),
            Detected::End => ">".to_owned(),
        });
        words.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_over_has_its_pre_roll_and_its_pauses_and_ends_after_the_hang_time() {
        let audio = [&[1, 2, 3, 4, LOUD, LOUD, 5, 5, LOUD][..], &[0; 20]].concat();
        assert_eq!(
            hear(&mut detector(), &audio, Instant::now(), 1),
            "< 2 3 4 3000 3000 5 5 3000 0 0 0 0 0 0 0 0 0 0 >"
        );
    }

    #[test]
    fn clicks_open_nothing() {
        let clicks = [0, LOUD].repeat(20);
        assert_eq!(hear(&mut detector(), &clicks, Instant::now(), 1), "");
    }

    #[test]
    fn speech_just_under_the_threshold_holds_an_over_but_opens_none() {
        let (mut detector, now) = (detector(), Instant::now());
        assert_eq!(hear(&mut detector, &[280; 30], now, 1), "");
        hear(
            &mut detector,
            &[&[LOUD; 2][..], &[280; 30]].concat(),
            now,
            1,
        );
        assert!(detector.is_open());
    }

    #[test]
    fn an_over_ends_by_the_clock_when_audio_stops_and_by_count_when_it_rushes() {
        let (mut detector, now) = (detector(), Instant::now());
        hear(&mut detector, &[LOUD; 2], now, 0);
        let deadline = detector.deadline().unwrap();
        assert_eq!(detector.handle_timeout(deadline - Frame::DURATION), None);
        assert_eq!(detector.handle_timeout(deadline), Some(Detected::End));

        let audio = [&[LOUD; 2][..], &[0; 11]].concat();
        assert!(hear(&mut detector, &audio, deadline, 0).ends_with('>'));
    }

    #[test]
    fn audio_from_before_a_break_is_not_pre_roll() {
        let (mut detector, now) = (detector(), Instant::now());
        hear(&mut detector, &[1, 2, LOUD], now, 1);
        let later = now + Duration::from_secs(5);
        assert_eq!(hear(&mut detector, &[LOUD; 2], later, 1), "< 3000 3000");
    }
}
