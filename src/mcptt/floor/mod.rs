//! Floor control (TS 24.380): who may talk. `docs/floor-control.md` lists the timers and policy.

mod codec;
mod listener;
mod message;
mod participant;
mod server;
#[cfg(test)]
mod tests;

pub use message::{DenyCause, Indicator, Kind, Message, Refusal, RevokeCause, TrackInfo};
pub use participant::{Event, Participant, Request, Start};
pub use server::{Member, Output, Server, Settings, SpeaksFor, Talker};
