//! Speech between radios and the stand-in server.

use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use lmr_iwf::sim::server::Turn;

use crate::site::{FIRE, Site, mcptt_id};
use crate::support::{answer, assert_heard, own_address, question, within};

async fn radio_calls(site: &Site) {
    within(site.tetra.talk(7004, FIRE, &question())).await;
    let over = within(site.server.over()).await;
    assert_eq!(over.talker, mcptt_id(7004));
    assert_heard(&question(), &over.samples);
}

async fn dispatcher_calls(site: &Site) {
    assert_eq!(within(site.server.talk(&answer())).await, Turn::Finished);
    let over = within(site.tetra.transmission()).await;
    assert_eq!(over.to, FIRE);
    assert_heard(&answer(), &over.samples);
}

#[tokio::test]
async fn the_very_first_call_from_a_radio_is_complete() {
    let mut site = Site::start().await;
    site.gateway.kill();
    site.server.go_down();
    site.server.come_back();
    site.gateway.restart().await;
    site.gateway.wait_for_log("tetra: channel up").await;
    radio_calls(&site).await;
}

#[tokio::test]
async fn the_very_first_call_from_the_server_is_complete_on_every_channel() {
    let site = Site::start().await;
    dispatcher_calls(&site).await;
    let over = within(site.usrp.heard()).await.unwrap();
    assert_heard(&answer(), &over.samples);
}

#[tokio::test]
async fn the_first_word_survives_a_grant_that_takes_a_second() {
    let site = Site::start().await;
    site.server
        .set_policy(|policy| policy.grant_delay = Duration::from_secs(1));
    // Once while the call is set up, and once in the running call.
    radio_calls(&site).await;
    radio_calls(&site).await;
}

#[tokio::test]
async fn a_chat_group_carries_speech_both_ways() {
    let site = Site::start_on("udp", own_address(), "chat").await;
    dispatcher_calls(&site).await;
    radio_calls(&site).await;
}

#[tokio::test]
async fn sip_over_tcp_carries_a_call_and_its_reply() {
    let site = Site::start_on("tcp", own_address(), "prearranged").await;
    radio_calls(&site).await;
    dispatcher_calls(&site).await;
}

#[tokio::test]
async fn ipv6_carries_a_call_and_its_reply() {
    let listen = SocketAddr::from((Ipv6Addr::LOCALHOST, 0));
    let site = Site::start_on("udp", listen, "prearranged").await;
    radio_calls(&site).await;
    dispatcher_calls(&site).await;
}
