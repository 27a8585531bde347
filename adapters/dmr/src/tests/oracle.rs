//! An independent library, ok-dmrlib, reads what a slot sends.

use std::io::Write;
use std::process::{Command as Program, Stdio};

use lmr_iwf_adapter::{Notice, NoticeKind, Priority, Report};

use super::*;

const NEEDS: &str = "ok-dmrlib in target/venv; see install_python_packages in .ci/run";

/// A line for each packet, or the script's complaint.
fn judge(packets: &[Dmrd]) -> Result<Vec<String>, String> {
    let folder = env!("CARGO_MANIFEST_DIR");
    let mut script = Program::new(format!("{folder}/../../target/venv/bin/python"))
        .arg(format!("{folder}/oracle/decode.py"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect(NEEDS);
    let bytes: Vec<u8> = packets
        .iter()
        .flat_map(|dmrd| dmrd.to_bytes(100_001))
        .collect();
    script.stdin.take().unwrap().write_all(&bytes).expect(NEEDS);
    let output = script.wait_with_output().unwrap();
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into_owned());
    }
    Ok(String::from_utf8_lossy(&output.stdout)
        .lines()
        .map(str::to_owned)
        .collect())
}

#[test]
#[ignore = "needs ok-dmrlib"]
fn ok_dmrlib_reads_our_calls() {
    let (mut random, mut packets, mut expected) =
        (fastrand::Rng::with_seed(5), Vec::new(), Vec::new());
    for round in 0..16 {
        let (slot, private, emergency) = (
            [Slot::One, Slot::Two][round & 1],
            round & 2 != 0,
            round & 4 != 0,
        );
        let (source, destination) = (random.u32(1..1 << 24), random.u32(1..1 << 24));
        let mut talk = talk(source, destination);
        if private {
            talk.to = Destination::Radio(destination.into());
        }
        if emergency {
            talk.priority = Priority::Emergency;
        }
        let mut bench = Bench::on(slot, round as u8);
        bench.transmit(talk, 16);
        packets.extend(bench.packets());

        let kind = if private { "private" } else { "group" };
        let route = format!("{slot} {kind} {source}>{destination}");
        let control = format!(
            "{kind} {source}>{destination} emergency={}",
            u8::from(emergency)
        );
        let speech = |burst: i16| {
            let number = |n| Some(3 * burst + n).filter(|&n| n <= 16).unwrap_or(0);
            let code = [1, 2, 3]
                .map(|n| toy::encode(Codec::Ambe2, &frame(number(n))))
                .concat();
            code.iter()
                .map(|byte| format!("{byte:02x}"))
                .collect::<String>()
        };
        let lines = [
            format!("VoiceLCHeader cc={round} {control}"),
            format!("VoiceLCHeader cc={round} {control}"),
            format!("{} BsSourcedVoice", speech(0)),
            format!("{} cc={round} lcss=1", speech(1)),
            format!("{} cc={round} lcss=3", speech(2)),
            format!("{} cc={round} lcss=3", speech(3)),
            format!("{} cc={round} lcss=2 {control}", speech(4)),
            format!("{} cc={round} lcss=0", speech(5)),
            format!("TerminatorWithLC cc={round} {control}"),
        ];
        expected.extend(lines.map(|line| format!("{route}: {line}")));
    }
    assert_eq!(judge(&packets).unwrap(), expected);
}

#[test]
#[ignore = "needs ok-dmrlib"]
fn ok_dmrlib_reads_our_alarm_and_acknowledgement() {
    let mut bench = Bench::new();
    bench.command(Command::Acknowledge(Report::new(
        Some(0x12_3456.into()),
        None,
    )));
    bench.command(Command::Notify(Notice::new(
        NoticeKind::Alert,
        Talkgroup(0xabcd),
        "",
    )));
    bench.wait(BURST);
    let expected = [
        "slot 2 private 9000>1193046: CSBK cc=1 a0102700123456002328",
        "slot 2 group 9000>43981: CSBK cc=1 a710000000abcd002328",
    ];
    assert_eq!(judge(&bench.packets()).unwrap(), expected);
}

#[test]
#[ignore = "needs ok-dmrlib"]
fn ok_dmrlib_notices_one_wrong_bit() {
    for (packet, byte, complaint) in [
        (0, 1, "BPTC"),
        (0, 20, "slot type"),
        (2, 19, "EMB"),
        (3, 17, "embedded"),
    ] {
        let mut packets = call(1, CALL, 6);
        packets[packet].burst.0[byte] ^= 0x80;
        let why = judge(&packets).unwrap_err();
        assert!(why.contains(&format!("bad {complaint}")), "{why}");
    }
}
