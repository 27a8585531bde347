//! Private calls between a TETRA radio and a user behind SIPp, with the gateway in either role.

use lmr_iwf_tetra_pei::sim::Radio;

use crate::peer::{Dialog, Peer, Role};
use crate::radios::{self, CANCEL, EMERGENCY, RADIO};
use crate::support::{answer, assert_heard, question, within};
use crate::{sipp_as_members, sipp_as_server};

/// The cause with which a TETRA user hangs up.
const HANG_UP: u32 = 1;

async fn start(role: Role) -> (Peer, Radio) {
    let home = match role {
        Role::Controlling => "server",
        Role::Participating => "gateway",
    };
    let settings = format!(
        "[private_calls]
        home = '{home}'
        hang_time_s = 600
        numbers.{} = 'sip:ana@mc.example.org'",
        Radio::ISSI
    );
    radios::tetra(role, &settings).await
}

async fn upgrade(peer: &mut Peer, call: &mut Dialog, parties: &str) {
    let says = parties.to_owned() + "${flag emergency-ind true}${flag alert-ind false}";
    let keys = [("says", says.as_str()), ("priority", "${emergency}")];
    peer.send_in(call, "reinvite", &keys).await;
}

/// The radio has heard Ana as an emergency. She cancels it and hangs up.
async fn cancel(mut peer: Peer, radio: &Radio, mut call: Dialog, parties: &str) {
    let heard = within(radio.transmission()).await;
    assert_eq!((heard.to, heard.individual), (RADIO, true));
    assert_eq!(heard.priority, EMERGENCY);
    assert_heard(&answer(), &heard.samples);

    let says = parties.to_owned() + "${flag emergency-ind false}";
    peer.send_in(&mut call, "reinvite", &[("says", &says)])
        .await;
    peer.gateway.wait_for_log("emergency ended").await;
    peer.send_in(&mut call, "bye", &[]).await;
    within(radio.released()).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_user_calls_upgrades_and_cancels_with_the_gateway_controlling() {
    let (mut peer, radio) = start(Role::Participating).await;
    let parties = "${type private}${user ${ana}}";
    let no_callee = [
        ("says", parties),
        ("status", "403"),
        ("checks", "${has-warning 145}"),
    ];
    peer.send("refused-invite", &no_callee).await;
    let keys = [
        ("says", parties),
        ("headers", "Answer-Mode: Auto"),
        ("more", "${callee ${radio}}"),
    ];
    let mut call = peer.send("invite", &keys).await;
    assert_eq!(within(radio.connected()).await, (RADIO, 0));
    within(radio.talk_privately(&question())).await;
    sipp_as_members::hear_radio(&mut peer).await;
    upgrade(&mut peer, &mut call, parties).await;
    sipp_as_members::ana_talks(&mut peer, &call).await;
    cancel(peer, &radio, call, parties).await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_user_calls_upgrades_and_cancels_with_the_gateway_participating() {
    let (mut peer, radio) = start(Role::Controlling).await;
    let parties = "${type private}${target-is ${radio}}${user ${ana}}";
    let keys = [
        ("says", parties),
        ("headers", "Answer-Mode: Manual"),
        ("checks", "${has-uri mcptt-called-party-id ${radio}}"),
    ];
    let (mut call, ()) = tokio::join!(peer.send("invite", &keys), within(radio.answer()));
    upgrade(&mut peer, &mut call, parties).await;
    sipp_as_server::ana_talks(&peer, &call, 1).await;
    cancel(peer, &radio, call, parties).await;
}

async fn a_radio_makes_an_emergency_call_and_cancels(role: Role, callee: &str) {
    let (mut peer, radio) = start(role).await;
    radio.call(RADIO, false, EMERGENCY);
    let checks = "${has-type private}${has-user ${radio}}${has-header Answer-Mode Auto}
        ${has-flag emergency-ind true}${has-flag alert-ind false}"
        .to_owned()
        + callee;
    let keys = [("checks", checks.as_str()), ("priority", "${emergency}")];
    let call = peer.answer("answer-invite", &keys).await;
    radio.send_status(RADIO, Radio::ISSI, CANCEL);
    let checks = "${has-type private}${has-user ${radio}}${has-flag emergency-ind false}";
    peer.answer_in(&call, "answer-reinvite", &[("checks", checks)])
        .await;
    radio.release(HANG_UP);
    peer.answer_in(&call, "answer-bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_radio_makes_an_emergency_call_and_cancels_with_the_gateway_controlling() {
    a_radio_makes_an_emergency_call_and_cancels(Role::Participating, "${has-target ${ana}}").await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_radio_makes_an_emergency_call_and_cancels_with_the_gateway_participating() {
    let list = "${has Content-Disposition: recipient-list}${has &lt;entry uri=&quot;${ana}&quot;}";
    a_radio_makes_an_emergency_call_and_cancels(Role::Controlling, list).await;
}
