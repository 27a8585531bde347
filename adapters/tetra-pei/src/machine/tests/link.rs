use super::*;

#[test]
fn start_up_unkeys_first_and_never_resets_the_radio() {
    let mut bench = Bench::closed(json!({}));
    bench.answer("ATH", "+CME ERROR: 35");
    bench.answer("AT+CTSP=1,3,10", "+CME ERROR: 38");
    bench.serial(SerialEvent::Opened);
    assert_eq!(
        bench.sent().join(" "),
        "ATH AT ATH ATE0 AT+CNUMF? AT+CTOM=0 AT+CTSP=2,0,0 AT+CTSP=2,2,20 AT+CTSP=1,1,11 \
         AT+CTSP=1,3,10 AT+CTSP=1,3,2 AT+CTSP=1,3,9 AT+CTSP=1,3,130 AT+CTSP=1,3,137 \
         AT+CTSP=1,3,138 AT+CTGS=1,2000 AT+CTGS=1,2000,2,2001 AT+CTSP? AT+CREG?"
    );
    assert_eq!(bench.events(), [Event::LinkUp]);
}

#[test]
fn what_the_radio_cannot_do_is_a_warning() {
    for (command, words) in [
        ("AT+CTGS=1,2000,", "cannot scan the other talkgroups"),
        ("AT+CTSP=1,3,10", "cannot have positions reported"),
        ("AT+CNUMF?", "set `issi`"),
    ] {
        let mut bench = Bench::closed(json!({}));
        bench.answer(command, "+CME ERROR: 4");
        bench.serial(SerialEvent::Opened);
        bench.wait(60_000);
        bench.expect_fault(words);
        assert_eq!(bench.events(), [Event::LinkUp]);
    }
}

#[test]
fn statuses_are_routed_the_other_way_if_need_be() {
    let mut bench = Bench::closed(json!({}));
    bench.answer("AT+CTSP=2,2,20", "ERROR");
    bench.serial(SerialEvent::Opened);
    assert_eq!(bench.sent().last().unwrap(), "AT+CTSP=1,2,20");
    assert_eq!(bench.events(), [Event::LinkUp]);
}

#[test]
fn the_channel_is_down_until_calls_can_be_routed() {
    let mut bench = Bench::closed(json!({}));
    bench.answer("AT+CTSP=2,0,0", "+CME ERROR: 39");
    bench.serial(SerialEvent::Opened);
    bench.wait(25_000);
    let why =
        "cannot have calls reported (AT+CTSP=2,0,0): the radio's routing table is full (error 39)";
    assert_eq!(bench.events(), [down(why)]);
    bench.answer("AT+CTSP=2,0,0", "OK");
    bench.wait(10_000);
    assert_eq!(bench.events(), [Event::LinkUp]);
}

#[test]
fn a_reboot_is_noticed_and_the_routing_set_again() {
    let mut bench = Bench::new();
    bench.wait(10_000);
    assert_eq!(bench.sent(), ["AT+CTSP?", "AT+CTGS?", "AT+CREG?"]);
    bench.answer("AT+CTSP?", "+CTSP: 0,0,0\r\nOK");
    bench.wait(10_000);
    bench.expect_fault("as after a restart");
    let sent = bench.sent().join(" ");
    assert!(sent.contains("AT+CTSP=2,0,0") && sent.contains("AT+CTGS=1,2000"));
}

#[test]
fn a_radio_that_does_not_list_its_routing_is_routed_at_every_probe() {
    let mut bench = Bench::closed(json!({}));
    bench.answer("AT+CTSP?", "ERROR");
    bench.serial(SerialEvent::Opened);
    bench.forget();
    bench.wait(10_000);
    assert_eq!(bench.sent()[0], "AT+CTSP=2,0,0");
    assert_eq!(bench.events(), []);
}

#[test]
fn a_turned_group_knob_is_turned_back() {
    let mut bench = Bench::new();
    bench.answer("AT+CTGS?", "+CTGS: 1,77\r\n2,2001\r\nOK");
    bench.wait(10_000);
    bench.expect_fault("turned to group 77");
    assert_eq!(
        bench.sent()[3..],
        ["AT+CTGS=1,2000", "AT+CTGS=1,2000,2,2001"]
    );
}

#[test]
fn a_radio_that_goes_silent_at_any_point_of_start_up_is_retried() {
    for command in ["AT", "ATE0", "AT+CTSP=2,0,0", "AT+CTGS", "AT+CREG?"] {
        let mut bench = Bench::closed(json!({}));
        bench.answer(command, "");
        bench.serial(SerialEvent::Opened);
        bench.wait(4000);
        let events = bench.events();
        assert!(matches!(&events[..], [Event::LinkDown(why)] if why.contains(command)));
        assert_eq!(bench.others, [Output::Reopen]);
        bench.answers.pop();
        bench.serial(SerialEvent::Opened);
        assert_eq!(bench.events(), [Event::LinkUp]);
    }
}

#[test]
fn a_port_lost_in_mid_transmission_is_unkeyed_first_when_it_returns() {
    let mut bench = Bench::on_air();
    bench.serial(SerialEvent::Closed("gone".into()));
    assert_eq!(bench.events(), [down("gone"), failed("gone")]);
    assert_eq!(bench.others, [Output::Discard]);
    bench.wait(2000);
    bench.transmit(2000, Priority::Emergency);
    assert_eq!(bench.events(), [failed("the radio is not ready")]);
    bench.serial(SerialEvent::Opened);
    assert_eq!(bench.sent()[..2], ["AT+CUTXC=2", "ATH"]);
    assert_eq!(bench.events(), [Event::LinkUp]);
}

#[test]
fn losing_the_network_or_the_audio_unkeys_and_is_shown() {
    let mut bench = Bench::on_air();
    bench.audio(AudioEvent::Down("no card".into()));
    assert_eq!(bench.sent(), ["AT+CUTXC=2"]);
    assert_eq!(bench.events(), [down("no card"), failed("no card")]);
    bench.audio(AudioEvent::Up);
    bench.say("+CREG: 2 | +CREG: 5,1,90109999");
    let no_network = down("the radio finds no network");
    assert_eq!(bench.events(), [Event::LinkUp, no_network, Event::LinkUp]);
}

#[test]
fn direct_mode_needs_no_network() {
    let mut bench = Bench::with(json!({"mode": "direct"}));
    bench.say("+CREG: 2");
    assert_eq!(bench.events(), []);
}

#[test]
fn shutting_down_unkeys_promptly_even_if_the_radio_is_silent() {
    let mut bench = Bench::on_air();
    bench.answer("AT", "");
    bench.machine.shut_down(bench.now);
    bench.run();
    assert!(!bench.machine.has_shut_down());
    bench.wait(800);
    assert!(bench.machine.has_shut_down());
    assert_eq!(bench.sent(), ["AT+CUTXC=2", "ATH"]);
    assert_eq!(bench.events(), [ended(TransmitEnd::Stopped)]);
}
