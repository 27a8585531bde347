//! The translation core: which talkgroup is which, who is who, who talks, and who is in trouble.
//! It knows nothing of SIP, XML or any radio protocol.

mod alert;
mod announce;
mod board;
mod buttons;
mod condition;
mod link;
mod operator;
mod overs;
mod playout;
mod private;
mod radios;
mod scope;

use std::collections::BTreeMap;
use std::time::Instant;

use lmr_iwf_adapter::{Destination, Event as RadioEvent};

pub use alert::{Alert, AlertState};
pub use board::Board;
pub use condition::{CallState, Condition, GroupState};
pub use link::{CallEnd, Floor, Indication, RemoteTalk, Request};
pub use operator::{Action, operator_event};
pub use playout::Talking;
pub use scope::{NamedScope, Pair, Scope};

use crate::config::Config;
use crate::events::{Event, Facts, Kind, Topic};
use crate::ids::{ChannelId, GroupId, OverId};
use crate::media::ChannelReport;
use crate::outbox::Outbox;
use crate::status::{Counters, Timings};
use crate::store::Contents;
use crate::timers::{Timers, earliest};

/// What one step of the bridge works with.
pub struct Cx<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub board: &'a mut Board,
    pub out: &'a mut Outbox,
}

impl Cx<'_> {
    fn request(&mut self, request: Request) {
        self.out.requests.push_back(request);
    }

    fn record(&mut self, kind: Kind, scope: &Scope, text: String, facts: Facts) {
        let event = Event::of(kind, scope.name(self.config), text, facts);
        self.out.event(event.in_scope(scope, self.config));
    }

    fn warn(&mut self, topic: Topic, scope: &Scope, text: impl std::fmt::Display) {
        let event = Event::warning(topic, scope.name(self.config), text);
        self.out.event(event.in_scope(scope, self.config));
    }
}

#[derive(Debug, Clone, Default)]
pub struct ChannelState {
    /// `None` until the adapter has said; otherwise up, or why it is down.
    pub link: Option<Result<(), String>>,
    /// By the operator. Its radios' alerts are still delivered.
    pub disabled: bool,
    /// The over being received.
    pub receiving: Option<OverId>,
    pub transmitting: bool,
    /// The last fault since the link came up.
    pub fault: Option<String>,
    private: Option<private::PrivateEnd>,
}

impl ChannelState {
    pub fn is_in_service(&self) -> bool {
        self.link == Some(Ok(())) && !self.disabled
    }

    pub fn private_call(&self) -> Option<&Pair> {
        self.private.as_ref().map(|end| &end.pair)
    }
}

#[derive(Debug)]
pub struct Bridge {
    channels: Vec<ChannelState>,
    radios: radios::Radios,
    overs: BTreeMap<OverId, overs::Over>,
    /// The overs that want each scope's floor. Only the first is shown to the arbiter.
    turns: BTreeMap<Scope, Vec<OverId>>,
    floor_waits: Timers<OverId>,
    playouts: BTreeMap<Scope, playout::Playout>,
    transmissions: u64,
    counters: Counters,
    timings: Timings,
}

impl Bridge {
    pub fn new(cx: &mut Cx, stored: &Contents) -> Self {
        let mut bridge = Self {
            channels: vec![ChannelState::default(); cx.config.channels.len()],
            radios: radios::Radios::default(),
            overs: BTreeMap::new(),
            turns: BTreeMap::new(),
            floor_waits: Timers::default(),
            playouts: BTreeMap::new(),
            transmissions: 0,
            counters: Counters::default(),
            timings: Timings::default(),
        };
        announce::restore(cx, stored);
        bridge.radios.restore(cx, stored);
        bridge
    }

    /// Adds stored alerts and emergencies to the board.
    pub fn take_up(&mut self, cx: &mut Cx, stored: &Contents) {
        announce::restore(cx, stored);
    }

    pub fn channel(&self, channel: ChannelId) -> &ChannelState {
        &self.channels[channel.0]
    }

    pub fn measured(&self) -> (Counters, Timings) {
        (self.counters.clone(), self.timings.clone())
    }

    pub fn handle_report(&mut self, cx: &mut Cx, channel: ChannelId, report: ChannelReport) {
        let state = &mut self.channels[channel.0];
        match report {
            ChannelReport::OverStarted(over, talk) => {
                state.receiving = Some(over);
                self.over_started(cx, over, &talk);
            }
            ChannelReport::OverEnded(over) => {
                state.receiving.take_if(|open| *open == over);
                self.over_ended(cx, over);
            }
            ChannelReport::TalkerIdentified(over, radio) => self.identify(cx, over, &radio),
            ChannelReport::PriorityRaised(over, priority) => self.escalate(cx, over, priority),
            ChannelReport::OverSent(over) => self.over_sent(cx, over),
            ChannelReport::Transmitting(keyed) => state.transmitting = keyed,
            ChannelReport::Adapter(event) => self.handle_radio_event(cx, channel, event),
        }
    }

    fn handle_radio_event(&mut self, cx: &mut Cx, channel: ChannelId, event: RadioEvent) {
        match event {
            RadioEvent::LinkUp => self.set_link(cx, channel, Ok(())),
            RadioEvent::LinkDown(reason) => self.set_link(cx, channel, Err(reason)),
            RadioEvent::Fault(fault) => {
                let event = Event::warning(Topic::Link, &cx.config[channel].name, fault);
                self.channels[channel.0].fault = Some(event.text.clone());
                cx.out.event(event);
            }
            RadioEvent::Alert(report) => self.alert_pressed(cx, channel, report),
            RadioEvent::Cancel(report) => self.cancel_pressed(cx, channel, &report),
            RadioEvent::ImminentPeril(report) => self.peril_pressed(cx, channel, &report),
            RadioEvent::ImminentPerilCancel(report) => self.peril_over(cx, channel, &report),
            RadioEvent::Location(radio, position) => {
                let user = self.radios.heard(cx, channel, Some(&radio), None);
                self.locate(cx, &user, position);
            }
            RadioEvent::GroupSelected(radio, talkgroup) => {
                let group = cx.config.group_on(channel, talkgroup);
                let user = self.radios.heard(cx, channel, Some(&radio), group);
                self.radios.select(cx, &user, group);
            }
            RadioEvent::NoticeFailed(notice) => announce::sound(cx, channel, &notice),
            RadioEvent::PrivateSetup(call) => self.private_setup(cx, channel, &call),
            RadioEvent::PrivateRinging => self.private_progress(cx, channel, Request::Ringing),
            RadioEvent::PrivateAnswered => self.private_progress(cx, channel, Request::Answer),
            RadioEvent::PrivateReleased(why) => self.radio_hung_up(cx, channel, why.into()),
            _ => {}
        }
    }

    fn set_link(&mut self, cx: &mut Cx, channel: ChannelId, link: Result<(), String>) {
        let state = &mut self.channels[channel.0];
        if state.link.replace(link.clone()).as_ref() == Some(&link) {
            return;
        }
        let name = &cx.config[channel].name;
        match link {
            Ok(()) => {
                state.fault = None;
                cx.out.event(Event::note(Topic::Link, name, "channel up"));
                self.catch_up(cx, channel);
            }
            Err(reason) => {
                let text = format!("channel down: {reason}");
                cx.out.event(Event::warning(Topic::Link, name, text));
                self.radio_hung_up(cx, channel, CallEnd::Unreachable);
            }
        }
    }

    pub fn handle_indication(&mut self, cx: &mut Cx, indication: Indication) {
        match indication {
            Indication::Floor(scope, over, floor) => self.handle_floor(cx, &scope, over, floor),
            Indication::RemoteTalk(scope, talk) => self.play(cx, scope, talk),
            Indication::RemoteEnd(scope) => self.stop_playing(cx, &scope),
            Indication::Ring {
                pair,
                manual_answer,
            } => self.ring(cx, pair, manual_answer),
            Indication::Answered(pair) => self.user_answered(cx, &pair),
            Indication::Released(pair, why) => self.user_hung_up(cx, &pair, why),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.floor_waits.deadline(), self.radios.deadline()])
    }

    pub fn handle_timeout(&mut self, cx: &mut Cx) {
        while let Some(over) = self.floor_waits.expire(cx.now) {
            self.give_up(cx, over, "the floor was not granted in time");
        }
        self.radios.handle_timeout(cx);
    }

    /// Whether no over, playout or private call is left.
    pub fn is_idle(&self) -> bool {
        let private = self.channels.iter().any(|state| state.private.is_some());
        self.overs.is_empty() && self.turns.is_empty() && self.playouts.is_empty() && !private
    }
}

/// The talkgroup that an over on this channel is for, if it is mapped.
fn group_of(config: &Config, channel: ChannelId, to: &Destination) -> Option<GroupId> {
    match to {
        Destination::Talkgroup(talkgroup) => config.group_on(channel, *talkgroup),
        Destination::Unspecified => config.only_group_on(channel),
        _ => None,
    }
}
