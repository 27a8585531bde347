//! `[cluster]`.

use std::path::Path;
use std::time::Duration;

use super::table::Table;
use super::{Secret, values};
use crate::sip::Certificates;

/// etcd advises at most seven members.
const MAX_MEMBERS: usize = 9;

#[derive(Clone)]
pub struct Cluster {
    /// Shared by the gateways that stand in for each other.
    pub name: String,
    /// The client URLs of etcd's members.
    pub etcd: Vec<String>,
    pub lease: Duration,
    pub when_unreachable: WhenUnreachable,
    /// A user and password.
    pub login: Option<(String, Secret)>,
    /// As PEM. Present exactly if the URLs are `https`.
    pub authorities: Option<Vec<u8>>,
    /// Our certificate chain and its key, as PEM.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

/// What the active gateway does when it cannot renew its lease.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WhenUnreachable {
    StayActive,
    StandDown,
}

pub fn cluster(table: &mut Table) -> Option<Cluster> {
    if !cfg!(feature = "etcd") {
        let message = "this build has no standby; install protobuf-compiler and libprotobuf-dev, \
                       then run `cargo install --features etcd --path .` in the source folder";
        table.problem("", message);
    }
    table.require("name", "\"site-1\"");
    table.require("etcd", "[\"http://192.0.2.1:2379\"]");
    let name = table.text("name", name);
    let urls: Option<Vec<String>> = table.get("etcd");
    let etcd = urls.and_then(|urls| table.accept("etcd", members(urls)));
    let policies = [
        ("stay-active", WhenUnreachable::StayActive),
        ("stand-down", WhenUnreachable::StandDown),
    ];
    let when_unreachable =
        (table.choice("when_unreachable", &policies)).unwrap_or(WhenUnreachable::StayActive);
    let lease_s = table.get("lease_s").unwrap_or(match when_unreachable {
        WhenUnreachable::StayActive => 3,
        // It has to outlast the election of a new etcd leader, which takes up to 2 s.
        WhenUnreachable::StandDown => 4,
    });
    if !(2..=60).contains(&lease_s) {
        table.problem("lease_s", format!("{lease_s} is out of range; use 2 to 60"));
    }
    if let Some(urls) = &etcd {
        match_scheme(table, urls[0].starts_with("https"));
    }
    let (login, identity) = (login(table), identity(table));
    let authorities = table.file("ca_file").and_then(|file| {
        table.accept(
            "ca_file",
            Certificates::load(&file).and_then(|_| read(&file)),
        )
    });
    Some(Cluster {
        name: name?,
        etcd: etcd?,
        lease: Duration::from_secs(lease_s),
        when_unreachable,
        login,
        authorities,
        identity,
    })
}

/// It becomes part of a key, where a slash would put one cluster inside another.
fn name(text: &str) -> Result<String, String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    ((1..=64).contains(&text.len()) && text.chars().all(allowed))
        .then(|| text.to_owned())
        .ok_or_else(|| "use 1 to 64 letters, digits, dots, hyphens and underscores".to_owned())
}

fn members(urls: Vec<String>) -> Result<Vec<String>, String> {
    let is_url = |url: &String| {
        url.parse::<hyper::Uri>().is_ok_and(|uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.port().is_some()
                && uri.path() == "/"
                && !url.contains(['@', '?', '#'])
        })
    };
    let secure = |url: &String| url.starts_with("https");
    if !(1..=MAX_MEMBERS).contains(&urls.len()) {
        Err(format!("list 1 to {MAX_MEMBERS} members"))
    } else if let Some(place) = urls.iter().position(|url| !is_url(url)) {
        // Not quoted, since it may hold a password.
        Err(format!(
            "write entry {} like \"https://etcd-1.example.org:2379\"",
            place + 1
        ))
    } else if urls.iter().any(|url| secure(url) != secure(&urls[0])) {
        Err("use https for every member, or for none".to_owned())
    } else {
        Ok(urls)
    }
}

fn match_scheme(table: &mut Table, secure: bool) {
    if secure {
        table.require("ca_file", "\"etcd-authority.pem\"");
    } else if table.has("ca_file") || table.has("certificate_file") {
        table.problem("etcd", "certificates are set, so write https://");
    }
}

fn login(table: &mut Table) -> Option<(String, Secret)> {
    if table.has("password") || table.has("password_file") {
        table.require("user", "\"lmr-iwf\"");
    } else if table.has("user") {
        table.require("password_file", "\"etcd.password\"");
    }
    let user = table.text("user", values::one_line);
    user.zip(table.secret("password", "password_file"))
}

fn identity(table: &mut Table) -> Option<(Vec<u8>, Vec<u8>)> {
    // For its checks. The etcd client takes only the files' text.
    super::reach::identity(table);
    let (chain, key) = (table.file("certificate_file"), table.file("key_file"));
    read(&chain?).ok().zip(read(&key?).ok())
}

fn read(file: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    fn complaints(keys: &str) -> String {
        let text = format!("gateway.id = 'sip:gateway@iwf.example'\n[cluster]\n{keys}");
        let outcome = Config::from_toml(&text, "", &[]);
        outcome.err().map(|e| e.to_string()).unwrap_or_default()
    }

    #[test]
    fn a_build_without_etcd_names_the_command_that_adds_it() {
        let said = complaints("name = 'a'\netcd = ['http://127.0.0.1:2379']");
        if cfg!(feature = "etcd") {
            assert_eq!(said, "");
        } else {
            assert!(said.contains("cargo install --features etcd"), "{said}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (keys, complaint) in [
            ("name = 'a/b'", "letters, digits"),
            ("etcd = []", "list 1 to 9"),
            ("etcd = ['127.0.0.1:2379']", "write entry 1 like"),
            ("etcd = ['http://a:1', 'http://u:hunter2@b:1']", "entry 2"),
            ("etcd = ['http://a:1', 'https://b:1']", "every member"),
            ("etcd = ['https://a:1']", "ca_file = "),
            ("etcd = ['http://a:1']\nca_file = 'a'", "write https://"),
            ("lease_s = 1", "use 2 to 60"),
            ("user = 'a'", "password_file = "),
            ("password = 'hunter2'", "user = "),
            ("key_file = 'a'", "certificate_file = "),
            ("when_unreachable = 'standdown'", "`stand-down`?"),
        ] {
            let said = complaints(keys);
            assert!(said.contains(complaint), "{said}");
            assert!(!said.contains("hunter2"), "{said}");
        }
    }
}
