//! What floor control messages say (TS 24.380 8.2).

use std::fmt;

use crate::adapter::Priority;
use crate::ids::{McpttId, Ssrc};

/// One floor control message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// The sender's SSRC, or the one that the receiver asked for with `mc_floor_ssrc`.
    pub ssrc: Ssrc,
    pub kind: Kind,
    /// Not written for the kinds that cannot ask for a Floor Ack.
    pub ack_required: bool,
    pub indicator: Option<Indicator>,
    pub track_info: Option<TrackInfo>,
}

/// A message's type and own fields. Peers leave out even mandatory fields, so few are demanded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Kind {
    Request {
        priority: Option<u8>,
        user: Option<McpttId>,
    },
    Granted {
        /// Seconds of talk left.
        duration: Option<u16>,
        priority: Option<u8>,
        /// The SSRC to talk with.
        ssrc: Option<Ssrc>,
    },
    Taken {
        talker: Option<McpttId>,
        may_request: Option<bool>,
        sequence: Option<u16>,
        ssrc: Option<Ssrc>,
    },
    Deny(DenyCause),
    Release {
        user: Option<McpttId>,
    },
    Idle {
        sequence: Option<u16>,
    },
    Revoke(RevokeCause),
    QueuePositionRequest,
    QueuePositionInfo {
        /// 1 is first. See also [`Kind::NOT_QUEUED`].
        position: u8,
        priority: u8,
    },
    Ack {
        /// 0 is a participant, 2 the controlling function.
        source: u16,
        subtype: u8,
    },
    /// Flow control, queue management and multi-talker: acknowledged if asked, and no more.
    Unsupported {
        subtype: u8,
    },
}

impl Kind {
    /// The queue position of a request that is not in the queue.
    pub const NOT_QUEUED: u8 = 254;
}

impl Message {
    pub fn new(ssrc: Ssrc, kind: Kind) -> Self {
        Self {
            ssrc,
            kind,
            ack_required: false,
            indicator: None,
            track_info: None,
        }
    }

    /// The Floor Ack that this message asks for, if any.
    pub(super) fn ack(&self, ssrc: Ssrc, source: u16) -> Option<Self> {
        let subtype = self.kind.subtype();
        self.ack_required.then(|| Self {
            track_info: self.track_info.clone(),
            ..Self::new(ssrc, Kind::Ack { source, subtype })
        })
    }
}

/// The Floor Indicator's bits (8.2.3.15).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    const NORMAL: u16 = 0x8000;
    const BROADCAST: u16 = 0x4000;
    const EMERGENCY: u16 = 0x1000;
    const IMMINENT_PERIL: u16 = 0x0800;
    const QUEUEING: u16 = 0x0400;

    pub fn new(urgency: Priority, broadcast: bool, queueing: bool) -> Self {
        let call = match urgency {
            Priority::Emergency => Self::EMERGENCY,
            Priority::ImminentPeril => Self::IMMINENT_PERIL,
            _ if broadcast => 0,
            _ => Self::NORMAL,
        };
        let bit = |bit, set| if set { bit } else { 0 };
        Self(call | bit(Self::BROADCAST, broadcast) | bit(Self::QUEUEING, queueing))
    }

    pub fn urgency(self) -> Priority {
        if self.0 & Self::EMERGENCY != 0 {
            Priority::Emergency
        } else if self.0 & Self::IMMINENT_PERIL != 0 {
            Priority::ImminentPeril
        } else {
            Priority::Normal
        }
    }
}

/// The path back to a participant behind a non-controlling function (8.2.3.13).
///
/// Implementations disagree on what its length counts, so it is kept and echoed as it came.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TrackInfo {
    pub(super) length: u8,
    /// With its padding.
    pub(super) value: Vec<u8>,
}

impl TrackInfo {
    pub fn queueing_capable(&self) -> bool {
        self.value.first() == Some(&1)
    }
}

/// Why a request was denied (8.2.6.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DenyCause(pub u16);

impl DenyCause {
    pub const FLOOR_TAKEN: Self = Self(1);
    pub const ALONE: Self = Self(3);
    pub const RECEIVE_ONLY: Self = Self(5);
    pub const QUEUE_FULL: Self = Self(7);
}

/// Why the floor was taken away (8.2.10.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RevokeCause(pub u16);

impl RevokeCause {
    pub const TOO_LONG: Self = Self(2);
    pub const NO_PERMISSION: Self = Self(3);
    pub const PRE_EMPTED: Self = Self(4);
}

/// Why someone who wants to talk may not, or may no longer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Denied(DenyCause),
    Revoked(RevokeCause),
    NoAnswer,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, cause) = match *self {
            Self::Denied(DenyCause(cause)) => ("denied", cause),
            Self::Revoked(RevokeCause(cause)) => ("revoked", cause),
            Self::NoAnswer => return f.write_str("the floor server did not answer"),
        };
        let reason = match (self, cause) {
            (Self::Denied(_), 1) => "someone else is talking",
            (Self::Denied(_), 2) => "the server has a fault",
            (Self::Denied(_), 3) | (Self::Revoked(_), 1) => "no one else is in the call",
            (Self::Denied(_), 4) => "it is too soon to ask again",
            (Self::Denied(_), 5) => "this user may only listen",
            (Self::Denied(_), 7) => "the queue is full",
            (Self::Revoked(_), 2) => "the talk limit was reached",
            (Self::Revoked(_), 3) => "there is no permission to talk",
            (Self::Revoked(_), 4) => "another talker took over",
            (Self::Revoked(_), 7) => "another user asked for it",
            (_, 6) => "the server has no resources",
            _ => return write!(f, "the floor was {verb} with cause {cause}"),
        };
        write!(f, "the floor was {verb}: {reason}")
    }
}
