//! What format 1 holds must open whole in every release. These records are never to be edited.

use lmr_iwf::adapter::{Command, Priority};
use lmr_iwf::sip::Method;

use crate::hosted_affiliation::members;
use crate::rig::*;

const FORMAT_1: &[(&str, &str)] = &[
    (
        "alert/sip:fire@mc.example sip:1001@iwf.example",
        r#"{"scope":{"group":"sip:fire@mc.example"},"user":"sip:1001@iwf.example",
            "origin":{"channel":"vhf","radio":"1001","talkgroup":101},
            "position":{"latitude":1.5,"longitude":2.5},"organisation":null,
            "raised_ms":1700000000000,"delivery":"pending","cancel_by":null}"#,
    ),
    (
        "alert/sip:1002@iwf.example sip:ana@mc.example sip:ana@mc.example",
        r#"{"scope":{"private":{"radio":"sip:1002@iwf.example","user":"sip:ana@mc.example"}},
            "user":"sip:ana@mc.example","origin":null,"position":null,"organisation":"EMS",
            "raised_ms":1700000000000,"delivery":{"refused":"403 Forbidden"},"cancel_by":null}"#,
    ),
    (
        "condition/sip:aid@iwf.example",
        r#"{"scope":{"group":"sip:aid@iwf.example"},"emergency":null,
            "imminent_peril":{"by":["sip:ana@mc.example"],"since_ms":1700000000000},
            "petitions":[]}"#,
    ),
    (
        "condition/sip:patch@mc.example",
        r#"{"scope":{"group":"sip:patch@mc.example"},"emergency":null,"imminent_peril":null,
            "petitions":[{"user":"sip:1002@iwf.example","urgency":"emergency","declare":true}]}"#,
    ),
    (
        "radio/sip:1002@iwf.example",
        r#"{"user":"sip:1002@iwf.example","radio":"1002","channel":"vhf",
            "groups":["sip:fire@mc.example"]}"#,
    ),
    (
        "affiliation/sip:aid@iwf.example sip:ben@mc.example",
        r#"{"group":"sip:aid@iwf.example","user":"sip:ben@mc.example","clients":["c"]}"#,
    ),
    (
        "news/sip:aid@iwf.example ",
        r#"{"group":"sip:aid@iwf.example","alert_of":null}"#,
    ),
];

#[test]
fn format_1_is_read_whole() {
    let mut rig = Rig::with(&[(
        "server",
        "affiliation = \"per-radio\"\nalert_receipts = false",
    )]);
    let records = FORMAT_1
        .iter()
        .map(|(key, value)| (key.to_string(), value.to_string()));
    rig.site().disk.0 = records.collect();
    rig.crash();

    let [ben, alert] = &rig.messages()[..] else {
        panic!()
    };
    assert_eq!(ben.info.imminent_peril, Some(true));
    assert!(alert.info.alert == Some(true) && alert.request.position().is_some());
    assert_eq!(
        rig.commands("vhf"),
        [Command::Acknowledge(report(1001, 101))]
    );
    assert_eq!(rig.take(Method::Invite).info.emergency, Some(true));
    assert_eq!(
        (rig.condition(AID).priority(), members(&rig)),
        (Priority::ImminentPeril, vec![BEN.into()])
    );
    assert!(
        rig.server
            .published
            .contains(&(R2.into(), FIRE.into(), FOR_EVER))
    );
    assert_eq!(rig.site().gateway.board.alerts().count(), 2);
    let keys: Vec<_> = rig
        .site()
        .disk
        .0
        .keys()
        .filter(|key| key.starts_with("alert/"))
        .cloned()
        .collect();
    assert_eq!(
        keys,
        [FORMAT_1[1].0, FORMAT_1[0].0],
        "a key has changed its form"
    );
}

#[test]
fn records_that_cannot_be_used_are_left_where_they_are() {
    let mut rig = Rig::new();
    let gone = FORMAT_1[0].1.replace("fire@", "gone@");
    rig.site().disk.0 = [
        ("alert/gone".into(), gone),
        ("alert/junk".into(), "{".into()),
    ]
    .into();
    rig.crash();
    rig.assert_logged("on a talkgroup that is no longer configured");
    assert_eq!(rig.site().disk.0.len(), 2);
}
