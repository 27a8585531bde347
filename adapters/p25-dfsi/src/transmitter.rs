//! Sends one stream at a time to the station, and makes sure that it is ended.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Priority, RadioId, Talk, TransmitEnd};
use lmr_iwf_udp::{Faults, Stream};
use lmr_iwf_vocoder::{Codec, Request};

use crate::air::RADIOS;
use crate::air::words::{LinkControl, To};
use crate::block::{self, Block, LDU, PAYLOAD_TYPE};
use crate::framer::{Framer, HEADER_UNIT, data_unit};
use crate::machine::Output;
use crate::settings::Dfsi;

/// The end of a stream is not acknowledged, so it is repeated.
const ENDS: u8 = 4;
const END_INTERVAL: Duration = Duration::from_millis(100);
const ACKNOWLEDGE_WAIT: Duration = Duration::from_secs(1);
/// Frames of silence that push the last speech out of the encoder.
const ENCODER_DELAY: usize = 2;

struct Transmission {
    /// When it began, until the station acknowledges it.
    unacknowledged: Option<Instant>,
    /// `None` in analogue mode.
    framer: Option<Framer>,
    /// Frames given to the encoder.
    given: usize,
    finish: Option<Finish>,
}

/// A digital call is filled up to the end of its LDU, in real time.
#[derive(Clone, Copy)]
struct Finish {
    /// How many frames hold speech.
    spoken: usize,
    due: Instant,
}

impl Finish {
    fn frames(self) -> usize {
        self.spoken.next_multiple_of(LDU)
    }
}

pub struct Transmitter<'a> {
    settings: &'a Dfsi,
    stream: Stream,
    transmission: Option<Transmission>,
    /// How many repeats of an end are left, and when the next is due.
    ends: Option<(u8, Instant)>,
    faults: Faults,
    pub outputs: VecDeque<Output>,
}

impl<'a> Transmitter<'a> {
    pub fn new(settings: &'a Dfsi, stream: Stream) -> Self {
        Self {
            settings,
            stream,
            transmission: None,
            ends: None,
            faults: Faults::default(),
            outputs: VecDeque::new(),
        }
    }

    pub fn is_keyed(&self) -> bool {
        self.transmission.is_some()
    }

    pub fn is_in_emergency(&self) -> bool {
        let framer = self.transmission.as_ref().and_then(|t| t.framer.as_ref());
        framer.is_some_and(|framer| framer.link.emergency)
    }

    pub fn start(&mut self, talk: &Talk, now: Instant) -> Result<(), TransmitEnd> {
        let link = self.settings.digital.as_ref();
        let link = link.map(|digital| link_control(talk, digital.own_id));
        self.transmission = Some(Transmission {
            unacknowledged: Some(now),
            framer: (link.transpose().map_err(TransmitEnd::Failed)?).map(Framer::new),
            given: 0,
            finish: None,
        });
        self.raise(talk.priority);
        // A repeat of the last end would cut this stream off.
        self.ends = None;
        (self.outputs).push_back(Output::Vocoder(Request::ResetEncoder));
        self.signal(Block::Start(self.settings.nac << 4 | HEADER_UNIT), now);
        self.outputs.push_back(Output::Report(Event::TransmitReady));
        Ok(())
    }

    pub fn acknowledged(&mut self) {
        if let Some(transmission) = &mut self.transmission {
            transmission.unacknowledged = None;
        }
    }

    pub fn raise(&mut self, priority: Priority) {
        if let Some(framer) = self.transmission.as_mut().and_then(|t| t.framer.as_mut()) {
            // A conventional unit-to-unit call has no emergency.
            let to_group = matches!(framer.link.to, To::Group(_));
            framer.link.emergency |= to_group && priority >= Priority::Emergency;
        }
    }

    pub fn voice(&mut self, frame: Frame, now: Instant) {
        match &self.transmission {
            Some(Transmission { framer: None, .. }) => self.send(Block::Pcm(frame), now),
            Some(Transmission { finish: None, .. }) => self.encode(frame),
            _ => {}
        }
    }

    pub fn encoded(&mut self, mut bits: Vec<u8>, now: Instant) {
        let Some(Transmission {
            framer: Some(framer),
            finish,
            ..
        }) = &mut self.transmission
        else {
            return;
        };
        if finish.is_some_and(|finish| framer.frames() >= finish.spoken) {
            bits = Codec::Imbe.silence().to_vec();
        }
        let header = (framer.frames() == 0).then(|| framer.header());
        let voice = framer.voice(bits);
        let last = finish.is_some_and(|finish| framer.frames() == finish.frames());
        for block in header.into_iter().flatten().chain([voice]) {
            self.send(block, now);
        }
        if last {
            self.unkey(TransmitEnd::Stopped, now);
        }
    }

    pub fn stop(&mut self, now: Instant) {
        match &mut self.transmission {
            None => {}
            Some(Transmission { given: 0, .. }) => self.unkey(TransmitEnd::Stopped, now),
            Some(transmission) => {
                transmission.finish.get_or_insert(Finish {
                    spoken: transmission.given + ENCODER_DELAY,
                    due: now + Frame::DURATION,
                });
            }
        }
    }

    /// Forces the station idle, and ends the transmission if there is one.
    pub fn unkey(&mut self, why: TransmitEnd, now: Instant) {
        self.end(ENDS, now);
        if self.transmission.take().is_some() {
            (self.outputs).push_back(Output::Report(Event::TransmitEnded(why)));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let Some(transmission) = &self.transmission else {
            return self.ends.map(|(_, due)| due);
        };
        let finish = (transmission.finish).filter(|finish| transmission.given < finish.frames());
        finish.map(|finish| finish.due)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.deadline().is_none_or(|due| now < due) {
            return;
        }
        if let Some(finish) = self.transmission.as_mut().and_then(|t| t.finish.as_mut()) {
            finish.due += Frame::DURATION;
            self.encode(Frame::silence());
        } else if let Some((left, _)) = self.ends {
            self.end(left, now);
        }
    }

    /// Sends a block by itself.
    pub fn signal(&mut self, block: Block, now: Instant) {
        // An acknowledgement may come between two frames, whose timestamps stay 20 ms apart.
        if self.transmission.is_none() || matches!(block, Block::Start(_)) {
            self.stream.resume(now);
        }
        let packet = self.stream.signal(PAYLOAD_TYPE, &block::write(&[block]));
        self.outputs.push_back(Output::Voice(packet));
    }

    fn end(&mut self, times: u8, now: Instant) {
        self.signal(Block::End, now);
        self.ends = (times > 1).then(|| (times - 1, now + END_INTERVAL));
    }

    fn encode(&mut self, frame: Frame) {
        if let Some(transmission) = &mut self.transmission {
            transmission.given += 1;
            (self.outputs).push_back(Output::Vocoder(Request::Encode(frame)));
        }
    }

    /// Sends a block of the stream, and with it the start until that is acknowledged.
    fn send(&mut self, block: Block, now: Instant) {
        let start = Block::Start(self.settings.nac << 4 | data_unit(&block));
        let is_header = matches!(block, Block::Header(..));
        let mut blocks = vec![block];
        if let Some(since) = self.transmission.as_ref().and_then(|t| t.unacknowledged) {
            blocks.push(start);
            if now >= since + ACKNOWLEDGE_WAIT {
                let what = "does not acknowledge a transmission, which may not be on the air";
                let fault = self.faults.raise("the station", what, now);
                self.outputs.extend(fault.map(Output::Report));
            }
        }
        let payload = block::write(&blocks);
        self.outputs.push_back(Output::Voice(if is_header {
            self.stream.signal(PAYLOAD_TYPE, &payload)
        } else {
            self.stream.speech(PAYLOAD_TYPE, false, &payload)
        }));
    }
}

fn link_control(talk: &Talk, own_id: u32) -> Result<LinkControl, String> {
    let number = |radio: &RadioId| radio.number().filter(|id| RADIOS.contains(id));
    let to = match &talk.to {
        Destination::Talkgroup(group) => (group.0.try_into().ok().map(To::Group))
            .ok_or_else(|| format!("P25 has no talkgroup {group}")),
        Destination::Radio(radio) => {
            (number(radio).map(To::Radio)).ok_or_else(|| format!("P25 has no radio ID {radio}"))
        }
        _ => Err("the call names no talkgroup or radio".to_owned()),
    };
    let source = talk.talker.as_ref().and_then(number).unwrap_or(own_id);
    Ok(LinkControl::new(source, to?))
}
