//! The load generator's one loop.

use std::time::Duration;

use crate::Outcome;
use crate::server::{Seen, Server};
use crate::streams::Streams;
use crate::wire::{self, new_port, now};

/// The longest wait for anything.
pub const LIMIT: Duration = Duration::from_secs(20);

pub struct Rig {
    pub server: Server,
    pub streams: Streams,
    /// Where the program under measurement is to listen for SIP or its control protocol.
    pub port: u16,
}

impl Rig {
    pub fn open() -> Outcome<Self> {
        let (streams, port) = (Streams::open()?, new_port());
        Ok(Self {
            server: Server::open(port, streams.mcptt.port)?,
            streams,
            port,
        })
    }

    /// Sleeps until signalling comes, a frame is due or it is `deadline`, and does what there is.
    pub fn turn(&mut self, deadline: Duration) -> Outcome {
        let due = self.streams.deadline().unwrap_or(deadline).min(deadline);
        wire::wait([&self.server.sip, &self.server.floor], due)?;
        self.server.serve()?;
        self.streams.advance()
    }

    pub fn run_for(&mut self, time: Duration) -> Outcome {
        let end = now() + time;
        while now() < end {
            self.turn(end)?;
        }
        Ok(())
    }

    /// Waits for the gateway to send this, and gives the time when it did.
    pub fn expect(&mut self, wanted: &Seen) -> Outcome<Duration> {
        let end = now() + LIMIT;
        while now() < end {
            // From the end, as what nobody waited for gathers at the start.
            let seen = &mut self.server.seen;
            if let Some(place) = seen.iter().rposition(|(seen, _)| seen == wanted) {
                return Ok(seen.remove(place).1);
            }
            self.turn(end)?;
        }
        Err(format!("waited in vain for {wanted:?}").into())
    }

    /// Keys a radio on a USRP channel for one frame of speech, and gives the time of the key-up.
    pub fn key_usrp(&self, port: u16, radio: usize, group: usize, pcm: &[u8]) -> Outcome<Duration> {
        let packet = |keyed: bool, kind: u8, payload: &[u8]| {
            let mut header = [0; 32];
            header[..4].copy_from_slice(b"USRP");
            (header[15], header[20]) = (keyed.into(), kind);
            self.streams.radio.send(port, [&header, payload].concat())
        };
        let [radio, group] = [radio, group].map(|id| (id as u32).to_be_bytes());
        let metadata = [&[8, 13], &radio[1..], &[0; 4], &group[1..], &[0; 3]].concat();
        let keyed = now();
        packet(true, 2, &metadata)?;
        packet(true, 0, pcm)?;
        packet(false, 0, &[])?;
        Ok(keyed)
    }
}
