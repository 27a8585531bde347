//! Emergencies in private calls (TS 24.379 11.1.1.2.1.3 to .5, 11.1.1.4.2 to .6).

use lmr_iwf::adapter::{Command, Event, Priority, PrivateEnd};
use lmr_iwf::bridge::{AlertState, CallState, GroupState, Pair, Scope};
use lmr_iwf::mcptt::body::Info;
use lmr_iwf::sip::{Method, Response};
use lmr_iwf::store::Urgency;

use crate::private_calls::{ON_SERVER, answered, from_ana, heard_on, private_over, ring};
use crate::rig::*;

fn scope() -> Scope {
    Scope::Private(Pair {
        radio: id(R1),
        user: id(ANA),
    })
}

/// Whether the pair is in an emergency, and whether ana has an alert.
fn stands(rig: &mut Rig) -> (bool, bool) {
    let board = &rig.site().gateway.board;
    (
        board.condition(&scope()).emergency.is_some(),
        board.alert(&scope(), &id(ANA)).is_some(),
    )
}

/// The radio's MEPP, MEPC and MPEA.
fn states(rig: &mut Rig) -> (GroupState, CallState, AlertState) {
    let board = &rig.site().gateway.board;
    let condition = board.condition(&scope());
    let alert = board
        .alert(&scope(), &id(R1))
        .map_or(AlertState::NoAlert, |alert| alert.state());
    (
        condition.group_state(Urgency::Emergency),
        condition.call_state(Urgency::Emergency, &id(R1)),
        alert,
    )
}

fn asking(emergency: bool, alert: bool) -> Info {
    flagged(from_ana(), Some(emergency), Some(alert))
}

fn outcome(response: &Response) -> (u16, Vec<u16>, (Option<bool>, Option<bool>)) {
    (
        response.status(),
        response.warnings(),
        flags(&response.info()),
    )
}

fn in_call(keys: &str, info: &Info) -> (Rig, Line) {
    let mut rig = heard_on("vhf", keys);
    let call = ring(&mut rig, member_invite(), info, Some(QUEUEING));
    let line = answered(&mut rig, call);
    (rig, line)
}

fn radio_in_call(keys: &str) -> (Rig, Line) {
    let mut rig = Rig::with(&[(
        "private",
        &format!("alert_with_emergency_call = true\n{keys}"),
    )]);
    rig.key("vhf", private_over(1001, 7001));
    let invite = rig.take(Method::Invite);
    let line = rig.accept(&invite, QUEUEING);
    (rig, line)
}

const NO_EMERGENCY: &str = "may_call_emergency = []";
const NO_ALERT: &str = "may_alert = []";

#[test]
fn set_up_and_upgrade_give_each_combination_of_allowed_and_refused() {
    let neither = format!("{NO_EMERGENCY}\n{NO_ALERT}");
    let cases = [
        ("", true, (200, vec![], (None, None)), (true, true)),
        ("", false, (200, vec![], (None, None)), (true, false)),
        (
            NO_ALERT,
            true,
            (200, vec![149], (Some(true), Some(false))),
            (true, false),
        ),
        (
            NO_EMERGENCY,
            true,
            (403, vec![], (Some(false), Some(true))),
            (false, true),
        ),
        (
            NO_EMERGENCY,
            false,
            (403, vec![], (Some(false), Some(false))),
            (false, false),
        ),
        (
            &neither,
            true,
            (403, vec![], (Some(false), Some(false))),
            (false, false),
        ),
    ];
    for (keys, alert, expected, after) in cases {
        let mut rig = heard_on("vhf", keys);
        let (_, txn) = ring(
            &mut rig,
            member_invite(),
            &asking(true, alert),
            Some(QUEUEING),
        );
        assert_eq!(
            (outcome(&rig.response(txn)), stands(&mut rig)),
            (expected.clone(), after),
            "set-up: {keys}"
        );

        let (mut rig, line) = in_call(keys, &from_ana());
        let response = rig.reinvite(&line, &asking(true, alert), "mcpttp.15");
        assert_eq!(rig.take_all(Method::Info).len(), expected.1.len());
        assert_eq!(
            (outcome(&response), stands(&mut rig)),
            (expected, after),
            "upgrade: {keys}"
        );
        assert!(!rig.has_ended(&line));
    }
}

#[test]
fn a_cancel_gives_each_combination_of_allowed_and_refused() {
    let cases = [
        ("", (200, vec![], (None, None)), (false, false)),
        (
            "may_cancel_alert = []",
            (200, vec![149], (Some(false), Some(true))),
            (false, true),
        ),
        (
            "may_cancel_emergency = []",
            (403, vec![], (Some(true), Some(false))),
            (true, false),
        ),
        (
            "may_cancel_alert = []\nmay_cancel_emergency = []",
            (403, vec![], (Some(true), Some(true))),
            (true, true),
        ),
    ];
    for (keys, expected, after) in cases {
        let (mut rig, line) = in_call(keys, &asking(true, true));
        let response = rig.reinvite(&line, &asking(false, false), "mcpttp.0");
        assert_eq!(
            (outcome(&response), stands(&mut rig)),
            (expected, after),
            "{keys}"
        );
    }
}

#[test]
fn emergency_priority_is_refused_without_an_emergency_and_on_a_cancel() {
    let mut rig = heard_on("vhf", "");
    let invite = member_invite().with_header("Resource-Priority", "mcpttp.15");
    let (_, txn) = ring(&mut rig, invite, &from_ana(), Some(QUEUEING));
    assert_eq!(rig.response(txn).status(), 403);

    let (mut rig, line) = in_call("", &asking(true, false));
    assert_eq!(
        rig.reinvite(&line, &asking(false, false), "mcpttp.15")
            .status(),
        403
    );
    assert!(stands(&mut rig).0);
}

#[test]
fn the_radio_hears_an_emergency_at_emergency_priority_in_either_role() {
    let (mut rig, line) = in_call("", &asking(true, false));
    rig.floor(&line, ASK);
    assert_eq!(rig.transmissions("vhf")[0].0.priority, Priority::Emergency);

    let mut rig = heard_on("vhf", "");
    let info = Info {
        request_uri: Some(id(R1)),
        ..from_ana()
    };
    let line = rig.call(focus_invite(), &info);
    rig.floor(&line, taken(ANA));
    let response = rig.reinvite(
        &line,
        &flagged(info.clone(), Some(true), Some(true)),
        "mcpttp.15",
    );
    assert_eq!(
        (response.info().called_party, stands(&mut rig)),
        (Some(id(R1)), (true, true))
    );
    assert_eq!(
        rig.commands("vhf"),
        [Command::RaisePriority(Priority::Emergency)]
    );
    rig.reinvite(&line, &flagged(info, Some(false), Some(false)), "mcpttp.0");
    assert_eq!(stands(&mut rig), (false, false));
}

#[test]
fn a_radios_emergency_call_carries_its_indications_in_either_role() {
    for home in ["", ON_SERVER] {
        let mut rig = Rig::with(&[(
            "private",
            &format!("alert_with_emergency_call = true\n{home}"),
        )]);
        rig.key("vhf", emergency(private_over(1001, 7001)));
        let invite = rig.take(Method::Invite);
        assert_eq!(flags(&invite.info), (Some(true), Some(true)));
        assert_eq!(
            invite.request.header("Resource-Priority"),
            Some("mcpttp.15")
        );
        rig.accept(&invite, QUEUEING);
        assert_eq!(
            states(&mut rig),
            (
                GroupState::InProgress,
                CallState::Granted,
                AlertState::Initiated
            )
        );
    }
}

#[test]
fn a_radio_upgrades_and_cancels_by_re_invite_in_either_role() {
    for home in ["", ON_SERVER] {
        let (mut rig, line) = radio_in_call(home);
        let events = [
            (
                Event::PriorityRaised(Priority::Emergency),
                true,
                "mcpttp.15",
            ),
            (Event::Cancel(report(1001, 101)), false, "mcpttp.0"),
        ];
        for (event, value, priority) in events {
            rig.radio("vhf", event);
            let update = rig.take(Method::Invite);
            assert_eq!(
                (flags(&update.info), &update.info.calling_user),
                ((Some(value), Some(value)), &Some(id(R1)))
            );
            assert_eq!(update.request.header("Resource-Priority"), Some(priority));
            rig.agree(&line, &update);
        }
        assert_eq!(
            states(&mut rig),
            (GroupState::None, CallState::Capable, AlertState::NoAlert)
        );
    }
}

#[test]
fn the_radios_states_follow_a_refused_cancel() {
    let (mut rig, line) = radio_in_call(ON_SERVER);
    rig.radio("vhf", Event::PriorityRaised(Priority::Emergency));
    assert_eq!(
        states(&mut rig),
        (
            GroupState::ConfirmPending,
            CallState::Requested,
            AlertState::ConfirmPending
        )
    );
    let upgrade = rig.take(Method::Invite);
    rig.agree(&line, &upgrade);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    assert_eq!(
        states(&mut rig),
        (
            GroupState::CancelPending,
            CallState::Granted,
            AlertState::CancelPending
        )
    );
    let cancel = rig.take(Method::Invite);
    rig.respond(
        &cancel,
        Response::new(403).with_parts(vec![part(&asking(true, false))]),
    );
    assert_eq!(
        states(&mut rig),
        (
            GroupState::InProgress,
            CallState::Granted,
            AlertState::NoAlert
        )
    );
}

#[test]
fn a_refused_emergency_is_dialled_again_as_a_normal_call() {
    let mut rig = Rig::with(&[("private", ON_SERVER)]);
    rig.key("vhf", emergency(private_over(1001, 7001)));
    let invite = rig.take(Method::Invite);
    rig.reply(&invite, 403);
    assert_eq!(rig.take(Method::Invite).info.emergency, None);
    assert_eq!(rig.site().open_legs(), 1);
}

#[test]
fn a_radio_is_not_acknowledged_for_an_alert_that_no_user_received() {
    for home in ["", ON_SERVER] {
        let mut rig = Rig::with(&[(
            "private",
            &format!("alert_with_emergency_call = true\n{home}"),
        )]);
        rig.key("vhf", emergency(private_over(1001, 7001)));
        let invite = rig.take(Method::Invite);
        rig.reply(&invite, 404);
        assert_eq!(
            (rig.commands("vhf"), states(&mut rig).2),
            (vec![], AlertState::NoAlert)
        );
        rig.assert_logged("REFUSED");
    }
}

#[test]
fn an_emergency_takes_the_channel_from_a_normal_private_call() {
    let mut rig = heard_on("tetra", "");
    rig.radio(
        "tetra",
        Event::PrivateSetup(lmr_iwf::adapter::PrivateCall::new(
            1002.into(),
            Some(7001.into()),
        )),
    );
    let invite = rig.take(Method::Invite);
    let other = rig.accept(&invite, QUEUEING);
    rig.commands("tetra");
    ring(
        &mut rig,
        member_invite(),
        &asking(true, false),
        Some(QUEUEING),
    );
    let [
        Command::PrivateRelease(PrivateEnd::Released),
        Command::PrivateSetup(call),
    ] = &rig.commands("tetra")[..]
    else {
        panic!()
    };
    assert!(call.priority == Priority::Emergency && rig.has_ended(&other));
}
