//! Puts RTP packets in order, and marks what was lost. Packets that are in order never wait.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::ids::Ssrc;
use crate::media::amr::{self, AmrFrame};

/// A sequence number further off than this either way is a fresh start (RFC 3550 A.1).
const MAX_MISORDER: i16 = 100;
/// So is any after a silence that discontinuous transmission does not explain.
const IDLE: Duration = Duration::from_millis(500);
/// For this long after a change of SSRC, the old one's packets are stragglers.
const STRAGGLERS: Duration = Duration::from_millis(200);
/// Concealment fades out by then, and more of it would only add delay.
const MAX_CONCEALED: u32 = 3;
const MAX_WAITING: usize = 32;

pub struct Packet {
    pub arrived: Instant,
    pub ssrc: Ssrc,
    pub sequence: u16,
    pub timestamp: u32,
    pub frames: Vec<AmrFrame>,
}

/// A frame in its place.
pub struct Received {
    pub arrived: Instant,
    pub ssrc: Ssrc,
    pub frame: AmrFrame,
    /// How many frames before it were not sent, or lost and not concealed.
    pub gap: u32,
}

/// What should come next.
#[derive(Clone, Copy)]
struct Expected {
    ssrc: Ssrc,
    sequence: u16,
    timestamp: u32,
    last_arrival: Instant,
    in_silence: bool,
}

impl Expected {
    fn packets_before(&self, packet: &Packet) -> i16 {
        packet.sequence.wrapping_sub(self.sequence).cast_signed()
    }

    fn frames_before(&self, packet: &Packet) -> i32 {
        packet.timestamp.wrapping_sub(self.timestamp).cast_signed() / amr::SAMPLES as i32
    }

    fn is_restarted_by(&self, packet: &Packet) -> bool {
        let ahead = self.packets_before(packet);
        packet.ssrc != self.ssrc
            || !(-MAX_MISORDER..=MAX_MISORDER).contains(&ahead)
            || (ahead < 0 && self.frames_before(packet) >= 0)
            || (ahead != 0 && packet.arrived > self.last_arrival + IDLE)
    }
}

pub struct Reorder {
    jitter: Duration,
    expected: Option<Expected>,
    /// The SSRC before this one, and when it was replaced.
    replaced: Option<(Ssrc, Instant)>,
    /// Packets beyond a gap, in order.
    waiting: VecDeque<Packet>,
    ready: VecDeque<Received>,
}

impl Reorder {
    pub fn new(jitter: Duration) -> Self {
        Self {
            jitter,
            expected: None,
            replaced: None,
            waiting: VecDeque::new(),
            ready: VecDeque::new(),
        }
    }

    pub fn push(&mut self, packet: Packet) {
        if let Some((ssrc, at)) = self.replaced
            && packet.ssrc == ssrc
            && packet.arrived < at + STRAGGLERS
        {
            return;
        }
        let Some(expected) = self.expected else {
            return self.release(packet);
        };
        if expected.is_restarted_by(&packet) {
            self.flush();
            if packet.ssrc != expected.ssrc {
                self.replaced = Some((expected.ssrc, packet.arrived));
            }
            self.expected = None;
            return self.release(packet);
        }
        let ahead = expected.packets_before(&packet);
        let place = self
            .waiting
            .binary_search_by_key(&ahead, |other| expected.packets_before(other));
        if let (0.., Err(index)) = (ahead, place) {
            self.waiting.insert(index, packet);
        }
    }

    /// The next frame, if it is in order or the gap before it has been waited for long enough.
    pub fn pop(&mut self, now: Instant) -> Option<Received> {
        while let Some(first) = self.waiting.front()
            && (self
                .expected
                .is_some_and(|expected| expected.packets_before(first) == 0)
                || self.waiting.len() > MAX_WAITING
                || self.deadline().is_some_and(|deadline| deadline <= now))
            && let Some(packet) = self.waiting.pop_front()
        {
            self.release(packet);
        }
        self.ready.pop_front()
    }

    /// Stops waiting for what is missing.
    pub fn flush(&mut self) {
        while let Some(packet) = self.waiting.pop_front() {
            self.release(packet);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let first = self.waiting.iter().map(|packet| packet.arrived).min()?;
        first.checked_add(self.jitter)
    }

    fn release(&mut self, packet: Packet) {
        let (mut gap, mut lost) = (0, 0);
        if let Some(expected) = self.expected {
            gap = u32::try_from(expected.frames_before(&packet)).unwrap_or(0);
            if expected.packets_before(&packet) > 0 && !expected.in_silence {
                lost = gap.min(MAX_CONCEALED);
                gap -= lost;
            }
        }
        let Packet { arrived, ssrc, .. } = packet;
        let received = |frame, gap| Received {
            arrived,
            ssrc,
            frame,
            gap,
        };
        self.ready
            .extend((0..lost).map(|_| received(AmrFrame::LOST, 0)));
        for &frame in &packet.frames {
            self.ready
                .push_back(received(frame, std::mem::take(&mut gap)));
        }
        let length = (packet.frames.len() * amr::SAMPLES) as u32;
        self.expected = Some(Expected {
            ssrc,
            sequence: packet.sequence.wrapping_add(1),
            timestamp: packet.timestamp.wrapping_add(length),
            last_arrival: arrived,
            in_silence: packet.frames.last().is_some_and(AmrFrame::is_silence),
        });
    }
}
