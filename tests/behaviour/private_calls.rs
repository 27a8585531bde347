//! Calls between one radio and one MCPTT user.

use lmr_iwf::adapter::{Command, Destination, Event, PrivateCall, PrivateEnd, Talk, Talkgroup};
use lmr_iwf::mcptt::body::{FloorOptions, Info, ResourceList, SessionType};
use lmr_iwf::sip::{ClientTxn, Method, Part, Request, Response};

use crate::rig::*;

pub const ON_SERVER: &str = "home = \"server\"";

pub fn private_over(radio: u32, number: u32) -> Talk {
    Talk::new(Destination::Radio(number.into()), Some(radio.into()))
}

pub fn from_ana() -> Info {
    Info {
        session_type: Some(SessionType::Private),
        calling_user: Some(id(ANA)),
        ..Info::default()
    }
}

fn list(entries: &[&str]) -> Part {
    let entries = entries.iter().map(|entry| id(entry)).collect();
    Part::new(
        ResourceList::CONTENT_TYPE,
        ResourceList { entries }.to_bytes(),
    )
}

/// A gateway that last heard radio 1001 on this channel.
pub fn heard_on(channel: &str, keys: &str) -> Rig {
    let mut rig = Rig::with(&[("private", keys)]);
    rig.radio(channel, Event::GroupSelected(1001.into(), Talkgroup(102)));
    rig
}

/// Ana calls radio 1001 through the gateway's controlling function.
pub fn ring(
    rig: &mut Rig,
    invite: Request,
    info: &Info,
    floor: Option<FloorOptions>,
) -> (Line, ClientTxn) {
    rig.dial(invite, vec![part(info), list(&[R1])], floor)
}

pub fn answered(rig: &mut Rig, (mut line, txn): (Line, ClientTxn)) -> Line {
    line.theirs = Some(rig.response(txn).sdp());
    line
}

fn refusal(rig: &mut Rig) -> (u16, Vec<u16>) {
    let (_, txn) = ring(rig, member_invite(), &from_ana(), Some(QUEUEING));
    let response = rig.response(txn);
    (response.status(), response.warnings())
}

fn dial_ana(rig: &mut Rig) -> Got {
    rig.radio(
        "tetra",
        Event::PrivateSetup(PrivateCall::new(1001.into(), Some(7001.into()))),
    );
    rig.take(Method::Invite)
}

#[test]
fn a_radio_dials_a_user_with_the_gateway_controlling() {
    let mut rig = Rig::new();
    rig.key("vhf", private_over(1001, 7001));
    rig.speak("vhf", 10);
    let invite = rig.take(Method::Invite);
    assert_eq!(invite.request.uri(), "sip:participating@mc.example");
    assert!(invite.request.contact().unwrap().params.has("isfocus"));
    assert_eq!(
        invite.info,
        Info {
            request_uri: Some(id(ANA)),
            calling_user: Some(id(R1)),
            ..from_ana()
        }
    );
    let line = rig.accept(&invite, QUEUEING);
    rig.unkey("vhf");
    assert_eq!(rig.rtp(&line).len(), 10);

    rig.floor(&line, ASK);
    rig.talk(&[&line], 5);
    rig.floor(&line, RELEASE);
    rig.run(15_500);
    let [(reply, 5)] = &rig.transmissions("vhf")[..] else {
        panic!()
    };
    assert_eq!(
        (&reply.to, &reply.talker),
        (&Destination::Radio(1001.into()), &Some(7001.into()))
    );
    assert!(rig.has_ended(&line) && rig.site().gateway.bridge.is_idle());
}

#[test]
fn a_radio_dials_a_user_through_the_servers_controlling_function() {
    let mut rig = Rig::with(&[("private", ON_SERVER)]);
    rig.key("vhf", private_over(1001, 7001));
    rig.speak("vhf", 10);
    let invite = rig.take(Method::Invite);
    assert_eq!(invite.request.uri(), "sip:controlling@mc.example");
    let callees = ResourceList::parse(
        &invite
            .request
            .part(ResourceList::CONTENT_TYPE)
            .unwrap()
            .body,
    );
    assert_eq!(callees.unwrap().entries, [id(ANA)]);
    let line = rig.accept(&invite, QUEUEING);
    rig.floor(&line, GRANT);
    rig.unkey("vhf");
    assert_eq!(rig.rtp(&line).len(), 10);
}

#[test]
fn a_dialling_radio_learns_of_the_answer_the_refusal_and_the_release() {
    let mut rig = Rig::with(&[("private", "manual_answer = true")]);
    let declined = Response::new(480).with_header("Warning", "399 mc \"110 declined\"");
    let refusals = [
        (declined, PrivateEnd::Declined),
        (Response::new(486), PrivateEnd::Busy),
        (Response::new(404), PrivateEnd::Unreachable),
    ];
    for (response, end) in refusals {
        let invite = dial_ana(&mut rig);
        assert_eq!(invite.request.header("Answer-Mode"), Some("Manual"));
        rig.reply(&invite, 180);
        rig.respond(&invite, response);
        assert_eq!(rig.commands("tetra"), [Command::PrivateRelease(end)]);
    }
    let invite = dial_ana(&mut rig);
    let line = rig.accept(&invite, QUEUEING);
    rig.hang_up(&line);
    assert_eq!(
        rig.commands("tetra"),
        [
            Command::PrivateAnswer,
            Command::PrivateRelease(PrivateEnd::Released)
        ]
    );
}

#[test]
fn a_radio_that_gives_up_cancels() {
    let mut rig = Rig::new();
    let invite = dial_ana(&mut rig);
    rig.reply(&invite, 180);
    rig.radio("tetra", Event::PrivateReleased(PrivateEnd::Released));
    assert_eq!(
        (rig.server.ended.clone(), rig.site().open_legs()),
        (vec![invite.dialog.unwrap()], 0)
    );
}

#[test]
fn a_refused_over_gets_a_private_busy_tone() {
    let mut rig = Rig::new();
    rig.key("vhf", private_over(1001, 7001));
    let invite = rig.take(Method::Invite);
    rig.reply(&invite, 486);
    rig.unkey("vhf");
    assert_eq!(
        rig.transmissions("vhf")[0].0.to,
        Destination::Radio(1001.into())
    );
}

#[test]
fn a_user_calls_a_radio_on_the_channel_where_it_was_last_heard() {
    let mut rig = heard_on("vhf", "");
    rig.radio("tetra", Event::GroupSelected(1001.into(), Talkgroup(102)));
    let (_, txn) = ring(
        &mut rig,
        member_invite().with_header("Answer-Mode", "Manual"),
        &from_ana(),
        Some(QUEUEING),
    );
    let [Command::PrivateSetup(call)] = &rig.commands("tetra")[..] else {
        panic!()
    };
    assert_eq!(
        (&call.radio, &call.number, call.manual_answer),
        (&1001.into(), &Some(7001.into()), true)
    );
    rig.radio("tetra", Event::PrivateRinging);
    assert_eq!(rig.response(txn).status(), 180);
    rig.radio("tetra", Event::PrivateAnswered);
    let response = rig.response(txn);
    assert!(response.status() == 200 && response.contact().unwrap().params.has("isfocus"));
}

#[test]
fn the_servers_controlling_function_calls_a_radio() {
    let mut rig = heard_on("vhf", "");
    let (line, response) = rig.try_call(
        focus_invite(),
        &Info {
            request_uri: Some(id(R1)),
            ..from_ana()
        },
        QUEUEING,
    );
    assert_eq!(response.info().called_party, Some(id(R1)));
    rig.floor(&line, taken(ANA));
    rig.talk(&[&line], 5);
    assert_eq!(
        rig.transmissions("vhf")[0].0.to,
        Destination::Radio(1001.into())
    );
}

#[test]
fn a_radio_may_decline_and_a_caller_may_cancel() {
    let mut rig = heard_on("tetra", "");
    let (_, txn) = ring(&mut rig, member_invite(), &from_ana(), Some(QUEUEING));
    rig.radio("tetra", Event::PrivateReleased(PrivateEnd::Declined));
    assert_eq!(
        (rig.response(txn).status(), rig.response(txn).warnings()),
        (480, vec![110])
    );

    let (line, _) = ring(&mut rig, member_invite(), &from_ana(), Some(QUEUEING));
    rig.radio("tetra", Event::PrivateRinging);
    rig.hang_up(&line);
    assert_eq!(
        rig.commands("tetra").pop(),
        Some(Command::PrivateRelease(PrivateEnd::Released))
    );
}

#[test]
fn a_channel_that_cannot_or_is_busy_or_down_refuses_properly() {
    assert_eq!(refusal(&mut heard_on("uhf", "")), (403, vec![100]));
    assert_eq!(refusal(&mut Rig::new()).0, 480);
    assert_eq!(
        refusal(&mut heard_on("vhf", "may_call = [\"radios\"]")),
        (403, vec![107])
    );

    let mut rig = heard_on("vhf", "");
    rig.key("vhf", private_over(1002, 7001));
    assert_eq!(refusal(&mut rig).0, 486);
    rig.radio("vhf", Event::LinkDown("gone".into()));
    assert_eq!(refusal(&mut rig).0, 480);
}

#[test]
fn the_callee_must_be_exactly_one_of_our_radios() {
    let mut rig = heard_on("vhf", "");
    for (callees, expected) in [
        (&[R1, R2][..], (403, vec![145])),
        (&[], (403, vec![145])),
        (&[BEN], (404, vec![141])),
    ] {
        let (_, txn) = rig.dial(
            member_invite(),
            vec![part(&from_ana()), list(callees)],
            Some(QUEUEING),
        );
        assert_eq!(
            (rig.response(txn).status(), rig.response(txn).warnings()),
            expected
        );
    }
}

#[test]
fn the_maximum_duration_ends_the_call() {
    let mut rig = heard_on("vhf", "call_limit_s = 10");
    let (line, _) = ring(&mut rig, member_invite(), &from_ana(), Some(QUEUEING));
    rig.run(9900);
    assert!(!rig.has_ended(&line));
    rig.run(200);
    assert!(rig.has_ended(&line));
}

#[test]
fn without_floor_control_the_radio_is_keyed_by_speech() {
    let mut rig = heard_on("vhf", "");
    let call = ring(&mut rig, member_invite(), &from_ana(), None);
    let line = answered(&mut rig, call);
    assert!(line.theirs.as_ref().unwrap().floor.is_none() && !rig.air("vhf").keyed);
    rig.talk(&[&line], 10);
    assert!(rig.air("vhf").keyed);
    rig.run(1500);
    assert_eq!(
        (rig.air("vhf").keyed, rig.transmissions("vhf")[0].1),
        (false, 10)
    );
    rig.run(3000);
    rig.key("vhf", private_over(1001, OWN_ID));
    rig.speak("vhf", 5);
    assert_eq!(rig.rtp(&line).len(), 5);
}

#[test]
fn private_speech_never_reaches_a_group_or_the_wrong_user() {
    let mut rig = heard_on("vhf", "");
    let call = ring(&mut rig, member_invite(), &from_ana(), Some(QUEUEING));
    let line = answered(&mut rig, call);
    // To another radio, from another radio, and on a channel without private calls.
    for (channel, talk) in [
        ("vhf", private_over(1001, 1002)),
        ("vhf", private_over(1002, OWN_ID)),
        ("uhf", private_over(1002, 7001)),
    ] {
        rig.key(channel, talk);
        rig.speak(channel, 3);
        rig.unkey(channel);
    }
    assert_eq!((rig.rtp(&line).len(), rig.server.requests.len()), (0, 0));
    assert!(
        ["vhf", "tetra", "uhf"]
            .iter()
            .all(|c| rig.transmissions(c).is_empty())
    );
}
