//! `lmr-iwf status`: what a running gateway is doing.

use std::error::Error;
use std::fmt::{self, Display};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use clap::Args;
use http_body_util::{BodyExt, Limited};
use hyper::Request;
use hyper::header::AUTHORIZATION;
use lmr_iwf_adapter::Kind;

use super::{ConfigFile, Outcome, print};
use crate::bridge::NamedScope;
use crate::config::Secret;
use crate::events::{Level, one_line};
use crate::status::{Alert, Channel, EmergencyRequest, Link, RequestState, Status, Talkgroup};
use crate::web::client;

const PATIENCE: Duration = Duration::from_secs(15);
const MAX_ANSWER_BYTES: usize = 64 << 20;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    /// Ask the gateway at this loopback address and port, and read no configuration
    #[arg(long, value_name = "IP:PORT", conflicts_with = "config")]
    address: Option<SocketAddr>,
    /// Print the JSON of /api/status
    #[arg(long)]
    json: bool,
}

pub fn run(options: &Options, kinds: &[Kind]) -> Outcome {
    let (mut address, token) = match options.address {
        Some(address) => (address, None),
        None => {
            let http = options.file.load(kinds)?.http;
            let http =
                http.ok_or("the gateway is asked by HTTP; add an [http] section and restart it")?;
            (http.listen, http.token)
        }
    };
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let fetched = async { tokio::time::timeout(PATIENCE, fetch(address, token)).await? };
    let json = (runtime.enable_all().build()?.block_on(fetched))
        .map_err(|error| format!("cannot ask the gateway at {address}: {error}; is it running?"))?;
    let status: Status = serde_json::from_str(&json)
        .map_err(|error| format!("the answer from {address} is not a gateway's status: {error}"))?;
    match options.json {
        true => print(&json),
        false => print(&Report(&status).to_string()),
    }
}

async fn fetch(address: SocketAddr, token: Option<Secret>) -> Result<String, Box<dyn Error>> {
    let mut request = Request::get("/api/status");
    // On loopback it is not needed, and any user's program could be listening.
    if let Some(token) = token.filter(|_| !address.ip().is_loopback()) {
        request = request.header(AUTHORIZATION, format!("Bearer {}", token.expose()));
    }
    let (head, body) = (client::send(address, request.body(String::new())?).await?).into_parts();
    let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await;
    let body = body.map_err(|error| error.to_string())?.to_bytes();
    let text = String::from_utf8_lossy(&body).into_owned();
    match head.status.is_success() {
        true => Ok(text),
        false => Err(format!("{} {}", head.status, one_line(text.trim())).into()),
    }
}

struct Report<'a>(&'a Status);

impl Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = self.0;
        let (name, version, up) = (&status.gateway, &status.version, age(status.uptime_s));
        writeln!(f, "Gateway {name}, version {}, up {up}", one_line(version))?;
        section(f, "ALERTS", status.alerts.iter().map(alert))?;
        let emergencies = status.emergencies.iter().map(|emergency| {
            let by: Vec<&str> = emergency.declared_by.iter().map(|p| &*p.name).collect();
            let (what, age) = (words(emergency.priority), age(emergency.age_s));
            let text = match by.join(", ") {
                by if by.is_empty() => format!("{what} for {age}"),
                by => format!("{what} for {age}, declared by {by}"),
            };
            (place(&emergency.scope), text)
        });
        let requests = status.emergency_requests.iter().map(request);
        section(f, "EMERGENCIES", emergencies.chain(requests))?;
        if !status.problems.is_empty() {
            writeln!(f, "\nProblems")?;
        }
        (status.problems.iter()).try_for_each(|text| writeln!(f, "  {}", one_line(text)))?;
        section(f, "Talkgroups", status.talkgroups.iter().map(talkgroup))?;
        section(f, "Channels", status.channels.iter().map(channel))?;
        let servers = status.servers.iter().map(|server| {
            let link = link(server.link, server.reason.as_deref());
            (server.name.clone(), format!("{}, {link}", server.address))
        });
        section(f, "Servers", servers)
    }
}

type Row = (String, String);

fn section(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    rows: impl Iterator<Item = Row>,
) -> fmt::Result {
    for (index, (label, text)) in rows.enumerate() {
        if index == 0 {
            writeln!(f, "\n{title}")?;
        }
        writeln!(f, "  {:<12}  {}", one_line(&label), one_line(&text))?;
    }
    Ok(())
}

fn alert(alert: &Alert) -> Row {
    let parts = [
        Some(format!("{} ({})", alert.user.name, alert.user.id)),
        Some(format!("{} ago", age(alert.age_s))),
        alert.position.map(|position| format!("at {position}")),
        Some(because(alert.state.word(), alert.reason.as_deref())),
        alert.cancelling.then(|| "being cancelled".to_owned()),
        (alert.cancel_refusal.as_ref()).map(|why| format!("cancel refused: {why}")),
    ];
    (place(&alert.scope), list(parts))
}

fn request(request: &EmergencyRequest) -> Row {
    let (name, what) = (&request.user.name, words(request.priority));
    let verb = if request.cancel { "end" } else { "declare" };
    let state = match request.state {
        RequestState::Pending => "pending".to_owned(),
        RequestState::Refused => because("REFUSED", request.reason.as_deref()),
    };
    let text = format!("{name} asks to {verb} the {what}, {state}");
    (place(&request.scope), text)
}

fn talkgroup(group: &Talkgroup) -> Row {
    let talker = group.talker.as_ref().map(|talker| match &talker.user {
        Some(user) => format!("{} is talking", user.name),
        None => "an MCPTT user is talking".to_owned(),
    });
    let affiliation = &group.affiliation;
    let failed = because(
        &format!("{} failed", affiliation.failed),
        affiliation.reason.as_deref(),
    );
    let parts = [
        (group.priority != Level::Normal).then(|| words(group.priority).to_uppercase()),
        talker.or(Some("quiet".to_owned())),
        Some(format!("{} affiliated", affiliation.affiliated)),
        (affiliation.pending > 0).then(|| format!("{} affiliating", affiliation.pending)),
        (affiliation.failed > 0).then_some(failed),
    ];
    (group.name.clone(), list(parts))
}

fn channel(channel: &Channel) -> Row {
    let level = |word: &str, db: Option<f32>| match db {
        Some(db) => format!("{word} at {db} dB"),
        None => word.to_owned(),
    };
    let parts = [
        Some(channel.kind.clone()),
        (!channel.enabled).then(|| "DISABLED".to_owned()),
        Some(link(channel.link, channel.reason.as_deref())),
        (channel.receiving).then(|| level("receiving", channel.rx_level_db)),
        (channel.transmitting).then(|| level("transmitting", channel.tx_level_db)),
        (channel.fault.as_ref()).map(|fault| format!("last fault: {fault}")),
    ];
    (channel.name.clone(), list(parts))
}

fn link(link: Link, reason: Option<&str>) -> String {
    let word = match link {
        Link::Unknown => "not heard from yet",
        Link::Up => "up",
        Link::Down => "DOWN",
    };
    because(word, reason)
}

fn place(scope: &NamedScope) -> String {
    match &scope.private_call {
        Some(pair) => format!("private {}/{}", pair.radio.user(), pair.user.user()),
        None => scope.talkgroup.clone().unwrap_or_default(),
    }
}

fn words(level: Level) -> &'static str {
    match level {
        Level::ImminentPeril => "imminent peril",
        _ => "emergency",
    }
}

fn age(seconds: u64) -> impl Display {
    humantime::format_duration(Duration::from_secs(seconds))
}

fn because(state: &str, reason: Option<&str>) -> String {
    reason.map_or(state.to_owned(), |reason| format!("{state}: {reason}"))
}

fn list<const N: usize>(parts: [Option<String>; N]) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
