//! `lmr-iwf check`: what the gateway would do with a configuration.

use std::fmt::{self, Display};

use clap::Args;
use lmr_iwf_adapter::{Kind, PrivateCalls};

use super::{ConfigFile, Outcome, print};
use crate::config::{Affiliation, Channel, Config, Group, GroupType, Home, Server};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    /// List the radios of the roster as they were read, in place of the summary
    #[arg(long)]
    radios: bool,
}

pub fn run(options: &Options, kinds: &[Kind]) -> Outcome {
    let config = options.file.load(kinds)?;
    let warnings = config.warnings();
    let mut report = match options.radios {
        true => radios(&config) + "\n",
        false => format!("{}\n", Summary(&config)),
    };
    report.extend(warnings.iter().map(|text| format!("warning: {text}\n")));
    report += &match warnings.len() {
        0 => "The configuration is valid.\n".to_owned(),
        1 => "The configuration is valid, with 1 warning.\n".to_owned(),
        count => format!("The configuration is valid, with {count} warnings.\n"),
    };
    print(&report)
}

fn radios(config: &Config) -> String {
    let lines = config.roster.entries().iter().map(|entry| {
        let mut facts = Vec::from_iter(entry.name.iter().map(|name| format!("\"{name}\"")));
        facts.extend(entry.user.iter().map(|user| format!("as {user}")));
        facts.extend((entry.channels.iter()).map(|id| format!("on {}", config[*id].name)));
        facts.extend(entry.rights().map(str::to_owned));
        format!("{:<8}  {}\n", entry.radio.as_str(), facts.join(", "))
    });
    lines.collect()
}

struct Summary<'a>(&'a Config);

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let config = self.0;
        gateway(f, config)?;
        config.servers.iter().try_for_each(|s| server(f, s))?;
        config.channels.iter().try_for_each(|c| channel(f, c))?;
        for group in &config.talkgroups {
            talkgroup(f, config, group)?;
        }
        if !config.private_calls.numbers.is_empty() {
            writeln!(f, "\nNumbers of MCPTT users")?;
        }
        let mut numbers = config.private_calls.numbers.iter();
        numbers.try_for_each(|(number, user)| row(f, number.as_str(), user))
    }
}

fn gateway(f: &mut fmt::Formatter<'_>, config: &Config) -> fmt::Result {
    writeln!(f, "Gateway {}", config.gateway.id)?;
    if let Some(organisation) = &config.gateway.organisation {
        row(f, "organisation", organisation)?;
    }
    row(f, "SIP", list(&config.sip.listen))?;
    let ports = match &config.media.ports {
        Some(ports) => format!("ports {}-{}", ports.start(), ports.end()),
        None => "any free ports".to_owned(),
    };
    row(f, "speech", format!("{}, {ports}", config.media.address))?;
    if let Some(http) = &config.http {
        let access = match http.token {
            Some(_) => "with a token",
            None => "read-only, since it has no token",
        };
        row(f, "HTTP", format!("{}, {access}", http.listen))?;
    }
    if let Some(records) = &config.records {
        row(f, "records", records.file.display())?;
    }
    if let Some(file) = &config.gateway.roster {
        let roster = &config.roster;
        row(f, "roster", file.display())?;
        row(f, "radios", roster.entries().len())?;
        if !roster.ignored.is_empty() {
            row(f, "not read", format!("columns {}", list(&roster.ignored)))?;
        }
    }
    if let Some(cluster) = &config.cluster {
        let members = list(&cluster.etcd);
        row(f, "cluster", format!("{}, on {members}", cluster.name))?;
    }
    row(f, "state", config.gateway.state_dir.display())
}

fn server(f: &mut fmt::Formatter<'_>, server: &Server) -> fmt::Result {
    writeln!(f, "\nServer {}", server.name)?;
    row(f, "address", &server.address)?;
    row(f, "domain", &server.domain)?;
    let affiliation = match server.affiliation {
        Affiliation::Gateway => "the gateway, for all radios",
        Affiliation::PerRadio => "each radio",
    };
    row(f, "affiliates", affiliation)
}

fn channel(f: &mut fmt::Formatter<'_>, channel: &Channel) -> fmt::Result {
    writeln!(f, "\nChannel {} ({})", channel.name, channel.kind)?;
    let claims = channel.adapter.claims();
    if !claims.is_empty() {
        row(f, "uses", list(claims))?;
    }
    let template = &channel.radio_id;
    let radios = format!("{}{{id}}{}", template.before, template.after);
    row(f, "radios are", radios)?;
    let can = channel.capabilities;
    let pick = |able, yes, no| if able { yes } else { no };
    let private = can.private_calls != PrivateCalls::No;
    let carries = [
        pick(can.talkgroups, "several talkgroups", "one talkgroup"),
        pick(private, "private calls", "no private calls"),
        pick(can.notices, "alerts as a message", "alerts as a tone"),
    ];
    row(f, "carries", list(carries))
}

fn talkgroup(f: &mut fmt::Formatter<'_>, config: &Config, group: &Group) -> fmt::Result {
    writeln!(f, "\nTalkgroup {}", group.name)?;
    let kind = match group.kind {
        GroupType::Prearranged => "prearranged",
        GroupType::Chat => "chat",
    };
    row(f, "group", format!("{} ({kind})", group.id))?;
    match group.home {
        Home::Server(id) => row(f, "home", format!("server {}", config[id].name))?,
        Home::Gateway => {
            row(f, "home", "this gateway")?;
            row(f, "members", list(&group.members))?;
        }
    }
    let radio =
        (group.radio.iter()).map(|&(id, number)| format!("{number} on {}", config[id].name));
    row(f, "radio", list(radio))
}

fn row(f: &mut fmt::Formatter<'_>, label: &str, value: impl Display) -> fmt::Result {
    writeln!(f, "  {label:<12}  {value}")
}

fn list(items: impl IntoIterator<Item: Display>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() {
        "none".to_owned()
    } else {
        items.join(", ")
    }
}
