//! Packets built with dvmhost's encoders, and tshark's reading of ours.

use lmr_iwf_udp::testing::{sample, tshark};

use super::*;
use crate::air::tsbk::{Kind, Tsbk};
use crate::control::{self, Ack, Message};

#[test]
#[ignore = "needs ../shared/samples"]
fn sample_calls_arrive_whole_and_are_what_we_would_send() {
    for (name, talk, frames, starts) in [
        ("emergency-group-call", urgent(1001), 234, 3),
        ("group-call-dvm-style", talk(1002), 216, 219),
    ] {
        let packets = sample(&format!("p25-dfsi/{name}"));
        let (mut bench, mut clock) = (Bench::new(json!({})), 0);
        for (time, packet) in &packets {
            bench.wait(time - std::mem::replace(&mut clock, *time));
            bench.feed(packet);
        }
        assert_eq!(signals(&bench.events), over(talk.clone(), []), "{name}");
        assert_eq!(speech(&bench.settle()).len(), frames * 160);
        assert_eq!(bench.sent(), vec![vec![Block::Acknowledge]; starts]);

        // The same speech in a call of ours gives the same payloads, until the start is
        // acknowledged in the one style and from then on in the other.
        bench.command(Command::Transmit(talk));
        if starts < frames {
            bench.stream(&[Block::Acknowledge]);
        }
        for bits in bench.decoded.clone() {
            bench.reply(Reply::Encoded(bits));
        }
        assert_eq!(bench.voice.len(), 3 + frames);
        let first = if starts < frames { starts } else { 0 };
        for (ours, (time, theirs)) in bench.voice.iter().zip(&packets).skip(first) {
            assert_eq!(ours[12..], theirs[12..], "{name} at {time} ms");
        }
    }
}

#[test]
#[ignore = "needs ../shared/samples"]
fn sample_control_messages_have_their_meaning() {
    let connect = control::Request::Connect {
        voice_port: 50008,
        ssrc: 9000,
        heartbeats_s: [5, 5],
    };
    let (receive, transmit) = (2, 2);
    let ack = |of, code, data| {
        let data = hex(data);
        Message::Ack(Ack { of, code, data })
    };
    let meanings = [
        Message::Request(1, connect.clone()),
        ack((0, 1), control::ACCEPTED, "01 1b5a"),
        Message::Request(2, control::Request::SelectChannel { receive, transmit }),
        ack((5, 2), control::ACCEPTED, ""),
        Message::Heartbeat,
        Message::Heartbeat,
        Message::Request(3, control::Request::Disconnect),
        Message::Request(4, connect),
        ack((0, 4), control::CONNECTED_ELSEWHERE, ""),
    ];
    let samples = sample("p25-dfsi/control");
    assert_eq!(samples.len(), meanings.len());
    for ((_, bytes), meaning) in samples.into_iter().zip(meanings) {
        assert_eq!(meaning.to_bytes(), bytes);
        assert_eq!(Message::parse(&bytes), Some(meaning));
    }
}

#[test]
#[ignore = "needs ../shared/samples"]
fn sample_signalling_blocks_have_their_meaning() {
    let group = 101;
    let alarm = |man_down| Kind::Alarm { group, man_down };
    let meanings = [
        alarm(false),
        alarm(true),
        Kind::AlarmAcknowledged { by: 0xff_fffc },
        Kind::AlarmCancelled { group },
        Kind::Affiliation { system: 1, group },
    ];
    let samples = sample("p25-dfsi/tsbk");
    let read: Vec<_> = samples.iter().map(|(_, b)| Tsbk::find(b)).collect();
    assert_eq!(read, meanings.map(|kind| Some(Tsbk { radio: 1001, kind })));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_rtp_headers_of_a_call() {
    let mut bench = Bench::new(json!({}));
    bench.command(Command::Transmit(talk(7)));
    bench.say(7);
    bench.command(Command::Stop);
    bench.wait(40);
    let fields = "rtp.version rtp.p_type rtp.marker _ws.expert.message rtp.seq rtp.timestamp";
    let rows = tshark(&bench.voice, fields);
    assert_eq!(rows.len(), 13);
    let number = |row: &[String], at: usize| row[at].parse::<usize>().unwrap();
    for (count, row) in rows.iter().enumerate() {
        assert_eq!(row[..4], ["2", "100", "0", ""]);
        assert_eq!(number(row, 4), number(&rows[0], 4) + count);
        let frames = count.saturating_sub(3);
        assert_eq!(number(row, 5), number(&rows[0], 5) + frames * 160);
    }
}
