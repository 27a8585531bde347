//! The machine on a simulated clock with the toy vocoder, and the whole channel on loopback.

mod connection;
mod link;
mod outsiders;
mod receiving;
mod sending;
mod vectors;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{
    Command, Destination, Event, Frame, Priority, Report, Settings, Talk, Talkgroup, TransmitEnd,
};
use lmr_iwf_udp::testing::{hex, signals, speech};
use lmr_iwf_vocoder::{Codec, Reply, Request, sim as toy};
use serde_json::{Value, json};

use crate::air::words::{LinkControl, To};
use crate::block::{self, Block};
use crate::framer::Framer;
use crate::machine::{Machine, Output};
use crate::settings::Dfsi;

const OWN_ID: u32 = 9000;
/// Accepts the first connect, and names the voice port 7002.
const ACCEPTED: &str = "02 01 00 01 01 00 03 01 1b5a";
const STOPPED: Event = Event::TransmitEnded(TransmitEnd::Stopped);

/// A digital channel's settings, with `extra` keys, that carries talkgroup 101.
fn settings(extra: Value) -> Settings {
    let mut table = json!({
        "listen": "127.0.0.1:50006",
        "remote": "127.0.0.1:7000",
        "own_id": OWN_ID,
        "vocoder": {"kind": "ambe3000", "port": "never-opened", "p25": true},
    });
    (table.as_object_mut().unwrap()).extend(extra.as_object().unwrap().clone());
    Settings::new(table).with_talkgroups(vec![Talkgroup(101)])
}

fn analogue() -> Value {
    json!({"mode": "analogue", "own_id": null, "vocoder": null})
}

struct Bench {
    machine: Machine<'static>,
    station: SocketAddr,
    now: Instant,
    control: Vec<Vec<u8>>,
    voice: Vec<Vec<u8>>,
    events: Vec<Event>,
    /// Every frame that went to the decoder.
    decoded: Vec<Vec<u8>>,
    /// While this is set, the vocoder's replies wait in it.
    stalled: Option<Vec<Reply>>,
}

impl Bench {
    /// It has sent its first connect.
    fn connecting(extra: Value) -> Self {
        let dfsi = Box::leak(Box::new(Dfsi::read(&settings(extra)).unwrap()));
        let now = Instant::now();
        let mut bench = Self {
            machine: Machine::new(dfsi, dfsi.voice.port(), 1, now),
            station: dfsi.remote,
            now,
            control: Vec::new(),
            voice: Vec::new(),
            events: Vec::new(),
            decoded: Vec::new(),
            stalled: None,
        };
        bench.wait(0);
        bench
    }

    /// Connected, and with nothing recorded.
    fn new(extra: Value) -> Self {
        let mut bench = Self::connecting(extra);
        bench.tell(ACCEPTED);
        assert_eq!(bench.settle(), [Event::LinkUp]);
        (bench.control, bench.voice) = Default::default();
        bench
    }

    fn tell(&mut self, message: &str) {
        (self.machine).handle_control(&hex(message), self.station, self.now);
        self.drain();
    }

    fn feed(&mut self, datagram: &[u8]) {
        self.machine.handle_voice(datagram, self.station, self.now);
        self.drain();
    }

    /// A packet every 20 ms for each block.
    fn stream(&mut self, blocks: &[Block]) {
        for (sequence, block) in blocks.chunks(1).enumerate() {
            self.feed(&packet(sequence, block));
            self.wait(20);
        }
    }

    fn command(&mut self, command: Command) {
        self.machine.handle_command(command, self.now);
        self.drain();
    }

    fn say(&mut self, frames: i16) {
        for level in 1..=frames {
            self.wait(20);
            self.command(Command::Voice(frame(level)));
        }
    }

    fn reply(&mut self, reply: Reply) {
        self.machine.handle_reply(reply, self.now);
        self.drain();
    }

    fn wait(&mut self, ms: u64) {
        let end = self.now + Duration::from_millis(ms);
        while self.machine.deadline() <= end {
            self.now = self.now.max(self.machine.deadline());
            self.machine.handle_timeout(self.now);
            self.drain();
        }
        self.now = end;
    }

    /// The events since the last call, once every call has had time to end.
    fn settle(&mut self) -> Vec<Event> {
        self.wait(2000);
        std::mem::take(&mut self.events)
    }

    /// The blocks of each voice packet since the last call.
    fn sent(&mut self) -> Vec<Vec<Block>> {
        let blocks = |packet: Vec<u8>| block::parse(&packet[12..]).unwrap();
        self.voice.drain(..).map(blocks).collect()
    }

    fn drain(&mut self) {
        while let Some(output) = self.machine.poll_output() {
            match output {
                Output::Control(message) => self.control.push(message),
                Output::Voice(packet) => self.voice.push(packet),
                Output::Report(event) => self.events.push(event),
                Output::Vocoder(request) => {
                    match (toy::answer(Codec::Imbe, &request), &mut self.stalled) {
                        (Some(reply), Some(stalled)) => stalled.push(reply),
                        (Some(reply), None) => self.machine.handle_reply(reply, self.now),
                        (None, _) => {}
                    }
                    if let Request::Decode(bits) = request {
                        self.decoded.push(bits);
                    }
                }
            }
        }
    }
}

fn packet(sequence: usize, blocks: &[Block]) -> Vec<u8> {
    let header = hex(&format!("8064 {sequence:04x} 00000000 00002328"));
    [header, block::write(blocks)].concat()
}

fn frame(level: i16) -> Frame {
    Frame::new([level; Frame::SAMPLES])
}

fn bits(level: i16) -> Vec<u8> {
    toy::encode(Codec::Imbe, &frame(level))
}

fn link(source: u32) -> LinkControl {
    LinkControl::new(source, To::Group(101))
}

fn emergency(source: u32) -> LinkControl {
    LinkControl {
        emergency: true,
        ..link(source)
    }
}

/// The two halves of a header, then frames whose levels count from 1.
fn call(link: LinkControl, frames: i16) -> Vec<Block> {
    let mut framer = Framer::new(link);
    let mut blocks = framer.header();
    blocks.extend((1..=frames).map(|level| framer.voice(bits(level))));
    blocks
}

fn talk(talker: u32) -> Talk {
    let talker = (talker != 0).then(|| talker.into());
    Talk::new(Destination::Talkgroup(Talkgroup(101)), talker)
}

fn urgent(talker: u32) -> Talk {
    talk(talker).with_priority(Priority::Emergency)
}

/// The events of a whole over whose frames have these levels.
fn over(talk: Talk, levels: impl IntoIterator<Item = i16>) -> Vec<Event> {
    let speech = levels.into_iter().map(|level| Event::Voice(frame(level)));
    let start = [Event::TalkStart(talk)].into_iter();
    start.chain(speech).chain([Event::TalkEnd]).collect()
}

/// Takes the one fault out of these events, and checks its words.
#[track_caller]
fn without_fault(mut events: Vec<Event>, words: &str) -> Vec<Event> {
    let faults: Vec<_> = (events.extract_if(.., |e| matches!(e, Event::Fault(_)))).collect();
    let found = matches!(&faults[..], [Event::Fault(text)] if text.contains(words));
    assert!(found, "{faults:?}");
    events
}
