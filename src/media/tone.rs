//! The sound of each [`Tone`].

use std::f32::consts::TAU;

use lmr_iwf_adapter::Frame;

use super::Tone;

/// About as loud as speech.
const AMPLITUDE: f32 = 8000.0;
/// Each note fades in and out over 5 ms, so that it does not click.
const FADE: f32 = 40.0;

impl Tone {
    /// The whole tone.
    pub fn frames(self) -> Vec<Frame> {
        // Hertz and milliseconds; 0 Hz is a rest.
        let notes = match self {
            Self::Busy => [(425, 200), (0, 100)].repeat(3),
            Self::Alert => [(1400, 200), (900, 200)].repeat(5),
            Self::AlertCancelled => vec![(1200, 200), (900, 200), (600, 400)],
        };
        let samples: Vec<i16> = notes.into_iter().flat_map(note).collect();
        Frame::split(&samples).collect()
    }
}

fn note((hz, ms): (u32, u32)) -> impl Iterator<Item = i16> {
    let length = Frame::RATE * ms / 1000;
    (0..length).map(move |at| {
        let fade = (at.min(length - at) as f32 / FADE).min(1.0);
        let phase = (at * hz % Frame::RATE) as f32 / Frame::RATE as f32;
        (AMPLITUDE * fade * (TAU * phase).sin()) as i16
    })
}
