use lmr_iwf_adapter::{Notice, NoticeKind, Priority, RadioId, Report, TransmitEnd};
use lmr_iwf_vocoder::Reply;

use super::*;
use crate::air::DataType;
use crate::homebrew::Content;

const TERMINATOR: Content = Content::Data(DataType::Terminator);

/// What another slot's rules make of all that was sent.
fn received(bench: &Bench) -> Bench {
    let mut radio = Bench::new();
    radio.hear(&bench.packets());
    radio
}

fn blocks(bench: &Bench) -> Vec<Csbk> {
    let read = |dmrd: &Dmrd| Csbk::parse(dmrd.burst.payload());
    bench.packets().iter().filter_map(read).collect()
}

fn notice(kind: NoticeKind) -> Notice {
    let mut notice = Notice::new(kind, Talkgroup(101), "Ana");
    notice.radio = Some(1001.into());
    notice
}

fn assert_ended(bench: &Bench, why: TransmitEnd) {
    assert_eq!(bench.events.last(), Some(&Event::TransmitEnded(why)));
}

#[test]
fn a_call_is_headers_whole_superframes_and_a_terminator_every_60_ms() {
    let mut bench = Bench::new();
    bench.transmit(talk(1001, 101), 20);
    let bytes: Vec<_> = bench
        .packets()
        .iter()
        .map(|dmrd| dmrd.to_bytes(1))
        .collect();
    let superframe = [0x90, 0x81, 0x82, 0x83, 0x84, 0x85];
    let flags: Vec<u8> = bytes.iter().map(|packet| packet[15]).collect();
    assert_eq!(
        flags,
        [&[0xa1, 0xa1][..], &superframe, &superframe, &[0xa2]].concat()
    );
    for (index, packet) in bytes.iter().enumerate() {
        assert_eq!((packet.len(), packet[4]), (55, index as u8));
        assert_eq!(packet[16..20], bytes[0][16..20]);
        assert_eq!(bench.sent[index].0, bench.sent[0].0 + BURST * index as u32);
    }
    assert_eq!(
        received(&bench).speech(),
        Vec::from_iter((1..=20).chain([0; 16]))
    );
    assert_eq!(
        bench.packets()[13].burst.speech()[2],
        Codec::Ambe2.silence()
    );
    assert_eq!(
        bench.events,
        [
            Event::TransmitReady,
            Event::TransmitEnded(TransmitEnd::Stopped)
        ]
    );
}

#[test]
fn a_talker_with_no_dmr_number_is_heard_as_own_id() {
    for talker in [None, RadioId::new("N0CALL"), Some(0x100_0000.into())] {
        let mut bench = Bench::new();
        bench.transmit(Talk::new(Destination::Radio(1001.into()), talker), 3);
        let first = bench.packets()[0];
        assert_eq!(
            (first.source, first.destination, first.private),
            (OWN_ID, 1001, true)
        );
    }
}

#[test]
fn a_radio_that_dmr_cannot_address_is_refused() {
    let mut bench = Bench::new();
    bench.transmit(Talk::new(Destination::Radio(0x100_0000.into()), None), 3);
    assert!(matches!(
        &bench.events[..],
        [Event::TransmitEnded(TransmitEnd::Failed(_))]
    ));
    assert_eq!(bench.packets(), []);
}

#[test]
fn an_emergency_in_mid_call_gets_a_new_header_and_loses_no_speech() {
    let mut bench = Bench::new();
    bench.command(Command::Transmit(talk(1001, 101)));
    bench.say(1..=10);
    bench.command(Command::RaisePriority(Priority::Emergency));
    bench.say(11..=34);
    bench.command(Command::Stop);
    bench.wait(Duration::from_secs(1));
    let radio = received(&bench);
    let starts = [Priority::Normal, Priority::Emergency].map(|priority| {
        [
            Event::TalkStart(talk(1001, 101).with_priority(priority)),
            Event::TalkEnd,
        ]
    });
    assert_eq!(radio.signals(), starts.concat());
    assert_eq!(radio.speech(), Vec::from_iter((1..=34).chain([0; 2])));
    assert_eq!(bench.events.len(), 2);
}

#[test]
fn a_flood_of_speech_is_paced_and_its_delay_is_bounded() {
    let mut bench = Bench::new();
    bench.command(Command::Transmit(talk(1001, 101)));
    (1..=3000).for_each(|number| bench.command(Command::Voice(frame(number))));
    bench.command(Command::Stop);
    bench.wait(Duration::from_millis(2400));
    assert_ended(&bench, TransmitEnd::Stopped);
    assert!(
        bench
            .sent
            .windows(2)
            .all(|pair| pair[1].0 - pair[0].0 == BURST)
    );
}

#[test]
fn bursts_held_up_by_a_stall_catch_up_without_a_rush() {
    let mut bench = Bench::new();
    bench.command(Command::Transmit(talk(1001, 101)));
    bench.wait(Duration::from_millis(400));
    (1..=20).for_each(|number| bench.command(Command::Voice(frame(number))));
    bench.say(21..=100);
    let (first, last) = (bench.sent[0].0, bench.sent.last().unwrap().0);
    assert_eq!(last - first, BURST * (bench.sent.len() as u32 - 1));
    assert!(
        bench
            .sent
            .windows(2)
            .all(|pair| pair[1].0 - pair[0].0 >= BURST * 2 / 3)
    );
}

#[test]
fn a_radio_that_keys_takes_the_slot() {
    let mut bench = Bench::new();
    bench.command(Command::Transmit(talk(7, 101)));
    bench.say(1..=10);
    bench.hear(&call(1, CALL, 6)[..1]);
    assert_eq!(bench.events[1], Event::TalkStart(talk(1001, 101)));
    assert_ended(&bench, TransmitEnd::Busy);
    assert_eq!(bench.packets().last().unwrap().content, TERMINATOR);
}

#[test]
fn a_late_entry_makes_the_slot_busy_but_a_stuck_radio_does_not() {
    let (mut bench, packets) = (Bench::new(), call(1, CALL, 12));
    bench.hear(&packets[1..2]);
    bench.command(Command::Transmit(talk(7, 101)));
    assert_ended(&bench, TransmitEnd::Busy);
    bench.hear(&packets[2..8]);
    bench.command(Command::Transmit(talk(7, 101)));
    assert_eq!(bench.events.last(), Some(&Event::TransmitReady));
}

#[test]
fn our_call_does_not_come_back_while_it_runs_or_two_seconds_later() {
    let mut bench = Bench::new();
    bench.command(Command::Transmit(talk(1001, 101)));
    bench.hear(&call(5, CALL, 6)[..3]);
    bench.say(1..=30);
    bench.command(Command::Stop);
    bench.wait(Duration::from_secs(2));
    bench.hear(&bench.packets()[4..]);
    assert_eq!(bench.events.len(), 2);
    assert_ended(&bench, TransmitEnd::Stopped);
}

#[test]
fn losing_the_link_ends_the_transmission_and_refuses_the_next() {
    let mut bench = Bench::new();
    bench.command(Command::Transmit(talk(7, 101)));
    bench.act(|machine, now| machine.handle_link(Err("gone".into()), now));
    bench.transmit(talk(7, 101), 3);
    let failed = Event::TransmitEnded(TransmitEnd::Failed("gone".into()));
    assert_eq!(
        bench.events[1..],
        [Event::LinkDown("gone".into()), failed.clone(), failed]
    );
}

#[test]
fn with_a_dead_vocoder_only_an_emergency_is_transmitted() {
    let mut bench = Bench::new();
    bench.act(|machine, now| machine.handle_reply(Reply::Down("no chip".into()), now));
    assert!(matches!(&bench.events[..], [Event::Fault(why)] if why.starts_with("no chip")));
    bench.transmit(talk(7, 101), 3);
    assert_ended(&bench, TransmitEnd::Failed("no chip".into()));
    let urgent = talk(7, 101).with_priority(Priority::Emergency);
    bench.transmit(urgent.clone(), 3);
    assert_eq!(received(&bench).events[0], Event::TalkStart(urgent));
}

#[test]
fn an_acknowledgement_waits_until_the_radio_can_hear_it() {
    let (mut bench, packets) = (Bench::new(), call(1, EMERGENCY, 6));
    bench.hear(&packets[..3]);
    for _ in 0..2 {
        bench.command(Command::Acknowledge(Report::new(Some(1001.into()), None)));
    }
    bench.hear(&packets[3..7]);
    assert_eq!(bench.packets(), []);
    bench.hear(&packets[7..]);
    bench.wait(Duration::from_secs(1));
    assert_eq!(
        blocks(&bench),
        [Csbk::Acknowledge {
            from: OWN_ID,
            radio: 1001
        }]
    );
    assert!(bench.packets()[0].private);
}

#[test]
fn a_notice_is_sent_as_an_alarm_that_does_not_come_back_as_one() {
    let mut bench = Bench::new();
    bench.command(Command::Notify(notice(NoticeKind::Alert)));
    bench.wait(Duration::from_secs(1));
    assert_eq!(blocks(&bench), [ALARM; 3]);
    bench.hear(&[block(ALARM)]);
    assert_eq!(bench.events, []);
}

#[test]
fn a_notice_that_cannot_be_an_alarm_is_handed_back_for_a_tone() {
    let mut bench = Bench::new();
    let (alert, cancel) = (
        notice(NoticeKind::Alert),
        notice(NoticeKind::AlertCancelled),
    );
    bench.act(|machine, now| machine.handle_link(Err("gone".into()), now));
    for notice in [&alert, &cancel, &alert] {
        bench.command(Command::Notify(notice.clone()));
    }
    bench.wait(Duration::from_secs(10));
    assert_eq!(bench.events[1..], [cancel, alert].map(Event::NoticeFailed));
    assert_eq!(bench.packets(), []);
}
