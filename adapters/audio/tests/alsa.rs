//! The sound card port against alsa-lib's file plugin over its null device, which has no clock.
#![cfg(feature = "alsa")]
#![allow(clippy::unwrap_used)]

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Frame, Settings};
use lmr_iwf_audio::{AudioEvent, AudioPort};
use serde_json::json;

const CONFIGURATION: &str = r#"
pcm.radio {
    type asym
    capture.pcm { type file; slave.pcm { type null }; file "/dev/null"; infile "card/captured" }
    playback.pcm { type file; slave.pcm { type null }; file "card/played"; format raw }
}"#;

/// alsa-lib reads its configuration's path from the environment, so this runs itself again.
#[tokio::test]
#[ignore = "needs ALSA's file plugin"]
async fn a_card_that_is_plugged_in_late_captures_and_plays() {
    if std::env::var_os("LMR_IWF_TEST_CARD").is_some() {
        let limit = Duration::from_secs(60);
        return tokio::time::timeout(limit, use_the_card()).await.unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let configuration = folder.path().join("alsa.conf");
    std::fs::write(&configuration, CONFIGURATION).unwrap();
    let status = Command::new(std::env::current_exe().unwrap())
        .arg("--ignored")
        .env("LMR_IWF_TEST_CARD", "1")
        .env("ALSA_CONFIG_PATH", configuration)
        .current_dir(&folder)
        .status();
    assert!(status.unwrap().success());
    assert!(folder.path().join("card/played").exists());
}

async fn use_the_card() {
    let table = json!({"kind": "alsa", "device": "radio", "rate": 44_100});
    let mut port = AudioPort::open(&Settings::new(table).parse().unwrap());
    let down = port.event().await;
    assert!(matches!(down, AudioEvent::Down(why) if why.contains("cannot open sound card radio")));

    let start = Instant::now();
    std::fs::create_dir("new").unwrap();
    std::fs::write("new/captured", 3277_i16.to_le_bytes().repeat(22_050)).unwrap();
    std::fs::rename("new", "card").unwrap();
    let (mut up, mut levels) = (false, Vec::new());
    while !up || levels.len() < 30 {
        match port.event().await {
            AudioEvent::Captured(frame) => levels.push(frame.level_db().round()),
            event => up = event == AudioEvent::Up,
        }
    }
    assert_eq!(levels[1..25], [-20.0; 24]);
    assert_eq!(levels[26..30], [-96.0; 4]);
    assert!(start.elapsed() > Duration::from_millis(400), "unpaced");

    for bursts in 1..=2 {
        (0..10).for_each(|_| port.play(Frame::new([5000; 160])));
        port.drain();
        while port.event().await != AudioEvent::Drained {}
        assert!(loud_samples("card/played".as_ref()).abs_diff(bursts * 8820) <= 2);
    }
}

fn loud_samples(file: &Path) -> usize {
    let bytes = std::fs::read(file).unwrap();
    let samples = bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes);
    samples.filter(|&sample| sample > 2500).count()
}
