//! The gateway's SIP sockets, and the way to each server.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::RunError;
use crate::config::Config;
use crate::gateway::Input;
use crate::ids::ServerId;
use crate::sip::{Address, Host, Inbound, Packet, Remote, Sockets, Target, local_for};

/// How often routes are looked at, since the network may come up after we do, or change. A name
/// that was not found is tried again as often.
const ROUTE_INTERVAL: Duration = Duration::from_secs(2);
const LOOKUP_INTERVAL: Duration = Duration::from_secs(30);
const MAX_ADDRESSES_PER_NAME: usize = 8;

/// A server's addresses, each with where it reaches us; or why it has none.
type Ways = Result<Vec<(SocketAddr, SocketAddr)>, String>;

pub(super) struct Network {
    sockets: Sockets,
    inbound: mpsc::Receiver<Inbound>,
    ways: mpsc::Receiver<(ServerId, Ways)>,
    known: BTreeMap<ServerId, Ways>,
    local: Vec<SocketAddr>,
}

impl Network {
    pub fn open(config: &Config) -> Result<Self, RunError> {
        let remotes = config.servers.iter().map(|server| Remote {
            addresses: server.address.literal().collect(),
            trust: server.trust.clone(),
        });
        let sip = &config.sip;
        let (sockets, inbound) = Sockets::open(
            &sip.listen,
            remotes.collect(),
            sip.identity.as_ref(),
            sip.dscp,
        )?;
        let (report, ways) = mpsc::channel(16);
        let mut local = Vec::new();
        for (place, server) in config.servers.iter().enumerate() {
            let transport = server.address.transport();
            local.push(match server.address.literal().next() {
                Some(socket) => sockets.local_for(Address { transport, socket })?,
                None => sockets.bound()[0].socket,
            });
            let finder = Finder::new(server.address.targets(), sockets.bound());
            let report = report.clone();
            // A look-up blocks for as long as the resolver likes, so nothing may wait for it.
            let work = move || finder.run(ServerId(place), &report);
            thread::Builder::new().name("routes".into()).spawn(work)?;
        }
        Ok(Self {
            sockets,
            inbound,
            ways,
            known: BTreeMap::new(),
            local,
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

    /// What has been found out about the servers' addresses so far.
    pub fn addresses(&self) -> impl Iterator<Item = Input> {
        (self.known.iter()).map(|(server, ways)| Input::SipAddresses(*server, ways.clone()))
    }

    pub fn send(&self, packet: Packet) {
        self.sockets.send(packet);
    }

    /// Nothing is lost if it is cancelled.
    pub async fn recv(&mut self) -> Option<Input> {
        tokio::select! {
            inbound = self.inbound.recv() => Some(match inbound? {
                Inbound::Packet(packet) => Input::Sip(packet),
                Inbound::Secured(packet, servers) => Input::SecuredSip(packet, servers),
                Inbound::Failure(failure) => Input::SipFailure(failure),
            }),
            Some((server, ways)) = self.ways.recv() => {
                let addresses = ways.iter().flatten().map(|(remote, _)| *remote);
                self.sockets.set_addresses(server, addresses.collect());
                self.known.insert(server, ways.clone());
                Some(Input::SipAddresses(server, ways))
            }
        }
    }
}

/// A seed for the gateway that no one can guess. The keys of a `RandomState` are the system's.
pub(super) fn secret_seed() -> u64 {
    RandomState::new().hash_one(())
}

/// Follows the addresses of one server.
struct Finder {
    bound: Vec<Address>,
    entries: Vec<Entry>,
}

struct Entry {
    target: Target,
    /// What the last look-up that worked gave, and when. A failing resolver takes nothing away.
    found: Option<(Vec<IpAddr>, Instant)>,
}

impl Finder {
    fn new(targets: &[Target], bound: &[Address]) -> Self {
        let entry = |target: &Target| Entry {
            target: target.clone(),
            found: None,
        };
        Self {
            bound: bound.to_vec(),
            entries: targets.iter().map(entry).collect(),
        }
    }

    fn run(mut self, server: ServerId, report: &mpsc::Sender<(ServerId, Ways)>) {
        let look_up = |name: &str| Ok((name, 0).to_socket_addrs()?.map(|a| a.ip()).collect());
        loop {
            let ways = self.find(Instant::now(), look_up);
            if report.blocking_send((server, ways)).is_err() {
                return;
            }
            thread::sleep(ROUTE_INTERVAL);
        }
    }

    fn find(&mut self, now: Instant, look_up: impl Fn(&str) -> io::Result<Vec<IpAddr>>) -> Ways {
        let (mut ways, mut fault) = (Vec::new(), String::new());
        for Entry { target, found } in &mut self.entries {
            fault = format!("{target} has no address of an IP version in sip.listen");
            match &target.host {
                Host::Ip(socket) => *found = Some((vec![socket.ip()], now)),
                Host::Name(..) if found.as_ref().is_some_and(|f| now < f.1 + LOOKUP_INTERVAL) => {}
                Host::Name(name, _) => match look_up(name) {
                    Ok(mut hosts) => {
                        // Resolvers shuffle their answers.
                        hosts.sort();
                        hosts.retain(|host| !host.is_unspecified() && !host.is_multicast());
                        *found = Some((hosts, now));
                    }
                    Err(error) => fault = format!("cannot look up {name}: {error}"),
                },
            }
            let hosts = found.iter().flat_map(|(hosts, _)| hosts);
            let reachable = hosts.filter_map(|host| {
                let address = target.at(*host);
                Some((address.socket, local_for(&self.bound, address).ok()?))
            });
            ways.extend(reachable.take(MAX_ADDRESSES_PER_NAME));
        }
        if ways.is_empty() {
            Err(fault)
        } else {
            Ok(ways)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_looked_up_again_and_keeps_its_addresses_while_the_resolver_fails() {
        let target = "udp://mc.example.org:5070".parse().unwrap();
        let mut finder = Finder::new(&[target], &["udp://127.0.0.1:5060".parse().unwrap()]);
        let start = Instant::now();
        let mut find = |seconds, answer: &[&str]| {
            let ways = finder.find(start + Duration::from_secs(seconds), |_| match answer {
                [] => Err(io::Error::other("no resolver")),
                hosts => Ok(hosts.iter().map(|host| host.parse().unwrap()).collect()),
            });
            let remotes = ways.map(|ways| ways.iter().map(|way| way.0).collect::<Vec<_>>());
            remotes.map_or_else(|reason| reason, |remotes| format!("{remotes:?}"))
        };
        assert_eq!(find(0, &[]), "cannot look up mc.example.org: no resolver");
        let both = "[127.0.0.2:5070, 127.0.0.3:5070]";
        assert_eq!(find(2, &["127.0.0.3", "::1", "127.0.0.2"]), both);
        assert_eq!(find(4, &["127.0.0.4"]), both);
        assert_eq!(find(40, &[]), both);
        assert_eq!(find(42, &["127.0.0.4"]), "[127.0.0.4:5070]");
        assert!(find(80, &["::1"]).contains("IP version"));
    }
}
