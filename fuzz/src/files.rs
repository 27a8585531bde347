//! The configuration and the roster, in any encoding.

use std::path::Path;

use lmr_iwf::config::Config;
use lmr_iwf::config::text::Text;
use lmr_iwf::kinds::BUILT_IN;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target");

pub fn config(data: &[u8]) {
    let Ok(Text { content, .. }) = Text::decode(data) else {
        return;
    };
    // A configuration names files to read. With no slash but a URI's, plain or escaped, they are
    // all in the folder.
    if content.contains('\\') && content.to_ascii_lowercase().contains("2f") {
        return;
    }
    let pieces: Vec<_> = (content.split("://").map(|piece| piece.replace('/', "_"))).collect();
    load(&pieces.join("://"));
}

pub fn roster(data: &[u8]) {
    let name = format!("roster-{}.csv", std::process::id());
    let path = Path::new(FOLDER).join(&name);
    std::fs::write(&path, data).unwrap();
    load(&format!(
        r#"
        gateway = {{ id = "sip:gateway@iwf.example", roster = "{name}" }}
        servers.county = {{ address = "udp://127.0.0.1:5070", domain = "mc.example" }}
        channels.vhf = {{ kind = "usrp", listen = "127.0.0.1:1", remote = "127.0.0.1:2" }}
        channels.uhf = {{ kind = "usrp", listen = "127.0.0.1:3", remote = "127.0.0.1:4" }}
        talkgroups.aid = {{ group = "sip:aid@iwf.example", radio = {{ vhf = 1, uhf = 1 }} }}
        "#
    ));
    std::fs::remove_file(path).unwrap();
}

fn load(toml: &str) {
    if let Err(error) = Config::from_toml(toml, FOLDER, BUILT_IN) {
        assert!(!error.to_string().is_empty(), "an error without a cause");
    }
}
