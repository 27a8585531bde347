//! Talkgroups with several channels.

use lmr_iwf::adapter::{Command, Event, NoticeKind, Priority};
use lmr_iwf::mcptt::floor::{DenyCause, Kind};
use lmr_iwf::sip::Method;

use crate::rig::*;

/// Who was heard on a channel, and for how many frames.
fn heard(rig: &mut Rig, channel: &str) -> Vec<(Option<u32>, usize)> {
    let all = rig.transmissions(channel).into_iter();
    all.map(|(talk, frames)| (talk.talker.and_then(|t| t.number()), frames))
        .collect()
}

fn say(rig: &mut Rig, channel: &str, radio: u32, talkgroup: u32) {
    rig.key(channel, over(radio, talkgroup));
    rig.speak(channel, 10);
    rig.unkey(channel);
}

#[test]
fn a_granted_radio_is_heard_on_the_other_channels_with_its_identity() {
    let mut rig = Rig::new();
    rig.key("vhf", over(1001, 102));
    rig.speak("vhf", 10);
    assert!(!rig.air("tetra").keyed);
    let invite = rig.take(Method::Invite);
    let line = rig.accept(&invite, GRANTED);
    rig.unkey("vhf");
    assert_eq!(rig.rtp(&line).len(), 10);
    assert_eq!(heard(&mut rig, "tetra"), [(Some(1001), 10)]);
    assert_eq!(heard(&mut rig, "uhf"), [(Some(1001), 10)]);
    assert_eq!(heard(&mut rig, "vhf"), []);
}

#[test]
fn a_denied_radio_is_not_patched() {
    let mut rig = Rig::new();
    let line = rig.call(focus_invite(), &to_member(PATCH, ANA, GATEWAY));
    rig.key("vhf", over(1001, 102));
    rig.floor(&line, Kind::Deny(DenyCause::FLOOR_TAKEN));
    rig.speak("vhf", 5);
    rig.unkey("vhf");
    assert_eq!(heard(&mut rig, "tetra"), []);
}

#[test]
fn the_patch_goes_on_at_once_while_the_server_is_down() {
    let mut rig = Rig::new();
    rig.server.down = true;
    rig.run(20_000);
    say(&mut rig, "vhf", 1001, 102);
    assert_eq!(heard(&mut rig, "tetra"), [(Some(1001), 10)]);
    say(&mut rig, "tetra", 1002, 102);
    assert_eq!(heard(&mut rig, "vhf"), [(Some(1002), 10)]);
    rig.assert_logged("is heard by radios only");
}

#[test]
fn the_patch_loses_nothing_when_the_server_has_only_just_died() {
    for in_call in [false, true] {
        let mut rig = Rig::new();
        if in_call {
            rig.call(focus_invite(), &to_member(PATCH, ANA, GATEWAY));
        }
        rig.server.down = true;
        say(&mut rig, "vhf", 1001, 102);
        rig.run(2000);
        assert_eq!(heard(&mut rig, "tetra"), [(Some(1001), 10)]);
    }
}

#[test]
fn radios_on_two_channels_take_turns() {
    let mut rig = Rig::new();
    rig.server.down = true;
    rig.run(20_000);
    rig.key("vhf", over(1001, 102));
    rig.key("tetra", over(1002, 102));
    rig.speak("tetra", 5);
    rig.speak("vhf", 10);
    rig.unkey("tetra");
    rig.unkey("vhf");
    rig.run(1000);
    assert_eq!(heard(&mut rig, "uhf"), [(Some(1001), 10), (Some(1002), 5)]);
}

#[test]
fn an_emergency_pre_empts_another_radio_without_the_server() {
    let mut rig = Rig::new();
    rig.server.down = true;
    rig.run(20_000);
    rig.key("vhf", over(1001, 102));
    rig.speak("vhf", 5);
    rig.key("tetra", emergency(over(1002, 102)));
    rig.speak("tetra", 10);
    let (talk, _) = rig.transmissions("uhf").pop().unwrap();
    assert_eq!(
        (talk.talker, talk.priority),
        (Some(1002.into()), Priority::Emergency)
    );
    rig.assert_logged("sip:1001@iwf.example is not heard: pre-empted");
}

#[test]
fn an_alert_and_its_cancel_cross_the_patch_while_the_server_is_down() {
    let mut rig = Rig::new();
    rig.server.down = true;
    rig.radio("vhf", Event::Alert(report(1001, 102)));
    let [Command::Notify(notice)] = &rig.commands("tetra")[..] else {
        panic!()
    };
    assert_eq!(
        (notice.kind, &notice.radio),
        (NoticeKind::Alert, &Some(1001.into()))
    );
    assert_eq!(
        (rig.commands("vhf"), rig.transmissions("vhf")),
        (vec![], vec![])
    );

    rig.radio("vhf", Event::Cancel(report(1001, 102)));
    let [Command::Notify(notice)] = &rig.commands("tetra")[..] else {
        panic!()
    };
    assert_eq!(notice.kind, NoticeKind::AlertCancelled);
    rig.server.down = false;
    rig.run(5000);
    assert_eq!((rig.messages().len(), rig.commands("tetra")), (2, vec![]));
}

#[test]
fn a_group_homed_here_is_patched_with_no_member_present() {
    let mut rig = Rig::new();
    say(&mut rig, "uhf", 1001, 200);
    assert_eq!(heard(&mut rig, "tetra"), [(Some(1001), 10)]);
    assert!(rig.site().gateway.bridge.is_idle());
}

#[test]
fn a_dead_channel_stops_nothing_else() {
    let mut rig = Rig::new();
    rig.radio("tetra", Event::LinkDown("unplugged".into()));
    let line = rig.call(focus_invite(), &to_member(PATCH, ANA, GATEWAY));
    rig.floor(&line, taken(ANA));
    rig.talk(&[&line], 5);
    rig.run(200);
    assert_eq!(
        (heard(&mut rig, "uhf"), heard(&mut rig, "tetra")),
        (vec![(Some(7001), 5)], vec![])
    );
    rig.assert_logged("tetra: channel down: unplugged");
}
