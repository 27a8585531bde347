use super::*;

/// `P` and `S` stand for an SSRC and the name `MCPT`; `U` is `sip:a@x.org`, padded.
pub fn bytes(hex: &str) -> Vec<u8> {
    let hex = hex
        .replace('P', "111111114d435054")
        .replace('S', "222222224d435054")
        .replace('U', "7369703a6140782e6f7267000000")
        .replace(' ', "");
    let octet = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    (0..hex.len()).step_by(2).map(octet).collect()
}

pub fn parse(hex: &str) -> Message {
    let [message] = Message::parse_all(&bytes(hex)).try_into().unwrap();
    message
}

const TRACKED: &str = "80cc000b P 00020500 060b U 0b0e0107 756e6b6e 6f776e00 0000002a";

fn request(user: Option<McpttId>) -> Kind {
    let priority = Some(5);
    Kind::Request { priority, user }
}

fn vectors() -> Vec<(&'static str, Kind)> {
    let ssrc = Some(Ssrc(0x3333_3333));
    vec![
        ("80cc0004 P 00020500 0d021000", request(None)),
        (TRACKED, request(Some(id('a')))),
        (
            "91cc0007 S 0102001e 0e063333 33330000 00020500 0d028400",
            Kind::Granted {
                duration: Some(30),
                priority: Some(5),
                ssrc,
            },
        ),
        (
            "82cc000a S 040b U 05020001 08020007 0e063333 33330000",
            Kind::Taken {
                talker: Some(id('a')),
                may_request: Some(true),
                sequence: Some(7),
                ssrc,
            },
        ),
        ("94cc0002 P", Kind::Release { user: None }),
        ("85cc0003 S 08020008", Kind::Idle { sequence: Some(8) }),
        ("86cc0003 S 02020004", Kind::Revoke(RevokeCause::PRE_EMPTED)),
        ("88cc0002 P", Kind::QueuePositionRequest),
        (
            "89cc0003 S 03020105",
            Kind::QueuePositionInfo {
                position: 1,
                priority: 5,
            },
        ),
        (
            "8acc0004 P 0a020000 0c020100",
            Kind::Ack {
                source: 0,
                subtype: 1,
            },
        ),
    ]
}

#[test]
fn known_messages_are_read_and_written_octet_for_octet() {
    for (hex, kind) in vectors() {
        let message = parse(hex);
        assert_eq!(message.kind, kind);
        assert_eq!(message.ack_required, hex.starts_with('9'));
        assert_eq!(message.to_bytes(), bytes(hex));
    }
    let urgent = parse("80cc0004 P 00020500 0d021000");
    assert_eq!(urgent.ssrc, Ssrc(0x1111_1111));
    assert_eq!(urgent.indicator.unwrap().urgency(), Emergency);
}

#[test]
fn messages_that_we_never_send_are_understood() {
    let unsupported = |subtype| Kind::Unsupported { subtype };
    let idle = Kind::Idle { sequence: Some(8) };
    for (hex, kind) in [
        (
            "83cc0005 S 02070001 62757379 21000000",
            Kind::Deny(DenyCause(1)),
        ),
        ("83cc0002 S", Kind::Deny(DenyCause(255))),
        ("8bcc0003 P 18028000", unsupported(11)),
        ("8ecc0003 P 15020000", unsupported(14)),
        ("8fcc0007 S 060b U 0d028080", unsupported(15)),
        // Release 13.0 ids.
        ("80cc0007 P 66020500 6d0b U", request(Some(id('a')))),
        // An unknown field with a two-octet length, then one that overruns the packet.
        (
            "85cc0006 S c00002ff ff000000 08020008 04ff0000",
            idle.clone(),
        ),
        // RTCP padding.
        ("a5cc0004 S 08020008 00000004", idle),
    ] {
        assert_eq!(parse(hex).kind, kind, "{hex}");
    }
}

#[test]
fn a_datagram_may_hold_several_messages_among_other_packets() {
    let datagram = bytes(
        "80c90001 11111111  85cc0003 S 08020008  80cc0002 11111111 4d435043  8dcc0002 S \
         a2cc0002 S  86cc0003 S 02020004  85cc0009 S",
    );
    let phrases: Vec<_> = Message::parse_all(&datagram).iter().map(phrase).collect();
    assert_eq!(phrases, ["Idle", "Revoke 4"]);
}

#[test]
fn track_info_whose_length_leaves_out_padding_is_echoed_as_it_came() {
    let hex = format!("{} 0d028000", TRACKED.replace("0b0e", "0b0d")).replace("000b", "000c");
    let message = parse(&hex);
    assert!(message.track_info.as_ref().unwrap().queueing_capable());
    assert_eq!(message.indicator, Some(Indicator(0x8000)));
    assert_eq!(message.to_bytes(), bytes(&hex));
}

#[test]
fn damaged_datagrams_cause_no_panic_and_what_is_read_can_be_written() {
    let vectors: Vec<_> = vectors().into_iter().map(|(hex, _)| bytes(hex)).collect();
    let mut rng = fastrand::Rng::with_seed(24380);
    let mut read = 0;
    for _ in 0..50_000 {
        let mut datagram = rng.choice(&vectors).unwrap().clone();
        datagram.extend(rng.choice(&vectors).unwrap());
        for _ in 0..rng.usize(1..5) {
            let at = rng.usize(..datagram.len());
            datagram[at] = if rng.bool() { rng.u8(..) } else { rng.u8(..16) };
        }
        datagram.truncate(rng.usize(..datagram.len() * 2));
        for message in Message::parse_all(&datagram) {
            assert_eq!(
                Message::parse_all(&message.to_bytes())[0].kind,
                message.kind
            );
            read += 1;
        }
    }
    assert!(read > 10_000, "only {read} were still readable");
}
