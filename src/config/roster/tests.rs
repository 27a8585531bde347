use lmr_iwf_adapter::RadioId;

use crate::config::Config;
use crate::ids::{ChannelId, McpttId};

const SITE: &str = r#"
gateway = { id = "sip:gateway@iwf.example.org", roster = "radios.csv" }
servers.county = { address = "udp://127.0.0.1:5070", domain = "mc.example.org" }
[channels.vhf]
kind = "usrp"
listen = "127.0.0.1:34001"
remote = "127.0.0.1:32001"
[channels.uhf]
kind = "usrp"
listen = "127.0.0.1:34002"
remote = "127.0.0.1:32002"
[talkgroups.aid]
group = "sip:aid@iwf.example.org"
radio = { vhf = 1, uhf = 1 }
may_call_imminent_peril = ["members"]
"#;
const VHF: ChannelId = ChannelId(0);
const UHF: ChannelId = ChannelId(1);

const CLEAN: &str = "Radio ID,Name,MCPTT ID,Rights\n\
    1001,Löschzug 1,,\n\
    3101002,\"Chief, north\",sip:chief@mc.example.org,supervisor listen-only\n";

fn load_on(site: &str, roster: impl AsRef<[u8]>) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("radios.csv"), roster).unwrap();
    Config::from_toml(site, folder.path(), crate::kinds::BUILT_IN).map_err(|e| e.to_string())
}

fn load(roster: impl AsRef<[u8]>) -> Config {
    load_on(SITE, roster).unwrap()
}

#[track_caller]
fn refused(roster: &str, words: &str) {
    let error = load_on(SITE, roster).err().unwrap_or_default();
    assert!(error.contains(words), "{roster:?} gave {error:?}");
}

fn radio(id: &str) -> RadioId {
    RadioId::new(id).unwrap()
}

fn user(id: &str) -> McpttId {
    McpttId::parse(id).unwrap()
}

fn name(config: &Config, channel: ChannelId, id: &str) -> String {
    let user = config.user_of(channel, &radio(id)).unwrap();
    config.name_of(&user).to_owned()
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_roster() {
    let clean = load(CLEAN);
    assert_eq!(name(&clean, VHF, "1001"), "Löschzug 1");
    assert_eq!(name(&clean, UHF, "3101002"), "Chief, north");
    assert_eq!(name(&clean, VHF, "1003"), "1003");
    assert!(clean.warnings().is_empty());

    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let untidy = [
        "sep=;\nRadios, north;;\n\n;;\nrights;SERIAL;alias;ISSI;mcptt_id\n;77; Löschzug\u{a0}1 ;1.001;-\n\
         ;;;;\nListen only, Supervisor;\"5\"\"\n1\";Chief, north;3.101.002;chief@MC.example.org;;",
        "Unit-ID\tCall sign\tName\tMCPTT ID\tRights\n=\"1001\"\t\tLöschzug 1\n\
         Unit-ID\tCall sign\tName\tMCPTT ID\tRights\n1001.0\tLöschzug 1\n\
         '3101002\tChief, north\tAna\t<sip:chief@mc.example.org>\tsupervisor|listen_only\n",
        "ID,DMR ID,Name,Call Type,SIP URI,Permissions\n1,1001, \"Löschzug 1\",Private Call\n\
         2,1001,Talkgroup,Group Call\n\
         3,\"3,101,002.00\",\"Chief,\nnorth\",,sip:chief@mc.example.org,listen only supervisor\n",
    ];
    let encoded: [Vec<u8>; 3] = [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CLEAN.chars().map(|c| c as u8).collect(),
        windows.into_bytes(),
    ];
    for bytes in untidy.map(Vec::from).into_iter().chain(encoded) {
        assert_eq!(load(bytes).roster.entries(), clean.roster.entries());
    }
}

#[test]
fn an_id_matches_whatever_became_of_its_zeros_and_case() {
    let config = load("MDC ID,Name\n123,Lost\n00af,Hex\n0001001,Padded\n1E03,Not a power\n");
    for (id, expected) in [
        ("0123", "Lost"),
        ("00AF", "Hex"),
        ("1001", "Padded"),
        ("1E03", "Not a power"),
        ("1000", "1000"),
    ] {
        assert_eq!(name(&config, VHF, id), expected);
    }
}

#[test]
fn an_id_that_a_spreadsheet_has_spoilt_is_refused_with_its_row() {
    for (id, cause) in [
        ("1.00E+03", "is what a spreadsheet makes"),
        ("3,1E+06", "is what a spreadsheet makes"),
        ("1E+03", "is what a spreadsheet makes"),
        ("1.000", "is not plainly a whole number"),
        ("1001.5", "is not plainly a whole number"),
        ("1,001.001", "is not plainly a whole number"),
        ("1-Feb", "has been turned into a date"),
        ("2024-02-01", "has been turned into a date"),
        ("0x1A2F", "has 0x before it"),
        ("-1001", "is not a radio's number"),
        ("#####", "is not a radio's number"),
        ("Total", "is not a radio's number"),
    ] {
        let roster = format!("Title\n\nRadio ID;Name\n7;\"Two\nlines\"\n\n{id};Engine\n");
        refused(&roster, &format!("row 6: radio ID {id:?} {cause}"));
    }
}

#[test]
fn a_row_that_cannot_be_trusted_is_refused_with_its_cause() {
    for (rows, words) in [
        ("1,A\n01,B", "row 3: radio 01 is in row 2 too"),
        (",A", "row 2: has no radio ID"),
        ("1,#N/A", "row 2: name \"#N/A\" is a spreadsheet's error"),
        ("1,A,,,,\"note\n2,B\n", "row 2: a quote"),
        ("1,001,A,,,,x", "row 2: \"x\" is to the right"),
        ("1,A,ana", "row 2: \"ana\" is not an MCPTT ID"),
        (
            "1,A,a@x.org\n2,B,a@x.org",
            "row 2 would both be sip:a@x.org",
        ),
        ("1,A,aid@iwf.example.org", "talkgroups.aid.group is"),
        ("1,A,2@iwf.example.org", "is the MCPTT ID of radio 2"),
        ("1,A,,superviser", "did you mean `supervisor`?"),
        ("1,A,,none", "unknown right `none`"),
        ("1,A,,alert no alert", "both `alert` and `no-alert`"),
        ("1,A,,,vfh", "unknown channel `vfh`"),
        ("1,A,,,vhf\n1,B,,,uhf", "would both be sip:"),
    ] {
        refused(
            &format!("Radio ID,Name,MCPTT ID,Rights,Channel,Note\n{rows}"),
            words,
        );
    }
    refused("1001,Engine 1\n", "has no header");
    refused(
        "ISSI,DMR ID,Name\n",
        "row 1: columns \"ISSI\" and \"DMR ID\"",
    );
    refused(&format!("ID,Name\n{}", "?,A\n".repeat(25)), "faults: 5");
}

#[test]
fn an_mcptt_id_replaces_the_template_both_ways() {
    let config = load("ID,MCPTT ID\n1001,engine-4@mc.example.org\n1002,truck-2@iwf.example.org");
    for (id, own) in [
        ("1001", "sip:engine-4@mc.example.org"),
        ("1002", "sip:truck-2@iwf.example.org"),
    ] {
        assert_eq!(config.user_of(VHF, &radio(id)), Some(user(own)));
        assert_eq!(config.radio_of(UHF, &user(own)), Some(radio(id)));
        assert!(config.is_local(&user(own)));
        assert!(!config.is_local(&user(&format!("sip:{id}@iwf.example.org"))));
    }
    assert!(config.is_local(&user("sip:1003@iwf.example.org")));
}

#[test]
fn the_channel_column_tells_two_systems_apart() {
    let site = SITE.replace(
        "[channels.uhf]",
        "[channels.uhf]\nradio_id = 'sip:u{id}@x.org'",
    );
    let roster = "ID,Name,Channel,MCPTT ID\n1,Fire,VHF\n1,Police,uhf\n2,Medic,uhf,m@x.org\n3,Both";
    let config = load_on(&site, roster).unwrap();
    let names = |id| [VHF, UHF].map(|channel| name(&config, channel, id));
    assert_eq!(names("1"), ["Fire", "Police"]);
    assert_eq!(names("2"), ["2", "Medic"]);
    assert_eq!(names("3"), ["Both", "Both"]);
    assert_eq!(config.radio_of(VHF, &user("sip:m@x.org")), None);
    assert!(config.warnings()[0].contains("row 5: no channel is named"));
}

#[test]
fn a_word_overrules_the_talkgroup_and_silence_changes_nothing() {
    let config = load("ID,Rights\n1,\n2,imminent peril; no private calls\n3,no-alert\n");
    let rights = &config.talkgroups[0].rights;
    let holders = |who: &crate::config::Who| {
        ["0001", "2", "0003", "4"]
            .map(|id| who.includes(&config.user_of(VHF, &radio(id)).unwrap(), true))
    };
    assert_eq!(holders(&rights.may_alert), [true, true, false, true]);
    assert_eq!(holders(&rights.may_call_emergency), [true; 4]);
    assert_eq!(
        holders(&rights.may_call_imminent_peril),
        [false, true, false, false]
    );
    assert_eq!(
        holders(&config.private_calls.may_call),
        [true, false, true, true]
    );
    assert!(config.warnings()[0].contains("row 4: `no-alert`"));
}

#[test]
fn a_large_fleet_is_read_whole() {
    let rows: String = (1..=20_000).map(|n| format!("{n},Unit {n}\n")).collect();
    let config = load(format!("Radio ID,Name\n{rows}"));
    assert_eq!(config.roster.entries().len(), 20_000);
    assert_eq!(name(&config, UHF, "19999"), "Unit 19999");
}

#[test]
fn no_damage_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(8);
    let marks: Vec<char> = "\",;\t\n.'’E0-=ö\u{202e} ".chars().collect();
    let outcomes = (0..300).map(|_| {
        let mut text: Vec<char> = CLEAN.chars().collect();
        for _ in 0..3 {
            text.insert(
                random.usize(..text.len()),
                marks[random.usize(..marks.len())],
            );
        }
        load_on(SITE, String::from_iter(text)).is_ok()
    });
    assert!((1..300).contains(&outcomes.filter(|read| *read).count()));
}
