//! The gateway's transmissions: getting the floor, playing, and giving it back.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Destination, Event, Frame, Priority, Talk, Talkgroup, TransmitEnd};

use super::calls::{Denial, Floor};
use super::jobs::Purpose;
use super::{Failure, Machine, Output};
use crate::pei::{CallId, CallSetup, Refusal, Request};

/// Spares the control channel a stream of requests that it has just refused.
const HOLD_OFF: Duration = Duration::from_millis(500);
/// An audio port holds at most a second.
const DRAIN_LIMIT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, PartialEq)]
enum Stage {
    /// Nothing has been asked of the network yet.
    Waiting,
    Dialling,
    Demanding,
    Queued,
    OnAir,
    Draining,
    /// Over, but for the commands that unkey.
    Ending(TransmitEnd),
}

pub struct Transmission {
    to: Destination,
    priority: Priority,
    /// What the network was last asked for.
    asked: Priority,
    stage: Stage,
    pub call: Option<CallId>,
    pub deadline: Option<Instant>,
}

impl Transmission {
    pub fn is_keyed(&self) -> bool {
        matches!(self.stage, Stage::OnAir | Stage::Draining)
    }

    fn is_asking(&self) -> bool {
        matches!(
            self.stage,
            Stage::Dialling | Stage::Demanding | Stage::Queued
        )
    }
}

/// What a waiting transmission does next.
pub enum Way {
    Wait,
    Demand(CallId),
    Dial(Talkgroup),
    GiveUp(TransmitEnd),
}

impl Machine {
    pub(super) fn transmit(&mut self, talk: Talk) {
        if self.transmission.is_some() {
            return;
        }
        self.transmission = Some(Transmission {
            to: talk.to,
            priority: self.expressible(talk.priority),
            asked: Priority::Normal,
            stage: Stage::Waiting,
            call: None,
            deadline: Some(self.now + self.config.grant_timeout()),
        });
        if !self.link.is_up() {
            self.end_transmission(TransmitEnd::Failed("the radio is not ready".to_owned()));
        }
    }

    /// Imminent peril is an everyday call unless a priority stands for it.
    pub(super) fn expressible(&self, priority: Priority) -> Priority {
        self.config.priority_of(self.config.level_of(priority))
    }

    pub(super) fn raise_priority(&mut self, priority: Priority) {
        let priority = self.expressible(priority);
        if let Some(transmission) = &mut self.transmission {
            transmission.priority = transmission.priority.max(priority);
        }
    }

    pub(super) fn play(&mut self, frame: Frame) {
        if self.stage() == Some(&Stage::OnAir) {
            self.outputs.push_back(Output::Play(frame));
        }
    }

    pub(super) fn stop(&mut self) {
        match self.stage() {
            Some(Stage::OnAir) => {
                self.outputs.push_back(Output::Drain);
                self.set_stage(Stage::Draining, Some(DRAIN_LIMIT));
            }
            Some(Stage::Draining) => {}
            _ => self.end_transmission(TransmitEnd::Stopped),
        }
    }

    pub(super) fn drained(&mut self) {
        if self.stage() == Some(&Stage::Draining) {
            self.set_stage(Stage::Draining, Some(self.config.transmit_tail()));
        }
    }

    fn stage(&self) -> Option<&Stage> {
        self.transmission.as_ref().map(|t| &t.stage)
    }

    fn stage_in(&self, call: CallId) -> Option<&Stage> {
        let transmission = self.transmission.as_ref()?;
        (transmission.call == Some(call)).then_some(&transmission.stage)
    }

    fn set_stage(&mut self, stage: Stage, limit: Option<Duration>) {
        if let Some(transmission) = &mut self.transmission {
            transmission.stage = stage;
            transmission.deadline = limit.map(|limit| self.now + limit);
        }
    }

    pub(super) fn advance_transmission(&mut self) {
        let Some(transmission) = &self.transmission else {
            return;
        };
        let (to, priority) = (transmission.to.clone(), transmission.priority);
        let held_off = self.hold_off.is_some() && priority == Priority::Normal;
        match (&transmission.stage, transmission.call) {
            (Stage::Waiting, _) if self.link.is_set_up() && !held_off => {
                self.ask_for_floor(&to, priority)
            }
            (Stage::OnAir | Stage::Queued, Some(call)) if priority > transmission.asked => {
                self.demand(call, priority);
            }
            _ => {}
        }
        if let Some(Stage::Ending(end)) = self.stage()
            && self.is_settled()
        {
            self.report(Event::TransmitEnded(end.clone()));
            self.transmission = None;
        }
    }

    fn ask_for_floor(&mut self, to: &Destination, priority: Priority) {
        let way = match to {
            Destination::Talkgroup(group) => self.way_to_group(*group, priority),
            Destination::Radio(radio) => self.way_to_radio(radio),
            _ => Way::GiveUp(TransmitEnd::Failed("it names no talkgroup".to_owned())),
        };
        let limit = Some(self.config.grant_timeout());
        match way {
            Way::GiveUp(end) => self.end_transmission(end),
            Way::Demand(call) if self.is_settled() => {
                self.demand(call, priority);
                self.set_stage(Stage::Demanding, limit);
            }
            Way::Dial(group) if self.is_settled() => {
                let setup = CallSetup {
                    group: true,
                    manual_answer: false,
                    priority: self.config.level_of(priority),
                };
                self.dial(group.0, setup);
                self.note_request(None, priority);
                self.set_stage(Stage::Dialling, limit);
            }
            _ => {}
        }
    }

    /// Takes the radio out of any other call that has to give way.
    fn way_to_group(&mut self, group: Talkgroup, priority: Priority) -> Way {
        if !self.make_way_for(priority) {
            return Way::GiveUp(TransmitEnd::Busy);
        }
        let Some(call) = &self.group else {
            return Way::Dial(group);
        };
        // A call keeps the priority that it was set up with, so only a new one shows a cancel.
        let outdated = call.dialled > priority && call.floor == Floor::Free;
        if call.to == Destination::Talkgroup(group) && !outdated {
            return match call.may_request || priority > Priority::Normal {
                true => Way::Demand(call.id),
                false => Way::GiveUp(TransmitEnd::Busy),
            };
        }
        let in_use = matches!(call.floor, Floor::Theirs | Floor::Unsaid);
        if call.priority > priority || (in_use && call.priority == priority) {
            return Way::GiveUp(TransmitEnd::Busy);
        }
        self.leave(call.id);
        Way::Wait
    }

    fn demand(&mut self, call: CallId, priority: Priority) {
        let level = match priority {
            Priority::Emergency => 3,
            Priority::ImminentPeril => 2,
            _ => 1,
        };
        self.jobs
            .push(Purpose::Demand, [Request::Demand(call, level)]);
        self.note_request(Some(call), priority);
    }

    fn note_request(&mut self, call: Option<CallId>, priority: Priority) {
        if let Some(transmission) = &mut self.transmission {
            (transmission.call, transmission.asked) = (call, priority);
        }
    }

    /// The dialled group call has its ID.
    pub(super) fn group_dialled(&mut self, call: CallId) {
        match &mut self.transmission {
            Some(t) if t.stage == Stage::Dialling => {
                t.call = Some(call);
                if let Some(group) = &mut self.group {
                    group.dialled = t.asked;
                }
            }
            _ => self.cease(call),
        }
    }

    pub(super) fn floor_granted(&mut self, call: CallId) {
        match &self.transmission {
            Some(t) if t.call == Some(call) && t.is_keyed() => {}
            Some(t) if t.call == Some(call) && t.is_asking() => {
                self.set_stage(Stage::OnAir, None);
                self.report(Event::TransmitReady);
            }
            _ => self.cease(call),
        }
    }

    pub(super) fn floor_queued(&mut self, call: CallId) {
        if let Some(Stage::Dialling | Stage::Demanding) = self.stage_in(call) {
            self.set_stage(Stage::Queued, Some(self.config.grant_timeout()));
        }
    }

    pub(super) fn floor_refused(&mut self, call: CallId) {
        match self.stage_in(call) {
            Some(Stage::OnAir) => self.fault("the network refused to raise the priority"),
            Some(_) => {
                let words = "the network refused the floor".to_owned();
                self.transmission_denied(Denial { words, busy: true });
            }
            None => {}
        }
    }

    /// A queued or urgent request is still to be answered; an everyday one has lost the race.
    pub(super) fn floor_went_to_another(&mut self, call: CallId) {
        let urgent = self
            .transmission
            .as_ref()
            .is_some_and(|t| t.asked > Priority::Normal);
        match self.stage_in(call) {
            Some(Stage::Dialling) if urgent => self.ask_again(),
            Some(Stage::Dialling | Stage::Demanding) if !urgent => {
                self.end_transmission(TransmitEnd::Busy)
            }
            _ => self.floor_taken(call),
        }
    }

    /// If we were on the air in this call, we no longer are.
    pub(super) fn floor_taken(&mut self, call: CallId) {
        match self.stage_in(call) {
            Some(Stage::OnAir) => self.end_transmission(TransmitEnd::Busy),
            Some(Stage::Draining) => self.end_transmission(TransmitEnd::Stopped),
            _ => {}
        }
    }

    /// The radio is out of this call. `denial` is the network's reason, if it gave one.
    pub(super) fn call_gone(&mut self, call: CallId, denial: Option<Denial>) {
        match (self.stage_in(call), denial) {
            (Some(Stage::Dialling), Some(denial)) => self.transmission_denied(denial),
            // The hang time ran out as we asked.
            (Some(Stage::Dialling | Stage::Demanding | Stage::Queued), _) => self.ask_again(),
            _ => self.floor_taken(call),
        }
    }

    pub(super) fn demand_refused(&mut self, failure: Failure) {
        let Some(transmission) = &self.transmission else {
            return;
        };
        if failure.refusal == Refusal::Silence || transmission.is_keyed() {
            return self.fault(failure.words);
        }
        // A call whose release was missed would refuse for ever, so dial afresh next time.
        let stale = self.group.as_ref().filter(|call| {
            transmission.call == Some(call.id)
                && transmission.asked == Priority::Normal
                && call.floor != Floor::Theirs
                && failure.refusal == Refusal::WRONG_STATE
        });
        let stale = stale.map(|call| call.id);
        self.transmission_denied(failure.into());
        if let Some(call) = stale {
            self.leave(call);
        }
    }

    /// An urgent transmission that is refused goes out as an everyday one.
    pub(super) fn transmission_denied(&mut self, Denial { words, busy }: Denial) {
        let Some(transmission) = self.transmission.as_mut().filter(|t| t.is_asking()) else {
            return;
        };
        transmission.call = None;
        if transmission.asked > Priority::Normal {
            transmission.priority = Priority::Normal;
            self.ask_again();
            self.fault(format!(
                "priority call refused, trying a normal one: {words}"
            ));
        } else if busy {
            self.hold_off = Some(self.now + HOLD_OFF);
            self.end_transmission(TransmitEnd::Busy);
        } else {
            self.end_transmission(TransmitEnd::Failed(words));
        }
    }

    pub(super) fn ask_again(&mut self) {
        if self.transmission.as_ref().is_some_and(|t| t.is_asking()) {
            self.note_request(None, Priority::Normal);
            self.set_stage(Stage::Waiting, Some(self.config.grant_timeout()));
        }
    }

    pub(super) fn transmission_timed_out(&mut self) {
        match self.transmission.as_ref().map(|t| (&t.stage, t.call)) {
            Some((Stage::Draining, _)) => self.end_transmission(TransmitEnd::Stopped),
            Some((Stage::Dialling | Stage::Demanding, Some(call))) => {
                let words = "the network did not answer the request to transmit".to_owned();
                self.transmission_denied(Denial { words, busy: false });
                self.leave(call);
            }
            _ => self.end_transmission(TransmitEnd::Busy),
        }
    }

    /// Stops the audio and gives back the floor, or the place in its queue.
    pub(super) fn end_transmission(&mut self, end: TransmitEnd) {
        let Some(transmission) = &self.transmission else {
            return;
        };
        let (keyed, asking) = (transmission.is_keyed(), transmission.is_asking());
        if matches!(transmission.stage, Stage::Ending(_)) {
            return;
        }
        if let Some(id) = transmission.call
            && self
                .call(id)
                .is_some_and(|call| asking || call.floor == Floor::Ours)
        {
            self.cease(id);
        }
        if keyed {
            self.outputs.push_back(Output::Discard);
        }
        self.set_stage(Stage::Ending(end), None);
    }

    fn cease(&mut self, call: CallId) {
        self.jobs.push(Purpose::Cease(call), [Request::Cease(call)]);
    }

    pub(super) fn gave_up_floor(&mut self, id: CallId) {
        if let Some(call) = self.call(id).filter(|call| call.floor != Floor::Theirs) {
            call.floor = Floor::Free;
        }
    }

    /// Leaving the call unkeys too.
    pub(super) fn cease_failed(&mut self, id: CallId, failure: Failure) {
        let keyed = self.call(id).is_some_and(|call| call.floor == Floor::Ours);
        if keyed || failure.refusal == Refusal::Silence {
            self.fault(failure.words);
            self.leave(id);
        }
    }
}
