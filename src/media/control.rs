//! How the signalling task steers speech without touching it.
//!
//! Speech has two kinds of source, a radio channel and an RTP leg, and the same two kinds of sink.
//! A source holds what it gets until it is told where that goes, so no first word is lost to a
//! decision still being made.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use lmr_iwf_adapter::{Command, Event, Frame, Priority, RadioId, Talk};

use super::RtpStream;
use crate::ids::{ChannelId, LegId, OverId, Ssrc, TransmissionId};

/// The two payload formats of RFC 4867.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

/// AMR-WB as agreed for one leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    pub payload_type: u8,
    /// `None` if the SDP had no rtpmap: told from the size of what arrives, and sent likewise.
    pub packing: Option<Packing>,
    /// Bit n is set if mode n may be sent.
    pub modes: u16,
}

/// A leg that speech is sent to.
#[derive(Debug, Clone)]
pub struct RtpTarget {
    pub leg: LegId,
    pub remote: SocketAddr,
    pub format: Format,
    pub ssrc: Ssrc,
    pub stream: Arc<Mutex<RtpStream>>,
}

/// A transmission that speech is sent to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RadioTarget {
    pub channel: ChannelId,
    pub transmission: TransmissionId,
}

/// A signal for radios that have no other way to be told.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    /// Your over was not heard.
    Busy,
    Alert,
    AlertCancelled,
}

/// What the signalling task asks of a radio channel.
#[derive(Debug, Clone)]
pub enum ChannelControl {
    /// Sends an over, from its start, to these transmissions, and finishes them when it ends.
    ToRadios(OverId, Vec<RadioTarget>),
    /// Sends an over, from its start, to these legs. Repeated when they change.
    /// With no legs the speech is let go as if it had been sent.
    ToNetwork(OverId, Vec<RtpTarget>),
    /// Forgets an over, and finishes the transmissions that it feeds.
    Discard(OverId),

    /// Queues a transmission. Its source feeds and finishes it.
    Transmit(TransmissionId, Talk),
    RaisePriority(TransmissionId, Priority),
    /// Queues a tone ahead of waiting speech of the same priority.
    Tone(Tone, Talk),
    /// Passed to the adapter as it is.
    Adapter(Command),
    /// A disabled channel unkeys. Its notices, acknowledgements and alert tones wait.
    Enable(bool),
}

/// What a radio channel tells the signalling task.
#[derive(Debug, Clone, PartialEq)]
pub enum ChannelReport {
    /// Its speech is held until it has been sent `ToNetwork` or is discarded.
    OverStarted(OverId, Talk),
    TalkerIdentified(OverId, RadioId),
    PriorityRaised(OverId, Priority),
    /// The radio unkeyed or was timed out. Comes once for every over, discarded or not.
    OverEnded(OverId),
    /// The last of an ended over has gone to the network.
    OverSent(OverId),
    /// The transmitter keyed or unkeyed.
    Transmitting(bool),
    /// Anything that is not about speech, and the channel's own faults.
    Adapter(Event),
}

/// What the signalling task asks of an RTP leg.
#[derive(Debug, Clone)]
pub enum LegControl {
    /// RTP counts only from this peer and in this format. Until then, packets are held briefly.
    Configure {
        remote: SocketAddr,
        format: Format,
        /// Only audible speech is reported, for calls without floor control.
        by_level: bool,
    },
    /// Sends what has arrived since `since`, and all that follows, to these sinks. Repeated when
    /// they change; a transmission that is no longer named is finished.
    Route {
        since: Instant,
        radios: Vec<RadioTarget>,
        network: Vec<RtpTarget>,
    },
    /// Ends the route once packets that trail the floor message have had time to arrive.
    Unroute,
}

/// What an RTP leg tells the signalling task.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LegReport {
    /// Speech is arriving, routed or not: at once after a gap, then every 250 ms.
    Speech(Ssrc),
}

/// What a source gives to one of a channel's transmissions.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Feed {
    /// One frame in steady state; what was held comes in one piece.
    Speech(TransmissionId, Vec<Frame>),
    /// No more will come.
    Finish(TransmissionId),
}

/// What a channel or leg wants done, in order.
#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    /// For the channel's adapter.
    Command(Command),
    /// For the signalling task, from a channel.
    Channel(ChannelReport),
    /// For the signalling task, from a leg.
    Leg(LegId, LegReport),
    /// To be sent from the RTP port of `leg`.
    Rtp {
        leg: LegId,
        remote: SocketAddr,
        bytes: Vec<u8>,
    },
    /// For a channel, which may be the one that gives it.
    Feed(ChannelId, Feed),
}
