use lmr_iwf_adapter::RadioId;

use super::*;

/// The blocks of an acknowledged transmission of nine frames.
fn transmit(talk: Talk) -> Vec<Block> {
    let mut bench = Bench::new(json!({}));
    bench.command(Command::Transmit(talk));
    bench.stream(&[Block::Acknowledge]);
    bench.say(9);
    bench.sent().concat()[1..].to_vec()
}

#[test]
fn a_call_is_filled_to_the_end_of_its_ldu_in_real_time_and_ended_four_times() {
    let mut bench = Bench::new(json!({}));
    bench.command(Command::Transmit(talk(7)));
    bench.stream(&[Block::Acknowledge]);
    bench.say(10);
    bench.command(Command::Stop);
    bench.wait(159);
    assert_eq!(bench.events, [Event::TransmitReady]);
    bench.wait(1);
    assert_eq!(bench.events, [Event::TransmitReady, STOPPED]);

    let mut framer = Framer::new(link(7));
    let mut expected = [vec![Block::Start(0x2930)], framer.header()].concat();
    let spoken = (1..=10).chain([0, 0]).map(bits);
    let frames = spoken.chain(vec![Codec::Imbe.silence().to_vec(); 6]);
    expected.extend(frames.map(|bits| framer.voice(bits)).chain([Block::End]));
    assert_eq!(bench.sent().concat(), expected);
    for ends in [1, 1, 1, 0] {
        bench.wait(100);
        assert_eq!(bench.sent(), vec![vec![Block::End]; ends]);
    }
}

#[test]
fn the_start_is_repeated_until_acknowledged_and_its_absence_is_shown() {
    let mut bench = Bench::new(json!({"nac": "$5A1"}));
    bench.command(Command::Transmit(talk(7)));
    bench.say(60);
    let sent = bench.sent();
    let starts = [0, 1, 3, 12].map(|at| sent[at].last().unwrap().clone());
    assert_eq!(starts, [0x5a10, 0x5a10, 0x5a15, 0x5a1a].map(Block::Start));
    let events = without_fault(bench.settle(), "does not acknowledge");
    assert_eq!(events, [Event::TransmitReady]);
    bench.stream(&[Block::Acknowledge]);
    bench.say(1);
    assert!(matches!(bench.sent().concat()[..], [Block::Imbe(_)]));
}

#[test]
fn link_control_has_the_talker_the_destination_and_the_emergency() {
    let named = |name| Talk::new(talk(0).to, RadioId::new(name));
    let private = Talk::new(Destination::Radio(1001.into()), None);
    let unit = LinkControl::new(OWN_ID, To::Radio(1001));
    for (talk, link) in [
        (urgent(7), emergency(7)),
        (talk(7).with_priority(Priority::ImminentPeril), link(7)),
        (talk(0), link(OWN_ID)),
        (named("N0CALL"), link(OWN_ID)),
        (named("16777215"), link(OWN_ID)),
        (private.with_priority(Priority::Emergency), unit),
    ] {
        assert_eq!(transmit(talk), call(link, 9));
    }
}

#[test]
fn an_upgrade_sets_the_bit_from_the_next_ldu1_and_spoils_no_word() {
    let mut bench = Bench::new(json!({}));
    bench.command(Command::Transmit(talk(7)));
    bench.stream(&[Block::Acknowledge]);
    for level in 1..=36 {
        bench.command(Command::Voice(frame(level)));
        if level == 4 {
            bench.command(Command::RaisePriority(Priority::Emergency));
        }
    }
    let expected = [&call(link(7), 18), &call(emergency(7), 36)[20..]].concat();
    assert_eq!(bench.sent().concat()[1..], expected);
}

#[test]
fn a_private_call_to_a_name_fails_and_keys_nothing() {
    let mut bench = Bench::new(json!({}));
    let to = Destination::Radio(RadioId::new("N0CALL").unwrap());
    bench.command(Command::Transmit(Talk::new(to, None)));
    bench.say(3);
    bench.command(Command::Stop);
    let failed = TransmitEnd::Failed("P25 has no radio ID N0CALL".into());
    assert_eq!(bench.settle(), [Event::TransmitEnded(failed)]);
    assert!(bench.voice.is_empty());
}

#[test]
fn a_repeated_end_does_not_cut_the_next_call_off() {
    let mut bench = Bench::new(json!({}));
    bench.command(Command::Transmit(talk(7)));
    bench.command(Command::Stop);
    assert_eq!(bench.sent().concat(), [Block::Start(0x2930), Block::End]);
    bench.command(Command::Transmit(talk(7)));
    bench.say(30);
    assert!(!bench.sent().concat().contains(&Block::End));
}

#[test]
fn a_radio_that_has_just_keyed_makes_the_channel_busy() {
    let mut bench = Bench::new(json!({}));
    bench.stream(&call(link(1001), 3));
    bench.command(Command::Transmit(talk(7)));
    assert_eq!(bench.events, [Event::TransmitEnded(TransmitEnd::Busy)]);
    assert!(bench.voice.is_empty());
}

#[test]
fn the_end_waits_for_a_slow_vocoder() {
    let mut bench = Bench::new(json!({}));
    bench.stalled = Some(Vec::new());
    bench.command(Command::Transmit(talk(7)));
    bench.stream(&[Block::Acknowledge]);
    bench.say(7);
    bench.command(Command::Stop);
    assert_eq!(bench.settle(), [Event::TransmitReady]);
    for reply in bench.stalled.take().unwrap() {
        bench.reply(reply);
    }
    assert_eq!(bench.events, [STOPPED]);
    assert_eq!(bench.sent().concat()[1..10], call(link(7), 7));
}

#[test]
fn while_the_vocoder_is_down_only_an_emergency_keys() {
    let mut bench = Bench::new(json!({}));
    bench.reply(Reply::Down("unplugged".into()));
    for talk in [talk(7), urgent(7)] {
        bench.command(Command::Transmit(talk));
        bench.command(Command::Stop);
    }
    bench.reply(Reply::Up);
    bench.command(Command::Transmit(talk(7)));
    let failed = Event::TransmitEnded(TransmitEnd::Failed("the vocoder is down".into()));
    let expected = [failed, Event::TransmitReady, STOPPED, Event::TransmitReady];
    assert_eq!(without_fault(bench.settle(), "unplugged"), expected);
}

#[test]
fn analogue_mode_sends_mu_law_between_the_same_start_and_end() {
    let mut bench = Bench::new(analogue());
    bench.command(Command::Transmit(urgent(7)));
    bench.stream(&[Block::Acknowledge]);
    bench.command(Command::Voice(Frame::silence()));
    bench.command(Command::Stop);
    let pcm = format!("41 00 {}", "ff".repeat(160));
    let payloads: Vec<_> = bench.voice.iter().map(|packet| &packet[12..]).collect();
    assert_eq!(payloads, ["41 89 293000", &pcm, "41 8a"].map(hex));
    assert_eq!(bench.events, [Event::TransmitReady, STOPPED]);
}
