//! The gateway's behaviour, driven through its front doors in memory and on a simulated clock.

#![allow(clippy::unwrap_used, clippy::panic)]

mod affiliation;
mod alerts;
mod bad_requests;
mod client_mode;
mod emergency_calls;
mod group_calls;
mod hosted_affiliation;
mod hosted_alerts;
mod hosted_calls;
mod hosted_emergencies;
mod operator;
mod patches;
mod private_calls;
mod private_emergencies;
mod procedures_page;
mod reload;
mod rig;
mod roster;
mod simulation;
mod stored_format;
