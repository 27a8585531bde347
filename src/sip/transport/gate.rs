//! Who is at the far end of a connection.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsStream};

use super::tls::{Identity, Trust};
use crate::ids::ServerId;
use crate::sip::endpoint::Strangers;
use crate::sip::{Address, Transport};

/// A server, as the sockets know it.
#[derive(Debug, Clone)]
pub struct Remote {
    pub addresses: Vec<SocketAddr>,
    /// For one that uses TLS.
    pub trust: Option<Trust>,
}

impl Remote {
    fn is_at(&self, host: IpAddr) -> bool {
        self.addresses.iter().any(|address| address.ip() == host)
    }
}

/// A connection after its handshake, and the servers that it is with.
pub(super) type Secured = (TlsStream<TcpStream>, Arc<[ServerId]>);

pub(super) struct Gate {
    /// Indexed by [`ServerId`].
    remotes: Mutex<Vec<Remote>>,
    acceptor: Option<TlsAcceptor>,
    strangers: Mutex<Strangers>,
}

impl Gate {
    pub fn new(remotes: Vec<Remote>, identity: Option<&Identity>) -> Self {
        let trusted = remotes.iter().filter_map(|remote| remote.trust.as_ref());
        Self {
            acceptor: identity.and_then(|identity| identity.acceptor(trusted)),
            remotes: Mutex::new(remotes),
            strangers: Mutex::default(),
        }
    }

    pub fn remotes(&self) -> MutexGuard<'_, Vec<Remote>> {
        self.remotes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn knows(&self, host: IpAddr) -> bool {
        self.remotes().iter().any(|remote| remote.is_at(host))
    }

    /// Whether requests are sent to this address and port.
    pub fn is_destination(&self, address: SocketAddr) -> bool {
        let remotes = self.remotes();
        remotes
            .iter()
            .any(|remote| remote.addresses.contains(&address))
    }

    /// A server that shows a certificate may connect from anywhere.
    pub fn may_connect(&self, from: Address) -> bool {
        let host = from.socket.ip();
        self.remotes().iter().any(|remote| match &remote.trust {
            Some(trust) => from.transport == Transport::Tls && (trust.mutual || remote.is_at(host)),
            None => from.transport == Transport::Tcp && remote.is_at(host),
        })
    }

    pub fn note_refusal(&self, source: SocketAddr, reason: impl std::fmt::Display) {
        let mut strangers = self
            .strangers
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        strangers.note(Instant::now(), source, reason);
    }

    pub async fn accept(&self, stream: TcpStream, from: SocketAddr) -> io::Result<Secured> {
        let lacking = || io::Error::other("sip.tls has no certificate to accept connections with");
        let stream = self
            .acceptor
            .as_ref()
            .ok_or_else(lacking)?
            .accept(stream)
            .await?;
        let chain = stream.get_ref().1.peer_certificates();
        let servers = self.servers(|remote, trust| match chain {
            Some(chain) => trust.recognises(chain) && (trust.mutual || remote.is_at(from.ip())),
            None => !trust.mutual && remote.is_at(from.ip()),
        });
        // What we send to a server's listening port would go on a connection that comes from it.
        let owners = self.servers(|remote, _| remote.addresses.contains(&from));
        if servers.is_empty() || owners.iter().any(|owner| !servers.contains(owner)) {
            return Err(io::Error::other(match chain {
                Some(_) => "its certificate has the certificate_name of no server",
                None => "it showed no certificate",
            }));
        }
        Ok((stream.into(), servers))
    }

    pub async fn connect(&self, stream: TcpStream, to: SocketAddr) -> io::Result<Secured> {
        // A dialog may lead to another port than the configured one.
        let trust = (self.remotes().iter())
            .filter(|remote| remote.trust.is_some() && remote.is_at(to.ip()))
            .min_by_key(|remote| !remote.addresses.contains(&to))
            .and_then(|remote| remote.trust.clone())
            .ok_or_else(|| io::Error::other(Strangers::UNKNOWN))?;
        let servers = self.servers(|remote, other| remote.is_at(to.ip()) && other.is_like(&trust));
        Ok((trust.connect(stream).await?, servers))
    }

    fn servers(&self, fits: impl Fn(&Remote, &Trust) -> bool) -> Arc<[ServerId]> {
        (self.remotes().iter().enumerate())
            .filter(|(_, remote)| remote.trust.as_ref().is_some_and(|t| fits(remote, t)))
            .map(|(place, _)| ServerId(place))
            .collect()
    }
}
