//! The gateway's binary and its configuration.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use crate::Outcome;
use crate::process::Process;
use crate::rig::{LIMIT, Rig};
use crate::server::Seen;
use crate::wire::{address, new_port, now};

pub const GATEWAY: &str = "sip:gateway@iwf.example.org";

/// The ID of a talkgroup, which is homed on the server unless the gateway has it `hosted`.
pub fn group_id(number: usize, hosted: bool) -> String {
    let home = if hosted { "iwf" } else { "mc" };
    format!("sip:group-{number}@{home}.example.org")
}

pub struct Build(pub PathBuf);

impl Build {
    /// A release build with this feature, kept as `target/bench/FEATURE`.
    pub fn make(feature: &str) -> Outcome<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--release", "--target-dir", "target"]);
        if feature != "default" {
            cargo.args(["--features", feature]);
        }
        if !cargo.current_dir(&root).status()?.success() {
            return Err(format!("the {feature} build failed").into());
        }
        let kept = root.join("target/bench");
        fs::create_dir_all(&kept)?;
        fs::copy(root.join("target/release/lmr-iwf"), kept.join(feature))?;
        Ok(Self(kept.join(feature)))
    }
}

impl fmt::Display for Build {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.file_name().unwrap_or_default().display().fmt(f)
    }
}

/// A configuration in the making. Whatever it does not name keeps its default.
pub struct Site {
    tables: String,
    roster: String,
    radio_port: u16,
    channels: usize,
    on_server: Vec<usize>,
}

impl Site {
    pub fn new(rig: &Rig) -> Self {
        let tables = format!(
            "[sip]\nlisten = ['udp://{}']\n[servers.county]\naddress = 'udp://{}'\n\
             domain = 'mc.example.org'\nalert_receipts = false\n",
            address(rig.port),
            address(rig.server.sip.port)
        );
        Self {
            tables,
            roster: "Radio ID,Name\n1,Base\n".into(),
            radio_port: rig.streams.radio.port,
            channels: 0,
            on_server: Vec::new(),
        }
    }

    /// Adds an `rtp` or `usrp` channel, and gives its port. That also names it.
    pub fn udp_channel(&mut self, kind: &str) -> u16 {
        let port = new_port();
        let (listen, remote) = (address(port), address(self.radio_port));
        let keys = format!("kind = '{kind}'\nlisten = '{listen}'\nremote = '{remote}'\n");
        self.channel(port, &keys);
        port
    }

    pub fn channel(&mut self, name: u16, keys: &str) {
        self.channels += 1;
        self.tables += &format!("[channels.c{name}]\n{keys}");
    }

    pub fn group(&mut self, number: usize, channel: u16, hosted: bool) {
        let id = group_id(number, hosted);
        self.tables +=
            &format!("[talkgroups.g{number}]\ngroup = '{id}'\nradio.c{channel} = {number}\n");
        match hosted {
            true => self.tables += "members = ['sip:*@mc.example.org']\n",
            false => self.on_server.push(number),
        }
    }

    pub fn radio(&mut self, id: usize) {
        self.roster += &format!("{id},Engine {id}\n");
    }

    /// Starts the gateway. Also gives the time that it took to affiliate to every talkgroup.
    pub fn start(self, build: &Build, rig: &mut Rig) -> Outcome<(Process, Duration)> {
        let config = format!(
            "[gateway]\nid = '{GATEWAY}'\nroster = 'radios.csv'\n{}",
            self.tables
        );
        let path = build.0.canonicalize();
        let mut command = Command::new(path.map_err(|e| format!("{}: {e}", build.0.display()))?);
        command.args(["run", "--config", "gateway.toml"]);
        let files = [("gateway.toml", &*config), ("radios.csv", &self.roster)];
        let began = now();
        let process = Process::start(&mut command, &files)?;
        let failure = || format!("{build} did not start:\n{}", process.log());
        let mut ready = began;
        for group in self.on_server {
            ready = ready.max(
                rig.expect(&Seen::Affiliated(group))
                    .map_err(|_| failure())?,
            );
        }
        while process.log().matches("channel up").count() < self.channels {
            rig.run_for(Duration::from_millis(20))?;
            if now() > began + LIMIT {
                return Err(failure().into());
            }
        }
        rig.run_for(Duration::from_millis(200))?;
        Ok((process, ready - began))
    }
}
