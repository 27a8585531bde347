//! The channels of a configuration that has errors. A typing slip elsewhere in the file must not
//! keep a transmitter on the air.

use std::path::Path;

use lmr_iwf_adapter::Kind;

use super::table::{Table, parse_toml};
use super::text::Text;
use super::{Channel, IdTemplate, channels, environment};

/// Every channel whose own settings are usable. `None` if the file is not TOML at all.
pub fn salvage_channels(path: &Path, kinds: &[Kind]) -> Option<Vec<Channel>> {
    let entries = parse_toml(&Text::read(path).ok()?.content).ok()?;
    let path = std::path::absolute(path).ok()?;
    let context = channels::Context {
        kinds,
        folder: path.parent()?,
        radio_id: Some(&IdTemplate::default()),
        group_names: &[],
        mapped: &[],
    };
    let read = environment::apply(entries, std::env::vars_os(), |entries| {
        let mut root = Table::new(String::new(), entries, context.folder);
        Ok(root.each("channels", |name, table| {
            channels::channel(name, table, &context)
        }))
    });
    Some(read.ok()?.into_iter().flatten().collect())
}
