//! What the bridge and the MCPTT side say to each other. Radios appear here only as MCPTT IDs.

use std::time::Instant;

use lmr_iwf_adapter::Priority;

use super::{Pair, Scope};
use crate::ids::{GroupId, LegId, McpttId, OverId};
use crate::media::RtpTarget;

/// What the bridge asks of the MCPTT side.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    /// A radio wants the floor. There is one at a time in a scope; it is repeated if the talker
    /// becomes known.
    Talk(Scope, OverId, McpttId),
    TalkEnd(Scope),
    /// The board has an alert, cancel or petition for this scope's controlling function.
    Attend(Scope),
    /// A radio has started or stopped using a talkgroup.
    Presence(GroupId, McpttId, bool),
    /// The operator ends the emergency or imminent peril of a group homed here.
    EndCondition(GroupId),
    /// A radio calls an MCPTT user.
    Dial(Pair),
    /// The called radio is ringing.
    Ringing(Pair),
    /// The called radio answered.
    Answer(Pair),
    HangUp(Pair, CallEnd),
}

/// What the MCPTT side tells the bridge.
#[derive(Debug, Clone)]
pub enum Indication {
    Floor(Scope, OverId, Floor),
    /// An MCPTT user talks. Repeated when the listeners change.
    RemoteTalk(Scope, RemoteTalk),
    RemoteEnd(Scope),
    /// An MCPTT user calls a radio.
    Ring {
        pair: Pair,
        manual_answer: bool,
    },
    /// The called MCPTT user answered.
    Answered(Pair),
    Released(Pair, CallEnd),
}

/// What became of a radio's request for the floor.
#[derive(Debug, Clone)]
pub enum Floor {
    Granted,
    /// Where the speech goes. It is held until the first of these.
    Listeners(Vec<RtpTarget>),
    /// The arbiter is silent. The request stands, but a patch need not wait for it.
    Unanswered {
        server_down: bool,
    },
    /// Denied, revoked or failed, for the reason given in words. No `TalkEnd` is needed.
    Refused(String),
}

#[derive(Debug, Clone)]
pub struct RemoteTalk {
    pub leg: LegId,
    pub talker: Option<McpttId>,
    pub priority: Priority,
    /// Speech that arrived from this moment on belongs to it.
    pub since: Instant,
    /// The other legs that hear it.
    pub listeners: Vec<RtpTarget>,
}

/// Why a private call ended or never began.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CallEnd {
    Released,
    Busy,
    Declined,
    Unreachable,
    /// The radio's channel has no private calls.
    NotCarried,
}

impl CallEnd {
    pub fn words(self) -> &'static str {
        match self {
            Self::Released => "released",
            Self::Busy => "busy",
            Self::Declined => "declined",
            Self::Unreachable => "unreachable",
            Self::NotCarried => "the radio's channel has no private calls",
        }
    }
}
