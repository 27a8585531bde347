//! Start-up, supervision and shutdown, and whether the channel counts as up.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Event, PrivateEnd, TransmitEnd};

use super::jobs::{Jobs, Purpose};
use super::{Machine, Output};
use crate::config::{Config, Mode};
use crate::pei::{CallId, Identity, Reader, Refusal, Request, Route, sds};

/// What a command is given when the gateway is waiting to exit.
const LAST_WORDS: Duration = Duration::from_millis(400);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Closed,
    Starting,
    Running,
    ShuttingDown,
}

pub struct Link {
    phase: Phase,
    pub probe_at: Instant,
    pub own: Option<Identity>,
    /// What the radio last listed as selected.
    pub selected: Option<u32>,
    /// Whether the radio listed calls as routed since it was last asked.
    pub routed: bool,
    /// Whether it did so straight after start-up. If not, its list says nothing.
    lists_routes: bool,
    /// Whether the radio lets the gateway choose its group.
    selectable: bool,
    /// The call that the radio may still be transmitting in.
    keyed: Option<CallId>,
    pub audio: Option<Result<(), String>>,
    serial_trouble: Option<String>,
    routing_trouble: Option<String>,
    network_trouble: Option<String>,
    reported: Option<Event>,
}

impl Link {
    pub fn new(config: &Config, now: Instant) -> Self {
        Self {
            phase: Phase::Closed,
            probe_at: now + config.probe_interval(),
            own: None,
            selected: None,
            routed: false,
            lists_routes: false,
            selectable: false,
            keyed: None,
            audio: None,
            serial_trouble: None,
            routing_trouble: None,
            network_trouble: None,
            reported: None,
        }
    }

    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Starting | Phase::Running)
    }

    /// Whether the radio takes commands, even if the channel is down for another reason.
    pub fn answers(&self) -> bool {
        self.is_open() && self.serial_trouble.is_none()
    }

    pub fn is_set_up(&self) -> bool {
        self.phase == Phase::Running
    }

    pub fn is_up(&self) -> bool {
        self.reported == Some(Event::LinkUp)
    }

    pub fn is_own(&self, identity: Option<Identity>) -> bool {
        self.own.zip(identity).is_some_and(|(a, b)| a.matches(b))
    }

    fn trouble(&self) -> Option<&String> {
        let audio = self.audio.as_ref().and_then(|audio| audio.as_ref().err());
        let radio = [
            &self.serial_trouble,
            &self.routing_trouble,
            &self.network_trouble,
        ];
        radio.into_iter().flatten().next().or(audio)
    }
}

impl Machine {
    pub(super) fn port_opened(&mut self) {
        self.reader = Reader::default();
        self.unkey_blindly();
        self.set_up();
    }

    pub(super) fn port_closed(&mut self, why: String) {
        self.abandon_everything(TransmitEnd::Failed(why.clone()));
        self.jobs = Jobs::default();
        self.link.phase = Phase::Closed;
        self.link.serial_trouble = Some(why);
    }

    /// Starts afresh, on a port cleared of whatever the radio did not take.
    pub(super) fn restart(&mut self, why: String) {
        self.port_closed(why);
        self.outputs.push_back(Output::Reopen);
    }

    /// Unkeys. Keep feeding the machine until [`has_shut_down`](Self::has_shut_down).
    pub fn shut_down(&mut self, now: Instant) {
        self.now = now;
        self.abandon_everything(TransmitEnd::Stopped);
        self.jobs.abandon(now + LAST_WORDS);
        if self.link.is_open() {
            self.unkey_blindly();
        }
        self.link.phase = Phase::ShuttingDown;
        self.advance();
    }

    pub fn has_shut_down(&self) -> bool {
        self.jobs.is_empty()
    }

    pub(super) fn command_timeout(&self) -> Duration {
        match self.link.phase {
            Phase::ShuttingDown => LAST_WORDS,
            _ => self.config.command_timeout(),
        }
    }

    fn abandon_everything(&mut self, end: TransmitEnd) {
        let transmitting = self.transmission.as_ref().and_then(|t| t.call);
        self.link.keyed = transmitting.or(self.link.keyed);
        self.end_transmission(end);
        self.forget_calls();
        self.abandon_messages();
    }

    fn unkey_blindly(&mut self) {
        if let Some(call) = self.link.keyed {
            self.jobs.push(Purpose::Blind, [Request::Cease(call)]);
        }
        self.jobs.push(Purpose::Blind, [Request::HangUp]);
    }

    fn set_up(&mut self) {
        self.link.phase = Phase::Starting;
        self.link.own = self.config.issi.map(|ssi| Identity { ssi, network: None });
        self.ask([
            Request::Attention,
            // Again, since leftover bytes in the radio spoil the first command.
            Request::HangUp,
            Request::EchoOff,
            Request::ReadIdentities,
            Request::SetMode(self.config.mode as u8),
        ]);
        self.route();
        self.select_groups();
        self.ask([Request::ReadRoutes, Request::ReadRegistration]);
    }

    fn route(&mut self) {
        let routes = [Route::CALLS, Route::STATUSES, Route::GROUPS];
        let protocols = [sds::LIP].into_iter().chain(sds::TEXT_PROTOCOLS);
        let routes = routes.into_iter().chain(protocols.map(Route::protocol));
        self.ask(routes.map(Request::Route));
    }

    /// The first group alone goes first, in case the radio cannot scan.
    fn select_groups(&mut self) {
        let groups = self.config.groups.clone();
        if let Some(&first) = groups.first() {
            self.ask([vec![first], groups].map(Request::SetGroups));
        }
    }

    fn ask(&mut self, requests: impl IntoIterator<Item = Request>) {
        for request in requests {
            self.jobs.push(Purpose::Setup, [request]);
        }
    }

    /// A radio that has rebooted still answers `AT`, so ask for what it would have lost.
    pub(super) fn probe(&mut self) {
        self.link.probe_at = self.now + self.config.probe_interval();
        if !self.link.is_set_up() || self.jobs.has(Purpose::Setup) {
            return;
        }
        if self.link.lists_routes && self.link.routing_trouble.is_none() {
            self.link.routed = false;
            self.ask([Request::ReadRoutes]);
        } else {
            self.route();
        }
        self.ask([Request::ReadGroups, Request::ReadRegistration]);
    }

    pub(super) fn setup_finished(&mut self, request: &Request, result: Result<(), Refusal>) {
        let failure = match result {
            Ok(()) | Err(Refusal::ALREADY_ROUTED) => None,
            Err(Refusal::Silence) => {
                let failure = request.failure(Refusal::Silence);
                return self.restart(format!("{failure}; check its power, the cable and `baud`"));
            }
            Err(refusal) => Some(request.failure(refusal)),
        };
        let starting = self.link.phase == Phase::Starting;
        if let Request::SetGroups(groups) = request
            && groups.len() == 1
        {
            self.link.selectable = failure.is_none();
        }
        match (request, failure) {
            (Request::Attention, _) => self.link.serial_trouble = None,
            (Request::HangUp, _) => {
                self.link.keyed = None;
                self.link.routed = false;
            }
            (Request::ReadIdentities, _) if self.link.own.is_none() => {
                self.fault("the radio does not tell its ISSI; set `issi`");
            }
            (Request::Route(Route::CALLS), failure) => self.link.routing_trouble = failure,
            (Request::Route(Route::STATUSES), Some(_)) => {
                self.ask([Request::Route(Route::STATUSES_UNSHARED)]);
            }
            (Request::ReadRoutes, _) if starting => self.link.lists_routes = self.link.routed,
            (Request::ReadRoutes, None) if !self.link.routed => return self.rebooted(),
            (Request::ReadGroups, None) => self.check_group(),
            (Request::ReadIdentities | Request::ReadRegistration, _) => {}
            (_, Some(failure)) if starting => self.fault(failure),
            _ => {}
        }
        if !self.jobs.has(Purpose::Setup) {
            self.link.phase = Phase::Running;
        }
    }

    fn rebooted(&mut self) {
        self.fault(
            "the radio has stopped reporting calls, as after a restart; setting it up again",
        );
        self.abandon_everything(TransmitEnd::Busy);
        self.jobs = Jobs::default();
        self.unkey_blindly();
        self.set_up();
    }

    fn check_group(&mut self) {
        let idle = self.group.is_none() && self.private.is_none() && self.dial.is_none();
        let groups = self.link.selected.take().zip(self.config.groups.first());
        if let Some((selected, &wanted)) = groups
            && selected != wanted
            && self.link.selectable
            && idle
        {
            self.fault(format!(
                "the radio was turned to group {selected}; selecting {wanted} again"
            ));
            self.select_groups();
        }
    }

    pub(super) fn registration(&mut self, state: u8) {
        let trouble = match state {
            _ if self.config.mode == Mode::Direct => None,
            0 => Some("the radio is searching for its network"),
            2 => Some("the radio finds no network"),
            3 => Some("the network has rejected the radio"),
            _ => None,
        };
        self.link.network_trouble = trouble.map(str::to_owned);
    }

    /// A radio that misses a command may be keyed and deaf, or gone.
    pub(super) fn went_silent(&mut self, request: &Request) {
        if self.link.is_open() {
            self.end_transmission(TransmitEnd::Failed(request.failure(Refusal::Silence)));
            self.probe();
        }
    }

    pub(super) fn report_link(&mut self) {
        let state = match self.link.trouble() {
            Some(why) => Event::LinkDown(why.clone()),
            None if self.link.is_set_up() && self.link.audio.is_some() => Event::LinkUp,
            None => return,
        };
        if self.link.reported.as_ref() == Some(&state) {
            return;
        }
        if let Event::LinkDown(why) = &state {
            self.end_transmission(TransmitEnd::Failed(why.clone()));
            self.cut_over();
            self.clear_private(PrivateEnd::Released);
        }
        self.link.reported = Some(state.clone());
        self.report(state);
        self.repeat_talk_start();
    }
}
