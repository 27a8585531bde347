//! The radio side: each adapter's machine, held to the promises that every adapter makes.

use std::time::Instant;

use lmr_iwf_adapter::fuzz::{Driver, Subject};
use lmr_iwf_adapter::{
    Command, Destination, Event, Frame, Notice, NoticeKind, Priority, PrivateCall, PrivateEnd,
    Report, Settings, SettingsError, Talk, Talkgroup,
};
use lmr_iwf_vocoder::{Codec, Reply};
use serde_json::{Value, json};

use crate::{pause, steps};

const GROUP: Talkgroup = Talkgroup(101);
const RADIO: u32 = 1001;

pub fn usrp(data: &[u8]) {
    let dialects = ["generic", "allstar", "dvswitch", "svxlink", "fmgateway"];
    let variants = dialects.map(|dialect| udp(json!({"dialect": dialect})));
    fuzz(lmr_iwf_usrp::fuzz::run, &variants, data);
}

pub fn rtp(data: &[u8]) {
    let variants = [json!({}), json!({"keying": "level", "codec": "pcma"})];
    fuzz(lmr_iwf_rtp::fuzz::run, &variants.map(udp), data);
}

pub fn p25_dfsi(data: &[u8]) {
    let vocoder = json!({"kind": "ambe3000", "port": "never-opened", "p25": true});
    let variants = [
        json!({"own_id": 9000, "vocoder": vocoder}),
        json!({"mode": "analogue"}),
    ];
    fuzz(lmr_iwf_p25_dfsi::fuzz::run, &variants.map(udp), data);
}

pub fn dmr(data: &[u8]) {
    let table = json!({
        "remote": "127.0.0.1:2", "peer_id": 100_001, "password": "passw0rd", "call_sign": "N0CALL",
        "slot": 2, "colour_code": 1, "own_id": 9000,
        "vocoder": {"kind": "ambe3000", "port": "never-opened"},
    });
    fuzz(lmr_iwf_dmr::fuzz::run, &[table], data);
}

pub fn tetra_pei(data: &[u8]) {
    fuzz(lmr_iwf_tetra_pei::fuzz::run, &[serial(json!({}))], data);
}

pub fn conventional(data: &[u8]) {
    let variants = [
        json!({"ptt": "rts", "carrier": "cts", "signalling": "mdc1200", "unit_id": "9000"}),
        json!({"ptt": "ccdi", "carrier": "ccdi", "signalling": "ccdi"}),
        json!({"ptt": "rts", "carrier": "cts", "signalling": "kenwood", "emergency_statuses": [80]}),
    ];
    fuzz(lmr_iwf_conventional::fuzz::run, &variants.map(serial), data);
}

/// Whatever the chip says, each frame gets one reply of the right size.
pub fn ambe3000(data: &[u8]) {
    for codec in [Codec::Ambe2, Codec::Imbe] {
        let (asked, replies) = lmr_iwf_vocoder::fuzz::run(codec, steps(data));
        let frames = replies.iter().filter(|reply| match reply {
            Reply::Encoded(bits) => bits.len() == codec.frame_bytes(),
            other => matches!(other, Reply::Decoded(_)),
        });
        assert_eq!(frames.count(), asked);
    }
}

fn udp(mut table: Value) -> Value {
    table["listen"] = json!("127.0.0.1:50006");
    table["remote"] = json!("127.0.0.1:7000");
    table
}

fn serial(mut table: Value) -> Value {
    table["port"] = json!("never-opened");
    table["audio"] = udp(json!({"kind": "udp"}));
    table
}

/// The first byte chooses the settings, and the rest is steps.
fn fuzz(run: fn(&Settings, Driver) -> Result<(), SettingsError>, variants: &[Value], data: &[u8]) {
    let Some((&choice, data)) = data.split_first() else {
        return;
    };
    let table = variants[usize::from(choice) % variants.len()].clone();
    let settings = Settings::new(table).with_talkgroups(vec![GROUP]);
    run(&settings, &|subject, now| drive(subject, now, data)).unwrap();
}

fn drive(subject: &mut dyn Subject, now: Instant, data: &[u8]) {
    let mut host = Host {
        subject,
        now,
        talking: false,
        transmission: Transmission::None,
    };
    host.collect();
    for (action, bytes) in steps(data) {
        match action % 8 {
            way @ 0..4 => host.subject.receive(way, bytes, host.now),
            4 => bytes.iter().take(8).for_each(|&byte| host.command(byte)),
            _ => host.wait(host.now + pause(bytes)),
        }
        host.collect();
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Transmission {
    None,
    Asked,
    Ready,
    Stopping,
}

/// The gateway's side of an adapter's port.
struct Host<'a> {
    subject: &'a mut dyn Subject,
    now: Instant,
    talking: bool,
    transmission: Transmission,
}

impl Host<'_> {
    fn command(&mut self, choice: u8) {
        let radio = || RADIO.into();
        let command = match (choice % 10, self.transmission) {
            (kind @ 0..3, Transmission::None) => {
                self.transmission = Transmission::Asked;
                let talk = Talk::new(Destination::Talkgroup(GROUP), Some(7001.into()));
                Command::Transmit(match kind {
                    0 => talk,
                    1 => talk.with_priority(Priority::Emergency),
                    _ => Talk::new(Destination::Radio(radio()), None),
                })
            }
            (0, Transmission::Ready) => Command::Voice(Frame::new([2000; Frame::SAMPLES])),
            (1, Transmission::Asked | Transmission::Ready) => {
                Command::RaisePriority(Priority::Emergency)
            }
            (2 | 3, Transmission::Asked | Transmission::Ready) => {
                self.transmission = Transmission::Stopping;
                Command::Stop
            }
            (4, _) => Command::Acknowledge(Report::new(Some(radio()), Some(GROUP))),
            (5, _) => Command::Notify(Notice::new(NoticeKind::Alert, GROUP, "Köln")),
            (6, _) => Command::PrivateSetup(PrivateCall::new(radio(), None)),
            (7, _) => Command::PrivateAnswer,
            (8, _) => Command::PrivateRelease(PrivateEnd::Released),
            _ => return,
        };
        self.subject.command(command, self.now);
        self.collect();
    }

    fn wait(&mut self, end: Instant) {
        for _ in 0..100_000 {
            let Some(deadline) = self.subject.deadline().filter(|&at| at <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(deadline);
            self.subject.timeout(self.now);
            self.collect();
        }
        panic!("a deadline that has passed is never cleared");
    }

    fn collect(&mut self) {
        while let Some(event) = self.subject.poll(self.now) {
            match event {
                Event::TalkStart(_) => self.talking = true,
                Event::TalkEnd => assert!(std::mem::take(&mut self.talking), "no over to end"),
                Event::Voice(_) => assert!(self.talking, "speech outside an over"),
                Event::TransmitReady | Event::TransmitEnded(_) => {
                    assert_ne!(self.transmission, Transmission::None, "{event:?}");
                    self.transmission = match (event, self.transmission) {
                        (Event::TransmitEnded(_), _) => Transmission::None,
                        (_, Transmission::Asked) => Transmission::Ready,
                        (_, unchanged) => unchanged,
                    };
                }
                _ => {}
            }
        }
    }
}
