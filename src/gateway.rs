//! All of the gateway's signalling as one machine without I/O: SIP, the MCPTT roles and the bridge.

mod reload;
mod standby;

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use lmr_iwf_adapter::Command;

use crate::bridge::{self, Action, Board, Bridge};
use crate::config::Config;
use crate::ids::{ChannelId, LegId, ServerId, Ssrc};
use crate::mcptt::{self, Lines, Mcptt, Ports};
use crate::media::{ChannelControl, ChannelReport};
use crate::outbox::{Outbox, Output};
use crate::sip::{self, Endpoint, Packet, Peer, Response, TransportFailure};
use crate::status::Timestamp;
use crate::store::Contents;
use crate::timers::earliest;

/// How long news waits for the disk. An alert matters more than its record.
const DISK_WAIT: Duration = Duration::from_millis(250);

/// The time on both clocks: one that never jumps for timers, and the date for records.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub instant: Instant,
    pub date: SystemTime,
}

impl Now {
    pub fn read() -> Self {
        Self {
            instant: Instant::now(),
            date: SystemTime::now(),
        }
    }
}

#[derive(Debug)]
pub enum Input {
    Sip(Packet),
    /// Over TLS, from a host that has shown itself to be these servers.
    SecuredSip(Packet, Arc<[ServerId]>),
    SipFailure(TransportFailure),
    /// A server's addresses, each with where it reaches us; or why it has none.
    SipAddresses(ServerId, Result<Vec<(SocketAddr, SocketAddr)>, String>),
    /// A datagram on a leg's floor control port.
    Floor(LegId, SocketAddr, Vec<u8>),
    /// RTP is arriving on a leg.
    Speech(LegId, Ssrc),
    Channel(ChannelId, ChannelReport),
    /// Every write up to this number is on disk, or has failed.
    Stored(u64),
    Timeout,
}

/// What the gateway is given to start with.
pub struct Start<'a> {
    pub config: Arc<Config>,
    /// Where each server reaches us.
    pub local: Vec<SocketAddr>,
    pub ports: Box<dyn Ports>,
    pub stored: &'a Contents,
    /// It must differ from one start to the next.
    pub seed: u64,
}

pub struct Gateway {
    pub config: Arc<Config>,
    pub board: Board,
    pub bridge: Bridge,
    pub mcptt: Mcptt,
    pub lines: Lines,
    pub sip: Endpoint,
    out: Outbox,
    ready: VecDeque<Output>,
    /// What no one may hear before a write is done: its number, and when to stop waiting.
    held: VecDeque<(u64, Instant, Output)>,
    writes: u64,
    /// The latest write that news has to wait for.
    awaited: Option<(u64, Instant)>,
    stopping: bool,
}

impl Gateway {
    pub fn new(now: Now, start: Start) -> Self {
        let stored = start.stored;
        let mut gateway = Self::assemble(now, start);
        gateway.step(now, |gateway, now| {
            gateway.with_mcptt(now, |mcptt, cx| mcptt.start(cx, stored));
        });
        gateway
    }

    fn assemble(now: Now, start: Start) -> Self {
        let config = start.config;
        let mut sip = endpoint(now.instant, &config, &start.local, start.seed);
        let (mut board, mut out) = (Board::default(), Outbox::default());
        let mut cx = bridge::Cx {
            now: now.instant,
            config: &config,
            board: &mut board,
            out: &mut out,
        };
        Self {
            bridge: Bridge::new(&mut cx, start.stored),
            mcptt: Mcptt::default(),
            lines: Lines::new(&config, start.ports, sip.random()),
            sip,
            config,
            board,
            out,
            ready: VecDeque::new(),
            held: VecDeque::new(),
            writes: 0,
            awaited: None,
            stopping: false,
        }
    }

    pub fn handle(&mut self, now: Now, input: Input) {
        self.step(now, |gateway, now| match input {
            Input::Sip(packet) => gateway.sip.handle_packet(now, packet),
            Input::SecuredSip(packet, servers) => gateway.sip.handle_secured(now, packet, &servers),
            Input::SipAddresses(server, ways) => gateway.sip.set_addresses(now, server, ways),
            Input::SipFailure(failure) => gateway.sip.handle_transport_failure(now, failure),
            Input::Floor(leg, from, datagram) => {
                gateway.with_mcptt(now, |mcptt, cx| {
                    mcptt.handle_floor(cx, leg, from, &datagram)
                });
            }
            Input::Speech(leg, ssrc) => {
                gateway.with_mcptt(now, |mcptt, cx| mcptt.handle_speech(cx, leg, ssrc));
            }
            Input::Channel(channel, report) => {
                gateway.with_bridge(now, |bridge, cx| bridge.handle_report(cx, channel, report));
            }
            Input::Stored(write) => {
                gateway.awaited.take_if(|(awaited, _)| *awaited <= write);
                gateway.release(|awaited, _| awaited <= write);
            }
            Input::Timeout => {
                gateway.sip.handle_timeout(now);
                gateway.with_bridge(now, Bridge::handle_timeout);
                gateway.with_mcptt(now, Mcptt::handle_timeout);
                gateway.release(|_, until| until <= now);
            }
        });
    }

    /// Does what the operator at `from` asks, or says why not.
    pub fn operate(&mut self, now: Now, action: &Action, from: IpAddr) -> Result<(), String> {
        if self.is_standby() {
            return Err("this gateway is a standby; ask the active one".into());
        }
        if self.stopping {
            return Err("the gateway is stopping".into());
        }
        let mut outcome = Ok(());
        self.step(now, |gateway, now| {
            outcome = gateway.with_bridge(now, |bridge, cx| bridge.operate(cx, action, from));
        });
        outcome
    }

    /// Ends every call. From then on radios' alerts are only stored, and servers are sent away.
    pub fn shut_down(&mut self, now: Now) {
        self.step(now, |gateway, now| {
            gateway.with_mcptt(now, Mcptt::shut_down);
            gateway.stopping = true;
        });
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.ready.pop_front()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.sip.deadline(),
            self.bridge.deadline(),
            self.mcptt.deadline().filter(|_| !self.stopping),
            self.held.front().map(|(_, until, _)| *until),
        ])
        .filter(|_| !self.is_standby())
    }

    /// Runs one input, and then whatever it sets off.
    fn step(&mut self, now: Now, input: impl FnOnce(&mut Self, Instant)) {
        self.board.now_ms = Timestamp::from(now.date).0;
        let now = now.instant;
        input(self, now);
        loop {
            if self.with_bridge(now, Bridge::announce) {
            } else if let Some(indication) = self.out.indications.pop_front() {
                self.with_bridge(now, |bridge, cx| bridge.handle_indication(cx, indication));
            } else if let Some(request) = self.out.requests.pop_front() {
                self.with_mcptt(now, |mcptt, cx| mcptt.handle_request(cx, request));
            } else if let Some(event) = self.sip.poll_event() {
                if let (true, sip::Event::Request { txn, .. }) = (self.stopping, &event) {
                    self.sip.respond(now, *txn, Response::new(503));
                }
                self.with_mcptt(now, |mcptt, cx| mcptt.handle_sip(cx, event));
            } else {
                break;
            }
        }
        self.with_mcptt(now, Mcptt::tidy);
        self.collect(now);
    }

    /// Sorts a step's outputs into those that may go and those that wait for the disk. So a state
    /// that anyone has been told of is a state that survives a crash.
    fn collect(&mut self, now: Instant) {
        if !self.out.changes.is_empty() {
            self.writes += 1;
            let changes = std::mem::take(&mut self.out.changes);
            self.ready.push_back(Output::Store(self.writes, changes));
        }
        if std::mem::take(&mut self.out.durable) {
            self.awaited = Some((self.writes, now + DISK_WAIT));
        }
        self.awaited
            .take_if(|(_, until)| *until <= now && self.held.is_empty());
        let sip = std::iter::from_fn(|| self.sip.poll_transmit()).map(Output::Sip);
        for output in sip.chain(self.out.outputs.drain(..)) {
            match self.awaited.filter(|_| is_news(&output)) {
                Some((write, until)) => self.held.push_back((write, until, output)),
                None => self.ready.push_back(output),
            }
        }
    }

    fn release(&mut self, may_go: impl Fn(u64, Instant) -> bool) {
        while let Some((.., output)) = self
            .held
            .pop_front_if(|(write, until, _)| may_go(*write, *until))
        {
            self.ready.push_back(output);
        }
    }

    fn with_bridge<T>(
        &mut self,
        now: Instant,
        work: impl FnOnce(&mut Bridge, &mut bridge::Cx) -> T,
    ) -> T {
        let mut cx = bridge::Cx {
            now,
            config: &self.config,
            board: &mut self.board,
            out: &mut self.out,
        };
        work(&mut self.bridge, &mut cx)
    }

    fn with_mcptt(&mut self, now: Instant, work: impl FnOnce(&mut Mcptt, &mut mcptt::Cx)) {
        let mut cx = mcptt::Cx {
            now,
            config: &self.config,
            board: &mut self.board,
            out: &mut self.out,
            sip: &mut self.sip,
            lines: &mut self.lines,
        };
        if !self.stopping {
            work(&mut self.mcptt, &mut cx);
        }
    }
}

fn endpoint(now: Instant, config: &Config, local: &[SocketAddr], seed: u64) -> Endpoint {
    let servers = || config.servers.iter().zip(local.iter().copied());
    let peers = servers().map(|(server, local)| Peer {
        address: server.address.targets()[0].at(Ipv4Addr::UNSPECIFIED.into()),
        local,
        probe_interval: server.probe_interval,
    });
    let settings = sip::Settings {
        peers: peers.collect(),
        session_expires: config.sip.session_expires,
        seed,
    };
    let mut sip = Endpoint::new(settings, now);
    for (place, (server, local)) in servers().enumerate() {
        let id = ServerId(place);
        let ways: Vec<_> = server.address.literal().map(|at| (at, local)).collect();
        let ways = Some(ways).filter(|ways| !ways.is_empty());
        sip.set_addresses(
            now,
            id,
            ways.ok_or_else(|| format!("looking up {}", server.address)),
        );
        sip.set_advertised(id, server.advertised_address);
        sip.set_outbound_proxy(id, server.outbound_proxy);
    }
    sip
}

/// Speech and floor control never wait for the disk.
fn is_news(output: &Output) -> bool {
    match output {
        Output::Channel(_, ChannelControl::Adapter(command)) => {
            matches!(command, Command::Acknowledge(_) | Command::Notify(_))
        }
        other => matches!(other, Output::Sip(_) | Output::Event(_)),
    }
}
