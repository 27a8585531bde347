//! The real binary, run as an operator would.
//!
//! `GATEWAY_LOG=debug` sets the level of the logs that a failing test prints.

#[path = "../support/mod.rs"]
mod support;

mod alerts;
mod calls;
mod check;
mod conventional;
mod conventional_site;
mod demo;
mod digital_patch;
mod dmr;
mod durability;
mod failover;
mod limits;
mod monitoring;
mod p25;
mod reload;
mod rtp;
mod setting_up;
mod site;
#[cfg(feature = "etcd")]
mod standby;
mod starting;
mod tls;
mod two_gateways;
mod unkeying;
