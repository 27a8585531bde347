use lmr_iwf_adapter::{PrivateCall, PrivateEnd};

use super::*;
use Event::{PrivateAnswered, PrivateReleased, TalkEnd, TalkStart, Voice};

const RINGS: &str = "+CTICN: 7,0,0,0,10011,0,1,0,0,1,0,10001,0";
const CONNECTS: &str = "+CTCC: 7,0,1,0,0,0,1";

fn party(manual_answer: bool, priority: Priority) -> PrivateCall {
    let mut party = PrivateCall::new(radio(10011), Some(radio(10001)));
    party.manual_answer = manual_answer;
    party.priority = priority;
    party
}

fn private_over() -> Event {
    TalkStart(Talk::new(
        Destination::Radio(radio(10001)),
        Some(radio(10011)),
    ))
}

impl Bench {
    /// Connected to radio 10011 in call 7.
    fn in_private(level: u8) -> Self {
        let mut bench = Self::new();
        bench.say(&format!("+CTICN: 7,0,0,0,10011,1,1,0,0,1,0,10001,{level}"));
        bench.forget();
        bench
    }

    fn transmit_privately(&mut self, ssi: u32) {
        self.command(Command::Transmit(Talk::new(
            Destination::Radio(radio(ssi)),
            None,
        )));
    }
}

#[test]
fn a_radios_call_rings_until_the_gateway_answers() {
    let mut bench = Bench::new();
    bench.say(RINGS);
    bench.say(RINGS);
    assert_eq!(
        bench.events(),
        [Event::PrivateSetup(party(true, Priority::Normal))]
    );
    assert_eq!(bench.sent(), NOTHING);
    bench.command(Command::PrivateAnswer);
    bench.transmit_privately(10011);
    assert_eq!(bench.sent()[1..], ["ATA"]);
    bench.say(CONNECTS);
    assert_eq!(bench.sent(), ["AT+CTXD=7,1"]);
    bench.say("+CTXG: 7,3,0,0 | +CTCR: 7,1");
    let released = PrivateReleased(PrivateEnd::Released);
    assert_eq!(
        bench.events(),
        [private_over(), ended(TransmitEnd::Busy), TalkEnd, released]
    );
}

#[test]
fn declining_hangs_up_and_reports_nothing() {
    let mut bench = Bench::new();
    bench.say(RINGS);
    bench.forget();
    bench.command(Command::PrivateRelease(PrivateEnd::Declined));
    bench.say("+CTCR: 7,11");
    assert_eq!(bench.sent(), ["ATH"]);
    assert_eq!(bench.events(), []);
}

#[test]
fn a_call_to_a_radio_leaves_the_hang_time_rings_and_is_answered() {
    let mut bench = Bench::in_hang_time();
    bench.command(Command::PrivateSetup(party(true, Priority::Normal)));
    assert_eq!(
        bench.sent(),
        ["ATH", "AT+CTSDC=0,0,0,0,1,0,0,1,1,0,0", "ATD10011"]
    );
    bench.say("+CTCR: 1,1 | +CTOCP: 7,2,0,0,1,0,0,1");
    bench.wait(30_000);
    bench.say(CONNECTS);
    assert_eq!(bench.events(), [Event::PrivateRinging, PrivateAnswered]);
}

#[test]
fn a_call_that_is_not_answered_says_why() {
    for (line, end) in [
        ("+CTCR: 7,2", PrivateEnd::Busy),
        ("+CTCR: 7,11", PrivateEnd::Declined),
        ("+CTCR: 7,3", PrivateEnd::Unreachable),
        ("+CTOCP: 7,0", PrivateEnd::Unreachable),
    ] {
        let mut bench = Bench::new();
        bench.command(Command::PrivateSetup(party(true, Priority::Normal)));
        bench.say(line);
        bench.wait(90_000);
        assert_eq!(bench.events(), [PrivateReleased(end)]);
    }
}

#[test]
fn a_refused_emergency_call_to_a_radio_is_made_as_a_normal_one() {
    let mut bench = Bench::new();
    bench.command(Command::PrivateSetup(party(false, Priority::Emergency)));
    bench.say("+CTCR: 7,6");
    bench.say(CONNECTS);
    bench.expect_fault("trying a normal one");
    let sent = bench.sent();
    assert!(sent[0].ends_with(",15,0") && sent[2].ends_with(",0,0"));
    assert_eq!(bench.events(), [PrivateAnswered]);
}

#[test]
fn a_busy_channel_or_an_impossible_number_is_refused() {
    let mut bench = Bench::on_air();
    bench.command(Command::PrivateSetup(party(false, Priority::Normal)));
    assert_eq!(bench.events(), [PrivateReleased(PrivateEnd::Busy)]);

    let mut bench = Bench::new();
    for id in ["N0CALL", "0", "16777215", "2000", "10001"] {
        bench.command(Command::PrivateSetup(PrivateCall::new(
            RadioId::new(id).unwrap(),
            None,
        )));
        assert_eq!(bench.events(), [PrivateReleased(PrivateEnd::Unreachable)]);
    }
    assert_eq!(bench.sent(), NOTHING);
}

#[test]
fn private_speech_is_never_transmitted_to_anyone_else() {
    for mut bench in [Bench::in_hang_time(), Bench::in_private(0)] {
        bench.transmit_privately(10012);
        assert_eq!(bench.events(), [failed("no private call with 10012 is up")]);
        assert_eq!(bench.sent(), NOTHING);
    }
}

#[test]
fn only_an_emergency_takes_the_radio_from_a_normal_private_call() {
    let mut bench = Bench::in_private(15);
    bench.transmit(2000, Priority::Emergency);
    assert_eq!(bench.events(), [ended(TransmitEnd::Busy)]);

    let mut bench = Bench::in_private(0);
    bench.transmit(2000, Priority::Normal);
    assert_eq!(bench.events(), [ended(TransmitEnd::Busy)]);
    bench.transmit(2000, Priority::Emergency);
    assert_eq!(bench.sent(), ["ATH", DIAL_EMERGENCY[0], DIAL_EMERGENCY[1]]);
    bench.say("+CTXG: 7,0,0,0");
    assert_eq!(bench.events(), [PrivateReleased(PrivateEnd::Released)]);
}

#[test]
fn a_withdrawn_private_call_is_not_taken_for_the_next_group_call() {
    let mut bench = Bench::new();
    bench.command(Command::PrivateSetup(party(false, Priority::Normal)));
    bench.command(Command::PrivateRelease(PrivateEnd::Released));
    bench.transmit(2000, Priority::Normal);
    bench.say(CONNECTS);
    bench.say("+CTXG: 7,0,0,0");
    assert_eq!(bench.events(), [ended(TransmitEnd::Busy)]);
    assert_eq!(bench.sent().last().unwrap(), "ATH");
}

#[test]
fn private_speech_stays_out_of_a_group_call_that_takes_the_radio() {
    let mut bench = Bench::in_private(0);
    bench.say("+CTXG: 7,3,0,0,0,10011 | +CTICN: 1,0,0,0,10012,1,1,0,1,1,0,2000,15");
    bench.capture(speech(1));
    assert_eq!(bench.events(), [private_over(), Voice(speech(1))]);
    bench.say("+CTXG: 1,3,0,0,0,10012");
    bench.capture(speech(2));
    let emergency = TalkStart(over(2000, 10012).with_priority(Priority::Emergency));
    assert_eq!(
        bench.events(),
        [TalkEnd, PrivateReleased(PrivateEnd::Released), emergency]
    );
}

#[test]
fn a_group_over_goes_on_while_a_call_rings_and_ends_when_it_connects() {
    let mut bench = Bench::in_hang_time();
    bench.say("+CTXG: 1,3,0,0,0,10012");
    bench.say(RINGS);
    bench.forget();
    bench.capture(speech(1));
    bench.say(CONNECTS);
    bench.say("+CTXG: 7,3,0,0");
    bench.capture(speech(2));
    assert_eq!(bench.events(), [Voice(speech(1)), TalkEnd, private_over()]);
}

#[test]
fn a_second_caller_waits_unless_it_is_an_emergency() {
    let mut bench = Bench::in_private(0);
    bench.say("+CTICN: 8,0,0,0,10012,0,1,0,0,1,0,10001,0");
    assert_eq!(bench.events(), []);
    bench.say("+CTICN: 9,0,0,0,10011,0,1,0,0,1,0,10001,15");
    let emergency = Event::PrivateSetup(party(true, Priority::Emergency));
    assert_eq!(
        bench.events(),
        [PrivateReleased(PrivateEnd::Released), emergency]
    );
}

#[test]
fn a_private_call_announced_again_as_an_emergency_becomes_one() {
    let mut bench = Bench::in_private(0);
    bench.say("+CTXG: 7,3,0,0");
    assert_eq!(bench.events(), [private_over()]);
    bench.say("+CTICN: 7,0,0,0,10011,1,1,0,0,1,0,10001,15");
    assert_eq!(bench.events(), [Event::PriorityRaised(Priority::Emergency)]);
}

#[test]
fn a_duplex_call_is_cleared_since_it_would_stay_keyed() {
    let mut bench = Bench::in_private(0);
    bench.say("+CTCC: 7,1,0,0,0,0,1");
    bench.expect_fault("duplex");
    assert_eq!(bench.sent(), ["ATH"]);
}
