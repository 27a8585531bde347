//! Who the gateway is to a server when it acts for a radio: a participating function that names
//! the radio, or with `attach = "client"` a user account, which can name no one but itself.

use lmr_iwf_adapter::Position;

use super::body::Info;
use super::context::Cx;
use super::wire::{self, Bodies, Role, SERVICE};
use crate::bridge::Scope;
use crate::config::{Account, Config, Home};
use crate::ids::{McpttId, ServerId};
use crate::sip::{Credentials, Method, Part, Request, Uri};

#[derive(Clone, Copy)]
pub struct Persona<'a> {
    config: &'a Config,
    server: ServerId,
    /// Its place in `Config::accounts`.
    pub account: Option<usize>,
}

impl<'a> Persona<'a> {
    pub fn of(config: &'a Config, server: ServerId, scope: &Scope, user: &McpttId) -> Self {
        let group = match scope {
            Scope::Group(group) => Some(*group),
            Scope::Private(_) => None,
        };
        let account = config[server]
            .client
            .then(|| config.account_for(server, group, user));
        Self {
            config,
            server,
            account: account.flatten(),
        }
    }

    pub fn of_account(config: &'a Config, account: usize) -> Self {
        Self {
            config,
            server: config.accounts[account].server,
            account: Some(account),
        }
    }

    fn details(self) -> Option<&'a Account> {
        self.config.accounts.get(self.account?)
    }

    /// The MCPTT ID that the server knows this user by.
    pub fn known_as(self, user: &McpttId) -> McpttId {
        self.details().map_or(user, |account| &account.id).clone()
    }

    pub fn credentials(self) -> Option<Credentials> {
        let account = self.details()?;
        Some(Credentials {
            username: account.username.clone(),
            password: account.password.as_ref()?.expose().to_owned(),
        })
    }

    /// A request to the function that takes ours.
    pub fn request(self, method: Method) -> Request {
        match self.account {
            Some(_) => self.request_to(&self.config[self.server].participating_psi, method),
            None => Role::Participating.request(self.config, self.server, method),
        }
    }

    pub fn request_to(self, target: &str, method: Method) -> Request {
        let Some(account) = self.details() else {
            return Role::Participating.request_to(self.config, target, method);
        };
        let identity = format!("<{}>", account.public_id);
        let request = wire::tagged(self.signed(Request::new(method, target)))
            .with_header("P-Preferred-Service", SERVICE)
            .with_header("P-Preferred-Identity", &identity);
        // An IMS core replaces this. Without one, the server has nothing else to go by.
        request.with_header("P-Asserted-Identity", &identity)
    }

    /// Makes a request the account's.
    pub fn signed(self, request: Request) -> Request {
        let from = self
            .details()
            .map(|account| format!("<{}>", account.public_id));
        let request = from
            .into_iter()
            .fold(request, |r, from| r.with_header("From", from));
        self.credentials()
            .into_iter()
            .fold(request, Request::with_credentials)
    }

    /// The bodies of a request.
    pub fn parts(self, sdp: Option<Part>, info: &Info, position: Option<Position>) -> Vec<Part> {
        let mut info = info.clone();
        if let Some(account) = self.details() {
            // The server fills in who acts, and knows every radio behind the account as one user.
            (info.calling_user, info.originated_by) = (None, None);
            info.client_id = Some(account.id.client_id());
        }
        wire::parts_with(sdp, &info, position, self.config[self.server].booleans)
    }
}

/// Whether a group's server takes these two for one user, as it does radios behind one account.
pub fn is_same_user(cx: &Cx, scope: &Scope, one: &McpttId, other: &McpttId) -> bool {
    let config = cx.config;
    let account = |user: &McpttId| match scope {
        Scope::Group(group) if config.is_local(user) => match config[*group].home {
            Home::Server(server) => Persona::of(config, server, scope, user).account,
            Home::Gateway => None,
        },
        _ => None,
    };
    one == other || account(one).is_some_and(|shared| account(other) == Some(shared))
}

/// Puts a request from a server that knows us as a client in the terms of one that does not: its
/// accounts become the radio that each serves, or the gateway.
pub fn translate(config: &Config, server: ServerId, request: &Request, bodies: &mut Bodies) {
    let accounts = || {
        config
            .accounts
            .iter()
            .filter(|account| account.server == server)
    };
    let account = |id: &Option<McpttId>| {
        accounts().find(|a| id.iter().any(|id| [&a.id, &a.public_id].contains(&id)))
    };
    let local = |account: &Account| account.radio.as_ref().unwrap_or(&config.gateway.id).clone();
    let info = &mut bodies.info;

    // The Request-URI is the registered identity or Contact, which have the same user part.
    let user = Uri::parse(request.uri()).and_then(|uri| uri.user);
    let addressed = || accounts().find(|account| Some(account.public_id.user()) == user);
    if let Some(account) = account(&info.request_uri).or_else(addressed) {
        let group = info.request_uri.take_if(|id| config.group(id).is_some());
        info.calling_group = info.calling_group.take().or(group);
        info.request_uri = Some(local(account));
    }
    if let Some(account) = account(&info.originated_by) {
        info.originated_by = Some(local(account));
    }
    if let Some(account) = account(&info.calling_user) {
        // What one of our accounts has said comes back to the others, and is no news.
        info.alert = info.alert.filter(|_| info.alert_received.is_some());
        info.calling_user = Some(local(account));
    }
}
