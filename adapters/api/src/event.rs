//! What an adapter tells the gateway.

use crate::{Frame, Notice, Position, Priority, PrivateCall, PrivateEnd, RadioId, Talk, Talkgroup};

/// What an adapter tells the gateway.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The channel is ready. It counts as down until this is reported.
    LinkUp,
    /// The channel is unusable, for the reason given in words. Any over or private call is ended.
    LinkDown(String),
    /// Something a technician should know of, in words. The link stays up.
    Fault(String),

    /// A radio keyed. An over still open is ended.
    TalkStart(Talk),
    /// The talker of the open over became known.
    TalkerIdentified(RadioId),
    /// The open over became more urgent.
    PriorityRaised(Priority),
    /// Speech of the open over, as soon as it arrives.
    Voice(Frame),
    /// The radio unkeyed.
    TalkEnd,

    /// The transmitter is on the air and speech may follow.
    TransmitReady,
    /// The transmission is over and the transmitter is idle.
    TransmitEnded(TransmitEnd),

    /// A radio's emergency button. Report every repeat.
    Alert(Report),
    /// A radio withdraws its alert and any emergency that it declared.
    Cancel(Report),
    /// A radio declares imminent peril without talking.
    ImminentPeril(Report),
    /// A radio withdraws its imminent peril.
    ImminentPerilCancel(Report),
    /// A radio reported where it is.
    Location(RadioId, Position),
    /// A radio selected a talkgroup.
    GroupSelected(RadioId, Talkgroup),
    /// This notice did not get out. The gateway transmits a tone in its place.
    NoticeFailed(Notice),

    /// A radio asks for a private call. The gateway sends `PrivateAnswer` or `PrivateRelease`.
    PrivateSetup(PrivateCall),
    /// The called radio is ringing.
    PrivateRinging,
    /// The called radio answered.
    PrivateAnswered,
    /// The radio side ended or refused the private call. Not sent for `PrivateRelease`.
    PrivateReleased(PrivateEnd),

    /// Carrier came or went, whether or not it makes an over. Only after `Command::Monitor`.
    Carrier(bool),
    /// The [`Frame::level_db`] of audio that was captured, speech or not. Only after
    /// `Command::Monitor`.
    Level(f32),
}

/// Why a transmission ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransmitEnd {
    /// The gateway asked for it.
    Stopped,
    /// The channel is taken, or a radio took it away. The gateway tries again with what is left.
    Busy,
    /// It cannot be made, for the reason given in words.
    Failed(String),
}

/// An alert or a like report from a radio.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The sender, if known.
    pub radio: Option<RadioId>,
    /// The talkgroup it was sent on. Without one the gateway takes the radio's last.
    pub talkgroup: Option<Talkgroup>,
    /// A position that came with it. Without one the gateway takes the radio's last.
    pub position: Option<Position>,
}

impl Report {
    /// A report without a position.
    pub fn new(radio: Option<RadioId>, talkgroup: Option<Talkgroup>) -> Self {
        Self {
            radio,
            talkgroup,
            position: None,
        }
    }
}
