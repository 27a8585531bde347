//! The whole adapter against the simulator, on loopback.

use std::net::SocketAddr;

use lmr_iwf_adapter::{Host, TransmitEnd};
use lmr_iwf_udp::testing::{run, soon};
use lmr_iwf_vocoder::sim::AmbeServer;
use serde_json::json;

use super::settings::table;
use super::*;
use crate::KIND;
use crate::sim::{Heard, Role, System};

/// The process ID is in the IP address, and the port is below those that the system hands out.
fn own_address(port: u16) -> SocketAddr {
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    ([127, high + 1, middle, low], 20_000 + port).into()
}

struct Channel {
    host: Host,
    radios: System,
    _chip: AmbeServer,
}

impl Channel {
    async fn start(role: Role, port: u16, slot: u8, colour_code: u8) -> Self {
        let (chip, address) = (AmbeServer::start().await.unwrap(), own_address(port));
        let mut keys = match role {
            Role::Peer => json!({"remote": address}),
            Role::Master => json!({"role": "master", "remote": null, "listen": address}),
        };
        (keys["slot"], keys["colour_code"]) = (slot.into(), colour_code.into());
        keys["vocoder"] = json!({"kind": "ambe3000", "address": chip.address()});
        Self {
            host: run(KIND, &table(keys)),
            radios: System::start(role, address, slot, toy::toy(Codec::Ambe2)).unwrap(),
            _chip: chip,
        }
    }

    async fn until(&mut self, last: Event) -> Vec<Event> {
        let mut events = Vec::new();
        while events.last() != Some(&last) {
            events.push(soon(self.host.event()).await.unwrap());
        }
        events
    }

    async fn up(&mut self) {
        self.until(Event::LinkUp).await;
        soon(self.radios.linked(true)).await;
    }

    /// A radio calls and is answered, with numbers that tell this channel from any other.
    async fn converse(&mut self, number: i16) {
        let (radio, said) = (number as u32, [number; 5 * Frame::SAMPLES]);
        self.radios
            .talk(
                LinkControl {
                    source: radio,
                    ..CALL
                },
                &said,
            )
            .await;
        let events = self.until(Event::TalkEnd).await;
        assert_eq!(events[0], Event::TalkStart(talk(radio, 101)));
        assert_eq!(events[1..6], vec![Event::Voice(frame(number)); 5]);

        self.host.send(Command::Transmit(talk(radio + 1, 101)));
        self.host.send(Command::Voice(frame(-number)));
        self.host.send(Command::Stop);
        let heard = soon(self.radios.heard()).await;
        assert!(
            matches!(heard, Some(Heard::Call(call, samples)) if call.source == radio + 1 && samples[0] == -number)
        );
        self.until(Event::TransmitEnded(TransmitEnd::Stopped)).await;
    }
}

#[tokio::test]
async fn both_slots_share_one_login_or_listener_and_talk_at_once() {
    for (role, port) in [(Role::Peer, 1), (Role::Master, 2)] {
        let mut one = Channel::start(role, port, 1, 1).await;
        one.up().await;
        let mut two = Channel::start(role, port, 2, 1).await;
        two.up().await;
        tokio::join!(one.converse(100), two.converse(200));

        one.host.close();
        while soon(one.host.event()).await.is_some() {}
        two.converse(300).await;
    }
}

#[tokio::test]
async fn slots_that_disagree_about_their_link_say_so() {
    let mut one = Channel::start(Role::Peer, 3, 1, 1).await;
    one.up().await;
    let mut two = Channel::start(Role::Peer, 3, 2, 5).await;
    let event = soon(two.host.event()).await;
    assert!(matches!(event, Some(Event::LinkDown(why)) if why.contains("colour_code")));
}

#[tokio::test]
async fn exit_sends_the_terminator_and_then_the_logout() {
    for (role, port) in [(Role::Peer, 4), (Role::Master, 5)] {
        let mut channel = Channel::start(role, port, 2, 1).await;
        channel.up().await;
        channel.host.send(Command::Transmit(talk(1001, 101)));
        channel.host.close();
        assert_eq!(
            soon(channel.radios.heard()).await,
            Some(Heard::Call(CALL, Vec::new()))
        );
        soon(channel.radios.linked(false)).await;
    }
}

#[tokio::test]
async fn a_port_in_use_is_shown_and_tried_again() {
    let squatter = std::net::UdpSocket::bind(own_address(6)).unwrap();
    let mut channel = Channel::start(Role::Master, 6, 2, 1).await;
    let event = soon(channel.host.event()).await;
    assert!(matches!(event, Some(Event::LinkDown(why)) if why.contains("cannot listen")));
    drop(squatter);
    channel.up().await;
}
