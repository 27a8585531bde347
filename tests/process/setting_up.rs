//! `init`, the generated manual, and what the service tells systemd.

use std::fs;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

use crate::support::within;

const PROGRAM: &str = env!("CARGO_BIN_EXE_lmr-iwf");

fn run(folder: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(PROGRAM);
    command.env_clear().current_dir(folder).args(arguments);
    command.output().expect("the program starts")
}

fn says(folder: &Path, arguments: &[&str]) -> String {
    let output = run(folder, arguments);
    assert!(output.status.success(), "{arguments:?}: {output:?}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

#[test]
fn init_writes_a_valid_configuration_for_every_kind() {
    for kind in lmr_iwf::kinds::BUILT_IN.iter().map(|kind| kind.name()) {
        let folder = TempDir::new().unwrap();
        let said = says(folder.path(), &["init", "--kind", kind]);
        let report = says(folder.path(), &["check", "--config", "gateway.toml"]);
        assert!(report.contains(&format!("({kind})")), "{report}");
        assert!(report.ends_with("is valid.\n"), "{report}");
        let lacks_card = ["conventional", "tetra-pei"].contains(&kind) && !cfg!(feature = "alsa");
        assert_eq!(said.contains("--features alsa"), lacks_card, "{said}");
    }
}

#[test]
fn init_never_overwrites() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("site.toml");
    fs::write(&file, "mine").unwrap();
    let output = run(folder.path(), &["init", "site.toml"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(output.stderr.starts_with(b"site.toml exists"));
    assert_eq!(fs::read_to_string(file).unwrap(), "mine");
}

#[test]
fn man_pages_and_completions_follow_the_command_line() {
    let folder = TempDir::new().unwrap();
    says(folder.path(), &["manual", "."]);
    for file in ["lmr-iwf-init.1", "lmr-iwf.bash", "_lmr-iwf", "lmr-iwf.fish"] {
        let text = fs::read_to_string(folder.path().join(file)).unwrap();
        assert!(text.contains("usrp") && !text.contains("manual"), "{file}");
    }
}

#[tokio::test]
async fn systemd_hears_of_readiness_life_and_stopping() {
    let folder = TempDir::new().unwrap();
    let config = "gateway.id = 'sip:gateway@iwf.example'\nsip.listen = ['udp://127.0.0.1:0']";
    fs::write(folder.path().join("gateway.toml"), config).unwrap();
    let path = folder.path().join("notify");
    let socket = tokio::net::UnixDatagram::bind(&path).unwrap();
    let next = async || {
        let mut bytes = [0; 64];
        let length = within(socket.recv(&mut bytes)).await.unwrap();
        String::from_utf8_lossy(&bytes[..length]).trim().to_owned()
    };
    let script = r#"WATCHDOG_PID=$$ exec "$0" run --config gateway.toml"#;
    let mut gateway = tokio::process::Command::new("/bin/sh")
        .args(["-c", script, PROGRAM])
        .current_dir(folder.path())
        .env_clear()
        .env("NOTIFY_SOCKET", &path)
        .env("WATCHDOG_USEC", "300000")
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    for expected in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        assert_eq!(next().await, expected);
    }
    let stop = format!("kill -TERM {}", gateway.id().unwrap());
    Command::new("sh").args(["-c", &stop]).status().unwrap();
    within(async { while next().await != "STOPPING=1" {} }).await;
    assert!(within(gateway.wait()).await.unwrap().success());
}
