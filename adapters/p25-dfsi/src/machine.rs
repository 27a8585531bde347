//! The rules of a channel whose sockets are open, without I/O.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use lmr_iwf_adapter::{Command, Event, Priority, Report, Talk, Talkgroup, TransmitEnd};
use lmr_iwf_udp::settings::same_host;
use lmr_iwf_udp::{Faults, Stream};
use lmr_iwf_vocoder::{self as vocoder, Reply};
use rtp_types::RtpPacket;

use crate::air::EVERYONE;
use crate::air::tsbk::{Kind, Tsbk};
use crate::block::{self, Block, PAYLOAD_TYPE};
use crate::control::{Message, Request};
use crate::receiver::Receiver;
use crate::session::{Session, Step};
use crate::settings::Dfsi;
use crate::transmitter::Transmitter;

/// How much of a single block control message is logged and searched.
const MAX_BLOCK_BODY: usize = 64;
const STRANGER: &str = "is not the address in `remote`, so its packets are ignored";

#[derive(Debug, PartialEq)]
pub enum Output {
    Control(Vec<u8>),
    /// For [`Machine::voice_address`].
    Voice(Vec<u8>),
    Vocoder(vocoder::Request),
    Report(Event),
}

pub struct Machine<'a> {
    settings: &'a Dfsi,
    session: Session<'a>,
    receiver: Receiver<'a>,
    transmitter: Transmitter<'a>,
    /// Where the station last said that it takes voice.
    voice_address: Option<SocketAddr>,
    vocoder_works: bool,
    faults: Faults,
    outputs: VecDeque<Output>,
}

impl<'a> Machine<'a> {
    /// `voice_port` is where our voice socket listens.
    pub fn new(settings: &'a Dfsi, voice_port: u16, seed: u64, now: Instant) -> Self {
        let stream = Stream::new(seed, now);
        Self {
            settings,
            session: Session::new(settings, voice_port, stream.ssrc(), now),
            receiver: Receiver::new(settings),
            transmitter: Transmitter::new(settings, stream),
            voice_address: None,
            vocoder_works: true,
            faults: Faults::default(),
            outputs: VecDeque::new(),
        }
    }

    pub fn voice_address(&self) -> Option<SocketAddr> {
        self.voice_address
    }

    pub fn handle_control(&mut self, datagram: &[u8], from: SocketAddr, now: Instant) {
        if !same_host(from, self.settings.remote) {
            return self.fault(from, STRANGER, now);
        }
        let Some(message) = Message::parse(datagram) else {
            return self.fault(from, "sends control messages that are not DFSI", now);
        };
        self.session.handle_message(&message, now);
        self.follow_session(now);
        if let Message::Request(_, Request::SingleBlock(body)) = message {
            self.single_block(&body[..body.len().min(MAX_BLOCK_BODY)], from, now);
        }
    }

    pub fn handle_voice(&mut self, datagram: &[u8], from: SocketAddr, now: Instant) {
        if !same_host(from, self.settings.remote) {
            return self.fault(from, STRANGER, now);
        }
        let packet = RtpPacket::parse(datagram).ok();
        let Some((sequence, blocks)) = packet
            .filter(|packet| packet.payload_type() == PAYLOAD_TYPE)
            .and_then(|packet| Some((packet.sequence_number(), block::parse(packet.payload())?)))
        else {
            let what = "sends voice that is not DFSI; set it to TIA framing, not V.24";
            return self.fault(from, what, now);
        };
        if !self.session.is_up() {
            return;
        }
        self.session.heard(now);
        if blocks.iter().any(|block| matches!(block, Block::Start(_))) {
            self.transmitter.signal(Block::Acknowledge, now);
        }
        if blocks.contains(&Block::Acknowledge) {
            self.transmitter.acknowledged();
        }
        for block in blocks {
            self.receiver.block(block, sequence, now);
        }
    }

    pub fn handle_command(&mut self, command: Command, now: Instant) {
        match command {
            Command::Transmit(talk) => {
                if let Err(why) = self.transmit(&talk, now) {
                    self.report(Event::TransmitEnded(why));
                }
            }
            Command::Voice(frame) => self.transmitter.voice(frame, now),
            Command::RaisePriority(priority) => self.transmitter.raise(priority),
            Command::Stop => self.transmitter.stop(now),
            _ => {}
        }
        if self.transmitter.is_in_emergency() {
            self.receiver.own_emergency = Some(now);
        }
    }

    pub fn handle_reply(&mut self, reply: Reply, now: Instant) {
        match reply {
            Reply::Encoded(bits) => self.transmitter.encoded(bits, now),
            Reply::Decoded(frame) => {
                let voice = self.receiver.out.decoded(frame);
                self.outputs.extend(voice.map(Output::Report));
            }
            Reply::Down(why) => {
                self.vocoder_works = false;
                self.report(Event::Fault(format!("no speech passes: {why}")));
            }
            Reply::Up => self.vocoder_works = true,
        }
    }

    pub fn deadline(&self) -> Instant {
        let others = [self.receiver.deadline(), self.transmitter.deadline()];
        (others.into_iter().flatten()).fold(self.session.deadline(), Instant::min)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.receiver.handle_timeout(now);
        self.transmitter.handle_timeout(now);
        self.session.handle_timeout(now);
        self.follow_session(now);
    }

    /// Unkeys and disconnects.
    pub fn close(&mut self, why: TransmitEnd, now: Instant) {
        self.end_calls(why, now);
        self.session.disconnect();
        self.follow_session(now);
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        (self.outputs.pop_front())
            .or_else(|| self.transmitter.outputs.pop_front())
            .or_else(|| self.receiver.out.poll())
    }

    fn transmit(&mut self, talk: &Talk, now: Instant) -> Result<(), TransmitEnd> {
        let failed = |why: &str| Err(TransmitEnd::Failed(why.to_owned()));
        if !self.session.is_up() {
            return failed("the station is not connected");
        }
        // A silent call would only block the channel, unless it shows the radios an emergency.
        if !self.vocoder_works && talk.priority < Priority::Emergency {
            return failed("the vocoder is down");
        }
        if self.receiver.is_identifying() {
            return Err(TransmitEnd::Busy);
        }
        self.transmitter.start(talk, now)
    }

    fn follow_session(&mut self, now: Instant) {
        while let Some(step) = self.session.steps.pop_front() {
            match step {
                Step::Send(message) => self.outputs.push_back(Output::Control(message.to_bytes())),
                Step::Up(port) => {
                    let mut address = self.settings.remote;
                    address.set_port(port);
                    self.voice_address = Some(address);
                    // The last host may have left it keyed.
                    self.transmitter.unkey(TransmitEnd::Stopped, now);
                    self.report(Event::LinkUp);
                }
                Step::Down(reason) => {
                    self.end_calls(TransmitEnd::Failed(reason.clone()), now);
                    self.report(Event::LinkDown(reason));
                }
            }
        }
    }

    /// Ends what is running, ahead of any later output.
    fn end_calls(&mut self, why: TransmitEnd, now: Instant) {
        if self.transmitter.is_keyed() {
            self.transmitter.unkey(why, now);
        }
        self.receiver.end(now);
        self.receiver.out.abandon();
        self.outputs = std::iter::from_fn(|| self.poll_output()).collect();
    }

    fn single_block(&mut self, body: &[u8], from: SocketAddr, now: Instant) {
        let block = Tsbk::find(body);
        let hex: String = body.iter().map(|byte| format!("{byte:02x}")).collect();
        tracing::info!("{from} sent the single block control {hex}, read as {block:?}");
        let Some(Tsbk { radio, kind }) = block else {
            let what = "sends signalling that cannot be read; it may be an emergency alarm";
            return self.fault(from, what, now);
        };
        let report = |group: u16| {
            let talkgroup = (group != 0 && group != EVERYONE).then_some(Talkgroup(group.into()));
            Report::new(self.receiver.radio(radio), talkgroup)
        };
        match kind {
            Kind::Alarm { group, .. } => self.report(Event::Alert(report(group))),
            Kind::AlarmCancelled { group } => self.report(Event::Cancel(report(group))),
            Kind::AlarmAcknowledged { .. } | Kind::Affiliation { .. } => {}
        }
    }

    fn fault(&mut self, from: SocketAddr, what: &'static str, now: Instant) {
        let fault = self.faults.raise(from, what, now);
        self.outputs.extend(fault.map(Output::Report));
    }

    fn report(&mut self, event: Event) {
        self.outputs.push_back(Output::Report(event));
    }
}
