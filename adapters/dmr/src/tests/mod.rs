mod coding;
mod garbage;
mod login;
mod oracle;
mod receiving;
mod samples;
mod sending;
mod settings;
mod sockets;

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Command, Destination, Event, Frame, Talk, Talkgroup};
use lmr_iwf_udp::testing::signals;
use lmr_iwf_vocoder::{Codec, Request, sim as toy};

use crate::air::{Csbk, LinkControl};
use crate::homebrew::{Dmrd, Slot, Stream};
use crate::settings::Station;
use crate::slot::{BURST, Machine, Output};

const OWN_ID: u32 = 9000;
const CALL: LinkControl = LinkControl {
    source: 1001,
    destination: 101,
    private: false,
    emergency: false,
    encrypted: false,
};
const EMERGENCY: LinkControl = LinkControl {
    emergency: true,
    ..CALL
};
const ALARM: Csbk = Csbk::Alarm {
    radio: 1001,
    talkgroup: 101,
    number: 0,
};

fn talk(radio: u32, talkgroup: u32) -> Talk {
    Talk::new(
        Destination::Talkgroup(Talkgroup(talkgroup)),
        Some(radio.into()),
    )
}

/// A frame that the toy code keeps exactly.
fn frame(number: i16) -> Frame {
    Frame::new([number; Frame::SAMPLES])
}

/// A header, voice bursts whose frames count from 1, and a terminator.
fn call(stream: u32, link_control: LinkControl, bursts: i16) -> Vec<Dmrd> {
    let mut stream = Stream::new(Slot::Two, 1, stream, link_control);
    let mut packets = vec![stream.header()];
    for burst in 0..bursts {
        let code = |n| {
            toy::encode(Codec::Ambe2, &frame(3 * burst + n))
                .try_into()
                .unwrap()
        };
        packets.push(stream.voice(&[1, 2, 3].map(code)));
    }
    packets.push(stream.terminator());
    packets
}

fn block(csbk: Csbk) -> Dmrd {
    Stream::csbk(Slot::Two, 1, 77, csbk)
}

/// A slot whose link is up, on a simulated clock.
struct Bench {
    machine: Machine,
    now: Instant,
    events: Vec<Event>,
    sent: Vec<(Instant, Dmrd)>,
    requests: Vec<Request>,
    /// The vocoder does not answer by itself.
    vocoder_stalled: bool,
}

impl Bench {
    fn new() -> Self {
        Self::on(Slot::Two, 1)
    }

    fn on(slot: Slot, colour_code: u8) -> Self {
        let (now, own_id) = (Instant::now(), OWN_ID);
        let mut bench = Self {
            machine: Machine::new(
                Station {
                    slot,
                    colour_code,
                    own_id,
                },
                1,
                now,
            ),
            now,
            events: Vec::new(),
            sent: Vec::new(),
            requests: Vec::new(),
            vocoder_stalled: false,
        };
        bench.act(|machine, now| machine.handle_link(Ok(()), now));
        assert_eq!(std::mem::take(&mut bench.events), [Event::LinkUp]);
        bench
    }

    fn act(&mut self, action: impl FnOnce(&mut Machine, Instant)) {
        action(&mut self.machine, self.now);
        while let Some(output) = self.machine.poll_output() {
            match output {
                Output::Send(dmrd) => self.sent.push((self.now, dmrd)),
                Output::Report(event) => self.events.push(event),
                Output::Vocoder(request) => {
                    let reply = toy::answer(Codec::Ambe2, &request);
                    if let Some(reply) = reply.filter(|_| !self.vocoder_stalled) {
                        self.machine.handle_reply(reply, self.now);
                    }
                    self.requests.push(request);
                }
            }
        }
    }

    fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(deadline) = self.machine.deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.act(Machine::handle_timeout);
            assert_ne!(self.machine.deadline(), Some(deadline), "it would spin");
        }
        self.now = end;
    }

    fn hear(&mut self, packets: &[Dmrd]) {
        for dmrd in packets {
            self.act(|machine, now| machine.handle_burst(dmrd, now));
            self.wait(BURST);
        }
    }

    fn command(&mut self, command: Command) {
        self.act(|machine, now| machine.handle_command(command, now));
    }

    fn say(&mut self, frames: std::ops::RangeInclusive<i16>) {
        for number in frames {
            self.command(Command::Voice(frame(number)));
            self.wait(Frame::DURATION);
        }
    }

    /// A whole transmission of frames that count from 1.
    fn transmit(&mut self, talk: Talk, frames: i16) {
        self.command(Command::Transmit(talk));
        self.say(1..=frames);
        self.command(Command::Stop);
        self.wait(Duration::from_secs(1));
    }

    fn packets(&self) -> Vec<Dmrd> {
        self.sent.iter().map(|(_, dmrd)| *dmrd).collect()
    }

    fn signals(&self) -> Vec<Event> {
        signals(&self.events)
    }

    /// The number of each frame that was reported.
    fn speech(&self) -> Vec<i16> {
        lmr_iwf_udp::testing::speech(&self.events)
            .into_iter()
            .step_by(Frame::SAMPLES)
            .collect()
    }

    /// What the vocoder was given to decode.
    fn decoded(&self) -> Vec<Vec<u8>> {
        let bits = |request: &Request| match request {
            Request::Decode(bits) => Some(bits.clone()),
            _ => None,
        };
        self.requests.iter().filter_map(bits).collect()
    }
}
