//! Who gets in over TLS, and whom the gateway will talk to.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;

use lmr_iwf::sip::{
    Address, Certificates, Identity, Inbound, Packet, Remote, Sockets, Transport, Trust,
};
use tokio::sync::mpsc::Receiver;

use crate::support::certificates::{Authority, Issued};
use crate::support::{Gateway, own_address, within};

const GATEWAY: &str = "iwf.example.org";
const SERVER: &str = "mc.example.org";

fn tls(socket: SocketAddr) -> Address {
    Address {
        transport: Transport::Tls,
        socket,
    }
}

/// A gateway and the address of its one server, under one authority.
struct Link {
    authority: Authority,
    gateway: SocketAddr,
    server: SocketAddr,
}

impl Link {
    fn new() -> Self {
        Self {
            authority: Authority::new(),
            gateway: own_address(),
            server: own_address(),
        }
    }

    fn config(&self, server_keys: &str) -> String {
        format!(
            r#"
            gateway.id = "sip:gateway@{GATEWAY}"
            sip.listen = ["tls://{}"]
            {}
            [servers.county]
            address = "tls://{}"
            domain = "{SERVER}"
            ca_file = {:?}
            {server_keys}
            "#,
            self.gateway,
            self.authority.issue(GATEWAY).toml(),
            self.server,
            self.authority.file()
        )
    }

    /// The far end, which demands the gateway's certificate.
    fn peer(&self, at: SocketAddr, own: Option<Issued>) -> (Sockets, Receiver<Inbound>) {
        let load = |file: &_| Certificates::load(file).expect("a certificate");
        let own = own.map(|own| Identity::load(load(&own.certificate), &own.key).expect("a key"));
        let trust = Trust::new(load(&self.authority.file()), GATEWAY, own.as_ref(), true);
        let gateway = Remote {
            addresses: vec![self.gateway],
            trust: Some(trust.expect("a name")),
        };
        Sockets::open(&[tls(at)], vec![gateway], own.as_ref(), 0).expect("a free port")
    }

    /// Whether OPTIONS from this host, with this certificate, is answered with 200.
    async fn is_served(&self, from: SocketAddr, own: Option<Issued>) -> bool {
        let (sockets, mut inbound) = self.peer(SocketAddr::new(from.ip(), 0), own);
        let options = "OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/TLS b\r\nf: sip:b;tag=1\r\n\
                       t: sip:a\r\ni: c\r\nCSeq: 1 OPTIONS\r\n\r\n";
        sockets.send(Packet {
            transport: Transport::Tls,
            source: from,
            destination: self.gateway,
            bytes: options.into(),
        });
        let answer = within(inbound.recv()).await;
        matches!(answer, Some(Inbound::Secured(packet, _)) if packet.bytes.starts_with(b"SIP/2.0 200"))
    }
}

fn elsewhere() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 0).into()
}

#[tokio::test]
async fn a_server_is_known_by_its_certificate_wherever_it_calls_from() {
    let link = Link::new();
    let _gateway = Gateway::start(&link.config("")).await;
    assert!(
        link.is_served(elsewhere(), Some(link.authority.issue(SERVER)))
            .await
    );
}

#[tokio::test]
async fn a_caller_without_the_right_certificate_is_refused_even_at_the_servers_address() {
    let (link, forger) = (Link::new(), Authority::new());
    for (own, reason) in [
        (None, "it showed no certificate"),
        (Some(forger.issue(SERVER)), "not signed by an authority"),
        (
            Some(link.authority.issue("other.example.org")),
            "certificate_name of no server",
        ),
    ] {
        let gateway = Gateway::start(&link.config("")).await;
        assert!(!link.is_served(link.server, own).await);
        gateway.wait_for_log(reason).await;
    }
}

#[tokio::test]
async fn without_mutual_tls_a_server_is_known_by_its_address() {
    let link = Link::new();
    let _gateway = Gateway::start(&link.config("mutual_tls = false")).await;
    assert!(link.is_served(link.server, None).await);
    assert!(!link.is_served(elsewhere(), None).await);
}

#[tokio::test]
async fn the_gateway_sends_only_to_a_server_with_the_right_name() {
    let link = Link::new();
    let own = link.authority.issue("other.example.org");
    let (_server, mut inbound) = link.peer(link.server, Some(own));
    let mut gateway = Gateway::start(&link.config("")).await;
    gateway
        .wait_for_log("not valid for name \"mc.example.org\"")
        .await;
    gateway.kill();
    while let Ok(received) = inbound.try_recv() {
        assert!(matches!(received, Inbound::Failure(_)), "{received:?}");
    }

    let _gateway = Gateway::start(&link.config("certificate_name = 'other.example.org'")).await;
    while !matches!(within(inbound.recv()).await, Some(Inbound::Secured(..))) {}
}

#[test]
fn check_names_what_is_wrong_with_a_key_or_certificate() {
    let link = Link::new();
    let (config, folder) = (link.config(""), tempfile::tempdir().unwrap());
    let cut = link.authority.issue("cut").certificate;
    fs::write(
        &cut,
        "-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n",
    )
    .unwrap();
    for (from, to, key, advice) in [
        (
            "iwf.example.org.key",
            "cut.key",
            "sip.tls.key_file",
            "is not the key of",
        ),
        (
            "iwf.example.org.key",
            "authority.pem",
            "sip.tls.key_file",
            "no private key",
        ),
        (
            "iwf.example.org.pem",
            "cut.key",
            "sip.tls.certificate_file",
            "no certificate",
        ),
        (
            "authority.pem",
            "cut.pem",
            "servers.county.ca_file",
            "damaged",
        ),
        (
            "authority.pem",
            "absent.pem",
            "servers.county.ca_file",
            "cannot read",
        ),
        ("ca_file", "# ca_file", "servers.county.ca_file", "missing"),
        (
            "address = \"tls",
            "address = \"tcp",
            "servers.county.ca_file",
            "no effect",
        ),
    ] {
        let file = folder.path().join("gateway.toml");
        fs::write(&file, config.replace(from, to)).unwrap();
        let mut check = Command::new(env!("CARGO_BIN_EXE_lmr-iwf"));
        let output = check
            .args(["check", "--config"])
            .arg(file)
            .output()
            .unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(errors.contains(key) && errors.contains(advice), "{errors}");
        assert_eq!(output.status.code(), Some(1));
    }
}
