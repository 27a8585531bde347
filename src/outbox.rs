//! What a step of the bridge or the MCPTT side leaves to be done.

use std::collections::VecDeque;
use std::net::SocketAddr;

use crate::bridge::{Indication, Request};
use crate::events::Event;
use crate::ids::{ChannelId, LegId};
use crate::media::{ChannelControl, LegControl};
use crate::sip::Packet;
use crate::store::Change;

/// Work for whoever owns the sockets, the speech and the disk.
#[derive(Debug)]
pub enum Output {
    Sip(Packet),
    /// A datagram to send from a leg's floor control port.
    Floor(LegId, SocketAddr, Vec<u8>),
    Leg(LegId, LegControl),
    /// The leg's ports are no longer needed.
    Close(LegId),
    Channel(ChannelId, ChannelControl),
    /// To be written as one transaction, and then reported with this number.
    Store(u64, Vec<Change>),
    Event(Event),
}

#[derive(Debug, Default)]
pub struct Outbox {
    pub outputs: VecDeque<Output>,
    /// From the bridge to the MCPTT side.
    pub requests: VecDeque<Request>,
    /// From the MCPTT side to the bridge.
    pub indications: VecDeque<Indication>,
    pub changes: Vec<Change>,
    /// Whether the outside world must not learn of this step before its changes are on disk.
    pub durable: bool,
}

impl Outbox {
    pub fn channel(&mut self, channel: ChannelId, control: ChannelControl) {
        self.outputs.push_back(Output::Channel(channel, control));
    }

    pub fn leg(&mut self, leg: LegId, control: LegControl) {
        self.outputs.push_back(Output::Leg(leg, control));
    }

    pub fn event(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    /// Stores a change before anyone hears of it.
    pub fn store(&mut self, change: Change) {
        self.durable = true;
        self.store_later(change);
    }

    /// Stores a change that nothing need wait for.
    pub fn store_later(&mut self, change: Change) {
        self.changes.push(change);
    }
}
