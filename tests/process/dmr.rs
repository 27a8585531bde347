//! A DMR system and the stand-in server. The simulated chip keeps only the level of speech.

use lmr_iwf::adapter::{Frame, Priority};
use lmr_iwf::sim::server::{Notice, Server, Turn};
use lmr_iwf_dmr::sim::{Csbk, Heard, LinkControl, OWN_ID, PASSWORD, Role, System};
use lmr_iwf_vocoder::Codec;
use lmr_iwf_vocoder::sim::{AmbeServer, toy};

use crate::rtp::serve;
use crate::site::mcptt_id;
use crate::support::{Gateway, answer, monologue, own_address, question, within};

const FIRE: u32 = 101;

struct Site {
    gateway: Gateway,
    server: Server,
    radios: System,
    chip: AmbeServer,
}

impl Site {
    async fn start(role: Role, keys: &str) -> Self {
        let chip = AmbeServer::start().await.expect("a free port");
        let mut radios = System::start(role, own_address(), 2, toy(Codec::Ambe2)).expect("a link");
        let (table, address) = (radios.channel_toml(), chip.address());
        let table =
            format!("{table}vocoder = {{ kind = 'ambe3000', address = '{address}' }}\n{keys}");
        let (gateway, server) = serve(&[("dmr", table)], "").await;
        within(radios.linked(true)).await;
        Self {
            gateway,
            server,
            radios,
            chip,
        }
    }

    async fn heard_call(&mut self) -> (LinkControl, Vec<i16>) {
        match within(self.radios.heard()).await {
            Some(Heard::Call(call, samples)) => Some((call, samples)),
            _ => None,
        }
        .expect("a call")
    }
}

fn call(source: u32, destination: u32, emergency: bool) -> LinkControl {
    LinkControl {
        source,
        destination,
        emergency,
        ..LinkControl::default()
    }
}

fn is_loud(samples: &[i16]) -> bool {
    Frame::split(samples)
        .filter(|frame| frame.level_db() > -40.0)
        .count()
        > 20
}

#[tokio::test]
async fn a_dmr_emergency_starts_an_mcptt_emergency_call() {
    let mut site = Site::start(Role::Peer, "").await;
    site.radios.talk(call(1001, FIRE, true), &question()).await;
    assert_eq!(
        within(site.server.notice()).await,
        Notice::Emergency(mcptt_id(1001))
    );
    let over = within(site.server.over()).await;
    assert_eq!(
        (over.talker, over.priority),
        (mcptt_id(1001), Priority::Emergency)
    );
    assert!(is_loud(&over.samples));
    assert!(!site.gateway.log().contains(PASSWORD));
}

#[tokio::test]
async fn an_mcptt_emergency_call_has_the_emergency_bit_on_dmr() {
    let mut site = Site::start(Role::Master, "").await;
    site.server.set_policy(|policy| policy.emergency = true);
    assert_eq!(within(site.server.talk(&answer())).await, Turn::Finished);
    let (heard, samples) = site.heard_call().await;
    assert_eq!(heard, call(OWN_ID, FIRE, true));
    assert!(is_loud(&samples));
}

#[tokio::test]
async fn echoes_and_unmapped_talkgroups_go_nowhere() {
    let mut site = Site::start(Role::Master, "").await;
    assert_eq!(within(site.server.talk(&answer())).await, Turn::Finished);
    assert_eq!(site.heard_call().await.0, call(OWN_ID, FIRE, false));
    for (source, talkgroup) in [(OWN_ID, FIRE), (1002, 999), (1001, FIRE)] {
        site.radios
            .talk(call(source, talkgroup, false), &question())
            .await;
    }
    assert_eq!(within(site.server.over()).await.talker, mcptt_id(1001));
}

#[tokio::test]
async fn with_a_dead_vocoder_an_alarm_is_delivered_and_only_then_acknowledged() {
    let mut site = Site::start(Role::Peer, "").await;
    site.chip.set_dead(true);
    site.server.set_policy(|policy| policy.hold_receipts = true);
    site.radios.alarm(1001, FIRE).await;
    assert_eq!(
        within(site.server.notice()).await,
        Notice::Alert(mcptt_id(1001), None)
    );
    site.radios.talk(call(1002, FIRE, true), &question()).await;
    assert_eq!(
        within(site.server.notice()).await,
        Notice::Emergency(mcptt_id(1002))
    );
    site.gateway.wait_for_log("speech is lost").await;

    // An early acknowledgement would be heard before this call.
    assert_eq!(within(site.server.over()).await.talker, mcptt_id(1002));
    within(site.server.talk(&answer())).await;
    assert_eq!(site.heard_call().await.0, call(OWN_ID, FIRE, true));
    site.server
        .set_policy(|policy| policy.hold_receipts = false);
    let answer = Csbk::Acknowledge {
        from: OWN_ID,
        radio: 1001,
    };
    assert_eq!(
        within(site.radios.heard()).await,
        Some(Heard::Block(answer))
    );
}

#[tokio::test]
async fn the_dispatchers_alert_is_a_tone_or_an_alarm() {
    let mut site = Site::start(Role::Peer, "").await;
    within(site.server.raise_alert(None)).await;
    let (heard, tone) = site.heard_call().await;
    assert!(heard.emergency && is_loud(&tone));

    let mut site = Site::start(Role::Peer, "send_alarms = true").await;
    within(site.server.raise_alert(None)).await;
    let alarm = Csbk::Alarm {
        radio: OWN_ID,
        talkgroup: FIRE,
        number: 0,
    };
    assert_eq!(within(site.radios.heard()).await, Some(Heard::Block(alarm)));
}

#[tokio::test]
async fn sigterm_or_a_lost_server_in_mid_call_sends_the_terminator() {
    for sigterm in [true, false] {
        let Site {
            mut gateway,
            server,
            mut radios,
            chip: _chip,
        } = Site::start(Role::Peer, "").await;
        let speech = monologue().repeat(3);
        let interrupt = async {
            within(radios.keyed()).await;
            if sigterm {
                assert!(gateway.terminate().await.success());
            } else {
                server.go_down();
            }
            within(radios.heard()).await
        };
        let heard = tokio::select! {
            heard = interrupt => heard,
            never = async { server.talk(&speech).await; std::future::pending().await } => never,
        };
        assert!(matches!(heard, Some(Heard::Call(_, samples)) if samples.len() < speech.len() / 2));
    }
}

#[cfg(feature = "soft-vocoder")]
#[tokio::test]
async fn the_software_vocoder_carries_recognisable_speech_both_ways() {
    use lmr_iwf::adapter::Settings;
    use lmr_iwf_vocoder::VocoderSettings;

    use crate::support::assert_heard;

    let settings = Settings::new(serde_json::json!({"kind": "soft"}));
    let soft = VocoderSettings::check(Some(&settings.parse().unwrap()), Codec::Ambe2, &settings);
    let mut radios = System::start(Role::Peer, own_address(), 1, soft.unwrap().open()).unwrap();
    let table = radios.channel_toml() + "vocoder = { kind = 'soft' }";
    let (_gateway, server) = serve(&[("dmr", table)], "").await;

    radios.talk(call(1001, FIRE, false), &question()).await;
    assert_heard(&question(), &within(server.over()).await.samples);
    assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
    let Some(Heard::Call(_, samples)) = within(radios.heard()).await else {
        panic!("no call");
    };
    assert_heard(&answer(), &samples);
}

#[test]
fn the_example_configuration_is_valid() {
    let checked = std::process::Command::new(env!("CARGO_BIN_EXE_lmr-iwf"))
        .args([
            "check",
            "--config",
            concat!(env!("CARGO_MANIFEST_DIR"), "/config/dmr.toml"),
        ])
        .output()
        .unwrap();
    assert!(checked.status.success(), "{checked:?}");
}
