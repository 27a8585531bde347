//! SIGHUP, with real radios' links.

use lmr_iwf::sim::server::GROUP;

use crate::site::{FIRE, Site, mcptt_id};
use crate::support::{assert_heard, question, within};

#[tokio::test]
async fn a_bad_file_changes_nothing_and_a_good_one_renumbers_the_talkgroup() {
    let site = Site::start().await;
    site.gateway.reload(GROUP, "no identity");
    let refusal = site.gateway.wait_for_log("old configuration stays").await;
    assert!(refusal.contains("talkgroups.fire.group"), "{refusal}");

    site.gateway.reload("no identity", GROUP);
    site.gateway.wait_for_log("configuration reloaded").await;
    site.gateway
        .reload(&format!("tetra = {FIRE}"), "tetra = 77");
    site.gateway.wait_for_log("tetra: channel down").await;
    within(async {
        while site.gateway.log().matches("tetra: channel up").count() < 2 {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    })
    .await;
    assert!(!site.gateway.log().contains("usrp: channel down"));

    within(site.tetra.talk(1001, 77, &question())).await;
    let over = within(site.server.over()).await;
    assert_eq!(over.talker, mcptt_id(1001));
    assert_heard(&question(), &over.samples);
}
