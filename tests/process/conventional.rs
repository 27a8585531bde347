//! A conventional channel on a simulated Tait radio, and the `unkey` and `monitor` commands.

use std::process::{Output, Stdio};

use lmr_iwf::adapter::Frame;
use lmr_iwf::sim::server::Server;
use lmr_iwf_conventional::sim::{Cable, Radio};
use lmr_iwf_mdc1200::{Packet, Unit};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::conventional_site::{Site, burst, config, server, tait_keys};
use crate::support::{Gateway, monologue, own_address, question, within};

const UNKEY: &str = "f0290CF";

/// A radio, and the `audio` key that reaches it.
fn radio() -> (Radio, String) {
    let (listen, remote) = (own_address(), own_address());
    let radio = Cable::udp(remote, listen).and_then(Radio::start);
    let audio = format!(r#"{{ kind = "udp", listen = "{listen}", remote = "{remote}" }}"#);
    (radio.expect("a socket and a pseudo-terminal"), audio)
}

async fn site() -> Site {
    let (radio, audio) = radio();
    Site::start(radio, &audio, &[]).await
}

/// A radio and a configuration for it, with no gateway running.
struct Bench {
    radio: Radio,
    folder: TempDir,
}

impl Bench {
    /// `more` goes after the channel's table.
    fn new(more: &str) -> Self {
        let (radio, audio) = radio();
        let folder = TempDir::new().expect("a temporary folder");
        let config = config(&server(), &tait_keys(&radio, &audio)) + more;
        std::fs::write(folder.path().join("site.toml"), config).expect("a writable folder");
        Self { radio, folder }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lmr-iwf"));
        command
            .env_clear()
            .current_dir(&self.folder)
            .kill_on_drop(true);
        command
            .args(words.split(' '))
            .args(["--config", "site.toml"]);
        command
    }

    /// The exit status, and all that was printed.
    async fn run(&self, words: &str) -> (Option<i32>, String) {
        let output = within(self.command(words).output()).await;
        let Output {
            status,
            stdout,
            stderr,
        } = output.expect("the program starts");
        (
            status.code(),
            String::from_utf8_lossy(&[stdout, stderr].concat()).into(),
        )
    }
}

#[tokio::test]
async fn the_very_first_call_is_complete_each_way_with_its_id() {
    site().await.carries_a_call_each_way().await;
}

#[tokio::test]
async fn an_alarm_is_acknowledged_only_once_the_server_has_it() {
    site()
        .await
        .acknowledges_an_alarm_once_the_server_has_it()
        .await;
}

/// Does something while the dispatcher is on the air, and checks that the radio unkeys.
async fn interrupt(act: impl AsyncFnOnce(&mut Gateway, &Server, &Radio)) {
    let Site {
        mut gateway,
        server,
        radio,
    } = site().await;
    let speech = monologue().repeat(4);
    let check = async {
        within(radio.keyed()).await;
        act(&mut gateway, &server, &radio).await;
        let heard = within(radio.transmission()).await.len();
        assert!(heard < speech.len() / 2, "it went on for {heard} samples");
    };
    let talk = async {
        server.talk(&speech).await;
        std::future::pending().await
    };
    tokio::select! {
        () = talk => {}
        () = check => {}
    }
}

#[tokio::test]
async fn sigterm_unkeys() {
    interrupt(async |gateway, _, radio| {
        assert!(gateway.terminate().await.success());
        assert!(!radio.tait(|tait| tait.keyed));
    })
    .await;
}

#[tokio::test]
async fn a_server_that_vanishes_unkeys() {
    interrupt(async |_, server, _| server.go_down()).await;
}

#[tokio::test]
async fn a_cable_that_is_pulled_and_put_back_brings_an_unkey_first() {
    interrupt(async |gateway, _, radio| {
        radio.set_plugged(false).unwrap();
        gateway.wait_for_log("is it plugged in?").await;
        assert!(radio.tait(|tait| tait.keyed));
        radio.tait(|tait| tait.commands.clear());
        radio.set_plugged(true).unwrap();
        let first = within(async {
            loop {
                match radio.tait(|tait| tait.commands.first().cloned()) {
                    Some(command) => break command,
                    None => tokio::time::sleep(Frame::DURATION).await,
                }
            }
        });
        assert_eq!(first.await, UNKEY);
    })
    .await;
}

#[tokio::test]
async fn check_leaves_the_radio_alone_and_warns_of_inverted_ptt() {
    let bench = Bench::new(&other_channel("!rts"));
    let (status, text) = bench.run("check").await;
    assert_eq!(status, Some(0), "{text}");
    assert!(
        text.contains("warning: channels.aux.ptt: an inverted line"),
        "{text}"
    );
    assert_eq!(bench.radio.tait(|tait| tait.commands.len()), 0);
}

/// A channel whose serial port is missing.
fn other_channel(ptt: &str) -> String {
    let (listen, remote) = (own_address(), own_address());
    format!(
        r#"
        [channels.aux]
        kind = "conventional"
        interface = "digirig"
        port = "missing"
        ptt = "{ptt}"
        audio = {{ kind = "udp", listen = "{listen}", remote = "{remote}" }}
        "#
    )
}

#[tokio::test]
async fn unkey_frees_a_radio_that_was_left_keyed_even_if_another_fails() {
    for (more, expected) in [(String::new(), 0), (other_channel("rts"), 1)] {
        let bench = Bench::new(&more);
        bench.radio.tait(|tait| tait.keyed = true);
        let (status, text) = bench.run("unkey").await;
        assert_eq!(status, Some(expected), "{text}");
        assert!(text.starts_with("uhf: idle\n"), "{text}");
        assert_eq!(
            text.contains("aux: may still be keyed: cannot open"),
            expected == 1
        );
        assert!(!bench.radio.tait(|tait| tait.keyed));
    }
}

#[tokio::test]
async fn unkey_works_despite_an_error_elsewhere_in_the_file() {
    let bench = Bench::new("\n[talkgroups.broken]\ngruop = 1\n");
    bench.radio.tait(|tait| tait.keyed = true);
    let (status, text) = bench.run("unkey").await;
    assert!(
        text.starts_with("uhf: idle\n") && text.contains("gruop"),
        "{text}"
    );
    assert_eq!(
        (status, bench.radio.tait(|tait| tait.keyed)),
        (Some(1), false)
    );
}

#[tokio::test]
async fn unkey_fails_if_the_radio_refuses() {
    let bench = Bench::new("");
    bench.radio.tait(|tait| tait.refuses = Some(("90", "006")));
    let (status, text) = bench.run("unkey").await;
    assert_eq!(status, Some(1));
    assert!(text.contains("refused the command to unkey"), "{text}");
}

#[tokio::test]
async fn monitor_shows_carrier_level_ids_and_alerts_and_never_keys() {
    let bench = Bench::new("");
    let mut monitor = bench.command("monitor uhf");
    let mut child = monitor
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut expect = async |text: &str| {
        within(async { while !lines.next_line().await.unwrap().unwrap().contains(text) {} }).await;
    };
    expect("channel up").await;
    expect("level -96 to -96 dB  [   ").await;
    let radio_check = Packet {
        op: 0x63,
        arg: 0x85,
        ..Packet::emergency(Unit(0x9000))
    };
    let over = [
        burst(radio_check),
        burst(Packet::leading_id(Unit(0xBEEF))),
        question(),
    ];
    within(bench.radio.hear(&over.concat())).await;
    for text in ["carrier on", "radio BEEF talks", "[#####", "carrier off"] {
        expect(text).await;
    }
    within(bench.radio.hear(&burst(Packet::emergency(Unit(7))))).await;
    expect("EMERGENCY ALERT from radio 0007").await;
    assert!(
        !bench
            .radio
            .tait(|tait| tait.commands.contains(&"f0291CE".into()))
    );
}

#[tokio::test]
async fn monitor_transmits_three_seconds_of_tone_when_told_to() {
    let bench = Bench::new("");
    let (status, text) = bench.run("monitor uhf --transmit").await;
    assert_eq!(status, Some(0), "{text}");
    let sent = within(bench.radio.transmission()).await;
    let tone = Frame::split(&sent).filter(|frame| (frame.level_db() + 15.0).abs() < 0.1);
    assert!((140..=151).contains(&tone.count()));
}

#[tokio::test]
async fn monitor_names_the_channels_when_given_another() {
    let expected = "there is no channel `vhf`; the channels are: uhf\n";
    assert_eq!(
        Bench::new("").run("monitor vhf").await,
        (Some(1), expected.into())
    );
}
