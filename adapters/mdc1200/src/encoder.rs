//! From a packet to audio.

use std::f32::consts::TAU;

use crate::{BIT_RATE, PREAMBLE, Packet, SAMPLE_RATE, SYNC, bits, block};

/// The burst of a packet, with peaks of `amplitude`.
pub fn encode(packet: &Packet, amplitude: i16) -> Vec<i16> {
    let blocks = packet.payloads().flat_map(block::encode);
    // The last bit is told by how the wave goes on after it.
    let run_out = [false; 2];
    let stream = bits(&PREAMBLE).chain(bits(&SYNC)).chain(blocks);
    let mut samples = Vec::new();
    let mut before = false;
    for (index, bit) in stream.chain(run_out).enumerate() {
        // A cycle and a half turns the wave over, so each bit starts with the slope of the last.
        let cycles = if bit == before { 1.0 } else { 1.5 };
        let peak = f32::from(amplitude) * if before { -1.0 } else { 1.0 };
        let start = index * SAMPLE_RATE;
        while samples.len() * BIT_RATE < start + SAMPLE_RATE {
            let through = (samples.len() * BIT_RATE - start) as f32 / SAMPLE_RATE as f32;
            samples.push((peak * (TAU * cycles * through).sin()) as i16);
        }
        before = bit;
    }
    samples
}
