//! A P25 station and the stand-in server. The vocoder is a simulated chip with a toy code, so
//! digital speech is judged by its level here, and by its words in `digital_patch`.

use lmr_iwf::adapter::{Frame, Priority};
use lmr_iwf::sim::server::{Notice, Server, Turn};
use lmr_iwf_p25_dfsi::sim::{LinkControl, Station, To};
use lmr_iwf_vocoder::Codec;
use lmr_iwf_vocoder::sim::{AmbeServer, decode, encode};

use crate::rtp::serve;
use crate::site::mcptt_id;
use crate::support::{Gateway, answer, assert_heard, monologue, question, within};

const FIRE: To = To::Group(101);

async fn analogue() -> (Gateway, Server, Station) {
    let station = Station::start().expect("free ports");
    let keys = station.channel_toml() + "mode = 'analogue'";
    let (gateway, server) = serve(&[("p25", keys)], "").await;
    (gateway, server, station)
}

async fn digital() -> (Gateway, Server, Station, AmbeServer) {
    let station = Station::start().expect("free ports");
    let chip = AmbeServer::start().await.expect("a free port");
    let keys = format!(
        "{}own_id = 9000\nvocoder = {{ kind = 'ambe3000', address = '{}', p25 = true }}",
        station.channel_toml(),
        chip.address()
    );
    let (gateway, server) = serve(&[("p25", keys)], "").await;
    (gateway, server, station, chip)
}

async fn call(station: &Station, link: LinkControl) {
    let code = |frame| encode(Codec::Imbe, &frame);
    let frames: Vec<_> = Frame::split(&question()).map(code).collect();
    station.talk(link, &frames).await.expect("a station");
}

fn is_loud(frames: impl Iterator<Item = Frame>) -> bool {
    frames.filter(|frame| frame.level_db() > -40.0).count() > 20
}

#[tokio::test]
async fn analogue_speech_goes_both_ways_without_a_vocoder() {
    let (_gateway, server, station) = analogue().await;
    station.talk_analogue(&question()).await.unwrap();
    assert_heard(&question(), &within(server.over()).await.samples);
    assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
    assert_heard(&answer(), &within(station.heard()).await.unwrap().samples);
}

#[tokio::test]
async fn a_digital_call_has_its_talker_but_strays_and_echoes_go_nowhere() {
    let (_gateway, server, station, _chip) = digital().await;
    assert_eq!(within(server.talk(&answer())).await, Turn::Finished);
    let heard = within(station.heard()).await.unwrap();
    assert_eq!(heard.link, Some(LinkControl::new(9000, FIRE)));
    assert!(is_loud(heard.frames.iter().map(|bits| decode(bits))));

    call(&station, LinkControl::new(9000, FIRE)).await;
    call(&station, LinkControl::new(1002, To::Group(999))).await;
    call(&station, LinkControl::new(1003, To::Radio(1004))).await;
    call(&station, LinkControl::new(1001, FIRE)).await;
    let over = within(server.over()).await;
    assert_eq!(over.talker, mcptt_id(1001));
    assert!(is_loud(Frame::split(&over.samples)));
}

#[tokio::test]
async fn the_emergency_bit_starts_an_emergency_call_even_if_encrypted() {
    for encrypted in [false, true] {
        let (gateway, server, station, _chip) = digital().await;
        let mut link = LinkControl::new(1001, FIRE);
        (link.emergency, link.encrypted) = (true, encrypted);
        call(&station, link).await;
        let notice = within(server.notice()).await;
        assert_eq!(notice, Notice::Emergency(mcptt_id(1001)));
        if encrypted {
            gateway.wait_for_log("talks encrypted").await;
        } else {
            assert_eq!(within(server.over()).await.priority, Priority::Emergency);
        }
    }
}

#[tokio::test]
async fn sigterm_or_a_lost_server_in_mid_burst_ends_the_stream() {
    for sigterm in [true, false] {
        let (mut gateway, server, station) = analogue().await;
        let speech = monologue().repeat(3);
        let talk = async {
            server.talk(&speech).await;
            std::future::pending::<()>().await;
        };
        let interrupt = async {
            within(station.keyed()).await;
            if sigterm {
                assert!(gateway.terminate().await.success());
                within(station.disconnected()).await;
            } else {
                server.go_down();
            }
            let heard = within(station.heard()).await.unwrap();
            assert!(heard.samples.len() < speech.len() / 2);
        };
        tokio::select! {
            () = talk => {}
            () = interrupt => {}
        }
    }
}

#[tokio::test]
async fn a_digital_channel_without_a_vocoder_is_refused_with_the_choices() {
    let shipped = include_str!("../../config/p25.toml");
    let mut gateway = Gateway::spawn(&shipped.replace("\nvocoder =", "\n# vocoder ="));
    assert_eq!(gateway.exited().await.code(), Some(1));
    let log = gateway.log();
    for words in ["channels.p25.vocoder", "ambe3000", "soft"] {
        assert!(log.contains(words), "{log}");
    }
}
