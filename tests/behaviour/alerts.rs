//! Emergency alerts on groups that are homed on a server (TS 29.379 12.1).

use std::time::Duration;

use lmr_iwf::adapter::{Command, Event, NoticeKind, Position, Priority, Report};
use lmr_iwf::bridge::AlertState;
use lmr_iwf::mcptt::body::{Info, Location};
use lmr_iwf::sip::{Method, Part};
use lmr_iwf::store::Delivery;

use crate::rig::*;

fn press(rig: &mut Rig) {
    rig.radio("vhf", Event::Alert(report(1001, 101)));
}

fn receipt(rig: &mut Rig) {
    let info = Info {
        alert: Some(true),
        alert_received: Some(true),
        client_id: Some(id(R1).client_id()),
        ..Info::default()
    };
    assert_eq!(rig.message("participating", &info).status(), 200);
}

fn confirmed(rig: &mut Rig) {
    press(rig);
    rig.messages();
    receipt(rig);
    rig.commands("vhf");
}

fn notices(rig: &mut Rig) -> Vec<(NoticeKind, String)> {
    let notices = rig
        .commands("tetra")
        .into_iter()
        .map(|command| match command {
            Command::Notify(notice) => (notice.kind, notice.name),
            other => panic!("{other:?}"),
        });
    notices.collect()
}

fn from_ana(to: &str, raised: bool) -> Info {
    flagged(to_member(PATCH, ANA, to), None, Some(raised))
}

#[test]
fn an_alert_goes_out_with_the_radios_id_client_id_and_last_position() {
    let mut rig = Rig::new();
    rig.radio(
        "vhf",
        Event::Location(1001.into(), Position::new(48.8583, 2.2945).unwrap()),
    );
    press(&mut rig);
    let alert = rig.take(Method::Message);
    assert_eq!(alert.request.uri(), "sip:controlling@mc.example");
    assert_eq!(
        alert.request.header("P-Asserted-Identity"),
        Some("<sip:participating@iwf.example>")
    );
    let expected = Info {
        client_id: Some(id(R1).client_id()),
        ..flagged(to_group(FIRE, R1), None, Some(true))
    };
    assert_eq!(alert.info, expected);
    let position = alert.request.position().unwrap();
    assert!(
        (position.latitude - 48.8583).abs() < 1e-4 && (position.longitude - 2.2945).abs() < 1e-4
    );
}

#[test]
fn the_radio_is_acknowledged_only_after_the_receipt() {
    let mut rig = Rig::new();
    press(&mut rig);
    rig.messages();
    assert_eq!(rig.alert(FIRE, R1).unwrap().delivery, Delivery::Unconfirmed);
    press(&mut rig);
    assert_eq!(rig.commands("vhf"), []);
    receipt(&mut rig);
    assert_eq!(
        rig.commands("vhf"),
        [Command::Acknowledge(report(1001, 101))]
    );
    assert_eq!(rig.alert(FIRE, R1).unwrap().state(), AlertState::Initiated);
}

#[test]
fn a_server_without_receipts_confirms_with_its_200() {
    let mut rig = Rig::with(&[("server", "alert_receipts = false")]);
    press(&mut rig);
    assert_eq!(rig.commands("vhf"), []);
    rig.messages();
    assert_eq!(
        rig.commands("vhf"),
        [Command::Acknowledge(report(1001, 101))]
    );
}

#[test]
fn a_receipt_may_overtake_the_200() {
    let mut rig = Rig::new();
    press(&mut rig);
    receipt(&mut rig);
    rig.messages();
    assert_eq!(rig.alert(FIRE, R1).unwrap().delivery, Delivery::Confirmed);
}

#[test]
fn repeats_are_one_alert_and_are_acknowledged_again() {
    let mut rig = Rig::new();
    press(&mut rig);
    press(&mut rig);
    assert_eq!(rig.messages().len(), 1);
    receipt(&mut rig);
    press(&mut rig);
    rig.assert_no(Method::Message);
    assert_eq!(rig.commands("vhf").len(), 2);
}

#[test]
fn a_press_long_after_the_first_is_delivered_again_before_it_is_acknowledged() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    rig.run(3_600_000);
    press(&mut rig);
    assert_eq!(rig.take(Method::Message).info.alert, Some(true));
    assert_eq!(rig.commands("vhf"), []);
}

#[test]
fn an_alert_is_on_disk_before_it_is_sent() {
    let mut rig = Rig::new();
    rig.site().disk_delay = Duration::from_millis(100);
    press(&mut rig);
    rig.run(80);
    rig.assert_no(Method::Message);
    rig.run(20);
    rig.take(Method::Message);
    assert!(
        rig.site()
            .disk
            .0
            .keys()
            .any(|key| key.starts_with("alert/"))
    );
}

#[test]
fn a_hung_disk_does_not_stop_an_alert() {
    let mut rig = Rig::new();
    rig.site().disk_delay = Duration::from_secs(3600);
    press(&mut rig);
    rig.run(300);
    rig.take(Method::Message);
}

#[test]
fn an_alert_outlasts_an_outage_and_a_crash() {
    let mut rig = Rig::new();
    rig.server.down = true;
    press(&mut rig);
    rig.run(100_000);
    rig.crash();
    rig.run(100_000);
    rig.restart_server();
    rig.run(5000);
    assert_eq!(rig.messages().len(), 1);
    receipt(&mut rig);
    assert_eq!(
        rig.commands("vhf"),
        [Command::Acknowledge(report(1001, 101))]
    );
}

#[test]
fn a_busy_server_is_asked_again() {
    let mut rig = Rig::new();
    press(&mut rig);
    for status in [500, 503, 408] {
        let alert = rig.take(Method::Message);
        rig.reply(&alert, status);
        rig.run(4100);
    }
    assert_eq!(rig.take(Method::Message).info.alert, Some(true));
}

#[test]
fn a_refused_alert_is_shown_and_never_acknowledged() {
    let mut rig = Rig::new();
    press(&mut rig);
    let alert = rig.take(Method::Message);
    rig.reply(&alert, 403);
    press(&mut rig);
    rig.run(60_000);
    rig.assert_no(Method::Message);
    rig.assert_logged("alert from sip:1001@iwf.example REFUSED: 403 Forbidden");
    assert!(matches!(
        rig.alert(FIRE, R1).unwrap().delivery,
        Delivery::Refused(_)
    ));
    assert_eq!(rig.commands("vhf"), []);
}

#[test]
fn a_cancel_goes_out_and_the_alert_stays_until_it_is_accepted() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    let cancel = rig.take(Method::Message);
    assert_eq!(
        (cancel.info.alert, &cancel.info.calling_user),
        (Some(false), &Some(id(R1)))
    );
    assert_eq!(
        rig.alert(FIRE, R1).unwrap().state(),
        AlertState::CancelPending
    );
    rig.reply(&cancel, 200);
    rig.crash();
    assert!(rig.alert(FIRE, R1).is_none());
}

#[test]
fn a_refused_cancel_leaves_the_alert() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    let cancel = rig.take(Method::Message);
    rig.reply(&cancel, 403);
    assert_eq!(rig.alert(FIRE, R1).unwrap().state(), AlertState::Initiated);
}

#[test]
fn an_alert_cancelled_before_it_got_through_is_still_delivered() {
    let mut rig = Rig::new();
    rig.server.down = true;
    press(&mut rig);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    rig.run(40_000);
    rig.server.down = false;
    rig.run(5000);
    let sent: Vec<_> = rig.messages().iter().map(|got| got.info.alert).collect();
    assert_eq!(sent, [Some(true), Some(false)]);
}

#[test]
fn a_new_press_outlives_the_cancel_before_it() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    press(&mut rig);
    let sent: Vec<_> = rig.messages().iter().map(|got| got.info.alert).collect();
    assert_eq!(sent, [Some(false), Some(true)]);
    let echo = flagged(to_member(FIRE, R1, GATEWAY), None, Some(false));
    rig.message("participating", &echo);
    assert!(rig.alert(FIRE, R1).is_some());
}

#[test]
fn a_dispatcher_can_cancel_a_radios_alert() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    let mut cancel = flagged(to_member(FIRE, ANA, R1), None, Some(false));
    cancel.originated_by = Some(id(R1));
    rig.message("participating", &cancel);
    assert!(rig.alert(FIRE, R1).is_none());
    rig.assert_logged("cancelled by sip:ana@mc.example");
}

#[test]
fn an_alert_without_a_talkgroup_goes_to_the_radios_last() {
    let mut rig = Rig::new();
    rig.radio(
        "vhf",
        Event::GroupSelected(1001.into(), lmr_iwf::adapter::Talkgroup(102)),
    );
    rig.radio("vhf", Event::Alert(Report::new(Some(1001.into()), None)));
    assert_eq!(rig.messages()[0].info.request_uri, Some(id(PATCH)));
    rig.radio("vhf", Event::Alert(Report::default()));
    let anonymous = rig.take(Method::Message).info;
    assert_eq!(
        (anonymous.request_uri, anonymous.calling_user),
        (Some(id(FIRE)), Some(id(GATEWAY)))
    );
}

#[test]
fn a_users_alert_and_cancel_reach_each_channel_in_its_best_form() {
    let mut rig = Rig::new();
    let location = Location::emergency(Position::new(1.0, 2.0).unwrap()).to_bytes();
    let parts = vec![
        part(&from_ana(GATEWAY, true)),
        Part::new(Location::CONTENT_TYPE, location),
    ];
    assert_eq!(
        rig.send(request(Method::Message, "participating").with_parts(parts))
            .status(),
        200
    );
    rig.run(5000);
    let [Command::Notify(notice)] = &rig.commands("tetra")[..] else {
        panic!()
    };
    assert_eq!(
        (notice.kind, notice.name.as_str()),
        (NoticeKind::Alert, "ana")
    );
    assert_eq!(
        (notice.radio.clone(), notice.position.is_some()),
        (Some(7001.into()), true)
    );
    let [(tone, frames)] = &rig.transmissions("vhf")[..] else {
        panic!()
    };
    assert!(tone.priority == Priority::Emergency && *frames > 20);

    rig.message("participating", &from_ana(GATEWAY, false));
    rig.run(5000);
    assert_eq!(
        notices(&mut rig),
        [(NoticeKind::AlertCancelled, "ana".into())]
    );
    assert_eq!(rig.transmissions("vhf").len(), 1);
}

#[test]
fn a_notice_that_fails_becomes_a_tone() {
    let mut rig = Rig::new();
    rig.message("participating", &from_ana(GATEWAY, true));
    let [Command::Notify(notice)] = &rig.commands("tetra")[..] else {
        panic!()
    };
    rig.radio("tetra", Event::NoticeFailed(notice.clone()));
    assert_eq!(rig.transmissions("tetra").len(), 1);
}

#[test]
fn copies_for_several_radios_reach_a_channel_once() {
    let mut rig = Rig::new();
    for raised in [true, false] {
        for to in [R1, R2, GATEWAY] {
            assert_eq!(
                rig.message("participating", &from_ana(to, raised)).status(),
                200
            );
            rig.run(8000);
        }
        assert_eq!(notices(&mut rig).len(), 1);
    }
}

#[test]
fn a_users_second_press_is_announced_again() {
    let mut rig = Rig::new();
    rig.message("participating", &from_ana(GATEWAY, true));
    rig.run(60_000);
    rig.message("participating", &from_ana(GATEWAY, true));
    assert_eq!(notices(&mut rig).len(), 2);
}

#[test]
fn a_channel_that_was_down_is_told_when_it_comes_up() {
    let mut rig = Rig::new();
    rig.radio("tetra", Event::LinkDown("unplugged".into()));
    rig.message("participating", &from_ana(GATEWAY, true));
    assert_eq!(notices(&mut rig), []);
    rig.radio("tetra", Event::LinkUp);
    assert_eq!(notices(&mut rig), [(NoticeKind::Alert, "ana".into())]);
}

#[test]
fn a_radios_own_alert_coming_back_is_not_news() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    rig.message(
        "participating",
        &flagged(to_member(FIRE, R1, GATEWAY), None, Some(true)),
    );
    rig.run(1000);
    assert_eq!(rig.transmissions("vhf"), []);
}

#[test]
fn an_unknown_target_gets_404() {
    let mut rig = Rig::new();
    for target in ["sip:1001@elsewhere.example", "sip:nobody@iwf.example"] {
        assert_eq!(
            rig.message("participating", &from_ana(target, true))
                .status(),
            404
        );
    }
    let unknown_group = flagged(to_member("sip:ems@mc.example", ANA, R1), None, Some(true));
    assert_eq!(rig.message("participating", &unknown_group).status(), 404);
    assert_eq!(notices(&mut rig), []);
}

#[test]
fn a_press_is_not_taken_for_a_repeat_of_its_own_late_echo() {
    let mut rig = Rig::new();
    confirmed(&mut rig);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    rig.messages();
    rig.message(
        "participating",
        &flagged(to_member(FIRE, R1, GATEWAY), None, Some(true)),
    );
    press(&mut rig);
    assert_eq!(rig.take(Method::Message).info.alert, Some(true));
}
