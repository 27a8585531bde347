use fastrand::Rng;
use lmr_iwf_adapter::{Notice, NoticeKind, PrivateCall, PrivateEnd};

use super::*;

/// `#` becomes a small number and `%` some hex.
const LINES: [&str; 16] = [
    "OK",
    "+CME ERROR: #",
    "+CTICN: #,0,0,0,1001#,#,1,0,#,1,0,200#,0",
    "+CTICN: #,0,0,0,10011,#,1,#,#,1,0,2000,15",
    "+CTOCP: #,#,0,1,1,0,#,1",
    "+CTCC: #,1,#,0,0,#,1",
    "+CTXG: #,0,0,0",
    "+CTXG: #,#,#,0,0,100#1",
    "+CTXI: #,#,0,0",
    "+CDTXC: #,#",
    "+CTXW: #",
    "+CTCR: #,#",
    "+CMGS: 0,5,#",
    "+CREG: 1",
    "+CTSDSR: 12,10011,0,10001,0,1##\r\n0A%",
    "+CTSDSR: 1#,10011,0,10001,0,99999999999\r\n8A%",
];

fn line(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = Vec::new();
    for byte in rng.choice(LINES).unwrap().bytes() {
        match byte {
            b'#' => bytes.push(rng.u8(b'0'..=b'3')),
            b'%' => bytes.extend((0..rng.usize(..40)).map(|_| rng.digit(16) as u8)),
            _ if rng.u8(..200) == 0 => bytes.extend((0..rng.usize(..12)).map(|_| rng.u8(..))),
            _ => bytes.push(byte),
        }
    }
    bytes.extend(b"\r\n");
    bytes
}

fn command(rng: &mut Rng) -> Command {
    match rng.u8(..8) {
        0 => Command::Stop,
        1 => Command::RaisePriority(Priority::Emergency),
        2 => Command::PrivateSetup(PrivateCall::new(radio(10011), None)),
        3 => Command::PrivateAnswer,
        4 => Command::PrivateRelease(PrivateEnd::Released),
        5 => Command::Notify(Notice::new(
            NoticeKind::Alert,
            Talkgroup(2000),
            rng.char(..),
        )),
        _ => Command::Voice(speech(1)),
    }
}

#[test]
fn whatever_the_radio_says_each_transmission_ends_once_and_speech_keeps_to_its_call() {
    let mut played = 0;
    for seed in 0..200 {
        let (mut rng, mut bench) = (Rng::with_seed(seed), Bench::new());
        let mut transmitting = None;
        for _ in 0..500 {
            match rng.u8(..20) {
                0 => bench.wait(rng.u64(..3000)),
                1 => bench.capture(speech(1)),
                2 => bench.answer("AT", rng.choice(["OK", "OK", "OK", "ERROR", ""]).unwrap()),
                3..=5 if transmitting.is_none() => {
                    let group = Destination::Talkgroup(Talkgroup(rng.u32(2000..=2001)));
                    let to = rng
                        .choice([group, Destination::Radio(radio(10011))])
                        .unwrap();
                    let priority = rng.choice([Priority::Normal, Priority::Emergency]).unwrap();
                    transmitting = Some(to.clone());
                    bench.command(Command::Transmit(
                        Talk::new(to, None).with_priority(priority),
                    ));
                }
                3..=9 => bench.command(command(&mut rng)),
                _ => bench.serial(SerialEvent::Received(line(&mut rng))),
            }
            for output in std::mem::take(&mut bench.others) {
                match output {
                    Output::Reopen => bench.serial(SerialEvent::Opened),
                    Output::Play(_) => {
                        played += 1;
                        assert!(
                            has_floor_for(&bench.machine, transmitting.as_ref().unwrap()),
                            "seed {seed}"
                        );
                    }
                    _ => {}
                }
            }
            for event in bench.events() {
                if matches!(event, Event::TransmitEnded(_)) {
                    assert!(transmitting.take().is_some(), "seed {seed}");
                }
            }
        }
        bench.command(Command::Stop);
        bench.wait(60_000);
        bench
            .events
            .retain(|event| matches!(event, Event::TransmitEnded(_)));
        assert_eq!(
            bench.events.len(),
            usize::from(transmitting.is_some()),
            "seed {seed}"
        );
    }
    assert!(played > 50, "{played}");
}

fn has_floor_for(machine: &Machine, to: &Destination) -> bool {
    let ours = |call: &calls::Call| call.floor == calls::Floor::Ours;
    match (to, &machine.group, &machine.private) {
        (Destination::Radio(radio), _, Some(private)) => {
            private.party.radio == *radio && private.call.as_ref().is_some_and(ours)
        }
        (_, Some(call), _) => call.to == *to && ours(call) && !machine.in_private_call(),
        _ => false,
    }
}
