//! `lmr-iwf demo`.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use lmr_iwf::sim::speech::{Voice, say};
use tempfile::TempDir;

use crate::support::assert_heard;

/// Runs it in `folder`, which is also its place for temporary files.
fn demo(folder: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lmr-iwf"));
    command
        .env_clear()
        .env("TMPDIR", folder)
        .current_dir(folder);
    let output = command.arg("demo").args(arguments).output();
    output.expect("the program starts")
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).expect("a folder").flatten();
    let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
    entries.map(name).collect()
}

#[test]
fn the_demo_passes_and_leaves_only_its_recordings() {
    let folder = TempDir::new().unwrap();
    let output = demo(folder.path(), &[]);
    let story = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && errors.is_empty(),
        "{story}{errors}"
    );
    assert!(story.contains("EMERGENCY ALERT from sip:7004@"), "{story}");

    assert_eq!(names_in(folder.path()), ["demo-audio"]);
    let audio = folder.path().join("demo-audio");
    assert!(names_in(&audio).iter().all(|name| name.ends_with(".wav")));
    let file = hound::WavReader::open(audio.join("2-reply-heard-by-tetra-radio.wav")).unwrap();
    assert_eq!(file.spec().sample_rate, 8000);
    let heard: Vec<i16> = file.into_samples().map(Result::unwrap).collect();
    assert_heard(&say(Voice::HIGH, "loud and clear"), &heard);
}

#[test]
fn an_unwritable_folder_is_named_before_anything_starts() {
    let folder = TempDir::new().unwrap();
    // Permissions would not stop root.
    fs::write(folder.path().join("file"), "").unwrap();
    let output = demo(folder.path(), &["--out", "file/audio"]);
    let error = String::from_utf8_lossy(&output.stderr);
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
    assert!(error.starts_with("cannot write to file/audio: "), "{error}");
    assert!(error.contains("--out"), "{error}");
}

#[test]
fn a_step_that_fails_fails_the_demo() {
    let folder = TempDir::new().unwrap();
    let obstacle = "demo-audio/1-tetra-call-heard-by-dispatcher.wav";
    fs::create_dir_all(folder.path().join(obstacle)).unwrap();
    let output = demo(folder.path(), &[]);
    let error = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1));
    assert!(
        error.contains("FAILED") && error.contains(obstacle),
        "{error}"
    );
    assert_eq!(names_in(folder.path()), ["demo-audio"]);
}
