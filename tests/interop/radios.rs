//! The simulated radios behind a gateway that faces SIPp.

use lmr_iwf::adapter::Position;
use lmr_iwf_tetra_pei::sim::{Body, Radio};
use lmr_iwf_usrp::sim::{Dialect, System};

use crate::peer::{Peer, Role, Transport};
use crate::support::within;

/// The field radio, which the scenarios call `${radio}`.
pub const RADIO: u32 = 10011;
/// The talkgroup's number on either channel.
pub const TALKGROUP: u32 = 2000;
/// The status with which a TETRA radio cancels.
pub const CANCEL: u16 = 32770;
/// TETRA's emergency call priority.
pub const EMERGENCY: u8 = 15;

/// A gateway with a USRP system on the talkgroup whose table ends with `rest`.
pub async fn usrp(role: Role, transport: Transport, rest: &str) -> (Peer, System) {
    let system = System::start(Dialect::Generic).await.expect("a port");
    let channel = system.channel_toml() + "over_timeout_ms = 10000";
    let peer = start(role, transport, &channel, rest).await;
    within(system.connected()).await.expect("a gateway");
    (peer, system)
}

/// The same with a TETRA radio. Its limits are wide enough for a machine under load.
pub async fn tetra(role: Role, rest: &str) -> (Peer, Radio) {
    let radio = Radio::start().expect("a pseudo-terminal");
    let channel = format!(
        "{}statuses.cancel = [{CANCEL}]
        command_timeout_ms = 20000
        grant_timeout_ms = 20000
        preroll_ms = 1000
        receive_tail_ms = 500
        transmit_tail_ms = 500",
        radio.toml()
    );
    let peer = start(role, Transport::Udp, &channel, rest).await;
    peer.gateway.wait_for_log("air: channel up").await;
    (peer, radio)
}

/// The talkgroup is homed on whichever side is the controlling function.
async fn start(role: Role, transport: Transport, channel: &str, rest: &str) -> Peer {
    let group = match role {
        Role::Controlling => "group = 'sip:fire@mc.example.org'",
        Role::Participating => {
            "group = 'sip:aid@iwf.example.org'
            members = ['sip:ana@mc.example.org', 'sip:ben@mc.example.org']"
        }
    };
    let config = format!(
        "[channels.air]
        {channel}
        [talkgroups.crew]
        {group}
        radio.air = {TALKGROUP}
        hang_time_s = 600
        floor_wait_s = 30
        {rest}"
    );
    let mut peer = Peer::start(role, transport, &config).await;
    if role == Role::Controlling {
        peer.answer("answer-publish", &[]).await;
        let mut subscription = peer.answer("answer-subscribe", &[]).await;
        peer.send_in(&mut subscription, "notify", &[]).await;
        let confirmed = "sip:gateway@iwf.example.org affiliated";
        peer.gateway.wait_for_log(confirmed).await;
    }
    peer
}

/// The radio reports that it is in Paris, and its emergency button is pressed.
pub fn raise_alert(radio: &Radio) {
    let paris = Position::new(48.85829, 2.2945).expect("a position");
    radio.send_position(RADIO, paris, false);
    radio.send_emergency(RADIO, TALKGROUP);
}

/// Fails unless the gateway's next message is a text to this address that has these words.
pub async fn expect_text(radio: &Radio, to: u32, words: &[&str]) {
    let message = within(radio.message()).await;
    let fits = matches!(&message.body, Body::Text(text) if words.iter().all(|w| text.contains(w)));
    assert!(fits && message.to == to, "{message:?}");
}
