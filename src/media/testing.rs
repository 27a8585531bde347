//! Signals, measures and a simulated clock for the tests of this module.

use std::f64::consts::TAU;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use rtp_types::RtpPacket;

use super::amr::{ALL_MODES, AmrFrame, Decoder};
use super::payload::Payload;
use super::resample::Downsampler;
use super::{Feed, Format, Output, Packing, RadioTarget, RtpStream, RtpTarget};
use crate::ids::{ChannelId, LegId, Ssrc, TransmissionId};

pub const FORMAT: Format = Format {
    payload_type: 97,
    packing: Some(Packing::BandwidthEfficient),
    modes: ALL_MODES,
};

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

/// Loud frames that can be told apart.
pub fn word(frames: usize) -> Vec<Frame> {
    Frame::split(&sine(437.3, 8000, 8000.0, frames * Frame::SAMPLES)).collect()
}

/// The hiss of an open channel, 30 dB under a word.
pub fn hiss(frames: usize) -> Vec<Frame> {
    let mut random = fastrand::Rng::with_seed(3);
    let frame = |_| Frame::new(std::array::from_fn(|_| random.i16(-300..=300)));
    (0..frames).map(frame).collect()
}

/// Words of 200 ms, each followed by a pause of 600 ms.
pub fn sentence(words: usize) -> Vec<Frame> {
    let one = [word(10), hiss(30)].concat();
    (0..words).flat_map(|_| one.clone()).collect()
}

pub fn loud(frames: impl IntoIterator<Item = Frame>) -> Vec<Frame> {
    let frames = frames.into_iter();
    frames.filter(|frame| frame.level_db() > -19.0).collect()
}

pub fn leg(number: u64) -> RtpTarget {
    RtpTarget {
        leg: LegId(number),
        remote: SocketAddr::from(([127, 0, 0, 1], 5000)),
        format: FORMAT,
        ssrc: Ssrc(7),
        stream: RtpStream::shared(number),
    }
}

pub fn radio(transmission: u64) -> RadioTarget {
    RadioTarget {
        channel: ChannelId(1),
        transmission: TransmissionId(transmission),
    }
}

/// A packet as its receiver sees it.
#[derive(Debug, Clone, Copy)]
pub struct Seen {
    pub ms: u64,
    pub sequence: u16,
    pub timestamp: u32,
    pub marker: bool,
    pub frame: AmrFrame,
}

pub fn decode(packets: &[Seen]) -> Vec<Frame> {
    let (mut decoder, mut downsampler) = (Decoder::default(), Downsampler::default());
    let frame = |packet: &Seen| downsampler.process(&decoder.decode(&packet.frame));
    packets.iter().map(frame).collect()
}

/// Whether the packets are one talk spurt with nothing missing.
pub fn is_one_spurt(packets: &[Seen]) -> bool {
    packets[0].marker
        && packets.array_windows().all(|[a, b]| {
            !b.marker
                && b.sequence == a.sequence.wrapping_add(1)
                && b.timestamp == a.timestamp.wrapping_add(320)
        })
}

/// A machine under test, with whatever plays its surroundings.
pub trait Machine {
    fn next_deadline(&self) -> Option<Instant>;
    fn wake(&mut self, now: Instant);
    fn output(&mut self, now: Instant) -> Option<Output>;
}

/// Runs a machine on a simulated clock, and logs its outputs by the millisecond.
pub struct Rig<M> {
    pub machine: M,
    pub now: Instant,
    pub log: Vec<(u64, Output)>,
    start: Instant,
}

impl<M: Machine> Rig<M> {
    pub fn new(machine: M) -> Self {
        let now = Instant::now();
        Self {
            machine,
            now,
            log: Vec::new(),
            start: now,
        }
    }

    pub fn ms(&self) -> u64 {
        (self.now - self.start).as_millis() as u64
    }

    pub fn input(&mut self, input: impl FnOnce(&mut M, Instant)) {
        input(&mut self.machine, self.now);
        while let Some(output) = self.machine.output(self.now) {
            self.log.push((self.ms(), output));
        }
    }

    pub fn wait(&mut self, ms: u64) {
        self.wait_for(Duration::from_millis(ms));
    }

    pub fn wait_for(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(deadline) = self.machine.next_deadline().filter(|at| *at <= end) {
            assert!(deadline > self.now, "a deadline was left in the past");
            self.now = deadline;
            self.input(M::wake);
        }
        self.now = end;
    }

    /// The outputs that `pick` accepts, with their times.
    pub fn find<T>(&self, pick: impl Fn(&Output) -> Option<T>) -> Vec<(u64, T)> {
        let found = |(ms, output): &(u64, Output)| Some((*ms, pick(output)?));
        self.log.iter().filter_map(found).collect()
    }

    pub fn packets(&self, to: &RtpTarget) -> Vec<Seen> {
        let datagrams = self.find(|output| match output {
            Output::Rtp { leg, bytes, .. } if *leg == to.leg => Some(bytes.clone()),
            _ => None,
        });
        let seen = |(ms, bytes): (u64, Vec<u8>)| {
            let packet = RtpPacket::parse(&bytes).unwrap();
            let payload = Payload::parse(packet.payload(), to.format.packing.unwrap()).unwrap();
            assert_eq!((packet.ssrc(), payload.frames.len()), (to.ssrc.0, 1));
            Seen {
                ms,
                sequence: packet.sequence_number(),
                timestamp: packet.timestamp(),
                marker: packet.marker_bit(),
                frame: payload.frames[0],
            }
        };
        datagrams.into_iter().map(seen).collect()
    }

    /// The speech given to a transmission, and when it was finished.
    pub fn fed(&self, to: RadioTarget) -> (Vec<Frame>, Option<u64>) {
        let (mut speech, mut finished) = (Vec::new(), None);
        for (ms, output) in &self.log {
            match output {
                Output::Feed(_, Feed::Speech(id, frames)) if *id == to.transmission => {
                    assert_eq!(finished, None, "speech after the finish");
                    speech.extend(frames.iter().cloned());
                }
                Output::Feed(_, Feed::Finish(id)) if *id == to.transmission => finished = Some(*ms),
                _ => {}
            }
        }
        (speech, finished)
    }
}
