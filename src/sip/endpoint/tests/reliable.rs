//! Provisional responses that are acknowledged with PRACK.

use super::*;

fn ringing(pair: &mut Pair, response: Response) -> ServerTxn {
    let (_, txn) = pair.open(invite().with_header("Require", "100rel"));
    pair.respond(B, txn, response);
    txn
}

#[test]
fn lost_provisional_responses_are_repeated_and_arrive_once_and_in_order() {
    let mut pair = Pair::new();
    pair.lose("SIP/2.0 183");
    let txn = ringing(&mut pair, Response::new(183));
    pair.respond(B, txn, Response::new(180));
    pair.lose("PRACK");
    pair.wait(2.0);
    assert_eq!(pair.story(A), ["183"]);
    pair.heal();
    pair.wait(60.0);
    assert_eq!(pair.story(A), ["180"]);
    pair.assert_last("PRACK", "RAck: 2 1 INVITE");
    assert_eq!(pair.sent("SIP/2.0 180").len(), 1);
    pair.respond(B, txn, answer());
    assert_eq!([pair.story(A), pair.story(B)], [["200"], ["acked"]]);
}

#[test]
fn a_call_whose_prack_never_matches_is_refused() {
    let mut pair = Pair::new();
    pair.replace("RAck: 1", "RAck: 9");
    ringing(&mut pair, Response::new(180));
    pair.assert_last("SIP/2.0 481", "PRACK");
    pair.wait(32.0);
    assert_eq!(pair.story(A), ["180", "504"]);
    assert_eq!(pair.story(B), ["NoAck"]);
    pair.assert_nothing_is_left();
}

#[test]
fn an_answer_that_came_reliably_is_given_with_the_200() {
    let mut pair = Pair::new();
    let early = Response::new(183).with_parts(vec![Part::new(SDP, "early")]);
    let txn = ringing(&mut pair, early);
    pair.respond(B, txn, Response::new(200));
    let Some(Event::Response { response, .. }) = pair.events[A].pop() else {
        panic!("no response");
    };
    assert_eq!((response.status(), response.body()), (200, &b"early"[..]));
}
