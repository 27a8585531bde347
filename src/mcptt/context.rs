//! What every procedure works with.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::refusal::Refusal;
use crate::bridge::{self, Board, Floor, Indication, Scope};
use crate::config::Config;
use crate::events::{Event, Topic};
use crate::ids::{LegId, OverId, ServerId};
use crate::media::RtpStream;
use crate::outbox::Outbox;
use crate::sip::{DialogId, Endpoint, ServerTxn};

/// The sockets of one leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LegPorts {
    pub leg: LegId,
    pub rtp: u16,
    pub floor: u16,
}

/// Opens media ports. They are given back with [`Output::Close`](crate::outbox::Output::Close).
pub trait Ports: Send {
    /// `None` if none are free. A few are kept back for `urgent` calls.
    fn open(&mut self, urgent: bool, stream: &Arc<Mutex<RtpStream>>) -> Option<LegPorts>;
}

/// The ways to the servers, and which call uses which.
pub struct Lines {
    pub(super) ports: Box<dyn Ports>,
    pub(super) rng: fastrand::Rng,
    pub(super) dialogs: HashMap<DialogId, (Scope, LegId)>,
    pub(super) legs: HashMap<LegId, Scope>,
    servers: Vec<Option<Result<(), String>>>,
}

impl Lines {
    pub fn new(config: &Config, ports: Box<dyn Ports>, seed: u64) -> Self {
        Self {
            ports,
            rng: fastrand::Rng::with_seed(seed),
            dialogs: HashMap::new(),
            legs: HashMap::new(),
            servers: vec![None; config.servers.len()],
        }
    }

    /// `None` until it is known; otherwise up, or why it is down.
    pub fn server(&self, server: ServerId) -> Option<&Result<(), String>> {
        self.servers[server.0].as_ref()
    }

    pub(super) fn is_down(&self, server: ServerId) -> bool {
        matches!(self.server(server), Some(Err(_)))
    }

    pub(super) fn set_server(&mut self, server: ServerId, link: Result<(), String>) {
        self.servers[server.0] = Some(link);
    }

    pub fn open_legs(&self) -> usize {
        self.legs.len()
    }
}

pub struct Cx<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub board: &'a mut Board,
    pub out: &'a mut Outbox,
    pub sip: &'a mut Endpoint,
    pub lines: &'a mut Lines,
}

impl Cx<'_> {
    pub(super) fn indicate(&mut self, indication: Indication) {
        self.out.indications.push_back(indication);
    }

    pub(super) fn floor_news(&mut self, scope: &Scope, over: OverId, floor: Floor) {
        self.indicate(Indication::Floor(scope.clone(), over, floor));
    }

    /// Has the scope's board looked at again once this step is over.
    pub(super) fn attend(&mut self, scope: &Scope) {
        let request = bridge::Request::Attend(scope.clone());
        self.out.requests.push_back(request);
    }

    pub(super) fn note(&mut self, topic: Topic, scope: &Scope, text: impl Display) {
        self.out
            .event(Event::note(topic, scope.name(self.config), text).in_scope(scope, self.config));
    }

    pub(super) fn warn(&mut self, topic: Topic, scope: &Scope, text: impl Display) {
        self.out.event(
            Event::warning(topic, scope.name(self.config), text).in_scope(scope, self.config),
        );
    }

    pub(super) fn refuse(&mut self, txn: ServerTxn, refusal: Refusal) {
        let response = refusal.into_response(self.config);
        self.sip.respond(self.now, txn, response);
    }

    /// The start of speech that is only now being recognised as a talk burst: RTP can overtake
    /// the floor message that announces it.
    pub(super) fn burst_start(&self) -> Instant {
        let lead = Duration::from_millis(250);
        self.now.checked_sub(lead).unwrap_or(self.now)
    }
}

/// Waits that double, from one second up to a limit.
#[derive(Debug, Default)]
pub(super) struct Backoff(Duration);

impl Backoff {
    pub fn next(&mut self, limit: Duration) -> Duration {
        self.0 = (self.0 * 2).max(Duration::from_secs(1)).min(limit);
        self.0
    }
}
