//! What passes between an endpoint and its sockets.

use std::fmt;
use std::net::SocketAddr;

use super::{Address, Transport};

/// One whole SIP message. What one endpoint sends can be given to another unchanged.
#[derive(Clone, PartialEq, Eq)]
pub struct Packet {
    pub transport: Transport,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub bytes: Vec<u8>,
}

impl Packet {
    pub fn destination_address(&self) -> Address {
        Address {
            transport: self.transport,
            socket: self.destination,
        }
    }
}

impl fmt::Debug for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = String::from_utf8_lossy(&self.bytes);
        let destination = self.destination_address();
        write!(f, "{} -> {destination} {text:?}", self.source)
    }
}

/// What was sent to an address may not have arrived.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TransportFailure {
    pub destination: Address,
    pub reason: String,
}
