//! The machine on a simulated clock, with a simulated Tait where it speaks CCDI.

mod receive;
mod signalling;
mod tait;
mod transmit;

use std::time::Instant;

use lmr_iwf_adapter::{Command, Destination, Event, Frame, Priority, RadioId, Talk};
use lmr_iwf_audio::AudioEvent;
use lmr_iwf_mdc1200::{Decoder, Packet, Unit, encode};
use serde_json::{Value, json};

use super::{Machine, Output};
use crate::config::Config;
use crate::config::tests::settings;
use crate::sim::Tait;
use crate::wiring::{POLL, Signal};

const UNIT: Unit = Unit(0x0A2F);

/// RTS and CTS unless the keys say otherwise.
fn config(keys: Value) -> Config {
    let mut table = json!({"port": "radio", "ptt": "rts", "carrier": "cts"});
    (table.as_object_mut().unwrap()).extend(keys.as_object().unwrap().clone());
    Config::read(&settings(table)).unwrap()
}

fn mdc() -> Config {
    config(json!({"signalling": "mdc1200", "unit_id": "9000"}))
}

/// Loud frames that can be told apart.
fn speech(count: i16) -> Vec<Frame> {
    (0..count).map(|n| Frame::new([2000 + n; 160])).collect()
}

fn silence(count: usize) -> Vec<Frame> {
    vec![Frame::silence(); count]
}

/// A burst that starts in the middle of a frame.
fn burst(packet: Packet) -> Vec<Frame> {
    Frame::split(&[vec![0; 70], encode(&packet, 8000)].concat()).collect()
}

fn talk(talker: Option<&str>) -> Command {
    let talker = talker.and_then(RadioId::new);
    Command::Transmit(Talk::new(Destination::Unspecified, talker))
}

struct Rig<'a> {
    machine: Machine<'a>,
    now: Instant,
    tait: Tait,
    /// The audio port confirms a drain.
    drains: bool,
    /// All but audio, in words.
    story: Vec<String>,
    /// What the gateway got, less silence.
    voice: Vec<Frame>,
    played: Vec<Frame>,
}

impl<'a> Rig<'a> {
    fn new(config: &'a Config) -> Self {
        let now = Instant::now();
        Self {
            machine: Machine::new(config, now),
            now,
            tait: Tait::default(),
            drains: true,
            story: Vec::new(),
            voice: Vec::new(),
            played: Vec::new(),
        }
    }

    fn up(config: &'a Config) -> Self {
        let mut rig = Self::new(config);
        rig.plug_in();
        rig.wait(2000);
        assert_eq!(rig.story(), "LinkUp");
        rig
    }

    fn plug_in(&mut self) {
        self.machine.handle_audio(AudioEvent::Up, self.now);
        self.signal(Signal::Serial(Ok(())));
    }

    fn signal(&mut self, signal: Signal) {
        self.machine.handle_signal(signal, self.now);
        self.collect();
    }

    fn command(&mut self, command: Command) {
        self.machine.handle_command(command, self.now);
        self.collect();
    }

    fn wait(&mut self, ms: u32) {
        for _ in 0..ms / POLL.as_millis() as u32 {
            self.now += POLL;
            let said = self.tait.take_said();
            self.signal(Signal::Received(said));
            self.signal(Signal::Tick);
        }
    }

    fn carrier(&mut self, present: bool) {
        self.signal(Signal::Carrier(present));
    }

    fn capture(&mut self, frames: &[Frame]) {
        for frame in frames {
            self.wait(20);
            (self.machine).handle_audio(AudioEvent::Captured(frame.clone()), self.now);
            self.collect();
        }
    }

    /// Another radio keys, sends this and unkeys.
    fn over(&mut self, parts: &[Vec<Frame>]) {
        self.carrier(true);
        self.capture(&[parts.concat(), silence(2)].concat());
        self.carrier(false);
        self.capture(&silence(15));
    }

    /// What has happened since the last call.
    fn story(&mut self) -> String {
        std::mem::take(&mut self.story).join(", ")
    }

    fn packets_sent(&mut self) -> Vec<String> {
        let mut decoder = Decoder::default();
        let packets = self
            .played
            .drain(..)
            .flat_map(|f| decoder.push(f.samples()));
        packets.map(|packet| packet.to_string()).collect()
    }

    fn collect(&mut self) {
        while let Some(output) = self.machine.poll_output() {
            match output {
                Output::Event(Event::Voice(frame)) if frame == Frame::silence() => {}
                Output::Event(Event::Voice(frame)) => self.voice.push(frame),
                Output::Event(event) => self.story.push(words(event)),
                Output::Ptt(keyed) => self.story.push(if keyed { "key" } else { "unkey" }.into()),
                Output::Send(request) => self.tait.receive(request.frame().as_bytes()),
                Output::Play(frame) => self.played.push(frame),
                Output::Drain if self.drains => {
                    self.machine.handle_audio(AudioEvent::Drained, self.now);
                }
                Output::Drain => {}
                Output::Discard => self.played.clear(),
            }
        }
    }
}

fn words(event: Event) -> String {
    let name = |radio: Option<RadioId>| radio.map_or("?".into(), |radio| radio.to_string());
    match event {
        Event::TalkStart(talk) if talk.priority == Priority::Emergency => {
            format!("TalkStart {} in emergency", name(talk.talker))
        }
        Event::TalkStart(talk) => format!("TalkStart {}", name(talk.talker)),
        Event::TalkerIdentified(radio) => format!("TalkerIdentified {radio}"),
        Event::Alert(report) => format!("Alert {}", name(report.radio)),
        Event::Location(radio, position) => format!("Location {radio} {position}"),
        Event::NoticeFailed(notice) => format!("tone for {:?}", notice.kind),
        Event::TransmitEnded(end) => format!("{end:?}").replace('"', ""),
        other => format!("{other:?}").replace('"', ""),
    }
}
