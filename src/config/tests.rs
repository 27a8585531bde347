use std::path::Path;
use std::time::Duration;

use lmr_iwf_adapter::{Adapter, BoxFuture, Capabilities, Kind, Port, RadioId, Talkgroup};
use serde::Deserialize;

use super::*;
use crate::ids::{ChannelId, GroupId, McpttId, ServerId};

/// A kind that shows its settings as its claim.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Mock {
    port: String,
    #[serde(default)]
    trunked: bool,
    password: Option<String>,
    audio: Option<Audio>,
}

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Audio {
    Card { device: String, rate: u32 },
}

impl Adapter for Mock {
    fn capabilities(&self) -> Capabilities {
        let mut can = Capabilities::default();
        can.talkgroups = self.trunked;
        can
    }

    fn run(&self, _: Port) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }

    fn claims(&self) -> Vec<String> {
        let audio = self.audio.iter();
        let audio = audio.map(|Audio::Card { device, rate }| format!("{device}@{rate}"));
        let port = std::iter::once(self.port.clone());
        port.chain(self.password.clone()).chain(audio).collect()
    }
}

const KINDS: &[Kind] = &[Kind::new("mock", |s| Ok(Box::new(s.parse::<Mock>()?)))];

const BASE: &str = r#"
[gateway]
id = "sip:gateway@iwf.example.org"
[servers.county]
address = "udp://127.0.0.1:5070"
domain = "MC.example.org"
[channels.Site-B]
kind = "mock"
port = "b"
trunked = true
[channels.analogue]
kind = "mock"
port = "a"
[talkgroups.fire]
group = "sip:fire@mc.example.org"
radio = { analogue = 1, Site-B = 101 }
[talkgroups.aid]
group = "sip:aid@iwf.example.org"
radio = { Site-B = 102 }
members = ["sip:*@mc.example.org"]
"#;

/// `BASE` with lines added to one table, which is made if need be.
fn with(table: &str, lines: &str) -> String {
    let header = format!("[{table}]\n");
    let (before, after) = BASE.split_once(&header).unwrap_or((BASE, ""));
    format!("{before}{header}{lines}\n{after}")
}

fn load(text: &str) -> Result<Config, String> {
    Config::from_toml(text, "/etc/site", KINDS).map_err(|error| error.to_string())
}

fn overridden(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
    let variables = (variables.iter()).map(|(k, v)| (format!("LMR_IWF__{k}").into(), v.into()));
    load::parse(text, Path::new(""), KINDS, variables).map_err(|problems| {
        let file = None;
        ConfigError { file, problems }.to_string()
    })
}

/// Asserts that there is one error, that it is for `key` and that it says `words`.
#[track_caller]
fn refused(text: &str, key: &str, words: &str) {
    let error = load(text).err().unwrap_or_default();
    let fits = error.starts_with(&format!("{key}: ")) && error.contains(words);
    assert!(fits && error.lines().count() == 1, "{key}: got {error:?}");
}

#[test]
fn a_short_file_gets_its_defaults_and_keeps_its_order() {
    let config = load(BASE).unwrap();
    assert_eq!(config.gateway.state_dir, Path::new("/etc/site/state"));
    assert_eq!(
        config.sip.controlling_psi,
        "sip:controlling@iwf.example.org"
    );
    assert_eq!(config.media.address.to_string(), "127.0.0.1");
    assert_eq!(config.http, None);
    let county = &config.servers[0];
    assert_eq!(county.participating_psi, "sip:participating@mc.example.org");

    let site = &config.channels[0];
    let user = site.radio_id.user(&RadioId::from(7)).unwrap();
    assert_eq!(user.as_str(), "sip:7@iwf.example.org");
    assert_eq!(site.name, "Site-B");
    assert_eq!(site.alert_talkgroup, Some(GroupId(0)));

    let (fire, aid) = (&config.talkgroups[0], &config.talkgroups[1]);
    assert_eq!(fire.home, Home::Server(ServerId(0)));
    assert_eq!(aid.home, Home::Gateway);
    let radio = [(ChannelId(1), Talkgroup(1)), (ChannelId(0), Talkgroup(101))];
    assert_eq!(fire.radio, radio);
    assert_eq!(aid.call_limit, Some(Duration::from_secs(3600)));
    assert_eq!(aid.emergency_limit, None);
    assert_eq!(config.warnings(), [""; 0]);
}

#[test]
fn rights_and_fractional_times_are_read() {
    let lines = r#"type = "chat"
        hang_time_s = 0.25
        may_call_emergency = ["radios", "sip:ana@MC.example.org"]"#;
    let config = load(&with("talkgroups.aid", lines)).unwrap();
    let aid = &config.talkgroups[1];
    assert_eq!(aid.hang_time, Duration::from_millis(250));
    assert_eq!(aid.call_limit, None);
    let may = |user: &str, is_radio| {
        let user = McpttId::parse(user).unwrap();
        aid.rights.may_call_imminent_peril.includes(&user, is_radio)
    };
    assert!(may("sip:ana@mc.example.org", false) && may("sip:7@iwf.example.org", true));
    assert!(!may("sip:ben@mc.example.org", false));
}

#[test]
fn a_bad_key_or_value_is_named_with_its_fix() {
    #[rustfmt::skip]
    let cases = [
        ("gateway", "stat_dir", "'x'", "did you mean `state_dir`?"),
        ("gateway", "radio_id", "'sip:radio@iwf.example.org'", "put {id} once"),
        ("gateway", "radio_id", "'sip:a@{id}.example.org'", "put {id} once"),
        ("gateway", "roster", "'radios.csv'", "cannot be read"),
        ("sip", "listen", "'udp://127.0.0.1:5060'", "a list in square brackets"),
        ("sip", "controlling_psi", r#""sip:a@h;x\r\nVia: y""#, "not a SIP URI"),
        ("sip", "session_expires_s", "30", "use 90 to"),
        ("sip.resource_priority", "emergency", "'15'", "mcpttp.15"),
        ("media", "ports", "'41000-40000'", "40000-40999"),
        ("media", "amr_mode", "9", "use 0 to 8"),
        ("http", "listen", "'8080'", "127.0.0.1:8080"),
        ("servers.county", "attach", "'clent'", "did you mean `client`?"),
        ("servers.county", "affiliation", "'per_radio'", "did you mean `per-radio`?"),
        ("channels.analogue", "rx_gain", "3", "did you mean `rx_gain_db`?"),
        ("channels.analogue", "trunkd", "true", "did you mean `trunked`?"),
        ("channels.analogue", "trunked", "'yes'", "true or false"),
        ("channels.analogue", "alert_talkgroup", "'aid'", "the choices are fire"),
        ("talkgroups.fire", "home", "'conty'", "did you mean `county`?"),
        ("talkgroups.fire", "hang_time_s", "1e30", "use 0 to 604800"),
        ("talkgroups.fire", "hang_time_s", "-1", "use 0 to 604800"),
        ("talkgroups.fire", "hang_time_s", "nan", "expected a number"),
        ("talkgroups.fire", "floor_wait_s", "0", "use 0.001 to"),
        ("talkgroups.fire", "supervisors", "['radios']", "the server controls"),
        ("talkgroups.aid", "may_alert", "['radio']", "did you mean \"radios\"?"),
        ("private_calls.numbers", "9001", "'ana'", "not an MCPTT ID"),
    ];
    for (table, key, value, fix) in cases {
        let text = with(table, &format!("{key} = {value}"));
        refused(&text, &format!("{table}.{key}"), fix);
    }
    refused(&with("talkgroup.x", ""), "talkgroup", "`talkgroups`?");
}

#[test]
fn one_misspelling_is_one_error() {
    #[rustfmt::skip]
    let cases = [
        ("domain", "domian", "servers.county.domian", "`domain`?"),
        ("port = \"a\"", "prot = \"a\"", "channels.analogue.prot", "`port`?"),
        ("analogue = 1", "analog = 1", "talkgroups.fire.radio.analog", "`analogue`?"),
        ("\"mock\"\nport = \"a\"", "\"mok\"\nport = \"a\"", "channels.analogue.kind", "`mock`?"),
        ("fire@mc", "fire@cm", "talkgroups.fire.home", "one of county, gateway"),
        ("id = \"sip:gateway@iwf.example.org\"", "", "gateway.id", "missing"),
    ];
    for (right, wrong, key, fix) in cases {
        refused(&BASE.replace(right, wrong), key, fix);
    }
}

#[test]
fn every_error_is_reported_at_once() {
    let text = with("channels.analogue", "x = 1\ny = 2\ntx_gain_db = 99") + "queueing = 1";
    let error = load(&text).err().unwrap();
    let keys: Vec<_> = error.lines().flat_map(|l| l.split(':').next()).collect();
    let expected = [
        "talkgroups.aid.queueing",
        "channels.analogue.tx_gain_db",
        "channels.analogue.x",
        "channels.analogue.y",
    ];
    assert_eq!(keys, expected);
}

#[test]
fn settings_that_would_not_work_together_are_refused() {
    let server = |name, domain| {
        let lines = format!("address = 'udp://127.0.0.1:1'\ndomain = '{domain}'");
        with(&format!("servers.{name}"), &lines)
    };
    let numbers = |lines| with("private_calls.numbers", lines);
    #[rustfmt::skip]
    let cases = [
        (BASE.replace("102", "101"), "talkgroups.aid.radio.Site-B", "own number"),
        (BASE.replace("Site-B = 102", "analogue = 2"), "talkgroups.aid.radio.analogue", "just one"),
        (BASE.replace("aid@", "gateway@"), "talkgroups.aid.group", "gateway.id"),
        (BASE.replace("aid@iwf.example.org\"", "fire@mc.example.org\"\nhome = 'gateway'"),
            "talkgroups.aid.group", "talkgroups.fire.group"),
        (BASE.replace("\"a\"", "\"b\""), "channels.analogue", "channels.Site-B uses b"),
        (BASE.replace("*@mc.example", "*@mc.exampel"), "talkgroups.aid.members", "mc.example.org?"),
        (BASE.replace("127.0.0.1", "[::1]"), "servers.county.address", "IP version"),
        (BASE.replace("127.0.0.1", "192.0.2.1"), "servers.county.address", "from loopback"),
        (BASE.replace("5070", "0"), "servers.county.address", "nothing can be sent"),
        (server("gateway", "other.example.org"), "servers.gateway", "another name"),
        (with("sip", "listen = ['tcp://127.0.0.1:0']"), "servers.county.address", "transport"),
        (with("sip", "listen = ['udp://0.0.0.0:0']"), "media.address", "one address"),
        (with("sip", "listen = ['udp://0.0.0.0:1', 'udp://127.0.0.1:1']"), "sip.listen", "same port"),
        (with("http", "listen = '127.0.0.1:5060'"), "http.listen", "choose another"),
        (with("media", "ports = '40001-40004'"), "media.ports", "four ports"),
        (with("talkgroups.aid", "required = ['sip:a@h']"), "talkgroups.aid.required", "no member"),
        (numbers("1 = 'sip:a@nowhere'"), "private_calls.numbers.1", "no server reaches"),
        (numbers("1 = 'sip:a@mc.example.org'\n2 = 'sip:a@mc.example.org'"),
            "private_calls.numbers.2", "only one number"),
        (numbers("01 = 'sip:a@mc.example.org'\n1 = 'sip:b@mc.example.org'"),
            "private_calls.numbers.1", "same number"),
    ];
    for (text, key, words) in cases {
        refused(&text, key, words);
    }
    let twins = server("city", "mc.example.org").replace("fire]\n", "fire]\nhome = 'city'\n");
    refused(&twins, "servers.city.domain", "servers.county.domain");
}

#[test]
fn doubtful_settings_load_with_a_warning() {
    #[rustfmt::skip]
    let cases = [
        (with("channels.spare", "kind = 'mock'\nport = 'c'"), "channels.spare"),
        (with("talkgroups.ems", "group = 'sip:ems@mc.example.org'"), "talkgroups.ems.radio"),
        (with("talkgroups.aid", "may_alert = ['members']"), "talkgroups.aid.may_alert"),
        (with("talkgroups.aid", "supervisors = ['sip:a@h']"), "talkgroups.aid.supervisors"),
        (BASE.replace("members", "#"), "talkgroups.aid.members"),
        (with("media", "ports = '40000-40003'"), "media.ports"),
        (with("media", "address = '::1'"), "media.address"),
    ];
    for (text, key) in cases {
        let warnings = load(&text).unwrap().warnings();
        let keys: Vec<_> = warnings.iter().flat_map(|w| w.split(':').next()).collect();
        assert_eq!(keys, [key]);
    }
}

#[test]
fn the_environment_overrides_every_type_of_key() {
    let variables = [
        ("MEDIA__AMR_MODE", "8"),
        ("SIP__LISTEN", "udp://127.0.0.2:0, tcp://127.0.0.2:0"),
        ("SERVERS__COUNTY__ALERT_RECEIPTS", "false"),
        ("GATEWAY__ORGANISATION", "112"),
        ("CHANNELS__SITE_B__RX_GAIN_DB", "-1.5"),
        ("CHANNELS__SITE_B__AUDIO__KIND", "card"),
        ("CHANNELS__SITE_B__AUDIO__RATE", "8000"),
        ("CHANNELS__SITE_B__AUDIO__DEVICE", "1"),
        ("TALKGROUPS__AID__SUPERVISORS", r#"["radios"]"#),
        ("TALKGROUPS__NEW__GROUP", "sip:new@mc.example.org"),
        ("TALKGROUPS__NEW__RADIO__SITE_B", "7"),
        ("PRIVATE_CALLS__NUMBERS__N0CALL", "sip:ana@mc.example.org"),
    ];
    let config = overridden(BASE, &variables).unwrap();
    assert_eq!(config.media.amr_mode, 8);
    assert_eq!(config.sip.listen.len(), 2);
    assert_eq!(config.media.address.to_string(), "127.0.0.2");
    assert!(!config.servers[0].alert_receipts);
    assert_eq!(config.gateway.organisation.unwrap(), "112");
    assert_eq!(config.channels[0].rx_gain_db, -1.5);
    assert_eq!(config.channels[0].adapter.claims(), ["b", "1@8000"]);
    assert!(config.talkgroups[1].rights.supervisors.radios);
    assert_eq!(config.talkgroups[2].radio, [(ChannelId(0), Talkgroup(7))]);
    let number = RadioId::new("N0CALL").unwrap();
    assert_eq!(config.private_calls.numbers[&number].user(), "ana");
}

#[test]
fn a_password_from_the_environment_arrives_as_written() {
    #[rustfmt::skip]
    let passwords = [
        "123456", "007", "1_000", "1.50", "true", "a,b", "1 # 2", "[x]", "[1]", "'a'", "\"a\"", "",
        "1979-05-27 07:32:00", "inf", "+inf", "99999999999999999999999",
    ];
    for password in passwords {
        let config = overridden(BASE, &[("CHANNELS__ANALOGUE__PASSWORD", password)]).unwrap();
        assert_eq!(config.channels[1].adapter.claims(), ["a", password]);
    }
}

#[test]
fn an_error_from_an_override_names_the_variable() {
    for (variable, value, words) in [
        ("MEDIA__AMR_MODE", "high", "found string \"high\""),
        ("MEDIA__AMRMODE", "1", "did you mean `amr_mode`?"),
        ("CHANNELS__VHF__PORT", "x", "channels.vhf.kind: missing"),
        ("SIP__LISTEN", "tcp://127.0.0.1:0", "servers.county.address"),
        ("SIP__", "1", "SECTION__KEY"),
    ] {
        let error = overridden(BASE, &[(variable, value)]).err().unwrap();
        let named = error.contains(&format!("LMR_IWF__{variable}"));
        assert!(named && error.contains(words), "{error}");
    }
    let text = with("media", "amr_mode = 9");
    let error = overridden(&text, &[("MEDIA__JITTER_MS", "40")]).err();
    assert_eq!(
        error.unwrap(),
        "media.amr_mode: 9 is out of range; use 0 to 8"
    );
}

#[test]
fn a_syntax_error_gives_the_line() {
    let error = load("[gateway]\nid = “sip:a@h”").err().unwrap();
    assert!(error.contains("line 2"), "{error}");
    assert!(error.contains("typographic quotes"), "{error}");
}

#[test]
fn a_thousand_talkgroups_keep_their_order() {
    let groups = (0..1000).rev().map(|n| {
        format!("[talkgroups.g{n}]\ngroup = 'sip:{n}@mc.example.org'\nradio.Site-B = 9{n}\n")
    });
    let config = load(&(BASE.to_owned() + &groups.collect::<String>())).unwrap();
    assert_eq!(config.talkgroups[2].name, "g999");
    assert_eq!(config.talkgroups[1001].radio[0].1, Talkgroup(90));
}

#[test]
fn a_damaged_file_loads_or_is_refused_with_a_reason() {
    let mut random = fastrand::Rng::with_seed(1);
    let scraps = ["", "[", "]", "\"", "=", "\n", "é", "{}", "-1", ".", "@"];
    for _ in 0..1000 {
        let mut text = BASE.to_owned();
        let start = random.usize(..BASE.len() - 8);
        let scrap = scraps[random.usize(..scraps.len())];
        text.replace_range(start..start + random.usize(..8), scrap);
        assert_ne!(load(&text).err().as_deref(), Some(""), "{text}");
    }
}
