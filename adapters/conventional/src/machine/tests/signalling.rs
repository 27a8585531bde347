//! MDC-1200 and Kenwood identities, alarms and answers.

use lmr_iwf_adapter::{Notice, NoticeKind, Report, Talkgroup};

use super::*;

const ACKNOWLEDGEMENT: &str = "emergency acknowledgement to 0A2F";

pub fn acknowledge() -> Command {
    Command::Acknowledge(Report::new(RadioId::new("0A2F"), None))
}

fn leading(unit: Unit) -> Vec<Frame> {
    [burst(Packet::leading_id(unit)), silence(1)].concat()
}

fn trailing(unit: Unit) -> Vec<Frame> {
    [silence(1), burst(Packet::trailing_id(unit))].concat()
}

fn alarm() -> Vec<Frame> {
    burst(Packet::emergency(UNIT))
}

fn packet(op: u8, arg: u8, unit: u16, extra: Option<[u8; 4]>) -> Vec<Frame> {
    let unit = Unit(unit);
    burst(Packet {
        op,
        arg,
        unit,
        extra,
    })
}

#[test]
fn a_leading_id_names_the_over_from_its_start_and_is_not_heard() {
    let config = mdc();
    let tone = |n: u16| (8000.0 * (std::f32::consts::TAU * 0.225 * f32::from(n)).sin()) as i16;
    let long_preamble = Frame::split(&(0..3200).map(tone).collect::<Vec<_>>()).collect();
    for before in [Vec::new(), silence(40), long_preamble] {
        let mut rig = Rig::up(&config);
        rig.over(&[before, leading(UNIT), speech(50), trailing(UNIT)]);
        assert_eq!(rig.story(), "TalkStart 0A2F, TalkEnd");
        assert_eq!(rig.voice, speech(50));
    }
}

#[test]
fn a_trailing_id_is_reported_before_the_end_even_if_the_audio_lags() {
    let config = mdc();
    for lag in [0, 5] {
        let mut rig = Rig::up(&config);
        let audio = [speech(50), trailing(UNIT), silence(1)].concat();
        let (early, late) = audio.split_at(audio.len() - lag);
        rig.carrier(true);
        rig.capture(early);
        rig.carrier(false);
        rig.capture(late);
        rig.wait(500);
        assert_eq!(rig.story(), "TalkStart ?, TalkerIdentified 0A2F, TalkEnd");
        assert_eq!(rig.voice, speech(50), "{lag} frames late");
    }
}

#[test]
fn a_radio_without_an_id_is_heard_whole_however_short_or_quiet() {
    let config = mdc();
    for said in [speech(5), speech(50), vec![Frame::new([100; 160]); 150]] {
        let mut rig = Rig::up(&config);
        rig.over(std::slice::from_ref(&said));
        assert_eq!(rig.story(), "TalkStart ?, TalkEnd");
        assert_eq!(rig.voice, said);
    }
}

#[test]
fn a_reply_within_the_hang_time_is_an_over_of_its_own() {
    let config = config(json!({"carrier": "level", "signalling": "mdc1200"}));
    let mut rig = Rig::up(&config);
    let reply = [leading(Unit(2)), speech(30), trailing(Unit(2))];
    rig.capture(
        &[
            leading(UNIT),
            speech(30),
            silence(20),
            reply.concat(),
            silence(5),
        ]
        .concat(),
    );
    assert_eq!(
        rig.story(),
        "TalkStart 0A2F, TalkEnd, TalkStart 0002, TalkEnd"
    );
    assert_eq!(rig.voice, [speech(30), speech(30)].concat());
}

#[test]
fn every_repeat_of_an_alarm_is_an_alert_and_none_is_an_over_or_is_answered() {
    for carrier in ["cts", "level"] {
        let config = config(json!({"carrier": carrier, "signalling": "mdc1200"}));
        let mut rig = Rig::up(&config);
        for _ in 0..3 {
            let squelch_tail = speech(8);
            rig.over(&[silence(25), alarm(), squelch_tail]);
            rig.wait(3000);
            assert_eq!(rig.story(), "Alert 0A2F");
        }
    }
}

#[test]
fn speech_after_an_alarm_is_an_emergency_call() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    rig.over(&[alarm(), silence(1), speech(50)]);
    assert_eq!(
        rig.story(),
        "Alert 0A2F, TalkStart 0A2F in emergency, TalkEnd"
    );
    assert_eq!(rig.voice, speech(50));
}

#[test]
fn an_alarm_gets_through_without_carrier_and_over_another_talker() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    rig.capture(&alarm());
    assert_eq!(rig.story(), "Alert 0A2F");
    rig.over(&[leading(Unit(2)), speech(30), alarm(), speech(30)]);
    assert_eq!(rig.story(), "TalkStart 0002, Alert 0A2F, TalkEnd");
}

#[test]
fn an_acknowledgement_waits_for_a_clear_channel_and_is_sent_once() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    rig.carrier(true);
    rig.command(acknowledge());
    rig.command(acknowledge());
    rig.wait(1000);
    assert_eq!(rig.story(), "");
    rig.carrier(false);
    rig.wait(3000);
    assert_eq!(rig.story(), "key, unkey");
    assert_eq!(rig.packets_sent(), [ACKNOWLEDGEMENT]);
}

#[test]
fn an_acknowledgement_does_not_wait_for_the_hang_time() {
    let config = config(json!({"carrier": "level", "signalling": "mdc1200"}));
    let mut rig = Rig::up(&config);
    rig.capture(&alarm());
    rig.command(acknowledge());
    assert_eq!(rig.story(), "Alert 0A2F");
    rig.capture(&silence(12));
    assert_eq!(rig.story(), "key");
}

#[test]
fn data_and_speech_take_turns() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    rig.command(talk(None));
    rig.command(acknowledge());
    rig.wait(1000);
    assert_eq!(rig.played, []);
    rig.command(Command::Stop);
    rig.wait(100);
    assert_eq!(rig.story(), "key, TransmitReady, unkey, Stopped");
    rig.command(talk(None));
    rig.wait(1000);
    assert_eq!(rig.story(), "key, unkey, key, TransmitReady");
    assert_eq!(rig.packets_sent(), [ACKNOWLEDGEMENT]);
}

#[test]
fn an_acknowledgement_that_cannot_be_sent_is_a_fault() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    rig.carrier(true);
    rig.command(acknowledge());
    rig.wait(61_000);
    assert!(
        rig.story()
            .contains(&format!("Fault(the {ACKNOWLEDGEMENT} was not sent"))
    );
}

#[test]
fn a_talker_is_sent_by_number_or_else_as_the_gateway() {
    let config = config(json!({"signalling": "mdc1200", "unit_id": "9000", "send_id": "both"}));
    let mut rig = Rig::up(&config);
    for (talker, unit) in [
        (Some("42"), "0042"),
        (Some("70202"), "9000"),
        (None, "9000"),
    ] {
        rig.command(talk(talker));
        rig.wait(470);
        assert_eq!(rig.story(), "key");
        rig.wait(10);
        rig.command(Command::Stop);
        rig.wait(200);
        assert_eq!(rig.story(), "TransmitReady, unkey, Stopped");
        let ids = ["leading", "trailing"].map(|edge| format!("{edge} ID of {unit}"));
        assert_eq!(rig.packets_sent(), ids);
    }
}

#[test]
fn an_mcptt_alert_is_sent_as_an_alarm_whose_echo_is_no_alert() {
    let config = config(json!({"signalling": "mdc1200", "unit_id": "0A2F", "send_alerts": true}));
    let mut rig = Rig::up(&config);
    for kind in [NoticeKind::Alert, NoticeKind::AlertCancelled] {
        rig.command(Command::Notify(Notice::new(kind, Talkgroup(1), "Ana")));
        rig.wait(500);
    }
    rig.over(&[alarm()]);
    assert_eq!(
        rig.story(),
        "tone for Alert, key, unkey, tone for AlertCancelled"
    );
    assert_eq!(rig.packets_sent(), ["emergency alarm of 0A2F"]);
}

#[test]
fn only_a_radio_check_or_call_alert_for_the_gateway_is_answered() {
    let config = mdc();
    let mut rig = Rig::up(&config);
    for target in [0x9001, 0x9000] {
        for (op, arg, extra) in [
            (0x63, 0x85, None),
            (0x35, 0x89, Some([0x83, 0x0D, 0x0A, 0x2F])),
        ] {
            rig.over(&[packet(op, arg, target, extra)]);
            rig.wait(1000);
        }
    }
    let page = "Fault(radio 0A2F sent a call alert and wants to be called)";
    assert_eq!(rig.story(), format!("key, unkey, {page}, key, unkey"));
    let answers = [
        "radio check answer of 9000",
        "call alert answer from 9000 to 0A2F",
    ];
    assert_eq!(rig.packets_sent(), answers);

    rig.command(Command::Monitor);
    rig.over(&[packet(0x63, 0x85, 0x9000, None)]);
    rig.wait(1000);
    assert!(!rig.story().contains("key"));
}

#[test]
fn kenwood_names_the_talker_before_the_carrier_or_after_it() {
    let config = config(json!({"signalling": "kenwood"}));
    let mut rig = Rig::up(&config);
    rig.signal(Signal::Received(b"\x02I110012341001234\x03".into()));
    rig.over(&[speech(30)]);
    assert_eq!(rig.story(), "TalkStart 100-1234, TalkEnd");

    rig.carrier(true);
    rig.capture(&speech(30));
    rig.carrier(false);
    rig.wait(100);
    rig.signal(Signal::Received(b"\x02gI0U00007U00007\x03".into()));
    rig.wait(100);
    assert_eq!(rig.story(), "TalkStart ?, TalkerIdentified 7, TalkEnd");
}

#[test]
fn a_kenwood_status_is_an_alert_if_it_is_listed() {
    let report = b"$PKLDS,122434,A,4954.1474,N,11923.6044,W,001.1,194.9,130223,19.20,W00,100,1001,80,00,*60\r";
    for (listed, alert) in [(99, ""), (80, ", Alert 100-1001")] {
        let config = config(json!({"signalling": "kenwood", "emergency_statuses": [listed]}));
        let mut rig = Rig::up(&config);
        rig.signal(Signal::Received(report.into()));
        assert_eq!(
            rig.story(),
            format!("Location 100-1001 49.90246,-119.39341{alert}")
        );
    }
}
