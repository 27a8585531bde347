//! Alerts against `kill -9` at any moment, and against a full disk.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use crate::support::{Gateway, LIMIT, own_address};

/// A server that speaks bare SIP, so that nothing of ours decides what counts as accepted.
struct Server {
    socket: UdpSocket,
    gateway: SocketAddr,
}

impl Server {
    async fn with_gateway() -> (Self, Gateway) {
        let gateway = own_address();
        let socket = UdpSocket::bind((gateway.ip(), 0)).expect("a loopback socket");
        let config = format!(
            r#"
            gateway.id = "sip:gateway@iwf.example.org"
            sip.listen = ["udp://{gateway}"]
            servers.county = {{ address = "udp://{}", domain = "mc.example.org" }}
            talkgroups.aid = {{ group = "sip:aid@iwf.example.org", members = ["sip:*@mc.example.org"] }}
            "#,
            socket.local_addr().expect("its address"),
        );
        (Self { socket, gateway }, Gateway::start(&config).await)
    }

    fn alert(&self, user: &str) {
        let body = format!(
            "<mcpttinfo><mcptt-Params><mcptt-request-uri>sip:aid@iwf.example.org</mcptt-request-uri>\
             <mcptt-calling-user-id>sip:{user}@mc.example.org</mcptt-calling-user-id>\
             <alert-ind>true</alert-ind></mcptt-Params></mcpttinfo>"
        );
        let request = format!(
            "MESSAGE sip:controlling@iwf.example.org SIP/2.0\r\n\
             Via: SIP/2.0/UDP mc.example.org;rport;branch=z9hG4bK{user}\r\n\
             From: <sip:pf@mc.example.org>;tag=1\r\nTo: <sip:controlling@iwf.example.org>\r\n\
             Call-ID: {user}\r\nCSeq: 1 MESSAGE\r\n\
             Accept-Contact: *;+g.3gpp.icsi-ref=\"urn:urn-7:3gpp-service.ims.icsi.mcptt\"\r\n\
             Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n{body}"
        );
        self.socket
            .send_to(request.as_bytes(), self.gateway)
            .expect("loopback");
    }

    /// The user of the next 200, unless none comes within `wait`.
    fn accepted(&self, wait: Duration) -> Option<String> {
        self.socket
            .set_read_timeout(Some(wait))
            .expect("a time limit");
        let mut buffer = [0; 4096];
        loop {
            let length = self.socket.recv(&mut buffer).ok()?;
            let message = String::from_utf8_lossy(&buffer[..length]);
            if message.starts_with("SIP/2.0 200") {
                return message
                    .lines()
                    .find_map(|line| line.strip_prefix("Call-ID: "))
                    .map(Into::into);
            }
        }
    }
}

async fn assert_outstanding(gateway: &Gateway, user: &str) {
    let line = format!("alert from sip:{user}@mc.example.org is still outstanding");
    gateway.wait_for_log(&line).await;
}

#[tokio::test]
#[ignore = "takes half a minute"]
async fn a_hundred_kills_at_random_moments_lose_no_accepted_alert() {
    let (server, mut gateway) = Server::with_gateway().await;
    let mut rng = fastrand::Rng::with_seed(9);
    let mut accepted = Vec::new();
    for round in 0..100 {
        for user in 0..3 {
            server.alert(&format!("u{round}-{user}"));
        }
        // Half the kills come while the writes are under way, and half on the heels of a 200.
        match rng.bool() {
            true => std::thread::sleep(Duration::from_micros(rng.u64(..4000))),
            false => accepted.extend(server.accepted(LIMIT)),
        }
        gateway.kill();
        accepted.extend(std::iter::from_fn(|| {
            server.accepted(Duration::from_millis(1))
        }));
        gateway.restart().await;
        assert!(!gateway.log().contains("damaged"), "round {round}");
    }
    assert!(
        accepted.len() >= 40,
        "only {} were accepted",
        accepted.len()
    );
    for user in &accepted {
        assert_outstanding(&gateway, user).await;
    }
}

/// A small file system over a folder, for as long as this lives.
struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(folder: PathBuf) -> Self {
        let mut mount = Command::new("mount");
        let status = mount
            .args(["-t", "tmpfs", "-o", "size=4m", "small"])
            .arg(&folder)
            .status();
        assert!(status.expect("mount").success(), "mounting needs root");
        Self(folder)
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[tokio::test]
#[ignore = "needs root, to mount a small disk"]
async fn a_full_disk_is_shown_stops_no_alert_and_is_caught_up_with() {
    let (server, mut gateway) = Server::with_gateway().await;
    gateway.terminate().await;
    let disk = SmallDisk::mount(gateway.state_dir());
    let filler = disk.0.join("filler");
    assert!(
        fs::write(&filler, vec![1; 5 << 20]).is_err(),
        "the disk is not full"
    );
    gateway.restart().await;

    server.alert("ana");
    assert_eq!(server.accepted(LIMIT).as_deref(), Some("ana"));
    let fault = gateway.wait_for_log("cannot write").await;
    assert!(fault.contains("No space left"), "{fault}");

    fs::remove_file(filler).unwrap();
    server.alert("ben");
    assert_eq!(server.accepted(LIMIT).as_deref(), Some("ben"));
    gateway.terminate().await;
    gateway.restart().await;
    assert_outstanding(&gateway, "ana").await;
}
