//! A server with a name, or with several addresses.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use lmr_iwf::adapter::Position;
use lmr_iwf::sim::server::{DOMAIN, GROUP, Notice, Server};
use lmr_iwf_tetra_pei::sim::Radio;

use crate::site::{FIRE, mcptt_id, tetra_channel};
use crate::support::{Gateway, own_address, within};

fn server(host: IpAddr) -> Server {
    let address = format!("udp://{}", SocketAddr::new(host, 0));
    Server::start(address.parse().expect("an address")).expect("a free port")
}

async fn gateway(host: IpAddr, address: &str, radio: &Radio) -> Gateway {
    let channel = tetra_channel(radio);
    let config = format!(
        r#"
        gateway.id = "sip:gateway@iwf.example.org"
        sip.listen = ["udp://{host}:0"]
        media.ports = "any"
        servers.county = {{ address = {address}, domain = "{DOMAIN}" }}
        talkgroups.fire = {{ group = "{GROUP}", radio.tetra = {FIRE} }}
        {channel}
        "#
    );
    let gateway = Gateway::start(&config).await;
    gateway.wait_for_log("channel up").await;
    gateway
}

#[tokio::test]
async fn an_alert_and_the_affiliation_move_to_the_second_address() {
    let (host, radio) = (own_address().ip(), Radio::start().unwrap());
    let (first, second) = (server(host), server(host));
    second.go_down();
    let both = format!("['{}', '{}']", first.address(), second.address());
    let _gateway = gateway(host, &both, &radio).await;
    within(first.affiliated()).await;

    first.go_down();
    second.come_back();
    radio.send_position(7004, Position::new(48.8583, 2.2945).unwrap(), true);
    let notice = within(second.notice()).await;
    assert!(matches!(notice, Notice::Alert(user, _) if user == mcptt_id(7004)));
    assert_eq!(within(radio.message()).await.to, 7004);
    within(second.affiliated()).await;
}

#[tokio::test]
async fn a_server_is_found_by_its_name() {
    let (host, radio) = (Ipv4Addr::LOCALHOST.into(), Radio::start().unwrap());
    let server = server(host);
    let name = format!("'udp://localhost:{}'", server.address().socket.port());
    let gateway = gateway(host, &name, &radio).await;
    within(server.affiliated()).await;
    gateway.wait_for_log("county: server up").await;
}
