//! The `dmr` channel of `lmr-iwf`: one slot of a DMR repeater or network, over Homebrew.
//!
//! Homebrew carries the air bursts of ETSI TS 102 361 in UDP. It has no standard; this is modelled
//! on MMDVMHost, DMRGateway and HBlink3. It has no grant, busy reply, affiliation or alarm cancel.
//!
//! ```toml
//! [channels.dmr]
//! kind = "dmr"
//! role = "peer"
//! remote = "127.0.0.1:62031"
//! peer_id = 100001
//! password_file = "dmr.password"
//! slot = 2
//! own_id = 9000
//! vocoder = { kind = "ambe3000", port = "/dev/ttyUSB2" }
//! ```

mod air;
mod channel;
#[doc(hidden)]
pub mod fuzz;
mod homebrew;
mod link;
mod settings;
#[doc(hidden)]
pub mod sim;
mod slot;
#[cfg(test)]
mod tests;

use lmr_iwf_adapter::{Adapter, BoxFuture, Capabilities, Kind, Port, PrivateCalls, RadioId};

use homebrew::Slot;
use settings::{Dmr, Role};

/// The kind `dmr`.
pub const KIND: Kind = Kind::new("dmr", |settings| Ok(Box::new(Dmr::read(settings)?)));

impl Adapter for Dmr {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.talkgroups = true;
        capabilities.notices = self.send_alarms;
        capabilities.private_calls = PrivateCalls::PerOver;
        capabilities
    }

    fn run(&self, port: Port) -> BoxFuture<'_, ()> {
        Box::pin(channel::run(self, port))
    }

    fn own_id(&self) -> Option<RadioId> {
        Some(self.station.own_id.into())
    }

    fn claims(&self) -> Vec<String> {
        let (address, peer) = (self.link.address, self.link.peer_id);
        // The two slots share a port, so only one of them can claim it against other kinds.
        let slot = match (self.link.role, self.station.slot) {
            (Role::Master, Slot::One) => format!("udp://{address}"),
            (Role::Master, slot) => format!("{slot} of udp://{address}"),
            (Role::Peer, slot) => format!("{slot} of peer {peer} at {address}"),
        };
        [slot].into_iter().chain(self.vocoder.claim()).collect()
    }
}
