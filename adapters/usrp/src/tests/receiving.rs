use super::*;
use crate::packet::HEADER;

fn bench() -> Bench {
    Bench::new(json!({}))
}

#[test]
fn the_first_over_is_complete_and_its_metadata_is_then_forgotten() {
    let mut bench = bench();
    let events = bench.feed(&[metadata(7, 101, false, ""), voice(1), voice(2), unkey()]);
    assert_eq!(events, over(group(101, Some(7)), &[1, 2]));
    assert_eq!(bench.feed(&[voice(3), unkey()]), over(group(0, None), &[3]));
}

#[test]
fn a_call_sign_stands_in_for_a_missing_id() {
    for (call_sign, talker, name) in [
        ("N0CALL  ", Some("N0CALL"), Some("N0CALL")),
        ("N0CALL/P", Some("N0CALL-P"), Some("N0CALL/P")),
        (
            r#"{"call":"N0CALL","name":"Ana"}"#,
            Some("N0CALL"),
            Some("Ana"),
        ),
        ("<b>", None, Some("<b>")),
        (r#"{"call":"N0"#, None, None),
    ] {
        let events = bench().feed(&[metadata(0, 0, false, call_sign), voice(1), unkey()]);
        let mut talk = group(0, None);
        talk.talker = talker.and_then(lmr_iwf_adapter::RadioId::new);
        talk.name = name.map(str::to_owned);
        assert_eq!(events, over(talk, &[1]));
    }
}

#[test]
fn metadata_just_after_the_first_voice_still_addresses_the_over() {
    let mut bench = bench();
    assert_eq!(bench.feed(&[voice(1)]), []);
    assert_eq!(bench.wait(40), []);
    let events = bench.feed(&[metadata(7, 2002, true, ""), voice(2), unkey()]);
    assert_eq!(events, over(private(2002, 7), &[1, 2]));
}

#[test]
fn speech_does_not_wait_for_a_peer_that_has_no_metadata() {
    let events = Bench::new(json!({"dialect": "allstar"})).feed(&[voice(1)]);
    assert_eq!(events, over(group(0, None), &[1])[..2]);
}

#[test]
fn later_metadata_identifies_the_talker_once() {
    let mut bench = bench();
    bench.feed(&[voice(1)]);
    assert_eq!(bench.wait(60), over(group(0, None), &[1])[..2]);
    let events = bench.feed(&[metadata(7, 101, false, ""), metadata(7, 101, false, "")]);
    assert_eq!(events, [Event::TalkerIdentified(7.into())]);
}

#[test]
fn other_metadata_starts_a_new_over_when_the_unkey_was_lost() {
    for (next, talk) in [
        (metadata(8, 101, false, ""), group(101, Some(8))),
        (metadata(7, 999, false, ""), group(999, Some(7))),
        (metadata(7, 101, true, ""), private(101, 7)),
    ] {
        let first = metadata(7, 101, false, "");
        let events = bench().feed(&[first, voice(1), next, voice(2), unkey()]);
        let overs = [over(group(101, Some(7)), &[1]), over(talk, &[2])];
        assert_eq!(events, overs.concat());
    }
}

#[test]
fn speech_that_just_stops_is_ended_by_the_clock() {
    let mut bench = bench();
    bench.feed(&[metadata(7, 101, false, ""), voice(1)]);
    assert_eq!(bench.wait(499), []);
    assert_eq!(bench.wait(1), [Event::TalkEnd]);
    assert_eq!(bench.machine.deadline(), None);
}

#[test]
fn speech_that_resumes_after_a_gap_keeps_its_destination() {
    for (is_private, resumed) in [(true, private(999, 7)), (false, group(999, None))] {
        let mut bench = bench();
        bench.feed(&[metadata(7, 999, is_private, ""), voice(1)]);
        assert_eq!(bench.wait(5000), [Event::TalkEnd]);
        assert_eq!(bench.feed(&[voice(2), unkey()]), over(resumed, &[2]));
    }
}

#[test]
fn private_voice_that_was_overtaken_by_its_unkey_stays_private() {
    let mut bench = bench();
    bench.feed(&[metadata(7, 2002, true, ""), voice(1), unkey(), voice(2)]);
    assert_eq!(bench.wait(1000), over(private(2002, 7), &[2]));
    assert_eq!(bench.feed(&[voice(3), unkey()]), over(group(0, None), &[3]));
}

#[test]
fn bursts_with_garbage_in_unused_bytes_all_arrive() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut bench, mut events) = (bench(), Vec::new());
    let levels: Vec<i16> = (0..90).collect();
    for burst in levels.chunks(9) {
        for &level in burst {
            let mut packet = voice(level);
            random.fill(&mut packet[4..15]);
            random.fill(&mut packet[16..HEADER]);
            events.extend(bench.feed(&[packet]));
        }
        events.extend(bench.wait(180));
    }
    let mut last = unkey();
    last[4..].fill(1);
    events.extend(bench.feed(&[last]));
    assert_eq!(events, over(group(0, None), &levels));
}

#[test]
fn dvmbridge_speech_arrives_even_if_its_garbage_spells_a_type() {
    let mut packet = voice(1);
    packet[20] = 2;
    let events = Bench::new(json!({"dialect": "dvmbridge"})).feed(&[packet, unkey()]);
    assert_eq!(events, over(group(0, None), &[1]));
}

#[test]
fn a_fast_sender_builds_up_no_delay() {
    let mut bench = bench();
    assert_eq!(speech(&bench.feed(&vec![voice(1); 50])).len(), 50 * 160);
    for _ in 0..10_000 {
        assert_eq!(bench.feed(&[voice(2)]), [Event::Voice(frame(2))]);
        bench.wait(19);
    }
}

#[test]
fn voice_of_any_length_is_cut_into_frames() {
    let mut samples: Vec<i16> = (1..=1000).collect();
    for length in [1, 80, 161, 1000] {
        let packets = samples.chunks(length).map(|chunk| {
            let bytes = chunk.iter().flat_map(|sample| sample.to_le_bytes());
            voice(0).into_iter().take(HEADER).chain(bytes).collect()
        });
        let packets: Vec<_> = packets.chain([unkey()]).collect();
        samples.resize(1120, 0);
        assert_eq!(speech(&bench().feed(&packets)), samples);
        samples.truncate(1000);
    }
}

#[test]
fn mu_law_is_decoded_and_adpcm_is_one_fault() {
    let typed = |kind| {
        let mut packet = voice(0)[..HEADER].to_vec();
        packet[20] = kind;
        [packet, vec![0x80; 160]].concat()
    };
    let events = bench().feed(&[typed(6), unkey()]);
    assert_eq!(events, over(group(0, None), &[32124]));
    let events = bench().feed(&[typed(5), typed(5), unkey()]);
    assert!(matches!(&events[..], [Event::Fault(text)] if text.contains("ADPCM")));
}

#[test]
fn only_the_remote_address_is_heard() {
    let mut bench = bench();
    bench.peer = "127.0.0.2:32001".parse().unwrap();
    let events = bench.feed(&[voice(1), unkey()]);
    assert!(matches!(&events[..], [Event::Fault(text)] if text.contains("127.0.0.2")));
    bench.peer = "127.0.0.1:5".parse().unwrap();
    assert_eq!(bench.feed(&[voice(1), unkey()]), over(group(0, None), &[1]));
}

#[test]
fn our_own_call_coming_back_is_dropped() {
    for own_id in [9000, 0] {
        let mut bench = Bench::new(json!({"own_id": own_id}));
        let mut talk = group(101, None);
        talk.name = Some("ana".to_owned());
        bench.command(Command::Transmit(talk));
        bench.command(Command::Voice(frame(1)));
        bench.command(Command::Stop);
        bench.wait(2000);
        let echo = bench.sent.clone();
        let events = bench.feed(&echo);
        assert!(matches!(&events[..], [Event::Fault(text)] if text.contains("echo")));
        let events = bench.feed(&[metadata(7, 101, false, ""), voice(2), unkey()]);
        assert_eq!(events, over(group(101, Some(7)), &[2]));
    }
}

#[test]
fn garbage_never_breaks_the_order_of_events() {
    let mut random = fastrand::Rng::with_seed(2);
    let (mut bench, mut events) = (Bench::new(json!({"own_id": 3})), Vec::new());
    for _ in 0..20_000 {
        let (source, destination) = (random.u32(..4), random.u32(100..103));
        let mut packet = match random.u8(..5) {
            0 => metadata(source, destination, random.bool(), r#"{"call":"é"}"#),
            1 => unkey(),
            _ => voice(1),
        };
        for _ in 0..random.u8(..3) {
            let at = random.usize(..packet.len().min(64));
            packet[at] = random.u8(..) >> random.u8(..8);
        }
        if random.u8(..4) == 0 {
            packet.resize(random.usize(..700), random.u8(..));
        }
        events.extend(bench.feed(&[packet]));
        events.extend(bench.wait([0, 20, 20, 600][random.usize(..4)]));
    }
    events.extend(bench.wait(1000));
    assert!(speech(&events).len() > 1000 * Frame::SAMPLES);
    let open = events.iter().fold(false, |open, event| match event {
        Event::Fault(_) => open,
        _ => {
            assert_eq!(open, !matches!(event, Event::TalkStart(_)), "{event:?}");
            *event != Event::TalkEnd
        }
    });
    assert!(!open);
}
