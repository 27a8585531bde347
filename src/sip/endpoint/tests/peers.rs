use super::*;
use crate::sip::TransportFailure;

fn probing() -> Pair {
    Pair::with(|side, settings| {
        settings.peers[0].probe_interval = (side == A).then_some(Duration::from_secs(10));
    })
}

fn take_ups(pair: &mut Pair) -> usize {
    pair.events[A]
        .extract_if(.., |event| matches!(event, Event::ServerUp(PEER)))
        .count()
}

#[test]
fn a_silent_server_is_found_down_and_up_again() {
    let mut pair = probing();
    pair.wait(0.0);
    assert_eq!(take_ups(&mut pair), 1);
    pair.lose("");
    pair.wait(13.9);
    assert_eq!(pair.story(A), NOTHING);
    pair.wait(0.2);
    assert_eq!(pair.story(A), ["no answer from udp://192.0.2.2:5060"]);
    pair.wait(100.5);
    assert_eq!(pair.story(A), NOTHING);
    assert_eq!(pair.ends[A].counts(), Counts::default());
    pair.heal();
    pair.wait(2.0);
    assert_eq!(take_ups(&mut pair), 1);
}

#[test]
fn a_server_that_is_talking_is_not_probed() {
    let mut pair = probing();
    for _ in 0..5 {
        pair.wait(9.0);
        pair.ends[B].request(pair.now, PEER, message());
        pair.answer_next(A, Response::new(200));
    }
    assert_eq!(pair.sent("OPTIONS").len(), 1);
}

#[test]
fn a_transport_failure_gives_its_reason() {
    let mut pair = probing();
    pair.lose("");
    pair.wait(0.0);
    let failure = TransportFailure {
        destination: pair.wire[0].destination_address(),
        reason: "no route".into(),
    };
    pair.ends[A].handle_transport_failure(pair.now, failure);
    assert_eq!(
        pair.story(A),
        ["cannot reach udp://192.0.2.2:5060: no route"]
    );
    pair.heal();
    pair.wait(2.0);
    assert_eq!(take_ups(&mut pair), 1);
}

#[test]
fn a_stranger_gets_403_and_its_responses_count_for_nothing() {
    let mut pair = Pair::new();
    pair.network = Box::new(|packet| {
        packet.source = socket("198.51.100.9:5060");
        true
    });
    pair.ends[A].request(pair.now, PEER, message());
    pair.flush();
    assert_eq!(
        pair.last("SIP/2.0 403").destination,
        socket("198.51.100.9:5060")
    );
    assert_eq!(pair.ends[B].counts(), Counts::default());
    assert!(pair.events.iter().all(Vec::is_empty));
}

#[test]
fn a_forged_source_cannot_be_used_to_amplify() {
    let mut pair = Pair::new();
    pair.ends[A].request(pair.now, PEER, message());
    let mut packet = pair.ends[A].poll_transmit().unwrap();
    packet.source = socket("198.51.100.9:5060");
    rewrite(&mut packet, ";rport", &",x".repeat(1000));
    pair.deliver(B, packet);
    assert_eq!(pair.wire, []);
}

#[test]
fn one_server_cannot_end_the_call_of_another() {
    let mut pair = Pair::with(|_, settings| {
        let mut other = settings.peers[0].clone();
        other.address.socket = socket("192.0.2.3:5060");
        settings.peers.push(other);
    });
    let [a, _] = pair.call();
    pair.ends[A].hang_up(pair.now, a);
    let mut bye = pair.ends[A].poll_transmit().unwrap();
    bye.source = socket("192.0.2.3:5060");
    pair.deliver(B, bye);
    pair.assert_last("SIP/2.0 481", "BYE");
    assert_eq!(pair.story(B), NOTHING);
}

#[test]
fn servers_on_one_host_are_told_apart_by_the_via_port() {
    let mut pair = Pair::with(|side, settings| {
        let mut other = settings.peers[0].clone();
        other.address.socket.set_port(5062);
        settings.peers.insert(1 - side, other);
    });
    pair.ends[A].request(pair.now, PEER, message());
    let mut packet = pair.ends[A].poll_transmit().unwrap();
    packet.source.set_port(40000);
    pair.deliver(B, packet);
    assert!(matches!(
        pair.events[B][..],
        [
            _,
            Event::Request {
                server: ServerId(1),
                ..
            }
        ]
    ));
}

#[test]
fn a_contact_uri_names_the_transport_and_escapes_the_user() {
    let mut pair = Pair::with(|_, settings| settings.peers[0].address.transport = Transport::Tcp);
    let way = (socket("[fe80::2%2]:5060"), socket("[fe80::1%2]:5070"));
    pair.ends[A].set_addresses(pair.now, PEER, Ok(vec![way]));
    assert_eq!(
        pair.ends[A].contact_uri(PEER, "a@b"),
        "sip:a%40b@[fe80::1]:5070;transport=tcp"
    );
}

#[test]
fn via_and_contact_give_the_advertised_address() {
    for (advertised, shown) in [("203.0.113.5:0", ":5060"), ("203.0.113.5:15060", ":15060")] {
        let mut pair = Pair::new();
        pair.ends[A].set_advertised(PEER, Some(socket(advertised)));
        pair.call();
        pair.assert_last("INVITE", &format!("UDP 203.0.113.5{shown};"));
        pair.assert_last("INVITE", &format!("Contact: <sip:203.0.113.5{shown}>"));
        assert_eq!(pair.last("INVITE").source, socket(ADDRESSES[A]));
    }
}

#[test]
fn an_outbound_proxy_is_named_only_outside_a_dialog() {
    let mut pair = Pair::new();
    pair.ends[A].set_outbound_proxy(PEER, true);
    let [call, _] = pair.call();
    let ([ringing, _], _) = pair.open(invite());
    for dialog in [call, ringing] {
        pair.ends[A].hang_up(pair.now, dialog);
    }
    pair.flush();
    for method in ["INVITE", "CANCEL"] {
        pair.assert_last(method, "Route: <sip:192.0.2.2:5060;lr>");
    }
    assert!(!text(&pair.last("BYE")).contains("Route"));
}

#[test]
fn a_server_that_uses_tls_is_known_by_its_certificate_and_not_by_its_address() {
    let mut pair = Pair::with(|_, settings| settings.peers[0].address.transport = Transport::Tls);
    pair.ends[A].request(pair.now, PEER, message());
    let mut packet = pair.ends[A].poll_transmit().unwrap();
    let plain = Packet {
        transport: Transport::Udp,
        ..packet.clone()
    };
    pair.deliver(B, plain);
    pair.assert_last("SIP/2.0 403", "MESSAGE");
    packet.source = socket("198.51.100.9:40000");
    pair.ends[B].handle_secured(pair.now, packet, &[PEER]);
    assert_eq!(pair.story(B), ["MESSAGE"]);
    assert_eq!(
        pair.story(A),
        NOTHING,
        "a response without TLS was believed"
    );
}
