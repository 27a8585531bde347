//! Emergency and imminent-peril calls on groups that are homed in the gateway.

use lmr_iwf::adapter::{Event, Priority};
use lmr_iwf::mcptt::body::Info;
use lmr_iwf::mcptt::floor::{Kind, RevokeCause};
use lmr_iwf::sip::{Method, Response};

use crate::hosted_affiliation::{hosting, members, publish};
use crate::hosted_calls::{all_joined, assert_talker};
use crate::rig::*;

fn declaring(user: &str) -> Info {
    flagged(to_group(AID, user), Some(true), Some(false))
}

fn cancelling(user: &str) -> Info {
    flagged(to_group(AID, user), Some(false), None)
}

fn peril(user: &str, raise: bool) -> Info {
    Info {
        imminent_peril: Some(raise),
        ..to_group(AID, user)
    }
}

/// Accepts the re-INVITEs on these lines, and gives what they say and their Resource-Priority.
fn updates(rig: &mut Rig, lines: &[&Line]) -> (Info, String) {
    let all = rig.take_all(Method::Invite);
    let dialogs: Vec<_> = all.iter().map(|got| got.dialog.unwrap()).collect();
    assert_eq!(
        dialogs,
        lines.iter().map(|line| line.dialog).collect::<Vec<_>>()
    );
    lines
        .iter()
        .zip(&all)
        .for_each(|(line, got)| rig.agree(line, got));
    (
        all[0].info.clone(),
        all[0].request.header("Resource-Priority").unwrap().into(),
    )
}

fn outcome(response: &Response) -> (u16, Vec<u16>, (Option<bool>, Option<bool>)) {
    (
        response.status(),
        response.warnings(),
        flags(&response.info()),
    )
}

fn upgraded(keys: &str) -> (Rig, [Line; 3]) {
    let mut rig = hosting(keys);
    let lines = all_joined(&mut rig);
    assert_eq!(
        rig.reinvite(&lines[0], &declaring(ANA), "mcpttp.15")
            .status(),
        200
    );
    updates(&mut rig, &[&lines[1], &lines[2]]);
    (rig, lines)
}

#[test]
fn an_emergency_call_affiliates_its_caller_and_invites_the_others_as_an_emergency() {
    let mut rig = Rig::new();
    publish(&mut rig, BEN, FOR_EVER);
    rig.call(
        member_invite(),
        &flagged(to_group(AID, ANA), Some(true), None),
    );
    let invite = rig.take(Method::Invite);
    assert_eq!(
        (flags(&invite.info), &invite.info.calling_user),
        ((Some(true), Some(false)), &Some(id(ANA)))
    );
    assert_eq!(
        invite.request.header("Resource-Priority"),
        Some("mcpttp.15")
    );
    assert_eq!(members(&rig), [ANA, BEN]);
    rig.assert_no(Method::Message);
}

#[test]
fn a_member_whom_the_emergency_invite_does_not_reach_gets_a_message() {
    let mut rig = Rig::new();
    publish(&mut rig, BEN, FOR_EVER);
    rig.key("uhf", emergency(over(1001, 200)));
    let invite = rig.take(Method::Invite);
    rig.reply(&invite, 486);
    assert_eq!(rig.take(Method::Message).info.emergency, Some(true));
}

#[test]
fn an_upgrade_and_its_cancel_re_invite_the_joined_and_message_the_rest() {
    let mut rig = hosting("");
    let [ana, ben, cy] = all_joined(&mut rig);
    rig.hang_up(&cy);
    for (info, value, priority) in [
        (declaring(ANA), true, "mcpttp.15"),
        (cancelling(ANA), false, "mcpttp.0"),
    ] {
        assert_eq!(
            outcome(&rig.reinvite(&ana, &info, priority)),
            (200, vec![], (None, None))
        );
        let (update, sent_priority) = updates(&mut rig, &[&ben]);
        assert_eq!(
            (update.emergency, sent_priority.as_str()),
            (Some(value), priority)
        );
        let [message] = &rig.messages()[..] else {
            panic!()
        };
        assert_eq!(
            (&message.info.request_uri, message.info.emergency),
            (&Some(id(CY)), Some(value))
        );
    }
}

#[test]
fn a_chat_groups_emergency_invites_those_who_have_not_joined() {
    let mut rig = hosting("type = \"chat\"");
    let ana = rig.call(member_invite(), &to_group(AID, ANA));
    rig.reinvite(&ana, &declaring(ANA), "mcpttp.15");
    let invited: Vec<_> = rig
        .take_all(Method::Invite)
        .into_iter()
        .map(|got| got.info)
        .collect();
    assert_eq!((invited.len(), invited[0].emergency), (2, Some(true)));
}

#[test]
fn a_second_declarer_is_announced_by_message() {
    let (mut rig, [_, ben, _]) = upgraded("");
    rig.reinvite(&ben, &declaring(BEN), "mcpttp.15");
    rig.assert_no(Method::Invite);
    assert_eq!(rig.messages().len(), 2);
    assert_eq!(
        rig.condition(AID).emergency.as_ref().unwrap().by,
        [id(ANA), id(BEN)]
    );
}

#[test]
fn an_unauthorised_emergency_gets_403_and_an_allowed_alert_with_it_takes_effect() {
    let mut rig = hosting("may_call_emergency = [\"radios\"]");
    for alert in [false, true] {
        let info = flagged(to_group(AID, ANA), Some(true), Some(alert));
        let (_, response) = rig.try_call(member_invite(), &info, QUEUEING);
        assert_eq!(
            outcome(&response),
            (403, vec![], (Some(false), Some(alert)))
        );
        assert_eq!(rig.messages().len(), if alert { 2 } else { 0 });
    }
    assert!(rig.alert(AID, ANA).is_some() && rig.condition(AID).emergency.is_none());
}

#[test]
fn a_radios_unauthorised_emergency_is_a_normal_call_and_is_shown() {
    let mut rig = hosting("may_call_emergency = [\"members\"]");
    rig.key("uhf", emergency(over(1001, 200)));
    assert_eq!(rig.take_all(Method::Invite)[0].info.emergency, None);
    assert_eq!(rig.transmissions("tetra")[0].0.priority, Priority::Normal);
    rig.assert_logged("sip:1001@iwf.example may not declare the emergency");
}

#[test]
fn a_refused_alert_beside_an_allowed_emergency_gives_149_and_then_info() {
    let mut rig = hosting("may_alert = []");
    let info = flagged(to_group(AID, ANA), Some(true), Some(true));
    let (_, response) = rig.try_call(member_invite(), &info, QUEUEING);
    assert_eq!(
        outcome(&response),
        (200, vec![149], (Some(true), Some(false)))
    );
    let follow_up = rig.take(Method::Info);
    assert_eq!(flags(&follow_up.info), (Some(true), Some(false)));
    assert_eq!(
        follow_up.request.header("Info-Package"),
        Some("g.3gpp.mcptt-info")
    );
}

#[test]
fn a_refused_alert_cancel_beside_an_allowed_cancel_gives_149_and_then_info() {
    let (mut rig, [ana, ..]) = upgraded("may_cancel_alert = []");
    let response = rig.reinvite(
        &ana,
        &flagged(to_group(AID, ANA), Some(false), Some(false)),
        "mcpttp.0",
    );
    assert_eq!(
        outcome(&response),
        (200, vec![149], (Some(false), Some(true)))
    );
    assert_eq!(rig.take(Method::Info).info.alert, Some(true));
}

#[test]
fn imminent_peril_during_an_emergency_gives_149_and_changes_nothing() {
    let (mut rig, [_, ben, _]) = upgraded("");
    assert_eq!(
        rig.reinvite(&ben, &peril(BEN, true), "mcpttp.10")
            .warnings(),
        [149]
    );
    let info = rig.take(Method::Info).info;
    assert_eq!(
        (info.emergency, info.imminent_peril),
        (Some(true), Some(false))
    );
    rig.assert_no(Method::Invite);
}

#[test]
fn imminent_peril_has_its_own_rights_priority_and_cancel() {
    let mut rig = hosting("may_call_imminent_peril = [\"sip:ana@mc.example\"]");
    let [ana, ben, cy] = all_joined(&mut rig);
    let refused = rig.reinvite(&ben, &peril(BEN, true), "mcpttp.10");
    assert_eq!(
        (refused.status(), refused.info().imminent_peril),
        (403, Some(false))
    );
    rig.reinvite(&ana, &peril(ANA, true), "mcpttp.10");
    let (update, priority) = updates(&mut rig, &[&ben, &cy]);
    assert_eq!(
        (update.imminent_peril, priority.as_str()),
        (Some(true), "mcpttp.10")
    );
    let refused = rig.reinvite(&ben, &peril(BEN, false), "mcpttp.0");
    assert_eq!(
        (refused.status(), refused.info().imminent_peril),
        (403, Some(true))
    );
    rig.reinvite(&ana, &peril(ANA, false), "mcpttp.0");
    assert_eq!(
        updates(&mut rig, &[&ben, &cy]).0.imminent_peril,
        Some(false)
    );
}

#[test]
fn only_the_declarer_or_a_supervisor_cancels() {
    let (mut rig, [_, ben, cy]) = upgraded("supervisors = [\"sip:cy@mc.example\"]");
    assert_eq!(
        outcome(&rig.reinvite(&ben, &cancelling(BEN), "mcpttp.0")),
        (403, vec![], (Some(true), None))
    );
    assert_eq!(rig.reinvite(&cy, &cancelling(CY), "mcpttp.0").status(), 200);
    assert!(rig.condition(AID).emergency.is_none());
}

#[test]
fn a_supervisors_radio_ends_the_emergency() {
    let (mut rig, _) = upgraded("supervisors = [\"sip:1002@iwf.example\"]");
    for (radio, stands) in [(1001, true), (1002, false)] {
        rig.radio("uhf", Event::Cancel(report(radio, 200)));
        assert_eq!(rig.condition(AID).emergency.is_some(), stands);
    }
}

#[test]
fn a_cancel_is_refused_while_another_declarer_talks() {
    let (mut rig, [ana, ..]) = upgraded("");
    rig.key("uhf", emergency(over(1001, 200)));
    assert_eq!(
        rig.reinvite(&ana, &cancelling(ANA), "mcpttp.0").status(),
        403
    );
}

#[test]
fn an_emergency_resource_priority_needs_an_emergency() {
    let mut rig = hosting("");
    let invite = || member_invite().with_header("Resource-Priority", "mcpttp.15");
    assert_eq!(
        rig.try_call(invite(), &to_group(AID, ANA), QUEUEING)
            .1
            .status(),
        403
    );
    rig.call(invite(), &declaring(ANA));
    let (_, late) = rig.try_call(invite(), &to_group(AID, BEN), QUEUEING);
    assert_eq!((late.status(), late.info().emergency), (200, Some(true)));
}

#[test]
fn a_contradiction_gets_150_but_a_normal_call_that_spells_out_false_cancels_nothing() {
    let (mut rig, _) = upgraded("");
    let both = Info {
        imminent_peril: Some(true),
        ..declaring(BEN)
    };
    assert_eq!(
        rig.try_call(member_invite(), &both, QUEUEING).1.warnings(),
        [150]
    );
    rig.call(
        member_invite(),
        &Info {
            imminent_peril: Some(false),
            ..flagged(to_group(AID, ANA), Some(false), Some(false))
        },
    );
    assert!(rig.condition(AID).emergency.is_some());
}

#[test]
fn a_radios_emergency_pre_empts_a_talking_member() {
    let mut rig = hosting("");
    let [ana, ben, _] = all_joined(&mut rig);
    rig.floor(&ana, ASK);
    rig.key("uhf", emergency(over(1001, 200)));
    assert_eq!(rig.last_floor(&ana), Kind::Revoke(RevokeCause::PRE_EMPTED));
    rig.speak("uhf", 15);
    assert_talker(&mut rig, &ben, R1);
    rig.unkey("uhf");
    assert_eq!(rig.rtp(&ben).len(), 15);
}

#[test]
fn a_declarer_pre_empts_a_radio_but_other_members_do_not() {
    let (mut rig, [ana, ben, cy]) = upgraded("");
    rig.key("uhf", over(1001, 200));
    rig.floor(&ben, ASK);
    assert_talker(&mut rig, &cy, R1);
    rig.floor(&ana, ASK);
    assert_talker(&mut rig, &cy, ANA);
}

#[test]
fn an_emergency_breaks_into_a_broadcast() {
    let mut rig = hosting("");
    let ana = rig.call(
        member_invite(),
        &Info {
            broadcast: Some(true),
            ..to_group(AID, ANA)
        },
    );
    rig.key("uhf", emergency(over(1001, 200)));
    assert_talker(&mut rig, &ana, R1);
}

#[test]
fn tng2_ends_the_emergency_but_not_the_call_or_the_alert_and_tng3_waits_for_it() {
    let keys = "emergency_limit_s = 20\ncall_limit_s = 10\nhang_time_s = 100";
    let (mut rig, [ana, ben, cy]) = upgraded(keys);
    rig.radio("uhf", Event::Alert(report(1001, 200)));
    rig.messages();
    rig.run(20_000);
    assert_eq!(
        updates(&mut rig, &[&ana, &ben, &cy]).0.emergency,
        Some(false)
    );
    rig.run(9000);
    assert!(rig.alert(AID, R1).is_some() && !rig.has_ended(&ana));
    rig.run(1000);
    assert!(rig.has_ended(&ana));
}

#[test]
fn the_state_outlives_the_call_and_a_crash_and_tng2_runs_on() {
    let (mut rig, lines) = upgraded("emergency_limit_s = 100");
    rig.run(60_000);
    assert!(rig.has_ended(&lines[0]));
    rig.crash();
    rig.run(39_000);
    assert_eq!(rig.condition(AID).priority(), Priority::Emergency);
    rig.run(1000);
    assert_eq!(
        rig.messages()
            .iter()
            .filter(|got| got.info.emergency == Some(false))
            .count(),
        3
    );
}

#[test]
fn an_upgrades_implicit_request_is_echoed_and_granted() {
    let mut rig = hosting("");
    let [mut ana, ben, _] = all_joined(&mut rig);
    ana.ours.floor.as_mut().unwrap().options = GRANTED;
    let response = rig.reinvite(&ana, &declaring(ANA), "mcpttp.15");
    assert!(response.sdp().floor.unwrap().options.implicit_request);
    assert_talker(&mut rig, &ben, ANA);
}
