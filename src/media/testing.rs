//! Signals and measures for the tests of this module.

use std::f64::consts::TAU;

pub fn sine(hz: f64, rate: u32, amplitude: f64, length: usize) -> Vec<i16> {
    let sample = |at| amplitude * (TAU * hz * at as f64 / f64::from(rate)).sin();
    (0..length).map(|at| sample(at).round() as i16).collect()
}

/// The level in dBFS of one frequency, which should fit the samples a whole number of times.
pub fn level_at(samples: &[i16], hz: f64, rate: u32) -> f64 {
    let (mut real, mut imaginary) = (0.0, 0.0);
    for (at, &sample) in samples.iter().enumerate() {
        let (sin, cos) = (TAU * hz * at as f64 / f64::from(rate)).sin_cos();
        real += f64::from(sample) * cos;
        imaginary += f64::from(sample) * sin;
    }
    20.0 * (2.0 * real.hypot(imaginary) / samples.len() as f64 / 32_768.0).log10()
}
