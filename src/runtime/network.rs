//! The gateway's SIP sockets, and the way to each server.

use std::net::SocketAddr;

use tokio::sync::mpsc;

use crate::config::Config;
use crate::gateway::{Gateway, Input};
use crate::ids::ServerId;
use crate::sip::{Address, Inbound, Packet, SocketError, Sockets};

pub(super) struct Network {
    sockets: Sockets,
    inbound: mpsc::Receiver<Inbound>,
    local: Vec<SocketAddr>,
}

impl Network {
    pub fn open(config: &Config) -> Result<Self, SocketError> {
        let peers: Vec<Address> = config.servers.iter().map(|server| server.address).collect();
        let (sockets, inbound) = Sockets::bind(&config.sip.listen, &peers)?;
        let local = peers.iter().map(|peer| sockets.local_for(*peer));
        Ok(Self {
            local: local.collect::<Result<_, _>>()?,
            sockets,
            inbound,
        })
    }

    /// The listen addresses, with their real ports.
    pub fn bound(&self) -> Vec<Address> {
        self.sockets.bound().to_vec()
    }

    /// Where each server reaches us at the start.
    pub fn local(&self) -> Vec<SocketAddr> {
        self.local.clone()
    }

    pub fn send(&self, packet: Packet) {
        self.sockets.send(packet);
    }

    /// Nothing is lost if it is cancelled.
    pub async fn recv(&mut self) -> Option<Input> {
        Some(match self.inbound.recv().await? {
            Inbound::Packet(packet) => Input::Sip(packet),
            Inbound::Failure(failure) => Input::SipFailure(failure),
        })
    }

    /// A server may be down only because the network came up after we did, or has changed.
    pub fn find_routes(&self, gateway: &mut Gateway) {
        for server in (0..gateway.config.servers.len()).map(ServerId) {
            if gateway.is_down(server)
                && let Ok(local) = self.sockets.local_for(gateway.config[server].address)
            {
                gateway.sip.set_local(server, local);
            }
        }
    }
}
