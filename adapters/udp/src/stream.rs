//! The headers of an outgoing RTP stream at 8 kHz (RFC 3550 5.1).

use std::time::Instant;

use lmr_iwf_adapter::Frame;
use rtp_types::RtpPacketBuilder;

/// One sender's numbering.
#[derive(Debug)]
pub struct Stream {
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    /// The time that `timestamp` stands for.
    clock: Instant,
}

impl Stream {
    /// A stream whose SSRC, sequence number and timestamp are drawn from `seed`.
    pub fn new(seed: u64, now: Instant) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            ssrc: random.u32(1..),
            sequence: random.u16(..),
            timestamp: random.u32(..),
            clock: now,
        }
    }

    /// The sender's identifier.
    pub fn ssrc(&self) -> u32 {
        self.ssrc
    }

    /// Lets the timestamp catch up with a time in which no speech was sent.
    pub fn resume(&mut self, now: Instant) {
        let idle = now.saturating_duration_since(self.clock);
        let samples = idle.as_millis() * u128::from(Frame::RATE / 1000);
        // The timestamp counts modulo 2³².
        self.timestamp = self.timestamp.wrapping_add(samples as u32);
        self.clock += idle;
    }

    /// A packet that holds no speech, and so takes no time.
    pub fn signal(&mut self, payload_type: u8, payload: &[u8]) -> Vec<u8> {
        self.packet(payload_type, false, payload)
    }

    /// A packet that holds 20 ms of speech.
    pub fn speech(&mut self, payload_type: u8, marker: bool, payload: &[u8]) -> Vec<u8> {
        let packet = self.packet(payload_type, marker, payload);
        self.timestamp = self.timestamp.wrapping_add(Frame::SAMPLES as u32);
        self.clock += Frame::DURATION;
        packet
    }

    fn packet(&mut self, payload_type: u8, marker: bool, payload: &[u8]) -> Vec<u8> {
        self.sequence = self.sequence.wrapping_add(1);
        RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(payload_type)
            .marker_bit(marker)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc)
            .payload(payload)
            .write_vec_unchecked()
    }
}
