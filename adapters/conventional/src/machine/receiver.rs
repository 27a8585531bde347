//! From carrier, audio and identities to overs.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Event, Frame};
use lmr_iwf_audio::Detected;
use lmr_iwf_mdc1200::{Decoder, Packet, is_preamble};

use super::Outbox;
use super::over::Over;
use super::squelch::Squelch;
use crate::config::{Carrier, Config, Signalling};
use crate::heard::{Edge, Heard};

/// A trailing ID can reach us after its carrier has gone.
const TRAILING_WAIT: Duration = Duration::from_millis(150);
/// A data port can name a talker this long before the carrier.
const LEADING_WAIT: Duration = Duration::from_secs(1);
/// With carrier taken from the level, this much quiet after a burst clears the channel. An answer
/// cannot wait for the hang time.
const QUIET_AFTER_BURST: Duration = Duration::from_millis(200);
/// How long a stuck carrier takes to show again once we listen.
const REAPPEARS_WITHIN: Duration = Duration::from_millis(500);

pub struct Receiver<'a> {
    config: &'a Config,
    squelch: Squelch,
    decoder: Option<Decoder>,
    /// The last frame ended a burst, whose run-out may reach into the next.
    after_burst: bool,
    over: Option<Over<'a>>,
    /// When the over ends, once its carrier has gone.
    ends_at: Option<Instant>,
    /// When the carrier came, or last showed a new talker.
    since: Instant,
    stuck: bool,
    last_sound: Instant,
    deaf_until: Option<Instant>,
    /// A leading ID that came before its carrier.
    expected: Option<(Heard, Instant)>,
}

impl<'a> Receiver<'a> {
    pub fn new(config: &'a Config, now: Instant) -> Self {
        Self {
            config,
            squelch: Squelch::new(config, now),
            decoder: (config.signalling == Signalling::Mdc1200).then(Decoder::default),
            after_burst: false,
            over: None,
            ends_at: None,
            since: now,
            stuck: false,
            last_sound: now,
            deaf_until: None,
            expected: None,
        }
    }

    pub fn carrier(&mut self, present: bool, now: Instant) {
        self.squelch.signal(present, now);
    }

    pub fn has_carrier(&self) -> bool {
        self.squelch.has_carrier()
    }

    /// Whether transmitting now would talk over someone. A stuck carrier does not count.
    pub fn is_busy(&self, now: Instant) -> bool {
        let talking = self.over.as_ref().is_some_and(Over::has_started);
        let lapsed =
            self.config.carrier == Carrier::Level && now >= self.last_sound + QUIET_AFTER_BURST;
        talking || (self.has_carrier() && !lapsed && !self.stuck)
    }

    /// Ends any over, and starts none until the deaf time has passed.
    pub fn deafen(&mut self, now: Instant, out: &mut Outbox) {
        self.end(out);
        self.squelch.reset();
        self.expected = None;
        self.deaf_until = Some(now + self.config.deaf);
    }

    /// Gives the packets that the frame completes. They are looked for with or without carrier
    /// and in the deaf time too, so that no wiring fault or time-out hides an emergency.
    pub fn capture(&mut self, frame: Frame, now: Instant, out: &mut Outbox) -> Vec<Packet> {
        if frame.level_db() >= self.config.threshold_db {
            self.last_sound = now;
        }
        let mut packets = Vec::new();
        // How many frames, back from this one, are known to be part of a burst.
        let mut burst = usize::from(self.after_burst);
        if let Some(decoder) = &mut self.decoder {
            packets = decoder.push(frame.samples());
            self.after_burst = !packets.is_empty();
            if let Some(packet) = packets.last() {
                burst = packet.samples().div_ceil(Frame::SAMPLES) + 1;
            } else if is_preamble(frame.samples()) {
                burst = 2;
            }
        }
        if self.after_burst && self.over.is_none() && !self.stuck {
            // The carrier is late, and the pre-roll holds the burst.
            self.squelch.reset();
            return packets;
        }
        if let Some(over) = self.over.as_mut().filter(|_| self.ends_at.is_some()) {
            over.leave_out();
        }
        if !self.is_deaf(now) {
            let detected = self.squelch.push(frame, now);
            self.follow(detected, now, out);
        }
        if let Some(over) = self.over.as_mut().filter(|_| burst > 0) {
            over.blank(burst);
        }
        packets
    }

    /// Takes what a burst or the data port says of a radio.
    pub fn hear(&mut self, heard: Heard, now: Instant, out: &mut Outbox) {
        let leads = heard.talk == Some(Edge::Leading);
        let by_another = (self.over.as_ref().zip(heard.radio.as_ref()))
            .is_some_and(|(over, radio)| over.is_by_another(radio));
        if leads && self.ends_at.is_some() {
            self.end(out);
        } else if leads && by_another {
            self.next_over(now, out);
        }
        let Some(over) = &mut self.over else {
            // A burst in the deaf time is most likely our own.
            if leads && !(self.is_deaf(now) && self.decoder.is_some()) {
                self.expected = Some((heard, now + LEADING_WAIT));
            }
            return;
        };
        // An alarm may come from a radio that keys over the talker.
        let from_talker = leads || !by_another && (heard.talk.is_some() || !over.has_started());
        if from_talker && (heard.talk.is_some() || heard.emergency) {
            heard
                .radio
                .into_iter()
                .for_each(|radio| over.identify(radio, out));
            if heard.emergency {
                over.declare_emergency(out);
            }
        }
        // A position can follow a leading ID, and says nothing of whether speech will.
        if heard.position.is_none() {
            over.set_data(!leads);
        }
        if heard.talk == Some(Edge::Trailing) && self.decoder.is_some() {
            self.next_over(now, out);
        }
    }

    pub fn advance(&mut self, now: Instant, out: &mut Outbox) {
        if self.is_deaf(now) {
            return;
        }
        let detected = self.squelch.advance(now);
        self.follow(detected, now, out);
        if self.ends_at.is_some_and(|at| now >= at) {
            self.end(out);
        }
        let limit = self.config.receive_limit;
        if self.over.is_some() && now.saturating_duration_since(self.since) >= limit {
            self.end(out);
            self.stuck = true;
            out.report(Event::Fault(format!(
                "the carrier has been on for {} s; ignoring it until it drops",
                limit.as_secs()
            )));
        }
        let listening = self
            .deaf_until
            .is_none_or(|at| now >= at + REAPPEARS_WITHIN);
        self.stuck &= self.has_carrier() || !listening;
        // A decoder whose audio has stopped in mid-burst must not hold the over up.
        let in_burst = self.decoder.as_ref().is_some_and(Decoder::is_in_burst)
            && now < self.last_sound + QUIET_AFTER_BURST;
        if let Some(over) = self.over.as_mut().filter(|_| !in_burst) {
            over.advance(now, out);
        }
    }

    fn is_deaf(&self, now: Instant) -> bool {
        self.deaf_until.is_some_and(|until| now < until)
    }

    fn follow(&mut self, detected: Vec<Detected>, now: Instant, out: &mut Outbox) {
        for detected in detected {
            match (detected, &mut self.over) {
                (Detected::Start, _) if !self.stuck => self.start(now, out),
                (Detected::Voice(frame), Some(over)) => over.push(frame),
                (Detected::End, Some(over)) => {
                    over.cut_squelch_tail();
                    match self.config.signalling {
                        Signalling::None => self.end(out),
                        _ => self.ends_at = Some(now + TRAILING_WAIT),
                    }
                }
                _ => {}
            }
        }
    }

    fn start(&mut self, now: Instant, out: &mut Outbox) {
        self.end(out);
        self.since = now;
        self.over = Some(Over::new(self.config, now));
        if let Some((heard, _)) = self.expected.take().filter(|(_, until)| now < *until) {
            self.hear(heard, now, out);
        }
    }

    /// Ends the over of one talker. What else the carrier brings is another's.
    fn next_over(&mut self, now: Instant, out: &mut Outbox) {
        if self.ends_at.is_some() {
            return self.end(out);
        }
        self.start(now, out);
        self.over.iter_mut().for_each(|over| over.set_data(true));
    }

    fn end(&mut self, out: &mut Outbox) {
        self.ends_at = None;
        if let Some(over) = self.over.take() {
            over.end(out);
        }
    }
}
