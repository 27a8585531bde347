use super::*;
use Event::TransmitReady;
use Priority::{Emergency, ImminentPeril, Normal};
use TransmitEnd::{Busy, Stopped};

#[test]
fn speech_is_played_only_with_the_floor_and_drains_before_the_unkey() {
    let mut bench = Bench::new();
    bench.transmit(2000, Normal);
    assert_eq!(bench.sent(), DIAL);
    bench.command(Command::Voice(speech(1)));
    bench.say("+CTCC: 46,1,1,0,0,1,1");
    assert_eq!(bench.events(), []);
    bench.say("+CTXG: 46,0,0,0");
    bench.command(Command::Voice(speech(2)));
    bench.command(Command::Stop);
    assert_eq!(bench.others, [Output::Play(speech(2)), Output::Drain]);
    bench.wait(500);
    bench.audio(AudioEvent::Drained);
    bench.wait(99);
    assert_eq!(bench.sent(), NOTHING);
    bench.wait(1);
    assert_eq!(bench.sent(), ["AT+CUTXC=46"]);
    assert_eq!(bench.events(), [TransmitReady, ended(Stopped)]);
}

#[test]
fn an_audio_port_that_never_drains_does_not_hold_the_transmitter() {
    let mut bench = Bench::on_air();
    bench.command(Command::Stop);
    bench.wait(2000);
    assert_eq!(bench.sent(), ["AT+CUTXC=2"]);
}

#[test]
fn a_reply_in_hang_time_demands_the_floor_and_dials_if_the_call_ends_first() {
    let mut bench = Bench::in_hang_time();
    bench.transmit(2000, Normal);
    assert_eq!(bench.sent(), ["AT+CTXD=1,1"]);
    bench.say("+CTCR: 1,13");
    assert_eq!(bench.sent(), DIAL);
    bench.say("+CTXG: 1,0,0,0");
    assert_eq!(bench.events(), [TransmitReady]);
}

#[test]
fn another_group_is_dialled_once_the_radio_is_free_or_for_an_emergency() {
    let mut bench = Bench::in_hang_time();
    bench.transmit(2001, Normal);
    assert_eq!(bench.sent(), ["ATH", DIAL[0], "ATD2001"]);
    bench.say("+CTCR: 1,1 | +CTOCP: 1,0,0,1,1,0,1,1 | +CTXG: 1,0,0,0");
    assert_eq!(bench.events(), [TransmitReady]);

    let mut bench = Bench::in_hang_time();
    bench.say("+CTXG: 1,3,0,0,0,10012");
    bench.forget();
    bench.transmit(2001, Normal);
    assert_eq!(bench.events(), [ended(Busy)]);
    bench.transmit(2001, Emergency);
    assert_eq!(bench.sent(), ["ATH", DIAL_EMERGENCY[0], "ATD2001"]);
}

#[test]
fn a_queued_request_outlasts_other_talkers_and_is_withdrawn_in_the_end() {
    let mut bench = Bench::in_hang_time();
    bench.transmit(2000, Normal);
    bench.say("+CTXG: 1,2,0,0 | +CTXG: 1,3,0,0,0,10012 | +CDTXC: 1,0 | +CTXG: 1,0,0,0");
    let other = Event::TalkStart(over(2000, 10012));
    assert_eq!(bench.events(), [other, Event::TalkEnd, TransmitReady]);

    let mut bench = Bench::in_hang_time();
    bench.transmit(2000, Normal);
    bench.say("+CTXG: 1,2,0,0");
    bench.wait(5000);
    assert_eq!(bench.sent(), ["AT+CTXD=1,1", "AT+CUTXC=1"]);
    assert_eq!(bench.events(), [ended(Busy)]);
}

#[test]
fn a_refusal_is_busy_and_is_not_repeated_at_once() {
    let mut bench = Bench::in_hang_time();
    bench.transmit(2000, Normal);
    bench.say("+CTXG: 1,1,0,0");
    assert_eq!(bench.events(), [ended(Busy)]);
    bench.transmit(2000, Normal);
    assert_eq!(bench.sent(), ["AT+CTXD=1,1"]);
    bench.wait(500);
    assert_eq!(bench.sent(), ["AT+CTXD=1,1"]);
}

#[test]
fn nothing_is_demanded_in_a_call_that_forbids_it() {
    let mut bench = Bench::in_hang_time();
    bench.say("+CDTXC: 1,1");
    bench.transmit(2000, Normal);
    assert_eq!((bench.events(), bench.sent()), (vec![ended(Busy)], vec![]));
}

#[test]
fn every_way_of_losing_the_floor_stops_the_audio_at_once() {
    for line in [
        "+CTXI: 2,3,0,0,0,10011",
        "+CTXI: 2,1,0,0",
        "+CTXG: 2,3,0,0,0,10011",
        "+CDTXC: 2,0",
        "+CTXW: 2",
        "+CTCR: 2,9",
        "+CTICN: 3,0,0,0,10011,1,1,0,1,1,0,2001,15",
    ] {
        let mut bench = Bench::on_air();
        bench.say(line);
        bench.command(Command::Voice(speech(1)));
        assert_eq!(bench.others, [Output::Discard], "{line}");
        assert!(bench.events().contains(&ended(Busy)), "{line}");
    }
}

#[test]
fn a_grant_that_comes_after_the_stop_is_given_back() {
    let mut bench = Bench::new();
    bench.transmit(2000, Normal);
    bench.command(Command::Stop);
    assert_eq!(bench.sent(), DIAL);
    bench.say("+CTOCP: 2,0,0,1,1,0,1,1");
    assert_eq!(bench.sent(), ["AT+CUTXC=2"]);
    bench.say("+CTXG: 2,0,0,0");
    assert_eq!(bench.sent(), ["AT+CUTXC=2"]);
    assert_eq!(bench.events(), [ended(Stopped)]);
}

#[test]
fn a_call_that_crosses_ours_is_heard() {
    let mut bench = Bench::new();
    bench.transmit(2000, Normal);
    bench.say(GROUP_CALL);
    bench.say("+CTXG: 1,3,0,0,0,10011");
    assert_eq!(
        bench.events(),
        [Event::TalkStart(over(2000, 10011)), ended(Busy)]
    );
}

#[test]
fn a_failed_set_up_is_named_in_words() {
    let mut bench = Bench::new();
    bench.transmit(2000, Normal);
    bench.say("+CTCR: 4,16");
    let why = "the call was not set up: the network does not know the identity (cause 16)";
    assert_eq!(bench.events(), [failed(why)]);

    bench.transmit(2000, Normal);
    bench.wait(5000);
    assert_eq!(bench.sent().last().unwrap(), "ATH");
    assert_eq!(
        bench.events(),
        [failed("the network did not set up the call in time")]
    );

    bench.answer("ATD", "+CME ERROR: 41");
    bench.transmit(2000, Normal);
    let why = "cannot set up a call (ATD2000): transmit inhibit is on (error 41)";
    assert_eq!(bench.events(), [failed(why)]);
}

#[test]
fn an_unanswered_command_is_named_and_the_radio_unkeyed() {
    let mut bench = Bench::in_hang_time();
    bench.answer("AT+CTXD", "");
    bench.transmit(2000, Emergency);
    bench.wait(2000);
    let why = "cannot ask to transmit (AT+CTXD=1,3): the radio did not answer";
    bench.expect_fault(why);
    assert_eq!(bench.events(), [failed(why)]);
    assert_eq!(bench.sent()[1..3], ["AT+CUTXC=1", "AT+CTSP?"]);
}

#[test]
fn an_unkey_that_fails_is_followed_by_stronger_means() {
    for answer in ["", "+CME ERROR: 42"] {
        let mut bench = Bench::on_air();
        bench.answer("AT+CUTXC", answer);
        bench.answer("ATH", answer);
        bench.command(Command::Stop);
        bench.wait(6000);
        bench.expect_fault("cannot stop transmitting (AT+CUTXC=2)");
        assert_eq!(bench.sent(), ["AT+CUTXC=2", "ATH"]);
        assert_eq!(bench.others.last(), Some(&Output::Reopen));
    }
}

#[test]
fn a_call_whose_release_was_missed_is_dialled_afresh() {
    let mut bench = Bench::in_hang_time();
    bench.answer("AT+CTXD", "+CME ERROR: 3");
    bench.transmit(2000, Normal);
    assert_eq!(bench.events(), [ended(Busy)]);
    bench.transmit(2000, Normal);
    bench.wait(500);
    assert_eq!(bench.sent(), ["AT+CTXD=1,1", "ATH", DIAL[0], DIAL[1]]);
}

#[test]
fn a_refused_emergency_goes_out_as_a_normal_call() {
    let mut bench = Bench::new();
    bench.transmit(2000, Emergency);
    assert_eq!(bench.sent(), DIAL_EMERGENCY);
    bench.say("+CTOCP: 2,0,0,1,1,0,1,1 | +CTCR: 2,6");
    bench.expect_fault("it is not allowed");
    assert_eq!(bench.sent(), DIAL);

    let mut bench = Bench::in_hang_time();
    bench.transmit(2000, Emergency);
    bench.say("+CTXG: 1,1,0,0 | +CTXG: 1,0,0,0");
    bench.expect_fault("trying a normal one");
    assert_eq!(bench.sent(), ["AT+CTXD=1,3", "AT+CTXD=1,1"]);
    assert_eq!(bench.events(), [TransmitReady]);
}

#[test]
fn our_emergency_call_is_dialled_afresh_once_the_emergency_is_over() {
    for (next, commands) in [
        (Emergency, &["AT+CTXD=2,3"][..]),
        (Normal, &["ATH", DIAL[0], DIAL[1]]),
    ] {
        let mut bench = Bench::new();
        bench.transmit(2000, Emergency);
        bench.say("+CTCC: 2,1,1,0,0,1,1 | +CTXG: 2,0,0,0 | +CDTXC: 2,0");
        bench.forget();
        bench.transmit(2000, next);
        assert_eq!(bench.sent(), commands);
    }
}

#[test]
fn priority_is_raised_in_mid_burst_and_a_refusal_does_not_end_it() {
    let mut bench = Bench::on_air();
    bench.command(Command::RaisePriority(Emergency));
    bench.say("+CTXG: 2,1,0,0");
    bench.command(Command::Voice(speech(1)));
    bench.expect_fault("refused to raise");
    assert_eq!(bench.sent(), ["AT+CTXD=2,3"]);
    assert_eq!(bench.others, [Output::Play(speech(1))]);
}

#[test]
fn imminent_peril_is_dialled_only_if_a_priority_stands_for_it() {
    for (settings, level) in [
        (json!({"call_priority": 4}), 4),
        (json!({"imminent_peril_priority": 12}), 12),
    ] {
        let mut bench = Bench::with(settings);
        bench.transmit(2000, ImminentPeril);
        assert_eq!(
            bench.sent()[0],
            format!("AT+CTSDC=0,0,0,1,1,0,1,1,0,{level},0")
        );
    }
}

#[test]
fn neither_our_emergency_nor_our_sidetone_comes_back_with_the_reply() {
    let mut bench = Bench::new();
    bench.transmit(2000, Emergency);
    bench.say("+CTXG: 2,0,0,0 | +CTXG: 2,3,0,0,0,10001");
    bench.capture(speech(1));
    bench.say("+CTXI: 2,3,0,0,0,10011");
    let reply = Event::TalkStart(over(2000, 10011));
    assert_eq!(bench.events(), [TransmitReady, reply, ended(Busy)]);
}
