//! From a file to a [`Config`].

use std::ffi::OsString;
use std::io;
use std::path::Path;

use lmr_iwf_adapter::Kind;

use super::error::Problem;
use super::table::{Entries, Table, parse_toml};
use super::text::Text;
use super::{
    Config, ConfigError, accounts, channels, checks, cluster, environment, http, roster, secret,
    sections, talkgroups,
};
use crate::ids::GroupId;

impl Config {
    /// Reads a file and applies the environment's overrides. It opens no port or device.
    pub fn load(path: impl AsRef<Path>, kinds: &[Kind]) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        read(path, kinds).map_err(|problems| ConfigError {
            file: Some(path.to_owned()),
            problems,
        })
    }

    /// Reads TOML whose relative paths start at `folder`. The environment has no part in it.
    pub fn from_toml(
        text: &str,
        folder: impl AsRef<Path>,
        kinds: &[Kind],
    ) -> Result<Self, ConfigError> {
        parse(text, folder.as_ref(), kinds, []).map_err(|problems| ConfigError {
            file: None,
            problems,
        })
    }
}

fn read(path: &Path, kinds: &[Kind]) -> Result<Config, Vec<Problem>> {
    let unreadable = |error: io::Error| {
        let fix = match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::IsADirectory => {
                "; name the configuration file with --config"
            }
            _ => "",
        };
        vec![Problem::new("", format!("cannot be read: {error}{fix}"))]
    };
    let text = Text::read(path).map_err(unreadable)?;
    let path = std::path::absolute(path).map_err(unreadable)?;
    let folder = path.parent().unwrap_or(&path);
    let encoding_doubt = text.doubt();
    match parse(&text.content, folder, kinds, std::env::vars_os()) {
        Ok(config) => Ok(Config {
            encoding_doubt,
            ..config
        }),
        Err(mut problems) => {
            problems.extend(encoding_doubt.map(|doubt| Problem::new("", doubt)));
            Err(problems)
        }
    }
}

pub(super) fn parse(
    text: &str,
    folder: &Path,
    kinds: &[Kind],
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Config, Vec<Problem>> {
    let entries = parse_toml(text).map_err(|complaint| vec![syntax(&complaint)])?;
    environment::apply(entries, variables, |entries| {
        resolve(entries, folder, kinds)
    })
}

/// The parser's complaint quotes the line, where a word processor's marks are hard to spot.
fn syntax(complaint: &str) -> Problem {
    let hint = if complaint.contains(['“', '”', '„', '‘', '’']) {
        "\nthe line has typographic quotes; use plain ones: \""
    } else if complaint.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}']) {
        "\nthe line has a no-break or invisible space; type it again"
    } else {
        ""
    };
    let quoted = |line: &str| line.starts_with(|c: char| c.is_ascii_digit());
    let lines: Vec<_> = (complaint.trim_end().lines())
        .map(|line| {
            if quoted(line) {
                secret::conceal(line)
            } else {
                line.to_owned()
            }
        })
        .collect();
    Problem::new("", format!("{}{hint}", lines.join("\n")))
}

fn resolve(entries: &Entries, folder: &Path, kinds: &[Kind]) -> Result<Config, Vec<Problem>> {
    let mut root = Table::new(String::new(), entries, folder);
    let config = sections(&mut root, folder, kinds);
    let mut problems = root.finish();
    // Judging the whole with defaults in the place of bad values would raise false alarms.
    if let Some(mut config) = config.filter(|_| problems.is_empty()) {
        roster::attach(&mut config)?;
        problems = checks::problems(&config);
        problems.extend(accounts::problems(&config));
        if problems.is_empty() {
            let fixed = super::reload::fixed(entries);
            return Ok(Config { fixed, ..config });
        }
    }
    Err(problems)
}

/// Reads every section before giving up on any, so that all their problems are noted.
fn sections(root: &mut Table, folder: &Path, kinds: &[Kind]) -> Option<Config> {
    let (gateway, radio_id) = root
        .table("gateway", |table| sections::gateway(table, folder))
        .unzip();
    let domain = gateway.as_ref().and_then(|gateway| gateway.id.domain());
    let sip = root.table("sip", |table| sections::sip(table, domain.unwrap_or("")));
    let media = root.table("media", |table| sections::media(table, &sip));
    let http = Some(root.table("http", http::http)).filter(|_| root.has("http"));
    let state_dir = gateway.as_ref().map_or(folder, |g| &g.state_dir);
    let records = root.table("records", |table| http::records(table, state_dir));
    let servers = root.each("servers", |name, table| sections::server(name, table, &sip));

    let channel_names = root.names("channels");
    let domains = servers.iter().map(|s| Some(s.as_ref()?.domain.as_str()));
    let homes = root.names("servers").into_iter().zip(domains);
    let context = talkgroups::Context::new(domain, homes, &channel_names);
    let (talkgroups, radios): (Vec<_>, Vec<_>) = root
        .each("talkgroups", |name, table| {
            talkgroups::talkgroup(name, table, &context)
        })
        .into_iter()
        .unzip();

    let mut mapped = vec![Vec::new(); channel_names.len()];
    for (place, radio) in radios.into_iter().enumerate() {
        for (channel, number) in radio {
            mapped[channel.0].push((GroupId(place), number));
        }
    }
    let group_names = root.names("talkgroups");
    let channels = root.each("channels", |name, table| {
        let context = channels::Context {
            kinds,
            folder,
            radio_id: radio_id.as_ref(),
            group_names: &group_names,
            mapped: &mapped[context.channels[name].0],
        };
        channels::channel(name, table, &context)
    });

    let accounts = root.each("accounts", |name, table| {
        accounts::account(name, table, &servers, &group_names)
    });
    let private_calls = root.table("private_calls", talkgroups::private_calls);
    let clustered = root.has("cluster");
    let cluster = root.table("cluster", |table| {
        clustered.then(|| cluster::cluster(table))
    });
    Some(Config {
        gateway: gateway?,
        sip,
        media,
        http,
        records,
        cluster: cluster.flatten(),
        servers: servers.into_iter().collect::<Option<_>>()?,
        accounts: accounts.into_iter().collect::<Option<_>>()?,
        channels: channels.into_iter().collect::<Option<_>>()?,
        talkgroups: talkgroups.into_iter().collect::<Option<_>>()?,
        private_calls,
        roster: Default::default(),
        encoding_doubt: None,
        fixed: Default::default(),
        index: Default::default(),
    })
}
