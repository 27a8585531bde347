//! A server with two addresses. B is behind both, and each may be silent or a standby.

use super::*;

const FIRST: &str = ADDRESSES[B];
const SECOND: &str = "192.0.2.3:5060";

#[derive(Clone, Copy, PartialEq)]
enum Acts {
    Alive,
    Silent,
    Standby,
}
use Acts::*;

fn ways(addresses: &[&str]) -> Result<Vec<(SocketAddr, SocketAddr)>, String> {
    let way = |remote: &&str| (socket(remote), socket(ADDRESSES[A]));
    Ok(addresses.iter().map(way).collect())
}

fn twins(acts: [Acts; 2]) -> Pair {
    let mut pair = Pair::with(|side, settings| {
        settings.peers[0].probe_interval = (side == A).then_some(Duration::from_secs(10));
    });
    pair.ends[A].set_addresses(pair.now, PEER, ways(&[FIRST, SECOND]));
    pair.act(acts);
    pair.wait(0.0);
    pair
}

impl Pair {
    fn act(&mut self, acts: [Acts; 2]) {
        self.network = Box::new(move |packet| {
            let at = |address| [packet.source, packet.destination].contains(&socket(address));
            let acts = acts[usize::from(at(SECOND))];
            if acts == Standby {
                rewrite(packet, "200 OK", "503 Standby");
            }
            acts != Silent
        });
    }

    fn went_to(&self, start: &str) -> String {
        self.last(start).destination.to_string()
    }
}

#[test]
fn a_request_that_meets_silence_moves_on_after_two_seconds() {
    let mut pair = twins([Alive, Alive]);
    pair.act([Silent, Alive]);
    pair.ends[A].request(pair.now, PEER, message());
    pair.wait(1.9);
    assert_eq!(pair.went_to("MESSAGE"), FIRST);
    pair.wait(0.1);
    pair.answer_next(B, Response::new(200));
    assert_eq!(pair.story(A), ["200"]);

    pair.wait(4.0);
    let news = "no answer from udp://192.0.2.2:5060; moving to udp://192.0.2.3:5060";
    assert!(matches!(pair.events[A][..], [_, Event::ServerUp(PEER)]));
    assert_eq!(pair.story(A), [news]);
    pair.act([Alive, Alive]);
    pair.wait(30.0);
    pair.call();
    assert_eq!(pair.went_to("INVITE"), SECOND);
}

#[test]
fn a_call_that_gets_503_moves_on_at_once_and_stays_there() {
    let mut pair = twins([Alive, Alive]);
    let ([dialog, _], txn) = pair.open(invite());
    pair.respond(B, txn, Response::new(503));
    pair.answer_next(B, answer());
    assert_eq!(pair.story(A), ["200"]);
    pair.ends[A].hang_up(pair.now, dialog);
    pair.flush();
    assert_eq!([pair.went_to("ACK"), pair.went_to("BYE")], [SECOND; 2]);
}

#[test]
fn a_request_tries_each_address_once() {
    let mut pair = twins([Alive, Alive]);
    pair.ends[A].request(pair.now, PEER, message());
    pair.answer_next(B, Response::new(503));
    pair.answer_next(B, Response::new(503));
    assert_eq!(pair.story(A), ["503"]);
    assert_eq!(pair.sent("MESSAGE").len(), 2);
}

#[test]
fn a_slow_server_keeps_its_request_until_the_standby_takes_over() {
    let mut pair = twins([Alive, Standby]);
    pair.act([Silent, Standby]);
    pair.ends[A].request(pair.now, PEER, message());
    pair.wait(10.0);
    assert_eq!(pair.went_to("MESSAGE"), FIRST);
    assert_eq!(pair.story(A), ["no answer from udp://192.0.2.2:5060"]);
    pair.act([Silent, Alive]);
    pair.wait(2.5);
    pair.answer_next(B, Response::new(200));
    assert_eq!(pair.story(A), ["200"]);
}

#[test]
fn a_server_that_answers_probes_with_503_is_down_whatever_it_sends() {
    let mut pair = twins([Standby, Standby]);
    assert_eq!(pair.story(A), ["udp://192.0.2.3:5060 answers 503 Standby"]);
    pair.ends[B].request(pair.now, PEER, message());
    pair.take_request(A);
    assert!(pair.events[A].is_empty());
}

#[test]
fn a_call_that_has_moved_on_is_cancelled_where_it_arrives_late() {
    let mut pair = twins([Alive, Alive]);
    pair.act([Silent, Alive]);
    pair.ends[A].open(pair.now, PEER, invite());
    pair.wait(2.0);
    pair.answer_next(B, answer());
    pair.act([Alive, Alive]);
    pair.deliver(B, pair.sent("INVITE").remove(0));
    assert_eq!(pair.went_to("CANCEL"), FIRST);
    assert_eq!(pair.story(A), ["200"]);
    assert_eq!(pair.ends[B].counts().dialogs, 1);
}

#[test]
fn a_server_without_an_address_is_down_until_it_has_one() {
    let mut pair = twins([Alive, Alive]);
    for reason in ["looking", "no such name", "no such name"] {
        pair.ends[A].set_addresses(pair.now, PEER, Err(reason.into()));
    }
    pair.ends[A].request(pair.now, PEER, message());
    assert_eq!(pair.story(A), ["looking", "no such name", "local 503"]);
    assert_eq!(pair.ends[A].deadline(), None);
    pair.ends[A].set_addresses(pair.now, PEER, ways(&[SECOND]));
    pair.wait(0.0);
    assert!(matches!(pair.events[A][..], [Event::ServerUp(PEER)]));
}
