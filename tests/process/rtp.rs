//! A radio-over-IP box and the stand-in server.

use std::net::{IpAddr, SocketAddr};

use lmr_iwf::sim::server::{GROUP, Server, Turn};
use lmr_iwf_rtp::sim::{Codec, Roip};

use crate::support::{Gateway, answer, assert_heard, own_address, question, within};

/// A gateway with these `channels`, each a name and its keys, on talkgroup 101 of a stand-in
/// server. `more` is added to its configuration.
pub async fn serve(channels: &[(&str, String)], more: &str) -> (Gateway, Server) {
    let listen = own_address();
    let free_port = format!("udp://{}:0", listen.ip());
    let server = Server::start(free_port.parse().expect("an address")).expect("a free port");
    let mut config = format!(
        r#"
        gateway.id = "sip:gateway@iwf.example.org"
        sip.listen = ["udp://{listen}"]
        media.ports = "any"
        {more}
        [servers.county]
        {}
        [talkgroups.fire]
        group = "{GROUP}"
        "#,
        server.toml()
    );
    config += &on_talkgroup_101(channels);
    let gateway = Gateway::start(&config).await;
    all_up(&gateway, channels).await;
    within(server.affiliated()).await;
    (gateway, server)
}

/// The end of a talkgroup's table, and the channels' own tables.
pub fn on_talkgroup_101(channels: &[(&str, String)]) -> String {
    let radios = channels.iter().map(|(n, _)| format!("radio.{n} = 101\n"));
    let tables = (channels.iter()).map(|(name, keys)| format!("[channels.{name}]\n{keys}\n"));
    radios.chain(tables).collect()
}

pub async fn all_up(gateway: &Gateway, channels: &[(&str, String)]) {
    for (name, _) in channels {
        gateway.wait_for_log(&format!("{name}: channel up")).await;
    }
}

/// The box sends `audio`, which holds the question, and the dispatcher answers.
async fn converse(mut roip: Roip, codec: Codec, keys: &str, audio: &[i16]) {
    let channel = format!("{}hang_ms = 2000\n{keys}", roip.channel_toml());
    let (_gateway, server) = serve(&[("roip", channel)], "").await;
    roip.talk(audio).await.expect("a running box");
    let over = within(server.over()).await;
    assert_eq!(over.talker.to_string(), "sip:gateway@iwf.example.org");
    assert_heard(&question(), &over.samples);

    let reply = answer();
    let (turn, heard) = within(async { tokio::join!(server.talk(&reply), roip.heard()) }).await;
    let heard = heard.expect("a running box");
    assert_eq!((turn, heard.codec), (Turn::Finished, codec));
    assert_heard(&reply, &heard.samples);
}

#[tokio::test]
async fn the_very_first_over_in_mu_law_is_heard_and_answered() {
    let roip = Roip::start(own_address(), Codec::Pcmu).unwrap();
    converse(roip, Codec::Pcmu, "key_up_delay_ms = 100", &question()).await;
}

#[tokio::test]
async fn speech_in_a_multicast_stream_of_a_law_is_found_by_its_level_and_answered() {
    let mut group = own_address();
    if let IpAddr::V4(ip) = group.ip() {
        let [_, high, middle, low] = ip.octets();
        group = SocketAddr::from(([239, high, middle, low], group.port()));
    }
    let roip = Roip::start(group, Codec::Pcma).unwrap();
    let audio = [vec![0; 8000], question(), vec![0; 8000]].concat();
    converse(roip, Codec::Pcma, "keying = 'level'", &audio).await;
}

#[tokio::test]
async fn a_stream_that_never_stops_is_shown_and_frees_the_floor() {
    let mut roip = Roip::start(own_address(), Codec::Pcmu).unwrap();
    let channel = format!("{}hang_ms = 5000\nreceive_limit_s = 1", roip.channel_toml());
    let (gateway, server) = serve(&[("roip", channel)], "").await;
    let freed = async {
        gateway.wait_for_log("has been keyed for 1 s").await;
        within(server.over()).await;
        assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
    };
    let endless = question().repeat(200);
    tokio::select! {
        () = freed => {}
        sent = roip.talk(&endless) => panic!("the stream ended: {sent:?}"),
    }
}
