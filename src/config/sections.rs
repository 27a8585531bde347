//! `[gateway]`, `[sip]`, `[media]` and `[servers.*]`.

use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use super::table::Table;
use super::{
    Affiliation, Gateway, IdTemplate, Media, ResourcePriority, Server, Sip, reach, values,
};
use crate::mcptt::body::Booleans;
use crate::sip::{Address, Transport};

/// The `home` of a talkgroup that is homed here.
pub const HERE: &str = "gateway";

/// The gateway, and the template of its radios' identities.
pub fn gateway(table: &mut Table, folder: &Path) -> Option<(Gateway, IdTemplate)> {
    table.require("id", "\"sip:gateway@iwf.example.org\"");
    let id = table.text("id", |text| {
        Some(values::mcptt_id(text)?)
            .filter(|id| id.domain().is_some())
            .ok_or_else(|| {
                "the gateway needs a SIP URI like \"sip:gateway@iwf.example.org\"".into()
            })
    });
    let radio_id = table.text("radio_id", values::id_template);
    let state_dir = table.text("state_dir", values::one_line);
    let organisation = table.text("organisation", values::one_line);
    let roster = table.text("roster", values::one_line);

    let id = id?;
    let usual = IdTemplate {
        before: "sip:".to_owned(),
        after: format!("@{}", id.domain()?),
    };
    let gateway = Gateway {
        id,
        state_dir: folder.join(state_dir.as_deref().unwrap_or("state")),
        roster: roster.map(|file| folder.join(file)),
        organisation,
    };
    Some((gateway, radio_id.unwrap_or(usual)))
}

pub fn sip(table: &mut Table, domain: &str) -> Sip {
    /// RFC 4028 4.
    const MIN_SESSION_EXPIRES_S: f64 = 90.0;

    let loopback = [Transport::Udp, Transport::Tcp].map(|transport| Address {
        transport,
        socket: (Ipv4Addr::LOCALHOST, 5060).into(),
    });
    let dscp = table.get("dscp").unwrap_or(40);
    if dscp > 63 {
        table.problem("dscp", format!("{dscp} is out of range; use 0 to 63"));
    }
    Sip {
        identity: table.table("tls", reach::identity),
        dscp,
        listen: (table.list("listen", values::sip_address)).unwrap_or_else(|| loopback.to_vec()),
        participating_psi: psi(table, "participating_psi", domain),
        controlling_psi: psi(table, "controlling_psi", domain),
        session_expires: table.seconds("session_expires_s", MIN_SESSION_EXPIRES_S, 1800),
        max_requests: table.get("max_requests_per_s").unwrap_or(10_000),
        resource_priority: table.table("resource_priority", |table| {
            let mut value = |key, default: &str| {
                (table.text(key, values::resource_priority)).unwrap_or_else(|| default.to_owned())
            };
            ResourcePriority {
                normal: value("normal", "mcpttp.0"),
                imminent_peril: value("imminent_peril", "mcpttp.10"),
                emergency: value("emergency", "mcpttp.15"),
            }
        }),
    }
}

fn psi(table: &mut Table, key: &'static str, domain: &str) -> String {
    let role = key.trim_end_matches("_psi");
    (table.text(key, values::psi)).unwrap_or_else(|| format!("sip:{role}@{domain}"))
}

pub fn media(table: &mut Table, sip: &Sip) -> Media {
    let mut listeners = sip.listen.iter().map(|address| address.socket.ip());
    let address = (table.text("address", values::ip))
        .or_else(|| listeners.find(|ip| !ip.is_unspecified()))
        .unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    let ports = table.text("ports", values::ports);
    let amr_mode = table.get("amr_mode").unwrap_or(2);
    if amr_mode > 8 {
        table.problem(
            "amr_mode",
            format!("{amr_mode} is out of range; use 0 to 8"),
        );
    }
    let jitter_ms = table.number("jitter_ms", 0.0..=1000.0).unwrap_or(60.0);
    Media {
        advertise: table.text("advertise", values::ip),
        dscp: table.number("dscp", 0.0..=63.0).unwrap_or(46.0) as u8,
        address,
        ports: ports.unwrap_or(Some(40000..=40999)),
        amr_mode,
        jitter: Duration::from_secs_f64(jitter_ms / 1000.0),
    }
}

pub fn server(name: &str, table: &mut Table, sip: &Sip) -> Option<Server> {
    if name == HERE {
        let message = "home = \"gateway\" means this gateway; give the server another name";
        table.problem("", message);
    }
    table.require("address", "\"udp://192.0.2.1:5060\"");
    table.require("domain", "\"mc.example.org\"");
    let address = reach::addresses(table);
    let domain = table.text("domain", values::domain);
    let trust = reach::trust(
        table,
        address.as_ref(),
        domain.as_deref(),
        sip.identity.as_ref(),
    );
    let outbound_proxy = table.get("outbound_proxy").unwrap_or(false);
    let advertised_address = table.text("advertised_address", reach::advertised);
    let controlling_psi = psi(table, "controlling_psi", domain.as_deref().unwrap_or(""));
    let participating_psi = psi(table, "participating_psi", domain.as_deref().unwrap_or(""));
    let client = table.choice("attach", &[("peer", false), ("client", true)]);
    let booleans = [("wrapped", Booleans::Wrapped), ("bare", Booleans::Bare)];
    let booleans = table.choice("booleans", &booleans);
    let affiliations = [
        ("gateway", Affiliation::Gateway),
        ("per-radio", Affiliation::PerRadio),
    ];
    let affiliation = table.choice("affiliation", &affiliations);
    let organisation = table.text("organisation", values::one_line);
    let floor_user_id = table.get("floor_user_id").unwrap_or(true);
    let alert_receipts = table.get("alert_receipts").unwrap_or(true);
    let probe_interval = table.optional_limit("probe_interval_s", 10);
    Some(Server {
        name: name.to_owned(),
        address: address?,
        trust,
        outbound_proxy,
        advertised_address,
        domain: domain?,
        controlling_psi,
        participating_psi,
        client: client.unwrap_or(false),
        booleans: booleans.unwrap_or(Booleans::Wrapped),
        affiliation: affiliation.unwrap_or(Affiliation::Gateway),
        organisation,
        floor_user_id,
        alert_receipts,
        probe_interval,
    })
}
