//! `[talkgroups.*]` and `[private_calls]`.

use std::collections::BTreeMap;

use lmr_iwf_adapter::{RadioId, Talkgroup};

use super::error::unknown;
use super::sections::HERE;
use super::table::Table;
use super::{Group, GroupType, Home, PrivateCalls, Rights, Who, values};
use crate::ids::{ChannelId, McpttId, ServerId};

/// What a talkgroup can refer to.
pub struct Context<'a> {
    /// Each home's name, and its domain if that could be read. The servers come first.
    pub homes: Vec<(&'a str, Option<&'a str>, Home)>,
    pub channels: BTreeMap<&'a str, ChannelId>,
}

impl<'a> Context<'a> {
    pub fn new(
        domain: Option<&'a str>,
        servers: impl Iterator<Item = (&'a str, Option<&'a str>)>,
        channels: &[&'a str],
    ) -> Self {
        Self {
            homes: (servers.enumerate())
                .map(|(place, (name, domain))| (name, domain, Home::Server(ServerId(place))))
                .chain([(HERE, domain, Home::Gateway)])
                .collect(),
            channels: (channels.iter().copied())
                .zip((0..).map(ChannelId))
                .collect(),
        }
    }

    fn home(&self, table: &mut Table, group: Option<&McpttId>) -> Option<Home> {
        let names = self.homes.iter().map(|(name, ..)| *name);
        let named = table.text("home", |word| {
            let home = self.homes.iter().rfind(|(name, ..)| *name == word);
            home.ok_or_else(|| unknown("home", word, names.clone()))
        });
        if table.has("home") {
            return named.map(|(.., home)| *home);
        }
        let domain = group?.domain();
        if self.homes.iter().any(|(_, domain, _)| domain.is_none()) {
            return None;
        }
        let mut owners = self.homes.iter().filter(|(_, own, _)| *own == domain);
        if let (Some((.., home)), None) = (owners.next(), owners.next()) {
            return Some(*home);
        }
        let names = names.collect::<Vec<_>>().join(", ");
        let message = format!("missing, and the group's domain does not tell; use one of {names}");
        table.problem("home", message);
        None
    }

    fn radio(&self, table: &mut Table) -> Vec<(ChannelId, Talkgroup)> {
        let mut mapped = Vec::new();
        for (name, value) in table.rest() {
            let channel = (self.channels.get(name).copied())
                .ok_or_else(|| unknown("channel", name, self.channels.keys().copied()));
            let channel = table.accept(name, channel);
            mapped.extend(channel.zip(table.read(name, value)));
        }
        mapped
    }
}

/// A talkgroup and, even if the rest of it cannot be read, its channels.
pub fn talkgroup(
    name: &str,
    table: &mut Table,
    context: &Context,
) -> (Option<Group>, Vec<(ChannelId, Talkgroup)>) {
    let radio = table.table("radio", |table| context.radio(table));
    (group(name, table, context, radio.clone()), radio)
}

fn group(
    name: &str,
    table: &mut Table,
    context: &Context,
    radio: Vec<(ChannelId, Talkgroup)>,
) -> Option<Group> {
    table.require("group", "\"sip:fire@mc.example.org\"");
    let id = table.text("group", values::mcptt_id);
    let home = context.home(table, id.as_ref());
    let types = [
        ("prearranged", GroupType::Prearranged),
        ("chat", GroupType::Chat),
    ];
    let kind = (table.choice("type", &types)).unwrap_or(GroupType::Prearranged);
    let hang_time = table.delay("hang_time_s", 30);
    let floor_wait = table.limit("floor_wait_s", 8);
    let floor_priority = table.get("floor_priority").unwrap_or(5);
    let alert_with_emergency_call = table.get("alert_with_emergency_call").unwrap_or(false);

    let for_any_home = table.asked().len();
    let members = table.list("members", values::id_pattern);
    let rights = rights(table);
    let listen_only = who(table, "listen_only").unwrap_or_default();
    let may_pre_empt = who(table, "may_pre_empt").unwrap_or_default();
    let queueing = table.get("queueing").unwrap_or(true);
    let talk_limit = table.limit("talk_limit_s", 60);
    let required = table.list("required", values::mcptt_id);
    let required_wait = table.limit("required_wait_s", 5);
    let abandon_without_required = table.get("abandon_without_required").unwrap_or(false);
    let emergency_limit = table.optional_limit("emergency_limit_s", 0);
    let usual_limit_s = if kind == GroupType::Chat { 0 } else { 3600 };
    let call_limit = table.optional_limit("call_limit_s", usual_limit_s);
    if let Some(Home::Server(_)) = home {
        let controlling_only = table.asked()[for_any_home..].to_vec();
        for key in controlling_only {
            let message = "has no effect, because the server controls this talkgroup; set it \
                           there and remove it here, or use home = \"gateway\"";
            table.refuse(key, message);
        }
    }

    Some(Group {
        retired: false,
        name: name.to_owned(),
        id: id?,
        home: home?,
        kind,
        radio,
        hang_time,
        floor_wait,
        floor_priority,
        alert_with_emergency_call,
        members: members.unwrap_or_default(),
        rights,
        listen_only,
        may_pre_empt,
        queueing,
        talk_limit,
        required: required.unwrap_or_default(),
        required_wait,
        abandon_without_required,
        emergency_limit,
        call_limit,
    })
}

pub fn private_calls(table: &mut Table) -> PrivateCalls {
    PrivateCalls {
        numbers: table.table("numbers", numbers),
        controlled_here: (table.choice("home", &[(HERE, true), ("server", false)])).unwrap_or(true),
        manual_answer: table.get("manual_answer").unwrap_or(false),
        hang_time: table.delay("hang_time_s", 15),
        call_limit: table.limit("call_limit_s", 600),
        alert_with_emergency_call: table.get("alert_with_emergency_call").unwrap_or(false),
        may_call: who(table, "may_call").unwrap_or_else(Who::everyone),
        rights: rights(table),
    }
}

fn numbers(table: &mut Table) -> BTreeMap<RadioId, McpttId> {
    let mut numbers = BTreeMap::new();
    for (key, value) in table.rest() {
        let number = table.accept(key, RadioId::try_from(key.to_owned()));
        let text = table.read::<String>(key, value);
        let user = text.and_then(|text| table.accept(key, values::mcptt_id(&text)));
        numbers.extend(number.zip(user));
    }
    numbers
}

fn rights(table: &mut Table) -> Rights {
    let may_call_emergency = who(table, "may_call_emergency").unwrap_or_else(Who::everyone);
    Rights {
        may_alert: who(table, "may_alert").unwrap_or_else(Who::everyone),
        may_call_imminent_peril: who(table, "may_call_imminent_peril")
            .unwrap_or_else(|| may_call_emergency.clone()),
        may_call_emergency,
        may_cancel_alert: who(table, "may_cancel_alert").unwrap_or_else(Who::everyone),
        may_cancel_emergency: who(table, "may_cancel_emergency").unwrap_or_else(Who::everyone),
        supervisors: who(table, "supervisors").unwrap_or_default(),
    }
}

fn who(table: &mut Table, key: &'static str) -> Option<Who> {
    let holders = table.list(key, values::holder)?;
    Some(Who {
        members: holders.iter().any(|who| who.members),
        radios: holders.iter().any(|who| who.radios),
        ids: holders.into_iter().flat_map(|who| who.ids).collect(),
        ..Who::default()
    })
}
