//! Keys the radio for one thing at a time, speech or a data burst, and always unkeys it.

use std::collections::VecDeque;
use std::f32::consts::TAU;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Event, Frame, RadioId, Talk, TransmitEnd};
use lmr_iwf_mdc1200::{Meaning, Packet, Unit, encode};

use super::{Outbox, Output, frames};
use crate::config::{Config, Ptt, SendId};

/// Behind the gateway's own limits: it sends a frame every 20 ms, silent if need be.
const STARVED_AFTER: Duration = Duration::from_secs(10);
/// The audio port holds a second at most.
const DRAIN_WAIT: Duration = Duration::from_secs(2);
/// By then a radio that waited for the packet has given up or asked again.
const PACKET_LIFE: Duration = Duration::from_secs(60);
const BUSY_RETRY: Duration = Duration::from_millis(500);
const MAX_PACKETS: usize = 32;
/// How late a repeater may give our own burst back.
const ECHO_WITHIN: Duration = Duration::from_secs(3);

/// What the transmitter needs to know of the world.
#[derive(Clone, Copy)]
pub struct Radio {
    /// `None` while a command to it is unanswered.
    pub keyed: Option<bool>,
    pub channel_clear: bool,
}

#[derive(Clone, Copy)]
enum Load {
    /// With the ID to send, if any.
    Speech(Option<Unit>),
    Data(Packet, Instant),
}

/// Each but the last with the time at which it ends.
enum Stage {
    KeyUp(Instant),
    LeadingId(Instant),
    Speech(Instant),
    Drain(Instant),
    Tail(Instant),
    Unkey(TransmitEnd),
}

pub struct Transmitter<'a> {
    config: &'a Config,
    running: Option<(Load, Stage)>,
    /// Speech that waits for a data burst to end.
    requested: Option<Load>,
    /// Packets that wait for a clear channel, each with the end of its life.
    packets: VecDeque<(Packet, Instant)>,
    /// Set when the radio has refused to send one just now.
    data_held_until: Option<Instant>,
    sent: VecDeque<(Packet, Instant)>,
}

impl<'a> Transmitter<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self {
            config,
            running: None,
            requested: None,
            packets: VecDeque::new(),
            data_held_until: None,
            sent: VecDeque::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_none()
    }

    /// What PTT should be.
    pub fn is_keyed(&self) -> bool {
        !matches!(self.running, None | Some((_, Stage::Unkey(_))))
    }

    pub fn has_just_sent(&self, packet: &Packet, now: Instant) -> bool {
        (self.sent.iter()).any(|(sent, at)| sent == packet && now < *at + ECHO_WITHIN)
    }

    /// A user's own number if MDC-1200 can carry it, or else the gateway's.
    pub fn unit_for(&self, radio: Option<&RadioId>) -> Option<Unit> {
        let own = radio.and_then(|radio| Unit::parse(radio.as_str()));
        own.or(self.config.unit)
    }

    pub fn request(&mut self, talk: &Talk) {
        self.requested = Some(Load::Speech(self.unit_for(talk.talker.as_ref())));
    }

    pub fn queue(&mut self, packet: Packet, now: Instant, out: &mut Outbox) {
        self.packets.retain(|(waiting, _)| *waiting != packet);
        let is_routine = |packet: &Packet| {
            !matches!(
                packet.meaning(),
                Meaning::Emergency | Meaning::EmergencyAcknowledged
            )
        };
        self.packets.push_back((packet, now + PACKET_LIFE));
        self.packets
            .make_contiguous()
            .sort_by_key(|(packet, _)| is_routine(packet));
        if self.packets.len() > MAX_PACKETS
            && let Some((packet, _)) = self.packets.pop_back()
        {
            not_sent(packet, "too many bursts are waiting", out);
        }
    }

    pub fn voice(&mut self, frame: Frame, now: Instant, out: &mut Outbox) {
        if let Some((_, Stage::Speech(until))) = &mut self.running {
            *until = now + STARVED_AFTER;
            out.push(Output::Play(frame));
        }
    }

    pub fn stop(&mut self, now: Instant, out: &mut Outbox) {
        match self.running {
            _ if self.requested.take().is_some() => {
                out.report(Event::TransmitEnded(TransmitEnd::Stopped));
            }
            Some((Load::Speech(unit), Stage::Speech(_))) => {
                let wanted = matches!(self.config.send_id, SendId::Trailing | SendId::Both);
                self.play_out(unit.filter(|_| wanted).map(Packet::trailing_id), now, out);
            }
            Some((Load::Speech(_), Stage::KeyUp(_) | Stage::LeadingId(_))) => {
                self.abandon(TransmitEnd::Stopped, out);
            }
            _ => {}
        }
    }

    pub fn drained(&mut self, now: Instant) {
        if let Some((_, stage @ Stage::Drain(_))) = &mut self.running {
            *stage = Stage::Tail(now + self.config.transmit_tail);
        }
    }

    /// Unkeys without playing what is left.
    pub fn abandon(&mut self, why: TransmitEnd, out: &mut Outbox) {
        if self.is_keyed() {
            out.push(Output::Discard);
            self.unkey(why, out);
        } else if let Some((_, Stage::Unkey(end))) = &mut self.running
            && matches!(why, TransmitEnd::Failed(_))
        {
            *end = why;
        }
    }

    pub fn advance(&mut self, radio: Radio, now: Instant, out: &mut Outbox) {
        if let Some((load, stage)) = &self.running {
            match (*load, stage) {
                (load, Stage::KeyUp(at)) if now >= *at && radio.keyed == Some(true) => {
                    self.go_on_air(load, now, out);
                }
                (_, Stage::LeadingId(at)) if now >= *at => self.invite_speech(now, out),
                (_, Stage::Speech(at)) if now >= *at => {
                    self.abandon(TransmitEnd::Failed("the speech stopped".into()), out);
                }
                (_, Stage::Drain(at)) if now >= *at => {
                    let why = "the audio port stopped playing".into();
                    self.abandon(TransmitEnd::Failed(why), out);
                }
                (_, Stage::Tail(at)) if now >= *at => self.unkey(TransmitEnd::Stopped, out),
                (load, Stage::Unkey(end)) if radio.keyed == Some(false) => {
                    self.finish(load, end.clone(), now, out);
                }
                _ => {}
            }
        } else {
            self.start_next(radio.channel_clear, now, out);
        }
    }

    /// Data goes first: it is short, and a radio in alarm is waiting for it.
    fn start_next(&mut self, clear: bool, now: Instant, out: &mut Outbox) {
        self.sent.retain(|(_, at)| now < *at + ECHO_WITHIN);
        while let Some((packet, _)) = self.packets.pop_front_if(|(_, until)| now >= *until) {
            not_sent(packet, "the channel stayed busy or down", out);
        }
        if !clear {
            if self.requested.take().is_some() {
                out.report(Event::TransmitEnded(TransmitEnd::Busy));
            }
            return;
        }
        let due = self.data_held_until.is_none_or(|until| now >= until);
        let data = self
            .packets
            .pop_front_if(|_| due)
            .map(|(packet, until)| Load::Data(packet, until));
        let Some(load) = data.or_else(|| self.requested.take()) else {
            return;
        };
        self.running = Some((load, Stage::KeyUp(now + self.config.key_up_delay)));
        out.push(Output::Ptt(true));
        if self.config.ptt == Ptt::Vox {
            play(&self.vox_tone(), out);
        }
    }

    /// Trips the radio's VOX before the first word.
    fn vox_tone(&self) -> Vec<i16> {
        let length = frames(self.config.key_up_delay) * Frame::SAMPLES;
        let sample = |n| {
            let turn = (n * self.config.vox_tone_hz % Frame::RATE) as f32 / Frame::RATE as f32;
            (f32::from(self.config.tone_amplitude) * (TAU * turn).sin()) as i16
        };
        (0..length as u32).map(sample).collect()
    }

    fn go_on_air(&mut self, load: Load, now: Instant, out: &mut Outbox) {
        match load {
            Load::Data(packet, _) => {
                tracing::info!("sending MDC-1200 {packet}");
                self.sent.push_back((packet, now));
                self.play_out(Some(packet), now, out);
            }
            Load::Speech(Some(unit))
                if matches!(self.config.send_id, SendId::Leading | SendId::Both) =>
            {
                let burst = encode(&Packet::leading_id(unit), self.config.tone_amplitude);
                play(&burst, out);
                let length = Duration::from_secs(burst.len() as u64) / Frame::RATE;
                self.enter(Stage::LeadingId(now + length));
            }
            Load::Speech(_) => self.invite_speech(now, out),
        }
    }

    fn invite_speech(&mut self, now: Instant, out: &mut Outbox) {
        self.enter(Stage::Speech(now + STARVED_AFTER));
        out.report(Event::TransmitReady);
    }

    fn play_out(&mut self, last: Option<Packet>, now: Instant, out: &mut Outbox) {
        if let Some(packet) = last {
            play(&encode(&packet, self.config.tone_amplitude), out);
        }
        out.push(Output::Drain);
        self.enter(Stage::Drain(now + DRAIN_WAIT));
    }

    fn unkey(&mut self, end: TransmitEnd, out: &mut Outbox) {
        out.push(Output::Ptt(false));
        self.enter(Stage::Unkey(end));
    }

    fn finish(&mut self, load: Load, end: TransmitEnd, now: Instant, out: &mut Outbox) {
        self.running = None;
        match (load, end) {
            (Load::Speech(_), end) => out.report(Event::TransmitEnded(end)),
            (Load::Data(packet, _), TransmitEnd::Failed(why)) => not_sent(packet, &why, out),
            (Load::Data(packet, until), TransmitEnd::Busy) => {
                self.packets.push_front((packet, until));
                self.data_held_until = Some(now + BUSY_RETRY);
            }
            _ => {}
        }
    }

    fn enter(&mut self, next: Stage) {
        if let Some((_, stage)) = &mut self.running {
            *stage = next;
        }
    }
}

fn play(samples: &[i16], out: &mut Outbox) {
    Frame::split(samples).for_each(|frame| out.push(Output::Play(frame)));
}

fn not_sent(packet: Packet, why: &str, out: &mut Outbox) {
    out.report(Event::Fault(format!("the {packet} was not sent: {why}")));
}
