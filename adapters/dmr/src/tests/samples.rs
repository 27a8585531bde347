//! Packets made by HBlink3, MMDVMHost and real radios.

use lmr_iwf_adapter::{Priority, Report};
use lmr_iwf_udp::testing::{hex, sample};

use super::login::{ID, Pair, address, master, settings};
use super::*;
use crate::homebrew::{Content, Login, Message, Output};

fn bursts(name: &str) -> Vec<Dmrd> {
    let read = |(_, bytes): (u64, Vec<u8>)| match Message::parse(&bytes) {
        Some(Message::Data(ID, dmrd)) => dmrd,
        other => panic!("{other:?}"),
    };
    sample(&format!("dmr-homebrew/{name}"))
        .into_iter()
        .map(read)
        .collect()
}

/// The words that follow `label` in a file's notes, three at a time.
fn noted(name: &str, label: &str) -> Vec<Vec<u8>> {
    let folder = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../../shared/samples/dmr-homebrew"
    );
    let text = std::fs::read_to_string(format!("{folder}/{name}.hex")).unwrap();
    let notes = text
        .lines()
        .filter_map(|line| Some(line.split_once(label)?.1));
    notes.flat_map(str::split_whitespace).map(hex).collect()
}

/// The 49 speech bits of a frame. The first word seeds the scrambler of the second.
fn speech_bits(frame: [u8; 9]) -> Vec<u8> {
    let bit = |k: usize| {
        let place = 4 * (k % 18) + k / 18;
        u64::from(frame[place / 8] >> (7 - place % 8) & 1)
    };
    let word = |bits: std::ops::Range<usize>| bits.fold(0, |word, k| word << 1 | bit(k));
    let mut state = 16 * word(0..12);
    let scrambler = (0..12).fold(0, |mask, _| {
        state = (173 * state + 13_849) % 65_536;
        mask << 1 | state >> 15
    });
    let bits = word(0..12) << 37 | (word(24..36) ^ scrambler) << 25 | word(47..72);
    (bits << 15).to_be_bytes()[..7].to_vec()
}

#[test]
#[ignore = "needs ../shared"]
fn calls_are_read_whole_and_by_late_entry_and_are_framed_the_same_again() {
    for (name, slot, source, destination, emergency, voice) in [
        ("group-call-hblink", Slot::One, 1002, 101, false, 23),
        ("group-call-hblink-2", Slot::Two, 2003, 202, false, 21),
        ("emergency-group-call", Slot::Two, 1001, 101, true, 78),
    ] {
        let packets = bursts(name);
        let priority = if emergency {
            Priority::Emergency
        } else {
            Priority::Normal
        };
        let start = Event::TalkStart(talk(source, destination).with_priority(priority));
        let mut bench = Bench::on(slot, 1);
        bench.hear(&packets);
        assert_eq!(bench.signals(), [start.clone(), Event::TalkEnd], "{name}");
        assert_eq!(bench.decoded().len(), 3 * voice, "{name}");
        if emergency {
            assert_eq!(bench.decoded(), noted(name, " ambe "));
        }

        let mut late = Bench::on(slot, 1);
        late.hear(&packets[5..11]);
        assert_eq!(
            (late.signals(), late.decoded().len()),
            (vec![start], 18),
            "{name}"
        );

        let link_control = LinkControl {
            source,
            destination,
            emergency,
            ..CALL
        };
        let mut stream = Stream::new(slot, 1, packets[0].stream, link_control);
        for (index, (_, bytes)) in sample(&format!("dmr-homebrew/{name}")).iter().enumerate() {
            let ours = match packets[index].content {
                Content::Voice(_) => stream.voice(&packets[index].burst.speech()),
                _ if index < 3 => stream.header(),
                _ => stream.terminator(),
            };
            assert_eq!(&ours.to_bytes(ID), bytes, "{name}, packet {index}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_alarm_is_an_alert_and_our_acknowledgement_equals_the_sample() {
    let (mut bench, packets) = (Bench::new(), bursts("emergency-alarm"));
    bench.hear(&packets[..1]);
    let report = Report::new(Some(1001.into()), Some(Talkgroup(101)));
    assert_eq!(bench.events, [Event::Alert(report.clone())]);
    bench.command(Command::Acknowledge(report));
    let stream = packets[1].stream;
    assert_eq!(
        Dmrd {
            stream,
            ..bench.packets()[0]
        },
        packets[1]
    );
}

#[test]
#[ignore = "needs ../shared"]
fn bursts_from_real_radios_give_their_frames() {
    assert_eq!(
        speech_bits(Codec::Ambe2.silence().try_into().unwrap()),
        hex("f801a99f8ce080")
    );
    for (name, radio, positions) in [
        ("field-bursts", 1001, &[0, 0, 1, 5][..]),
        ("field-bursts-2", 2002, &[0]),
    ] {
        let packets = bursts(name);
        let read: Vec<_> = packets
            .iter()
            .map(|d| (d.source, d.destination, d.slot, d.content))
            .collect();
        let expected = positions
            .iter()
            .map(|&position| (radio, 9, Slot::Two, Content::Voice(position)));
        assert_eq!(read, Vec::from_iter(expected));
        let frames = packets.iter().flat_map(|dmrd| dmrd.burst.speech());
        assert_eq!(
            Vec::from_iter(frames.map(speech_bits)),
            noted(name, "49-bit frames ")
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn both_ends_of_a_login_equal_hblinks() {
    let recorded: Vec<_> = sample("dmr-homebrew/login")
        .into_iter()
        .map(|(_, bytes)| bytes)
        .collect();
    let mut pair = Pair::new(settings());
    pair.run(16);
    // The details in the configuration are each program's own.
    let (ours, theirs) = (&pair.wire[4], &recorded[4]);
    assert_eq!(
        (ours.len(), &ours[..16], &ours[36..38], ours[97]),
        (302, &theirs[..16], &theirs[36..38], theirs[97])
    );
    pair.wire[4].clone_from(theirs);
    assert_eq!(pair.wire, recorded);

    let mut master = master();
    for exchange in recorded.chunks(2) {
        master.handle_message(Message::parse(&exchange[0]).unwrap(), address(2), pair.now);
        let answer = Output::Send(Message::parse(&exchange[1]).unwrap(), address(2));
        assert_eq!(
            std::iter::from_fn(|| master.poll_output()).last(),
            Some(answer)
        );
    }
}
