//! Calls on groups that are homed on a server.

use lmr_iwf::adapter::{Destination, Event, Talk, Talkgroup};
use lmr_iwf::ids::Ssrc;
use lmr_iwf::mcptt::body::{FloorOptions, SessionType};
use lmr_iwf::mcptt::floor::{DenyCause, Kind, RevokeCause};
use lmr_iwf::sip::{Method, Response};

use crate::rig::*;

/// Radio 1001 has started a call and holds the floor.
pub fn radio_calls(rig: &mut Rig) -> Line {
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    rig.accept(&invite, GRANTED)
}

pub fn ana_calls(rig: &mut Rig, to: &str) -> Line {
    rig.call(focus_invite(), &to_member(FIRE, ANA, to))
}

fn assert_busy_tone_on_unkeying(rig: &mut Rig) {
    assert_eq!(rig.transmissions("vhf"), []);
    rig.unkey("vhf");
    let [(tone, frames)] = &rig.transmissions("vhf")[..] else {
        panic!("no tone")
    };
    assert!(tone.talker.is_none() && *frames > 5);
}

fn requested_for(user: &str) -> Kind {
    Kind::Request {
        priority: Some(5),
        user: Some(id(user)),
    }
}

#[test]
fn a_radio_starts_a_call_with_an_implicit_request_and_is_heard() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    assert_eq!(invite.info.session_type, Some(SessionType::Prearranged));
    assert_eq!(
        (&invite.info.request_uri, &invite.info.calling_user),
        (&Some(id(FIRE)), &Some(id(R1)))
    );
    assert!(invite.request.sdp().floor.unwrap().options.implicit_request);
    let line = rig.accept(
        &invite,
        FloorOptions {
            ssrc: Some(Ssrc(0x0102_0304)),
            ..GRANTED
        },
    );
    rig.speak("vhf", 10);
    rig.unkey("vhf");
    let packets = rig.rtp(&line);
    assert_eq!((packets.len(), &packets[0][8..12]), (10, &[1, 2, 3, 4][..]));
    assert!(matches!(rig.last_floor(&line), Kind::Release { .. }));
    rig.assert_logged("fire: sip:1001@iwf.example talked on vhf");
}

#[test]
fn speech_waits_for_a_late_grant_even_after_the_radio_has_unkeyed() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    let line = rig.accept(
        &invite,
        FloorOptions {
            granted: false,
            ..GRANTED
        },
    );
    rig.speak("vhf", 20);
    rig.unkey("vhf");
    rig.run(1500);
    assert_eq!(rig.rtp(&line).len(), 0);
    rig.floor(&line, GRANT);
    rig.run(500);
    assert_eq!(rig.rtp(&line).len(), 20);
    assert_eq!(rig.transmissions("vhf"), []);
}

#[test]
fn a_grant_that_overtakes_the_200_is_kept() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    let offer = invite.request.sdp();
    let mut ours = offer.clone();
    ours.floor.as_mut().unwrap().address = "127.0.0.2:9".parse().unwrap();
    rig.floor(
        &Line {
            dialog: invite.dialog.unwrap(),
            ours,
            theirs: Some(offer),
        },
        GRANT,
    );
    let line = rig.accept(
        &invite,
        FloorOptions {
            granted: false,
            ..GRANTED
        },
    );
    rig.speak("vhf", 3);
    assert_eq!(rig.rtp(&line).len(), 3);
}

#[test]
fn a_user_calls_and_the_radios_hear_who() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.floor(&line, taken(ANA));
    rig.talk(&[&line], 15);
    rig.floor(&line, IDLE);
    rig.run(600);
    let [(talk, frames)] = &rig.transmissions("vhf")[..] else {
        panic!()
    };
    assert_eq!(talk.to, Destination::Talkgroup(Talkgroup(101)));
    assert_eq!(
        (talk.talker.clone(), talk.name.as_deref(), *frames),
        (Some(7001.into()), Some("ana"), 15)
    );
    assert!(!rig.air("vhf").keyed);
}

#[test]
fn late_entry_plays_speech_that_no_floor_message_announced() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.talk(&[&line], 15);
    rig.run(5000);
    assert_eq!(rig.transmissions("vhf")[0].1, 15);
    assert!(!rig.air("vhf").keyed);
}

#[test]
fn a_reply_in_hang_time_uses_the_call_and_names_the_radio() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.key("vhf", over(1002, 101));
    rig.assert_no(Method::Invite);
    assert_eq!(rig.last_floor(&line), requested_for(R2));
}

#[test]
fn the_radios_name_can_be_left_out_of_floor_requests() {
    let mut rig = Rig::with(&[("server", "floor_user_id = false")]);
    let line = ana_calls(&mut rig, GATEWAY);
    rig.key("vhf", over(1002, 101));
    assert!(matches!(
        rig.last_floor(&line),
        Kind::Request { user: None, .. }
    ));
}

#[test]
fn a_talker_who_is_identified_late_is_named_then() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.key(
        "vhf",
        Talk::new(Destination::Talkgroup(Talkgroup(101)), None),
    );
    rig.floor(&line, GRANT);
    rig.radio("vhf", Event::TalkerIdentified(1002.into()));
    assert_eq!(rig.last_floor(&line), requested_for(R2));
}

#[test]
fn our_call_ends_after_the_hang_time_but_the_servers_is_its_own_to_end() {
    let mut rig = Rig::with(&[("fire", "hang_time_s = 5")]);
    let ours = radio_calls(&mut rig);
    rig.unkey("vhf");
    rig.run(4000);
    assert!(!rig.has_ended(&ours));
    rig.run(1000);
    assert!(rig.has_ended(&ours));

    let theirs = ana_calls(&mut rig, GATEWAY);
    rig.run(120_000);
    assert!(!rig.has_ended(&theirs));
    rig.hang_up(&theirs);
    assert_eq!(rig.site().open_legs(), 0);
}

#[test]
fn a_denied_radio_hears_a_busy_tone() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.key("vhf", over(1001, 101));
    rig.floor(&line, Kind::Deny(DenyCause::FLOOR_TAKEN));
    rig.speak("vhf", 5);
    assert_busy_tone_on_unkeying(&mut rig);
    assert_eq!(rig.rtp(&line).len(), 0);
}

#[test]
fn a_queued_radio_is_heard_from_its_first_word() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    rig.key("vhf", over(1001, 101));
    rig.floor(
        &line,
        Kind::QueuePositionInfo {
            position: 1,
            priority: 5,
        },
    );
    rig.speak("vhf", 10);
    rig.unkey("vhf");
    rig.run(3000);
    rig.floor(&line, GRANT);
    rig.run(400);
    assert_eq!(rig.rtp(&line).len(), 10);
}

#[test]
fn a_revoked_radio_is_cut_off_and_hears_the_overrider_once_it_unkeys() {
    let mut rig = Rig::new();
    let line = radio_calls(&mut rig);
    rig.speak("vhf", 5);
    rig.floor(&line, Kind::Revoke(RevokeCause::PRE_EMPTED));
    rig.speak("vhf", 5);
    assert_eq!(rig.rtp(&line).len(), 5);
    rig.floor(&line, taken(ANA));
    rig.talk(&[&line], 10);
    rig.floor(&line, IDLE);
    assert!(!rig.air("vhf").keyed);
    rig.unkey("vhf");
    rig.run(3000);
    let heard = rig.transmissions("vhf");
    assert!(
        heard
            .iter()
            .any(|(talk, frames)| talk.name.as_deref() == Some("ana") && *frames == 10)
    );
}

#[test]
fn a_refused_call_gives_a_busy_tone_and_the_reason() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    rig.respond(
        &invite,
        Response::new(403).with_header("Warning", "399 mc \"115 group is disabled\""),
    );
    rig.assert_logged("is not heard: the call was refused: 403 Forbidden (115 group is disabled)");
    assert_busy_tone_on_unkeying(&mut rig);
}

#[test]
fn a_server_that_does_not_know_the_radio_is_called_in_the_gateways_name() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    rig.respond(
        &invite,
        Response::new(403).with_header("Warning", "399 mc \"120 not affiliated\""),
    );
    let invite = rig.take(Method::Invite);
    assert_eq!(invite.info.calling_user, Some(id(GATEWAY)));
    let line = rig.accept(&invite, QUEUEING);
    assert_eq!(rig.last_floor(&line), requested_for(R1));
}

#[test]
fn with_the_server_down_the_tone_comes_on_unkeying() {
    let mut rig = Rig::new();
    rig.server.down = true;
    rig.run(20_000);
    rig.key("vhf", over(1001, 101));
    rig.speak("vhf", 5);
    assert_busy_tone_on_unkeying(&mut rig);
}

#[test]
fn an_unanswered_call_is_cancelled() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    rig.unkey("vhf");
    rig.run(8000);
    assert_eq!(rig.server.ended, [invite.dialog.unwrap()]);
    assert_eq!(
        (rig.transmissions("vhf").len(), rig.site().open_legs()),
        (1, 0)
    );
}

#[test]
fn a_release_that_crosses_the_key_up_loses_nothing() {
    let mut rig = Rig::new();
    let old = ana_calls(&mut rig, GATEWAY);
    rig.key("vhf", over(1001, 101));
    rig.speak("vhf", 5);
    rig.hang_up(&old);
    let invite = rig.take(Method::Invite);
    let line = rig.accept(&invite, GRANTED);
    rig.unkey("vhf");
    assert_eq!(rig.rtp(&line).len(), 5);
}

#[test]
fn several_dialogs_key_the_transmitter_once() {
    let mut rig = Rig::with(&[("server", "affiliation = \"per-radio\"")]);
    let lines = [ana_calls(&mut rig, R1), ana_calls(&mut rig, R2)];
    lines.iter().for_each(|line| rig.floor(line, taken(ANA)));
    rig.talk(&[&lines[0], &lines[1]], 10);
    lines.iter().for_each(|line| rig.floor(line, IDLE));
    rig.run(1000);
    let [(_, 10)] = rig.transmissions("vhf")[..] else {
        panic!()
    };
}

#[test]
fn a_radios_speech_coming_back_on_another_dialog_is_not_transmitted() {
    let mut rig = Rig::new();
    let ours = radio_calls(&mut rig);
    let other = rig.call(focus_invite(), &to_member(FIRE, R1, GATEWAY));
    rig.floor(&other, taken(R1));
    rig.speak("vhf", 5);
    rig.talk(&[&other], 5);
    rig.unkey("vhf");
    rig.floor(&ours, IDLE);
    rig.floor(&other, IDLE);
    rig.run(2000);
    assert_eq!(rig.transmissions("vhf"), []);
}

#[test]
fn a_chat_group_is_joined_at_start_and_again_after_it_is_lost() {
    let mut rig = Rig::with(&[("fire", "type = \"chat\"")]);
    let join = rig.take(Method::Invite);
    assert_eq!(join.info.session_type, Some(SessionType::Chat));
    assert!(!join.request.sdp().floor.unwrap().options.implicit_request);
    let line = rig.accept(&join, QUEUEING);
    rig.run(300_000);
    assert!(!rig.has_ended(&line));
    rig.key("vhf", over(1001, 101));
    assert_eq!(rig.last_floor(&line), requested_for(R1));
    rig.floor(&line, GRANT);
    rig.unkey("vhf");

    rig.restart_server();
    rig.run(32_000);
    assert_eq!(
        rig.take(Method::Invite).info.session_type,
        Some(SessionType::Chat)
    );
}

#[test]
fn a_lost_dialog_is_re_joined_by_its_session_identity() {
    let mut rig = Rig::new();
    ana_calls(&mut rig, GATEWAY);
    rig.restart_server();
    rig.run(31_000);
    let rejoin = rig.take(Method::Invite);
    assert_eq!(rejoin.request.uri(), "sip:call-7@127.0.0.2:5060");
    rig.reply(&rejoin, 404);
    rig.run(60_000);
    rig.assert_no(Method::Invite);
}

#[test]
fn the_transmitter_unkeys_when_the_server_vanishes_or_hangs_up_mid_burst() {
    for vanishes in [true, false] {
        let mut rig = Rig::new();
        let line = ana_calls(&mut rig, GATEWAY);
        rig.floor(&line, taken(ANA));
        rig.talk(&[&line], 5);
        assert!(rig.air("vhf").keyed);
        rig.server.down = vanishes;
        rig.hang_up(&line);
        rig.run(if vanishes { 4500 } else { 300 });
        assert!(!rig.air("vhf").keyed);
    }
}

#[test]
fn speech_that_just_stops_releases_the_floor() {
    let mut rig = Rig::new();
    let line = radio_calls(&mut rig);
    rig.speak("vhf", 5);
    rig.run(1500);
    assert!(matches!(rig.last_floor(&line), Kind::Release { .. }));
}

#[test]
fn an_unmapped_talkgroup_goes_nowhere() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 999));
    rig.speak("vhf", 5);
    rig.unkey("vhf");
    rig.radio("vhf", Event::Alert(report(1001, 999)));
    assert_eq!(rig.server.requests.len(), 0);
    assert!(
        ["vhf", "tetra", "uhf"]
            .iter()
            .all(|c| rig.transmissions(c).is_empty())
    );
    rig.assert_logged("EMERGENCY ALERT from sip:1001@iwf.example goes nowhere");
}

#[test]
fn floor_messages_count_only_from_the_negotiated_host() {
    let mut rig = Rig::new();
    let mut line = ana_calls(&mut rig, GATEWAY);
    line.ours.floor.as_mut().unwrap().address = "127.0.0.9:9".parse().unwrap();
    rig.floor(&line, taken(ANA));
    assert!(!rig.air("vhf").keyed);
}

#[test]
fn stopping_says_bye() {
    let mut rig = Rig::new();
    let line = ana_calls(&mut rig, GATEWAY);
    let now = rig.world.now;
    rig.site().gateway.shut_down(now);
    rig.run(10);
    assert!(rig.has_ended(&line));
    let (_, response) = rig.try_call(focus_invite(), &to_member(FIRE, ANA, GATEWAY), QUEUEING);
    assert_eq!(response.status(), 503);
}

#[test]
fn behind_nat_the_offer_gives_the_advertised_address() {
    let mut rig = Rig::with(&[("sip", "[media]\nadvertise = \"192.0.2.7\"")]);
    rig.key("vhf", over(1001, 101));
    let offer = rig.take(Method::Invite).request.sdp();
    let hosts = [offer.audio, offer.floor.unwrap().address].map(|at| at.ip().to_string());
    assert_eq!(hosts, ["192.0.2.7"; 2]);
}
