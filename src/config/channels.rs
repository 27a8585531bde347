//! `[channels.*]`: the keys that every channel has. The rest go to the channel's kind.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lmr_iwf_adapter::{Adapter, Kind, Settings, Talkgroup, closest};

use super::error::unknown;
use super::table::{Table, json};
use super::{Channel, IdTemplate, values};
use crate::ids::GroupId;

const MAX_GAIN_DB: f64 = 40.0;

/// What a channel needs from the rest of the file.
pub struct Context<'a> {
    pub kinds: &'a [Kind],
    pub folder: &'a Path,
    pub radio_id: Option<&'a IdTemplate>,
    /// The names of all talkgroups, by `GroupId`.
    pub group_names: &'a [&'a str],
    /// The talkgroups mapped to this channel.
    pub mapped: &'a [(GroupId, Talkgroup)],
}

pub fn channel(name: &str, table: &mut Table, context: &Context) -> Option<Channel> {
    let kind = table.require("kind", "\"usrp\"").text("kind", |word| {
        let mut kinds = context.kinds.iter();
        let names = kinds.clone().map(Kind::name);
        (kinds.find(|kind| kind.name() == word)).ok_or_else(|| unknown("kind", word, names))
    });
    let radio_id = table.text("radio_id", values::id_template);
    let [rx_gain_db, tx_gain_db] = ["rx_gain_db", "tx_gain_db"]
        .map(|key| table.number(key, -MAX_GAIN_DB..=MAX_GAIN_DB).unwrap_or(0.0) as f32);
    let transmit_limit = table.limit("transmit_limit_s", 180);
    let receive_limit = table.limit("receive_limit_s", 180);
    let mut groups = context.mapped.iter().map(|(group, _)| *group);
    let first_group = groups.clone().next();
    let alert_talkgroup = table.text("alert_talkgroup", |word| {
        let names = groups.clone().map(|group| context.group_names[group.0]);
        (groups.find(|group| context.group_names[group.0] == word))
            .ok_or_else(|| unknown("talkgroup on this channel:", word, names))
    });

    let adapter = adapter(table, kind, receive_limit, context)?;
    Some(Channel {
        name: name.to_owned(),
        kind: kind?.name(),
        capabilities: adapter.capabilities(),
        adapter,
        radio_id: radio_id.or_else(|| context.radio_id.cloned())?,
        rx_gain_db,
        tx_gain_db,
        transmit_limit,
        receive_limit,
        alert_talkgroup: alert_talkgroup.or(first_group),
    })
}

fn adapter(
    table: &mut Table,
    kind: Option<&Kind>,
    receive_limit: Duration,
    context: &Context,
) -> Option<Arc<dyn Adapter>> {
    let mut entries = table.rest();
    let kind = kind?;
    let talkgroups: Vec<_> = context.mapped.iter().map(|(_, number)| *number).collect();
    let mut dropped = false;
    // A kind stops at its first error. Dropping an unknown key lets it show the next.
    loop {
        let settings = Settings::new(entries.iter().map(|(k, v)| (*k, json(v))).collect())
            .in_folder(context.folder)
            .with_receive_limit(receive_limit)
            .with_talkgroups(talkgroups.clone());
        let mut error = match kind.configure(&settings) {
            Ok(adapter) => return Some(adapter.into()),
            Err(error) => error,
        };
        let culprit = entries.iter().position(|(key, _)| *key == error.key);
        let Some(place) = culprit.filter(|_| error.message.starts_with("unknown key")) else {
            // What is now missing is most likely the misspelt key that was dropped.
            if !(dropped && error.key.is_empty()) {
                table.rejected("", &error);
            }
            return None;
        };
        let common = table.asked().iter().copied();
        if !error.message.contains("did you mean") {
            if closest(&error.key, common.clone()).is_some() {
                error.message = unknown("key", &error.key, common);
            } else {
                error.message.extend(common.flat_map(|key| [", ", key]));
            }
        }
        table.rejected("", &error);
        entries.remove(place);
        dropped = true;
    }
}
