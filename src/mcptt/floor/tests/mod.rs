//! Floor control on a simulated clock. What the machines put out is compared as short phrases.

mod codec;
mod contention;
mod participant;
mod server;

use std::time::Duration;

use super::*;
use crate::adapter::Priority::{self, Emergency, ImminentPeril, Normal};
use crate::ids::{McpttId, Ssrc};

fn id(user: impl std::fmt::Display) -> McpttId {
    McpttId::parse(&format!("sip:{user}@x.org")).unwrap()
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn message(kind: Kind, urgency: Option<Priority>) -> Message {
    Message {
        indicator: urgency.map(|urgency| Indicator::new(urgency, false, false)),
        ..Message::new(Ssrc(9), kind)
    }
}

fn name(user: &Option<McpttId>) -> &str {
    user.as_ref().map_or("?", McpttId::user)
}

fn marks(urgency: Priority) -> &'static str {
    match urgency {
        Emergency => "!!",
        ImminentPeril => "!",
        _ => "",
    }
}

fn phrase(message: &Message) -> String {
    let urgent = marks(message.indicator.map_or(Normal, Indicator::urgency));
    match &message.kind {
        Kind::Request { .. } => format!("Request{urgent}"),
        Kind::Granted { .. } => "Granted".into(),
        Kind::Taken { talker, .. } => format!("Taken {}{urgent}", name(talker)),
        Kind::Deny(cause) => format!("Deny {}", cause.0),
        Kind::Release { .. } => "Release".into(),
        Kind::Idle { .. } => format!("Idle{urgent}"),
        Kind::Revoke(cause) => format!("Revoke {}", cause.0),
        Kind::QueuePositionRequest => "Position?".into(),
        Kind::QueuePositionInfo { position, .. } => format!("Position {position}"),
        Kind::Ack { source, subtype } => format!("Ack {subtype} from {source}"),
        Kind::Unsupported { subtype } => format!("Subtype {subtype}"),
    }
}

fn refusal_phrase(refusal: Refusal) -> String {
    match refusal {
        Refusal::Denied(cause) => format!("denied {}", cause.0),
        Refusal::Revoked(cause) => format!("revoked {}", cause.0),
        Refusal::NoAnswer => "no answer".into(),
    }
}

#[test]
fn the_same_cause_number_reads_differently_in_a_deny_and_a_revoke() {
    let denied = Refusal::Denied(DenyCause(2)).to_string();
    assert_eq!(denied, "the floor was denied: the server has a fault");
    let revoked = Refusal::Revoked(RevokeCause(2)).to_string();
    assert_eq!(revoked, "the floor was revoked: the talk limit was reached");
    let other = Refusal::Denied(DenyCause(255)).to_string();
    assert_eq!(other, "the floor was denied with cause 255");
}
