use lmr_iwf_adapter::{Notice, NoticeKind, Priority, Report};

use super::login::{ID, Pair, address, settings};
use super::*;
use crate::homebrew::Message;

fn damage(random: &mut fastrand::Rng, mut bytes: Vec<u8>) -> Vec<u8> {
    for _ in 0..random.usize(..4) {
        let place = random.usize(..bytes.len());
        bytes[place] = random.u8(..);
    }
    if random.u8(..10) == 0 {
        bytes.resize(random.usize(..400), random.u8(..));
    }
    bytes
}

#[test]
fn a_link_recovers_from_garbage() {
    let (mut random, mut pair) = (fastrand::Rng::with_seed(3), Pair::new(settings()));
    pair.run(6);
    let mut genuine = pair.wire.clone();
    genuine.extend(
        [
            Message::Nak(ID),
            Message::PeerClosing(ID),
            Message::MasterClosing(ID),
        ]
        .map(|m| m.to_bytes()),
    );
    genuine.push(block(ALARM).to_bytes(ID));
    for _ in 0..5000 {
        let bytes = random.choice(&genuine).unwrap().clone();
        if let Some(message) = Message::parse(&damage(&mut random, bytes)) {
            pair.ends[random.usize(..2)].handle_message(
                message,
                address(random.u16(..40)),
                pair.now,
            );
        }
        pair.run(random.u32(..2));
    }
    pair.run(60);
    assert_eq!(pair.states(), ["up", "up"]);
}

#[test]
fn whatever_arrives_every_over_and_transmission_ends_once() {
    let (mut random, mut bench) = (fastrand::Rng::with_seed(4), Bench::new());
    let genuine = [
        call(1, CALL, 12),
        call(2, EMERGENCY, 12),
        vec![block(ALARM)],
    ]
    .concat();
    let ends = |bench: &Bench| {
        bench
            .events
            .iter()
            .filter(|e| matches!(e, Event::TransmitEnded(_)))
            .count()
    };
    let mut transmissions = 0;
    for step in 0..3000 {
        let bytes = damage(&mut random, genuine[step % genuine.len()].to_bytes(ID));
        if let Some(Message::Data(_, dmrd)) = Message::parse(&bytes) {
            bench.act(|machine, now| machine.handle_burst(&dmrd, now));
        }
        let command = match random.u8(..30) {
            0 if ends(&bench) == transmissions => {
                transmissions += 1;
                Command::Transmit(talk(7, 101))
            }
            1 => Command::Stop,
            2 => Command::RaisePriority(Priority::Emergency),
            3 => Command::Acknowledge(Report::new(Some(random.u32(..).into()), None)),
            4 => Command::Notify(Notice::new(NoticeKind::Alert, Talkgroup(101), "")),
            _ => Command::Voice(frame(1)),
        };
        bench.command(command);
        bench.wait(Duration::from_millis(random.u64(..12).pow(3) / 4));
    }
    bench.command(Command::Stop);
    bench.wait(Duration::from_secs(90));
    assert_eq!(
        (ends(&bench), bench.machine.deadline()),
        (transmissions, None)
    );
    let mut open = false;
    for event in &bench.events {
        match event {
            Event::TalkStart(_) => assert!(!std::mem::replace(&mut open, true)),
            Event::TalkEnd => assert!(std::mem::take(&mut open)),
            Event::Voice(_) | Event::PriorityRaised(_) => assert!(open),
            _ => {}
        }
    }
    assert!(!open && transmissions > 20 && bench.speech().len() > 100);
}
