use super::*;

fn multicast(keying: &str) -> Bench {
    let group = "239.1.2.3:5004";
    Bench::new(json!({"listen": group, "remote": group, "keying": keying}))
}

#[test]
fn the_very_first_over_is_whole_and_ends_by_the_clock() {
    let mut bench = Bench::new(json!({}));
    bench.stream(1, 0..5, 0);
    bench.stream(1, 5..10, LOUD);
    bench.wait(579);
    assert_eq!(signals(&bench.events), [Event::TalkStart(talk())]);
    bench.wait(1);
    assert_eq!(bench.events, over(&[(5, 0), (5, LOUD)]));
    assert!(bench.sent.is_empty());
}

#[test]
fn both_laws_are_read_at_any_packet_size() {
    for (payload_type, byte, sample) in [(0, 0x80, 32124), (8, 0xaa, 32256), (8, 0xd5, 8)] {
        for size in [80, 160, 240, 480] {
            let mut bench = Bench::new(json!({}));
            for number in 0..5 {
                bench.feed(&packet(payload_type, 1, number, &vec![byte; size]));
            }
            let mut expected = vec![sample; 5 * size];
            expected.resize(expected.len().next_multiple_of(160), 0);
            assert_eq!(speech(&bench.settle()), expected);
        }
    }
}

#[test]
fn csrcs_extensions_and_padding_are_not_speech() {
    let mut bench = Bench::new(json!({}));
    for number in 0..2 {
        let header = format!("b1 00 000{number} 00000000 00000001 11111111 bede0001 22222222");
        bench.feed(&[hex(&header), vec![0xff; 160], hex("333303")].concat());
    }
    assert_eq!(bench.settle(), over(&[(2, 0)]));
}

#[test]
fn comfort_noise_events_rtcp_and_keep_alives_neither_key_nor_hold_an_over() {
    let mut bench = Bench::new(json!({}));
    bench.stream(1, 0..3, LOUD);
    for number in (3..99).step_by(3) {
        bench.feed(&packet(13, 1, number, &[64; 11]));
        bench.feed(&packet(101, 1, number + 1, &[1, 10, 0, 160]));
        bench.feed(&packet(0, 1, number + 2, &[]));
        bench.feed(&hex("80c90001 00000001"));
        bench.feed(&[]);
        bench.wait(50);
    }
    assert_eq!(bench.events, over(&[(3, LOUD)]));
}

#[test]
fn swapped_repeated_and_lost_packets_leave_the_rest_in_order() {
    let mut bench = Bench::new(json!({}));
    for (number, level) in [(0, 0), (2, OTHER), (1, LOUD), (1, LOUD), (4, HISS)] {
        bench.feed(&voice(1, number, level));
    }
    let expected = over(&[(1, 0), (1, LOUD), (1, OTHER), (1, HISS)]);
    assert_eq!(bench.settle(), expected);
}

#[test]
fn a_sender_that_bursts_and_restarts_its_sequence_loses_nothing() {
    let mut bench = Bench::new(json!({}));
    for _ in 0..2 {
        for number in 0..27 {
            bench.feed(&voice(1, number, LOUD));
            bench.wait(if number % 9 == 8 { 180 } else { 0 });
        }
        bench.wait(100);
    }
    assert_eq!(bench.settle(), over(&[(54, LOUD)]));
}

#[test]
fn a_fast_clock_builds_up_no_delay_in_minutes() {
    let mut bench = Bench::new(json!({}));
    for number in 0..10_000 {
        bench.feed(&voice(1, number, LOUD));
        bench.wait(19);
    }
    assert_eq!(speech(&bench.events).len(), 10_000 * 160);
}

#[test]
fn level_keying_finds_the_over_in_an_endless_stream() {
    let mut bench = Bench::new(json!({"keying": "level", "preroll_ms": 100, "hang_ms": 200}));
    bench.stream(1, 0..100, HISS);
    assert_eq!(bench.events, []);
    bench.stream(1, 100..110, LOUD);
    bench.stream(1, 110..200, HISS);
    assert_eq!(bench.events, over(&[(5, HISS), (10, LOUD), (9, HISS)]));
}

#[test]
fn the_hang_time_does_not_make_an_echo_outlast_its_transmission() {
    let mut bench = Bench::new(json!({"keying": "level"}));
    bench.command(Command::Transmit(talk()));
    bench.events.clear();
    bench.stream(1, 0..10, LOUD);
    bench.stream(1, 10..100, HISS);
    assert_eq!(bench.events, over(&[(10, LOUD), (5, HISS)]));
}

#[test]
fn our_own_packets_are_dropped_even_two_seconds_later() {
    let mut bench = multicast("packets");
    bench.transmit(&[LOUD; 5]);
    bench.wait(2000);
    bench.events.clear();
    assert_eq!(bench.sent.len(), 5);
    bench.sent.clone().iter().for_each(|ours| bench.feed(ours));
    assert_eq!(bench.settle(), []);
}

#[test]
fn one_talker_keeps_the_channel_against_another() {
    let mut bench = multicast("packets");
    for number in 0..20 {
        bench.feed(&voice(2, number, LOUD));
        if (5..15).contains(&number) {
            bench.feed(&voice(1, number, OTHER));
        }
        bench.wait(20);
    }
    assert_eq!(bench.settle(), over(&[(20, LOUD)]));
}

#[test]
fn a_reply_in_the_hang_time_keeps_its_first_word() {
    let mut bench = multicast("packets");
    bench.stream(1, 0..10, LOUD);
    bench.stream(2, 0..50, OTHER);
    let expected = [over(&[(10, LOUD)]), over(&[(50, OTHER)])].concat();
    assert_eq!(bench.settle(), expected);
}

#[test]
fn boxes_that_stream_silence_do_not_block_the_one_that_talks() {
    let mut bench = multicast("level");
    for number in 0..10 {
        (1..20).for_each(|ssrc| bench.feed(&voice(ssrc, number, HISS)));
        bench.stream(20, number..number + 1, LOUD);
    }
    assert_eq!(bench.settle(), over(&[(10, LOUD)]));
}

#[test]
fn a_crowd_of_new_senders_does_not_displace_the_talker() {
    let mut bench = multicast("packets");
    bench.stream(1, 0..5, LOUD);
    (2..500).for_each(|ssrc| bench.feed(&voice(ssrc, 0, OTHER)));
    bench.stream(1, 5..10, LOUD);
    assert_eq!(bench.settle(), over(&[(10, LOUD)]));
}

#[test]
fn strangers_and_other_codecs_key_nothing_and_are_shown_once() {
    for (from, datagram, words) in [
        ("127.0.0.9:35002", voice(1, 0, LOUD), "not the address"),
        ("127.0.0.1:1", packet(18, 1, 0, &[7; 20]), "not G.711"),
        ("127.0.0.1:1", b"USRP".repeat(88), "not RTP"),
    ] {
        let mut bench = Bench::new(json!({}));
        bench.peer = from.parse().unwrap();
        (0..5).for_each(|_| bench.feed(&datagram));
        let events = bench.settle();
        let [Event::Fault(text)] = &events[..] else {
            panic!("{events:?}")
        };
        assert!(text.starts_with(from) && text.contains(words), "{text}");
    }
}

#[test]
fn after_any_garbage_overs_are_well_formed_and_the_next_is_whole() {
    let mut random = fastrand::Rng::with_seed(6);
    for keying in ["packets", "level"] {
        let mut bench = multicast(keying);
        for _ in 0..5000 {
            let level = [0, LOUD][random.usize(..2)];
            let mut datagram = voice(random.u32(..4), random.u16(..8), level);
            for _ in 0..random.usize(..3) {
                datagram[random.usize(..16)] = random.u8(..);
            }
            datagram.resize(random.usize(..400), random.u8(..));
            bench.feed(&datagram);
            bench.wait(random.u64(..10).pow(3));
        }
        let mut open = false;
        for event in bench.settle() {
            match event {
                Event::TalkStart(_) => assert!(!std::mem::replace(&mut open, true)),
                Event::TalkEnd => assert!(std::mem::take(&mut open)),
                Event::Voice(_) => assert!(open),
                _ => {}
            }
        }
        bench.stream(77, 0..5, LOUD);
        assert_eq!(bench.settle(), over(&[(5, LOUD)]));
    }
}
