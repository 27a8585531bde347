use super::*;

fn subscribe() -> Request {
    Request::new(Method::Subscribe, "sip:b@example.org").with_header("Event", "presence")
}

fn notify(pair: &mut Pair, dialog: DialogId) {
    pair.send_in(B, dialog, Request::new(Method::Notify, ""));
    pair.answer_next(A, Response::new(200));
}

fn subscribed() -> (Pair, [DialogId; 2]) {
    let mut pair = Pair::new();
    let (dialogs, txn) = pair.open(subscribe());
    pair.respond(B, txn, Response::new(200));
    assert_eq!(pair.story(A), ["200"]);
    (pair, dialogs)
}

#[test]
fn a_notify_may_overtake_the_200() {
    let mut pair = Pair::new();
    let ([a, b], txn) = pair.open(subscribe());
    pair.send_in(B, b, Request::new(Method::Notify, ""));
    assert_eq!(pair.take_request(A).1, Some(a));
    pair.respond(B, txn, Response::new(200));
    pair.send_in(A, a, subscribe());
    assert_eq!(pair.take_request(B).1, Some(b));
    assert_eq!(pair.story(A), ["200"]);
}

#[test]
fn a_notify_in_a_forgotten_subscription_ends_it_for_the_notifier() {
    let (mut pair, [a, b]) = subscribed();
    pair.ends[A].forget(a);
    pair.send_in(B, b, Request::new(Method::Notify, ""));
    assert_eq!(pair.story(B), ["481", "Forgotten"]);
    pair.assert_nothing_is_left();
}

#[test]
fn the_last_notify_is_still_delivered_after_forgetting() {
    let (mut pair, [_, b]) = subscribed();
    pair.lose("NOTIFY");
    pair.send_in(B, b, Request::new(Method::Notify, ""));
    pair.ends[B].forget(b);
    pair.flush();
    pair.heal();
    pair.wait(1.0);
    pair.answer_next(A, Response::new(200));
    assert_eq!(pair.story(B), NOTHING);
}

#[test]
fn a_subscription_survives_restarts_with_a_rising_cseq() {
    let (mut pair, [a, mut b]) = subscribed();
    let mut stored = serde_json::to_string(&pair.ends[B].export(b).unwrap()).unwrap();
    for seed in 10..13 {
        pair.ends[B] = Endpoint::new(
            Settings {
                seed,
                ..settings(B)
            },
            pair.now,
        );
        b = pair.ends[B].restore(PEER, serde_json::from_str(&stored).unwrap());
        notify(&mut pair, b);
        assert_eq!(pair.story(B), ["stale", "200"]);
        stored = serde_json::to_string(&pair.ends[B].export(b).unwrap()).unwrap();
        notify(&mut pair, b);
        notify(&mut pair, b);
        assert_eq!(pair.story(B), ["200", "200"]);
    }
    pair.send_in(
        A,
        a,
        subscribe().with_header("Contact", "<sip:moved@192.0.2.1>"),
    );
    assert_eq!(pair.story(B), ["stale", "SUBSCRIBE"]);
}

#[test]
fn the_stored_form_is_stable() {
    let stored = r#"{"call_id":"c","local":"<sip:b@h>","local_tag":"l","remote":"<sip:a@h>",
        "remote_tag":"r","contact":"<sip:b@192.0.2.2>","target":"sip:a@192.0.2.1",
        "routes":["<sip:p;lr>"],"cseq":10000}"#;
    let mut pair = Pair::new();
    let b = pair.ends[B].restore(PEER, serde_json::from_str(stored).unwrap());
    pair.send_in(B, b, Request::new(Method::Notify, ""));
    pair.flush();
    pair.assert_last(
        "NOTIFY sip:a@192.0.2.1 ",
        "Route: <sip:p;lr>\r\nFrom: <sip:b@h>;tag=l\r\nTo: <sip:a@h>;tag=r\r\nCall-ID: c\r\n\
         CSeq: 10001 NOTIFY\r\nContact: <sip:b@192.0.2.2>\r\n",
    );
}
