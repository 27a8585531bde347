//! Individual calls between one radio and the gateway.

use std::time::{Duration, Instant};

use lmr_iwf_adapter::{
    Destination, Event, Priority, PrivateCall, PrivateEnd, RadioId, TransmitEnd,
};

use super::calls::{Call, Denial, Floor};
use super::jobs::Purpose;
use super::transmit::Way;
use super::{Failure, Machine};
use crate::pei::{CallId, CallSetup, Cause, IncomingCall, MAX_SSI, Request};

/// Networks give up sooner. This is for a release that never reaches us.
const RING_LIMIT: Duration = Duration::from_secs(90);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Stage {
    /// The gateway's call waits for the radio to be free to dial.
    Wanted,
    Dialling,
    Ringing,
    /// A radio's call waits for the gateway's answer.
    Offered,
    Answered,
    Connected,
}

pub struct Private {
    pub party: PrivateCall,
    stage: Stage,
    pub call: Option<Call>,
    pub deadline: Option<Instant>,
}

impl Private {
    fn is_calling(&self) -> bool {
        matches!(self.stage, Stage::Wanted | Stage::Dialling | Stage::Ringing)
    }
}

/// The ISSI that a radio's ID stands for, if it can be one.
pub fn issi(radio: &RadioId) -> Option<u32> {
    radio.number().filter(|ssi| (1..MAX_SSI).contains(ssi))
}

impl Machine {
    pub(super) fn in_private_call(&self) -> bool {
        self.private
            .as_ref()
            .is_some_and(|p| p.stage == Stage::Connected)
    }

    fn begin_private(&mut self, party: PrivateCall, stage: Stage, call: Option<Call>) {
        self.private = Some(Private {
            party,
            stage,
            call,
            deadline: Some(self.now + RING_LIMIT),
        });
    }

    /// A radio can dial only the donor radio, so that is the number. Zero is nobody's ISSI.
    fn own_number(&self) -> RadioId {
        self.link.own.map_or(0, |own| own.ssi).into()
    }

    pub(super) fn call_radio(&mut self, mut party: PrivateCall) {
        party.priority = self.expressible(party.priority);
        // Dialling a group's number would put private speech on that group.
        let callable = issi(&party.radio).is_some_and(|ssi| !self.config.groups.contains(&ssi));
        let outranked = self.group.as_ref().is_some_and(|call| {
            let talking = call.floor == Floor::Theirs;
            call.priority > party.priority || (talking && call.priority == party.priority)
        });
        if !callable || party.radio == self.own_number() || !self.link.is_up() {
            self.report(Event::PrivateReleased(PrivateEnd::Unreachable));
        } else if self.private.is_some() || self.transmission.is_some() || outranked {
            self.report(Event::PrivateReleased(PrivateEnd::Busy));
        } else {
            self.begin_private(party, Stage::Wanted, None);
        }
    }

    pub(super) fn advance_private(&mut self) {
        let free = self.link.is_set_up() && self.is_settled();
        let Some(private) = self
            .private
            .as_mut()
            .filter(|p| free && p.stage == Stage::Wanted)
        else {
            return;
        };
        if let Some(call) = &self.group {
            return self.leave(call.id);
        }
        private.stage = Stage::Dialling;
        let setup = CallSetup {
            group: false,
            manual_answer: private.party.manual_answer,
            priority: self.config.level_of(private.party.priority),
        };
        if let Some(ssi) = issi(&private.party.radio) {
            self.dial(ssi, setup);
        }
    }

    pub(super) fn private_dialled(&mut self, id: CallId) {
        let call = Call::new(id, Destination::Radio(self.own_number()));
        if let Some(private) = &mut self.private {
            private.call = Some(call);
        }
    }

    pub(super) fn private_ringing(&mut self, id: CallId) {
        if let Some(private) = &mut self.private
            && private.stage == Stage::Dialling
            && private.call.as_ref().is_some_and(|call| call.id == id)
        {
            private.stage = Stage::Ringing;
            self.report(Event::PrivateRinging);
        }
    }

    pub(super) fn private_connected(&mut self) {
        if let Some(private) = &mut self.private {
            let answered = private.is_calling();
            private.stage = Stage::Connected;
            private.deadline = None;
            if answered {
                self.report(Event::PrivateAnswered);
            }
        }
    }

    /// An urgent call that is refused is made as an everyday one.
    pub(super) fn private_denied(&mut self, Denial { words, busy }: Denial) {
        let Some(private) = &mut self.private else {
            return;
        };
        if private.party.priority > Priority::Normal {
            private.party.priority = Priority::Normal;
            (private.stage, private.call) = (Stage::Wanted, None);
            self.fault(format!(
                "priority call refused, trying a normal one: {words}"
            ));
        } else if busy {
            self.forget_private(Some(PrivateEnd::Busy));
        } else {
            self.fault(words);
            self.forget_private(Some(PrivateEnd::Unreachable));
        }
    }

    pub(super) fn private_released(&mut self, cause: Cause, denial: Denial) {
        let end = match cause {
            _ if !self.private.as_ref().is_some_and(Private::is_calling) => PrivateEnd::Released,
            _ if cause.is_forbidden() => return self.private_denied(denial),
            _ if cause.is_busy() => PrivateEnd::Busy,
            Cause::USER | Cause::REJECTED => PrivateEnd::Declined,
            _ => PrivateEnd::Unreachable,
        };
        self.forget_private(Some(end));
    }

    pub(super) fn incoming_private(&mut self, mut call: Call, incoming: &IncomingCall) {
        let id = call.id;
        if self.link.is_own(incoming.from) {
            return;
        }
        let radio = RadioId::from(incoming.from.map_or(0, |from| from.ssi));
        if let Some(old) = &self.private {
            let same_id = old.call.as_ref().is_some_and(|old| old.id == id);
            // A second caller rings out: `ATH` cannot say which call it means.
            let waits = !same_id && incoming.manual_answer && call.priority <= old.party.priority;
            if waits {
                return;
            }
            if same_id && old.party.radio == radio {
                return self.raise_private(&call);
            }
        }
        self.forget(id);
        self.forget_private(Some(PrivateEnd::Released));
        let number = incoming
            .to
            .map_or_else(|| self.own_number(), |to| to.ssi.into());
        call.to = Destination::Radio(number.clone());
        let mut party = PrivateCall::new(radio, Some(number));
        party.priority = call.priority;
        party.manual_answer = incoming.manual_answer;
        self.begin_private(party.clone(), Stage::Offered, Some(call));
        if !party.manual_answer {
            // The radio answers by itself.
            self.enter(id);
        }
        self.report(Event::PrivateSetup(party));
    }

    /// The running call is announced again. As on a group, a higher priority then counts.
    fn raise_private(&mut self, again: &Call) {
        if let Some(private) = &mut self.private
            && let Some(call) = &mut private.call
            && again.priority > call.priority
        {
            private.party.priority = private.party.priority.max(again.priority);
            (call.caller, call.priority) = (again.caller, again.priority);
            if call.floor == Floor::Theirs {
                self.hear(again.id, again.caller);
            }
        }
    }

    pub(super) fn answer_private(&mut self) {
        if let Some(private) = self.private.as_mut().filter(|p| p.stage == Stage::Offered) {
            private.stage = Stage::Answered;
            // Defining the call first offers simplex to a caller who asked for duplex.
            let define = Request::DefineCall(CallSetup {
                group: false,
                manual_answer: true,
                priority: self.config.level_of(private.party.priority),
            });
            self.jobs.push(Purpose::Blind, [define]);
            self.jobs.push(Purpose::Answer, [Request::Answer]);
        }
    }

    pub(super) fn answer_refused(&mut self, failure: Failure) {
        if self
            .private
            .as_ref()
            .is_some_and(|p| p.stage == Stage::Answered)
        {
            self.fault(failure.words);
            self.clear_private(PrivateEnd::Released);
        }
    }

    pub(super) fn private_timed_out(&mut self) {
        let calling = self.private.as_ref().is_some_and(Private::is_calling);
        self.clear_private(if calling {
            PrivateEnd::Unreachable
        } else {
            PrivateEnd::Released
        });
    }

    /// Whether a group transmission may have the radio. Only an emergency clears a private call.
    pub(super) fn make_way_for(&mut self, priority: Priority) -> bool {
        let yields = |p: &Private| priority == Priority::Emergency && p.party.priority < priority;
        if self.private.as_ref().is_some_and(yields) {
            self.clear_private(PrivateEnd::Released);
        }
        self.private.is_none()
    }

    pub(super) fn way_to_radio(&self, radio: &RadioId) -> Way {
        match self.private.as_ref().filter(|p| p.party.radio == *radio) {
            Some(Private {
                stage: Stage::Connected,
                call: Some(call),
                ..
            }) => Way::Demand(call.id),
            Some(_) => Way::Wait,
            None => Way::GiveUp(TransmitEnd::Failed(format!(
                "no private call with {radio} is up"
            ))),
        }
    }

    /// Hangs up for a reason of our own, and tells the gateway.
    pub(super) fn clear_private(&mut self, end: PrivateEnd) {
        if self.private.is_some() {
            self.hang_up_private();
            self.report(Event::PrivateReleased(end));
        }
    }

    pub(super) fn hang_up_private(&mut self) {
        let Some(private) = &self.private else {
            return;
        };
        let keyed = private
            .call
            .as_ref()
            .is_some_and(|call| call.floor == Floor::Ours);
        if private.stage != Stage::Wanted {
            self.leaving = private.call.as_ref().map(|call| call.id);
            self.hang_up(keyed);
        }
        self.forget_private(None);
    }

    /// The radio is out of the private call. `end` is for the gateway, unless it knows.
    pub(super) fn forget_private(&mut self, end: Option<PrivateEnd>) {
        let Some(private) = self.private.take() else {
            return;
        };
        self.dial.take_if(|dial| dial.group.is_none());
        if let Some(call) = private.call {
            self.stop_hearing(call.id);
            self.call_gone(call.id, None);
        }
        if let Some(end) = end {
            self.report(Event::PrivateReleased(end));
        }
    }
}
