//! Conversion between a port's rate and 8 kHz.

use std::f64::consts::PI;

use lmr_iwf_adapter::Frame;

/// The filter's length in samples of the lower rate. It delays by half of that: 4 ms at 8 kHz.
const LENGTH: usize = 64;
/// Of the lower rate. At 8 kHz this is flat to 3.4 kHz and closed from 4 kHz.
const CUTOFF: f64 = 0.4625;

/// A streaming polyphase resampler. It takes any number of samples at a time and, unlike a
/// block transform, holds none back.
#[derive(Debug, Clone)]
pub struct Resampler {
    /// One filter for each place that an output can have between two inputs.
    phases: Vec<Vec<f32>>,
    /// Outputs are this many phases apart.
    step: usize,
    history: Vec<f32>,
    /// Where in `history` the next output's filter starts, in phases.
    position: usize,
}

impl Resampler {
    /// A resampler between two rates in samples a second. Equal rates pass unchanged.
    pub fn new(from: u32, to: u32) -> Self {
        let (from, to) = (from.max(1) as usize, to.max(1) as usize);
        let common = gcd(from, to);
        let (count, step) = (to / common, from / common);
        let phases: Vec<_> = if from == to {
            vec![vec![1.0]]
        } else {
            let taps = (LENGTH * step).div_ceil(count).max(LENGTH);
            let cutoff = CUTOFF * from.min(to) as f64 / from as f64;
            (0..count)
                .map(|phase| low_pass(taps, cutoff, phase as f64 / count as f64))
                .collect()
        };
        Self {
            history: vec![0.0; phases[0].len() - 1],
            phases,
            step,
            position: 0,
        }
    }

    /// The output that these further samples complete.
    pub fn convert(&mut self, samples: &[i16]) -> Vec<i16> {
        self.history.extend(samples.iter().map(|&s| f32::from(s)));
        let count = self.phases.len();
        let mut output = Vec::with_capacity(samples.len() * count / self.step + 1);
        loop {
            let (start, filter) = (self.position / count, &self.phases[self.position % count]);
            let Some(window) = self.history.get(start..start + filter.len()) else {
                self.history.drain(..start);
                self.position %= count;
                return output;
            };
            let sum: f32 = window.iter().zip(filter).map(|(s, tap)| s * tap).sum();
            output.push(sum.round() as i16);
            self.position += self.step;
        }
    }

    /// The output still in the filter, which is left silent.
    pub fn flush(&mut self) -> Vec<i16> {
        self.convert(&vec![0; self.phases[0].len() - 1])
    }
}

/// A Blackman-windowed sinc whose centre is `offset` of a sample late.
fn low_pass(taps: usize, cutoff: f64, offset: f64) -> Vec<f32> {
    let half = taps as f64 / 2.0;
    let tap = |index| {
        let time = index as f64 + 1.0 - half - offset;
        let angle = 2.0 * PI * cutoff * time;
        let sinc = if angle == 0.0 {
            1.0
        } else {
            angle.sin() / angle
        };
        let turn = PI * time / half;
        (2.0 * cutoff * sinc * (0.42 + 0.5 * turn.cos() + 0.08 * (2.0 * turn).cos())) as f32
    };
    (0..taps).map(tap).collect()
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// Cuts captured samples into 8 kHz frames.
#[derive(Debug)]
pub(crate) struct Framer {
    resampler: Resampler,
    partial: Vec<i16>,
}

impl Framer {
    pub fn new(rate: u32) -> Self {
        Self {
            resampler: Resampler::new(rate, Frame::RATE),
            partial: Vec::new(),
        }
    }

    pub fn push(&mut self, samples: &[i16]) -> Vec<Frame> {
        self.partial.extend(self.resampler.convert(samples));
        let (whole, rest) = self.partial.as_chunks();
        let frames = whole.iter().copied().map(Frame::new).collect();
        self.partial = rest.to_vec();
        frames
    }

    /// What is left when the input has stopped, padded with silence.
    pub fn flush(&mut self) -> Vec<Frame> {
        self.partial.extend(self.resampler.flush());
        Frame::split(&std::mem::take(&mut self.partial)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATES: [u32; 5] = [11_025, 16_000, 32_000, 44_100, 48_000];

    /// A tenth of a second of a tone that starts `delay` seconds late.
    fn tone(hertz: f64, rate: u32, delay: f64) -> Vec<i16> {
        let at = |n| (2.0 * PI * hertz * (f64::from(n) / f64::from(rate) - delay)).sin();
        (0..rate / 10).map(|n| (at(n) * 30e3) as i16).collect()
    }

    /// The level of the settled half, against that of `tone`.
    fn decibels(samples: impl ExactSizeIterator<Item = f64>) -> f64 {
        let half = samples.len() / 2;
        let energy: f64 = samples.skip(half).map(|s| s * s).sum();
        10.0 * (energy / half as f64 / (30e3 * 30e3 / 2.0)).log10()
    }

    #[test]
    fn speech_comes_out_4_ms_late_and_otherwise_unchanged() {
        for (from, to) in RATES.iter().flat_map(|&rate| [(8000, rate), (rate, 8000)]) {
            for hertz in [300.0, 1000.0, 3400.0] {
                let mut resampler = Resampler::new(from, to);
                let delay = resampler.phases[0].len() as f64 / 2.0 / f64::from(from);
                assert!(delay < 0.0041);
                let output = resampler.convert(&tone(hertz, from, 0.0));
                let ideal = tone(hertz, to, delay);
                assert!(output.len().abs_diff(ideal.len()) <= 1);
                let errors = output.iter().zip(ideal);
                let error = decibels(errors.map(|(&a, b)| f64::from(a) - f64::from(b)));
                assert!(error < -50.0, "{hertz} Hz, {from} to {to}: {error} dB");
            }
        }
    }

    #[test]
    fn nothing_above_the_speech_band_folds_into_it() {
        for rate in RATES {
            for hertz in [4050.0, 4600.0, 5400.0, f64::from(rate) * 0.49] {
                let output = Resampler::new(rate, 8000).convert(&tone(hertz, rate, 0.0));
                let level = decibels(output.into_iter().map(f64::from));
                assert!(level < -70.0, "{hertz} Hz at {rate}: {level} dB");
            }
        }
    }

    #[test]
    fn the_size_of_the_pieces_makes_no_difference() {
        let input = tone(1000.0, 44_100, 0.0);
        let whole = Framer::new(44_100).push(&input);
        let mut framer = Framer::new(44_100);
        let pieces: Vec<_> = input.chunks(7).flat_map(|c| framer.push(c)).collect();
        assert_eq!((whole.len(), &whole), (5, &pieces));
    }
}
