//! The sending half of an RTP leg: sequence numbers, timestamps and what the peer has asked for.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::Frame;
use rtp_types::RtpPacketBuilder;

use super::amr::{self, AmrFrame, HIGHEST_MODE};
use super::payload::{NO_REQUEST, Payload};
use super::{Format, Packing, RtpTarget};
use crate::ids::Ssrc;

/// Speech that falls this far behind its timestamps starts a new talk spurt.
const MAX_LAG: Duration = Duration::from_millis(250);

/// How a frame follows the one before it on a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spacing {
    /// It opens a burst.
    First,
    /// This many frames were left out between them, usually none.
    After(u32),
}

/// The sending half of a leg, shared by every source that speaks into it.
#[derive(Debug)]
pub struct RtpStream {
    sequence: u16,
    timestamp: u32,
    /// The time that `timestamp` stands for.
    clock: Option<Instant>,
    in_spurt: bool,
    highest_mode: u8,
    /// What the peer was last seen to send.
    packing: Packing,
}

impl RtpStream {
    /// `seed` gives the first sequence number and timestamp (RFC 3550 5.1).
    pub fn shared(seed: u64) -> Arc<Mutex<Self>> {
        let mut random = fastrand::Rng::with_seed(seed);
        Arc::new(Mutex::new(Self {
            sequence: random.u16(..),
            timestamp: random.u32(..),
            clock: None,
            in_spurt: false,
            highest_mode: HIGHEST_MODE,
            packing: Packing::BandwidthEfficient,
        }))
    }

    /// Every state of a stream is valid, so a panic elsewhere need not silence the leg.
    pub(super) fn lock(shared: &Mutex<Self>) -> MutexGuard<'_, Self> {
        shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The sequence number of the next packet.
    pub(super) fn sequence(&self) -> u16 {
        self.sequence
    }

    pub(super) fn packing(&self) -> Packing {
        self.packing
    }

    /// Learns from a packet of the peer's. A reserved request is ignored (RFC 4867 4.3.1).
    pub(super) fn heard(&mut self, packing: Packing, mode_request: u8) {
        self.packing = packing;
        if mode_request <= HIGHEST_MODE || mode_request == NO_REQUEST {
            self.highest_mode = mode_request.min(HIGHEST_MODE);
        }
    }

    /// The mode nearest below `preferred` that both the mode set and the peer's request allow.
    fn mode(&self, format: Format, preferred: u8) -> u8 {
        let allowed = || (0..=HIGHEST_MODE).filter(|&mode| format.allows(mode));
        let highest = preferred.min(self.highest_mode);
        allowed()
            .rfind(|&mode| mode <= highest)
            .or_else(|| allowed().next())
            .unwrap_or(highest)
    }

    fn packet(
        &mut self,
        now: Instant,
        format: Format,
        ssrc: Ssrc,
        frame: AmrFrame,
        spacing: Spacing,
    ) -> Option<Vec<u8>> {
        let timestamp = self.stamp(now, spacing);
        let marker = frame.mode().is_some() && !self.in_spurt;
        self.in_spurt = !frame.is_silence() && (self.in_spurt || marker);
        // RFC 4867 4.3.2: a packet with nothing but NO_DATA is not sent.
        if frame.frame_type() == AmrFrame::NO_DATA.frame_type() {
            return None;
        }
        let payload = Payload::new(vec![frame]).to_bytes(format.packing.unwrap_or(self.packing));
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(format.payload_type)
            .marker_bit(marker)
            .sequence_number(self.sequence)
            .timestamp(timestamp)
            .ssrc(ssrc.0)
            .payload(&payload)
            .write_vec()
            .ok()?;
        self.sequence = self.sequence.wrapping_add(1);
        Some(packet)
    }

    /// The timestamp of a frame sent now: one frame on within a burst, by the clock between bursts.
    fn stamp(&mut self, now: Instant, spacing: Spacing) -> u32 {
        let clock = self.clock.unwrap_or(now);
        let frames_until = |time: Instant| {
            let lag = time.saturating_duration_since(clock);
            (lag.as_millis() / Frame::DURATION.as_millis()) as u32
        };
        let (skipped, sampled) = match spacing {
            Spacing::After(gap) if now < clock + Frame::DURATION * gap + MAX_LAG => {
                // A gap that was not waited out is a pause that has been shortened.
                let skipped = gap.min(frames_until(now + Frame::DURATION));
                (skipped, clock + Frame::DURATION * skipped)
            }
            _ => {
                self.in_spurt = false;
                (frames_until(now + Frame::DURATION / 2), now)
            }
        };
        let step = amr::SAMPLES as u32;
        let timestamp = self.timestamp.wrapping_add(skipped.wrapping_mul(step));
        self.timestamp = timestamp.wrapping_add(step);
        self.clock = Some(sampled + Frame::DURATION);
        timestamp
    }
}

impl Format {
    pub(super) fn allows(self, mode: u8) -> bool {
        self.modes & (1 << mode) != 0
    }
}

impl RtpTarget {
    /// The mode to encode in for this leg.
    pub fn mode(&self, preferred: u8) -> u8 {
        RtpStream::lock(&self.stream).mode(self.format, preferred)
    }

    /// The leg's next RTP packet; `None` for a frame that only takes up time.
    pub fn packet(&self, now: Instant, frame: AmrFrame, spacing: Spacing) -> Option<Vec<u8>> {
        RtpStream::lock(&self.stream).packet(now, self.format, self.ssrc, frame, spacing)
    }
}
