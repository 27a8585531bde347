//! A SIP user agent without I/O.
//!
//! It owns Via, Call-ID, CSeq, tags, Max-Forwards, routes, Allow, Supported and session timers.
//! After any call, drain [`Endpoint::poll_transmit`] and [`Endpoint::poll_event`], then wait for
//! a packet or [`Endpoint::deadline`].

mod account;
mod client;
mod dialog;
mod ending;
mod event;
mod peers;
mod server;
mod session_timer;
mod stored;
mod uac;
mod uas;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

pub use event::{ClientTxn, Counts, DialogId, EndReason, Event, Peer, ServerTxn, Settings};
pub use stored::StoredDialog;

use super::{Malformed, Message, Packet, Parsed, parse};
use crate::ids::ServerId;
use crate::timers::Timers;
use account::Registration;
use client::{Branch, Client, FinishedInvite};
use dialog::Dialog;
use peers::Link;
pub(super) use peers::Strangers;
use server::{Server, ServerKey};

/// The round-trip estimate and the longest gap between retransmissions (RFC 3261 17.1.1.1).
const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
/// 64*T1: timers B, D, F, H, J, L and M.
const TRANSACTION_TIME: Duration = Duration::from_secs(32);
/// How long a call may ring. Proxies give up soon after (timer C).
const RING_TIME: Duration = Duration::from_secs(180);

/// In each direction.
const MAX_TRANSACTIONS: usize = 131_072;
const MAX_DIALOGS: usize = 65_536;

const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, INFO, MESSAGE, PUBLISH, SUBSCRIBE, NOTIFY";
const PRODUCT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
const SDP: &str = "application/sdp";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    ClientEnd(ClientTxn),
    ClientResend(ClientTxn),
    FinishedInvite(Branch),
    ServerEnd(ServerTxn),
    ServerResend(ServerTxn),
    Glare(DialogId),
    SessionEnd(DialogId),
    SessionRefresh(DialogId),
    Probe(ServerId),
}

#[derive(Debug)]
pub struct Endpoint {
    /// The time of the latest input.
    now: Instant,
    rng: fastrand::Rng,
    last_id: u64,
    session_expires: u32,
    links: Vec<Link>,
    strangers: Strangers,
    /// Whether REGISTER is given to the user, as a stand-in for a server needs.
    pub registrar: bool,

    clients: BTreeMap<ClientTxn, Client>,
    /// The flag tells a CANCEL from the INVITE whose branch it shares.
    client_index: HashMap<(Branch, bool), ClientTxn>,
    finished_invites: HashMap<Branch, FinishedInvite>,
    servers: HashMap<ServerTxn, Server>,
    server_index: HashMap<ServerKey, ServerTxn>,
    dialogs: HashMap<DialogId, Dialog>,
    /// By Call-ID and our tag.
    dialog_index: HashMap<(String, String), DialogId>,
    /// By address-of-record. Only our user adds to them.
    registrations: HashMap<(ServerId, String), Registration>,

    timers: Timers<Timer>,
    transmits: VecDeque<Packet>,
    events: VecDeque<Event>,
}

impl Endpoint {
    pub fn new(settings: Settings, now: Instant) -> Self {
        let mut timers = Timers::default();
        for (index, peer) in settings.peers.iter().enumerate() {
            timers.set(
                Timer::Probe(ServerId(index)),
                peer.probe_interval.map(|_| now),
            );
        }
        let session_expires = u32::try_from(settings.session_expires.as_secs());
        Self {
            now,
            rng: fastrand::Rng::with_seed(settings.seed),
            last_id: 0,
            session_expires: session_expires
                .unwrap_or(u32::MAX)
                .max(session_timer::MIN_SE),
            links: settings.peers.into_iter().map(Link::new).collect(),
            strangers: Strangers::default(),
            registrar: false,
            clients: BTreeMap::new(),
            client_index: HashMap::new(),
            finished_invites: HashMap::new(),
            servers: HashMap::new(),
            server_index: HashMap::new(),
            dialogs: HashMap::new(),
            dialog_index: HashMap::new(),
            registrations: HashMap::new(),
            timers,
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    pub fn handle_packet(&mut self, now: Instant, packet: Packet) {
        self.now = now;
        match parse(&packet.bytes) {
            Ok(Parsed::Response(response)) => self.on_response(&packet, response),
            Ok(Parsed::Request(request)) => {
                if let Some(server) = self.admit(&packet, &request) {
                    self.on_request(server, &packet, request);
                }
            }
            Err(Malformed { cause, request }) => {
                tracing::debug!(source = %packet.source, "unreadable SIP message: {cause}");
                if let Some(request) = request
                    && self.admit(&packet, &request).is_some()
                {
                    let response = super::Response::new(400).with_reason(cause);
                    self.respond_statelessly(&packet, &request, response);
                }
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = now;
        while let Some(timer) = self.timers.expire(now) {
            match timer {
                Timer::ClientEnd(txn) => self.client_timed_out(txn),
                Timer::ClientResend(txn) => self.resend_request(txn),
                Timer::FinishedInvite(branch) => drop(self.finished_invites.remove(&branch)),
                Timer::ServerEnd(txn) => self.server_timed_out(txn),
                Timer::ServerResend(txn) => self.resend_response(txn),
                Timer::Glare(dialog) => self.end_back_off(dialog),
                Timer::SessionEnd(dialog) => self.end(dialog, EndReason::SessionExpired),
                Timer::SessionRefresh(dialog) => self.refresh_session(dialog),
                Timer::Probe(server) => self.probe(server),
            }
        }
    }

    pub fn poll_transmit(&mut self) -> Option<Packet> {
        self.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.deadline()
    }

    pub fn counts(&self) -> Counts {
        let probes = self.links.iter().filter(|link| link.is_probing()).count();
        Counts {
            client_transactions: self.clients.len() + self.finished_invites.len() - probes,
            server_transactions: self.servers.len(),
            dialogs: self.dialogs.len(),
        }
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn new_tag(&mut self) -> String {
        format!("{:016x}", self.rng.u64(..))
    }

    fn start_timer(&mut self, timer: Timer, after: Duration) {
        self.timers.set(timer, self.now.checked_add(after));
    }
}

fn sdp_of<Start>(message: &Message<Start>) -> Option<Vec<u8>> {
    message.part(SDP).map(|part| part.body)
}

/// Says what we can do, on a message that opens or refreshes a dialog.
fn add_capabilities<Start>(message: &mut Message<Start>) {
    message.add("Allow", ALLOW);
    if !message.lists("Supported", "timer") {
        message.add("Supported", "timer");
    }
}

#[cfg(test)]
mod tests;
