//! `[http]` and `[records]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use super::table::Table;
use super::{Secret, values};

/// Too long to be guessed over a network, if it is chosen at random.
const MIN_TOKEN_LENGTH: usize = 16;
const MAKE_A_TOKEN: &str = "make one with `openssl rand -hex 16`";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Http {
    pub listen: SocketAddr,
    /// Without one there are no actions, and no access from another machine.
    pub token: Option<Secret>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Records {
    pub file: PathBuf,
    pub max_file_bytes: u64,
    /// How many are kept, with the one being written.
    pub max_files: u8,
}

pub fn http(table: &mut Table) -> Http {
    let listen = table.text("listen", values::socket);
    let listen = listen.unwrap_or((Ipv4Addr::LOCALHOST, 8080).into());
    let token = table.secret("token", "token_file");
    let key = ["token", "token_file"].into_iter().find(|k| table.has(k));
    let is_weak = |token: &Secret| {
        let text = token.expose();
        text.len() < MIN_TOKEN_LENGTH || !text.bytes().all(|byte| byte.is_ascii_graphic())
    };
    match key {
        Some(key) if token.as_ref().is_some_and(is_weak) => {
            let message = format!(
                "a token needs at least {MIN_TOKEN_LENGTH} ASCII characters and no spaces; \
                 {MAKE_A_TOKEN}"
            );
            table.problem(key, message);
        }
        None if !listen.ip().to_canonical().is_loopback() => {
            let message = format!(
                "other machines can reach {listen}, so it needs http.token or http.token_file; \
                 {MAKE_A_TOKEN}"
            );
            table.problem("listen", message);
        }
        _ => {}
    }
    Http { listen, token }
}

/// `None` if they are turned off.
pub fn records(table: &mut Table, state_dir: &Path) -> Option<Records> {
    let enabled = table.get("enabled").unwrap_or(true);
    let file = table.file("file");
    let megabytes = table.number("max_file_mb", 0.01..=10_000.0).unwrap_or(10.0);
    let max_files = table.get("max_files").unwrap_or(5);
    if max_files < 2 {
        let message = "with fewer than 2, every record would be deleted each time the file is full";
        table.problem("max_files", message);
    }
    enabled.then(|| Records {
        file: file.unwrap_or_else(|| state_dir.join("records.jsonl")),
        max_file_bytes: (megabytes * 1e6) as u64,
        max_files,
    })
}
