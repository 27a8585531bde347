//! Requests that cannot be served get a refusal that says why.

use lmr_iwf::mcptt::body::{Description, Info, Location};
use lmr_iwf::sip::{Method, Part, Request};

use crate::rig::*;

fn invite_with_sdp(rig: &mut Rig, media: &str) -> u16 {
    let sdp = format!(
        "v=0\r\no=- 1 1 IN IP4 127.0.0.2\r\ns=-\r\nc=IN IP4 127.0.0.2\r\nt=0 0\r\n{media}\r\n"
    );
    let parts = vec![
        Part::new(Description::CONTENT_TYPE, sdp),
        part(&to_member(FIRE, ANA, GATEWAY)),
    ];
    let (_, txn) = rig.open(focus_invite().with_parts(parts));
    rig.response(txn).status()
}

fn message_with(rig: &mut Rig, parts: Vec<Part>) -> (u16, Vec<u16>) {
    let response = rig.send(request(Method::Message, "participating").with_parts(parts));
    (response.status(), response.warnings())
}

#[test]
fn an_invite_without_isfocus_gets_403_and_104() {
    let mut rig = Rig::new();
    let invite =
        request(Method::Invite, "participating").with_header("Contact", "<sip:x@127.0.0.2>");
    let (_, response) = rig.try_call(invite, &to_member(FIRE, ANA, GATEWAY), QUEUEING);
    assert_eq!((response.status(), response.warnings()), (403, vec![104]));
}

#[test]
fn an_offer_without_amr_wb_or_with_only_srtp_gets_488() {
    let mut rig = Rig::new();
    assert_eq!(invite_with_sdp(&mut rig, "m=audio 4000 RTP/AVP 0"), 488);
    assert_eq!(
        invite_with_sdp(
            &mut rig,
            "m=audio 4000 RTP/SAVP 97\r\na=rtpmap:97 AMR-WB/16000"
        ),
        488
    );
    assert_eq!(rig.site().open_legs(), 0);
}

#[test]
fn encrypted_xml_gets_403_and_140() {
    let xml = "<mcpttinfo><mcptt-Params><alert-ind type=\"Encrypted\"><EncryptedData/></alert-ind></mcptt-Params></mcpttinfo>";
    let parts = vec![Part::new(Info::CONTENT_TYPE, xml)];
    assert_eq!(message_with(&mut Rig::new(), parts), (403, vec![140]));
}

#[test]
fn broken_xml_gets_400_and_another_kind_of_message_415() {
    let mut rig = Rig::new();
    assert_eq!(
        message_with(
            &mut rig,
            vec![Part::new(Info::CONTENT_TYPE, "<mcpttinfo><")]
        )
        .0,
        400
    );
    assert_eq!(
        message_with(&mut rig, vec![Part::new("text/plain", "hello")]).0,
        415
    );
    rig.assert_logged("county: refused its MESSAGE: 415");
}

#[test]
fn an_unreadable_position_does_not_cost_the_alert() {
    let mut rig = Rig::new();
    let alert = part(&flagged(to_member(FIRE, ANA, GATEWAY), None, Some(true)));
    assert_eq!(
        message_with(
            &mut rig,
            vec![alert, Part::new(Location::CONTENT_TYPE, "<")]
        )
        .0,
        200
    );
    assert!(rig.alert(FIRE, ANA).is_some());
}

#[test]
fn another_event_package_gets_489() {
    let publish =
        Request::new(Method::Publish, "sip:controlling@iwf.example").with_header("Event", "dialog");
    assert_eq!(Rig::new().send(publish).status(), 489);
}

#[test]
fn a_server_cannot_speak_for_our_radios_or_for_strangers() {
    let mut rig = Rig::new();
    for sender in [R1, "sip:ana@elsewhere.example"] {
        let response = rig.message(
            "controlling",
            &flagged(to_group(AID, sender), None, Some(true)),
        );
        assert_eq!((response.status(), response.warnings()), (403, vec![100]));
    }
}

#[test]
fn callers_from_partner_domains_and_tel_ids_are_ordinary_on_a_servers_own_group() {
    let mut rig = Rig::new();
    for caller in ["sip:dee@partner.example", "tel:+15550100"] {
        rig.message(
            "participating",
            &flagged(to_member(FIRE, caller, GATEWAY), None, Some(true)),
        );
        assert!(rig.alert(FIRE, caller).is_some());
    }
}

#[test]
fn without_ports_a_normal_call_gets_500_and_an_emergency_gets_through() {
    let mut rig = Rig::new();
    rig.site().limit_legs(0);
    let info = to_member(FIRE, ANA, GATEWAY);
    let (_, response) = rig.try_call(focus_invite(), &info, QUEUEING);
    assert_eq!(
        (response.status(), response.header("Retry-After")),
        (500, Some("2"))
    );
    rig.call(focus_invite(), &flagged(info, Some(true), None));
}

#[test]
fn with_the_sip_tables_nearly_full_only_alerts_and_emergencies_get_through() {
    let mut rig = Rig::new();
    let sip = &mut rig.site().gateway.sip;
    let dialogs = sip.counts().dialogs;
    sip.set_capacity(1000, dialogs + 1);
    let info = to_member(FIRE, ANA, GATEWAY);
    let (_, response) = rig.try_call(focus_invite(), &info, QUEUEING);
    assert_eq!(response.status(), 500);
    rig.call(focus_invite(), &flagged(info.clone(), Some(true), None));
    rig.message("participating", &flagged(info, None, Some(true)));
    assert!(rig.alert(FIRE, ANA).is_some());
}
