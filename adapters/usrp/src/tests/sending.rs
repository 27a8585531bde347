use lmr_iwf_adapter::{PrivateCalls, TransmitEnd};

use super::*;
use crate::KIND;

/// The packets of a transmission of one frame.
fn transmit(extra: Value, talk: Talk) -> Vec<Vec<u8>> {
    let mut bench = Bench::new(extra);
    let ready = bench.command(Command::Transmit(talk));
    assert_eq!(ready, [Event::TransmitReady]);
    bench.command(Command::Voice(frame(0x0102)));
    let ended = bench.command(Command::Stop);
    assert_eq!(ended, [Event::TransmitEnded(TransmitEnd::Stopped)]);
    assert_eq!(bench.command(Command::Stop), []);
    bench.command(Command::Voice(frame(1)));
    bench.sent
}

#[test]
fn a_transmission_is_metadata_voice_and_a_bare_unkey() {
    let mut talk = group(101, Some(1_234_567));
    talk.name = Some("N0CALL".to_owned());
    let sent = transmit(json!({"repeater_id": 9, "slot": 2, "colour_code": 7}), talk);
    let expected = [
        "55535250 00000000 00000000 00000000 00000000 02000000 00000000 00000000 \
         08 13 12d687 00000009 000065 02 07 4e3043414c4c 00",
        &("55535250 00000001 00000000 00000001".to_owned()
            + &"00".repeat(16)
            + &"0201".repeat(160)),
        &("55535250 00000002".to_owned() + &"00".repeat(24)),
    ];
    assert_eq!(sent, expected.map(hex));
}

#[test]
fn each_dialect_gets_the_metadata_that_it_can_take() {
    for (extra, first) in [
        (json!({"dialect": "dvswitch"}), Some((352, [2, 0, 0, 0]))),
        (json!({"dialect": "svxlink"}), Some((352, [2, 0, 0, 0]))),
        (json!({"dialect": "allstar"}), None),
        (json!({"dialect": "dvmbridge"}), None),
        (json!({"dialect": "fmgateway"}), None),
        (json!({"metadata": false}), None),
        (
            json!({"dialect": "fmgateway", "metadata": true}),
            Some((47, [0, 0, 0, 2])),
        ),
    ] {
        let can = KIND.configure(&settings(extra.clone())).unwrap();
        assert_eq!(can.capabilities().talkgroups, first.is_some());
        let sent = transmit(extra, group(101, None));
        let shape = |packet: &Vec<u8>| (packet.len(), packet[20..24].try_into().unwrap());
        let expected = first.into_iter().chain([(352, [0; 4]), (32, [0; 4])]);
        assert!(sent.iter().map(shape).eq(expected));
    }
}

#[test]
fn a_name_stays_plain_and_an_unfit_talker_becomes_our_own_id() {
    let mut talk = group(101, Some(1 << 24));
    talk.name = Some(format!("{{\"a\0\r\né$({}", "x".repeat(500)));
    let sent = transmit(json!({"own_id": 9000}), talk);
    assert_eq!(sent[0][34..37], hex("002328"));
    assert_eq!(sent[0][46..], *format!("a{}\0", "x".repeat(31)).as_bytes());
}

#[test]
fn private_speech_goes_out_only_to_a_peer_that_knows_the_flag() {
    let on = json!({"private_calls": true});
    let can = KIND.configure(&settings(on.clone())).unwrap();
    assert_eq!(can.capabilities().private_calls, PrivateCalls::PerOver);
    let sent = transmit(on.clone(), private(2002, 7));
    assert_eq!(sent[0][41..46], hex("0007d2 00 80"));

    for (extra, called) in [(json!({}), 2002), (on, 1 << 24)] {
        let mut bench = Bench::new(extra);
        let events = bench.command(Command::Transmit(private(called, 7)));
        let failed = matches!(events[..], [Event::TransmitEnded(TransmitEnd::Failed(_))]);
        bench.command(Command::Voice(frame(1)));
        assert!(failed && bench.sent.is_empty());
    }
}

#[test]
fn settings_that_cannot_work_name_their_key() {
    #[rustfmt::skip]
    let cases = [
        (json!({"private_calls": true, "metadata": false}), "private_calls: needs a peer"),
        (json!({"private_calls": true, "metadata": true, "dialect": "allstar"}), "private_calls: "),
        (json!({"dialect": "svxlnk"}), "dialect: unknown value `svxlnk`; did you mean `svxlink`?"),
        (json!({"remote": "localhost"}), "remote: \"localhost\" is not an IP address and port"),
        (json!({"remote": "127.0.0.1:34001"}), "remote: is this channel's own port"),
        (json!({"remote": "[::1]:1"}), "remote: must have the same IP version"),
        (json!({"remote": "192.0.2.1:1"}), "listen: loopback cannot reach"),
        (json!({"own_id": 1 << 24}), "own_id: 16777216 is out of range"),
    ];
    for (extra, start) in cases {
        let error = Usrp::read(&settings(extra)).unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
    let wide = settings(json!({})).with_talkgroups(vec![Talkgroup(1 << 24)]);
    assert!(Usrp::read(&wide).unwrap_err().message.contains("16777216"));
}
