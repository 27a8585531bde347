use super::*;

fn focus() -> Response {
    answer().with_header("Contact", "<sip:call7@192.0.2.2>;isfocus")
}

#[test]
fn the_side_that_is_not_the_focus_refreshes() {
    for (response, refresher, side) in [(focus(), "uac", A), (answer(), "uas", B)] {
        let mut pair = Pair::new();
        pair.call_with(response);
        pair.assert_last("INVITE", "Session-Expires: 1800\r\n");
        pair.assert_last(
            "SIP/2.0 200",
            &format!("1800;refresher={refresher}\r\nRequire: timer"),
        );
        pair.wait(3600.0);
        let sources: Vec<_> = pair.sent("UPDATE").iter().map(|p| p.source).collect();
        assert_eq!(sources, [socket(ADDRESSES[side]); 4]);
        assert_eq!([pair.story(A), pair.story(B)], [NOTHING; 2]);
    }
}

#[test]
fn a_caller_without_timer_support_is_not_asked_to_refresh() {
    let mut pair = Pair::new();
    pair.replace("Supported: timer", "Supported: other");
    pair.call_with(focus());
    pair.assert_last("SIP/2.0 200", "refresher=uas\r\nContent-Length");
}

#[test]
fn without_update_the_refresh_repeats_the_last_accepted_offer() {
    let mut pair = Pair::new();
    pair.replace("UPDATE, ", "");
    let [a, _] = pair.call_with(focus());
    pair.send_in(A, a, invite().with_parts(vec![Part::new(SDP, "refused")]));
    pair.answer_next(B, Response::new(488));
    pair.wait(900.0);
    pair.answer_next(B, answer());
    pair.assert_last("INVITE sip:call7@", "\r\n\r\noffer");
    pair.assert_last("SIP/2.0 200", ";isfocus");
    assert_eq!(pair.story(A), ["488"]);
}

#[test]
fn both_sides_end_a_call_whose_refresh_is_lost() {
    let mut pair = Pair::new();
    pair.call_with(focus());
    pair.lose("");
    pair.wait(1767.0);
    assert_eq!(pair.story(A), ["Unreachable"]);
    assert_eq!(pair.story(B), NOTHING);
    pair.wait(1.0);
    assert_eq!(pair.story(B), ["SessionExpired"]);
    assert_eq!(pair.last("BYE").source, socket(ADDRESSES[B]));
    pair.assert_nothing_is_left();
}

#[test]
fn a_peer_that_never_agreed_to_timers_may_refuse_refreshes() {
    let mut pair = Pair::new();
    let (_, txn) = pair.open(invite());
    pair.ends[B].respond(pair.now, txn, focus());
    let mut accepted = pair.ends[B].poll_transmit().unwrap();
    rewrite(&mut accepted, "Session-Expires", "Ignored");
    pair.deliver(A, accepted);
    pair.replace("200 OK", "403 No");
    pair.wait(3600.0);
    assert_eq!(pair.sent("UPDATE").len(), 4);
    assert_eq!(pair.story(A), ["200"]);
}

#[test]
fn a_422_is_retried_with_the_longer_interval() {
    let mut pair = Pair::new();
    let (_, txn) = pair.open(invite());
    pair.respond(B, txn, Response::new(422).with_header("Min-SE", 3600));
    pair.answer_next(B, answer());
    pair.assert_last("INVITE", "To: <sip:b@example.org>\r\n");
    pair.assert_last("INVITE", "CSeq: 2 INVITE");
    pair.assert_last("INVITE", "Session-Expires: 3600\r\nMin-SE: 3600");
    pair.assert_last("SIP/2.0 200", "Session-Expires: 3600;");
    assert_eq!(pair.story(A), ["200"]);
}

#[test]
fn too_short_an_interval_gets_422() {
    let mut pair = Pair::new();
    pair.replace("Session-Expires: 1800", "x: 30");
    pair.ends[A].open(pair.now, PEER, invite());
    assert_eq!(pair.story(A), ["422"]);
    pair.assert_last("SIP/2.0 422", "Min-SE: 90");
    pair.assert_nothing_is_left();
}
