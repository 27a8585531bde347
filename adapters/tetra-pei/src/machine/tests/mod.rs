//! The machine against scripted lines, on a simulated clock.

mod garbage;
mod link;
mod messages;
mod private;
mod receive;
mod transmit;

use std::time::Duration;

use lmr_iwf_adapter::{Destination, Priority, RadioId, Talk, Talkgroup, TransmitEnd};
use serde_json::{Value, json};

use super::*;

const GROUP_CALL: &str = "+CTICN: 1,0,0,0,10011,1,1,0,1,1,0,2000,0";
const DIAL: [&str; 2] = ["AT+CTSDC=0,0,0,1,1,0,1,1,0,0,0", "ATD2000"];
const DIAL_EMERGENCY: [&str; 2] = ["AT+CTSDC=0,0,0,1,1,0,1,1,0,15,0", "ATD2000"];
const NOTHING: [&str; 0] = [];

/// A machine for groups 2000 and 2001, whose radio says `OK` unless told otherwise.
struct Bench {
    machine: Machine,
    now: Instant,
    /// Answers by the start of the command. The last that fits is given; an empty one is silence.
    answers: Vec<(&'static str, &'static str)>,
    sent: Vec<String>,
    events: Vec<Event>,
    /// The outputs for the ports themselves.
    others: Vec<Output>,
}

impl Bench {
    fn closed(settings: Value) -> Self {
        let config = crate::config::tests::config(settings, &[2000, 2001]).unwrap();
        let now = Instant::now();
        let mut bench = Self {
            machine: Machine::new(config, now),
            now,
            answers: vec![
                ("AT", "OK"),
                ("AT+CNUMF?", "+CNUMF: 6,09010999900010001\r\nOK"),
                ("AT+CTSP?", "+CTSP: 1,3,130\r\n2,0,0\r\nOK"),
            ],
            sent: Vec::new(),
            events: Vec::new(),
            others: Vec::new(),
        };
        bench.audio(AudioEvent::Up);
        bench
    }

    fn with(settings: Value) -> Self {
        let mut bench = Self::closed(settings);
        bench.serial(SerialEvent::Opened);
        assert_eq!(bench.events(), [Event::LinkUp]);
        bench.forget();
        bench
    }

    fn new() -> Self {
        Self::with(json!({}))
    }

    /// Transmitting in call 2 on group 2000.
    fn on_air() -> Self {
        let mut bench = Self::new();
        bench.transmit(2000, Priority::Normal);
        bench.say("+CTOCP: 2,0,0,1,1,0,1,1 | +CTCC: 2,1,1,0,0,1,1 | +CTXG: 2,0,0,0");
        assert_eq!(bench.events(), [Event::TransmitReady]);
        bench.forget();
        bench
    }

    /// In the hang time of call 1 on group 2000.
    fn in_hang_time() -> Self {
        let mut bench = Self::new();
        bench.say(GROUP_CALL);
        bench.say("+CDTXC: 1,0");
        bench
    }

    fn run(&mut self) {
        while let Some(output) = self.machine.poll_output() {
            match output {
                Output::Event(event) => self.events.push(event),
                Output::Send(request) => {
                    let command = request.to_string().trim_end().to_owned();
                    let answer = self.answers.iter().rfind(|a| command.starts_with(a.0));
                    let answer = format!("\r\n{}\r\n", answer.unwrap().1);
                    self.sent.push(command);
                    self.machine
                        .handle_serial(SerialEvent::Received(answer.into()), self.now);
                }
                other => self.others.push(other),
            }
        }
    }

    fn answer(&mut self, command: &'static str, answer: &'static str) {
        self.answers.push((command, answer));
    }

    fn serial(&mut self, event: SerialEvent) {
        self.machine.handle_serial(event, self.now);
        self.run();
    }

    /// The radio sends lines, which are parted by `|` here.
    fn say(&mut self, lines: &str) {
        for line in lines.split('|') {
            self.serial(SerialEvent::Received(format!("\r\n{line}\r\n").into()));
        }
    }

    fn audio(&mut self, event: AudioEvent) {
        self.machine.handle_audio(event, self.now);
        self.run();
    }

    fn capture(&mut self, frame: Frame) {
        self.audio(AudioEvent::Captured(frame));
    }

    fn command(&mut self, command: Command) {
        self.machine.handle_command(command, self.now);
        self.run();
    }

    fn transmit(&mut self, group: u32, priority: Priority) {
        let talk = Talk::new(Destination::Talkgroup(Talkgroup(group)), None);
        self.command(Command::Transmit(talk.with_priority(priority)));
    }

    fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while self.machine.deadline() <= end {
            self.now = self.machine.deadline();
            self.machine.handle_timeout(self.now);
            self.run();
        }
        self.now = end;
    }

    fn sent(&mut self) -> Vec<String> {
        std::mem::take(&mut self.sent)
    }

    fn events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    fn forget(&mut self) {
        self.sent.clear();
        self.events.clear();
        self.others.clear();
    }

    /// Takes out the one fault among the events, which must have these words.
    #[track_caller]
    fn expect_fault(&mut self, words: &str) {
        let is_fault = |event: &mut Event| matches!(event, Event::Fault(_));
        let faults: Vec<_> = self.events.extract_if(.., is_fault).collect();
        let found = matches!(&faults[..], [Event::Fault(fault)] if fault.contains(words));
        assert!(found, "{faults:?}");
    }
}

fn speech(n: i16) -> Frame {
    Frame::new([1000 * n; Frame::SAMPLES])
}

fn radio(ssi: u32) -> RadioId {
    ssi.into()
}

fn over(group: u32, talker: u32) -> Talk {
    Talk::new(
        Destination::Talkgroup(Talkgroup(group)),
        Some(radio(talker)),
    )
}

fn ended(end: TransmitEnd) -> Event {
    Event::TransmitEnded(end)
}

fn failed(why: &str) -> Event {
    ended(TransmitEnd::Failed(why.to_owned()))
}

fn down(why: &str) -> Event {
    Event::LinkDown(why.to_owned())
}
