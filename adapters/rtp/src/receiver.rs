//! Makes overs out of the audio of one or more senders, one sender at a time.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Talk};
use lmr_iwf_audio::{Detected, LevelDetector};
use lmr_iwf_udp::Reorder;

use crate::settings::{Keying, Rtp};

const MAX_SENDERS: usize = 32;
/// How much of a pause is reported in an over that may be our echo.
const ECHO_PAUSE: u32 = 5;

/// One SSRC.
struct Sender {
    packets: Reorder<Vec<i16>>,
    /// Less than a frame.
    samples: Vec<i16>,
    detector: LevelDetector,
    /// The latest of what it has said while another sender had the channel.
    held: VecDeque<Frame>,
    heard: Instant,
}

struct Over {
    ssrc: u32,
    /// It began while we were transmitting.
    may_be_echo: bool,
    quiet_frames: u32,
}

pub struct Receiver {
    /// What each new sender's starts as.
    detector: LevelDetector,
    threshold_db: f32,
    /// Enough for a reply that began in the hang time of the over before it.
    max_held: usize,
    senders: BTreeMap<u32, Sender>,
    over: Option<Over>,
    pub transmitting: bool,
    events: VecDeque<Event>,
}

impl Receiver {
    pub fn new(settings: &Rtp) -> Self {
        let threshold_db = match settings.keying {
            Keying::Packets => f32::NEG_INFINITY,
            Keying::Level => settings.threshold_db,
        };
        let [pre_roll, hang] =
            [settings.preroll_ms, settings.hang_ms].map(|ms| Duration::from_millis(ms.into()));
        Self {
            detector: LevelDetector::new(threshold_db, pre_roll, hang),
            threshold_db,
            max_held: (pre_roll + hang).div_duration_f32(Frame::DURATION) as usize,
            senders: BTreeMap::new(),
            over: None,
            transmitting: false,
            events: VecDeque::new(),
        }
    }

    /// Takes a packet. One without speech has no samples, but still has its place in the sequence.
    pub fn packet(&mut self, ssrc: u32, sequence: u16, samples: Vec<i16>, now: Instant) {
        if self.senders.len() == MAX_SENDERS && !self.senders.contains_key(&ssrc) {
            let dispensable = |(_, s): &(&u32, &Sender)| (s.detector.is_open(), s.heard);
            let others = (self.senders.iter()).filter(|(ssrc, _)| !self.has_channel(**ssrc));
            if let Some((&oldest, _)) = others.min_by_key(dispensable) {
                self.senders.remove(&oldest);
            }
        }
        let sender = self.senders.entry(ssrc).or_insert_with(|| Sender {
            packets: Reorder::default(),
            samples: Vec::new(),
            detector: self.detector.clone(),
            held: VecDeque::new(),
            heard: now,
        });
        sender.heard = now;
        let ready = sender.packets.push(sequence, samples, now);
        for detected in sender.listen(ready, now) {
            self.arbitrate(ssrc, detected);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let deadlines = |s: &Sender| [s.packets.deadline(), s.detector.deadline()];
        self.senders.values().flat_map(deadlines).flatten().min()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        for ssrc in self.senders.keys().copied().collect::<Vec<_>>() {
            let found = self.senders.get_mut(&ssrc).map(|s| s.handle_timeout(now));
            for detected in found.unwrap_or_default() {
                self.arbitrate(ssrc, detected);
            }
        }
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn has_channel(&self, ssrc: u32) -> bool {
        self.over.as_ref().is_some_and(|over| over.ssrc == ssrc)
    }

    fn arbitrate(&mut self, ssrc: u32, detected: Detected) {
        match detected {
            Detected::Start if self.over.is_none() => self.open(ssrc),
            Detected::Start => {}
            Detected::Voice(frame) if self.has_channel(ssrc) => self.voice(frame),
            Detected::End if self.has_channel(ssrc) => self.close(),
            Detected::Voice(frame) => {
                self.senders.entry(ssrc).and_modify(|sender| {
                    sender.held.push_back(frame);
                    if sender.held.len() > self.max_held {
                        sender.held.pop_front();
                    }
                });
            }
            Detected::End => {
                self.senders.entry(ssrc).and_modify(|s| s.held.clear());
            }
        }
    }

    fn open(&mut self, ssrc: u32) {
        self.over = Some(Over {
            ssrc,
            may_be_echo: self.transmitting,
            quiet_frames: 0,
        });
        let talk = Talk::new(Destination::Unspecified, None);
        self.events.push_back(Event::TalkStart(talk));
    }

    fn voice(&mut self, frame: Frame) {
        let Some(over) = &mut self.over else { return };
        let quiet = frame.level_db() < self.threshold_db;
        over.quiet_frames = if quiet { over.quiet_frames + 1 } else { 0 };
        // The gateway knows an echo by when its speech stops, which the hang time would hide.
        if !(over.may_be_echo && over.quiet_frames > ECHO_PAUSE) {
            self.events.push_back(Event::Voice(frame));
        }
    }

    /// Ends the over, and gives the channel to a sender who is waiting.
    fn close(&mut self) {
        self.over = None;
        self.events.push_back(Event::TalkEnd);
        let waiting = self.senders.iter_mut().filter(|(_, s)| !s.held.is_empty());
        if let Some((&ssrc, sender)) = waiting.max_by_key(|(_, sender)| sender.held.len()) {
            let held = std::mem::take(&mut sender.held);
            self.open(ssrc);
            held.into_iter().for_each(|frame| self.voice(frame));
        }
    }
}

impl Sender {
    fn listen(&mut self, packets: Vec<Vec<i16>>, now: Instant) -> Vec<Detected> {
        self.samples.extend(packets.into_iter().flatten());
        let whole = self.samples.len() - self.samples.len() % Frame::SAMPLES;
        let speech: Vec<i16> = self.samples.drain(..whole).collect();
        let detect = |frame| self.detector.push(frame, now);
        Frame::split(&speech).flat_map(detect).collect()
    }

    fn handle_timeout(&mut self, now: Instant) -> Vec<Detected> {
        let ready = self.packets.release(now);
        let mut detected = self.listen(ready, now);
        if let Some(end) = self.detector.handle_timeout(now) {
            detected.extend(Frame::split(&self.samples).map(Detected::Voice));
            detected.push(end);
            self.samples.clear();
        }
        detected
    }
}
