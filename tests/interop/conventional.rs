//! The conventional channel against another MDC-1200 encoder, real speech, ALSA and the system
//! calls for modem lines.

#[path = "../process/conventional_site.rs"]
#[cfg_attr(
    not(feature = "alsa"),
    allow(dead_code, reason = "the ALSA test uses the rest")
)]
mod site;

use std::fs;
use std::path::Path;
use std::process::Command;

use lmr_iwf::sim::server::Turn;
use lmr_iwf_audio::Resampler;
use lmr_iwf_conventional::sim::{Cable, Radio};
use lmr_iwf_mdc1200::{Decoder, Packet, Unit};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Gateway, answer, assert_heard, own_address, question, within};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A file's audio, brought to 8 kHz as a sound card's is.
fn read(path: &Path) -> Vec<i16> {
    let wav = hound::WavReader::open(path).expect("a WAV file");
    let mut resampler = Resampler::new(wav.spec().sample_rate, 8000);
    let samples: Result<Vec<i16>, _> = wav.into_samples().collect();
    resampler.convert(&samples.expect("16-bit samples"))
}

fn run(folder: &Path, script: &str) {
    let status = Command::new("sh")
        .args(["-ec", script])
        .current_dir(folder)
        .status();
    assert!(status.expect("a shell").success(), "{script}");
}

#[test]
#[ignore = "needs ../shared/samples"]
fn every_mdc1200_sample_gives_exactly_its_packets() {
    let folder = Path::new(ROOT).join("../shared/samples/mdc1200");
    let list = fs::read_to_string(folder.join("expected.jsonl")).unwrap();
    let files = fs::read_dir(&folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    let count = files
        .filter(|path| path.extension() == Some("wav".as_ref()))
        .count();
    assert!(count > 0 && count == list.lines().count());
    for line in list.lines() {
        let expected: Value = serde_json::from_str(line).unwrap();
        let audio = read(&folder.join(expected["file"].as_str().unwrap()));
        let packets = Decoder::default().push(&audio).into_iter().map(|packet| {
            let [op, arg] = [packet.op, packet.arg].map(|byte| format!("{byte:02X}"));
            let mut fields = json!({"op": op, "arg": arg, "unit": packet.unit.to_string()});
            if let Some(extra) = packet.extra {
                fields["extra"] = format!("{:08X}", u32::from_be_bytes(extra)).into();
            }
            fields
        });
        assert_eq!(Value::from_iter(packets), expected["packets"], "{line}");
    }
}

#[test]
#[ignore = "needs espeak-ng and sox"]
fn ten_minutes_of_speech_and_noise_give_no_packet() {
    let folder = TempDir::new().unwrap();
    let script = format!(
        "tr -s '[:space:]' ' ' < '{ROOT}/LICENSE' > text
        n=0
        for voice in en-us en-gb+f3 en-us+m3 en-gb+f5; do
            cut -c $((n * 2000 + 1))-$((n * 2000 + 2000)) text | espeak-ng -v $voice -w said.wav
            sox -R -V1 said.wav -r 8000 speech$n.wav gain -4 repeat 1 trim 0 120
            n=$((n + 1))
        done
        sox -R -r 8000 -n -b 16 hiss.wav synth 480 pinknoise gain -25
        sox speech?.wav clean.wav
        sox -R -m clean.wav hiss.wav noisy.wav
        sox -R -r 8000 -n -b 16 squelch.wav synth 120 whitenoise gain -10 sinc 300-3000
        sox noisy.wav squelch.wav all.wav"
    );
    run(folder.path(), &script);
    let audio = read(&folder.path().join("all.wav"));
    assert!(audio.len() >= 600 * 8000);
    let mut decoder = Decoder::default();
    assert_eq!(decoder.push(&audio), []);
    // Speech taken for preamble would be blanked.
    let blanked = audio
        .chunks(160)
        .filter(|frame| lmr_iwf_mdc1200::is_preamble(frame));
    assert_eq!(blanked.count(), 0);
    let alarm = Packet::emergency(Unit(1));
    assert_eq!(decoder.push(&site::burst(alarm)), [alarm]);
}

#[cfg(feature = "alsa")]
#[tokio::test]
#[ignore = "needs ALSA's file plugin"]
async fn a_call_each_way_and_an_alert_go_through_alsa_and_a_tait() {
    let folder = TempDir::new().unwrap();
    let [capture, playback, setup] = ["in", "out", "alsa.conf"].map(|f| folder.path().join(f));
    let card = format!(
        r#"pcm.radio {{
            type asym
            capture.pcm {{ type file; slave.pcm {{ type null }}; file "/dev/null"; infile {capture:?} }}
            playback.pcm {{ type file; slave.pcm {{ type null }}; file {playback:?}; format raw }}
        }}"#
    );
    fs::write(&setup, card).unwrap();
    let radio = Radio::start(Cable::pipes(&capture, &playback, 16_000).unwrap()).unwrap();
    let audio = r#"{ kind = "alsa", device = "radio", rate = 16000 }"#;
    let environment = [("ALSA_CONFIG_PATH", setup.to_str().unwrap())];
    let mut site = site::Site::start(radio, audio, &environment).await;
    site.carries_a_call_each_way().await;
    site.acknowledges_an_alarm_once_the_server_has_it().await;
    assert!(site.gateway.terminate().await.success());
}

#[tokio::test]
#[ignore = "needs a C compiler"]
async fn the_real_binary_sets_and_reads_modem_lines() {
    let folder = TempDir::new().unwrap();
    let source = format!("{ROOT}/tests/interop/conventional_lines.c");
    run(
        folder.path(),
        &format!("cc -shared -fPIC -o lines.so '{source}'"),
    );
    let path = |name| folder.path().join(name).display().to_string();
    let (library, log, cts) = (path("lines.so"), path("log"), path("cts"));
    let environment = [
        ("LD_PRELOAD", &*library),
        ("LINES_LOG", &log),
        ("LINES_CTS", &cts),
    ];
    // Opening, which never passes through an AIOC's "DTR alone"; then keying and unkeying.
    for (ptt, expected) in [
        ("rts", "RTS dtr, rts dtr, RTS dtr, rts dtr"),
        ("dtr", "RTS dtr, rts dtr, rts DTR, rts dtr"),
        ("!rts", "RTS dtr, rts dtr, RTS dtr"),
    ] {
        fs::write(&log, "").unwrap();
        let (listen, remote, server) = (own_address(), own_address(), site::server());
        let radio = Radio::start(Cable::udp(remote, listen).unwrap()).unwrap();
        let keys = format!(
            r#"port = {:?}
            ptt = "{ptt}"
            carrier = "cts"
            preroll_ms = 1000
            audio = {{ kind = "udp", listen = "{listen}", remote = "{remote}" }}"#,
            radio.port()
        );
        let mut gateway = Gateway::start_with(&site::config(&server, &keys), &environment).await;
        gateway.wait_for_log("uhf: channel up").await;
        within(server.affiliated()).await;

        fs::write(&cts, "").unwrap();
        within(radio.hear(&question())).await;
        fs::remove_file(&cts).unwrap();
        assert_heard(&question(), &within(server.over()).await.samples);
        assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
        assert!(gateway.terminate().await.success());
        let changes = fs::read_to_string(&log).unwrap();
        assert_eq!(changes.trim().replace('\n', ", "), expected, "{ptt}");
    }
}
