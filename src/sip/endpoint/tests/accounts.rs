//! Registrations and digest challenges.

use super::*;
use crate::sip::Credentials;

fn account() -> Credentials {
    Credentials {
        username: "ana".into(),
        password: "sesame".into(),
    }
}

fn challenge(status: u16, params: &str) -> Response {
    let header = match status {
        401 => "WWW-Authenticate",
        _ => "Proxy-Authenticate",
    };
    Response::new(status).with_header(header, format!("Digest realm=r, qop=auth, {params}"))
}

#[test]
fn a_proxy_and_a_server_are_each_answered_and_only_the_outcome_is_told() {
    let mut pair = Pair::new();
    pair.ends[A].request(pair.now, PEER, message().with_credentials(account()));
    pair.answer_next(B, challenge(407, "nonce=p"));
    pair.answer_next(B, challenge(401, "nonce=s"));
    pair.assert_last("MESSAGE", "CSeq: 3 MESSAGE");
    pair.assert_last("MESSAGE", "\nProxy-Authorization: Digest username=\"ana\"");
    pair.assert_last("MESSAGE", "\nAuthorization: Digest");
    pair.assert_last("MESSAGE", "nc=00000002");
    pair.answer_next(B, Response::new(200));
    assert_eq!(pair.story(A), ["200"]);
    assert!(!format!("{:?}", pair.wire).contains("sesame"));
    pair.assert_nothing_is_left();
}

#[test]
fn a_refused_password_is_tried_once_and_a_stale_nonce_not_for_ever() {
    for (params, tries) in [("nonce=n", 2), ("nonce=n, stale=TRUE", 5)] {
        let mut pair = Pair::new();
        pair.ends[A].request(pair.now, PEER, message().with_credentials(account()));
        for _ in 0..tries {
            pair.answer_next(B, challenge(401, params));
        }
        assert_eq!(pair.story(A), ["401"]);
        assert_eq!(pair.sent("MESSAGE").len(), tries);
    }
}

#[test]
fn a_call_keeps_its_credentials_to_the_bye() {
    let mut pair = Pair::new();
    let ([dialog, _], txn) = pair.open(invite().with_credentials(account()));
    pair.respond(B, txn, challenge(407, "nonce=n"));
    pair.answer_next(B, answer());
    assert_eq!([pair.story(A), pair.story(B)], [["200"], ["acked"]]);
    pair.assert_last("ACK", "Proxy-Authorization");

    pair.replace(
        "200 OK",
        "407 No\r\nProxy-Authenticate: Digest realm=r, nonce=m",
    );
    pair.ends[A].hang_up(pair.now, dialog);
    pair.flush();
    pair.assert_last("BYE", "nonce=\"m\"");
    pair.assert_last("BYE", "CSeq: 4 BYE");
    pair.assert_nothing_is_left();
}

#[test]
fn registrations_share_a_call_id_and_bring_the_route_for_later_requests() {
    let mut pair = Pair::new();
    let register = Request::new(Method::Register, "sip:example.org")
        .with_header("From", "sip:a@example.org")
        .with_header("To", "sip:a@example.org")
        .with_credentials(account());
    for outcome in [
        "401 No\r\nWWW-Authenticate: Digest realm=r, nonce=n",
        "200 OK\r\nService-Route: <sip:one;lr>, <sip:two;lr>",
    ] {
        pair.replace("405 Method Not Allowed", outcome);
        pair.ends[A].request(pair.now, PEER, register.clone());
        pair.flush();
    }
    assert_eq!(pair.story(A), ["401", "200"]);
    let sent = pair.sent("REGISTER");
    let first = text(&sent[0]);
    let call_id = first.lines().find(|line| line.starts_with("Call-ID"));
    pair.assert_last("REGISTER", call_id.unwrap());
    pair.assert_last("REGISTER", "CSeq: 3 REGISTER");

    pair.open(invite());
    pair.assert_last("INVITE", "Route: <sip:one;lr>\r\nRoute: <sip:two;lr>");
    pair.ends[A].request(pair.now, PEER, message());
    pair.flush();
    assert!(!text(&pair.last("MESSAGE")).contains("Route"));
}
