//! A gateway that cannot start says why, and harms no other.

use crate::support::{Gateway, own_address};

fn config(listen: &str, state_dir: &str) -> String {
    let (peer, server) = (own_address(), own_address());
    format!(
        r#"
        gateway = {{ id = "sip:gateway@iwf.example.org", state_dir = '{state_dir}' }}
        sip.listen = ["{listen}"]
        servers.county = {{ address = "udp://{server}", domain = "mc.example.org" }}
        channels.usrp = {{ kind = "usrp", listen = "127.0.0.1:0", remote = "{peer}" }}
        talkgroups.fire = {{ group = "sip:fire@mc.example.org", radio = {{ usrp = 1 }} }}
        "#
    )
}

fn free_address() -> String {
    format!("udp://{}", own_address())
}

/// What a second gateway says as it fails beside `first`.
async fn refusal(mut first: Gateway, config: &str) -> String {
    let mut second = Gateway::spawn(config);
    assert_eq!(second.exited().await.code(), Some(1));
    assert!(first.terminate().await.success());
    second.log()
}

#[tokio::test]
async fn a_state_folder_in_use_is_named() {
    let first = Gateway::start(&config(&free_address(), "state")).await;
    let folder = first.state_dir().display().to_string();
    let error = refusal(first, &config(&free_address(), &folder)).await;
    assert!(error.contains(&folder), "{error}");
    assert!(error.contains("is in use by another gateway"), "{error}");
}

#[tokio::test]
async fn a_taken_sip_port_is_named() {
    let address = free_address();
    let first = Gateway::start(&config(&address, "state")).await;
    let error = refusal(first, &config(&address, "state")).await;
    let expected = format!("cannot listen for SIP on {address}: Address");
    assert!(
        error.contains(&expected) && error.contains("in use"),
        "{error}"
    );
}
