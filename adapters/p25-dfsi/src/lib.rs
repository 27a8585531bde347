//! The `p25-dfsi` channel of `lmr-iwf`: the host side of one conventional P25 base station.
//!
//! It is modelled on version 1 of the Digital Fixed Station Interface (TIA-102.BAHA) as dvmhost
//! speaks it. It sends no signalling blocks, so it can neither acknowledge nor send an emergency
//! alarm; the emergency bit of a voice call goes both ways.
//!
//! ```toml
//! [channels.p25]
//! kind = "p25-dfsi"
//! listen = "127.0.0.1:50006"
//! remote = "127.0.0.1:7000"
//! own_id = 9000
//! vocoder = { kind = "ambe3000", port = "/dev/ttyUSB2", p25 = true }
//! ```

mod air;
mod block;
mod call;
mod control;
mod decoding;
mod framer;
#[doc(hidden)]
pub mod fuzz;
mod link;
mod machine;
mod receiver;
mod session;
mod settings;
#[doc(hidden)]
pub mod sim;
#[cfg(test)]
mod tests;
mod transmitter;

use lmr_iwf_adapter::{Adapter, BoxFuture, Capabilities, Kind, Port, PrivateCalls, RadioId};
use lmr_iwf_udp::settings::claim;

use settings::Dfsi;

/// The kind `p25-dfsi`.
pub const KIND: Kind = Kind::new("p25-dfsi", |settings| Ok(Box::new(Dfsi::read(settings)?)));

impl Adapter for Dfsi {
    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        if self.digital.is_some() {
            capabilities.talkgroups = true;
            capabilities.private_calls = PrivateCalls::PerOver;
        }
        capabilities
    }

    fn run(&self, port: Port) -> BoxFuture<'_, ()> {
        Box::pin(link::run(self, port))
    }

    fn own_id(&self) -> Option<RadioId> {
        self.digital.as_ref().map(|digital| digital.own_id.into())
    }

    fn claims(&self) -> Vec<String> {
        let vocoder = self.digital.as_ref().and_then(|d| d.vocoder.claim());
        // A station serves one host.
        let addresses = [self.listen, self.voice, self.remote].map(claim);
        addresses.into_iter().chain([vocoder]).flatten().collect()
    }
}
