use lmr_iwf_adapter::{Notice, NoticeKind, Position, Report};

use super::*;

fn report(group: Option<u32>) -> Report {
    Report::new(Some(radio(10011)), group.map(Talkgroup))
}

fn notice(name: &str) -> Notice {
    Notice::new(NoticeKind::Alert, Talkgroup(2000), name)
}

#[test]
fn statuses_mean_what_is_configured_and_are_not_acknowledged() {
    let mut bench = Bench::with(json!({"statuses": {
        "emergency": [0x8001], "cancel": [0x8002],
        "imminent_peril": [0x8003], "imminent_peril_cancel": [0x8004],
    }}));
    bench.say("+CTSDSR: 13,10011,0,10001,0,16 | 0000 | +CTSDSR: 13,10001,0,2000,0,16 | 0000");
    assert_eq!(bench.events(), [Event::Alert(report(None))]);
    for status in ["8001", "8002", "8003", "8004", "8005", "7E07"] {
        bench.say(&format!("+CTSDSR: 13,10011,0,2001,0,16 | {status}"));
    }
    let meanings = [
        Event::Alert,
        Event::Cancel,
        Event::ImminentPeril,
        Event::ImminentPerilCancel,
    ];
    assert_eq!(
        bench.events(),
        meanings.map(|event| event(report(Some(2001))))
    );
    assert_eq!(bench.sent(), NOTHING);
}

#[test]
fn an_emergency_position_is_an_alert_with_or_without_a_fix() {
    let mut bench = Bench::new();
    bench.say("+CTSDSR: 12,10011,0,10001,0,84 | 0A1E145C4EFADBC7FE002");
    let events = bench.events();
    let [Event::Location(_, position), Event::Alert(alert)] = &events[..] else {
        panic!("{events:?}");
    };
    assert_eq!(position.to_string(), "-22.95190,-43.21051");
    assert_eq!(alert.position, Some(*position));
    bench.say("+CTSDSR: 12,10011,0,10001,0,84 | 0A0000000000000000002");
    assert_eq!(bench.events(), [Event::Alert(report(None))]);
}

#[test]
fn an_alert_gets_through_while_the_audio_is_down_and_between_a_command_and_its_result() {
    let mut bench = Bench::new();
    bench.audio(AudioEvent::Down("no card".into()));
    bench.answer("AT+CREG?", "+CTSDSR: 13,10011,0,10001,0,16\r\n0000\r\nOK");
    bench.wait(10_000);
    assert_eq!(
        bench.events(),
        [down("no card"), Event::Alert(report(None))]
    );
}

#[test]
fn a_notice_says_who_and_where_and_its_name_stays_text() {
    let mut bench = Bench::new();
    let mut notice = notice("A\x1A\r\nATZ");
    notice.radio = Some(radio(7));
    notice.position = Position::new(1.5, -2.0);
    bench.command(Command::Notify(notice));
    let text = "EMERGENCY A   ATZ (7) at 1.50000,-2.00000";
    let hex: String = text.bytes().map(|byte| format!("{byte:02X}")).collect();
    let send = format!("AT+CMGS=2000,360\r\n82020101{hex}\x1A");
    assert_eq!(bench.sent(), ["AT+CTSDS=12,0", &send]);
}

#[test]
fn statuses_can_stand_in_for_texts() {
    let statuses = json!({"notify_alert": 0x8010, "notify_cancel": 0x8011, "acknowledge": 0x8012});
    let mut bench = Bench::with(json!({"statuses": statuses}));
    let cancelled = Notice::new(NoticeKind::AlertCancelled, Talkgroup(2001), "Ana");
    bench.command(Command::Notify(notice("Ana")));
    bench.command(Command::Notify(cancelled));
    bench.command(Command::Acknowledge(report(None)));
    let sends = ["2000,16\r\n8010", "2001,16\r\n8011", "10011,16\r\n8012"];
    let sends = sends.map(|send| ["AT+CTSDS=13,0".to_owned(), format!("AT+CMGS={send}\x1A")]);
    assert_eq!(bench.sent(), sends.as_flattened());
}

#[test]
fn a_notice_that_does_not_get_out_is_given_back_once() {
    for answer in [
        "+CME ERROR: 30",
        "",
        "+CMGS: 0\r\nOK\r\n+CMGS: 0,5,2",
        "+CMGS: 0,5,2\r\nERROR",
    ] {
        let mut bench = Bench::new();
        bench.command(Command::Notify(notice("Ana")));
        bench.answer("AT+CMGS", answer);
        bench.command(Command::Notify(notice("Ben")));
        bench.wait(5000);
        bench.expect_fault("group 2000 was not told of an alert");
        assert_eq!(bench.events(), [Event::NoticeFailed(notice("Ben"))]);
    }
}

#[test]
fn notices_that_wait_for_a_lost_radio_are_all_given_back() {
    let mut bench = Bench::new();
    bench.answer("AT", "");
    (0..100).for_each(|_| bench.command(Command::Notify(notice("Ana"))));
    bench.serial(SerialEvent::Closed("gone".into()));
    bench.command(Command::Notify(notice("Ana")));
    bench
        .events
        .retain(|event| matches!(event, Event::NoticeFailed(_)));
    assert_eq!(bench.events.len(), 101);
}

#[test]
fn no_receipt_is_sent_while_monitoring() {
    let mut bench = Bench::new();
    bench.command(Command::Monitor);
    bench.say("+CTSDSR: 12,10011,0,10001,0,48 | 820407014869");
    assert_eq!(bench.sent(), NOTHING);
}

#[test]
fn a_receipt_is_sent_if_asked_for_but_not_for_a_groups_message() {
    let mut bench = Bench::new();
    bench.say("+CTSDSR: 12,10011,0,10001,0,48 | 820007014869");
    bench.say("+CTSDSR: 12,10011,0,2000,0,48 | 820407014869");
    assert_eq!(bench.sent(), NOTHING);
    bench.say("+CTSDSR: 12,10011,0,10001,0,48 | 820407014869");
    assert_eq!(
        bench.sent(),
        ["AT+CTSDS=12,0", "AT+CMGS=10011,32\r\n82100007\x1A"]
    );
}
