//! `lmr-iwf init`: a commented configuration to start from.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::PossibleValuesParser;

use super::{Outcome, print};

/// Each kind's own keys.
const CHANNELS: &[(&str, &str)] = &[
    ("conventional", include_str!("conventional.toml")),
    ("dmr", include_str!("dmr.toml")),
    ("p25-dfsi", include_str!("p25-dfsi.toml")),
    ("rtp", include_str!("rtp.toml")),
    ("tetra-pei", include_str!("tetra-pei.toml")),
    ("usrp", include_str!("usrp.toml")),
];

const SOUND_CARD: &str = r#"audio = { kind = "alsa", device = "plughw:CARD=Device" }"#;
const UDP_AUDIO: &str =
    r#"audio = { kind = "udp", listen = "127.0.0.1:36001", remote = "127.0.0.1:36002" }"#;
const NO_ALSA: &str = "This build has no sound card support, so the audio goes over UDP. For a card, \
    install libasound2-dev, then run `cargo install --features alsa --path .` in the source folder.\n";

#[derive(Args)]
pub struct Options {
    /// The kind of radio channel
    #[arg(long, default_value = "usrp")]
    #[arg(value_parser = PossibleValuesParser::new(crate::kinds::BUILT_IN.iter().map(|k| k.name())))]
    kind: String,
    /// The file to write, which must not exist
    #[arg(default_value = "gateway.toml")]
    file: PathBuf,
}

pub fn run(Options { kind, file }: &Options) -> Outcome {
    let (_, channel) = (CHANNELS.iter().find(|(name, _)| name == kind))
        .ok_or_else(|| format!("there is no template for {kind}"))?;
    let has_alsa = cfg!(feature = "alsa");
    let audio = match has_alsa {
        true => format!("{SOUND_CARD}\n# {UDP_AUDIO}"),
        false => format!("{UDP_AUDIO}\n# {SOUND_CARD}     # needs the `alsa` build feature"),
    };
    let text = include_str!("gateway.toml")
        .replace("<state_dir>", state_dir(file))
        .replace("<kind>", kind)
        .replace("<channel>", &channel.replace("<audio>", &audio));
    let name = file.display();
    create(file, &text).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => format!("{name} exists; move it away or name another file"),
        _ => format!("cannot write {name}: {error}"),
    })?;
    let lacks_alsa = !has_alsa && channel.contains("<audio>");
    let note = if lacks_alsa { NO_ALSA } else { "" };
    print(&format!(
        "Wrote {name}. Edit it, then run: lmr-iwf check --config {name}\n{note}"
    ))
}

/// The service cannot write beside a file in /etc.
fn state_dir(file: &Path) -> &'static str {
    match std::path::absolute(file) {
        Ok(file) if file.starts_with("/etc") => "/var/lib/lmr-iwf",
        _ => "state",
    }
}

fn create(path: &Path, text: &str) -> std::io::Result<()> {
    let written = File::create_new(path)?.write_all(text.as_bytes());
    // Half a file would stand in the way of the next try.
    written.inspect_err(|_| drop(fs::remove_file(path)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_services_configuration_keeps_its_state_out_of_etc() {
        let packaged = Path::new("/etc/lmr-iwf/gateway.toml");
        assert_eq!(state_dir(packaged), "/var/lib/lmr-iwf");
        assert_eq!(state_dir(Path::new("/etcetera/gateway.toml")), "state");
    }
}
