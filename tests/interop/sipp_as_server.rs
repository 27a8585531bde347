//! SIPp is the server that homes the group, and the gateway participates. Each test begins with
//! the gateway's affiliation.

use std::time::Duration;

use lmr_iwf_usrp::sim::To;
use tokio::time::sleep;

use crate::peer::media::*;
use crate::peer::{Dialog, Peer, Role::Controlling, Transport};
use crate::radios::{self, CANCEL, EMERGENCY, RADIO, TALKGROUP, expect_text};
use crate::support::{answer, assert_heard, question, within};

const ANA_CALLS: (&str, &str) = (
    "says",
    "${type prearranged}${target-is ${gateway}}${user ${ana}}${group ${fire}}",
);

/// Grants the floor to the radio, and hears it out.
async fn hear_radio(peer: &mut Peer, call: &Dialog) {
    let assigned = [0x33, 0x33, 0x33, 0x33, 0, 0];
    let grant = [
        (DURATION, &[0, 30][..]),
        (TALKER_SSRC, &assigned),
        (PRIORITY, &[5, 0]),
    ];
    let media = &mut peer.media;
    media.send_floor(call, GRANTED | ACK_WANTED, &grant).await;
    let ack = media.floor(ACK).await;
    assert_eq!(ack.field(SOURCE), [0, 0]);
    assert_eq!(ack.field(MESSAGE_TYPE), [GRANTED, 0]);
    media.floor(RELEASE).await;
    media.send_floor(call, IDLE, &[(SEQUENCE, &[0, 3])]).await;
    let (ssrc, speech) = media.heard().await;
    assert_eq!(ssrc, assigned[..4]);
    assert_heard(&question(), &speech);
}

/// Ana has the floor for one over.
pub async fn ana_talks(peer: &Peer, call: &Dialog, sequence: u8) {
    let speech = encode(&answer()).await;
    let taken = [
        (TALKER, &b"sip:ana@mc.example.org"[..]),
        (SEQUENCE, &[0, sequence]),
        (TALKER_SSRC, SSRC),
    ];
    peer.media.send_floor(call, TAKEN, &taken).await;
    peer.media.talk(call, &speech).await;
    let idle = [(SEQUENCE, &[0, sequence + 1][..])];
    peer.media.send_floor(call, IDLE, &idle).await;
}

async fn a_radio_calls_and_hears_the_reply(transport: Transport) {
    let numbers = "[private_calls.numbers]\n9001 = 'sip:ana@mc.example.org'";
    let (mut peer, system) = radios::usrp(Controlling, transport, numbers).await;
    let checks = "${has-type prearranged}${has-target ${fire}}${has-user ${radio}}
        ${has-client ${uuid}}${has mc_implicit_request}${lacks -ind}";
    let keys = [
        ("checks", checks),
        ("floor", "mc_queueing;mc_priority=5;mc_implicit_request"),
    ];
    let said = question();
    let (talked, mut call) = tokio::join!(system.talk(RADIO, To::Group(TALKGROUP), &said), async {
        let call = peer.answer("answer-invite", &keys).await;
        hear_radio(&mut peer, &call).await;
        call
    });
    talked.expect("loopback");

    ana_talks(&peer, &call, 4).await;
    let reply = within(system.heard()).await.expect("an over");
    assert_eq!(reply.talker, Some(9001.into()));
    assert_eq!(reply.to, To::Group(TALKGROUP));
    assert_heard(&answer(), &reply.samples);
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_radio_calls_and_hears_the_reply_over_udp() {
    a_radio_calls_and_hears_the_reply(Transport::Udp).await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_radio_calls_and_hears_the_reply_over_tcp() {
    a_radio_calls_and_hears_the_reply(Transport::Tcp).await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn the_server_calls_and_a_radio_replies() {
    let (mut peer, radio) = radios::tetra(Controlling, "").await;
    let mut call = peer.send("invite", &[ANA_CALLS]).await;
    ana_talks(&peer, &call, 1).await;
    let heard = within(radio.transmission()).await;
    assert_eq!((heard.to, heard.priority), (TALKGROUP, 0));
    assert_heard(&answer(), &heard.samples);

    let said = question();
    tokio::join!(within(radio.talk(RADIO, TALKGROUP, &said)), async {
        let request = peer.media.floor(REQUEST).await;
        assert_eq!(request.field(USER), b"sip:10011@iwf.example.org");
        assert_eq!(request.field(PRIORITY), [5, 0]);
        hear_radio(&mut peer, &call).await;
    });
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_radios_alert_is_acknowledged_only_after_its_receipt_and_then_cancelled() {
    let (mut peer, radio) = radios::tetra(Controlling, "").await;
    radios::raise_alert(&radio);
    let checks = "${has-target ${fire}}${has-user ${radio}}${has-flag alert-ind true}
        ${has-client ${uuid}}${has-position 106931 4553923}${lacks emergency-ind}";
    let alert = peer.answer("answer-message", &[("checks", checks)]).await;
    let client = alert.opening.between("<mcpttString>", "<");
    let client = ("its-client", client.expect("a client ID"));
    peer.gateway.wait_for_log("not confirmed yet").await;
    sleep(Duration::from_millis(500)).await;
    assert_eq!(radio.take_heard(), (vec![], vec![]));

    let receipt = "${target-is ${radio}}${flag alert-ind true}
        ${client ${its-client}}${flag alert-ind-rcvd true}";
    peer.send("message", &[("says", receipt), client]).await;
    expect_text(&radio, RADIO, &["Emergency alert received"]).await;

    radio.send_status(RADIO, TALKGROUP, CANCEL);
    let checks = "${has-target ${fire}}${has-user ${radio}}${has-flag alert-ind false}
        ${has-client ${its-client}}${lacks originated-by}";
    peer.answer("answer-message", &[("checks", checks), client])
        .await;
    let receipt = receipt.replace("alert-ind true", "alert-ind false");
    peer.send("message", &[("says", &receipt), client]).await;
    let cancelled = "alert from sip:10011@iwf.example.org cancelled";
    peer.gateway.wait_for_log(cancelled).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_users_alert_and_its_cancel_reach_the_radios() {
    let (mut peer, radio) = radios::tetra(Controlling, "").await;
    let alert = "${target-is ${gateway}}${user ${ana}}${group ${fire}}${flag alert-ind true}";
    peer.send("message", &[("says", alert), ("more", "${santiago}")])
        .await;
    let words = ["EMERGENCY", "ana", "-33.448", "-70.669"];
    expect_text(&radio, TALKGROUP, &words).await;
    let cancel = alert.replace("true", "false");
    peer.send("message", &[("says", &cancel)]).await;
    expect_text(&radio, TALKGROUP, &["ana", "ancel"]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn what_cannot_be_served_gets_the_proper_refusal() {
    let (mut peer, system) = radios::usrp(Controlling, Transport::Udp, "").await;
    let stray = "${target-is sip:nobody@elsewhere.example.org}${user ${ana}}${group ${fire}}
        ${flag alert-ind true}";
    peer.send("message", &[("says", stray), ("status", "404")])
        .await;
    let no_focus = [
        ANA_CALLS,
        ("focus", ""),
        ("status", "403"),
        ("checks", "${has-warning 104}"),
    ];
    peer.send("refused-invite", &no_focus).await;
    let no_amr = [ANA_CALLS, ("codec", "EVS/16000"), ("status", "488")];
    peer.send("refused-invite", &no_amr).await;
    for (method, length, status) in [
        ("MESSAGE", "[len]", "400"),
        ("OPTIONS", "many", "400"),
        ("DANCE", "[len]", "501"),
    ] {
        let keys = [
            ("method", method),
            ("length", length),
            ("body", "<mcpttinfo><mcptt-Params></mcpttinfo>"),
            ("status", status),
        ];
        peer.send("bare-request", &keys).await;
    }
    assert!(!system.is_keyed() && system.try_heard().is_none());
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn the_servers_upgrade_and_cancel_set_the_radios_priority() {
    let (mut peer, radio) = radios::tetra(Controlling, "").await;
    let mut call = peer.send("invite", &[ANA_CALLS]).await;
    let upgrade = "${flag emergency-ind true}${flag alert-ind false}";
    for (flags, priority, sequence, on_air) in [
        (upgrade, "${emergency}", 1, EMERGENCY),
        ("${flag emergency-ind false}", "${normal}", 3, 0),
    ] {
        let says = format!("{}{flags}", ANA_CALLS.1);
        let keys = [("says", says.as_str()), ("priority", priority)];
        peer.send_in(&mut call, "reinvite", &keys).await;
        ana_talks(&peer, &call, sequence).await;
        let heard = within(radio.transmission()).await;
        assert_eq!(heard.priority, on_air);
        assert_heard(&answer(), &heard.samples);
    }
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_radio_upgrades_the_call_and_cancels() {
    let (mut peer, radio) = radios::tetra(Controlling, "").await;
    let mut call = peer.send("invite", &[ANA_CALLS]).await;
    let checks = "${has-type prearranged}${has-target ${fire}}${has-user ${radio}}
        ${has-flag emergency-ind true}${has-flag alert-ind false}${lacks imminentperil}";
    let upgrade = [("checks", checks), ("priority", "${emergency}")];
    let said = question();
    let over = within(radio.talk_emergency(RADIO, TALKGROUP, &said));
    tokio::join!(over, async {
        peer.answer_in(&call, "answer-reinvite", &upgrade).await;
        while peer.media.floor(REQUEST).await.field(INDICATOR)[0] & EMERGENCY_BIT == 0 {}
        hear_radio(&mut peer, &call).await;
    });

    radio.send_status(RADIO, TALKGROUP, CANCEL);
    let checks = "${has-user ${radio}}${has-flag emergency-ind false}${lacks imminentperil}";
    peer.answer_in(&call, "answer-reinvite", &[("checks", checks)])
        .await;
    peer.gateway.wait_for_log("emergency ended").await;
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}
