//! Two gateways, each the other's server. North controls the talkgroup, and south takes part.

use std::net::SocketAddr;

use lmr_iwf::adapter::Position;
use lmr_iwf_tetra_pei::sim::{Body, Radio};
use lmr_iwf_usrp::sim::{System, To};

use crate::site::{CANCEL, FIRE, tetra_channel, usrp_channel, usrp_system};
use crate::support::{Gateway, answer, assert_heard, own_address, question, within};

/// TETRA's call priority for an emergency.
const EMERGENCY: u8 = 15;

/// One gateway and the one field radio behind it.
#[derive(Clone, Copy, PartialEq)]
struct Side {
    name: &'static str,
    radio: u32,
}

const NORTH: Side = Side {
    name: "north",
    radio: 1001,
};
const SOUTH: Side = Side {
    name: "south",
    radio: 2002,
};

impl Side {
    fn other(self) -> Self {
        if self == NORTH { SOUTH } else { NORTH }
    }

    fn user(self) -> String {
        format!("sip:{}@{}.example.org", self.radio, self.name)
    }

    /// Its radio knows the other side's by the one number that a TETRA radio can dial.
    fn config(self, [own, peer]: [SocketAddr; 2], channel: &Channel, private_home: &str) -> String {
        let (name, other, far_user) = (self.name, self.other().name, self.other().user());
        let (kind, table) = channel;
        let members = match self {
            NORTH => "members = ['sip:*@south.example.org']",
            _ => "",
        };
        let number = Radio::ISSI;
        format!(
            r#"
            gateway.id = "sip:gateway@{name}.example.org"
            sip.listen = ["udp://{own}"]
            media.ports = "any"
            servers.{other} = {{ address = "udp://{peer}", domain = "{other}.example.org" }}
            private_calls = {{ home = "{private_home}", numbers.{number} = "{far_user}" }}
            {table}
            [talkgroups.fire]
            group = "sip:fire@north.example.org"
            radio.{kind} = {FIRE}
            {members}
            "#
        )
    }
}

/// A channel's name and its table.
type Channel = (&'static str, String);

/// Starts `side` and then the other one, each with its channel, and gives them in that order.
async fn link(side: Side, channels: [Channel; 2], private_home: &str) -> [Gateway; 2] {
    let (near, far) = (own_address(), own_address());
    let gateways = [
        Gateway::start(&side.config([near, far], &channels[0], private_home)).await,
        Gateway::start(&side.other().config([far, near], &channels[1], private_home)).await,
    ];
    all_log(&gateways, "channel up").await;
    all_log(&gateways, "sip:gateway@south.example.org affiliated").await;
    gateways
}

async fn all_log(gateways: &[Gateway; 2], text: &str) {
    for gateway in gateways {
        gateway.wait_for_log(text).await;
    }
}

async fn tetra_and_usrp(side: Side) -> ([Gateway; 2], Radio, System) {
    let tetra = Radio::start().expect("a pseudo-terminal");
    let usrp = usrp_system().await;
    let channels = [
        ("tetra", tetra_channel(&tetra)),
        ("usrp", usrp_channel(&usrp)),
    ];
    (link(side, channels, "gateway").await, tetra, usrp)
}

async fn two_tetras(side: Side, private_home: &str) -> ([Gateway; 2], [Radio; 2]) {
    let radios = [(); 2].map(|()| Radio::start().expect("a pseudo-terminal"));
    let channels = radios.each_ref().map(|r| ("tetra", tetra_channel(r)));
    (link(side, channels, private_home).await, radios)
}

/// Checks the next transmission on a TETRA channel: whom it is for, its priority and its words.
async fn assert_transmits(radio: &Radio, to: u32, priority: u8, said: &[i16]) {
    let over = within(radio.transmission()).await;
    assert_eq!((over.to, over.priority), (to, priority));
    assert_eq!(over.individual, to != FIRE);
    assert_heard(said, &over.samples);
}

async fn speech_and_an_alert_cross(from: Side) {
    let (gateways, tetra, usrp) = tetra_and_usrp(from).await;
    let heard = async || within(usrp.heard()).await.expect("a running system");
    let (user, far) = (from.user(), from.other());
    // The number that the far gateway has for this user.
    let talker = Some(Radio::ISSI.into());

    within(tetra.talk(from.radio, FIRE, &question())).await;
    let over = heard().await;
    assert_eq!((&over.talker, over.to), (&talker, To::Group(FIRE)));
    assert_heard(&question(), &over.samples);

    let reply = usrp.talk(far.radio, To::Group(FIRE), &answer()).await;
    reply.expect("a running system");
    assert_transmits(&tetra, FIRE, 0, &answer()).await;

    let place = Position::new(-33.4489, -70.6693).expect("a place");
    tetra.send_position(from.radio, place, true);
    let alert = format!("EMERGENCY ALERT from {user} at -33.448");
    all_log(&gateways, &alert).await;
    let warning = heard().await;
    assert_eq!(warning.talker, talker);
    let receipt = within(tetra.message()).await;
    assert_eq!(receipt.to, from.radio);
    assert_eq!(receipt.body, Body::Text("Emergency alert received".into()));

    tetra.send_status(from.radio, FIRE, CANCEL);
    all_log(&gateways, &format!("alert from {user} cancelled")).await;
    let all_clear = heard().await;
    assert_eq!(all_clear.talker, talker);
    assert!(all_clear.samples != warning.samples);
}

async fn a_group_call_is_upgraded_and_cancelled(by: Side) {
    let (gateways, [near, far]) = two_tetras(by, "gateway").await;
    within(near.talk(by.radio, FIRE, &question())).await;
    assert_transmits(&far, FIRE, 0, &question()).await;

    within(near.talk_emergency(by.radio, FIRE, &answer())).await;
    all_log(&gateways, &format!("emergency declared by {}", by.user())).await;
    assert_transmits(&far, FIRE, EMERGENCY, &answer()).await;

    near.send_status(by.radio, FIRE, CANCEL);
    all_log(&gateways, "emergency ended").await;
    // A TETRA call keeps its priority until its hang time is over.
    within(near.released()).await;
    within(far.released()).await;
    within(near.talk(by.radio, FIRE, &question())).await;
    assert_transmits(&far, FIRE, 0, &question()).await;
}

async fn a_private_call_is_upgraded_and_cancelled(caller: Side, home: &str, by: Side) {
    let (gateways, [calling, called]) = two_tetras(caller, home).await;
    let callee = caller.other();
    calling.call(caller.radio, false, 0);
    assert_eq!(within(called.connected()).await, (callee.radio, 0));
    within(calling.talk_privately(&question())).await;
    assert_transmits(&called, callee.radio, 0, &question()).await;
    within(called.talk_privately(&answer())).await;
    assert_transmits(&calling, caller.radio, 0, &answer()).await;

    let (near, far) = match by == caller {
        true => (&calling, &called),
        false => (&called, &calling),
    };
    near.upgrade();
    within(near.talk_privately(&question())).await;
    all_log(&gateways, "emergency declared").await;
    assert_transmits(far, by.other().radio, EMERGENCY, &question()).await;
    near.send_status(by.radio, Radio::ISSI, CANCEL);
    all_log(&gateways, "emergency ended").await;
    for gateway in &gateways {
        assert!(!gateway.log().contains("call ended"));
    }

    near.release(1);
    within(far.released()).await;
    all_log(&gateways, "call ended").await;
}

#[tokio::test]
async fn speech_and_an_alert_cross_from_the_controlling_side() {
    speech_and_an_alert_cross(NORTH).await;
}

#[tokio::test]
async fn speech_and_an_alert_cross_from_the_participating_side() {
    speech_and_an_alert_cross(SOUTH).await;
}

#[tokio::test]
async fn the_controlling_side_upgrades_a_group_call_and_cancels() {
    a_group_call_is_upgraded_and_cancelled(NORTH).await;
}

#[tokio::test]
async fn the_participating_side_upgrades_a_group_call_and_cancels() {
    a_group_call_is_upgraded_and_cancelled(SOUTH).await;
}

#[tokio::test]
async fn a_caller_upgrades_a_private_call_that_its_own_gateway_controls() {
    a_private_call_is_upgraded_and_cancelled(NORTH, "gateway", NORTH).await;
}

#[tokio::test]
async fn a_callee_upgrades_a_private_call_that_the_far_gateway_controls() {
    a_private_call_is_upgraded_and_cancelled(SOUTH, "gateway", NORTH).await;
}

#[tokio::test]
async fn a_caller_upgrades_a_private_call_that_the_far_gateway_controls() {
    a_private_call_is_upgraded_and_cancelled(SOUTH, "server", SOUTH).await;
}

#[tokio::test]
async fn a_callee_upgrades_a_private_call_that_its_own_gateway_controls() {
    a_private_call_is_upgraded_and_cancelled(NORTH, "server", SOUTH).await;
}
