//! A small formant synthesiser: a buzz and a hiss, shaped by resonators.

use std::f32::consts::{PI, TAU};

use super::sounds::{self, SILENCE, Sound};
use crate::adapter::Frame;

const RATE: f32 = Frame::RATE as f32;
const BANDWIDTHS: [f32; 3] = [80.0, 110.0, 170.0];
/// 6 dB under full scale.
const PEAK: f32 = 16_000.0;

/// A speaker.
#[derive(Debug, Clone, Copy)]
pub struct Voice {
    pitch_hz: f32,
    /// A shorter vocal tract has higher formants.
    formant_scale: f32,
}

impl Voice {
    pub const LOW: Self = Self {
        pitch_hz: 110.0,
        formant_scale: 1.0,
    };
    pub const HIGH: Self = Self {
        pitch_hz: 165.0,
        formant_scale: 1.08,
    };
}

/// Speaks a phrase.
///
/// # Panics
///
/// On a word that it does not know.
pub fn say(voice: Voice, phrase: &str) -> Vec<i16> {
    let mut script = vec![SILENCE];
    for word in phrase.to_lowercase().split(' ') {
        let bare = word.trim_end_matches([',', '.']);
        script.extend(sounds::of(bare).expect("a word that the synthesiser knows"));
        script.extend(word.ends_with(',').then_some(SILENCE));
    }
    script.push(SILENCE);
    let wave = render(voice, &script);
    let peak = wave.iter().fold(f32::EPSILON, |peak, s| peak.max(s.abs()));
    wave.iter().map(|s| (s / peak * PEAK) as i16).collect()
}

fn render(voice: Voice, script: &[Sound]) -> Vec<f32> {
    let held = |sound: &Sound| std::iter::repeat_n(*sound, (sound.ms * RATE / 1000.0) as usize);
    let targets: Vec<Sound> = script.iter().flat_map(held).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut tract = [Resonator::default(); 3];
    let (mut fourth, mut teeth) = (Resonator::default(), Resonator::default());
    let (mut now, mut pitch, mut phase) = (SILENCE, voice.pitch_hz, 0.0);
    let sample = |(at, target): (usize, &Sound)| {
        // The pitch falls through a phrase, and rises on each stress.
        let fall = 1.1 - 0.3 * at as f32 / targets.len() as f32;
        let stress = if target.stressed { 1.15 } else { 1.0 };
        approach(&mut pitch, voice.pitch_hz * fall * stress, 60.0);
        approach(&mut now.voicing, target.voicing, 8.0);
        approach(&mut now.breath, target.breath, 5.0);
        approach(&mut now.hiss, target.hiss, 4.0);

        phase = (phase + pitch / RATE).fract();
        let noise = random.f32() - 0.5;
        let mut sound = now.voicing * glottis(phase) + now.breath * noise * 0.25;
        for (index, resonator) in tract.iter_mut().enumerate() {
            approach(&mut now.formants[index], target.formants[index], 20.0);
            let hz = now.formants[index] * voice.formant_scale;
            sound = resonator.ring(sound, hz, BANDWIDTHS[index]);
        }
        sound = fourth.ring(sound, 3350.0, 300.0);
        sound + teeth.ring(now.hiss * noise * 0.2, target.hiss_hz, 700.0)
    };
    targets.iter().enumerate().map(sample).collect()
}

/// Moves a value one sample towards its target, with this time constant.
fn approach(value: &mut f32, target: f32, ms: f32) {
    *value += (target - *value) * 1000.0 / (ms * RATE);
}

/// The change in air flow through the vocal folds, which open slowly and snap shut.
fn glottis(phase: f32) -> f32 {
    const OPEN: f32 = 0.6;
    const CLOSING: f32 = 0.015;
    let t = phase / OPEN;
    if t < 1.0 {
        t * (2.0 - 3.0 * t)
    } else {
        ((phase - OPEN) / CLOSING - 1.0).min(0.0)
    }
}

/// Two poles, with a gain of one at 0 Hz.
#[derive(Debug, Clone, Copy, Default)]
struct Resonator([f32; 2]);

impl Resonator {
    fn ring(&mut self, input: f32, hz: f32, bandwidth: f32) -> f32 {
        let radius = (-PI * bandwidth / RATE).exp();
        let (b, c) = (2.0 * radius * (TAU * hz / RATE).cos(), -radius * radius);
        let [last, before] = self.0;
        self.0 = [(1.0 - b - c) * input + b * last + c * before, last];
        self.0[0]
    }
}
