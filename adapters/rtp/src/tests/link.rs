use std::net::{Ipv4Addr, UdpSocket};

use lmr_iwf_adapter::Host;
use lmr_iwf_udp::testing::{run, soon};

use super::*;
use crate::KIND;
use crate::sim::Roip;

/// An address with the process ID in it, which no other test will take.
fn own(first: u8, port: u16) -> SocketAddr {
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    (Ipv4Addr::new(first, high + 1, middle, low), port).into()
}

async fn expect(host: &mut Host, events: &[Event]) {
    for event in events {
        assert_eq!(soon(host.event()).await.as_ref(), Some(event));
    }
}

#[tokio::test]
async fn speech_passes_both_ways_on_a_multicast_group_and_is_not_heard_back() {
    let group = own(239, 20_000);
    let mut roip = Roip::start(group, Codec::Pcmu).unwrap();
    let keys = json!({
        "listen": group, "remote": group, "interface": "127.0.0.1", "ttl": 0, "hang_ms": 2000,
    });
    let mut host = run(KIND, &settings(keys));
    expect(&mut host, &[Event::LinkUp]).await;

    host.send(Command::Transmit(talk()));
    (0..3).for_each(|_| assert!(host.send(Command::Voice(frame(OTHER)))));
    host.send(Command::Stop);
    assert_eq!(soon(roip.heard()).await.unwrap().samples, [OTHER; 480]);
    let stopped = Event::TransmitEnded(TransmitEnd::Stopped);
    expect(&mut host, &[Event::TransmitReady, stopped]).await;

    roip.talk(&[LOUD; 480]).await.unwrap();
    expect(&mut host, &over(&[(3, LOUD)])).await;
}

#[tokio::test]
async fn a_taken_port_is_retried_and_exit_ends_the_transmission() {
    let listen = own(127, 20_000);
    let taken = UdpSocket::bind(listen).unwrap();
    let roip = Roip::start(listen, Codec::Pcmu).unwrap();
    let keys = json!({"listen": listen, "remote": roip.address()});
    let mut host = run(KIND, &settings(keys));
    let Some(Event::LinkDown(why)) = soon(host.event()).await else {
        panic!("the link is up")
    };
    assert!(why.contains(&listen.to_string()), "{why}");
    host.send(Command::Transmit(talk()));
    expect(&mut host, &[Event::TransmitEnded(TransmitEnd::Failed(why))]).await;

    drop(taken);
    expect(&mut host, &[Event::LinkUp]).await;
    host.send(Command::Transmit(talk()));
    host.close();
    let stopped = Event::TransmitEnded(TransmitEnd::Stopped);
    expect(&mut host, &[Event::TransmitReady, stopped]).await;
    assert_eq!(soon(host.event()).await, None);
}
