//! Reloading the configuration of a running gateway.

use lmr_iwf_adapter::Talkgroup;

use super::Remote;
use super::switchboard::ToChannel;
use crate::config::Config;
use crate::gateway::Now;
use crate::ids::ChannelId;

impl Remote {
    /// Puts a new configuration in force, or says why the old one stays.
    pub async fn reload(&self, new: Config) -> Result<(), String> {
        let work = self.with_signalling(|signalling| {
            let before = mapped(&signalling.gateway.config);
            signalling.gateway.reload(Now::read(), new)?;
            let config = &signalling.gateway.config;
            // An adapter is given its talkgroups when it is made: a TETRA radio has to select them.
            for (place, (old, new)) in before.iter().zip(mapped(config)).enumerate() {
                if *old != new {
                    let adapter = ToChannel::Replace(config.channels[place].adapter.clone());
                    signalling.switchboard.to_channel(ChannelId(place), adapter);
                }
            }
            Ok(())
        });
        work.await
            .unwrap_or_else(|| Err("the gateway is stopping".into()))
    }
}

/// Each channel's talkgroups.
fn mapped(config: &Config) -> Vec<Vec<Talkgroup>> {
    let mut mapped = vec![Vec::new(); config.channels.len()];
    for (channel, talkgroup) in config.groups().flat_map(|(_, group)| &group.radio) {
        mapped[channel.0].push(*talkgroup);
    }
    mapped
}
