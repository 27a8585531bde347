//! `[accounts.NAME]`: the user accounts on servers that the gateway attaches to as a client.

use lmr_iwf_adapter::closest;

use super::error::Problem;
use super::table::Table;
use super::{Config, Home, Secret, Server, values};
use crate::ids::{GroupId, McpttId, ServerId};

#[derive(Debug, Clone)]
pub struct Account {
    pub name: String,
    pub server: ServerId,
    pub id: McpttId,
    /// The SIP identity that is registered.
    pub public_id: McpttId,
    pub username: String,
    pub password: Option<Secret>,
    pub access_token: Option<Secret>,
    /// With neither of these two, the account serves whatever has no other.
    pub talkgroups: Vec<GroupId>,
    pub radio: Option<McpttId>,
}

pub(super) fn account(
    name: &str,
    table: &mut Table,
    servers: &[Option<Server>],
    groups: &[&str],
) -> Option<Account> {
    table.require("id", "\"sip:radios@mc.example.org\"");
    let id = table.text("id", values::mcptt_id);
    let public_id = table.text("public_id", values::mcptt_id).or(id.clone());
    let username = table.text("username", values::one_line);
    let password = table.secret("password", "password_file");
    let access_token = table.secret("access_token", "access_token_file");
    let radio = table.text("radio", values::mcptt_id);
    let talkgroups = table.list("talkgroups", |name| {
        match groups.iter().position(|g| *g == name) {
            Some(place) => Ok(GroupId(place)),
            None => Err(match closest(name, groups.iter().copied()) {
                Some(known) => format!("unknown talkgroup `{name}`; did you mean `{known}`?"),
                None => {
                    format!("unknown talkgroup `{name}`; give the name of a [talkgroups] table")
                }
            }),
        }
    });
    if radio.is_some() && talkgroups.is_some() {
        table.problem(
            "radio",
            "an account serves a radio or talkgroups; remove one of the keys",
        );
    }
    let (id, public_id) = (id?, public_id?);
    // A server that could not be read has an error of its own.
    let servers: Vec<&Server> = servers.iter().map(Option::as_ref).collect::<Option<_>>()?;
    let server = servers
        .iter()
        .position(|s| s.client && id.domain() == Some(&s.domain));
    if server.is_none() {
        table.problem("id", "no server with attach = \"client\" has this domain");
    }
    Some(Account {
        name: name.to_owned(),
        server: ServerId(server?),
        username: username.unwrap_or_else(|| public_id.user().to_owned()),
        id,
        public_id,
        password,
        access_token,
        talkgroups: talkgroups.unwrap_or_default(),
        radio,
    })
}

impl Config {
    /// The account that acts for a user on a server: their own, the talkgroup's, or the general
    /// one. A private call, which has no `group`, may use any that is not another radio's.
    pub fn account_for(
        &self,
        server: ServerId,
        group: Option<GroupId>,
        user: &McpttId,
    ) -> Option<usize> {
        let fit = |account: &Account| match (&account.radio, group) {
            (Some(radio), _) => (radio == user).then_some(0),
            (None, Some(group)) if account.talkgroups.contains(&group) => Some(1),
            (None, _) if account.talkgroups.is_empty() => Some(2),
            (None, group) => group.is_none().then_some(3),
        };
        let own = self
            .accounts
            .iter()
            .enumerate()
            .filter(|(_, a)| a.server == server);
        let ranked = own.filter_map(|(place, account)| Some((fit(account)?, place)));
        ranked.min().map(|(_, place)| place)
    }
}

/// What would not work together.
pub(super) fn problems(config: &Config) -> Vec<Problem> {
    let mut problems = Vec::new();
    let mut fail = |key: String, message: String| problems.push(Problem::new(key, message));
    for (place, account) in config.accounts.iter().enumerate() {
        let key = |key: &str| format!("accounts.{}.{key}", account.name);
        for earlier in config.accounts[..place]
            .iter()
            .filter(|a| a.server == account.server)
        {
            let same_groups = match account.talkgroups.is_empty() {
                true => earlier.talkgroups.is_empty(),
                false => account
                    .talkgroups
                    .iter()
                    .any(|g| earlier.talkgroups.contains(g)),
            };
            if earlier.id == account.id {
                fail(
                    key("id"),
                    format!("accounts.{} has it too; keep one of them", earlier.name),
                );
            } else if earlier.radio == account.radio && same_groups {
                let message = format!(
                    "accounts.{} serves the same; give each its own `talkgroups` or `radio`",
                    earlier.name
                );
                fail(format!("accounts.{}", account.name), message);
            }
        }
        if let Some(radio) = account
            .radio
            .as_ref()
            .filter(|radio| !config.is_local(radio))
        {
            fail(
                key("radio"),
                format!("{radio} is no radio's MCPTT ID; write it as `radio_id` would"),
            );
        }
        for group in account.talkgroups.iter().map(|group| &config[*group]) {
            if group.home != Home::Server(account.server) {
                fail(
                    key("talkgroups"),
                    format!("{} is not homed on this account's server", group.name),
                );
            }
        }
    }
    let on_client = |domain| {
        config
            .servers
            .iter()
            .find(|s| s.client && Some(s.domain.as_str()) == domain)
    };
    for (id, group) in config.groups() {
        let key = |key: &str| format!("talkgroups.{}.{key}", group.name);
        if let Home::Server(server) = group.home
            && config[server].client
            && config
                .account_for(server, Some(id), &config.gateway.id)
                .is_none()
        {
            let message = "its server is attached as a client, but no account serves this \
                           talkgroup; add an [accounts.NAME] table";
            fail(key("home"), message.into());
        }
        if let Some(server) = group
            .members
            .iter()
            .find_map(|member| on_client(member.domain()))
        {
            let message = format!(
                "{} is attached as a client, and a client cannot be home to a group for its users",
                server.name
            );
            fail(key("members"), message);
        }
    }
    problems
}
