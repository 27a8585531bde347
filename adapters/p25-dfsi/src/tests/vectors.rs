//! Bytes that dvmhost's encoders produce.

use super::*;
use crate::air::reed_solomon::{bytes, decode, encode, symbols};
use crate::air::tsbk::{Kind, Tsbk};
use crate::air::words::{CLEAR, Header, Word, encryption_word};

fn received<const N: usize>(word: &[u8]) -> [Option<u8>; N] {
    <[u8; N]>::try_from(symbols(word)).unwrap().map(Some)
}

#[test]
fn link_control_is_written_and_read() {
    let unit = LinkControl::new(1001, To::Radio(1002));
    for (link, word) in [
        (link(1001), "0000000000650003e9 898c6f6d9890d84f72"),
        (emergency(1001), "0000800000650003e9 91aed60d509b64839d"),
        (unit, "0300000003ea0003e9 ce1229d93010bee8cd"),
    ] {
        assert_eq!(link.to_bytes(), hex(word));
        assert_eq!(Word::of_ldu1(&received(&hex(word))), Some(Word::Link(link)));
    }
}

#[test]
fn the_encryption_word_and_the_header_are_written_and_read() {
    let word = hex("000000000000000000800000 acb8a49bdc75");
    assert_eq!(encryption_word(CLEAR), word);
    assert_eq!(
        Word::of_ldu2(&received(&word)),
        Some(Word::Algorithm(CLEAR))
    );

    let word = hex("000000000000000000008000000065 d1029839f0ce4d614f8831fa");
    let (algorithm, group) = (CLEAR, 101);
    assert_eq!(bytes(&Header { algorithm, group }.to_symbols()), word);
    let header = Header::parse(&received(&word));
    assert_eq!(header, Some(Header { algorithm, group }));
}

#[test]
fn blocks_are_written_and_read() {
    let mut framer = Framer::new(emergency(1001));
    let header = framer.header().remove(0);
    let third = [(); 3].map(|()| framer.voice(Codec::Imbe.silence().to_vec()));
    let start = Block::Start(0x2930);
    for (blocks, payload) in [
        (vec![start.clone()], "41 89 293000"),
        (vec![Block::Acknowledge], "41 8e"),
        (
            vec![header, start],
            "42 86 89 60 000000000000000000000000000800000000 000000 293000",
        ),
        (
            third[2..].to_vec(),
            "41 80 64 040cfd7bfb7df27b3d9e45 0005 000080 00",
        ),
        (vec![Block::End], "41 8a"),
    ] {
        assert_eq!(block::write(&blocks), hex(payload));
        assert_eq!(block::parse(&hex(payload)), Some(blocks));
    }
}

#[test]
fn unknown_blocks_hide_as_little_as_they_must() {
    for payload in [
        "44 89 8c 80 8a 293000 62040cfd7bfb7df27b3d9e450005",
        "43 c0 89 8a 9002ffff 293000",
        "03 8c000002 89000003 8a000000 ffff 293000",
    ] {
        let expected = vec![Block::Start(0x2930), Block::End];
        assert_eq!(block::parse(&hex(payload)), Some(expected), "{payload}");
    }
}

#[test]
fn signalling_blocks_are_read_unless_a_bit_is_wrong() {
    let (group, man_down, by) = (101, false, 0xff_fffc);
    for (block, kind) in [
        (
            "a700 0000 00 0065 0003e9 e2ff",
            Kind::Alarm { group, man_down },
        ),
        (
            "a000 a7 00 fffffc 0003e9 840c",
            Kind::AlarmAcknowledged { by },
        ),
        (
            "a300 a7 00 80 0065 0003e9 da1b",
            Kind::AlarmCancelled { group },
        ),
    ] {
        assert_eq!(Tsbk::find(&hex(block)), Some(Tsbk { radio: 1001, kind }));
        for bit in 0..96 {
            let mut damaged = hex(block);
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Tsbk::find(&damaged), None);
        }
    }
}

#[test]
fn reed_solomon_mends_what_it_can_and_refuses_a_little_more() {
    let mut random = fastrand::Rng::with_seed(25);
    for (length, parity) in [(9, 12), (12, 8), (15, 16)] {
        for _ in 0..100 {
            let data: Vec<u8> = (0..length).map(|_| random.u8(..)).collect();
            let mut word: Vec<_> = encode(&data, parity).into_iter().map(Some).collect();
            let mut places: Vec<usize> = (0..word.len()).collect();
            random.shuffle(&mut places);
            let erased = random.usize(..=parity - 2);
            let errors = (parity - erased) / 2 - usize::from(erased > 0);
            places.drain(..erased).for_each(|at| word[at] = None);
            for (count, &at) in places[..=errors].iter().enumerate() {
                assert_eq!(decode(&word, parity).as_ref(), Some(&data), "{count}");
                word[at] = word[at].map(|symbol| symbol ^ random.u8(1..64));
            }
            assert_eq!(decode(&word, parity), None);
        }
    }
}
