//! How much one recording sounds like another.

use std::f32::consts::{PI, TAU};

use crate::adapter::Frame;

/// The [`likeness`] from which speech counts as heard.
pub const ALIKE: f32 = 0.85;

/// Between two slices: 10 ms.
const HOP: usize = 80;
const WINDOW: usize = 240;
/// Of 200 Hz each, from 200 Hz up.
const BANDS: usize = 16;
const BINS_PER_BAND: usize = 3;
/// Slices in a piece, which is about a syllable.
const PIECE: usize = 30;
/// How many slices a piece may lie from its place, as when a pause was stretched or shortened.
const SLACK: usize = 25;

/// The loudness in each band.
type Slice = [f32; BANDS];

/// From 0 to 1: how well the worst-heard syllable of `said` can be found in `heard`.
///
/// It correlates loudness over time and frequency together, so both the envelope and the spectrum
/// must match. Level, delay and whatever else was heard before or after do not count. Nor do the
/// frames of silence that a transmitter fills in when a busy machine makes speech late.
pub fn likeness(said: &[i16], heard: &[i16]) -> f32 {
    let frames = heard.chunks(Frame::SAMPLES);
    let sounding = frames.filter(|frame| frame.iter().any(|&sample| sample != 0));
    let unfilled: Vec<i16> = sounding.flatten().copied().collect();
    let said = slices(said);
    worst_piece(&said, heard).max(worst_piece(&said, &unfilled))
}

fn worst_piece(said: &[Slice], heard: &[i16]) -> f32 {
    let silence = [0; SLACK * HOP];
    let heard = slices(&[&silence, heard, &silence].concat());
    let last = said.len().saturating_sub(PIECE);
    let starts = (0..last).step_by(PIECE).chain([last]);
    let pieces = starts.filter_map(|start| Some((start, said.get(start..start + PIECE)?)));
    let fits: Vec<(usize, Vec<f32>)> = pieces
        .map(|(start, piece)| {
            let fit = |window| correlation(piece, window);
            (start, heard.windows(PIECE).map(fit).collect())
        })
        .collect();
    let worst_at = |delay: usize| {
        let best = |(start, fits): &(usize, Vec<f32>)| {
            let near = fits.iter().skip(delay + start).take(2 * SLACK);
            near.copied().fold(0.0, f32::max)
        };
        fits.iter().map(best).reduce(f32::min)
    };
    (0..heard.len()).filter_map(worst_at).fold(0.0, f32::max)
}

fn slices(samples: &[i16]) -> Vec<Slice> {
    let hann: [f32; WINDOW] =
        std::array::from_fn(|at| (PI * at as f32 / WINDOW as f32).sin().powi(2));
    let slice = |window: &[i16]| {
        let shaped: [f32; WINDOW] = std::array::from_fn(|at| f32::from(window[at]) * hann[at]);
        std::array::from_fn(|band| {
            let hz = |bin| 200.0 * (1.0 + band as f32 + (bin as f32 + 0.5) / BINS_PER_BAND as f32);
            let power: f32 = (0..BINS_PER_BAND).map(|bin| power(&shaped, hz(bin))).sum();
            // Loudness grows with about this power of intensity.
            power.max(0.0).powf(0.25)
        })
    };
    samples.windows(WINDOW).step_by(HOP).map(slice).collect()
}

/// At one frequency, by Goertzel's algorithm.
fn power(samples: &[f32], hz: f32) -> f32 {
    let turn = 2.0 * (TAU * hz / Frame::RATE as f32).cos();
    let (mut last, mut before) = (0.0, 0.0);
    for sample in samples {
        (last, before) = (sample + turn * last - before, last);
    }
    last * last + before * before - turn * last * before
}

/// Pearson's, and 0 where either side is silent.
fn correlation(left: &[Slice], right: &[Slice]) -> f32 {
    let (left, right) = (left.as_flattened(), right.as_flattened());
    let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
    let (left_mean, right_mean) = (mean(left), mean(right));
    let (mut both, mut lefts, mut rights) = (0.0, 0.0, 0.0);
    for (left, right) in left.iter().zip(right) {
        let (left, right) = (left - left_mean, right - right_mean);
        both += left * right;
        lefts += left * left;
        rights += right * right;
    }
    both / (lefts.sqrt() * rights.sqrt()).max(1.0)
}
