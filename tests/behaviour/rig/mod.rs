//! One gateway in memory with a scripted server, on a simulated clock.

mod server;
mod site;
mod world;

use std::time::Duration;

use lmr_iwf::adapter::{Command, Destination, Event, Priority, Report, Talk, Talkgroup};
use lmr_iwf::bridge::{Alert, Condition, Scope};
use lmr_iwf::ids::McpttId;

pub use server::*;
pub use site::{Air, OWN_ID, Site, read_config};
pub use world::{Datagram, Weather, World, voice};

/// `{server}`, `{fire}` and `{aid}` are where a test adds keys; anything else goes at the end.
const CONFIG: &str = r#"
[gateway]
id = "sip:gateway@iwf.example"
organisation = "Valley Fire"
[sip]
listen = ["udp://127.0.0.1:5060"]
{sip}
[servers.county]
address = "udp://127.0.0.2:5060"
domain = "mc.example"
{server}
[channels.vhf]
kind = "pretend"
private_calls = "per-over"
[channels.tetra]
kind = "pretend"
notices = true
private_calls = "connected"
[channels.uhf]
kind = "pretend"
[talkgroups.fire]
group = "sip:fire@mc.example"
home = "county"
radio = { vhf = 101 }
{fire}
[talkgroups.patch]
group = "sip:patch@mc.example"
home = "county"
radio = { vhf = 102, tetra = 102, uhf = 102 }
[talkgroups.aid]
group = "sip:aid@iwf.example"
home = "gateway"
radio = { tetra = 200, uhf = 200 }
members = ["sip:ana@mc.example", "sip:ben@mc.example", "sip:cy@mc.example"]
{aid}
[private_calls]
numbers = { 7001 = "sip:ana@mc.example" }
{private}
"#;

pub const FIRE: &str = "sip:fire@mc.example";
pub const PATCH: &str = "sip:patch@mc.example";
pub const AID: &str = "sip:aid@iwf.example";
pub const GATEWAY: &str = "sip:gateway@iwf.example";
pub const ANA: &str = "sip:ana@mc.example";
pub const BEN: &str = "sip:ben@mc.example";
pub const CY: &str = "sip:cy@mc.example";
pub const R1: &str = "sip:1001@iwf.example";
pub const R2: &str = "sip:1002@iwf.example";

/// The rig's configuration, with keys added to its sections.
pub fn config_with(keys: &[(&str, &str)]) -> String {
    let mut toml = CONFIG.to_owned();
    for section in ["sip", "server", "fire", "aid", "private"] {
        let added = keys.iter().find(|(name, _)| *name == section);
        toml = toml.replace(
            &format!("{{{section}}}"),
            added.map_or("", |(_, keys)| keys),
        );
    }
    toml
}

pub fn id(text: &str) -> McpttId {
    McpttId::parse(text).unwrap()
}

pub fn report(radio: u32, talkgroup: u32) -> Report {
    Report::new(Some(radio.into()), Some(Talkgroup(talkgroup)))
}

pub fn over(radio: u32, talkgroup: u32) -> Talk {
    Talk::new(
        Destination::Talkgroup(Talkgroup(talkgroup)),
        Some(radio.into()),
    )
}

pub fn emergency(talk: Talk) -> Talk {
    talk.with_priority(Priority::Emergency)
}

pub struct Rig {
    pub world: World,
    pub server: Server,
}

impl Rig {
    pub fn new() -> Self {
        Self::with(&[])
    }

    /// Adds keys to sections, and waits for the first affiliations.
    pub fn with(keys: &[(&str, &str)]) -> Self {
        let mut rig = Self::unstarted(keys);
        rig.run(100);
        rig
    }

    pub fn unstarted(keys: &[(&str, &str)]) -> Self {
        Self::from_toml(&config_with(keys))
    }

    pub fn from_toml(toml: &str) -> Self {
        let world = World::new(&[toml], 1);
        let server = Server::new(world.now.instant, 2);
        Self { world, server }
    }

    pub fn run(&mut self, ms: u64) {
        let end = self.world.now.instant + Duration::from_millis(ms);
        for _ in 0..1_000_000 {
            self.server.work(&mut self.world);
            let limit = self.server.deadline().map_or(end, |at| at.min(end));
            if !self.world.step(limit) && limit == end {
                return self.server.work(&mut self.world);
            }
        }
        panic!("time stands still");
    }

    pub fn site(&mut self) -> &mut Site {
        &mut self.world.sites[0]
    }

    pub fn radio(&mut self, channel: &str, event: Event) {
        let channel = self.site().channel(channel);
        self.world.radio(0, channel, event);
        self.run(10);
    }

    pub fn key(&mut self, channel: &str, talk: Talk) {
        self.radio(channel, Event::TalkStart(talk));
    }

    pub fn speak(&mut self, channel: &str, frames: usize) {
        for n in 0..frames {
            self.radio(channel, Event::Voice(voice(n)));
            self.run(10);
        }
    }

    /// Unkeys, and gives what is buffered time to play.
    pub fn unkey(&mut self, channel: &str) {
        self.radio(channel, Event::TalkEnd);
        self.run(500);
    }

    pub fn air(&mut self, channel: &str) -> &mut Air {
        let channel = self.site().channel(channel);
        &mut self.site().air[channel]
    }

    /// The commands since the last look.
    pub fn commands(&mut self, channel: &str) -> Vec<Command> {
        std::mem::take(&mut self.air(channel).commands)
    }

    /// The transmissions since the last look.
    pub fn transmissions(&mut self, channel: &str) -> Vec<(Talk, usize)> {
        std::mem::take(&mut self.air(channel).transmissions)
    }

    pub fn scope(&self, group: &str) -> Scope {
        self.world.sites[0].config.group(&id(group)).unwrap().into()
    }

    pub fn alert(&self, group: &str, user: &str) -> Option<&Alert> {
        self.world.sites[0]
            .gateway
            .board
            .alert(&self.scope(group), &id(user))
    }

    pub fn condition(&self, group: &str) -> &Condition {
        self.world.sites[0]
            .gateway
            .board
            .condition(&self.scope(group))
    }

    #[track_caller]
    pub fn assert_logged(&self, text: &str) {
        let log = &self.world.sites[0].log;
        assert!(
            log.iter().any(|line| line.contains(text)),
            "{text:?} is not in the log"
        );
    }

    pub fn crash(&mut self) {
        self.world.crash(0);
        self.run(100);
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "the gateway's log:\n  {}",
                self.world.sites[0].log.join("\n  ")
            );
        }
    }
}
