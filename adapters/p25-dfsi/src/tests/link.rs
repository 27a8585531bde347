use std::net::{Ipv4Addr, UdpSocket};

use lmr_iwf_adapter::Host;
use lmr_iwf_udp::testing::{run, soon};
use lmr_iwf_vocoder::sim::AmbeServer;

use super::*;
use crate::KIND;
use crate::sim::Station;

async fn expect(host: &mut Host, events: &[Event]) {
    for event in events {
        assert_eq!(soon(host.event()).await.as_ref(), Some(event));
    }
}

#[tokio::test]
async fn a_unit_to_unit_call_goes_both_ways_through_a_chip() {
    let (station, chip) = (
        Station::start().unwrap(),
        AmbeServer::start().await.unwrap(),
    );
    let vocoder = json!({"kind": "ambe3000", "address": chip.address(), "p25": true});
    let keys = json!({"listen": "127.0.0.1:0", "remote": station.address(), "vocoder": vocoder});
    let mut host = run(KIND, &settings(keys));
    expect(&mut host, &[Event::LinkUp]).await;

    let (link, frames) = (LinkControl::new(1001, To::Radio(9001)), vec![bits(5); 9]);
    station.talk(link, &frames).await.unwrap();
    let private = |to: u32, from: u32| Talk::new(Destination::Radio(to.into()), Some(from.into()));
    expect(&mut host, &over(private(9001, 1001), [5; 9])).await;

    host.send(Command::Transmit(private(1001, 9001)));
    host.send(Command::Voice(frame(6)));
    host.send(Command::Stop);
    let heard = soon(station.heard()).await.unwrap();
    assert_eq!(heard.link, Some(LinkControl::new(9001, To::Radio(1001))));
    assert_eq!((heard.frames.len(), &heard.frames[0]), (9, &bits(6)));
}

#[tokio::test]
async fn a_taken_port_is_retried_and_exit_unkeys_and_disconnects() {
    // With the process ID in the address, no other test takes the port when it is let go.
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    let ip = Ipv4Addr::new(127, high + 1, middle, low);
    let taken = UdpSocket::bind((ip, 20_002)).unwrap();
    let station = Station::start().unwrap();
    let mut keys = analogue();
    keys["listen"] = json!(format!("{ip}:20000"));
    keys["remote"] = json!(station.address());
    let mut host = run(KIND, &settings(keys));
    let down = soon(host.event()).await;
    assert!(matches!(down, Some(Event::LinkDown(why)) if why.contains(":20002")));
    drop(taken);
    expect(&mut host, &[Event::LinkUp]).await;

    host.send(Command::Transmit(talk(0)));
    host.send(Command::Voice(frame(8316)));
    soon(station.keyed()).await;
    host.close();
    assert_eq!(soon(station.heard()).await.unwrap().samples, [8316; 160]);
    soon(station.disconnected()).await;
    expect(&mut host, &[Event::TransmitReady, STOPPED]).await;
    assert_eq!(soon(host.event()).await, None);
}
