//! Two gateways on a real etcd. Each has radios and a stand-in server of its own, so that what is
//! heard there shows which gateway sent it.

mod etcd;
mod fencing;

use std::time::{Duration, Instant};

use lmr_iwf::adapter::{Frame, Position};
use lmr_iwf::sim::server::Notice;
use lmr_iwf_tetra_pei::sim::Body;
use tokio::net::UdpSocket;
use tokio::time::{sleep, timeout};

use crate::site::{FIRE, Site, mcptt_id};
use crate::support::certificates::Authority;
use crate::support::http::{self, Http};
use crate::support::{assert_heard, monologue, question, within};
use etcd::Etcd;

const STAND_DOWN: &str = "cluster.when_unreachable = 'stand-down'\n";

async fn join(etcd: &Etcd, more: &str) -> Site {
    Site::launch(&[&etcd.toml(), more, "\n", http::SECTION].concat()).await
}

async fn standby(etcd: &Etcd, more: &str) -> Site {
    let site = join(etcd, more).await;
    site.gateway.wait_for_log("the active gateway is").await;
    site
}

/// The active gateway, and its standby.
async fn pair(etcd: &Etcd, more: &str) -> (Site, Site) {
    let active = join(etcd, more).await;
    serving(&active).await;
    (active, standby(etcd, more).await)
}

async fn serving(site: &Site) {
    site.radios_up().await;
    within(site.server.affiliated()).await;
}

async fn press(site: &Site, radio: u32) {
    let place = Position::new(48.8583, 2.2945).expect("a place");
    site.tetra.send_position(radio, place, true);
    site.gateway.wait_for_log("EMERGENCY ALERT").await;
}

async fn delivered(site: &Site, radio: u32) {
    let is_it = |notice| matches!(notice, Notice::Alert(user, Some(_)) if user == mcptt_id(radio));
    within(async { while !is_it(site.server.notice().await) {} }).await;
}

async fn role(site: &Site) -> String {
    let health = Http::of(&site.gateway).await.json("/healthz").await;
    health["role"].as_str().expect("a role").to_owned()
}

/// Sends a request from the server's host, and gives what waits for the answer's first line.
async fn ask(site: &Site, method: &str) -> impl Future<Output = String> + use<> {
    let gateway = site.gateway.sip()[0].socket;
    let socket = UdpSocket::bind((gateway.ip(), 0)).await.expect("a port");
    let from = socket.local_addr().expect("an address");
    let request = format!(
        "{method} sip:gateway@iwf.example.org SIP/2.0\r\n\
         Via: SIP/2.0/UDP {from};branch=z9hG4bK{port}\r\nMax-Forwards: 70\r\n\
         From: <sip:server@mc.example.org>;tag=1\r\nTo: <sip:gateway@iwf.example.org>\r\n\
         Contact: <sip:{from}>\r\nCall-ID: {port}\r\nCSeq: 1 {method}\r\nContent-Length: 0\r\n\r\n",
        port = from.port()
    );
    let sent = socket.send_to(request.as_bytes(), gateway).await;
    sent.expect("loopback");
    async move {
        let mut answer = [0; 11];
        within(async {
            while timeout(Duration::from_millis(500), socket.recv(&mut answer))
                .await
                .is_err()
            {
                let sent = socket.send_to(request.as_bytes(), gateway).await;
                sent.expect("loopback");
            }
        })
        .await;
        String::from_utf8_lossy(&answer).into_owned()
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn after_kill_9_the_standby_serves_and_delivers_the_pending_alert() {
    let etcd = Etcd::start().await;
    let (mut first, second) = pair(&etcd, "").await;
    assert_eq!(role(&first).await, "active");
    assert_eq!(role(&second).await, "standby");
    assert_eq!(ask(&first, "OPTIONS").await.await, "SIP/2.0 200");
    for method in ["OPTIONS", "INVITE", "MESSAGE", "BYE"] {
        assert_eq!(ask(&second, method).await.await, "SIP/2.0 503", "{method}");
    }
    first.server.go_down();
    press(&first, 7004).await;
    etcd.has_alert().await;
    assert_eq!(second.tetra.take_commands(), [""; 0]);

    let killed = Instant::now();
    first.gateway.kill();
    delivered(&second, 7004).await;
    let alert = killed.elapsed();
    serving(&second).await;
    let takeover = killed.elapsed();
    println!("takeover: alert delivered after {alert:.2?}, serving after {takeover:.2?}");
    assert!(takeover < Duration::from_secs(30));

    let receipt = within(second.tetra.message()).await;
    assert_eq!(receipt.body, Body::Text("Emergency alert received".into()));
    assert_eq!(role(&second).await, "active");
    let speech = question();
    within(second.tetra.talk(7005, FIRE, &speech)).await;
    assert_heard(&speech, &within(second.server.over()).await.samples);
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_paused_gateway_does_not_transmit_on_its_old_lease() {
    let etcd = Etcd::start().await;
    let (first, second) = pair(&etcd, "cluster.lease_s = 6").await;
    let speech = monologue().repeat(12);
    let check = async {
        within(first.usrp.keyed()).await.unwrap();
        first.gateway.signal("STOP");
        serving(&second).await;
        assert!(!within(first.usrp.heard()).await.unwrap().unkeyed);
        let answer = ask(&first, "OPTIONS").await;

        // For its first second nothing but its own clock can stop it.
        etcd.signal("STOP");
        first.gateway.signal("CONT");
        sleep(Duration::from_secs(1)).await;
        etcd.signal("CONT");
        first.gateway.wait_for_log("standing down").await;
        first.gateway.wait_for_log("radios are closed").await;
        assert_eq!(answer.await, "SIP/2.0 503");
    };
    tokio::select! {
        // The dispatcher talks throughout.
        _ = async { first.server.talk(&speech).await; std::future::pending::<()>().await } => {}
        () = check => {}
    }
    within(async {
        while first.usrp.is_keyed() || first.tetra.is_keyed() {
            sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
    // An adapter may have been handed a frame or two just before the pause.
    let late = std::iter::from_fn(|| first.usrp.try_heard());
    let late: usize = late.map(|heard| heard.samples.len()).sum();
    assert!(
        late <= Frame::RATE as usize / 10,
        "{late} samples were sent"
    );
    assert_eq!(role(&first).await, "standby");
    assert_eq!(role(&second).await, "active");
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn losing_the_etcd_leader_changes_nothing() {
    let mut etcd = Etcd::start().await;
    // The stricter policy, under which an outage of etcd would show.
    let (first, second) = pair(&etcd, &format!("{STAND_DOWN}cluster.lease_s = 10")).await;
    etcd.kill(etcd.leader().await);
    press(&first, 7004).await;
    delivered(&first, 7004).await;
    etcd.has_alert().await;
    sleep(Duration::from_secs(11)).await;
    for (site, expected) in [(&first, "active"), (&second, "standby")] {
        assert_eq!(role(site).await, expected);
        let log = site.gateway.log();
        assert!(!log.contains("standing down") && !log.contains("unreachable"));
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_single_box_store_is_carried_in_and_a_clean_stop_hands_it_over_at_once() {
    let mut first = Site::start().await;
    first.server.go_down();
    press(&first, 7004).await;
    assert!(first.gateway.terminate().await.success());

    let etcd = Etcd::start().await;
    let keys = etcd.toml() + "cluster.lease_s = 60\nmedia.ports";
    first.gateway.edit("media.ports", &keys);
    first.gateway.restart().await;
    first.gateway.wait_for_log("is still outstanding").await;
    let second = standby(&etcd, "").await;

    let stopped = Instant::now();
    assert!(first.gateway.terminate().await.success());
    delivered(&second, 7004).await;
    println!("handover: alert delivered after {:.2?}", stopped.elapsed());
    assert!(
        stopped.elapsed() < Duration::from_secs(30),
        "half the lease"
    );
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn without_etcd_it_stays_active_and_later_hands_in_what_was_never_replicated() {
    let mut etcd = Etcd::start().await;
    let (mut first, second) = pair(&etcd, "").await;
    etcd.kill_all();
    first.gateway.wait_for_log("stays active").await;
    second.gateway.wait_for_log("cannot take over").await;
    let health = Http::of(&first.gateway).await.json("/healthz").await;
    assert_eq!([&health["role"], &health["health"]], ["active", "degraded"]);
    press(&first, 7004).await;
    delivered(&first, 7004).await;

    first.server.go_down();
    press(&first, 7005).await;
    let http = Http::of(&first.gateway).await;
    http.status_when(|s| s["alerts"][1].is_object()).await;
    assert!(first.gateway.terminate().await.success());
    etcd.boot().await;
    serving(&second).await;
    assert!(!second.gateway.log().contains("7005"));
    first.gateway.restart().await;
    delivered(&second, 7005).await;
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn without_etcd_it_stands_down_if_told_to_and_returns_with_it() {
    let mut etcd = Etcd::start().await;
    let site = join(&etcd, STAND_DOWN).await;
    serving(&site).await;
    let speech = monologue().repeat(6);
    let check = async {
        within(site.usrp.keyed()).await.unwrap();
        etcd.kill_all();
        assert!(within(site.usrp.heard()).await.unwrap().unkeyed);
        site.gateway.wait_for_log("could not be renewed").await;
    };
    tokio::select! {
        _ = site.server.talk(&speech) => unreachable!("the dispatcher was heard out"),
        () = check => {}
    }
    assert_eq!(role(&site).await, "standby");
    assert_eq!(ask(&site, "OPTIONS").await.await, "SIP/2.0 503");

    site.server.go_down();
    site.server.come_back();
    etcd.boot().await;
    within(site.server.affiliated()).await;
    within(site.server.talk(&question())).await;
    assert_heard(
        &question(),
        &within(site.usrp.heard()).await.unwrap().samples,
    );
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn records_of_a_later_format_are_left_alone() {
    let etcd = Etcd::start().await;
    etcd.put("/lmr-iwf/site/format", "2").await;
    let site = join(&etcd, "").await;
    site.gateway.wait_for_log("its records have format 2").await;
    assert_eq!(role(&site).await, "standby");
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn tls_and_a_password_are_used_and_their_faults_are_named() {
    let (authority, stranger) = (Authority::new(), Authority::new());
    let ours = authority.issue("gateway.example.org");
    let etcd = Etcd::secured(&authority, &ours).await;
    let keys = |trusted: &Authority, password| {
        format!(
            "cluster.ca_file = {:?}\ncluster.certificate_file = {:?}\n\
             cluster.key_file = {:?}\ncluster.user = 'gateway'\ncluster.password = '{password}'",
            trusted.file(),
            ours.certificate,
            ours.key
        )
    };
    let mistyped = join(&etcd, &keys(&authority, "battery-stable")).await;
    let misled = join(&etcd, &keys(&stranger, etcd::PASSWORD)).await;
    let (mut first, second) = pair(&etcd, &keys(&authority, etcd::PASSWORD)).await;
    first.server.go_down();
    press(&first, 7004).await;
    assert!(first.gateway.terminate().await.success());
    delivered(&second, 7004).await;

    for (site, cause) in [(mistyped, "authentication failed"), (misled, "certificate")] {
        let http = Http::of(&site.gateway).await;
        let names_it = |status: &serde_json::Value| status["problems"].to_string().contains(cause);
        http.status_when(names_it).await;
        assert!(!site.gateway.log().contains("battery-sta"));
    }
}
