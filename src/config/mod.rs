//! The configuration: read from a file and the environment, checked, and resolved.

mod accounts;
mod channels;
mod checks;
mod cluster;
mod environment;
mod error;
mod http;
mod load;
mod lookup;
mod model;
mod reach;
mod reload;
mod rights;
mod roster;
mod salvage;
mod secret;
mod sections;
mod table;
mod talkgroups;
#[cfg(test)]
mod tests;
pub mod text;
mod values;
mod warnings;

pub use accounts::Account;
pub use cluster::{Cluster, WhenUnreachable};
pub use error::ConfigError;
pub use http::{Http, Records};
pub use model::*;
pub use reach::Addresses;
pub use rights::{IdPattern, Rights, Who};
pub use roster::Roster;
pub use salvage::salvage_channels;
pub use secret::Secret;
