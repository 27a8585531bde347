use super::*;

/// A rig that went on the air as radio 9 at 0 ms, and unkeys at 980 ms.
fn on_air() -> Rig<Station> {
    let mut rig = rig();
    rig.transmit_whole(1, talk(Some(9)), &word(50));
    rig.log.clear();
    rig
}

/// Whether an over of this many frames that starts at `ms` is reported, with all its speech.
fn is_heard(ms: u64, talk: Talk, frames: usize) -> bool {
    let mut rig = on_air();
    rig.wait(ms);
    rig.event(Event::TalkStart(talk));
    rig.hear(&word(frames));
    rig.event(Event::TalkEnd);
    rig.control(ChannelControl::ToRadios(over(1), vec![radio(5)]));
    let reported = rig.story().iter().any(|line| line.contains("start 1"));
    assert_eq!(rig.fed(radio(5)).0, word(if reported { frames } else { 0 }));
    reported
}

#[test]
fn our_own_call_is_dropped_while_on_the_air_and_as_a_late_entry() {
    assert!(!is_heard(100, talk(Some(9)), 50));
    assert!(!is_heard(3000, talk(Some(9)), 100));
    assert!(is_heard(4100, talk(Some(9)), 5));
}

#[test]
fn another_talker_talkgroup_or_a_higher_priority_is_never_an_echo() {
    let elsewhere = Talk::new(Destination::Talkgroup(Talkgroup(2)), Some(9.into()));
    for talk in [
        talk(Some(1)),
        elsewhere,
        emergency(Some(9)),
        emergency(None),
    ] {
        assert!(is_heard(100, talk, 50));
    }
}

#[test]
fn an_unidentified_over_is_an_echo_only_if_it_starts_and_ends_with_ours() {
    assert!(!is_heard(200, talk(None), 50));
    assert!(is_heard(200, talk(None), 20), "it ended before we did");
    assert!(is_heard(200, talk(None), 100), "it outlasted us");
    assert!(is_heard(800, talk(None), 20), "it began later");
    assert!(is_heard(1000, talk(None), 20), "it is the reply");
}

#[test]
fn a_radio_that_takes_the_channel_from_us_is_heard() {
    let mut rig = on_air();
    rig.wait(100);
    rig.event(Event::TalkStart(talk(None)));
    rig.event(Event::TransmitEnded(TransmitEnd::Busy));
    rig.hear(&word(1));
    assert_eq!(rig.story(), ["100 start 1 by ?"]);
}

#[test]
fn an_echo_that_is_identified_late_is_ended_and_muted() {
    let mut rig = on_air();
    rig.wait(2000);
    rig.event(Event::TalkStart(talk(None)));
    rig.hear(&word(5));
    rig.event(Event::TalkerIdentified(9.into()));
    rig.hear(&word(5));
    rig.event(Event::TalkEnd);
    rig.control(ChannelControl::ToRadios(over(1), vec![radio(5)]));
    assert_eq!(rig.story(), ["980 Stop", "2000 start 1 by ?", "2100 end 1"]);
    assert_eq!(rig.fed(radio(5)).0, []);
}

#[test]
fn a_supposed_echo_that_becomes_urgent_is_reported() {
    let mut rig = on_air();
    rig.event(Event::TalkStart(talk(Some(9))));
    rig.wait(100);
    rig.event(Event::PriorityRaised(Priority::Emergency));
    assert_eq!(rig.story(), ["100 start 1 by 9"]);
}
