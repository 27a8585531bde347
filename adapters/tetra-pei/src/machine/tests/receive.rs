use super::*;
use Event::{TalkEnd, TalkStart, Voice};

#[test]
fn a_group_call_gives_each_talker_an_over_with_its_last_word() {
    let mut bench = Bench::new();
    bench.say(GROUP_CALL);
    bench.say("+CTCC: 1,1,1,0,0,1,1 | +CTXG: 1,3,0,0,0,10011");
    bench.capture(speech(1));
    bench.say("+CDTXC: 1,0");
    bench.wait(99);
    bench.capture(speech(2));
    bench.wait(1);
    let first = [
        TalkStart(over(2000, 10011)),
        Voice(speech(1)),
        Voice(speech(2)),
        TalkEnd,
    ];
    assert_eq!(bench.events(), first);

    bench.say("+CTXG: 1,3,0,0,0,10012 | +CTXG: 1,3,0,0,0,10013 | +CTCR: 1,14");
    bench.wait(100);
    let rest = [
        TalkStart(over(2000, 10012)),
        TalkEnd,
        TalkStart(over(2000, 10013)),
        TalkEnd,
    ];
    assert_eq!(bench.events(), rest);
}

#[test]
fn speech_that_beats_its_grant_is_kept_but_older_sound_is_not() {
    let mut bench = Bench::in_hang_time();
    bench.capture(speech(1));
    bench.wait(100);
    bench.capture(Frame::silence());
    bench.capture(speech(2));
    bench.wait(100);
    bench.say("+CTXG: 1,3,0,0,0,10012");
    assert_eq!(
        bench.events(),
        [TalkStart(over(2000, 10012)), Voice(speech(2))]
    );
}

#[test]
fn the_caller_is_heard_without_a_grant() {
    let mut bench = Bench::new();
    bench.say(GROUP_CALL);
    bench.capture(Frame::silence());
    assert_eq!(bench.events(), []);
    bench.capture(speech(1));
    bench.say("+CTXG: 1,3,0,0,0,10011");
    assert_eq!(
        bench.events(),
        [TalkStart(over(2000, 10011)), Voice(speech(1))]
    );
}

#[test]
fn a_talker_can_be_named_late() {
    let mut bench = Bench::in_hang_time();
    bench.say("+CTXG: 1,3,0,0 | +CTXG: 1,3,0,0,0,10012");
    let unnamed = Talk::new(Destination::Talkgroup(Talkgroup(2000)), None);
    assert_eq!(
        bench.events(),
        [TalkStart(unnamed), Event::TalkerIdentified(radio(10012))]
    );
}

#[test]
fn an_over_that_never_closed_does_not_swallow_the_talkers_next() {
    let mut bench = Bench::in_hang_time();
    bench.say("+CTXG: 1,3,0,0,0,10012");
    bench.wait(3000);
    bench.say("+CTXG: 1,3,0,0,0,10012");
    let start = TalkStart(over(2000, 10012));
    assert_eq!(bench.events(), [start.clone(), TalkEnd, start]);
}

#[test]
fn our_own_call_coming_back_by_late_entry_is_dropped() {
    for grant in ["+CTXG: 3,3,0,0,3,09010999900010001", "+CTXG: 3,3,0,0"] {
        let mut bench = Bench::new();
        bench.say("+CTICN: 3,0,0,0,10001,1,1,0,1,1,0,2000,15");
        bench.say(grant);
        bench.capture(speech(1));
        assert_eq!(bench.events(), []);
    }
}

#[test]
fn speech_on_an_unmapped_group_keeps_its_number_and_stays_out_of_the_next_call() {
    let mut bench = Bench::new();
    bench.say("+CTICN: 5,0,0,0,10012,1,1,0,1,1,0,77,0 | +CTXG: 5,3,0,0,0,10012");
    bench.say(GROUP_CALL);
    bench.say("+CTXG: 1,3,0,0,0,10011");
    bench.capture(speech(1));
    bench.wait(100);
    bench.capture(speech(2));
    assert_eq!(
        bench.events(),
        [
            TalkStart(over(77, 10012)),
            TalkEnd,
            TalkStart(over(2000, 10011)),
            Voice(speech(2))
        ]
    );
}

#[test]
fn a_call_that_was_never_announced_is_left_and_not_heard() {
    let mut bench = Bench::new();
    bench.say("+CTCC: 9,1,1,0,0,1,1 | +CTXG: 9,3,0,0,0,10011");
    bench.capture(speech(1));
    assert_eq!(bench.events(), []);
    assert_eq!(bench.sent(), ["ATH"]);
}

#[test]
fn an_encrypted_over_is_flagged_and_has_no_speech() {
    let mut bench = Bench::new();
    bench.say("+CTICN: 1,0,0,0,10011,1,1,1,1,1,0,2000,0 | +CTXG: 1,3,0,1,0,10011");
    bench.capture(speech(1));
    let mut talk = over(2000, 10011);
    talk.encrypted = true;
    assert_eq!(bench.events(), [TalkStart(talk)]);
}

#[test]
fn an_urgent_call_is_reported_at_once_and_only_for_its_caller() {
    for (level, priority) in [(15, Priority::Emergency), (12, Priority::ImminentPeril)] {
        let mut bench = Bench::with(json!({"imminent_peril_priority": 12}));
        bench.say(&format!("+CTICN: 1,0,0,0,10011,1,1,0,1,1,0,2000,{level}"));
        assert_eq!(
            bench.events(),
            [TalkStart(over(2000, 10011).with_priority(priority))]
        );
        bench.say("+CTXG: 1,3,0,0,0,10011 | +CTXG: 1,3,0,0,0,10012");
        assert_eq!(bench.events(), [TalkEnd, TalkStart(over(2000, 10012))]);
    }
}

#[test]
fn a_second_radios_emergency_in_the_same_call_is_reported_and_a_repeat_is_not() {
    let mut bench = Bench::new();
    for caller in [10011, 10011, 10012] {
        bench.say(&format!(
            "+CTICN: 1,0,0,0,{caller},1,1,0,1,1,0,2000,15 | +CDTXC: 1,0"
        ));
    }
    let start = |caller| TalkStart(over(2000, caller).with_priority(Priority::Emergency));
    assert_eq!(bench.events(), [start(10011), TalkEnd, start(10012)]);
}

#[test]
fn an_emergency_can_begin_in_mid_over() {
    let mut bench = Bench::in_hang_time();
    bench.say("+CTXG: 1,3,0,0,0,10012 | +CTICN: 1,0,0,0,10012,1,1,0,1,1,0,2000,15");
    let raised = Event::PriorityRaised(Priority::Emergency);
    assert_eq!(bench.events(), [TalkStart(over(2000, 10012)), raised]);
}

#[test]
fn an_over_that_began_during_start_up_is_told_once_the_link_is_up() {
    let mut bench = Bench::closed(json!({}));
    bench.answer("AT+CREG?", "");
    bench.serial(SerialEvent::Opened);
    bench.say(GROUP_CALL);
    bench.say("+CTXG: 1,3,0,0,0,10011");
    bench.forget();
    bench.say("OK");
    assert_eq!(
        bench.events(),
        [Event::LinkUp, TalkStart(over(2000, 10011))]
    );
}
