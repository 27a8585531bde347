use std::time::Duration;

use lmr_iwf_adapter::Frame;
use lmr_iwf_udp::testing::{hex, sample, soon};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_serial::{SerialPort, SerialStream};

use super::packet::{Packet, field};
use super::*;
use crate::sim::{self, AmbeServer, Chip};

fn frame(number: i16) -> Frame {
    Frame::new([number; Frame::SAMPLES])
}

fn decode(number: i16) -> Request {
    Request::Decode(sim::encode(Codec::Ambe2, &frame(number)))
}

fn decoded(number: i16) -> Reply {
    Reply::Decoded(frame(number))
}

fn down(what: &str) -> Reply {
    Reply::Down(format!("the AMBE-3000 vocoder at here {what}"))
}

/// The rules and a chip on a serial line, on a simulated clock.
struct Bench {
    machine: Machine,
    chip: Chip,
    now: Instant,
}

impl Bench {
    fn opened(codec: Codec, serial: bool) -> Self {
        let (mut machine, now) = (Machine::new(codec, "here".into(), serial), Instant::now());
        machine.handle_opened(now);
        let chip = Chip::default();
        Self { machine, chip, now }
    }

    fn ready() -> Self {
        let mut bench = Self::opened(Codec::Ambe2, true);
        assert_eq!(bench.settle(), []);
        bench
    }

    fn ask(&mut self, requests: impl IntoIterator<Item = Request>) {
        (requests.into_iter()).for_each(|request| self.machine.handle_request(request, self.now));
    }

    fn packets(&mut self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.machine.poll_packet()).collect()
    }

    /// Gives the chip what was sent, and takes its answer off the wire.
    fn answer(&mut self) -> Vec<u8> {
        let sent = self.packets().concat();
        self.chip.receive(&sent).concat()
    }

    fn settle(&mut self) -> Vec<Reply> {
        while let answer @ [_, ..] = &self.answer()[..] {
            answer
                .chunks(100)
                .for_each(|part| self.machine.handle_bytes(part, self.now));
        }
        std::iter::from_fn(|| self.machine.poll_reply()).collect()
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        self.machine.handle_timeout(self.now);
    }

    /// Checks each packet that is sent, and gives the answer that goes with it.
    fn expect(&mut self, exchanges: &[(&str, &str)]) {
        for (sent, answer) in exchanges {
            assert_eq!(self.packets(), [hex(sent)]);
            self.machine.handle_bytes(&hex(answer), self.now);
        }
    }
}

const RESET: (&str, &str) = ("61 0001 00 33", "61 0001 00 39");
const DMR_RATE: (&str, &str) = ("61 0002 00 09 21", "61 0002 00 09 00");

#[test]
fn frames_go_to_the_chip_as_dvsi_lays_them_out() {
    let mut bench = Bench::opened(Codec::Ambe2, false);
    bench.expect(&[RESET, DMR_RATE]);
    bench.ask([
        Request::Encode(frame(0x0102)),
        Request::Decode(vec![7; 9]),
        Request::Decode(vec![7; 8]),
    ]);
    let speech = format!("61 0142 02 00 A0 {}", "0102".repeat(160));
    let expected = [
        &speech,
        "61 000B 01 01 48 070707070707070707",
        "61 000B 01 01 48 b9e881526173002a6b",
    ];
    assert_eq!(bench.packets(), expected.map(hex));
}

#[test]
fn a_chip_with_parity_on_has_it_turned_off() {
    let mut bench = Bench::opened(Codec::Ambe2, false);
    bench.packets();
    bench.wait(PATIENCE);
    bench.expect(&[
        ("61 0003 00 33 2F 1F", "61 0003 00 39 2F 15"),
        ("61 0004 00 3F 00 2F 14", "61 0002 00 3F 00"),
        DMR_RATE,
    ]);
    assert_eq!(bench.settle(), [down("does not answer"), Reply::Up]);
}

#[test]
fn a_chip_that_refuses_the_p25_rate_is_down() {
    let mut bench = Bench::opened(Codec::Imbe, false);
    bench.expect(&[
        RESET,
        (
            "61 000D 00 0A 0558 086B 0000 0000 0000 0158",
            "61 0002 00 0A 01",
        ),
    ]);
    bench.ask([Request::Encode(frame(1))]);
    let silence = Reply::Encoded(Codec::Imbe.silence().into());
    assert_eq!(
        bench.settle(),
        [down("refuses this channel's speech rate"), silence]
    );
}

#[test]
fn speech_that_comes_before_the_chip_is_ready_is_kept_and_fed_four_at_a_time() {
    let mut bench = Bench::opened(Codec::Ambe2, true);
    bench.ask((1..=20).map(decode));
    assert_eq!(bench.settle(), Vec::from_iter((1..=20).map(decoded)));
    bench.ask((1..=20).map(decode));
    assert_eq!(bench.packets().len(), 4);
}

#[test]
fn late_frames_of_the_last_call_are_dropped_and_the_other_direction_is_not() {
    let mut bench = Bench::ready();
    bench.ask([Request::Encode(frame(9))]);
    bench.ask((1..=8).map(decode));
    let late = bench.answer();
    bench.ask([Request::ResetDecoder, decode(50)]);
    bench.machine.handle_bytes(&late, bench.now);
    let encoded = Reply::Encoded(sim::encode(Codec::Ambe2, &frame(9)));
    assert_eq!(bench.settle(), [encoded, decoded(50)]);
}

#[test]
fn lost_framing_is_resynchronised_and_every_frame_is_still_answered() {
    let mut bench = Bench::ready();
    bench.ask([0x6161; 3].map(decode));
    let mut answer = bench.answer();
    answer.drain(326..330);
    bench.machine.handle_bytes(&answer, bench.now);
    let expected = [
        decoded(0x6161),
        down("lost framing"),
        decoded(0),
        decoded(0),
        Reply::Up,
    ];
    assert_eq!(bench.settle(), expected);
    bench.ask([decode(4)]);
    assert_eq!(bench.settle(), [decoded(4)]);
}

#[test]
fn a_chip_left_half_way_through_a_packet_is_recovered() {
    let mut bench = Bench::ready();
    bench.ask([Request::Encode(frame(1))]);
    let sent = bench.packets().concat();
    bench.chip.receive(&sent[..10]);
    bench.wait(PATIENCE);
    let silence = Reply::Encoded(Codec::Ambe2.silence().into());
    assert_eq!(
        bench.settle(),
        [down("does not answer"), silence, Reply::Up]
    );
}

#[test]
fn a_dead_chip_is_reported_once_gives_silence_at_once_and_is_retried_for_ever() {
    let mut bench = Bench::opened(Codec::Ambe2, true);
    for _ in 0..1000 {
        assert!(!bench.packets().is_empty());
        bench.wait(PATIENCE);
    }
    bench.ask([decode(1)]);
    assert_eq!(
        bench.settle(),
        [down("does not answer"), decoded(0), Reply::Up]
    );
}

#[test]
fn a_backlog_is_bounded() {
    let mut bench = Bench::ready();
    bench.ask((0..1000).map(|_| decode(1)));
    assert_eq!(bench.machine.poll_reply(), Some(down("cannot keep up")));
    assert_eq!(
        std::iter::from_fn(|| bench.machine.poll_reply()).count(),
        1000
    );
}

#[test]
fn whatever_the_line_does_each_frame_gets_one_reply() {
    let (mut random, mut bench, mut replies) = (fastrand::Rng::with_seed(1), Bench::ready(), 0);
    for _ in 0..2000 {
        bench.ask([
            decode(random.i16(..)),
            Request::Encode(frame(random.i16(..))),
        ]);
        let mut answer = bench.answer();
        for _ in 0..random.usize(..8).saturating_sub(5) {
            let place = random.usize(..=answer.len());
            let junk: Vec<u8> = (0..random.u8(..6))
                .map(|_| random.choice([0x61, 0, 1, 2, 11]).unwrap())
                .collect();
            answer.splice(place..answer.len().min(place + random.usize(..3)), junk);
        }
        bench.machine.handle_bytes(&answer, bench.now);
        bench.wait(Duration::from_millis(random.u64(..100)));
    }
    for _ in 0..3 {
        bench.wait(PATIENCE);
        replies += bench
            .settle()
            .iter()
            .filter(|r| matches!(r, Reply::Encoded(_) | Reply::Decoded(_)))
            .count();
    }
    assert_eq!(replies, 4000);
    bench.ask([decode(5)]);
    assert_eq!(bench.settle(), [decoded(5)]);
}

/// Asks until the answer is right: a loaded machine may make the chip seem dead for a moment.
async fn assert_decodes(vocoder: &mut Ambe3000) {
    soon(async {
        loop {
            vocoder.request(decode(7));
            match vocoder.reply().await {
                reply if reply == decoded(7) => return,
                Reply::Down(_) => while vocoder.reply().await != Reply::Up {},
                _ => {}
            }
        }
    })
    .await;
}

#[tokio::test]
async fn ambeserver_is_used_again_after_its_chip_was_unplugged() {
    let server = AmbeServer::start().await.unwrap();
    let wire = Wire::Udp(server.address()["udp://".len()..].parse().unwrap());
    let mut vocoder = Ambe3000::new(&wire, Codec::Ambe2);
    assert_decodes(&mut vocoder).await;
    server.set_dead(true);
    vocoder.request(decode(1));
    while !matches!(soon(vocoder.reply()).await, Reply::Down(_)) {}
    server.set_dead(false);
    while soon(vocoder.reply()).await != Reply::Up {}
    assert_decodes(&mut vocoder).await;
}

#[tokio::test]
async fn a_serial_chip_is_opened_by_its_path_once_it_is_plugged_in() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("dongle");
    let wire = Wire::Serial(SerialSettings::new(&path, 460_800));
    let mut vocoder = Ambe3000::new(&wire, Codec::Ambe2);
    assert!(matches!(soon(vocoder.reply()).await, Reply::Down(why) if why.contains("plugged in")));

    let (mut line, terminal) = SerialStream::pair().unwrap();
    std::os::unix::fs::symlink(terminal.name().unwrap(), &path).unwrap();
    tokio::spawn(async move {
        let (mut chip, mut buffer) = (Chip::default(), [0; 64]);
        while let Ok(length @ 1..) = line.read(&mut buffer).await {
            line.write_all(&chip.receive(&buffer[..length]).concat())
                .await
                .unwrap();
        }
    });
    assert_eq!(soon(vocoder.reply()).await, Reply::Up);
    assert_decodes(&mut vocoder).await;
}

#[test]
#[ignore = "needs ../shared"]
fn the_exchanges_of_a_real_chip_are_read_and_repeated() {
    let read = |name| Vec::from_iter(sample(name).into_iter().map(|(_, bytes)| bytes));
    let (first, second) = (
        read("ambe3000/chip-exchanges"),
        read("ambe3000/chip-exchanges-2"),
    );
    let coded = hex("954be6500310b00777");
    let sine = Frame::new(std::array::from_fn(|n| {
        [0, 5656, 8000, 5656, 0, -5656, -8000, -5656][n % 8]
    }));
    let control = |id, rest: &[u8]| Some(Packet::Control(id, rest.to_vec()));
    assert_eq!(
        Vec::from_iter(
            first
                .iter()
                .chain(&second)
                .map(|bytes| Packet::parse(bytes))
        ),
        [
            control(field::RESET, b""),
            control(field::READY, b""),
            control(0x30, b""),
            control(0x30, b"AMBE3000F\0"),
            control(field::RATET, &[33]),
            control(field::RATET, &[0]),
            Some(Packet::Speech(sine.clone())),
            Some(Packet::Channel(coded.clone())),
            control(0x31, b""),
            control(0x31, b"V121.E100.XXXX.C110.G514.R014.A0030608.C0020208\0"),
            control(0x36, b""),
            control(0x36, &[0x05, 0x00, 0xec]),
            Some(Packet::Channel(coded.clone())),
        ]
    );

    let mut bench = Bench::opened(Codec::Ambe2, false);
    bench.ask([Request::Encode(sine)]);
    for exchange in [0, 4, 6] {
        let sent = bench.packets().concat();
        assert_eq!(Packet::parse(&sent), Packet::parse(&first[exchange]));
        bench.machine.handle_bytes(&first[exchange + 1], bench.now);
    }
    assert_eq!(bench.settle(), [Reply::Encoded(coded)]);
}
