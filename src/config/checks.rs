//! The second pass: settings that each read well but would not work together.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::ops::RangeInclusive;

use lmr_iwf_adapter::closest;

use super::error::Problem;
use super::{Config, IdPattern};
use crate::sip::{Address, Host, Target, Transport};

pub fn problems(config: &Config) -> Vec<Problem> {
    let mut checks = Checks {
        config,
        problems: Vec::new(),
    };
    checks.listeners();
    checks.media();
    checks.servers();
    checks.claims();
    checks.mappings();
    checks.groups();
    checks.numbers();
    checks.problems
}

/// How many call legs fit: each takes four ports, from an even one (RFC 3550 11).
pub fn legs_in(ports: &RangeInclusive<u16>) -> usize {
    let first = usize::from(*ports.start()).next_multiple_of(2);
    (usize::from(*ports.end()) + 1).saturating_sub(first) / 4
}

/// The domains whose identities mean something here: the servers' and the radios'.
pub fn known_domains(config: &Config) -> HashSet<&str> {
    let servers = config.servers.iter().map(|server| server.domain.as_str());
    let radios = config.channels.iter().filter_map(|c| c.radio_id.domain());
    let listed = (config.roster.entries().iter()).filter_map(|e| e.user.as_ref()?.domain());
    servers.chain(radios).chain(listed).collect()
}

/// Who first had each of some things that must be unique.
struct Owners<T>(HashMap<T, String>);

impl<T: Eq + Hash> Owners<T> {
    fn new() -> Self {
        Self(HashMap::new())
    }

    /// The key that has `thing` already, if it is not `key` itself.
    fn rival(&mut self, thing: T, key: &str) -> Option<&str> {
        let owner = self.0.entry(thing).or_insert_with(|| key.to_owned());
        Some(owner.as_str()).filter(|owner| *owner != key)
    }
}

struct Checks<'a> {
    config: &'a Config,
    problems: Vec<Problem>,
}

impl Checks<'_> {
    fn fail(&mut self, key: &str, message: impl Into<String>) {
        self.problems.push(Problem::new(key, message));
    }

    fn listeners(&mut self) {
        let listen = &self.config.sip.listen;
        if listen.is_empty() {
            let message = "is empty; list an address like \"udp://192.0.2.10:5060\"";
            self.fail("sip.listen", message);
        }
        for (place, one) in listen.iter().enumerate() {
            if let Some(other) = listen[..place].iter().find(|other| overlap(one, other)) {
                let message = format!("{other} and {one} need the same port; remove one");
                self.fail("sip.listen", message);
            }
        }
        let web = self.config.http.as_ref().map(|http| Address {
            transport: Transport::Tcp,
            socket: http.listen,
        });
        if web.is_some_and(|web| listen.iter().any(|sip| overlap(sip, &web))) {
            self.fail("http.listen", "sip.listen has this port; choose another");
        }
    }

    fn media(&mut self) {
        let media = &self.config.media;
        let usable = !media.address.is_unspecified() && !media.address.is_multicast();
        if !usable && !self.config.sip.listen.is_empty() {
            let message = "servers are told to send speech here, so it must be one address of \
                           this machine; set it, or name such an address in sip.listen";
            self.fail("media.address", message);
        }
        if media.ports.as_ref().is_some_and(|p| legs_in(p) == 0) {
            let message = "too small for any call: each call leg takes four ports, from an even \
                           one; widen it, like \"40000-40999\"";
            self.fail("media.ports", message);
        }
    }

    fn servers(&mut self) {
        let mut domains = Owners::new();
        for server in &self.config.servers {
            let key = format!("servers.{}.domain", server.name);
            if let Some(rival) = domains.rival(&server.domain, &key) {
                let message = format!(
                    "{rival} is the same, so its users' server is unclear; keep one server for \
                     each domain"
                );
                self.fail(&key, message);
            }
            for target in server.address.targets() {
                if let Err(message) = self.reaches(target) {
                    self.fail(&format!("servers.{}.address", server.name), message);
                }
            }
        }
    }

    fn reaches(&self, target: &Target) -> Result<(), String> {
        let transport = target.transport;
        let Host::Ip(socket) = target.host else {
            let fits = self
                .config
                .sip
                .listen
                .iter()
                .any(|own| own.transport == transport);
            return fits.then_some(()).ok_or_else(|| {
                format!("sip.listen has nothing with the transport of {target}; add such an address there")
            });
        };
        let server = Address { transport, socket };
        let ip = server.socket.ip();
        if ip.is_unspecified() || ip.is_multicast() || server.socket.port() == 0 {
            return Err(format!(
                "nothing can be sent to {server}; give the server's own address and port"
            ));
        }
        let mut fitting = (self.config.sip.listen.iter())
            .filter(|own| own.transport == server.transport)
            .filter(|own| own.socket.is_ipv4() == ip.is_ipv4())
            .peekable();
        if fitting.peek().is_none() {
            return Err(format!(
                "sip.listen has nothing with the transport and IP version of {server}; add such \
                 an address there"
            ));
        }
        if !ip.is_loopback() && fitting.all(|own| own.socket.ip().is_loopback()) {
            return Err(format!(
                "{server} cannot be reached from loopback; put this machine's network address in \
                 sip.listen"
            ));
        }
        Ok(())
    }

    fn claims(&mut self) {
        let mut claims = Owners::new();
        for address in &self.config.sip.listen {
            if address.socket.port() != 0 {
                claims.rival(address.to_string(), "sip.listen");
            }
        }
        for channel in &self.config.channels {
            let key = format!("channels.{}", channel.name);
            for claim in channel.adapter.claims() {
                if let Some(rival) = claims.rival(claim.clone(), &key) {
                    self.fail(&key, format!("{rival} uses {claim} too; give each its own"));
                }
            }
        }
    }

    fn mappings(&mut self) {
        let (mut numbers, mut channels) = (Owners::new(), Owners::new());
        for group in &self.config.talkgroups {
            for &(id, number) in &group.radio {
                let channel = &self.config[id];
                let key = format!("talkgroups.{}.radio.{}", group.name, channel.name);
                if channel.capabilities.talkgroups {
                    if let Some(rival) = numbers.rival((id, number), &key) {
                        let message = format!(
                            "{rival} is {number} too, so speech on it would have two talkgroups; \
                             give each its own number"
                        );
                        self.fail(&key, message);
                    }
                } else if let Some(rival) = channels.rival(id, &key) {
                    let message = format!(
                        "as it is set up, this {} channel signals no talkgroup, so it carries \
                         just one, and that is {rival}; use another channel",
                        channel.kind
                    );
                    self.fail(&key, message);
                }
            }
        }
    }

    fn groups(&mut self) {
        let domains = known_domains(self.config);
        let mut ids = Owners::new();
        ids.rival(&self.config.gateway.id, "gateway.id");
        for group in &self.config.talkgroups {
            let key = |key: &str| format!("talkgroups.{}.{key}", group.name);
            if let Some(rival) = ids.rival(&group.id, &key("group")) {
                let message = format!(
                    "{rival} is {} too; give each its own identity, or list several channels in \
                     one talkgroup's `radio`",
                    group.id
                );
                self.fail(&key("group"), message);
            }
            for member in &group.members {
                if !member.domain().is_some_and(|d| domains.contains(d)) {
                    self.unreachable(&key("members"), member);
                }
            }
            for user in &group.required {
                if !group.members.iter().any(|member| member.matches(user)) {
                    let message = format!(
                        "{user} is no member, so would never answer; add it to {}",
                        key("members")
                    );
                    self.fail(&key("required"), message);
                }
            }
        }
    }

    fn numbers(&mut self) {
        let (mut users, mut values) = (Owners::new(), Owners::new());
        for (number, user) in &self.config.private_calls.numbers {
            let key = format!("private_calls.numbers.{number}");
            if let Some(rival) = users.rival(user, &key) {
                let message = format!(
                    "{rival} is {user} too, but radios can be shown only one number; remove one"
                );
                self.fail(&key, message);
            }
            if let Some(rival) = number.number().and_then(|value| values.rival(value, &key)) {
                self.fail(&key, format!("{rival} is the same number; change one"));
            }
            let mut servers = self.config.servers.iter();
            if !servers.any(|server| user.domain() == Some(&server.domain)) {
                self.unreachable(&key, &IdPattern::Id(user.clone()));
            }
        }
    }

    fn unreachable(&mut self, key: &str, user: &IdPattern) {
        let domains = self.config.servers.iter().map(|s| s.domain.as_str());
        let fix = match user.domain().and_then(|domain| closest(domain, domains)) {
            Some(domain) => format!("did you mean {domain}? If not, add"),
            None => "add".to_owned(),
        };
        let message = format!("no server reaches {user}; {fix} a server with its domain");
        self.fail(key, message);
    }
}

fn overlap(one: &Address, other: &Address) -> bool {
    let (a, b) = (one.socket, other.socket);
    (one.transport == Transport::Udp) == (other.transport == Transport::Udp)
        && (a.port(), a.is_ipv4()) == (b.port(), b.is_ipv4())
        && a.port() != 0
        && (a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified())
}
