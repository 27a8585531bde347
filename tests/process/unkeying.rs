//! No transmitter is left keyed.

use std::time::Duration;

use lmr_iwf::sim::server::Server;
use tokio::time::timeout;

use crate::site::Site;
use crate::support::{Gateway, monologue, within};

/// Does something while the dispatcher is on the air on both channels, and checks that both unkey.
async fn interrupt(act: impl AsyncFnOnce(&mut Gateway, &Server)) {
    let Site {
        mut gateway,
        server,
        tetra,
        usrp,
    } = Site::start().await;
    let speech = monologue().repeat(3);
    let talk = async {
        server.talk(&speech).await;
        std::future::pending::<()>().await;
    };
    let check = async {
        within(tetra.keyed()).await;
        within(usrp.keyed()).await.expect("a running system");
        act(&mut gateway, &server).await;
        let on_tetra = within(tetra.transmission()).await;
        let on_usrp = within(usrp.heard()).await.expect("a running system");
        assert!(on_usrp.unkeyed, "the speech stopped without an unkey");
        assert!(!tetra.is_keyed() && !usrp.is_keyed());
        let heard = on_tetra.samples.len().max(on_usrp.samples.len());
        assert!(heard < speech.len() / 2, "it went on for {heard} samples");
    };
    tokio::select! {
        () = talk => {}
        () = check => {}
    }
}

#[tokio::test]
async fn sigterm_unkeys_says_bye_and_exits_promptly() {
    interrupt(async |gateway, server| {
        // Far less than the dispatcher's speech, or than SIP's patience with a BYE.
        let exit = timeout(Duration::from_secs(10), gateway.terminate()).await;
        assert!(exit.expect("an exit in time").success());
        within(server.bye()).await;
    })
    .await;
}

#[tokio::test]
async fn a_server_that_vanishes_in_mid_burst_leaves_no_radio_keyed() {
    interrupt(async |_, server| server.go_down()).await;
}
