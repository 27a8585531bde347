use super::*;

#[track_caller]
fn assert_down(events: &[Event], words: &str) {
    let down = matches!(events, [Event::LinkDown(why)] if why.contains(words));
    assert!(down, "{events:?}");
}

impl Bench {
    /// Answers the latest request with this response code and data.
    fn answer(&mut self, rest: &str) {
        let request = self.control.last().unwrap();
        self.tell(&format!(
            "0201 {:02x}01{:02x} {rest}",
            request[0], request[2]
        ));
    }

    fn accept_next_connect(&mut self) {
        (self.control, self.events) = Default::default();
        let connect = (0..100).find(|_| {
            self.wait(100);
            self.control.last().is_some_and(|message| message[0] == 0)
        });
        assert!(connect.is_some());
        self.answer("00 03 01 1b5c");
    }

    fn come_back(&mut self) {
        self.accept_next_connect();
        assert_eq!(self.events.last(), Some(&Event::LinkUp));
        assert_eq!(self.machine.voice_address().unwrap().port(), 7004);
    }
}

#[test]
fn it_connects_forces_the_station_idle_and_sends_heartbeats() {
    let mut bench = Bench::connecting(json!({}));
    bench.tell(ACCEPTED);
    assert_eq!(bench.events, [Event::LinkUp]);
    let ssrc = bench.voice[0][8..12].to_vec();
    let connect = [hex("00 01 01 c358"), ssrc, hex("05 05")].concat();
    assert_eq!(std::mem::take(&mut bench.control), [connect]);
    for _ in 0..20 {
        bench.wait(5000);
        bench.tell("01 01");
    }
    assert_eq!(bench.control, vec![hex("01 01 00"); 20]);
    assert_eq!(bench.sent(), vec![vec![Block::End]; 4]);
    assert_eq!(bench.events, [Event::LinkUp]);
}

#[test]
fn a_silent_station_is_shown_once_and_tried_for_ever_with_back_off() {
    let mut bench = Bench::connecting(json!({}));
    bench.wait(1499);
    assert_eq!(bench.control, vec![bench.control[0].clone(); 3]);
    bench.wait(3_600_000);
    assert_down(&bench.events, "127.0.0.1:7000 does not answer");
    assert!((1100..1200).contains(&bench.control.len()));
    assert!(bench.voice.is_empty());
    bench.command(Command::Transmit(talk(0)));
    let ended = bench.events.last().unwrap();
    assert!(matches!(
        ended,
        Event::TransmitEnded(TransmitEnd::Failed(_))
    ));
    bench.come_back();
}

#[test]
fn every_refusal_is_explained_and_retried() {
    for (answer, words) in [
        ("02 00", "another host"),
        ("04 00", "version 1"),
        ("63 03 01 1b5a", "code 99"),
        ("00 00", "no voice port"),
    ] {
        let mut bench = Bench::connecting(json!({}));
        bench.answer(answer);
        assert_down(&bench.events, words);
        assert_eq!(bench.control.len(), 1, "another host is left alone");
        bench.come_back();
    }
}

#[test]
fn a_strangers_acceptance_or_one_with_another_tag_does_not_count() {
    let mut bench = Bench::connecting(json!({}));
    bench.tell("02 01 00 01 07 00 03 01 1b5a");
    bench.station = "127.0.0.9:7000".parse().unwrap();
    bench.tell(ACCEPTED);
    assert_eq!(without_fault(bench.events, "not the address"), []);
}

#[test]
fn the_link_is_not_up_until_the_station_is_on_its_channel() {
    for (answer, words) in [("06 00", "`station_channel`"), ("", "does not answer")] {
        let mut bench = Bench::connecting(json!({"station_channel": 2}));
        bench.tell(ACCEPTED);
        assert_eq!(bench.control[1], hex("05 01 02 02 02"));
        if !answer.is_empty() {
            bench.answer(answer);
        }
        bench.wait(1500);
        assert_down(&bench.events, words);
        assert!(bench.control.contains(&hex("09 01 03")));
        bench.accept_next_connect();
        assert_eq!(bench.events, []);
        bench.answer("00 00");
        assert_eq!(bench.events.last(), Some(&Event::LinkUp));
    }
}

#[test]
fn missed_heartbeats_end_the_transmission_and_the_link() {
    let mut bench = Bench::new(json!({}));
    bench.command(Command::Transmit(talk(0)));
    bench.stream(&[Block::Acknowledge]);
    bench.say(623);
    assert_eq!(bench.events, [Event::TransmitReady]);
    bench.say(1);
    assert!(matches!(
        bench.events[1],
        Event::TransmitEnded(TransmitEnd::Failed(_))
    ));
    assert_down(&bench.events[2..], "heartbeats");
    assert_eq!(bench.sent().last().unwrap(), &[Block::End]);
    bench.come_back();
}

#[test]
fn speech_keeps_the_link_up_without_heartbeats() {
    let mut bench = Bench::new(json!({}));
    bench.stream(&call(link(1001), 900));
    assert_eq!(bench.settle(), over(talk(1001), 1..=900));
}

#[test]
fn a_disconnect_from_the_station_ends_the_over_before_the_link() {
    let mut bench = Bench::new(json!({}));
    bench.stalled = Some(Vec::new());
    bench.stream(&call(link(1001), 18));
    bench.tell("09 01 05");
    assert_eq!(bench.control, [hex("02 01 09 01 05 00 00")]);
    assert_eq!(bench.events[..2], over(talk(1001), []));
    assert_down(&bench.events[2..], "disconnected");
    bench.come_back();
}

#[test]
fn an_intact_alarm_or_cancel_counts_wherever_it_lies_and_is_not_answered_on_the_air() {
    let report = Report::new(Some(1001.into()), Some(Talkgroup(101)));
    for (before, after) in [("", ""), ("2937", ""), ("ffffff", "0000")] {
        let mut bench = Bench::new(json!({}));
        bench.tell(&format!("030107 {before} a70000000000650003e9e2ff {after}"));
        bench.command(Command::Acknowledge(report.clone()));
        bench.tell(&format!("030108 {before} a300a7008000650003e9da1b {after}"));
        let expected = [Event::Alert(report.clone()), Event::Cancel(report.clone())];
        assert_eq!(bench.settle(), expected);
        assert_eq!(bench.control, ["02010301070000", "02010301080000"].map(hex));
        assert!(bench.voice.is_empty());
    }
}

#[test]
fn unreadable_signalling_is_shown_and_unknown_requests_are_refused() {
    let mut bench = Bench::new(json!({}));
    bench.tell("030107 a70000000000650003e9");
    bench.tell("040108 90");
    bench.tell("0c0109");
    assert_eq!(without_fault(bench.settle(), "may be an emergency"), []);
    assert_eq!(
        bench.control[1..],
        ["02010401080300", "02010c01090500"].map(hex)
    );
}

#[test]
fn bad_settings_name_their_key_and_the_fix() {
    for (extra, words) in [
        (json!({"vocoder": null}), "vocoder: digital speech needs"),
        (json!({"own_id": null}), "own_id: add"),
        (json!({"own_id": 0xff_fffc}), "own_id: 16777212 is out"),
        (json!({"nac": 293}), "nac: invalid type"),
        (json!({"nac": "F7E"}), "nac: F7E is a receive setting"),
        (json!({"nac": "1293"}), "three hex digits"),
        (json!({"voice_port": 50006}), "voice_port: "),
        (json!({"listen": "127.0.0.1:65535"}), "voice_port: "),
        (json!({"heartbeat_s": 1}), "heartbeat_s: "),
        (json!({"mode": "analog"}), "vocoder: has no use"),
    ] {
        let error = Dfsi::read(&settings(extra)).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let wide = settings(json!({})).with_talkgroups(vec![Talkgroup(70_202)]);
    assert!(Dfsi::read(&wide).unwrap_err().message.contains("70202"));
}
