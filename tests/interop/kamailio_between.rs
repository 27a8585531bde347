//! The real binary with Kamailio between it and its server, as proxy and as registrar.

use lmr_iwf::adapter::Position;
use lmr_iwf::sim::server::{DOMAIN, GROUP, Notice, Turn};
use lmr_iwf::sip::Transport;
use lmr_iwf_tetra_pei::sim::{Body, Radio};

use crate::kamailio::{Kamailio, Setup};
use crate::support::certificates::Authority;
use crate::support::{Gateway, answer, assert_heard, question, within};

const FIRE: u32 = 2000;
const RADIO: &str = "sip:7004@iwf.example.org";
const ACCOUNT: &str = "sip:station@mc.example.org";
const PASSWORD: &str = "open sesame";

struct Site {
    gateway: Gateway,
    radio: Radio,
    proxy: Kamailio,
}

impl Site {
    /// `keys` are more lines for the top of the file.
    async fn start(setup: Setup, keys: &str) -> Self {
        let proxy = setup.start().await;
        let address = proxy.front.to_string();
        Self::with_server_at(proxy, &address, keys).await
    }

    async fn with_server_at(proxy: Kamailio, address: &str, keys: &str) -> Self {
        let radio = Radio::start().expect("a pseudo-terminal");
        let (listen, channel) = (proxy.gateway, radio.toml());
        let config = format!(
            r#"
            gateway.id = "sip:gateway@iwf.example.org"
            sip.listen = ["{listen}"]
            media.ports = "any"
            servers.county.address = "{address}"
            servers.county.domain = "{DOMAIN}"
            servers.county.outbound_proxy = true
            {keys}
            talkgroups.fire = {{ group = "{GROUP}", radio.tetra = {FIRE} }}
            [channels.tetra]
            {channel}
            command_timeout_ms = 20000
            grant_timeout_ms = 20000
            "#
        );
        let gateway = Gateway::start(&config).await;
        gateway.wait_for_log("channel up").await;
        Self {
            gateway,
            radio,
            proxy,
        }
    }

    async fn a_radio_calls_and_alerts(&self, seen_as: &str) {
        let (radio, server) = (&self.radio, &self.proxy.server);
        within(radio.talk(7004, FIRE, &question())).await;
        let over = within(server.over()).await;
        assert_eq!(over.talker.as_str(), seen_as);
        assert_heard(&question(), &over.samples);

        assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
        assert_heard(&answer(), &within(radio.transmission()).await.samples);

        radio.send_position(7004, Position::new(48.85, 2.29).expect("a place"), true);
        let notice = within(server.notice()).await;
        assert!(matches!(notice, Notice::Alert(user, Some(_)) if user.as_str() == seen_as));
        let receipt = within(radio.message()).await;
        assert_eq!(receipt.body, Body::Text("Emergency alert received".into()));
    }

    /// The ACK and BYE show that the gateway follows Record-Route.
    async fn hangs_up(&mut self) {
        assert!(self.gateway.terminate().await.success());
        within(self.proxy.server.bye()).await;
        let (log, gateway) = (self.proxy.log(), self.proxy.gateway);
        for method in ["INVITE", "ACK", "MESSAGE", "BYE"] {
            let (host, transport) = (gateway.socket.ip(), gateway.transport);
            assert!(log.contains(&format!("relayed {method} from {host} over {transport}")));
        }
        assert!(!log.contains("malformed"));
    }
}

async fn calls_and_alerts_pass(setup: impl Fn() -> Setup, keys: &str) {
    let mut site = Site::start(setup(), keys).await;
    within(site.proxy.server.affiliated()).await;
    site.a_radio_calls_and_alerts(RADIO).await;
    site.hangs_up().await;

    let site = Site::start(setup(), keys).await;
    let server = &site.proxy.server;
    assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
    assert_heard(&answer(), &within(site.radio.transmission()).await.samples);
    within(server.raise_alert(None)).await;
    assert_eq!(within(site.radio.message()).await.to, FIRE);
}

/// The keys of a gateway that has its certificate from `issuer`.
fn tls_keys(issuer: &Authority, trusted: &Authority) -> String {
    let own = issuer.issue("iwf.example.org").toml();
    format!("{own}\nservers.county.ca_file = {:?}", trusted.file())
}

fn client_keys(password: &str) -> String {
    format!(
        "servers.county.attach = 'client'\n\
         accounts.station = {{ id = '{ACCOUNT}', password = '{password}' }}"
    )
}

#[tokio::test]
#[ignore = "needs Kamailio"]
async fn calls_and_alerts_pass_over_udp() {
    calls_and_alerts_pass(|| Setup::new(Transport::Udp), "").await;
}

#[tokio::test]
#[ignore = "needs Kamailio"]
async fn calls_and_alerts_pass_over_tcp() {
    calls_and_alerts_pass(|| Setup::new(Transport::Tcp), "").await;
}

#[tokio::test]
#[ignore = "needs Kamailio and its TLS module"]
async fn calls_and_alerts_pass_over_mutual_tls() {
    let authority = Authority::new();
    let own = authority.issue(DOMAIN);
    let setup = || Setup::new(Transport::Tls).certificates(&own, &authority);
    calls_and_alerts_pass(setup, &tls_keys(&authority, &authority)).await;
}

#[tokio::test]
#[ignore = "needs Kamailio and its TLS module"]
async fn a_wrong_certificate_is_refused_by_either_side() {
    let (authority, forger) = (Authority::new(), Authority::new());
    for (proxys, gateways, reason) in [
        (&forger, &authority, "not signed by an authority"),
        (&authority, &forger, "it refused the TLS connection"),
    ] {
        let setup = Setup::new(Transport::Tls).certificates(&proxys.issue(DOMAIN), &authority);
        let site = Site::start(setup, &tls_keys(gateways, &authority)).await;
        site.gateway.wait_for_log(reason).await;
        assert!(!site.proxy.log().contains("relayed"));
    }
}

#[tokio::test]
#[ignore = "needs Kamailio"]
async fn a_proxy_that_is_not_the_configured_server_is_refused() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let proxy = Setup::new(transport).start().await;
        let elsewhere = format!("{transport}://{}:9", proxy.gateway.socket.ip());
        let site = Site::with_server_at(proxy, &elsewhere, "").await;
        site.proxy.send_from_behind("MESSAGE").await;
        let refusal = format!("refused SIP from {}", site.proxy.front.socket.ip());
        site.gateway.wait_for_log(&refusal).await;
    }
}

#[tokio::test]
#[ignore = "needs Kamailio"]
async fn a_client_registers_calls_and_alerts_with_digest() {
    for (transport, algorithm) in [(Transport::Udp, "MD5"), (Transport::Tcp, "SHA-256")] {
        let setup = Setup::new(transport).registrar(ACCOUNT, PASSWORD, algorithm);
        let mut site = Site::start(setup, &client_keys(PASSWORD)).await;
        site.proxy
            .wait_for_log(&format!("registered {ACCOUNT}"))
            .await;
        site.proxy
            .wait_for_log("accepted PUBLISH of presence")
            .await;
        site.a_radio_calls_and_alerts(ACCOUNT).await;
        site.hangs_up().await;
        assert!(!site.gateway.log().contains(PASSWORD));
    }
}

#[tokio::test]
#[ignore = "needs Kamailio"]
async fn a_wrong_password_is_reported() {
    let setup = Setup::new(Transport::Udp).registrar(ACCOUNT, PASSWORD, "MD5");
    let site = Site::start(setup, &client_keys("guess")).await;
    site.gateway.wait_for_log("401 Unauthorized").await;
    assert!(!site.proxy.log().contains("registered"));
}
