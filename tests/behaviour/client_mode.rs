//! Attaching to a server as a client, with user accounts.

use lmr_iwf::adapter::{Command, Event};
use lmr_iwf::mcptt::body::{Info, PocSettings, Presence};
use lmr_iwf::mcptt::floor::Kind;
use lmr_iwf::sip::{Method, Part, Request, Response};
use lmr_iwf::store::Delivery;

use crate::rig::*;

const SHARED: &str = "sip:radios@mc.example";
const CHIEF: &str = "sip:chief@mc.example";

fn config(server: &str, more: &str) -> String {
    format!(
        r#"
        gateway = {{ id = "sip:gateway@iwf.example" }}
        sip = {{ listen = ["udp://127.0.0.1:5060"] }}
        channels.vhf = {{ kind = "pretend", notices = true, private_calls = "per-over" }}
        talkgroups.fire = {{ group = "{FIRE}", radio = {{ vhf = 101 }} }}
        talkgroups.patch = {{ group = "{PATCH}", radio = {{ vhf = 102 }} }}
        private_calls.numbers = {{ 7001 = "{ANA}" }}
        [servers.county]
        address = "udp://127.0.0.2:5060"
        domain = "mc.example"
        attach = "client"
        {server}
        [accounts.shared]
        id = "{SHARED}"
        password = "open sesame"
        access_token = "token-123"
        {more}
        "#
    )
}

fn start(server: &str, more: &str) -> Rig {
    let mut rig = Rig::from_toml(&config(server, more));
    rig.server.affiliates = false;
    rig.run(10);
    rig
}

/// Accepts every step of every login, and gives the groups that each account asked for last.
fn log_in(rig: &mut Rig) -> Vec<(String, Vec<String>)> {
    let mut asked: Vec<Presence> = Vec::new();
    let methods = [Method::Register, Method::Publish, Method::Subscribe];
    while let Some(at) = rig
        .server
        .requests
        .iter()
        .position(|got| methods.contains(got.request.method()))
    {
        let got = rig.server.requests.remove(at);
        rig.reply(&got, 200);
        asked.extend(
            got.request
                .part(Presence::CONTENT_TYPE)
                .map(|p| Presence::parse(&p.body).unwrap()),
        );
        if let Some(dialog) = got.dialog {
            let pidf = asked
                .iter()
                .rfind(|pidf| Some(&pidf.entity) == got.info.request_uri.as_ref());
            let part = pidf.map(|pidf| Part::new(Presence::CONTENT_TYPE, pidf.to_bytes()));
            let notify = Request::new(Method::Notify, "").with_header("Event", "presence");
            rig.send_in(dialog, notify.with_parts(part.into_iter().collect()));
        }
    }
    let groups = |pidf: &Presence| {
        [FIRE, PATCH]
            .into_iter()
            .filter(|g| pidf.is_affiliated(&pidf.entity, &id(g)))
            .map(String::from)
            .collect()
    };
    asked
        .iter()
        .map(|pidf| (pidf.entity.to_string(), groups(pidf)))
        .collect()
}

fn logged_in(server: &str, more: &str) -> Rig {
    let mut rig = start(server, more);
    log_in(&mut rig);
    rig
}

fn to_account(rig: &mut Rig, info: &Info) -> u16 {
    rig.send(Request::new(Method::Message, SHARED).with_parts(vec![part(info)]))
        .status()
}

fn receipt(rig: &mut Rig) {
    let info = Info {
        alert_received: Some(true),
        ..flagged(to_member(FIRE, SHARED, SHARED), None, Some(true))
    };
    assert_eq!(to_account(rig, &info), 200);
}

#[test]
fn it_registers_with_digest_and_token_then_publishes_settings_and_affiliates() {
    let mut rig = start("", "");
    let first = rig.take(Method::Register);
    rig.respond(
        &first,
        Response::new(401).with_header("WWW-Authenticate", "Digest realm=\"mc\", nonce=\"n\""),
    );
    let register = rig.take(Method::Register);
    assert!(
        register
            .request
            .header("Authorization")
            .unwrap()
            .contains("username=\"radios\"")
    );
    assert_eq!(
        (
            register.request.uri(),
            register.info.access_token.as_deref()
        ),
        ("sip:mc.example", Some("token-123"))
    );
    assert!(
        register
            .request
            .contact()
            .unwrap()
            .params
            .has("+g.3gpp.mcptt")
    );
    rig.reply(&register, 200);

    let settings = rig.take(Method::Publish);
    assert_eq!(
        (settings.request.uri(), settings.request.header("Event")),
        ("sip:participating@mc.example", Some("poc-settings"))
    );
    assert!(settings.request.part(PocSettings::CONTENT_TYPE).is_some());
    rig.reply(&settings, 200);
    assert_eq!(
        log_in(&mut rig),
        [(SHARED.into(), vec![FIRE.into(), PATCH.into()])]
    );
    rig.assert_logged("fire: sip:radios@mc.example affiliated");
    assert!(
        !rig.site()
            .log
            .iter()
            .any(|line| line.contains("sesame") || line.contains("token-123"))
    );
}

#[test]
fn a_refused_registration_is_shown_and_retried_and_a_granted_one_is_renewed() {
    let mut rig = start("probe_interval_s = 0", "");
    let register = rig.take(Method::Register);
    rig.reply(&register, 403);
    rig.assert_logged("shared: cannot register: 403 Forbidden");
    rig.run(1100);
    let register = rig.take(Method::Register);
    rig.respond(&register, Response::new(200).with_header("Expires", 100));
    log_in(&mut rig);
    rig.run(79_000);
    rig.assert_no(Method::Register);
    rig.run(2000);
    rig.take(Method::Register);
}

#[test]
fn a_call_is_the_accounts_own_and_names_no_radio() {
    let mut rig = logged_in("", "");
    rig.key("vhf", over(1001, 101));
    let invite = rig.take(Method::Invite);
    assert_eq!(
        (invite.request.uri(), &invite.info.calling_user),
        ("sip:participating@mc.example", &None)
    );
    for header in ["P-Preferred-Identity", "P-Asserted-Identity"] {
        assert_eq!(
            invite.request.header(header),
            Some("<sip:radios@mc.example>")
        );
    }
    assert!(invite.request.header("P-Preferred-Service").is_some());
    let line = rig.accept(&invite, QUEUEING);
    assert!(matches!(
        rig.last_floor(&line),
        Kind::Request { user: None, .. }
    ));
    rig.floor(&line, GRANT);
    rig.floor(&line, taken(SHARED));
    rig.speak("vhf", 5);
    rig.unkey("vhf");
    assert_eq!(
        (rig.rtp(&line).len(), rig.transmissions("vhf")),
        (5, vec![])
    );
}

#[test]
fn a_call_to_the_registered_identity_reaches_the_radios() {
    let mut rig = logged_in("", "");
    for addressee in [SHARED, FIRE] {
        let invite =
            Request::new(Method::Invite, "sip:radios@127.0.0.1").with_header("Contact", FOCUS);
        let line = rig.call(invite, &to_member(FIRE, ANA, addressee));
        rig.floor(&line, taken(ANA));
        rig.talk(&[&line], 5);
        rig.hang_up(&line);
        rig.run(500);
        assert_eq!(rig.transmissions("vhf")[0].1, 5);
    }
}

#[test]
fn an_alert_waits_for_the_registration_and_stays_unconfirmed_without_a_receipt() {
    let mut rig = start("booleans = \"bare\"", "");
    rig.radio("vhf", Event::Alert(report(1001, 101)));
    rig.assert_no(Method::Message);
    log_in(&mut rig);
    let alert = rig.messages().remove(0);
    assert!(String::from_utf8_lossy(alert.request.body()).contains("<alert-ind>true</alert-ind>"));
    assert_eq!(alert.info.client_id, Some(id(SHARED).client_id()));
    assert_eq!(
        (
            &rig.alert(FIRE, R1).unwrap().delivery.clone(),
            rig.commands("vhf")
        ),
        (&Delivery::Unconfirmed, vec![])
    );
    receipt(&mut rig);
    assert_eq!(
        rig.commands("vhf"),
        [Command::Acknowledge(report(1001, 101))]
    );
}

#[test]
fn an_alert_refused_for_a_lost_registration_is_sent_again_after_logging_in() {
    let mut rig = logged_in("", "");
    rig.run(20_000);
    rig.radio("vhf", Event::Alert(report(1001, 101)));
    let alert = rig.take(Method::Message);
    rig.reply(&alert, 403);
    log_in(&mut rig);
    rig.run(1100);
    let again = rig.take(Method::Message);
    rig.reply(&again, 403);
    assert!(matches!(
        rig.alert(FIRE, R1).unwrap().delivery,
        Delivery::Refused(_)
    ));
}

#[test]
fn so_is_an_emergency_call() {
    let mut rig = logged_in("", "");
    rig.run(20_000);
    rig.key("vhf", emergency(over(1001, 101)));
    let invite = rig.take(Method::Invite);
    rig.reply(&invite, 403);
    log_in(&mut rig);
    assert_eq!(rig.take(Method::Invite).info.emergency, Some(true));
}

#[test]
fn one_radios_cancel_does_not_end_the_alert_that_it_shares_with_another() {
    let mut rig = logged_in("", "");
    for radio in [1001, 1002] {
        rig.radio("vhf", Event::Alert(report(radio, 101)));
    }
    rig.messages();
    receipt(&mut rig);
    rig.radio("vhf", Event::Cancel(report(1001, 101)));
    rig.assert_no(Method::Message);
    assert!(rig.alert(FIRE, R1).is_none());
    rig.radio("vhf", Event::Cancel(report(1002, 101)));
    assert_eq!(rig.take(Method::Message).info.alert, Some(false));
}

#[test]
fn a_dispatchers_cancel_of_the_accounts_alert_ends_the_radios() {
    let mut rig = logged_in("", "");
    rig.radio("vhf", Event::Alert(report(1001, 101)));
    rig.messages();
    let cancel = Info {
        originated_by: Some(id(SHARED)),
        ..flagged(to_member(FIRE, ANA, SHARED), None, Some(false))
    };
    to_account(&mut rig, &cancel);
    assert!(rig.alert(FIRE, R1).is_none());
}

#[test]
fn a_talkgroup_or_a_radio_can_have_an_account_of_its_own() {
    let more = format!(
        "[accounts.patch]\nid = \"sip:patch-radios@mc.example\"\ntalkgroups = [\"patch\"]\n\
         [accounts.chief]\nid = \"{CHIEF}\"\nradio = \"{R2}\""
    );
    let mut rig = start("", &more);
    let asked = log_in(&mut rig);
    assert!(asked.contains(&(SHARED.into(), vec![FIRE.into()])));
    assert!(asked.contains(&("sip:patch-radios@mc.example".into(), vec![PATCH.into()])));

    rig.key("vhf", over(1002, 101));
    assert_eq!(log_in(&mut rig), [(CHIEF.into(), vec![FIRE.into()])]);
    let invite = rig.take(Method::Invite);
    assert_eq!(
        invite.request.header("P-Preferred-Identity"),
        Some("<sip:chief@mc.example>")
    );

    // Its alert comes back to the shared account, which is a member too.
    to_account(
        &mut rig,
        &flagged(to_member(FIRE, CHIEF, SHARED), None, Some(true)),
    );
    assert_eq!(rig.commands("vhf"), []);
}

#[test]
fn a_private_call_goes_to_the_participating_function() {
    let mut rig = logged_in("", "");
    rig.key("vhf", crate::private_calls::private_over(1001, 7001));
    let invite = rig.take(Method::Invite);
    assert_eq!(invite.request.uri(), "sip:participating@mc.example");
    assert!(!invite.request.contact().unwrap().params.has("isfocus"));
}

#[test]
fn it_logs_in_again_after_the_server_restarts() {
    let mut rig = logged_in("", "");
    rig.restart_server();
    rig.server.affiliates = false;
    rig.run(31_000);
    assert_eq!(log_in(&mut rig).len(), 1);
}

#[test]
fn a_configuration_that_cannot_work_says_why() {
    let hosted =
        "[talkgroups.aid]\ngroup = \"sip:aid@iwf.example\"\nmembers = [\"sip:ana@mc.example\"]";
    let cases = [
        (
            "talkgroups = [\"fire\"]",
            "talkgroups.patch.home: its server is attached as a client, but no account",
        ),
        ("talkgroups = [\"fier\"]", "did you mean `fire`?"),
        (
            "radio = \"sip:1@elsewhere.example\"",
            "is no radio's MCPTT ID",
        ),
        (
            "[accounts.other]\nid = \"sip:x@mc.example\"",
            "accounts.shared serves the same",
        ),
        (
            "[accounts.other]\nid = \"sip:x@other.example\"",
            "no server with attach",
        ),
        (hosted, "a client cannot be home to a group"),
    ];
    for (more, expected) in cases {
        let error = read_config(&config("", more)).err().unwrap();
        assert!(error.contains(expected), "{error}");
    }
}
