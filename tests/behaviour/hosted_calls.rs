//! Calls on groups that are homed in the gateway.

use lmr_iwf::mcptt::body::{Info, SessionType};
use lmr_iwf::mcptt::floor::{DenyCause, Kind, RevokeCause};
use lmr_iwf::sip::{Method, Request};

use crate::hosted_affiliation::{hosting, members, publish};
use crate::rig::*;

/// Ana has called, and ben and cy have answered.
pub fn all_joined(rig: &mut Rig) -> [Line; 3] {
    let ana = rig.call(member_invite(), &to_group(AID, ANA));
    let [ben, cy] = &rig.take_all(Method::Invite)[..] else {
        panic!()
    };
    [ana, rig.accept(ben, QUEUEING), rig.accept(cy, QUEUEING)]
}

pub fn assert_talker(rig: &mut Rig, line: &Line, expected: &str) {
    let Kind::Taken { talker, .. } = rig.last_floor(line) else {
        panic!("the floor is not taken")
    };
    assert_eq!(talker, Some(id(expected)));
}

fn refusal(rig: &mut Rig, info: &Info) -> (u16, Vec<u16>) {
    let (_, response) = rig.try_call(member_invite(), info, QUEUEING);
    (response.status(), response.warnings())
}

fn typed(user: &str, kind: SessionType) -> Info {
    Info {
        session_type: Some(kind),
        ..to_group(AID, user)
    }
}

#[test]
fn a_call_invites_every_other_affiliated_member_and_waits_for_none() {
    let mut rig = hosting("");
    let (_, response) = rig.try_call(member_invite(), &to_group(AID, ANA), GRANTED);
    let session = response.contact().unwrap();
    assert!(session.params.has("isfocus") && response.sdp().floor.unwrap().options.granted);
    let invites = rig.take_all(Method::Invite);
    assert_eq!(invites.len(), 2);
    for (invite, member) in invites.iter().zip([BEN, CY]) {
        let expected = Info {
            session_type: Some(SessionType::Prearranged),
            ..to_member(AID, ANA, member)
        };
        assert_eq!(invite.info, expected);
        assert_eq!(invite.request.contact().unwrap().uri.text, session.uri.text);
    }
}

#[test]
fn speech_is_forwarded_untouched_to_members_and_played_to_the_radios() {
    let mut rig = hosting("");
    let [ana, ben, _] = all_joined(&mut rig);
    rig.floor(&ana, ASK);
    assert_talker(&mut rig, &ben, ANA);
    let sent = rig.talk(&[&ana], 10);
    rig.floor(&ana, RELEASE);
    rig.run(500);
    let payloads =
        |packets: Vec<Vec<u8>>| packets.iter().map(|p| p[12..].to_vec()).collect::<Vec<_>>();
    assert_eq!(payloads(rig.rtp(&ben)), payloads(sent));
    assert_eq!(rig.rtp(&ana).len(), 0);
    assert_eq!(
        (
            rig.transmissions("tetra")[0].1,
            rig.transmissions("uhf")[0].1
        ),
        (10, 10)
    );
}

#[test]
fn speech_without_the_floor_goes_nowhere() {
    let mut rig = hosting("");
    let [ana, ben, _] = all_joined(&mut rig);
    rig.talk(&[&ana], 10);
    assert_eq!(
        (rig.rtp(&ben).len(), rig.transmissions("uhf").len()),
        (0, 0)
    );
}

#[test]
fn a_radios_call_is_heard_whole_by_slow_members_while_a_silent_one_delays_no_one() {
    let mut rig = hosting("");
    rig.key("uhf", over(1001, 200));
    rig.speak("uhf", 10);
    assert!(rig.air("tetra").keyed);
    let [ana, ben, _cy] = &rig.take_all(Method::Invite)[..] else {
        panic!()
    };
    let ana = rig.accept(ana, QUEUEING);
    assert_talker(&mut rig, &ana, R1);
    rig.speak("uhf", 10);
    let ben = rig.accept(ben, QUEUEING);
    rig.speak("uhf", 5);
    rig.unkey("uhf");
    assert_eq!((rig.rtp(&ana).len(), rig.rtp(&ben).len()), (25, 25));
    assert!(matches!(rig.last_floor(&ana), Kind::Idle { .. }));
}

#[test]
fn a_radio_queues_behind_a_member_and_loses_no_speech() {
    let mut rig = hosting("");
    let [ana, ben, _] = all_joined(&mut rig);
    rig.key("uhf", over(1001, 200));
    rig.unkey("uhf");
    rig.floor(&ana, ASK);
    rig.key("tetra", over(1002, 200));
    rig.speak("tetra", 10);
    assert_eq!(rig.rtp(&ben).len(), 0);
    rig.floor(&ana, RELEASE);
    assert_talker(&mut rig, &ben, R2);
    rig.unkey("tetra");
    assert_eq!(rig.rtp(&ben).len(), 10);
}

#[test]
fn an_overrider_is_heard_everywhere_and_by_the_keyed_channel_once_it_is_free() {
    let mut rig = hosting("may_pre_empt = [\"sip:ana@mc.example\"]");
    let [ana, ben, _] = all_joined(&mut rig);
    rig.key("uhf", over(1001, 200));
    rig.speak("uhf", 5);
    rig.rtp(&ben);
    rig.floor(&ana, ASK);
    rig.speak("uhf", 5);
    rig.talk(&[&ana], 10);
    rig.floor(&ana, RELEASE);
    rig.run(300);
    assert_eq!(rig.rtp(&ben).len(), 10);
    assert_eq!(rig.transmissions("tetra").pop().unwrap().1, 10);
    assert_eq!(rig.transmissions("uhf"), []);
    rig.unkey("uhf");
    rig.run(3000);
    assert!(
        rig.transmissions("uhf")
            .iter()
            .any(|(talk, frames)| talk.name.is_some() && *frames == 10)
    );
}

#[test]
fn the_talk_limit_revokes() {
    let mut rig = hosting("talk_limit_s = 1");
    let [ana, ..] = all_joined(&mut rig);
    rig.floor(&ana, ASK);
    rig.talk(&[&ana], 55);
    assert_eq!(rig.last_floor(&ana), Kind::Revoke(RevokeCause::TOO_LONG));
}

#[test]
fn late_entry_gets_warning_123_and_re_join_uses_the_session_identity() {
    let mut rig = hosting("");
    let [_, ben, cy] = all_joined(&mut rig);
    rig.hang_up(&ben);
    rig.hang_up(&cy);
    let (_, late) = rig.try_call(member_invite(), &to_group(AID, BEN), GRANTED);
    assert_eq!(
        (late.warnings(), late.sdp().floor.unwrap().options.granted),
        (vec![123], false)
    );
    rig.assert_no(Method::Invite);

    let session = late.contact().unwrap().uri.text;
    let rejoin =
        || Request::new(Method::Invite, session).with_header("Accept-Contact", "*;+g.3gpp.mcptt");
    let line = rig.call(rejoin(), &to_group(AID, CY));
    rig.run(31_000);
    assert!(rig.has_ended(&line));
    assert_eq!(
        rig.try_call(rejoin(), &to_group(AID, CY), QUEUEING)
            .1
            .status(),
        404
    );
    assert_eq!(rig.site().open_legs(), 0);
}

#[test]
fn a_member_who_affiliates_is_called_in_and_one_who_leaves_is_dropped() {
    let mut rig = Rig::new();
    publish(&mut rig, ANA, FOR_EVER);
    let ana = rig.call(member_invite(), &to_group(AID, ANA));
    publish(&mut rig, BEN, FOR_EVER);
    assert_eq!(rig.take(Method::Invite).info.request_uri, Some(id(BEN)));
    publish(&mut rig, ANA, 0);
    assert!(rig.has_ended(&ana));
}

#[test]
fn callers_are_refused_with_the_warning_that_says_why() {
    let mut rig = Rig::with(&[("aid", "listen_only = [\"sip:cy@mc.example\"]")]);
    assert_eq!(
        refusal(&mut rig, &to_group(AID, "sip:eve@mc.example")),
        (403, vec![116])
    );
    assert_eq!(refusal(&mut rig, &to_group(AID, ANA)), (403, vec![120]));
    assert_eq!(refusal(&mut rig, &to_group(AID, CY)), (403, vec![119]));
    assert_eq!(
        refusal(&mut rig, &typed(ANA, SessionType::Chat)),
        (404, vec![117])
    );
    assert_eq!(
        refusal(&mut rig, &to_group("sip:other@iwf.example", ANA)),
        (404, vec![163])
    );
    assert!(members(&rig).is_empty());
}

#[test]
fn a_full_call_gets_486_and_122() {
    let mut rig = hosting("");
    rig.site().limit_legs(1);
    rig.call(member_invite(), &to_group(AID, ANA));
    assert_eq!(refusal(&mut rig, &to_group(AID, BEN)), (486, vec![122]));
}

#[test]
fn a_chat_join_affiliates_invites_no_one_and_is_never_timed_out() {
    let mut rig = Rig::with(&[("aid", "type = \"chat\"")]);
    publish(&mut rig, BEN, FOR_EVER);
    assert_eq!(
        refusal(&mut rig, &typed(ANA, SessionType::Prearranged)),
        (404, vec![118])
    );
    assert_eq!(
        refusal(&mut rig, &typed("sip:eve@mc.example", SessionType::Chat)),
        (403, vec![120])
    );
    let ana = rig.call(member_invite(), &typed(ANA, SessionType::Chat));
    assert_eq!(members(&rig), [ANA, BEN]);
    rig.run(600_000);
    rig.key("uhf", over(1001, 200));
    rig.assert_no(Method::Invite);
    assert_talker(&mut rig, &ana, R1);
}

#[test]
fn in_a_broadcast_only_the_initiator_talks_and_its_leaving_ends_the_call() {
    let mut rig = hosting("");
    let ana = rig.call(
        member_invite(),
        &Info {
            broadcast: Some(true),
            ..to_group(AID, ANA)
        },
    );
    let invite = rig.take_all(Method::Invite).remove(0);
    assert_eq!(invite.info.broadcast, Some(true));
    let ben = rig.accept(&invite, QUEUEING);
    rig.floor(&ben, ASK);
    assert_eq!(rig.last_floor(&ben), Kind::Deny(DenyCause::RECEIVE_ONLY));
    rig.hang_up(&ana);
    assert!(rig.has_ended(&ben));
}

#[test]
fn tng1_holds_the_answer_for_a_required_member() {
    let required = "required = [\"sip:ben@mc.example\"]\nrequired_wait_s = 2";
    let abandon = format!("{required}\nabandon_without_required = true");
    let cases = [
        (required, true, 200, vec![]),
        (required, false, 200, vec![111]),
        (&abandon, false, 480, vec![112]),
    ];
    for (keys, answers, status, warnings) in cases {
        let mut rig = hosting(keys);
        let (_, txn) = rig.dial(
            member_invite(),
            vec![part(&to_group(AID, ANA))],
            Some(QUEUEING),
        );
        rig.run(1500);
        assert!(rig.responses(txn).is_empty());
        let ben = rig.take_all(Method::Invite).remove(0);
        if answers {
            rig.accept(&ben, QUEUEING);
        } else {
            rig.run(600);
        }
        let response = rig.response(txn);
        assert_eq!((response.status(), response.warnings()), (status, warnings));
    }
}

#[test]
fn tng3_ends_a_call_however_busy() {
    let mut rig = hosting("call_limit_s = 20");
    let lines = all_joined(&mut rig);
    rig.run(19_000);
    rig.floor(&lines[0], ASK);
    rig.run(1500);
    assert!(lines.iter().all(|line| rig.has_ended(line)));
    assert!(!rig.air("uhf").keyed);
}

#[test]
fn a_member_cannot_talk_in_the_name_of_another_who_is_in_the_call() {
    let mut rig = hosting("");
    let [ana, ben, cy] = all_joined(&mut rig);
    let as_cy = || Kind::Request {
        priority: None,
        user: Some(id(CY)),
    };
    rig.floor(&ana, as_cy());
    assert_talker(&mut rig, &ben, ANA);
    rig.floor(&ana, RELEASE);
    rig.hang_up(&cy);
    rig.floor(&ana, as_cy());
    assert_talker(&mut rig, &ben, CY);
}
