//! The group is homed in the gateway, and SIPp is the participating function of its members.

use lmr_iwf_usrp::sim::To;

use crate::peer::media::*;
use crate::peer::{Dialog, Peer, Role::Participating, Transport};
use crate::radios::{self, CANCEL, EMERGENCY, RADIO, TALKGROUP, expect_text};
use crate::support::{answer, assert_heard, question, within};

const ANA: &str = "sip:ana@mc.example.org";
const BEN: &str = "sip:ben@mc.example.org";
const ANA_CALLS: &str = "${type prearranged}${target-is ${aid}}${user ${ana}}";

async fn affiliate(peer: &mut Peer, member: &str) {
    let checks = ("checks", "${has-header Expires 4294967295}");
    peer.send("publish", &[("member", member), checks]).await;
}

/// Ana asks for the floor, says her piece and lets go. Gives the grant.
pub async fn ana_talks(peer: &mut Peer, call: &Dialog) -> Floor {
    let (speech, media) = (encode(&answer()).await, &mut peer.media);
    media
        .send_floor(call, REQUEST, &[(PRIORITY, &[5, 0])])
        .await;
    let grant = media.floor(GRANTED).await;
    media.talk(call, &speech).await;
    media.send_floor(call, RELEASE | ACK_WANTED, &[]).await;
    assert_eq!(media.floor(ACK).await.field(SOURCE), [0, 2]);
    media.floor(IDLE).await;
    grant
}

/// The radio is announced, heard and followed by Floor Idle.
pub async fn hear_radio(peer: &mut Peer) {
    let taken = peer.media.floor(TAKEN).await;
    assert_eq!(taken.field(TALKER), b"sip:10011@iwf.example.org");
    peer.media.floor(IDLE).await;
    let (ssrc, speech) = peer.media.heard().await;
    assert_eq!(ssrc, taken.field(TALKER_SSRC)[..4]);
    assert_heard(&question(), &speech);
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_member_affiliates_and_leaves_and_is_notified_of_both() {
    let (mut peer, _system) = radios::usrp(Participating, Transport::Udp, "").await;
    let ana = ("member", ANA);
    let minimum = ("checks", "${has-header Min-Expires 4294967295}");
    let brief = [ana, ("expires", "3600"), ("status", "423"), minimum];
    peer.send("publish", &brief).await;
    let stranger = [("member", "sip:eve@mc.example.org"), ("status", "403")];
    peer.send("publish", &stranger).await;

    let watch = peer.send("subscribe", &[ana]).await;
    let absent = [("checks", "${lacks &lt;affiliation}")];
    peer.answer_in(&watch, "answer-notify", &absent).await;
    affiliate(&mut peer, ANA).await;
    let listed = "${has &lt;tuple id=&quot;${ana}&quot;>}${has &lt;p-id[^>]*>p-4294967295&lt;}
        ${has &lt;affiliation [^>]*client=&quot;${anas-client}&quot; expires=}";
    peer.answer_in(&watch, "answer-notify", &[("checks", listed)])
        .await;
    let echo = ("checks", "${has-header Expires 0}");
    peer.send("publish", &[ana, ("expires", "0"), echo]).await;
    let gone = [(
        "checks",
        "${lacks &lt;affiliation}${has &lt;p-id[^>]*>p-0&lt;}",
    )];
    peer.answer_in(&watch, "answer-notify", &gone).await;

    let warning = ("checks", "${has-warning 120}");
    let call = [("says", ANA_CALLS), ("status", "403"), warning];
    peer.send("refused-invite", &call).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_member_calls_and_a_radio_replies() {
    let (mut peer, system) = radios::usrp(Participating, Transport::Udp, "").await;
    affiliate(&mut peer, ANA).await;
    let mut call = peer.send("invite", &[("says", ANA_CALLS)]).await;
    let grant = ana_talks(&mut peer, &call).await;
    assert_eq!(grant.field(DURATION), [0, 60]);
    assert_eq!(grant.field(PRIORITY), [5, 0]);
    let heard = within(system.heard()).await.expect("an over");
    assert_eq!(heard.to, To::Group(TALKGROUP));
    assert_heard(&answer(), &heard.samples);

    let talked = system.talk(RADIO, To::Group(TALKGROUP), &question()).await;
    talked.expect("loopback");
    hear_radio(&mut peer).await;
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn a_radio_calls_a_member_who_hears_its_first_word() {
    let (mut peer, system) = radios::usrp(Participating, Transport::Udp, "").await;
    affiliate(&mut peer, ANA).await;
    let checks = "${has-type prearranged}${has-target ${ana}}${has-user ${radio}}
        ${has-group ${aid}}${lacks -ind}";
    let said = question();
    let (talked, mut call) = tokio::join!(system.talk(RADIO, To::Group(TALKGROUP), &said), async {
        let call = peer.answer("answer-invite", &[("checks", checks)]).await;
        hear_radio(&mut peer).await;
        call
    });
    talked.expect("loopback");
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_members_alert_and_cancel_reach_everyone_and_get_receipts() {
    let (mut peer, radio) = radios::tetra(Participating, "").await;
    affiliate(&mut peer, BEN).await;
    let says = "${target-is ${aid}}${user ${ana}}${flag alert-ind ${on}}${client ${anas-client}}";
    let news = "${has-target ${ben}}${has-user ${ana}}${has-group ${aid}}
        ${has-flag alert-ind ${on}}${lacks alert-ind-rcvd}${place}";
    let receipt = "${has-target ${ana}}${has-flag alert-ind ${on}}
        ${has-flag alert-ind-rcvd true}${has-client ${anas-client}}";
    for (on, more, place, word) in [
        (
            "true",
            "${santiago}",
            "${has-position 13483787 11506271}",
            "EMERGENCY",
        ),
        ("false", "", "${lacks location-info}", "ancel"),
    ] {
        let on = ("on", on);
        peer.send("message", &[("says", says), ("more", more), on])
            .await;
        let keys = [("checks", news), ("place", place), on];
        peer.answer_about(BEN, "answer-message", &keys).await;
        peer.answer("answer-message", &[("checks", receipt), on])
            .await;
        expect_text(&radio, TALKGROUP, &[word, "ana"]).await;
    }
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_radios_alert_reaches_a_member_who_may_not_cancel_it() {
    let (mut peer, radio) = radios::tetra(Participating, "").await;
    affiliate(&mut peer, ANA).await;
    radios::raise_alert(&radio);
    let news = "${has-target ${ana}}${has-user ${radio}}${has-group ${aid}}
        ${has-flag alert-ind true}${has &lt;mc-org>County Fire&lt;}${has-position 106931 4553923}";
    peer.answer("answer-message", &[("checks", news)]).await;
    expect_text(&radio, RADIO, &["Emergency alert received"]).await;

    let says = "${target-is ${aid}}${user ${ana}}${flag alert-ind false}
        ${uri originated-by ${radio}}${client ${anas-client}}";
    let stands = ("checks", "${has-flag alert-ind true}");
    peer.send("message", &[("says", says), ("status", "403"), stands])
        .await;
    radio.send_status(RADIO, TALKGROUP, CANCEL);
    let news = "${has-target ${ana}}${has-user ${radio}}${has-flag alert-ind false}";
    peer.answer("answer-message", &[("checks", news)]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint and ../shared"]
async fn a_members_upgrade_and_cancel_reach_the_other_member() {
    let (mut peer, _system) = radios::usrp(Participating, Transport::Udp, "").await;
    affiliate(&mut peer, ANA).await;
    affiliate(&mut peer, BEN).await;
    let mut anas = peer.send("invite", &[("says", ANA_CALLS)]).await;
    let parties = "${has-target ${ben}}${has-user ${ana}}${has-group ${aid}}";
    let mut bens = peer.answer("answer-invite", &[("checks", parties)]).await;

    let unfounded = [
        ("says", ANA_CALLS),
        ("priority", "${emergency}"),
        ("status", "403"),
    ];
    peer.send_in(&mut anas, "refused-invite", &unfounded).await;
    for (on, alert, priority) in [
        ("true", "${flag alert-ind false}", "${emergency}"),
        ("false", "", "${normal}"),
    ] {
        let says = format!("{ANA_CALLS}${{flag emergency-ind {on}}}{alert}");
        let checks = format!("{parties}${{has-flag emergency-ind {on}}}");
        let keys = [
            ("says", &*says),
            ("checks", &checks),
            ("priority", priority),
        ];
        peer.send_in(&mut anas, "reinvite", &keys).await;
        peer.answer_in(&bens, "answer-reinvite", &keys).await;
    }
    peer.send_in(&mut bens, "bye", &[]).await;
    peer.send_in(&mut anas, "bye", &[]).await;
    peer.finish().await;
}

#[tokio::test]
#[ignore = "needs SIPp, tshark, xmllint, the C codec and ../shared"]
async fn an_upgrade_whose_alert_is_refused_gets_warning_149_and_then_info() {
    let (mut peer, radio) = radios::tetra(Participating, "may_alert = ['radios']").await;
    affiliate(&mut peer, ANA).await;
    let mut call = peer.send("invite", &[("says", ANA_CALLS)]).await;
    let says = ANA_CALLS.to_owned() + "${flag emergency-ind true}${flag alert-ind true}";
    let upgrade = [
        ("says", says.as_str()),
        ("priority", "${emergency}"),
        (
            "checks",
            "${has-flag emergency-ind true}${has-flag alert-ind false}",
        ),
    ];
    peer.send_in(&mut call, "partial-reinvite", &upgrade).await;
    let grant = ana_talks(&mut peer, &call).await;
    assert_ne!(grant.field(INDICATOR)[0] & EMERGENCY_BIT, 0);
    let heard = within(radio.transmission()).await;
    assert_eq!(heard.priority, EMERGENCY);
    assert_heard(&answer(), &heard.samples);
    assert_eq!(radio.take_heard().1, [], "no alert reaches the radios");

    let says = ANA_CALLS.to_owned() + "${flag emergency-ind false}";
    peer.send_in(&mut call, "reinvite", &[("says", &says)])
        .await;
    peer.gateway.wait_for_log("emergency ended").await;
    peer.send_in(&mut call, "bye", &[]).await;
    peer.finish().await;
}
