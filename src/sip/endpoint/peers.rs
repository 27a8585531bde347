//! Who is served, and how they reach us.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::failover::Hop;
use super::{Endpoint, Peer};
use crate::ids::ServerId;
use crate::sip::address::DEFAULT_PORT;
use crate::sip::{Packet, Request, Response, Transport, Via};

const STRANGER_LOG_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Link {
    /// With the address that new requests go to.
    pub peer: Peer,
    /// Every address, in order of preference. There is none while its name is unknown.
    pub hops: Vec<Hop>,
    /// What the user was last told.
    pub up: Option<bool>,
    /// The reason that the user was last given, if it was for having no address.
    pub excuse: Option<String>,
    pub outbound_proxy: bool,
    advertised: Option<SocketAddr>,
}

impl Link {
    pub fn new(peer: Peer) -> Self {
        Self {
            hops: vec![Hop::new(peer.address.socket, peer.local)],
            peer,
            up: None,
            excuse: None,
            outbound_proxy: false,
            advertised: None,
        }
    }

    /// Our address on the way to one of the peer's.
    pub fn local_for(&self, remote: SocketAddr) -> SocketAddr {
        let hop = self.hops.iter().find(|hop| hop.remote.ip() == remote.ip());
        hop.map_or(self.peer.local, |hop| hop.local)
    }

    /// What Via and Contact say for a local address.
    pub fn shown(&self, local: SocketAddr) -> String {
        host_port(match self.advertised {
            Some(outside) if outside.port() == 0 => SocketAddr::new(outside.ip(), local.port()),
            Some(outside) => outside,
            None => local,
        })
    }

    /// The parameter that a URI needs to name the peer's transport.
    pub fn transport_param(&self) -> String {
        match self.peer.address.transport {
            Transport::Udp => String::new(),
            other => format!(";transport={other}"),
        }
    }
}

/// A packet, and the servers that its TLS connection was found to be with.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub packet: &'a Packet,
    pub certified: &'a [ServerId],
}

/// Keeps a scanner from filling the log.
#[derive(Debug, Default)]
pub(in crate::sip) struct Strangers {
    logged: Option<Instant>,
    refused: u64,
}

impl Strangers {
    pub const UNKNOWN: &str = "it is not the address of a configured server";

    pub fn note(&mut self, now: Instant, source: SocketAddr, reason: impl std::fmt::Display) {
        self.refused += 1;
        if self
            .logged
            .is_none_or(|at| now.duration_since(at) >= STRANGER_LOG_INTERVAL)
        {
            self.logged = Some(now);
            tracing::warn!(
                refused = self.refused,
                "refused SIP from {source}: {reason}"
            );
        }
    }
}

impl Endpoint {
    /// The URI at which `server` reaches `user` here, without angle brackets.
    pub fn contact_uri(&self, server: ServerId, user: &str) -> String {
        let link = &self.links[server.0];
        let mut uri = String::from("sip:");
        for byte in user.bytes() {
            if byte.is_ascii_alphanumeric() || b"-_.!~*'()+".contains(&byte) {
                uri.push(byte.into());
            } else {
                uri += &format!("%{byte:02X}");
            }
        }
        if !user.is_empty() {
            uri.push('@');
        }
        uri + &link.shown(link.peer.local) + &link.transport_param()
    }

    /// Names another address in Via and Contact, as behind NAT. Port 0 keeps our own port.
    pub fn set_advertised(&mut self, server: ServerId, address: Option<SocketAddr>) {
        self.links[server.0].advertised = address;
    }

    /// Whether requests outside a dialog name the peer in a Route (RFC 3261 8.1.2).
    pub fn set_outbound_proxy(&mut self, server: ServerId, is_proxy: bool) {
        self.links[server.0].outbound_proxy = is_proxy;
    }

    /// Whether a packet may be from this server. One that uses TLS is believed on nothing else.
    pub(super) fn is_from(&self, server: ServerId, arrival: Arrival) -> bool {
        let (link, packet) = (&self.links[server.0], arrival.packet);
        if link.peer.address.transport == Transport::Tls {
            arrival.certified.contains(&server)
        } else {
            let mut hosts = link.hops.iter().map(|hop| hop.remote.ip());
            hosts.any(|host| host == packet.source.ip())
        }
    }

    /// Names the peer that sent a request and which of its addresses did, or refuses it. Servers
    /// send from throwaway ports, so a port only decides between those that share an IP address.
    pub(super) fn admit(
        &mut self,
        arrival: Arrival,
        request: &Request,
    ) -> Option<(ServerId, Option<SocketAddr>)> {
        let Arrival { packet, certified } = arrival;
        let via_port = Via::top(request).map(|via| via.port.unwrap_or(DEFAULT_PORT));
        let servers = (0..self.links.len()).map(ServerId);
        let best = servers
            .filter(|server| self.is_from(*server, arrival))
            .flat_map(|server| {
                self.links[server.0]
                    .hops
                    .iter()
                    .map(move |h| (server, h.remote))
            })
            .filter(|(_, remote)| remote.ip() == packet.source.ip())
            .min_by_key(|(server, remote)| {
                let transport = self.links[server.0].peer.address.transport;
                (
                    remote.port() != packet.source.port(),
                    Some(remote.port()) != via_port,
                    transport != packet.transport,
                )
            });
        if let Some((server, remote)) = best {
            self.request_from(server, remote);
            return Some((server, Some(remote)));
        }
        if certified.is_empty() {
            self.strangers
                .note(self.now, packet.source, Strangers::UNKNOWN);
            self.respond_statelessly(packet, request, Response::new(403));
        }
        Some((*certified.first()?, None))
    }
}

/// An address as SIP writes it. An IPv6 zone means nothing to the peer.
pub(super) fn host_port(socket: SocketAddr) -> String {
    SocketAddr::new(socket.ip(), socket.port()).to_string()
}
