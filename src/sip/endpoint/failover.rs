//! Which addresses of a server are alive, and moving requests between them (RFC 3263 4.3).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::client::{Outgoing, Owner};
use super::peers::{Link, host_port};
use super::{ClientTxn, Endpoint, Event, T1, Timer};
use crate::ids::ServerId;
use crate::sip::{Address, Method, Request, Response};

/// Long enough for three retransmissions.
const PROBE_TIME: Duration = Duration::from_secs(4);
const PROBE_INTERVAL_WHILE_DOWN: Duration = Duration::from_secs(2);
/// How long a request waits in silence before it tries another address. It may be an alert.
pub(super) const PATIENCE: Duration = Duration::from_secs(2);
pub(super) const NO_ADDRESS: &str = "its address is not known yet";

/// The best comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Health {
    Up,
    Unknown,
    Silent,
    /// It answered a probe with 503, as a standby does.
    Refusing,
}

/// One address of a server.
#[derive(Debug)]
pub(super) struct Hop {
    pub remote: SocketAddr,
    pub local: SocketAddr,
    pub probe: Option<ClientTxn>,
    health: Health,
}

impl Hop {
    pub fn new(remote: SocketAddr, local: SocketAddr) -> Self {
        Self {
            remote,
            local,
            probe: None,
            health: Health::Unknown,
        }
    }

    fn is_down(&self) -> bool {
        self.health > Health::Unknown
    }
}

impl Link {
    fn hop(&self, remote: SocketAddr) -> Option<&Hop> {
        self.hops.iter().find(|hop| hop.remote == remote)
    }

    /// A dialog stays with the address that it began on, unless that is down.
    pub fn address_for(&self, began_on: Option<SocketAddr>) -> Address {
        let hop = began_on.and_then(|remote| self.hop(remote));
        let alive = hop.filter(|hop| !hop.is_down());
        alive.map_or(self.peer.address, |hop| self.address(hop.remote))
    }

    fn address(&self, socket: SocketAddr) -> Address {
        Address {
            socket,
            ..self.peer.address
        }
    }
}

impl Endpoint {
    /// Replaces the addresses of a server, each given with where it reaches us. The error says why
    /// there is none. Addresses that stay keep their state.
    pub fn set_addresses(
        &mut self,
        now: Instant,
        server: ServerId,
        addresses: Result<Vec<(SocketAddr, SocketAddr)>, String>,
    ) {
        self.now = now;
        let wanted = addresses.as_deref().unwrap_or_default();
        let known: Vec<_> = self.links[server.0].hops.iter().map(|h| h.remote).collect();
        for &gone in known.iter().filter(|k| wanted.iter().all(|(w, _)| w != *k)) {
            self.drop_probe(server, gone);
            self.timers.stop(&Timer::Probe(server, gone));
        }
        let link = &mut self.links[server.0];
        let mut old = std::mem::take(&mut link.hops);
        for &(remote, local) in wanted {
            if link.hop(remote).is_some() {
                continue;
            }
            let kept = old.extract_if(.., |hop| hop.remote == remote).next();
            if kept.is_none() && link.peer.probe_interval.is_some() {
                self.timers.set(Timer::Probe(server, remote), Some(now));
            }
            let hop = kept.unwrap_or(Hop::new(remote, local));
            link.hops.push(Hop { local, ..hop });
        }
        let reason = addresses.err();
        self.choose_address(
            server,
            reason.as_deref().unwrap_or("its address has changed"),
        );
    }

    /// Keeps to the address in use while it is alive, since it holds our affiliations. A move is
    /// told as down and up again, so that the user renews them.
    fn choose_address(&mut self, server: ServerId, reason: &str) {
        let link = &mut self.links[server.0];
        let current = link.peer.address.socket;
        let rank = |hop: &&Hop| (hop.is_down(), hop.remote != current, hop.health);
        let best = link.hops.iter().min_by_key(rank);
        let best = best.map(|hop| (hop.remote, hop.local, hop.health));
        let (remote, local, health) = best.unwrap_or((current, link.peer.local, Health::Silent));
        (link.peer.address.socket, link.peer.local) = (remote, local);

        let moved = remote != current && link.up == Some(true);
        // A look-up that was pending must not hide what has gone wrong since.
        let is_news = link.up != Some(false) || link.excuse.as_ref().is_some_and(|e| e != reason);
        if (moved || health > Health::Unknown) && is_news {
            link.up = Some(false);
            link.excuse = link.hops.is_empty().then(|| reason.to_owned());
            let reason = if moved {
                format!("{reason}; moving to {}", link.peer.address)
            } else {
                reason.to_owned()
            };
            self.events.push_back(Event::ServerDown(server, reason));
        }
        // Without probes, nothing else would end the outage.
        let presumed = link.peer.probe_interval.is_none() && link.up == Some(false);
        let alive = health == Health::Up || (health == Health::Unknown && presumed);
        if alive && link.up.replace(true) != Some(true) {
            self.events.push_back(Event::ServerUp(server));
        }
    }

    fn hop_mut(&mut self, server: ServerId, remote: SocketAddr) -> Option<&mut Hop> {
        let mut hops = self.links[server.0].hops.iter_mut();
        hops.find(|hop| hop.remote == remote)
    }

    /// A server that refuses our requests may still send its own.
    pub(super) fn request_from(&mut self, server: ServerId, remote: SocketAddr) {
        let hop = self.links[server.0].hop(remote);
        if hop.is_some_and(|hop| hop.health != Health::Refusing) {
            self.heard_from(server, remote);
        }
    }

    pub(super) fn heard_from(&mut self, server: ServerId, remote: SocketAddr) {
        self.drop_probe(server, remote);
        let Some(hop) = self.hop_mut(server, remote) else {
            return;
        };
        hop.health = Health::Up;
        self.choose_address(server, "another of its addresses answered first");
        if let Some(interval) = self.links[server.0].peer.probe_interval {
            self.start_timer(Timer::Probe(server, remote), interval.max(T1));
        }
    }

    pub(super) fn probe(&mut self, server: ServerId, remote: SocketAddr) {
        if self.drop_probe(server, remote) {
            let reason = format!("no answer from {}", self.links[server.0].address(remote));
            self.probe_failed(server, remote, &Response::local(408, &reason));
        }
        let txn = ClientTxn(self.next_id());
        let Some(hop) = self.hop_mut(server, remote) else {
            return;
        };
        hop.probe = Some(txn);
        let patience = if hop.is_down() {
            PROBE_INTERVAL_WHILE_DOWN
        } else {
            PROBE_TIME
        };
        self.start_timer(Timer::Probe(server, remote), patience);
        let request = Request::new(Method::Options, format!("sip:{}", host_port(remote)));
        let outgoing = Outgoing {
            destination: remote,
            preloaded: false,
            ..self.outside_dialog(server, request, Owner::Probe)
        };
        self.start_client(txn, outgoing);
    }

    /// Any answer but 503 has ended the probe before it comes to this.
    pub(super) fn probe_failed(&mut self, server: ServerId, remote: SocketAddr, answer: &Response) {
        let (health, reason) = if answer.is_local() {
            (Health::Silent, answer.reason().to_owned())
        } else {
            let address = self.links[server.0].address(remote);
            let reason = format!("{address} answers 503 {}", answer.reason());
            (Health::Refusing, reason)
        };
        if let Some(hop) = self.hop_mut(server, remote) {
            (hop.probe, hop.health) = (None, health);
            self.choose_address(server, &reason);
            self.start_timer(Timer::Probe(server, remote), PROBE_INTERVAL_WHILE_DOWN);
        }
    }

    /// Returns whether a probe was waiting for its answer.
    fn drop_probe(&mut self, server: ServerId, remote: SocketAddr) -> bool {
        let probe = self
            .hop_mut(server, remote)
            .and_then(|hop| hop.probe.take());
        probe.and_then(|txn| self.remove_client(txn)).is_some()
    }

    /// Brings forward the probe of an address that has let a request down.
    fn doubt(&mut self, server: ServerId, remote: SocketAddr) {
        let link = &self.links[server.0];
        let trusted = |hop: &Hop| hop.probe.is_none() && !hop.is_down();
        if link.peer.probe_interval.is_some() && link.hop(remote).is_some_and(trusted) {
            self.start_timer(Timer::Probe(server, remote), Duration::ZERO);
        }
    }

    pub(super) fn can_move(&self, outgoing: &Outgoing) -> bool {
        let wanted = outgoing
            .dialog
            .is_none_or(|id| self.dialogs.contains_key(&id));
        let follows_another = *outgoing.request.method() == Method::Cancel;
        let has_choice = self.links[outgoing.server.0].hops.len() > 1;
        has_choice && outgoing.preloaded && wanted && !follows_another
    }

    fn untried(&self, outgoing: &Outgoing) -> Option<&Hop> {
        let hops = self.links[outgoing.server.0].hops.iter();
        hops.filter(|h| h.remote != outgoing.destination && !outgoing.tried.contains(&h.remote))
            .min_by_key(|hop| hop.health)
    }

    /// A request has had no response at all. The server may only be slow, so the request is not
    /// taken from it for an address that is known to be down.
    pub(super) fn lose_patience(&mut self, txn: ClientTxn) {
        let outgoing = self.clients.get(&txn).map(|client| &client.outgoing);
        let Some(outgoing) = outgoing.filter(|outgoing| self.can_move(outgoing)) else {
            return;
        };
        let alternative = self.untried(outgoing).is_some_and(|hop| !hop.is_down());
        self.doubt(outgoing.server, outgoing.destination);
        if !alternative {
            self.start_timer(Timer::Patience(txn), T1);
        } else if let Some(outgoing) = self.finish_client(txn) {
            self.move_on(txn, &outgoing);
        }
    }

    /// Sends a request to the best address that it has not tried. Returns whether there was one.
    pub(super) fn move_on(&mut self, txn: ClientTxn, outgoing: &Outgoing) -> bool {
        if !self.can_move(outgoing) {
            return false;
        }
        self.doubt(outgoing.server, outgoing.destination);
        let Some(next) = self.untried(outgoing).map(|hop| hop.remote) else {
            return false;
        };
        let mut again = outgoing.clone();
        again.tried.push(outgoing.destination);
        again.destination = next;
        if let Some(login) = &mut again.request.login {
            login.forget_challenges();
        }
        if let Some(dialog) = again.dialog.and_then(|id| self.dialogs.get_mut(&id)) {
            dialog.path.start_over(again.request.uri());
            dialog.path.hop = Some(next);
        }
        self.start_client(txn, again);
        true
    }
}
