//! From audio to packets.
//!
//! The signal is minimum-shift keying around 1500 Hz whose phase at each bit boundary is the bit
//! itself. A matched filter measures that phase, and the sync word tells which way is 1. So an
//! error costs one bit, not the rest of the block, and neither polarity nor the phase shift of a
//! radio's audio filters matters.

use std::f32::consts::{PI, TAU};

use crate::{BIT_RATE, Packet, SAMPLE_RATE, SYNC, bits, block};

const CENTRE_HZ: f32 = 1500.0;
const PREAMBLE_HZ: f32 = 1800.0;
/// The bit clock is not recovered: this many of its phases are tried at once.
const LANES: usize = 4;
/// Time is counted in thirds of a sample, in which a bit is a whole number.
const THIRDS: usize = 3;
const LANE_STEP: usize = THIRDS * SAMPLE_RATE / BIT_RATE / LANES;
/// Enough for the filter's two bits.
const TAPS: usize = 15;
const SYNC_BITS: usize = 8 * SYNC.len();
const SYNC_ERRORS: usize = 5;
/// How much of each bit goes into the phase reference, which follows a sender's clock error.
const TRACKING: f32 = 0.125;

#[derive(Debug, Clone, Copy, Default)]
struct Phasor(f32, f32);

impl Phasor {
    fn polar(length: f32, angle: f32) -> Self {
        Self(length * angle.cos(), length * angle.sin())
    }

    fn plus(self, weight: f32, other: Self) -> Self {
        Self(self.0 + weight * other.0, self.1 + weight * other.1)
    }

    fn along(self, other: Self) -> f32 {
        self.0 * other.0 + self.1 * other.1
    }
}

/// Finds the packets in a stream of audio.
#[derive(Debug, Clone)]
pub struct Decoder {
    /// One for each third of a sample.
    filters: [[Phasor; TAPS]; THIRDS],
    /// The newest first.
    samples: [f32; TAPS],
    /// Thirds since the last lane had its turn.
    clock: usize,
    /// The sync word as 1 and -1.
    sync: Vec<f32>,
    lanes: [Lane; LANES],
    turn: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        let tap = |late: usize, age: usize| {
            let samples = (TAPS / 2) as f32 - age as f32 + late as f32 / THIRDS as f32;
            let time = samples / SAMPLE_RATE as f32;
            let weight = (PI / 2.0 * time * BIT_RATE as f32).cos().max(0.0);
            Phasor::polar(weight, TAU * CENTRE_HZ * time)
        };
        Self {
            filters: std::array::from_fn(|late| std::array::from_fn(|age| tap(late, age))),
            samples: [0.0; TAPS],
            clock: 0,
            sync: bits(&SYNC).map(sign).collect(),
            lanes: Default::default(),
            turn: 0,
        }
    }
}

impl Decoder {
    /// The packets that end within these further samples. Each burst is given once.
    pub fn push(&mut self, samples: &[i16]) -> Vec<Packet> {
        samples.iter().filter_map(|&s| self.take(s)).collect()
    }

    /// A sync word has been heard, and its packet is still to come.
    pub fn is_in_burst(&self) -> bool {
        self.lanes.iter().any(|lane| lane.burst.is_some())
    }

    fn take(&mut self, sample: i16) -> Option<Packet> {
        self.samples.rotate_right(1);
        self.samples[0] = f32::from(sample);
        self.clock += THIRDS;
        self.clock = self.clock.checked_sub(LANE_STEP)?;
        let products = self.filters[self.clock].iter().zip(self.samples);
        let symbol = products.fold(Phasor::default(), |sum, (&tap, s)| sum.plus(s, tap));
        self.turn = (self.turn + 1) % LANES;
        let packet = self.lanes[self.turn].take(symbol, &self.sync)?;
        self.lanes = Default::default();
        Some(packet)
    }
}

/// The receiver for one phase of the bit clock.
#[derive(Debug, Clone)]
struct Lane {
    recent: [Phasor; SYNC_BITS],
    burst: Option<Burst>,
}

#[derive(Debug, Clone)]
struct Burst {
    /// What a 1 looks like.
    one: Phasor,
    bits: Vec<bool>,
    first_block: Option<Packet>,
}

impl Default for Lane {
    fn default() -> Self {
        Self {
            recent: [Phasor::default(); SYNC_BITS],
            burst: None,
        }
    }
}

impl Lane {
    fn take(&mut self, symbol: Phasor, sync: &[f32]) -> Option<Packet> {
        self.recent.rotate_left(1);
        self.recent[SYNC_BITS - 1] = symbol;
        let Some(burst) = &mut self.burst else {
            self.burst = self.find(sync);
            return None;
        };
        let bit = symbol.along(burst.one) > 0.0;
        burst.one = (burst.one.plus(-TRACKING, burst.one)).plus(TRACKING * sign(bit), symbol);
        burst.bits.push(bit);
        let payload = block::decode(burst.bits.as_slice().try_into().ok()?);
        let packet = payload.map(|payload| match burst.first_block {
            None => Packet::from_first_block(payload),
            Some(first) => Packet {
                extra: Some(payload),
                ..first
            },
        });
        if packet.is_some_and(|packet| !packet.is_complete()) {
            burst.first_block = packet;
            burst.bits.clear();
            return None;
        }
        self.burst = None;
        packet
    }

    fn find(&self, sync: &[f32]) -> Option<Burst> {
        let pairs = self.recent.iter().zip(sync);
        let one = (pairs.clone()).fold(Phasor::default(), |sum, (&symbol, sign)| {
            sum.plus(sign / SYNC_BITS as f32, symbol)
        });
        let wrong = pairs.filter(|(symbol, sign)| symbol.along(one) * *sign <= 0.0);
        (wrong.count() <= SYNC_ERRORS).then(|| Burst {
            one,
            bits: Vec::new(),
            first_block: None,
        })
    }
}

fn sign(bit: bool) -> f32 {
    if bit { 1.0 } else { -1.0 }
}

/// Whether 20 ms or so of audio is the steady tone that starts a burst. Some radios send it for
/// far longer than [`Packet::samples`] allows.
pub fn is_preamble(samples: &[i16]) -> bool {
    let (mut tone, mut energy) = (Phasor::default(), 0.0);
    for (n, &sample) in samples.iter().enumerate() {
        let angle = TAU * PREAMBLE_HZ * n as f32 / SAMPLE_RATE as f32;
        tone = tone.plus(f32::from(sample), Phasor::polar(1.0, angle));
        energy += f32::from(sample).powi(2);
    }
    2.0 * tone.along(tone) > 0.8 * energy * samples.len() as f32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Unit, encode};
    use fastrand::Rng;

    const AMPLITUDE: i16 = 8000;

    fn any_packet(random: &mut Rng) -> Packet {
        let op = if random.bool() {
            0x35
        } else {
            random.u8(..0x35)
        };
        Packet {
            op,
            arg: random.u8(..),
            unit: Unit(random.u16(..)),
            extra: (op == 0x35).then(|| random.u32(..).to_be_bytes()),
        }
    }

    /// How many of 200 random packets come through a channel. No wrong one may.
    fn survivors(mut channel: impl FnMut(Vec<f32>) -> Vec<f32>) -> usize {
        let (mut random, mut decoder) = (Rng::with_seed(1), Decoder::default());
        let mut survives = || {
            let packet = any_packet(&mut random);
            let gap = vec![0; random.usize(..100)];
            let sent = [gap, encode(&packet, AMPLITUDE), vec![0; 1600]].concat();
            let heard = channel(sent.into_iter().map(f32::from).collect());
            let packets = decoder.push(&heard.iter().map(|&s| s as i16).collect::<Vec<_>>());
            assert!(packets.is_empty() || packets == [packet], "{packets:?}");
            packets.len()
        };
        (0..200).map(|_| survives()).sum()
    }

    fn each_sample(mut change: impl FnMut(f32) -> f32) -> usize {
        survivors(|audio| audio.into_iter().map(&mut change).collect())
    }

    #[test]
    fn level_polarity_offset_and_clipping_do_not_matter() {
        assert_eq!(each_sample(|s| s), 200);
        assert_eq!(each_sample(|s| s / -200.0), 200);
        assert_eq!(each_sample(|s| s + 9000.0), 200);
        assert_eq!(each_sample(|s| s * 20.0), 200);
    }

    #[test]
    fn emphasis_either_way_does_not_matter() {
        let mut last = 0.0;
        assert_eq!(each_sample(|s| s - std::mem::replace(&mut last, s)), 200);
        let de_emphasis = |s| {
            last = 0.8 * last + 0.5 * s;
            last
        };
        assert_eq!(each_sample(de_emphasis), 200);
    }

    #[test]
    fn a_clock_that_is_a_thousandth_off_is_followed() {
        for speed in [0.999, 1.001] {
            let stretch = |audio: Vec<f32>| {
                let at = |n| {
                    let time = n as f32 * speed;
                    let (pair, part) = (audio.get(time as usize..time as usize + 2)?, time.fract());
                    Some(pair[0] * (1.0 - part) + pair[1] * part)
                };
                (0..).map_while(at).collect()
            };
            assert_eq!(survivors(stretch), 200);
        }
    }

    #[test]
    fn nearly_all_survive_noise_3_db_under_the_burst() {
        let mut random = Rng::with_seed(2);
        let rms = f32::from(AMPLITUDE) / 2.0;
        let mut noise = || rms * ((0..12).map(|_| random.f32()).sum::<f32>() - 6.0);
        let count = each_sample(|s| s + noise());
        assert!(count >= 196, "{count}");
    }

    #[test]
    fn only_the_start_of_a_burst_is_preamble() {
        let burst = encode(&Packet::emergency(Unit(0x1234)), AMPLITUDE);
        let found: Vec<_> = burst.chunks_exact(160).map(is_preamble).collect();
        assert_eq!(found, [&[true; 2][..], &[false; 6]].concat());
        assert!(!is_preamble(&[0; 160]));
    }
}
