//! `lmr-iwf check`.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

const SITE: &str = r#"
[gateway]
id = "sip:gateway@iwf.example.org"
organisation = "Löschzug"
[servers.county]
address = "udp://127.0.0.1:5070"
domain = "mc.example.org"
[channels.Site-B]
kind = "usrp"
listen = "127.0.0.1:34001"
remote = "127.0.0.1:32001"
[talkgroups.fire]
group = "sip:fire@mc.example.org"
radio = { Site-B = 101 }
"#;

fn check(file: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lmr-iwf"));
    command.env_clear().arg("check").arg("--config").arg(file);
    command
}

/// A folder that holds `content` as `site.toml`, and the command that checks it from there.
fn site(content: impl AsRef<[u8]>) -> (TempDir, Command) {
    let folder = TempDir::new().expect("a temporary folder");
    fs::write(folder.path().join("site.toml"), content).expect("a writable folder");
    let mut command = check(Path::new("site.toml"));
    command.current_dir(folder.path());
    (folder, command)
}

/// Standard output if the command succeeds, and standard error if it exits with 1.
fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().expect("the program starts");
    let text = |bytes| String::from_utf8(bytes).expect("UTF-8");
    if output.status.success() {
        return Ok(text(output.stdout));
    }
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    Err(text(output.stderr))
}

#[test]
fn every_shipped_file_is_valid_without_warnings() {
    let files = fs::read_dir(format!("{ROOT}/config")).unwrap();
    let mut files: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    files.retain(|file| file.extension().is_some_and(|ending| ending == "toml"));
    assert!(!files.is_empty());
    for file in files {
        let report = outcome(&mut check(&file)).unwrap();
        assert!(report.ends_with("is valid.\n"), "{file:?}: {report}");
    }
}

#[test]
fn the_roster_is_listed_as_it_was_read() {
    let file = format!("{ROOT}/config/gateway.toml");
    let list = outcome(check(Path::new(&file)).arg("--radios")).unwrap();
    let chief =
        "1003      \"Battalion chief\", as sip:chief@iwf.example.org, supervisor, pre-empt\n";
    assert!(list.contains(chief), "{list}");
}

#[test]
fn the_manuals_first_example_is_valid() {
    let manual = fs::read_to_string(format!("{ROOT}/docs/configuration.md")).unwrap();
    let example = manual.split("```").nth(1).unwrap();
    let (_folder, mut command) = site(example.strip_prefix("toml").unwrap());
    assert!(outcome(&mut command).unwrap().ends_with("is valid.\n"));
}

#[test]
fn the_summary_shows_homes_channels_and_warnings() {
    let spare = "[talkgroups.ems]\ngroup = 'sip:ems@mc.example.org'";
    let (_folder, mut command) = site(format!("{SITE}{spare}"));
    let report = outcome(&mut command).unwrap();
    for words in [
        "Channel Site-B (usrp)",
        "Talkgroup fire",
        "server county",
        "101 on Site-B",
        "warning: talkgroups.ems.radio",
        "valid, with 1 warning.",
    ] {
        assert!(report.contains(words), "{report}");
    }
}

#[test]
fn it_needs_no_port_sends_nothing_and_writes_nothing() {
    let [taken, peer] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let address = |socket: &UdpSocket| socket.local_addr().unwrap().to_string();
    for listen in [address(&taken), "127.0.0.1:0".to_owned()] {
        let text = (SITE.replace("127.0.0.1:34001", &listen))
            .replace("127.0.0.1:32001", &address(&peer))
            .replace("127.0.0.1:5070", &address(&peer));
        let (folder, mut command) = site(text);
        outcome(&mut command).unwrap();
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
    peer.set_nonblocking(true).unwrap();
    assert!(peer.recv(&mut [0; 64]).is_err());
}

#[test]
fn an_error_names_the_file_the_key_and_the_fix() {
    let (_folder, mut command) = site(SITE.replace("remote", "remot"));
    assert_eq!(
        outcome(&mut command).unwrap_err(),
        "site.toml: channels.Site-B.remot: unknown key `remot`; did you mean `remote`?\n"
    );
}

#[test]
fn a_missing_file_is_named() {
    let folder = TempDir::new().unwrap();
    let error = outcome(&mut check(&folder.path().join("absent.toml"))).unwrap_err();
    assert!(error.contains("absent.toml: cannot be read"), "{error}");
}

#[test]
fn the_environment_overrides_the_file() {
    let (_folder, mut command) = site(SITE);
    let variable = "LMR_IWF__TALKGROUPS__FIRE__RADIO__SITE_B";
    let report = outcome(command.env(variable, "7")).unwrap();
    assert!(report.contains("7 on Site-B"), "{report}");
    let error = outcome(command.env(variable, "seven")).unwrap_err();
    assert!(error.contains(variable), "{error}");
}

#[test]
fn a_file_saved_on_windows_is_read() {
    let text = SITE.replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let code_page = text.chars().map(|c| c as u8).collect();
    for (bytes, guessed) in [(utf16, false), (code_page, true)] {
        let (_folder, mut command) = site(bytes);
        let report = outcome(&mut command).unwrap();
        assert!(report.contains("Löschzug"), "{report}");
        assert_eq!(report.contains("Windows-1252"), guessed);
    }
}

#[test]
fn closed_output_does_not_change_the_verdict() {
    for (text, code) in [(SITE, 0), ("nonsense", 1)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let (_folder, mut command) = site(text);
        command.stdout(writer.try_clone().unwrap()).stderr(writer);
        assert_eq!(command.status().unwrap().code(), Some(code));
    }
}
