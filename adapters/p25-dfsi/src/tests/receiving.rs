use super::*;
use crate::air::reed_solomon;
use crate::block::word_part;

/// What the gateway is told of these blocks and an end of stream.
fn hear(blocks: &[Block]) -> (Vec<Event>, Bench) {
    let mut bench = Bench::new(json!({}));
    bench.stream(blocks);
    bench.stream(&[Block::End]);
    let events = std::mem::take(&mut bench.events);
    assert_eq!(bench.settle(), []);
    (events, bench)
}

/// Replaces the word of the LDU that starts at the first of these blocks.
fn put_word(blocks: &mut [Block], data: &str, parity: usize) {
    let word = reed_solomon::bytes(&reed_solomon::encode(&hex(data), parity));
    for block in &mut blocks[..9] {
        if let Block::Imbe(frame) = block {
            frame.word = word_part(frame.index).map(|part| word.as_chunks().0[part]);
        }
    }
}

fn secret(mut talk: Talk) -> Talk {
    talk.encrypted = true;
    talk
}

#[test]
fn the_very_first_call_is_known_after_eight_frames_and_loses_none() {
    let mut bench = Bench::new(json!({}));
    let blocks = call(emergency(1001), 18);
    bench.stream(&blocks[..9]);
    assert_eq!(bench.events, []);
    bench.stream(&blocks[9..10]);
    assert_eq!(bench.events, over(urgent(1001), 1..=8)[..9]);
    bench.stream(&blocks[10..]);
    bench.stream(&[Block::End]);
    assert_eq!(bench.events, over(urgent(1001), 1..=18));
}

#[test]
fn every_start_is_acknowledged_and_no_repeat_is_a_new_call() {
    let mut blocks = call(link(1001), 18);
    for at in [12, 1, 0] {
        blocks.insert(at, Block::Start(0x2930));
    }
    blocks.extend([Block::End, Block::End, Block::Start(0x2930)]);
    let (events, mut bench) = hear(&blocks);
    assert_eq!(events, over(talk(1001), 1..=18));
    assert_eq!(bench.sent(), vec![vec![Block::Acknowledge]; 4]);
}

#[test]
fn a_call_whose_packets_stop_ends_by_the_clock() {
    let mut bench = Bench::new(json!({}));
    bench.stream(&call(link(1001), 12));
    bench.wait(979);
    assert_eq!(signals(&bench.events), [Event::TalkStart(talk(1001))]);
    bench.wait(1);
    assert_eq!(bench.events, over(talk(1001), 1..=12));
}

#[test]
fn late_entry_at_any_frame_keeps_all_that_came() {
    for missed in 0..18 {
        let (events, _) = hear(&call(emergency(1001), 54)[2 + missed..]);
        assert_eq!(events, over(urgent(1001), missed as i16 + 1..=54));
    }
}

#[test]
fn one_ldu_names_its_caller_despite_a_lost_swapped_repeated_or_damaged_frame() {
    for at in 3..10 {
        let whole = call(emergency(1001), 9);
        let [mut lost, mut swapped, mut repeated, mut damaged] = [(); 4].map(|()| whole.clone());
        lost.remove(at);
        let rest = (1..=9).filter(|&level| level != at as i16 - 1);
        assert_eq!(hear(&lost).0, over(urgent(1001), rest));
        swapped.swap(at, at + 1);
        repeated.insert(at + 1, whole[at - 1].clone());
        if let Block::Imbe(frame) = &mut damaged[at] {
            frame.word = frame.word.map(|bytes| bytes.map(|byte| !byte));
        }
        for blocks in [swapped, repeated, damaged] {
            assert_eq!(hear(&blocks).0, over(urgent(1001), 1..=9));
        }
    }
}

#[test]
fn a_sender_that_bursts_or_runs_fast_for_minutes_builds_up_no_delay() {
    let mut bench = Bench::new(json!({}));
    for burst in call(link(1001), 9000).chunks(9) {
        burst.chunks(1).for_each(|b| bench.feed(&packet(32, b)));
        bench.wait(170);
    }
    assert_eq!(speech(&bench.events).len(), 9000 * 160);
}

#[test]
fn the_emergency_bit_in_mid_call_raises_it() {
    let blocks = [&call(link(1001), 18), &call(emergency(1001), 54)[20..]].concat();
    let (start, raised) = (talk(1001), Event::PriorityRaised(Priority::Emergency));
    let expected = [Event::TalkStart(start), raised, Event::TalkEnd];
    assert_eq!(signals(&hear(&blocks).0), expected);
}

#[test]
fn the_destination_is_reported_as_it_is() {
    for (to, destination) in [
        (To::Group(999), Destination::Talkgroup(Talkgroup(999))),
        (To::Group(0xffff), Destination::Unspecified),
        (To::Radio(OWN_ID), Destination::Radio(OWN_ID.into())),
    ] {
        let (events, _) = hear(&call(LinkControl::new(1001, to), 9));
        assert_eq!(
            events,
            over(Talk::new(destination, Some(1001.into())), 1..=9)
        );
    }
}

#[test]
fn a_call_that_follows_without_an_end_is_a_new_over() {
    let [first, second] = [1001, 1002].map(|radio| call(link(radio), 18));
    let expected = [over(talk(1001), 1..=18), over(talk(1002), 1..=18)].concat();
    assert_eq!(hear(&[&first, &second[..]].concat()).0, expected);
    let (headless, _) = hear(&[&first, &second[2..]].concat());
    assert_eq!(signals(&headless), signals(&expected));
}

#[test]
fn an_alias_in_mid_call_keeps_the_talker() {
    let mut blocks = call(link(1001), 54);
    put_word(&mut blocks[20..], "1590 41424344454647", 12);
    assert_eq!(hear(&blocks).0, over(talk(1001), 1..=54));
}

#[test]
fn without_link_control_speech_goes_by_the_header_or_nowhere() {
    let mut blocks = call(link(1001), 72);
    for ldu in [2, 20, 38] {
        put_word(&mut blocks[ldu..], "0090 00000000000000", 12);
    }
    let (events, _) = hear(&blocks);
    let named = Event::TalkerIdentified(1001.into());
    assert_eq!(signals(&events)[..2], [Event::TalkStart(talk(0)), named]);
    assert_eq!(speech(&events).len(), 72 * 160);

    let (events, _) = hear(&blocks[2..56]);
    assert_eq!(without_fault(events, "no readable link control"), []);
}

#[test]
fn encrypted_speech_is_never_decoded_but_its_talker_and_emergency_count() {
    let mut flagged = emergency(1001);
    flagged.encrypted = true;
    let (encrypted, clear) = (call(flagged, 36), call(emergency(1001), 36));
    for (by, blocks) in [
        ("everything", encrypted.clone()),
        ("the header", [&encrypted[..2], &clear[2..]].concat()),
        (
            "the bit",
            [&clear[..2], &encrypted[2..11], &clear[11..]].concat(),
        ),
        (
            "an LDU2",
            [&clear[2..11], &encrypted[11..20], &clear[20..]].concat(),
        ),
    ] {
        let (events, bench) = hear(&blocks);
        assert_eq!(events, over(secret(urgent(1001)), []), "{by}");
        assert!(bench.decoded.is_empty(), "{by}");
    }
}

#[test]
fn decoding_stops_when_a_call_turns_encrypted() {
    let mut blocks = call(link(1001), 54);
    put_word(&mut blocks[29..], "112233445566778899 84 0001", 8);
    let expected = [over(talk(1001), 1..=34), over(secret(talk(1001)), [])];
    assert_eq!(hear(&blocks).0, expected.concat());
}

#[test]
fn encrypted_link_control_leaves_only_the_headers_talkgroup() {
    let mut blocks = call(link(1001), 54);
    for ldu in [2, 20, 38] {
        put_word(&mut blocks[ldu..], "80 1122334455667788", 12);
    }
    assert_eq!(hear(&blocks).0, over(secret(talk(0)), []));
}

#[test]
fn a_frame_that_the_station_muted_is_silence() {
    let mut bench = Bench::new(json!({}));
    for block in call(link(1001), 9).chunks(1) {
        let mut datagram = packet(0, block);
        datagram[26] |= 2 * u8::from(datagram[14] == 0x63);
        bench.feed(&datagram);
    }
    assert_eq!(bench.decoded[..2], [&bits(1), Codec::Imbe.silence()]);
}

#[test]
fn our_own_call_two_seconds_later_as_a_late_entry_is_dropped() {
    for ours in [talk(0), urgent(0)] {
        let mut bench = Bench::new(json!({}));
        bench.command(Command::Transmit(ours));
        bench.say(36);
        bench.command(Command::Stop);
        bench.settle();
        let sent: Vec<Block> = bench.sent().into_iter().map(|mut b| b.remove(0)).collect();
        bench.stream(&sent[8..]);
        assert_eq!(without_fault(bench.settle(), "own ID"), []);
    }
}

#[test]
fn an_emergency_that_we_did_not_send_counts_even_under_our_id() {
    let (events, _) = hear(&call(emergency(OWN_ID), 9));
    assert_eq!(events, over(urgent(0), 1..=9));
}

#[test]
fn a_slow_vocoders_frames_stay_in_their_own_over() {
    let mut bench = Bench::new(json!({}));
    bench.stalled = Some(Vec::new());
    for radio in [1001, 1002] {
        bench.stream(&[call(link(radio), 9), vec![Block::End]].concat());
    }
    for reply in bench.stalled.take().unwrap() {
        bench.reply(reply);
    }
    let expected = [over(talk(1001), 1..=9), over(talk(1002), 1..=9)];
    assert_eq!(bench.events, expected.concat());
}

#[test]
fn analogue_speech_needs_no_vocoder_and_passes_in_either_mode() {
    for extra in [analogue(), json!({})] {
        let mut bench = Bench::new(extra);
        for (sequence, byte) in [(0, "ff"), (2, "00"), (1, "80")] {
            let header = format!("8064 000{sequence} 00000000 00002328 41 00");
            bench.feed(&hex(&(header + &byte.repeat(160))));
        }
        bench.stream(&[Block::End]);
        let anyone = Talk::new(Destination::Unspecified, None);
        assert_eq!(bench.events, over(anyone, [0, 32124, -32124]));
        assert!(bench.decoded.is_empty());
    }
}

#[test]
fn a_digital_emergency_counts_in_analogue_mode_too() {
    let mut bench = Bench::new(analogue());
    bench.stream(&call(emergency(1001), 18));
    let events = without_fault(bench.settle(), "analogue mode");
    assert_eq!(events, over(secret(urgent(1001)), []));
}

#[test]
fn a_strangers_call_and_v24_framing_are_ignored_and_shown() {
    let mut bench = Bench::new(json!({}));
    bench.feed(&hex("805d 0000 00000000 00002328 0002020c0b0000000000"));
    assert_eq!(without_fault(bench.settle(), "V.24"), []);
    bench.station = "127.0.0.9:7002".parse().unwrap();
    bench.stream(&call(link(1001), 18));
    assert_eq!(without_fault(bench.settle(), "not the address"), []);
}

#[test]
fn after_any_garbage_overs_are_well_formed_and_the_next_is_whole() {
    let mut random = fastrand::Rng::with_seed(25);
    let mut bench = Bench::new(json!({}));
    let others = vec![Block::Pcm(frame(1)), Block::Start(0), Block::End];
    let blocks = [call(link(1001), 36), others, call(emergency(1002), 36)].concat();
    for block in blocks.chunks(1).cycle().take(8000) {
        let mut datagram = packet(random.usize(..9), block);
        while random.u8(..3) == 0 {
            let at = random.usize(..datagram.len());
            datagram[at] = random.u8(..);
        }
        datagram.truncate(random.usize(..400));
        bench.feed(&datagram);
        // Any message but a disconnect.
        let noise = (0..random.usize(..24)).map(|_| format!("{:02x}", random.u8(..9)));
        bench.tell(&noise.collect::<String>());
        bench.wait(random.u64(..40));
    }
    let (mut open, mut overs) = (false, 0);
    for event in bench.settle() {
        match event {
            Event::TalkStart(_) => assert!(!std::mem::replace(&mut open, true)),
            Event::TalkEnd => overs += usize::from(std::mem::take(&mut open)),
            Event::Fault(_) => {}
            Event::Alert(_) | Event::Cancel(_) => panic!("{event:?}"),
            _ => assert!(open, "{event:?}"),
        }
    }
    assert!(overs > 100 && !open, "{overs}");
    bench.stream(&call(link(1003), 18));
    assert_eq!(bench.settle(), over(talk(1003), 1..=18));
}
