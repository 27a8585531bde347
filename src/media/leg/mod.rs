//! The receiving half of one RTP leg.

mod reorder;
mod route;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rtp_types::RtpPacket;

use super::fanout::Fanout;
use super::payload::Payload;
use super::{Format, LegControl, LegReport, Outbox, Output, RadioTarget, RtpStream, RtpTarget};
use crate::config;
use crate::ids::{LegId, Ssrc};
use crate::timers::earliest;
use reorder::{Packet, Received, Reorder};
use route::{Decoded, Decoding, Route};

/// RTP can overtake the SDP answer or floor message that explains it by this much.
const HOLD: Duration = Duration::from_secs(1);
const MAX_HELD: usize = 64;
/// Twelve frames of the highest mode, and room for header extensions.
const MAX_DATAGRAM: usize = 1500;
/// How long RTP can trail the floor message that ends it.
const LINGER: Duration = Duration::from_millis(150);
const REPORT_INTERVAL: Duration = Duration::from_millis(250);
/// Without floor control, anything louder than this is someone talking.
const AUDIBLE_DB: f32 = -45.0;

/// What a [`Leg`] needs of the configuration, and its other half.
#[derive(Debug, Clone)]
pub struct LegSettings {
    pub jitter: Duration,
    /// The mode for speech that has to be encoded again.
    pub amr_mode: u8,
    /// The stream in this leg's [`RtpTarget`], which is told the peer's mode requests and packing.
    pub stream: Arc<Mutex<RtpStream>>,
}

impl LegSettings {
    pub fn new(media: &config::Media, stream: Arc<Mutex<RtpStream>>) -> Self {
        Self {
            jitter: media.jitter,
            amr_mode: media.amr_mode,
            stream,
        }
    }
}

#[derive(Clone, Copy)]
struct Peer {
    address: IpAddr,
    format: Format,
    by_level: bool,
}

/// Checks and orders what arrives on a leg, and passes it to radios and other legs.
pub struct Leg {
    id: LegId,
    settings: LegSettings,
    peer: Option<Peer>,
    /// Datagrams that came before the peer was known.
    early: VecDeque<(Instant, SocketAddr, Vec<u8>)>,
    reorder: Reorder,
    decoding: Decoding,
    /// Frames that came without a route, decoded only if their level was needed.
    unrouted: VecDeque<(Received, Option<Box<Decoded>>)>,
    route: Option<Route>,
    /// The legs of an ended route, while late joiners are still being played its end.
    draining: Option<Fanout>,
    reported: Option<(Ssrc, Instant)>,
    complained: bool,
    out: Outbox,
}

impl Leg {
    pub fn new(id: LegId, settings: LegSettings) -> Self {
        Self {
            id,
            peer: None,
            early: VecDeque::new(),
            reorder: Reorder::new(settings.jitter),
            decoding: Decoding::default(),
            unrouted: VecDeque::new(),
            route: None,
            draining: None,
            reported: None,
            complained: false,
            out: Outbox::new(),
            settings,
        }
    }

    pub fn handle_packet(&mut self, now: Instant, from: SocketAddr, datagram: &[u8]) {
        if let Some(peer) = self.peer {
            self.accept(now, peer, from, datagram);
            self.handle_timeout(now);
        } else if datagram.len() <= MAX_DATAGRAM {
            hold(&mut self.early, (now, from, datagram.to_vec()));
        }
    }

    pub fn handle_control(&mut self, now: Instant, control: LegControl) {
        match control {
            LegControl::Configure {
                remote,
                format,
                by_level,
            } => {
                let peer = *self.peer.insert(Peer {
                    address: remote.ip().to_canonical(),
                    format,
                    by_level,
                });
                for (arrived, from, datagram) in std::mem::take(&mut self.early) {
                    if now <= arrived + HOLD {
                        self.accept(arrived, peer, from, &datagram);
                        self.deliver(now, arrived);
                    }
                }
            }
            LegControl::Route {
                since,
                radios,
                network,
            } => self.reroute(now, since, radios, network),
            LegControl::Unroute => {
                if let Some(route) = &mut self.route {
                    route.ends_at.get_or_insert(now + LINGER);
                }
            }
        }
        self.handle_timeout(now);
    }

    /// Does whatever is due. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.route_ends_at().is_some_and(|at| at <= now) {
            self.reorder.flush();
            self.deliver(now, now);
            self.end_route();
        }
        self.deliver(now, now);
        if let Some(route) = &mut self.route {
            route.fanout.advance(now, &mut self.out);
        }
        if let Some(fanout) = &mut self.draining {
            fanout.give_way();
            fanout.advance(now, &mut self.out);
        }
        self.draining.take_if(|fanout| fanout.is_caught_up());
    }

    /// Passes on what is still waiting, and finishes the transmissions that the leg feeds.
    pub fn close(&mut self, now: Instant) {
        self.reorder.flush();
        self.deliver(now, now);
        self.end_route();
        self.draining = None;
    }

    /// `None` when idle.
    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.reorder.deadline(),
            self.route_ends_at(),
            self.route
                .as_ref()
                .and_then(|route| route.fanout.deadline()),
            self.draining.as_ref().and_then(Fanout::deadline),
        ])
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.out.pop_front()
    }

    fn accept(&mut self, arrived: Instant, peer: Peer, from: SocketAddr, datagram: &[u8]) {
        // Any port will do: not every peer sends from the one it listens on.
        if from.ip().to_canonical() != peer.address {
            return;
        }
        let packet = RtpPacket::parse(datagram).ok();
        let Some(packet) = packet.filter(|p| p.payload_type() == peer.format.payload_type) else {
            return;
        };
        let mut stream = RtpStream::lock(&self.settings.stream);
        let parsed = match peer.format.packing {
            Some(packing) => Payload::parse(packet.payload(), packing).map(|p| (p, packing)),
            None => Payload::detect(packet.payload(), stream.packing()),
        };
        match parsed {
            Ok((payload, packing)) => {
                stream.heard(packing, payload.mode_request);
                self.reorder.push(Packet {
                    arrived,
                    ssrc: Ssrc(packet.ssrc()),
                    sequence: packet.sequence_number(),
                    timestamp: packet.timestamp(),
                    frames: payload.frames,
                });
            }
            // An empty payload is a keep-alive (RFC 6263).
            Err(error) if !self.complained && !packet.payload().is_empty() => {
                self.complained = true;
                tracing::warn!("dropping an AMR-WB packet from {from}: {error}");
            }
            Err(_) => {}
        }
    }

    /// Reports and routes the frames that were in order by `as_of`.
    fn deliver(&mut self, now: Instant, as_of: Instant) {
        let by_level = self.peer.is_some_and(|peer| peer.by_level);
        while let Some(received) = self.reorder.pop(as_of) {
            // What another talker sends while a route lingers belongs to the next one.
            if let Some(route) = &self.route
                && route.ends_at.is_some()
                && route.talker.is_some_and(|talker| talker != received.ssrc)
            {
                self.end_route();
            }
            let decoded = by_level.then(|| self.decoding.decode(&received));
            if decoded
                .as_ref()
                .is_none_or(|d| d.narrowband.level_db() > AUDIBLE_DB)
            {
                self.report_speech(now, received.ssrc);
            }
            match &mut self.route {
                Some(route) => {
                    let decoded = decoded.unwrap_or_else(|| self.decoding.decode(&received));
                    route.carry(now, &received, decoded, &mut self.out);
                }
                None => hold(&mut self.unrouted, (received, decoded.map(Box::new))),
            }
        }
    }

    fn report_speech(&mut self, now: Instant, ssrc: Ssrc) {
        let due = |(last, at)| last != ssrc || now >= at + REPORT_INTERVAL;
        if self.reported.is_none_or(due) {
            self.reported = Some((ssrc, now));
            self.out
                .push_back(Output::Leg(self.id, LegReport::Speech(ssrc)));
        }
    }

    fn reroute(
        &mut self,
        now: Instant,
        since: Instant,
        radios: Vec<RadioTarget>,
        network: Vec<RtpTarget>,
    ) {
        let route = self
            .route
            .get_or_insert_with(|| Route::new(self.settings.amr_mode));
        if route.ends_at.is_some() {
            route.start_burst();
        }
        // Held frames go in before the sinks, which then get them as what they have missed.
        for (received, decoded) in std::mem::take(&mut self.unrouted) {
            if received.arrived >= since && now <= received.arrived + HOLD {
                let decoded = decoded.map_or_else(|| self.decoding.decode(&received), |d| *d);
                route.carry(now, &received, decoded, &mut self.out);
            }
        }
        route.retarget(now, since, radios, network, &mut self.out);
    }

    fn route_ends_at(&self) -> Option<Instant> {
        self.route.as_ref()?.ends_at
    }

    fn end_route(&mut self) {
        if let Some(route) = self.route.take() {
            self.draining = Some(route.finish(&mut self.out));
            if !self.peer.is_some_and(|peer| peer.by_level) {
                self.decoding = Decoding::default();
            }
        }
    }
}

fn hold<T>(held: &mut VecDeque<T>, item: T) {
    if held.len() == MAX_HELD {
        held.pop_front();
    }
    held.push_back(item);
}
