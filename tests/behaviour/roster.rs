//! What the roster changes in a running gateway.

use lmr_iwf::adapter::{Command, Event};
use lmr_iwf::store::Delivery;

use crate::hosted_affiliation::publish;
use crate::rig::*;

/// In the server's domain, where only the roster can make it a radio's.
const MEDIC: &str = "sip:medic@mc.example";

fn listed() -> Rig {
    let file = tempfile::NamedTempFile::new().unwrap();
    let roster = format!(
        "Radio ID,Name,MCPTT ID,Rights\n1001,Engine 1,,\n1002,Spare,,no-alert listen-only\n\
         1003,Medic 3,{MEDIC},\n"
    );
    std::fs::write(&file, roster).unwrap();
    let gateway = format!("[gateway]\nroster = {:?}", file.path());
    let mut rig = Rig::from_toml(&config_with(&[]).replace("[gateway]", &gateway));
    rig.run(100);
    assert_eq!(publish(&mut rig, ANA, FOR_EVER).status(), 200);
    rig
}

fn logged(rig: &Rig, text: &str) -> bool {
    rig.world.sites[0]
        .log
        .iter()
        .any(|line| line.contains(text))
}

#[test]
fn an_alert_carries_the_rosters_id_to_users_and_its_name_to_radios_and_the_log() {
    let mut rig = listed();
    rig.radio("uhf", Event::Alert(report(1003, 200)));
    assert_eq!(rig.messages()[0].info.calling_user, Some(id(MEDIC)));
    assert_eq!(
        rig.commands("uhf"),
        [Command::Acknowledge(report(1003, 200))]
    );
    let notices = format!("{:?}", rig.commands("tetra"));
    assert!(notices.contains("Medic 3"), "{notices}");
    assert!(logged(&rig, "ALERT from sip:medic@mc.example (Medic 3)"));
}

#[test]
fn only_the_word_no_alert_takes_the_button_away() {
    let mut rig = listed();
    for radio in [1001, 1002, 1009] {
        rig.radio("uhf", Event::Alert(report(radio, 200)));
    }
    let refused = |user| matches!(rig.alert(AID, user).unwrap().delivery, Delivery::Refused(_));
    assert_eq!(
        [R1, R2, "sip:1009@iwf.example"].map(refused),
        [false, true, false]
    );
}

#[test]
fn a_server_stays_the_judge_of_its_own_talkgroups() {
    let mut rig = listed();
    rig.radio("vhf", Event::Alert(report(1002, 101)));
    assert_eq!(rig.messages()[0].info.calling_user, Some(id(R2)));
}
