//! Affiliating to groups that are homed on a server.

use lmr_iwf::adapter::{Event, Talkgroup};
use lmr_iwf::mcptt::AffiliationState;
use lmr_iwf::sip::{Method, Response};

use crate::rig::*;

const PER_RADIO: &[(&str, &str)] = &[("server", "affiliation = \"per-radio\"")];

fn state(rig: &Rig, user: &str) -> Option<AffiliationState> {
    let site = &rig.world.sites[0];
    let group = site.config.group(&id(FIRE)).unwrap();
    let mut all = site
        .gateway
        .mcptt
        .affiliations(&site.config, group)
        .into_iter();
    all.find(|(who, _)| *who == id(user))
        .map(|(_, state)| state)
}

/// The PUBLISH requests for the fire group since the last look.
fn published(rig: &mut Rig) -> Vec<(String, u32)> {
    let all = rig
        .server
        .published
        .drain(..)
        .filter(|(_, group, _)| group == FIRE);
    all.map(|(user, _, expires)| (user, expires)).collect()
}

fn for_fire(rig: &mut Rig, method: Method) -> Got {
    let mut all = rig.take_all(method).into_iter();
    all.find(|got| got.info.request_uri == Some(id(FIRE)))
        .unwrap()
}

#[test]
fn only_the_notify_confirms_an_affiliation() {
    let mut rig = Rig::unstarted(&[]);
    rig.server.affiliates = false;
    rig.run(10);
    let publish = for_fire(&mut rig, Method::Publish);
    assert_eq!(publish.request.uri(), "sip:controlling@mc.example");
    assert_eq!(publish.request.header("Expires"), Some("4294967295"));
    assert_eq!(publish.info.calling_user, Some(id(GATEWAY)));
    rig.reply(&publish, 200);
    let subscribe = rig.take(Method::Subscribe);
    rig.reply(&subscribe, 200);
    assert_eq!(state(&rig, GATEWAY), Some(AffiliationState::Affiliating));

    rig.send_in(subscribe.dialog.unwrap(), notify(FIRE, GATEWAY, true));
    assert_eq!(state(&rig, GATEWAY), Some(AffiliationState::Affiliated));

    rig.send_in(subscribe.dialog.unwrap(), notify(FIRE, GATEWAY, false));
    rig.run(1100);
    rig.assert_logged("the server does not list it");
    assert_eq!(
        for_fire(&mut rig, Method::Publish).info.calling_user,
        Some(id(GATEWAY))
    );
}

#[test]
fn a_refused_affiliation_is_shown_and_retried() {
    let mut rig = Rig::unstarted(&[]);
    rig.server.affiliates = false;
    rig.run(10);
    let publish = for_fire(&mut rig, Method::Publish);
    rig.reply(&publish, 403);
    rig.assert_logged("fire: sip:gateway@iwf.example is not affiliated: 403 Forbidden");
    rig.server.affiliates = true;
    rig.run(2000);
    assert_eq!(state(&rig, GATEWAY), Some(AffiliationState::Affiliated));
}

#[test]
fn a_shorter_expiry_is_renewed_in_time() {
    let mut rig = Rig::unstarted(&[]);
    rig.server.affiliates = false;
    rig.run(10);
    let publish = for_fire(&mut rig, Method::Publish);
    rig.server.affiliates = true;
    rig.respond(&publish, Response::new(200).with_header("Expires", 600));
    rig.run(400_000);
    assert_eq!(published(&mut rig), []);
    rig.run(199_000);
    assert_eq!(published(&mut rig), [(GATEWAY.into(), FOR_EVER)]);
}

#[test]
fn it_affiliates_again_after_an_outage() {
    let mut rig = Rig::new();
    rig.server.down = true;
    rig.run(100_000);
    rig.assert_logged("county: server down");
    rig.restart_server();
    rig.run(5000);
    assert!(published(&mut rig).contains(&(GATEWAY.into(), FOR_EVER)));
    assert_eq!(state(&rig, GATEWAY), Some(AffiliationState::Affiliated));
}

#[test]
fn it_affiliates_again_after_a_restart_too_quick_for_the_probes() {
    let mut rig = Rig::new();
    rig.restart_server();
    rig.run(31_000);
    let mut groups: Vec<_> = rig
        .server
        .published
        .iter()
        .map(|(_, group, _)| group)
        .collect();
    groups.sort();
    assert_eq!(groups, [FIRE, PATCH]);
}

#[test]
fn per_radio_each_radio_is_affiliated_when_heard_and_after_our_restart() {
    let mut rig = Rig::with(PER_RADIO);
    assert_eq!(published(&mut rig), [(GATEWAY.into(), FOR_EVER)]);
    rig.radio("vhf", Event::GroupSelected(1001.into(), Talkgroup(101)));
    rig.run(50);
    assert_eq!(
        published(&mut rig),
        [(R1.into(), FOR_EVER), (GATEWAY.into(), 0)]
    );

    rig.crash();
    assert!(published(&mut rig).contains(&(R1.into(), FOR_EVER)));
    assert_eq!(state(&rig, R1), Some(AffiliationState::Affiliated));
}

#[test]
fn per_radio_selecting_another_talkgroup_de_affiliates() {
    let mut rig = Rig::with(PER_RADIO);
    rig.radio("vhf", Event::GroupSelected(1001.into(), Talkgroup(101)));
    rig.run(50);
    published(&mut rig);
    rig.radio("vhf", Event::GroupSelected(1001.into(), Talkgroup(999)));
    assert_eq!(
        published(&mut rig),
        [(R1.into(), 0), (GATEWAY.into(), FOR_EVER)]
    );
}

#[test]
fn per_radio_a_first_call_waits_for_the_affiliation() {
    let mut rig = Rig::with(PER_RADIO);
    rig.server.affiliates = false;
    rig.key("vhf", over(1001, 101));
    rig.assert_no(Method::Invite);
    let publish = rig.take(Method::Publish);
    rig.server.affiliates = true;
    rig.reply(&publish, 200);
    assert_eq!(rig.take(Method::Invite).info.calling_user, Some(id(R1)));
}

#[test]
fn an_implicit_affiliation_is_pending_then_completed_on_2xx() {
    let mut rig = Rig::new();
    rig.radio("vhf", Event::Alert(report(1001, 101)));
    assert_eq!(state(&rig, R1), Some(AffiliationState::ImplicitPending));
    rig.messages();
    assert_eq!(state(&rig, R1), Some(AffiliationState::Affiliated));
}

#[test]
fn an_implicit_affiliation_is_undone_on_failure() {
    let mut rig = Rig::new();
    rig.radio("vhf", Event::Alert(report(1001, 101)));
    let alert = rig.take(Method::Message);
    rig.reply(&alert, 403);
    assert_eq!(state(&rig, R1), None);
}

#[test]
fn per_radio_the_gateway_affiliates_for_a_radio_with_no_identity() {
    let mut rig = Rig::with(PER_RADIO);
    rig.radio("vhf", Event::GroupSelected(1001.into(), Talkgroup(101)));
    rig.run(50);
    let mut talk = over(0, 101);
    talk.talker = None;
    rig.key("vhf", talk);
    assert_eq!(
        rig.take(Method::Invite).info.calling_user,
        Some(id(GATEWAY))
    );
    rig.run(100_000);
    assert_eq!(state(&rig, GATEWAY), Some(AffiliationState::Affiliated));
}
