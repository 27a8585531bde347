//! Tells the pauses of one over from its speech.

use std::collections::VecDeque;

/// The noise floor is the quietest frame of the last three seconds.
const WINDOW: usize = 150;
/// A pause is within this of the floor ...
const ABOVE_FLOOR_DB: f32 = 8.0;
/// ... and this far under the loudest speech, so that a steady sound is not its own floor ...
const BELOW_PEAK_DB: f32 = 12.0;
/// ... and never louder than this.
const LOUDEST_PAUSE_DB: f32 = -30.0;
/// Anything under this is a pause, whatever else has been heard.
const SILENCE_DB: f32 = -60.0;
/// The first 100 ms of quiet belong to the word: its tail, or the closure before a plosive.
const HANGOVER: u32 = 5;

/// What is known of a frame when delay has to be won back.
#[derive(Debug, Clone, Copy)]
pub struct Loudness {
    pub level_db: f32,
    /// It can be left out unnoticed.
    pub pause: bool,
}

impl Loudness {
    /// For a frame that has to be played whatever it holds.
    pub const ESSENTIAL: Self = Self {
        level_db: 0.0,
        pause: false,
    };
}

pub struct Pauses {
    levels: VecDeque<f32>,
    peak_db: f32,
    hangover: u32,
}

impl Default for Pauses {
    fn default() -> Self {
        Self {
            levels: VecDeque::new(),
            peak_db: SILENCE_DB,
            hangover: 0,
        }
    }
}

impl Pauses {
    /// Judges the next frame by its level.
    pub fn judge(&mut self, level_db: f32) -> Loudness {
        if self.levels.len() == WINDOW {
            self.levels.pop_front();
        }
        self.levels.push_back(level_db);
        self.peak_db = self.peak_db.max(level_db);
        let floor_db = self.levels.iter().copied().fold(level_db, f32::min);
        let threshold = (floor_db + ABOVE_FLOOR_DB)
            .min(self.peak_db - BELOW_PEAK_DB)
            .clamp(SILENCE_DB, LOUDEST_PAUSE_DB);

        let quiet = level_db < threshold;
        let pause = quiet && self.hangover == 0;
        self.hangover = if quiet {
            self.hangover.saturating_sub(1)
        } else {
            HANGOVER
        };
        Loudness { level_db, pause }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many frames of each run of (level, length) count as pause.
    fn pauses<const N: usize>(runs: [(f32, usize); N]) -> [usize; N] {
        let mut pauses = Pauses::default();
        runs.map(|(level, length)| (0..length).filter(|_| pauses.judge(level).pause).count())
    }

    #[test]
    fn one_level_is_a_pause_on_a_noisy_channel_and_speech_on_a_clean_one() {
        assert_eq!(pauses([(-38.0, 9), (-15.0, 20), (-37.0, 20)]), [0, 0, 15]);
        assert_eq!(pauses([(-70.0, 9), (-15.0, 20), (-37.0, 20)]), [9, 0, 0]);
    }

    #[test]
    fn a_steady_sound_is_never_a_pause() {
        assert_eq!(pauses([(-45.0, 500)]), [0]);
    }
}
