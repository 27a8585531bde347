//! Reloading the configuration while the gateway runs.

use lmr_iwf::adapter::Event;
use lmr_iwf::sip::Method;

use crate::group_calls::{ana_calls, radio_calls};
use crate::hosted_affiliation::{hosting, members};
use crate::hosted_calls::all_joined;
use crate::rig::*;

const EMS: &str = "[talkgroups.ems]\ngroup = \"sip:ems@mc.example\"\nradio = { vhf = 103 }\n";

fn reload(rig: &mut Rig, from: &str, to: &str) -> Result<(), String> {
    let toml = config_with(&[]);
    assert!(toml.contains(from));
    let (config, now) = (read_config(&toml.replace(from, to))?, rig.world.now);
    let outcome = rig.site().gateway.reload(now, config);
    rig.run(50);
    outcome
}

#[test]
fn a_new_talkgroup_works_and_a_running_call_loses_nothing() {
    let mut rig = Rig::new();
    let line = radio_calls(&mut rig);
    rig.speak("vhf", 5);
    rig.server.published.clear();
    reload(
        &mut rig,
        "[talkgroups.fire]",
        &format!("{EMS}[talkgroups.fire]"),
    )
    .unwrap();
    rig.speak("vhf", 5);
    rig.unkey("vhf");
    assert_eq!((rig.rtp(&line).len(), rig.has_ended(&line)), (10, false));
    assert_eq!(
        rig.server.published,
        [(GATEWAY.into(), "sip:ems@mc.example".into(), FOR_EVER)]
    );
    rig.key("vhf", over(1001, 103));
    assert_eq!(
        rig.take(Method::Invite).info.request_uri,
        Some(id("sip:ems@mc.example"))
    );
}

#[test]
fn a_talkgroup_that_is_gone_is_left_and_unkeyed() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.floor(&line, taken(ANA));
    rig.talk(&[&line], 3);
    reload(&mut rig, "sip:fire@", "sip:other@").unwrap();
    rig.run(500);
    assert!(rig.has_ended(&line) && !rig.air("vhf").keyed);
    assert!(
        rig.server
            .published
            .contains(&(GATEWAY.into(), FIRE.into(), 0))
    );
    assert_eq!(
        rig.try_call(focus_invite(), &to_member(FIRE, ANA, GATEWAY), QUEUEING)
            .1
            .status(),
        404
    );
    rig.radio("vhf", Event::Alert(lmr_iwf::adapter::Report::default()));
    assert_eq!(
        rig.take(Method::Message).info.request_uri,
        Some(id("sip:other@mc.example"))
    );
}

#[test]
fn a_member_who_is_struck_off_is_dropped_and_the_others_stay() {
    let mut rig = hosting("");
    let [ana, ben, _] = all_joined(&mut rig);
    reload(&mut rig, "\"sip:ben@mc.example\", ", "").unwrap();
    assert!(rig.has_ended(&ben) && !rig.has_ended(&ana));
    assert_eq!(members(&rig), [ANA, CY]);
}

#[test]
fn new_rights_apply_at_once() {
    let mut rig = hosting("");
    reload(
        &mut rig,
        "home = \"gateway\"",
        "home = \"gateway\"\nmay_alert = []",
    )
    .unwrap();
    assert_eq!(
        rig.message(
            "controlling",
            &flagged(to_group(AID, ANA), None, Some(true))
        )
        .status(),
        403
    );
}

#[test]
fn what_takes_a_restart_or_would_lose_an_alert_is_refused() {
    let mut rig = Rig::new();
    let error = reload(&mut rig, "127.0.0.2:5060", "127.0.0.3:5060").unwrap_err();
    assert!(error.contains("[servers] has changed"), "{error}");
    rig.radio("vhf", Event::Alert(report(1001, 101)));
    let error = reload(&mut rig, "sip:fire@", "sip:other@").unwrap_err();
    assert!(error.contains("talkgroup fire has an alert"), "{error}");
    assert!(rig.alert(FIRE, R1).is_some());
}
