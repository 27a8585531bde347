//! Who is served, and whether they are alive.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::client::Owner;
use super::{ClientTxn, Endpoint, Event, Peer, Timer};
use crate::ids::ServerId;
use crate::sip::address::DEFAULT_PORT;
use crate::sip::{Method, Packet, Request, Response, Transport, Via};

/// Long enough for three retransmissions.
const PROBE_TIME: Duration = Duration::from_secs(4);
const PROBE_INTERVAL_WHILE_DOWN: Duration = Duration::from_secs(2);
const STRANGER_LOG_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Link {
    pub peer: Peer,
    up: Option<bool>,
    probe: Option<ClientTxn>,
}

impl Link {
    pub fn new(peer: Peer) -> Self {
        Self {
            peer,
            up: None,
            probe: None,
        }
    }

    pub fn is_probing(&self) -> bool {
        self.probe.is_some()
    }
}

/// Keeps a scanner from filling the log.
#[derive(Debug, Default)]
pub(in crate::sip) struct Strangers {
    logged: Option<Instant>,
    refused: u64,
}

impl Strangers {
    pub fn note(&mut self, now: Instant, source: SocketAddr) {
        self.refused += 1;
        if self
            .logged
            .is_none_or(|at| now.duration_since(at) >= STRANGER_LOG_INTERVAL)
        {
            self.logged = Some(now);
            tracing::warn!(
                refused = self.refused,
                "refused SIP from {source}, which is not the address of a configured server"
            );
        }
    }
}

impl Endpoint {
    /// The URI at which `server` reaches `user` here, without angle brackets.
    pub fn contact_uri(&self, server: ServerId, user: &str) -> String {
        let peer = self.peer(server);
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
        uri += &host_port(peer.local);
        if peer.address.transport != Transport::Udp {
            uri += &format!(";transport={}", peer.address.transport);
        }
        uri
    }

    /// Changes [`Peer::local`], as when the network comes up after we do.
    pub fn set_local(&mut self, server: ServerId, local: SocketAddr) {
        self.links[server.0].peer.local = local;
    }

    pub(super) fn peer(&self, server: ServerId) -> &Peer {
        &self.links[server.0].peer
    }

    /// Names the peer that sent a request, or refuses it. Servers send from throwaway ports, so a
    /// port only decides between peers that share an IP address.
    pub(super) fn admit(&mut self, packet: &Packet, request: &Request) -> Option<ServerId> {
        let via_port = Via::top(request).map(|via| via.port.unwrap_or(DEFAULT_PORT));
        let peers = self.links.iter().map(|link| link.peer.address).enumerate();
        let best = peers
            .filter(|(_, address)| address.socket.ip() == packet.source.ip())
            .min_by_key(|(_, address)| {
                let port = address.socket.port();
                let other_transport = address.transport != packet.transport;
                (
                    port != packet.source.port(),
                    Some(port) != via_port,
                    other_transport,
                )
            });
        let Some((index, _)) = best else {
            self.strangers.note(self.now, packet.source);
            self.respond_statelessly(packet, request, Response::new(403));
            return None;
        };
        self.heard_from(ServerId(index));
        Some(ServerId(index))
    }

    pub(super) fn heard_from(&mut self, server: ServerId) {
        self.drop_probe(server);
        let link = &mut self.links[server.0];
        if link.up.replace(true) != Some(true) {
            self.events.push_back(Event::ServerUp(server));
        }
        if let Some(interval) = link.peer.probe_interval {
            self.start_timer(Timer::Probe(server), interval.max(super::T1));
        }
    }

    pub(super) fn probe(&mut self, server: ServerId) {
        let address = self.peer(server).address;
        if self.drop_probe(server) {
            self.probe_failed(server, format!("no answer from {address}"));
        }
        let txn = ClientTxn(self.next_id());
        let link = &mut self.links[server.0];
        link.probe = Some(txn);
        let patience = match link.up {
            Some(false) => PROBE_INTERVAL_WHILE_DOWN,
            _ => PROBE_TIME,
        };
        self.start_timer(Timer::Probe(server), patience);
        let request = Request::new(
            Method::Options,
            format!("sip:{}", host_port(address.socket)),
        );
        self.send_outside_dialog(txn, server, request, Owner::Probe);
    }

    pub(super) fn probe_failed(&mut self, server: ServerId, reason: String) {
        let link = &mut self.links[server.0];
        link.probe = None;
        if link.up.replace(false) != Some(false) {
            self.events.push_back(Event::ServerDown(server, reason));
        }
        self.start_timer(Timer::Probe(server), PROBE_INTERVAL_WHILE_DOWN);
    }

    /// Returns whether a probe was waiting for its answer.
    fn drop_probe(&mut self, server: ServerId) -> bool {
        let probe = self.links[server.0].probe.take();
        probe.and_then(|txn| self.remove_client(txn)).is_some()
    }
}

/// An address as SIP writes it. An IPv6 zone means nothing to the peer.
pub(super) fn host_port(socket: SocketAddr) -> String {
    SocketAddr::new(socket.ip(), socket.port()).to_string()
}
