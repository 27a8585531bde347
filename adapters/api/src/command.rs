//! What the gateway asks of an adapter.

use crate::{Frame, Position, Priority, PrivateCall, PrivateEnd, RadioId, Report, Talk, Talkgroup};

/// What the gateway asks of an adapter. Ignore what your protocol cannot do.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Command {
    /// Key up. Answer `TransmitReady` once on the air, and in any case `TransmitEnded` at last.
    /// No second one comes before that.
    Transmit(Talk),
    /// Speech to send now. Frames come about every 20 ms, and only after `TransmitReady`.
    Voice(Frame),
    /// The running transmission became more urgent.
    RaisePriority(Priority),
    /// Play what was given, unkey and report `TransmitEnded`. It can come before `TransmitReady`.
    Stop,

    /// The group's controlling function has this radio's alert: tell the radio.
    Acknowledge(Report),
    /// Tell a talkgroup's radios of someone else's alert or its cancel.
    Notify(Notice),

    /// Call a radio. Answer `PrivateAnswered` or `PrivateReleased`, perhaps after `PrivateRinging`.
    PrivateSetup(PrivateCall),
    /// Accept the private call that a radio asked for.
    PrivateAnswer,
    /// End or refuse the private call.
    PrivateRelease(PrivateEnd),

    /// A technician is watching in place of the gateway. From now on report `Carrier` and `Level`,
    /// and key the transmitter only when told to.
    Monitor,
}

/// News of an alert, for the radios of a talkgroup.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Notice {
    /// What happened.
    pub kind: NoticeKind,
    /// Whose radios to tell.
    pub talkgroup: Talkgroup,
    /// Whose alert it is, for radios that show text. It comes from outside: any character may occur.
    pub name: String,
    /// Their radio-side number, if they have one.
    pub radio: Option<RadioId>,
    /// Where they are, if known.
    pub position: Option<Position>,
}

impl Notice {
    /// A notice without a number or position.
    pub fn new(kind: NoticeKind, talkgroup: Talkgroup, name: impl Into<String>) -> Self {
        Self {
            kind,
            talkgroup,
            name: name.into(),
            radio: None,
            position: None,
        }
    }
}

/// What a [`Notice`] announces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoticeKind {
    /// An emergency alert was raised.
    Alert,
    /// It was cancelled.
    AlertCancelled,
}
