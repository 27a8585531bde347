//! The expected bytes are what MMDVMHost's encoders give for radio 1001 and talkgroup 101.

use lmr_iwf_udp::testing::hex;

use super::*;
use crate::air::{Burst, DataType};

fn flip(burst: &mut Burst, bit: usize) {
    burst.0[bit / 8] ^= 0x80 >> (bit % 8);
}

#[test]
fn headers_and_terminators_equal_mmdvmhosts() {
    let (normal, emergency) = (call(1, CALL, 0), call(1, EMERGENCY, 0));
    for (dmrd, expected) in [
        (
            normal[0],
            "054902800568241861907f80046dff57d75df5de306003f00a100c8035816800a9",
        ),
        (
            normal[1],
            "0526025405d8246061e07f2004adff57d75df5d9657400c80d7000c03d8171009a",
        ),
        (
            emergency[0],
            "052a028c856c243061707fe0046dff57d75df5de306002e009b009802889601080",
        ),
    ] {
        assert_eq!(dmrd.burst.0[..], hex(expected));
    }
    assert_eq!(
        emergency[1].burst.payload()[..],
        hex("0000800000650003e9 65974d")
    );
}

#[test]
fn the_middle_of_each_voice_burst_equals_mmdvmhosts() {
    for (link_control, expected) in [
        (
            CALL,
            "755fd7df75f7 130a03030a91 170309030074 170012360974 1518273c2707 1100000000e2",
        ),
        (
            EMERGENCY,
            "755fd7df75f7 130a03030a91 170348030074 170012004874 1518500a5007 1100000000e2",
        ),
    ] {
        let middle = |dmrd: &Dmrd| {
            let digits = dmrd.burst.0.map(|byte| format!("{byte:02x}")).concat();
            digits[27..39].to_owned()
        };
        let middles: Vec<_> = call(1, link_control, 6)[1..7].iter().map(middle).collect();
        assert_eq!(middles.join(" "), expected);
    }
}

#[test]
fn the_alarm_and_its_acknowledgement_equal_mmdvmhosts() {
    let burst = "40d3864d055e04542b50114084cdff57d75df5dacbcf004021084c040118339100";
    assert_eq!(block(ALARM).burst.0[..], hex(burst));
    assert_eq!(ALARM.to_payload()[..], hex("a710 0000 000065 0003e9 14a4"));
    let answer = Csbk::Acknowledge {
        from: 9000,
        radio: 1001,
    };
    assert_eq!(answer.to_payload()[..], hex("a010 2700 0003e9 002328 077d"));
}

#[test]
fn a_header_survives_any_three_wrong_bits() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        let mut burst = call(1, EMERGENCY, 0)[0].burst;
        (0..3).for_each(|_| flip(&mut burst, random.usize(..264)));
        let read = LinkControl::from_full(burst.payload(), DataType::VoiceHeader);
        assert_eq!(read, Some(EMERGENCY));
    }
}

#[test]
fn reed_solomon_mends_one_byte_and_refuses_two() {
    let read = |payload| LinkControl::from_full(payload, DataType::Terminator);
    for place in 0..12 {
        let mut payload = CALL.to_full(DataType::Terminator);
        payload[place] ^= 0xc5;
        assert_eq!(read(payload), Some(CALL));
        payload[(place + 5) % 12] ^= 0x80;
        assert_eq!(read(payload), None);
    }
}

#[test]
fn embedded_link_control_survives_three_wrong_bits_and_is_not_guessed_from_four() {
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..4000 {
        let (errors, mut fragments) = (round % 5, EMERGENCY.to_embedded());
        for bit in random.choose_multiple(0..128, errors) {
            fragments[bit / 32] ^= 1 << (bit % 32);
        }
        let expected = (errors < 4).then_some(EMERGENCY);
        assert_eq!(LinkControl::from_embedded(fragments), expected, "{errors}");
    }
}

#[test]
fn a_damaged_alarm_is_not_an_alarm() {
    let mut payload = ALARM.to_payload();
    assert_eq!(Csbk::parse(payload), Some(ALARM));
    payload[8] ^= 1;
    assert_eq!(Csbk::parse(payload), None);
}
