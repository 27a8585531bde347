//! The rules for driving a chip, without I/O.
//!
//! Replies carry no tag, so they are matched to requests by order. Any doubt about that order, a
//! missing reply or stray bytes, is settled by resetting the chip.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::packet::{Deframer, LostFraming, MAX_PACKET, Packet, control_with_parity, field};
use crate::{Codec, Reply, Request};

/// A chip answers in about 20 ms. The rest is for a busy host or network.
pub const PATIENCE: Duration = Duration::from_secs(1);
/// As in AMBETools: the chip's buffers hold no more.
const MAX_IN_FLIGHT: usize = 4;
/// Five seconds of speech.
const MAX_WAITING: usize = 250;

/// Index 33 of the rate table: 2450 bit/s of speech and 1150 of error correction.
const DMR_RATE: u8 = 33;
/// The rate words that AMBETools gives the P25 version for 88-bit frames.
const P25_RATE: [u8; 12] = [5, 0x58, 8, 0x6b, 0, 0, 0, 0, 0, 0, 1, 0x58];
const INIT_ENCODER: u8 = 1;
const INIT_DECODER: u8 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// There is no port to the chip.
    Closed,
    /// Waiting for this control field, or else for the time to start again.
    Starting(Option<u8>, Instant),
    Ready,
}

struct InFlight {
    request: Request,
    /// Its direction was reset, so the reply is for nobody.
    late: bool,
    deadline: Instant,
}

pub struct Machine {
    codec: Codec,
    /// Where the chip is, for messages.
    place: String,
    serial: bool,
    state: State,
    /// Which way to try the next start: a chip ignores packets of the wrong kind.
    parity: bool,
    down: bool,
    deframer: Deframer,
    waiting: VecDeque<Request>,
    in_flight: VecDeque<InFlight>,
    packets: VecDeque<Vec<u8>>,
    replies: VecDeque<Reply>,
}

impl Machine {
    pub fn new(codec: Codec, place: String, serial: bool) -> Self {
        Self {
            codec,
            place,
            serial,
            state: State::Closed,
            parity: false,
            down: false,
            deframer: Deframer::default(),
            waiting: VecDeque::new(),
            in_flight: VecDeque::new(),
            packets: VecDeque::new(),
            replies: VecDeque::new(),
        }
    }

    pub fn handle_opened(&mut self, now: Instant) {
        self.start(now);
    }

    pub fn handle_closed(&mut self, why: &str) {
        self.fail(&format!("is out of reach: {why}"));
        self.state = State::Closed;
    }

    pub fn handle_request(&mut self, mut request: Request, now: Instant) {
        let codec = self.codec;
        let cancelled =
            |old: &Request| (old.silent_reply(codec)).is_some_and(|reply| request.cancels(&reply));
        self.replies.retain(|reply| !request.cancels(reply));
        self.waiting.retain(|old| !cancelled(old));
        for sent in &mut self.in_flight {
            sent.late |= cancelled(&sent.request);
        }
        // A field shorter than it should be can hang the chip until its power is cut.
        if matches!(&request, Request::Decode(bits) if bits.len() != codec.frame_bytes()) {
            request = Request::Decode(codec.silence().to_vec());
        }
        if self.down {
            return self.replies.extend(request.silent_reply(codec));
        }
        self.waiting.push_back(request);
        if self.waiting.len() > MAX_WAITING {
            self.restart("cannot keep up", now);
        }
        self.feed(now);
    }

    pub fn handle_bytes(&mut self, bytes: &[u8], now: Instant) {
        self.deframer.push(bytes);
        while let Some(packet) = self.deframer.poll() {
            match (self.state, packet) {
                (State::Ready, Ok(packet)) => self.answer(packet, now),
                (State::Ready, Err(LostFraming)) => self.restart("lost framing", now),
                (State::Starting(Some(awaited), _), Ok(Packet::Control(id, status)))
                    if id == awaited =>
                {
                    self.continue_start(id, &status, now);
                }
                _ => {}
            }
        }
        self.feed(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.deadline().is_none_or(|deadline| now < deadline) {
            return;
        }
        if let State::Starting(Some(_), _) = self.state {
            self.parity = !self.parity;
        }
        self.restart("does not answer", now);
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Closed => None,
            State::Starting(_, deadline) => Some(deadline),
            State::Ready => self.in_flight.front().map(|sent| sent.deadline),
        }
    }

    pub fn poll_packet(&mut self) -> Option<Vec<u8>> {
        self.packets.pop_front()
    }

    pub fn poll_reply(&mut self) -> Option<Reply> {
        self.replies.pop_front()
    }

    fn start(&mut self, now: Instant) {
        self.deframer = Deframer::default();
        if self.serial {
            // Completes any packet that the chip is half way through.
            self.packets.push_back(vec![0; MAX_PACKET]);
        }
        self.command(field::RESET, &[], now);
    }

    fn continue_start(&mut self, answered: u8, status: &[u8], now: Instant) {
        match (answered, self.codec) {
            (field::READY, _) if self.parity => self.command(field::PARITYMODE, &[0], now),
            (field::READY | field::PARITYMODE, Codec::Ambe2) => {
                self.command(field::RATET, &[DMR_RATE], now);
            }
            (field::READY | field::PARITYMODE, Codec::Imbe) => {
                self.command(field::RATEP, &P25_RATE, now);
            }
            _ if status.first() == Some(&0) => {
                self.state = State::Ready;
                if std::mem::take(&mut self.down) {
                    self.replies.push_back(Reply::Up);
                }
            }
            _ => {
                self.fail("refuses this channel's speech rate");
                self.state = State::Starting(None, now + PATIENCE);
            }
        }
    }

    fn command(&mut self, id: u8, rest: &[u8], now: Instant) {
        let parity = self.parity && matches!(id, field::RESET | field::PARITYMODE);
        self.packets.push_back(if parity {
            control_with_parity(id, rest)
        } else {
            Packet::Control(id, rest.to_vec()).to_bytes()
        });
        let awaited = if id == field::RESET { field::READY } else { id };
        self.state = State::Starting(Some(awaited), now + PATIENCE);
    }

    fn feed(&mut self, now: Instant) {
        while self.state == State::Ready
            && self.in_flight.len() < MAX_IN_FLIGHT
            && let Some(request) = self.waiting.pop_front()
        {
            let packet = match &request {
                Request::ResetEncoder => Packet::Control(field::INIT, vec![INIT_ENCODER]),
                Request::ResetDecoder => Packet::Control(field::INIT, vec![INIT_DECODER]),
                Request::Encode(frame) => Packet::Speech(frame.clone()),
                Request::Decode(bits) => Packet::Channel(bits.clone()),
            };
            self.packets.push_back(packet.to_bytes());
            self.in_flight.push_back(InFlight {
                request,
                late: false,
                deadline: now + PATIENCE,
            });
        }
    }

    fn answer(&mut self, packet: Packet, now: Instant) {
        let reply = match packet {
            Packet::Control(field::INIT, _) => None,
            Packet::Control(field::READY, _) => return self.restart("restarted", now),
            Packet::Control(..) => return,
            Packet::Channel(bits) if bits.len() != self.codec.frame_bytes() => {
                return self.restart("codes at the wrong rate", now);
            }
            Packet::Channel(bits) => Some(Reply::Encoded(bits)),
            Packet::Speech(frame) => Some(Reply::Decoded(frame)),
        };
        let asked = self.in_flight.iter().position(|sent| {
            matches!(
                (&sent.request, &reply),
                (Request::Encode(_), Some(Reply::Encoded(_)))
                    | (Request::Decode(_), Some(Reply::Decoded(_)))
                    | (Request::ResetEncoder | Request::ResetDecoder, None)
            )
        });
        if let Some(sent) = asked.and_then(|place| self.in_flight.remove(place))
            && !sent.late
        {
            self.replies.extend(reply);
        }
    }

    fn restart(&mut self, what: &str, now: Instant) {
        self.fail(what);
        if self.state != State::Closed {
            self.start(now);
        }
    }

    /// Says so once, and answers all that is owed with silence.
    fn fail(&mut self, what: &str) {
        if !std::mem::replace(&mut self.down, true) {
            let why = format!("the AMBE-3000 vocoder at {} {what}", self.place);
            self.replies.push_back(Reply::Down(why));
        }
        self.packets.clear();
        let sent = self.in_flight.drain(..).filter(|sent| !sent.late);
        let owed = sent.map(|sent| sent.request).chain(self.waiting.drain(..));
        (self.replies).extend(owed.filter_map(|request| request.silent_reply(self.codec)));
    }
}
