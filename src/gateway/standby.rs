//! The machine of a gateway that is not the active one of its cluster.

use std::net::SocketAddr;

use super::{Gateway, Now, Start, endpoint};
use crate::outbox::Output;
use crate::store::Contents;

impl Gateway {
    /// One that answers every request with 503, and sends nothing else.
    pub fn standby(now: Now, start: Start) -> Self {
        let local = start.local.clone();
        let mut gateway = Self::assemble(now, start);
        gateway.stand_by(now, &local);
        gateway
    }

    /// Falls silent without taking leave of anyone. Radios' alerts are still stored.
    pub fn stand_by(&mut self, now: Now, local: &[SocketAddr]) {
        self.sip = endpoint(now.instant, &self.config, local, self.sip.random());
        self.sip.unavailable = true;
        self.stopping = true;
        self.release_all();
        (self.ready).retain(|output| matches!(output, Output::Store(..) | Output::Event(_)));
    }

    pub fn is_standby(&self) -> bool {
        self.sip.unavailable
    }

    /// Lets go of whatever waits for the disk.
    pub fn release_all(&mut self) {
        self.release(|_, _| true);
    }

    /// Adds stored alerts and emergencies to those it has, as a start would.
    pub fn take_up(&mut self, now: Now, stored: &Contents) {
        self.step(now, |gateway, now| {
            gateway.with_bridge(now, |bridge, cx| bridge.take_up(cx, stored));
        });
    }
}
