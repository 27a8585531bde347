use rtp_types::RtpPacket;

use super::*;

const KEYED_AND_UNKEYED: [Event; 2] = [
    Event::TransmitReady,
    Event::TransmitEnded(TransmitEnd::Stopped),
];

#[test]
fn silence_is_ff_in_mu_law_and_d5_in_a_law() {
    for (codec, start, silence) in [("pcmu", [0x80, 0x80], 0xff), ("pcma", [0x80, 0x88], 0xd5)] {
        let mut bench = Bench::new(json!({"codec": codec}));
        bench.transmit(&[0]);
        assert_eq!(bench.events, KEYED_AND_UNKEYED);
        assert_eq!(bench.sent[0][..2], start);
        assert_eq!(bench.sent[0][12..], [silence; 160]);
    }
}

#[test]
fn each_over_is_marked_and_the_timestamp_runs_on_between_them() {
    let mut bench = Bench::new(json!({}));
    bench.transmit(&[LOUD; 2]);
    bench.wait(1000);
    bench.transmit(&[LOUD; 2]);
    let first = RtpPacket::parse(&bench.sent[0]).unwrap();
    let header = |bytes: &Vec<u8>| {
        let packet = RtpPacket::parse(bytes).unwrap();
        let count = (packet.sequence_number()).wrapping_sub(first.sequence_number());
        let time = packet.timestamp().wrapping_sub(first.timestamp());
        (packet.marker_bit(), count, time)
    };
    assert_eq!(
        bench.sent.iter().map(header).collect::<Vec<_>>(),
        [
            (true, 0, 0),
            (false, 1, 160),
            (true, 2, 8320),
            (false, 3, 8480)
        ]
    );
}

#[test]
fn a_lead_in_puts_the_speech_off_and_the_unkey_waits_for_it() {
    let mut bench = Bench::new(json!({"key_up_delay_ms": 60}));
    bench.transmit(&[LOUD, OTHER]);
    bench.wait(59);
    assert_eq!((bench.sent.len(), bench.events.len()), (4, 1));
    assert_eq!(bench.settle(), KEYED_AND_UNKEYED);
    let level = |packet: &Vec<u8>| Codec::Pcmu.decode(&packet[12..])[0];
    assert!(bench.sent.iter().map(level).eq([0, 0, 0, LOUD, OTHER]));
}

#[test]
fn nothing_is_sent_without_speech_in_a_transmission() {
    let mut bench = Bench::new(json!({"key_up_delay_ms": 60}));
    bench.transmit(&[]);
    bench.command(Command::Voice(frame(LOUD)));
    bench.command(Command::Stop);
    assert_eq!(bench.settle(), KEYED_AND_UNKEYED);
    assert!(bench.sent.is_empty());
}

#[test]
fn bad_settings_name_their_key() {
    let group = "239.1.2.3:5004";
    let v6 = "[ff05::1]:5004";
    for (extra, key) in [
        (json!({"remote": "box.example.org:1"}), "remote"),
        (json!({"remote": "127.0.0.1:35000"}), "remote"),
        (json!({"remote": "192.0.2.1:5004"}), "listen"),
        (json!({"listen": "0.0.0.0:5004", "remote": group}), "listen"),
        (json!({"listen": v6, "remote": v6}), "listen"),
        (json!({"listen": "239.1.2.3:0", "remote": group}), "listen"),
        (json!({"ttl": 4}), "ttl"),
        (json!({"interface": "127.0.0.1"}), "interface"),
        (json!({"codec": "g729"}), "codec"),
        (json!({"threshold_db": 40}), "threshold_db"),
        (json!({"hang_ms": 20}), "hang_ms"),
    ] {
        assert_eq!(Rtp::read(&settings(extra)).unwrap_err().key, key);
    }
}
