//! Changing talkgroups, rights and the roster while calls go on.

use std::sync::Arc;

use super::{Gateway, Now};
use crate::bridge::{Condition, Scope};
use crate::config::Config;
use crate::ids::GroupId;

impl Gateway {
    /// Puts a new configuration in force, or says why the old one stays.
    pub fn reload(&mut self, now: Now, new: Config) -> Result<(), String> {
        let new = self.config.succeeded_by(new)?;
        let gone = self
            .config
            .groups()
            .map(|(id, _)| id)
            .filter(|id| new[*id].retired);
        let gone: Vec<GroupId> = gone.collect();
        let in_trouble = |group: &&GroupId| {
            let scope = Scope::from(**group);
            self.board.alerts_in(&scope).next().is_some()
                || *self.board.condition(&scope) != Condition::default()
        };
        if let Some(group) = gone.iter().find(in_trouble) {
            return Err(format!(
                "talkgroup {} has an alert or emergency outstanding, so it cannot be removed or \
                 given another group, home or type; clear that first",
                self.config[*group].name
            ));
        }
        // Taking leave needs the old servers and members.
        self.step(now, |gateway, now| {
            for group in gone {
                gateway.with_mcptt(now, |mcptt, cx| mcptt.retire(cx, group));
            }
        });
        let known = self.config.talkgroups.len();
        self.config = Arc::new(new);
        self.step(now, |gateway, now| {
            gateway.with_mcptt(now, |mcptt, cx| mcptt.reconfigure(cx, known));
        });
        Ok(())
    }
}
