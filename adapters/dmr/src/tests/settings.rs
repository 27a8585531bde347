use lmr_iwf_adapter::Settings;
use serde_json::{Value, json};

use super::*;
use crate::KIND;
use crate::settings::Dmr;

/// A valid peer with these changes; `null` removes a key.
pub fn table(changes: Value) -> Settings {
    let mut table = json!({
        "remote": "127.0.0.1:62031", "peer_id": 100_001, "password": crate::sim::PASSWORD,
        "slot": 2, "own_id": OWN_ID, "vocoder": {"kind": "ambe3000", "address": "127.0.0.1:2460"},
    });
    let entries = table.as_object_mut().unwrap();
    entries.extend(changes.as_object().unwrap().clone());
    entries.retain(|_, value| !value.is_null());
    Settings::new(table)
}

#[test]
fn a_bad_setting_is_named() {
    for (changes, expected) in [
        (json!({"vocoder": null}), "vocoder: digital speech needs"),
        (json!({"slot": 3}), "slot: 3 is out of range"),
        (json!({"colour_code": 16}), "colour_code: 16"),
        (json!({"color_code": 1}), "did you mean `colour_code`"),
        (json!({"own_id": 0x100_0000}), "own_id: 16777216"),
        (json!({"remote": null}), "remote: give the master's"),
        (json!({"remote": "master"}), "not an IP address"),
        (json!({"listen": "127.0.0.1:1"}), "listen: a peer has none"),
        (json!({"role": "master"}), "remote: a master has none"),
        (json!({"role": "master", "remote": null}), "listen: give"),
        (json!({"password": null}), "either `password` or"),
        (json!({"password": ""}), "is empty"),
        (
            json!({"password": null, "password_file": "/no/such"}),
            "cannot read /no/such",
        ),
        (json!({"call_sign": "ÅLAND"}), "call_sign: use 1 to 8"),
    ] {
        let why = Dmr::read(&table(changes)).unwrap_err().to_string();
        assert!(why.contains(expected), "{why}");
    }
    let settings = table(json!({})).with_talkgroups(vec![Talkgroup(0x100_0000)]);
    assert!(
        Dmr::read(&settings)
            .unwrap_err()
            .message
            .contains("no talkgroup 16777216")
    );
}

#[test]
fn the_password_is_never_shown() {
    let shown = format!(
        "{:?}",
        Dmr::read(&table(json!({"password": "hunter2"}))).unwrap()
    );
    assert!(!shown.contains("hunter2"), "{shown}");
    let why = Dmr::read(&table(json!({"password": 271_828}))).unwrap_err();
    assert!(
        why.key == "password" && !why.message.contains("271828"),
        "{why}"
    );
}

#[test]
fn the_password_can_come_from_a_file_beside_the_configuration() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("key"),
        format!("{}\r\n", crate::sim::PASSWORD),
    )
    .unwrap();
    let settings =
        table(json!({"password": null, "password_file": "key"})).in_folder(folder.path());
    let inline = Dmr::read(&table(json!({}))).unwrap();
    assert_eq!(Dmr::read(&settings).unwrap().link, inline.link);
}

#[test]
fn two_channels_may_share_a_link_but_not_a_slot_or_a_chip() {
    for link in [
        json!({}),
        json!({"role": "master", "remote": null, "listen": "127.0.0.1:1"}),
    ] {
        let [one, two] = [1, 2].map(|slot| {
            let mut changes = link.clone();
            changes["slot"] = slot.into();
            KIND.configure(&table(changes)).unwrap().claims()
        });
        assert_ne!(one[0], two[0]);
        assert_eq!([&one[1], &two[1]], ["udp://127.0.0.1:2460"; 2]);
    }
}
