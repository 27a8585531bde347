use lmr_iwf_adapter::{Priority, Report};
use lmr_iwf_vocoder::Reply;

use super::*;
use crate::air::{Burst, DataType};
use crate::homebrew::Content;

fn over(talk: Talk) -> [Event; 2] {
    [Event::TalkStart(talk), Event::TalkEnd]
}

fn urgent() -> Talk {
    talk(1001, 101).with_priority(Priority::Emergency)
}

fn alert() -> Event {
    Event::Alert(Report::new(Some(1001.into()), Some(Talkgroup(101))))
}

#[test]
fn the_very_first_call_is_complete() {
    let mut bench = Bench::new();
    bench.hear(&call(1, CALL, 12));
    assert_eq!(bench.signals(), over(talk(1001, 101)));
    assert_eq!(bench.speech(), Vec::from_iter(1..=36));
    assert_eq!(bench.events.last(), Some(&Event::TalkEnd));
}

#[test]
fn a_private_call_names_the_radio_that_was_dialled() {
    let mut bench = Bench::new();
    bench.hear(&call(
        1,
        LinkControl {
            private: true,
            destination: 9000,
            ..CALL
        },
        6,
    ));
    let expected = Talk::new(Destination::Radio(9000.into()), Some(1001.into()));
    assert_eq!(bench.signals(), over(expected));
}

#[test]
fn the_other_slot_is_not_heard() {
    let mut bench = Bench::on(Slot::One, 1);
    bench.hear(&call(1, CALL, 6));
    bench.hear(&[block(ALARM)]);
    assert_eq!(bench.events, []);
}

#[test]
fn late_entry_at_any_burst_finds_the_emergency_and_loses_no_speech() {
    for missed in 0..6 {
        let mut bench = Bench::new();
        bench.hear(&call(1, EMERGENCY, 12)[1 + missed..][..6]);
        assert_eq!(bench.signals(), [Event::TalkStart(urgent())]);
        let first = 3 * missed as i16 + 1;
        assert_eq!(bench.speech(), Vec::from_iter(first..first + 18));
    }
}

#[test]
fn an_emergency_in_mid_call_raises_the_priority() {
    let mut bench = Bench::new();
    bench.hear(&call(1, CALL, 12)[..7]);
    bench.hear(&call(1, EMERGENCY, 12)[7..]);
    let [start, end] = over(talk(1001, 101));
    assert_eq!(
        bench.signals(),
        [start, Event::PriorityRaised(Priority::Emergency), end]
    );
}

#[test]
fn encrypted_speech_is_never_decoded_but_its_emergency_counts() {
    let packets = call(
        1,
        LinkControl {
            encrypted: true,
            ..EMERGENCY
        },
        12,
    );
    let mut expected = urgent();
    expected.encrypted = true;
    for missed in [0, 3] {
        let mut bench = Bench::new();
        bench.hear(&packets[missed..]);
        assert_eq!(bench.events, over(expected.clone()));
        assert_eq!(bench.decoded().len(), 0);
    }
}

#[test]
fn a_privacy_header_marks_a_call_as_encrypted() {
    let (mut bench, mut packets) = (Bench::new(), call(1, CALL, 6));
    let content = Content::Data(DataType::PrivacyHeader);
    packets.insert(
        1,
        Dmrd {
            content,
            ..packets[0]
        },
    );
    bench.hear(&packets);
    assert!(matches!(&bench.events[2], Event::TalkStart(talk) if talk.encrypted));
    assert_eq!(bench.decoded().len(), 0);
}

#[test]
fn speech_with_no_link_control_is_identified_but_not_decoded() {
    let (mut bench, mut packets) = (Bench::new(), call(1, CALL, 24));
    for dmrd in &mut packets {
        dmrd.burst = Burst::voice(1, 5, &[0; 4], &dmrd.burst.speech());
    }
    bench.hear(&packets[1..25]);
    assert_eq!(bench.events, [Event::TalkStart(talk(1001, 101))]);
    bench.wait(Duration::from_secs(2));
    assert!(matches!(
        &bench.events[1..],
        [Event::Fault(_), Event::TalkEnd]
    ));
    assert_eq!(bench.decoded().len(), 0);
}

#[test]
fn a_renumbered_talkgroup_is_taken_from_the_packet() {
    let (mut bench, mut packets) = (Bench::new(), call(1, CALL, 6));
    packets.iter_mut().for_each(|dmrd| dmrd.destination = 9);
    bench.hear(&packets);
    assert_eq!(bench.signals(), over(talk(1001, 9)));
    assert_eq!(bench.speech().len(), 18);
}

#[test]
fn a_call_with_no_terminator_ends_by_the_clock_and_may_resume() {
    let (mut bench, packets) = (Bench::new(), call(1, CALL, 18));
    bench.hear(&packets[..7]);
    bench.wait(Duration::from_millis(1500));
    assert_eq!(bench.signals(), over(talk(1001, 101)));
    bench.hear(&packets[7..]);
    assert_eq!(bench.signals()[2..], over(talk(1001, 101)));
    assert_eq!(bench.speech(), Vec::from_iter(1..=54));
}

#[test]
fn repeats_overtaken_bursts_and_stragglers_are_dropped() {
    let (mut bench, packets) = (Bench::new(), call(1, CALL, 6));
    bench.hear(&[0, 0, 1, 1, 3, 2, 4, 5, 7, 6, 7].map(|index| packets[index]));
    bench.wait(Duration::from_secs(5));
    assert_eq!(bench.signals(), over(talk(1001, 101)));
    assert_eq!(bench.speech(), Vec::from_iter((1..=3).chain(7..=15)));
}

#[test]
fn a_sender_that_bursts_loses_nothing_and_leaves_nothing_behind() {
    let mut bench = Bench::new();
    for dmrd in call(1, CALL, 300) {
        bench.act(|machine, now| machine.handle_burst(&dmrd, now));
    }
    assert_eq!(bench.speech(), Vec::from_iter(1..=900));
    assert_eq!(bench.events.last(), Some(&Event::TalkEnd));
}

#[test]
fn the_reply_to_a_call_that_lost_its_terminator_is_complete() {
    let mut bench = Bench::new();
    bench.hear(&call(1, CALL, 6)[..7]);
    bench.hear(&call(
        2,
        LinkControl {
            source: 1002,
            ..CALL
        },
        12,
    ));
    assert_eq!(
        bench.signals(),
        [over(talk(1001, 101)), over(talk(1002, 101))].concat()
    );
    assert_eq!(bench.speech(), Vec::from_iter((1..=18).chain(1..=36)));
}

#[test]
fn a_second_stream_takes_the_slot_only_in_an_emergency() {
    for second in [CALL, EMERGENCY] {
        let mut bench = Bench::new();
        let first = call(
            1,
            LinkControl {
                source: 1002,
                ..CALL
            },
            12,
        );
        for pair in first.into_iter().zip(call(2, second, 12)).take(10) {
            bench.hear(&[pair.0, pair.1]);
        }
        let mut expected = vec![Event::TalkStart(talk(1002, 101))];
        if second.emergency {
            expected.extend([Event::TalkEnd, Event::TalkStart(urgent())]);
        }
        assert_eq!(bench.signals(), expected);
    }
}

#[test]
fn our_own_id_is_never_a_talker_even_as_a_late_entry() {
    let mut bench = Bench::new();
    bench.hear(
        &call(
            1,
            LinkControl {
                source: OWN_ID,
                ..EMERGENCY
            },
            12,
        )[3..],
    );
    bench.hear(&[block(Csbk::Alarm {
        radio: OWN_ID,
        talkgroup: 101,
        number: 0,
    })]);
    assert!(matches!(&bench.events[..], [Event::Fault(why)] if why.contains("own_id")));
}

#[test]
fn every_alarm_is_reported_and_none_is_acknowledged_unasked() {
    let mut bench = Bench::new();
    bench.hear(&[block(ALARM), block(ALARM)]);
    bench.wait(Duration::from_secs(120));
    assert_eq!(bench.events, [alert(), alert()]);
    assert_eq!(bench.packets(), []);
}

#[test]
fn the_end_of_an_over_waits_for_a_slow_vocoder() {
    let mut bench = Bench::new();
    bench.vocoder_stalled = true;
    bench.hear(&call(1, CALL, 1));
    for number in 1..=3 {
        assert_eq!(bench.signals().len(), 1);
        bench.act(|machine, now| machine.handle_reply(Reply::Decoded(frame(number)), now));
    }
    assert_eq!(bench.speech(), [1, 2, 3]);
    assert_eq!(bench.events.last(), Some(&Event::TalkEnd));
}

#[test]
fn a_vocoder_that_hangs_hides_no_talker_emergency_or_alarm() {
    let mut bench = Bench::new();
    bench.vocoder_stalled = true;
    bench.hear(&call(1, CALL, 6));
    bench.hear(&call(2, EMERGENCY, 6));
    bench.hear(&[block(ALARM)]);
    let [start, end] = over(talk(1001, 101));
    assert_eq!(
        bench.events,
        [start, end, Event::TalkStart(urgent()), alert()]
    );
    // Between the calls, so that late frames of the first are dropped.
    assert_eq!(bench.requests[19], Request::ResetDecoder);
}

#[test]
fn losing_the_link_ends_the_over() {
    let mut bench = Bench::new();
    bench.hear(&call(1, CALL, 6)[..3]);
    bench.act(|machine, now| machine.handle_link(Err("gone".into()), now));
    assert_eq!(
        bench.signals()[1..],
        [Event::TalkEnd, Event::LinkDown("gone".into())]
    );
    assert_eq!(bench.machine.deadline(), None);
}
