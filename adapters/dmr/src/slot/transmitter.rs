//! Frames and paces what the gateway sends on a slot: calls, and control blocks between them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{
    Destination, Event, Frame, Notice, NoticeKind, Priority, RadioId, Report, Talk, TransmitEnd,
};
use lmr_iwf_vocoder::{Codec, Request};

use super::{BURST, Output, Outputs};
use crate::air::{Csbk, DataType, LinkControl, MAX_ID, Speech};
use crate::homebrew::{Content, Dmrd, Stream};
use crate::settings::Station;

/// The second header survives the loss of the first, and gives the vocoder a head start.
const HEADERS: u8 = 2;
/// Bursts that fell behind catch up no faster than this.
const LEAST_GAP: Duration = Duration::from_millis(40);
/// Two seconds. Beyond that the oldest speech is dropped.
const MAX_BACKLOG: usize = 100;
/// An encoder holds back about this many frames, which silence pushes out.
const ENCODER_DELAY: usize = 2;

const MAX_WAITING_BLOCKS: usize = 32;
/// Nothing confirms that radios heard an alarm, so it is repeated.
const ALARM_COPIES: u8 = 3;
/// After this long without a clear slot, the gateway is left to sound a tone.
const ALARM_WAIT: Duration = Duration::from_secs(10);
const ACKNOWLEDGE_WAIT: Duration = Duration::from_secs(60);
/// How long a network may take to hand us our own bursts.
const ECHO_WINDOW: Duration = Duration::from_secs(3);

struct Transmission {
    stream: Stream,
    headers_left: u8,
    /// It is to be an emergency call, whatever `stream` says so far.
    emergency: bool,
    frames: VecDeque<[u8; 9]>,
    /// Frames that the vocoder has yet to give back.
    owed: usize,
    stopping: bool,
}

impl Transmission {
    fn is_drained(&self) -> bool {
        self.stopping && self.owed == 0
    }

    fn has_burst(&self) -> bool {
        self.headers_left > 0 || self.frames.len() >= 3 || self.is_drained()
    }

    /// The next three frames, padded with silence.
    fn speech(&mut self) -> Speech {
        let mut silence = [0; 9];
        silence.copy_from_slice(Codec::Ambe2.silence());
        std::array::from_fn(|_| self.frames.pop_front().unwrap_or(silence))
    }
}

/// A control block that waits for a clear slot.
struct Block {
    csbk: Csbk,
    copies: u8,
    expires: Instant,
    /// What to report as failed if no copy is sent.
    notice: Option<Notice>,
}

pub struct Transmitter {
    station: Station,
    random: fastrand::Rng,
    transmission: Option<Transmission>,
    blocks: VecDeque<Block>,
    alarm_number: u8,
    /// When the next burst is due at a steady 60 ms, and the earliest that it may go.
    beat: Instant,
    not_before: Instant,
    /// What was sent within [`ECHO_WINDOW`].
    sent: VecDeque<(Instant, Dmrd)>,
}

impl Transmitter {
    pub fn new(station: Station, seed: u64, now: Instant) -> Self {
        Self {
            station,
            random: fastrand::Rng::with_seed(seed),
            transmission: None,
            blocks: VecDeque::new(),
            alarm_number: 0,
            beat: now,
            not_before: now,
            sent: VecDeque::new(),
        }
    }

    pub fn key(&mut self, talk: &Talk, now: Instant, out: &mut Outputs) -> Result<(), String> {
        let (destination, private) = match &talk.to {
            Destination::Talkgroup(talkgroup) => (talkgroup.0, false),
            Destination::Radio(radio) => {
                let unfit = || format!("DMR can call radios 1 to {MAX_ID}, but not {radio}");
                (number(radio).ok_or_else(unfit)?, true)
            }
            _ => return Err("a DMR call needs a talkgroup or a radio".to_owned()),
        };
        let emergency = talk.priority == Priority::Emergency;
        let link_control = LinkControl {
            source: self.source(talk.talker.as_ref()),
            destination,
            private,
            emergency,
            encrypted: false,
        };
        self.transmission = Some(Transmission {
            stream: new_stream(self.station, &mut self.random, link_control),
            headers_left: HEADERS,
            emergency,
            frames: VecDeque::new(),
            owed: 0,
            stopping: false,
        });
        self.beat = self.beat.max(now);
        out.push_back(Output::Vocoder(Request::ResetEncoder));
        out.push_back(Output::Report(Event::TransmitReady));
        Ok(())
    }

    pub fn voice(&mut self, frame: Frame, out: &mut Outputs) {
        if let Some(transmission) = self.transmission.as_mut().filter(|t| !t.stopping) {
            transmission.owed += 1;
            out.push_back(Output::Vocoder(Request::Encode(frame)));
        }
    }

    pub fn encoded(&mut self, bits: &[u8]) {
        if let Some(transmission) = self.transmission.as_mut().filter(|t| t.owed > 0) {
            transmission.owed -= 1;
            if transmission.frames.len() == MAX_BACKLOG {
                transmission.frames.pop_front();
            }
            transmission.frames.extend(bits.first_chunk());
        }
    }

    pub fn declare_emergency(&mut self) {
        if let Some(transmission) = &mut self.transmission {
            transmission.emergency = true;
        }
    }

    /// Ends the call once all its speech has gone.
    pub fn stop(&mut self, out: &mut Outputs) {
        for _ in 0..ENCODER_DELAY {
            self.voice(Frame::silence(), out);
        }
        if let Some(transmission) = &mut self.transmission {
            transmission.stopping = true;
        }
    }

    /// Ends the call now.
    pub fn cut(&mut self, why: TransmitEnd, now: Instant, out: &mut Outputs) {
        if let Some(mut transmission) = self.transmission.take() {
            self.send(transmission.stream.terminator(), now, out);
            out.push_back(Output::Report(Event::TransmitEnded(why)));
        }
    }

    pub fn acknowledge(&mut self, report: &Report, now: Instant) {
        let Some(radio) = report.radio.as_ref().and_then(number) else {
            return;
        };
        let from = self.station.own_id;
        let csbk = Csbk::Acknowledge { from, radio };
        self.blocks.retain(|block| block.csbk != csbk);
        // With no room, the radio will repeat its alarm and be answered then.
        if self.blocks.len() < MAX_WAITING_BLOCKS {
            self.blocks.push_back(Block {
                csbk,
                copies: 1,
                expires: now + ACKNOWLEDGE_WAIT,
                notice: None,
            });
        }
    }

    pub fn notify(&mut self, notice: Notice, now: Instant, out: &mut Outputs) {
        let radio = self.source(notice.radio.as_ref());
        if notice.kind != NoticeKind::Alert {
            // DMR has no cancel, but an alarm that has not gone yet can be kept back.
            self.blocks.retain(|block| {
                let same =
                    |old: &Notice| old.talkgroup == notice.talkgroup && old.name == notice.name;
                !block.notice.as_ref().is_some_and(same)
            });
        }
        if notice.kind != NoticeKind::Alert || self.blocks.len() >= MAX_WAITING_BLOCKS {
            return out.push_back(Output::Report(Event::NoticeFailed(notice)));
        }
        self.blocks.push_back(Block {
            csbk: Csbk::Alarm {
                radio,
                talkgroup: notice.talkgroup.0,
                number: self.alarm_number,
            },
            copies: ALARM_COPIES,
            expires: now + ALARM_WAIT,
            notice: Some(notice),
        });
        self.alarm_number = (self.alarm_number + 1) % 16;
    }

    /// Sends what is due. Control blocks go only if the slot is `clear`.
    pub fn advance(&mut self, clear: bool, now: Instant, out: &mut Outputs) {
        self.blocks.retain_mut(|block| {
            let failed = block.notice.take_if(|_| now >= block.expires);
            out.extend(failed.map(|notice| Output::Report(Event::NoticeFailed(notice))));
            now < block.expires
        });
        if self.next_burst_at(clear).is_none_or(|due| now < due) {
            return;
        }
        if self.transmission.is_some() {
            self.continue_call(now, out);
        } else if let Some(block) = self.blocks.front_mut() {
            let Station {
                slot, colour_code, ..
            } = self.station;
            let dmrd = Stream::csbk(slot, colour_code, self.random.u32(1..), block.csbk);
            (block.copies, block.notice) = (block.copies - 1, None);
            self.blocks.retain(|block| block.copies > 0);
            self.beat = now;
            self.send(dmrd, now, out);
        }
    }

    pub fn deadline(&self, clear: bool) -> Option<Instant> {
        let expiries = self.blocks.iter().map(|block| block.expires);
        expiries.chain(self.next_burst_at(clear)).min()
    }

    /// Whether this is ours come back, under the identity of a talker whom we spoke for. Once a
    /// call is over, the gateway knows its echo.
    pub fn is_echo(&self, dmrd: &Dmrd, now: Instant) -> bool {
        let keyed_as = (self.transmission.as_ref()).map(|t| t.stream.link_control);
        let is_block = dmrd.content == Content::Data(DataType::Csbk);
        let mut recent = self.sent.iter().filter(|(at, _)| now < *at + ECHO_WINDOW);
        keyed_as.is_some_and(|ours| {
            !is_block && ours.source == dmrd.source && ours.destination == dmrd.destination
        }) || recent.any(|(_, sent)| {
            sent.stream == dmrd.stream
                || (is_block
                    && sent.content == dmrd.content
                    && sent.burst.payload() == dmrd.burst.payload())
        })
    }

    fn next_burst_at(&self, clear: bool) -> Option<Instant> {
        let ready = match &self.transmission {
            Some(transmission) => transmission.has_burst(),
            None => clear && !self.blocks.is_empty(),
        };
        ready.then(|| self.beat.max(self.not_before))
    }

    fn continue_call(&mut self, now: Instant, out: &mut Outputs) {
        let Some(call) = &mut self.transmission else {
            return;
        };
        let boundary = call.stream.is_between_superframes();
        let dmrd = if call.headers_left > 0 {
            call.headers_left -= 1;
            call.stream.header()
        } else if boundary && call.emergency && !call.stream.link_control.emergency {
            // Masters and repeaters may rebuild embedded link control from the header, so the
            // emergency gets a header of its own.
            let mut link_control = call.stream.link_control;
            link_control.emergency = true;
            call.headers_left = HEADERS;
            let urgent = new_stream(self.station, &mut self.random, link_control);
            std::mem::replace(&mut call.stream, urgent).terminator()
        } else if boundary && call.is_drained() && call.frames.is_empty() {
            return self.cut(TransmitEnd::Stopped, now, out);
        } else {
            let speech = call.speech();
            call.stream.voice(&speech)
        };
        self.send(dmrd, now, out);
    }

    fn send(&mut self, dmrd: Dmrd, now: Instant, out: &mut Outputs) {
        (self.beat, self.not_before) = (self.beat + BURST, now + LEAST_GAP);
        self.sent.retain(|(at, _)| now < *at + ECHO_WINDOW);
        self.sent.push_back((now, dmrd));
        out.push_back(Output::Send(dmrd));
    }

    fn source(&self, talker: Option<&RadioId>) -> u32 {
        talker.and_then(number).unwrap_or(self.station.own_id)
    }
}

fn new_stream(station: Station, random: &mut fastrand::Rng, link_control: LinkControl) -> Stream {
    Stream::new(
        station.slot,
        station.colour_code,
        random.u32(1..),
        link_control,
    )
}

fn number(radio: &RadioId) -> Option<u32> {
    radio.number().filter(|id| (1..=MAX_ID).contains(id))
}
