//! An emergency alert gets through, whatever has gone wrong.

use std::fs;

use lmr_iwf::adapter::Position;
use lmr_iwf::sim::server::Notice;
use lmr_iwf_tetra_pei::sim::Body;

use crate::site::{FIRE, Site, mcptt_id};
use crate::support::within;

fn paris() -> Position {
    Position::new(48.8583, 2.2945).expect("a place")
}

async fn assert_alert_is_delivered(site: &Site) {
    let notice = within(site.server.notice()).await;
    let near = |p: &Position| (p.latitude - 48.8583).hypot(p.longitude - 2.2945) < 0.0001;
    assert!(
        matches!(&notice, Notice::Alert(user, Some(p)) if *user == mcptt_id(7004) && near(p)),
        "{notice:?}"
    );
    let message = within(site.tetra.message()).await;
    assert_eq!(message.to, 7004);
    assert_eq!(message.body, Body::Text("Emergency alert received".into()));
}

#[tokio::test]
async fn an_alert_outlives_a_server_outage_and_kill_9() {
    let mut site = Site::start().await;
    site.server.go_down();
    site.tetra.send_position(7004, paris(), true);
    site.gateway.wait_for_log("EMERGENCY ALERT").await;
    // The warning tone on the other channel outlasts the write to the disk.
    within(site.usrp.heard()).await.unwrap();
    site.gateway.kill();

    site.gateway.restart().await;
    site.gateway.wait_for_log("is still outstanding").await;
    site.radios_up().await;
    assert_eq!(site.tetra.take_heard().1, [], "acknowledged too soon");
    site.server.come_back();
    assert_alert_is_delivered(&site).await;
}

#[tokio::test]
async fn a_damaged_store_is_kept_and_alerts_still_go_out() {
    let mut site = Site::start().await;
    assert!(site.gateway.terminate().await.success());
    let (folder, rubbish) = (site.gateway.state_dir(), b"not a database".repeat(1000));
    fs::write(folder.join("state.redb"), &rubbish).unwrap();

    site.gateway.restart().await;
    let warning = site.gateway.wait_for_log("the store was damaged").await;
    assert!(warning.contains("state.redb.damaged-1"), "{warning}");
    site.radios_up().await;
    site.tetra.send_position(7004, paris(), true);
    assert_alert_is_delivered(&site).await;
    assert!(fs::read(folder.join("state.redb.damaged-1")).unwrap() == rubbish);
}

#[tokio::test]
async fn the_dispatchers_alert_and_cancel_reach_the_radios_as_text() {
    let site = Site::start().await;
    let next_text = async || {
        let message = within(site.tetra.message()).await;
        assert_eq!(message.to, FIRE);
        format!("{:?}", message.body).to_lowercase()
    };
    within(site.server.raise_alert(Some(paris()))).await;
    let text = next_text().await;
    assert!(text.contains("emergency dispatch at 48.858"), "{text}");
    within(site.server.cancel_alert()).await;
    let text = next_text().await;
    assert!(
        text.contains("cancel") && text.contains("dispatch"),
        "{text}"
    );
}
