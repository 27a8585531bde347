//! Gain with a limiter.

use lmr_iwf_adapter::Frame;

/// 1 dB under full scale, which leaves the resampler and codec room to overshoot.
const CEILING: f32 = 29_204.0;
/// Per sample: the limiter lets go by 6 dB in about 90 ms.
const RELEASE: f32 = 0.999;

/// Amplifies one direction of a channel. Peaks are turned down, not clipped, and nothing is delayed.
pub struct Gain {
    factor: f32,
    envelope: f32,
}

impl Gain {
    pub fn new(db: f32) -> Self {
        Self {
            factor: 10_f32.powf(db / 20.0),
            envelope: CEILING,
        }
    }

    pub fn apply(&mut self, frame: &mut Frame) {
        if self.factor == 1.0 {
            return;
        }
        for sample in frame.samples_mut() {
            let amplified = f32::from(*sample) * self.factor;
            self.envelope = (self.envelope * RELEASE).max(amplified.abs()).max(CEILING);
            *sample = (amplified * CEILING / self.envelope).round() as i16;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::testing::{level_at, sine};

    #[test]
    fn a_loud_tone_is_limited_without_being_clipped() {
        let mut gain = Gain::new(12.0);
        let mut output = Vec::new();
        for mut frame in Frame::split(&sine(450.0, 8000, 25_000.0, 1600)) {
            gain.apply(&mut frame);
            output.extend(frame.samples());
        }
        let peak = output
            .iter()
            .map(|sample: &i16| sample.unsigned_abs())
            .max();
        assert_eq!(peak, Some(29_204));
        let level = |hz| level_at(&output[160..], hz, 8000);
        assert!(level(1350.0) < level(450.0) - 50.0);
    }
}
