//! Settings that work, but probably not as was meant.

use std::collections::HashSet;

use super::checks::{known_domains, legs_in};
use super::{Config, Group, Home, IdPattern, Rights, Who};

impl Config {
    /// What a technician should look at, each as `key: consequence`.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.encoding_doubt.clone());
        warnings.extend(self.roster.warnings.iter().cloned());
        if self.talkgroups.is_empty() {
            warnings.push("talkgroups: there is none, so no group call is carried".to_owned());
        }
        self.warn_of_media(&mut warnings);
        self.warn_of_channels(&mut warnings);
        let domains = known_domains(self);
        for group in &self.talkgroups {
            warn_of_group(group, &domains, &mut warnings);
        }
        let private = &self.private_calls;
        let rights = named(&private.rights).chain([("may_call", &private.may_call)]);
        warn_of_strangers("private_calls", rights, &domains, &mut warnings);
        warnings
    }

    fn warn_of_media(&self, warnings: &mut Vec<String>) {
        let own = self.media.address;
        for server in &self.servers {
            let Some(ip) = server.address.literal().next().map(|socket| socket.ip()) else {
                continue;
            };
            if own.is_ipv4() != ip.is_ipv4() || (own.is_loopback() && !ip.is_loopback()) {
                warnings.push(format!(
                    "media.address: server {} at {ip} may be unable to send speech to {own}",
                    server.name
                ));
            }
        }
        let needed: usize = (self.talkgroups.iter())
            .map(|group| match group.home {
                Home::Gateway => group.members.len(),
                Home::Server(_) => 1,
            })
            .sum();
        if let Some(legs) = (self.media.ports.as_ref().map(legs_in)).filter(|&legs| legs < needed) {
            warnings.push(format!(
                "media.ports: has room for {legs} of the {needed} call legs needed with every \
                 talkgroup in a call; each takes four ports"
            ));
        }
    }

    fn warn_of_channels(&self, warnings: &mut Vec<String>) {
        for channel in &self.channels {
            let own = channel.adapter.warnings().into_iter();
            warnings.extend(own.map(|warning| format!("channels.{}.{warning}", channel.name)));
            if channel.alert_talkgroup.is_none() {
                warnings.push(format!(
                    "channels.{}: no talkgroup lists it in `radio`, so its group calls and \
                     emergency alerts go nowhere",
                    channel.name
                ));
            }
        }
    }
}

fn warn_of_group(group: &Group, domains: &HashSet<&str>, warnings: &mut Vec<String>) {
    let table = format!("talkgroups.{}", group.name);
    if group.radio.is_empty() {
        warnings.push(format!("{table}.radio: is empty, so no radio takes part"));
    }
    if group.home != Home::Gateway {
        return;
    }
    if group.members.is_empty() && group.radio.len() < 2 {
        warnings.push(format!(
            "{table}.members: is empty, so no MCPTT user can join or gets its alerts"
        ));
    }
    let may_alert = &group.rights.may_alert;
    if !group.radio.is_empty() && !may_alert.radios {
        warnings.push(format!(
            "{table}.may_alert: lacks \"radios\", so the emergency button of any radio not listed \
             is refused"
        ));
    }
    let floor = [
        ("listen_only", &group.listen_only),
        ("may_pre_empt", &group.may_pre_empt),
    ];
    warn_of_strangers(&table, named(&group.rights).chain(floor), domains, warnings);
}

fn warn_of_strangers<'a>(
    table: &str,
    rights: impl Iterator<Item = (&'static str, &'a Who)>,
    domains: &HashSet<&str>,
    warnings: &mut Vec<String>,
) {
    let known = |id: &IdPattern| id.domain().is_some_and(|domain| domains.contains(domain));
    for (key, who) in rights {
        warnings.extend(who.ids.iter().filter(|id| !known(id)).map(|id| {
            format!("{table}.{key}: {id} is in the domain of no server or radio, so names no one")
        }));
    }
}

fn named(rights: &Rights) -> impl Iterator<Item = (&'static str, &Who)> {
    [
        ("may_alert", &rights.may_alert),
        ("may_call_emergency", &rights.may_call_emergency),
        ("may_call_imminent_peril", &rights.may_call_imminent_peril),
        ("may_cancel_alert", &rights.may_cancel_alert),
        ("may_cancel_emergency", &rights.may_cancel_emergency),
        ("supervisors", &rights.supervisors),
    ]
    .into_iter()
}
