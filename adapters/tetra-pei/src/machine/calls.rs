//! Which call the radio is in, and who has the floor there.
//!
//! One audio connector serves every call, so speech is given to a call only while the radio is
//! known to be in it.

use std::time::Instant;

use lmr_iwf_adapter::{Destination, Priority, PrivateEnd, Talkgroup, TransmitEnd};

use super::jobs::Purpose;
use super::{Failure, Machine};
use crate::pei::{
    CallId, CallSetup, Cause, Grant, Identity, IncomingCall, Refusal, Request, TransmitGrant,
    service,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Floor {
    /// The radio has not said yet.
    Unsaid,
    Free,
    Theirs,
    Ours,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub id: CallId,
    /// Whom the overs heard in it are for.
    pub to: Destination,
    pub caller: Option<Identity>,
    /// What another radio set it up with. Our own priority must not come back as theirs.
    pub priority: Priority,
    /// What we set it up with.
    pub dialled: Priority,
    pub encrypted: bool,
    pub floor: Floor,
    pub may_request: bool,
}

impl Call {
    pub fn new(id: CallId, to: Destination) -> Self {
        Self {
            id,
            to,
            caller: None,
            priority: Priority::Normal,
            dialled: Priority::Normal,
            encrypted: false,
            floor: Floor::Unsaid,
            may_request: true,
        }
    }
}

/// A call that was dialled, until the radio gives it an ID.
pub struct Dial {
    /// `None` for a private call.
    pub group: Option<Talkgroup>,
    pub deadline: Instant,
}

/// Why a call or the floor was not given.
pub struct Denial {
    pub words: String,
    /// It is worth trying again as it is.
    pub busy: bool,
}

impl From<Failure> for Denial {
    fn from(Failure { refusal, words }: Failure) -> Self {
        let busy = refusal.is_busy();
        Self { words, busy }
    }
}

impl Machine {
    pub(super) fn call(&mut self, id: CallId) -> Option<&mut Call> {
        let private = self.private.as_mut().and_then(|p| p.call.as_mut());
        let mut calls = self.group.iter_mut().chain(private);
        calls.find(|call| call.id == id)
    }

    fn is_group_call(&self, id: CallId) -> bool {
        self.group.as_ref().is_some_and(|call| call.id == id)
    }

    /// Whether a new call or demand would not cross an earlier one.
    pub(super) fn is_settled(&self) -> bool {
        self.dial.is_none() && !self.jobs.has_call_control()
    }

    pub(super) fn dial(&mut self, ssi: u32, setup: CallSetup) {
        self.dial = Some(Dial {
            group: setup.group.then_some(Talkgroup(ssi)),
            deadline: self.now + self.config.grant_timeout(),
        });
        let requests = [Request::DefineCall(setup), Request::Dial(ssi)];
        self.jobs.push(Purpose::Dial, requests);
    }

    pub(super) fn dial_refused(&mut self, failure: Failure) {
        match failure.refusal {
            // It may have been dialled all the same.
            Refusal::Silence => {
                self.fault(&failure.words);
                self.end_transmission(TransmitEnd::Failed(failure.words));
                self.dial_timed_out();
            }
            _ => self.dial_failed(failure.into()),
        }
    }

    pub(super) fn dial_timed_out(&mut self) {
        self.hang_up(false);
        let words = "the network did not set up the call in time".to_owned();
        self.dial_failed(Denial { words, busy: false });
    }

    fn dial_failed(&mut self, denial: Denial) {
        match self.dial.take().map(|dial| dial.group) {
            Some(Some(_)) => self.transmission_denied(denial),
            Some(None) => self.private_denied(denial),
            None => {}
        }
    }

    /// Takes a new ID for that of the dialled call, unless it is another kind of call.
    fn adopt(&mut self, id: CallId, group: Option<bool>) {
        let fits = |dial: &mut Dial| group.is_none_or(|group| group == dial.group.is_some());
        if self.call(id).is_some() {
            return;
        }
        let Some(dial) = self.dial.take_if(fits) else {
            return;
        };
        self.leaving.take_if(|leaving| *leaving == id);
        match dial.group {
            Some(group) => {
                self.forget_group();
                self.group = Some(Call::new(id, Destination::Talkgroup(group)));
                self.group_dialled(id);
            }
            None => self.private_dialled(id),
        }
    }

    pub(super) fn incoming(&mut self, incoming: &IncomingCall) {
        if incoming.service != service::SPEECH {
            return;
        }
        self.leaving.take_if(|leaving| *leaving == incoming.call);
        let mut call = Call::new(incoming.call, Destination::Unspecified);
        call.caller = incoming.from;
        call.encrypted = incoming.encrypted;
        if !self.link.is_own(incoming.from) {
            call.priority = self.config.priority_of(incoming.priority);
        }
        // In doubt it is private: that speech reaches no group.
        let to_mapped = incoming
            .to
            .is_some_and(|to| self.config.groups.contains(&to.ssi));
        if !incoming.group.unwrap_or(to_mapped) {
            return self.incoming_private(call, incoming);
        }
        let group = match (incoming.to, self.config.groups.as_slice()) {
            (Some(Identity { ssi, .. }), _) | (None, &[ssi]) => Some(Talkgroup(ssi)),
            (None, _) => None,
        };
        call.to = group.map_or(Destination::Unspecified, Destination::Talkgroup);
        if self
            .dial
            .take_if(|dial| group.is_some() && dial.group == group)
            .is_some()
        {
            self.ask_again();
        }
        self.incoming_group(call);
    }

    fn incoming_group(&mut self, call: Call) {
        let (id, caller, priority) = (call.id, call.caller, call.priority);
        let same = |old: &&mut Call| old.id == id && old.to == call.to;
        match self.group.as_mut().filter(same) {
            Some(old) if priority == Priority::Normal || priority < old.priority => return,
            Some(old) if (old.caller, old.priority) == (caller, priority) => return,
            Some(old) => (old.caller, old.priority) = (caller, priority),
            None => {
                self.forget(id);
                self.forget_group();
                self.group = Some(call);
            }
        }
        // An urgent call counts even if no word is ever spoken in it.
        if priority > Priority::Normal && !self.in_private_call() {
            self.floor_taken(id);
            self.hear(id, caller);
        }
    }

    pub(super) fn progress(&mut self, id: CallId, group: Option<bool>, ringing: bool) {
        self.adopt(id, group);
        if ringing {
            self.private_ringing(id);
        }
    }

    pub(super) fn connected(
        &mut self,
        id: CallId,
        group: Option<bool>,
        duplex: bool,
        encrypted: bool,
    ) {
        self.adopt(id, group);
        if duplex && self.call(id).is_some() && !self.is_group_call(id) {
            self.fault("a duplex call was cleared; call the gateway with the push-to-talk key");
            self.clear_private(PrivateEnd::Declined);
        } else if let Some(call) = self.enter(id) {
            call.encrypted |= encrypted;
        }
    }

    /// The radio's audio is now that of this call.
    pub(super) fn enter(&mut self, id: CallId) -> Option<&mut Call> {
        if self.is_group_call(id) {
            if self.in_private_call() {
                self.forget_private(Some(PrivateEnd::Released));
            }
        } else if self.call(id).is_some() {
            self.forget_group();
            self.private_connected();
        } else if self.leaving != Some(id) {
            // Nothing says whom it is for. A group call comes back, announced, by late entry.
            self.forget_calls();
            self.leave(id);
        }
        self.call(id)
    }

    pub(super) fn grant(&mut self, grant: &TransmitGrant) {
        let id = grant.call;
        if self.leaving != Some(id) && grant.grant != Grant::Another {
            self.adopt(id, Some(true));
        }
        let echo = self.link.is_own(grant.talker);
        let Some(call) = self.enter(id) else {
            return;
        };
        call.may_request = grant.may_request || grant.grant != Grant::Another;
        call.encrypted |= grant.encrypted;
        match grant.grant {
            Grant::Ours => {
                call.floor = Floor::Ours;
                self.cut_over();
                self.floor_granted(id);
            }
            Grant::Another if echo && call.floor == Floor::Ours => {}
            Grant::Another => {
                self.floor_went_to_another(id);
                self.hear(id, grant.talker);
            }
            _ if grant.interrupt => self.floor_taken(id),
            Grant::Refused => self.floor_refused(id),
            Grant::Queued => self.floor_queued(id),
        }
    }

    pub(super) fn ceased(&mut self, id: CallId, may_request: bool) {
        if let Some(call) = self.call(id) {
            call.floor = Floor::Free;
            call.may_request = may_request;
            self.fade_over(id);
            self.floor_taken(id);
        }
    }

    pub(super) fn released(&mut self, id: CallId, cause: Cause) {
        let denial = Denial {
            words: format!("the call was not set up: {cause}"),
            busy: cause.is_busy(),
        };
        if self.leaving.take_if(|leaving| *leaving == id).is_some() {
            return;
        }
        self.adopt(id, None);
        if self.is_group_call(id) {
            self.group = None;
            self.fade_over(id);
            self.call_gone(id, Some(denial));
        } else if self.call(id).is_some() {
            self.private_released(cause, denial);
        }
    }

    /// Takes the radio out of a call.
    pub(super) fn leave(&mut self, id: CallId) {
        let keyed = self.call(id).is_some_and(|call| call.floor == Floor::Ours);
        self.forget(id);
        self.leaving = Some(id);
        self.hang_up(keyed);
    }

    pub(super) fn hang_up(&mut self, keyed: bool) {
        self.jobs.push(Purpose::HangUp { keyed }, [Request::HangUp]);
    }

    pub(super) fn hang_up_failed(&mut self, keyed: bool, failure: Failure) {
        if failure.refusal == Refusal::Silence || (keyed && self.leaving.is_some()) {
            self.restart(failure.words);
        }
    }

    pub(super) fn forget(&mut self, id: CallId) {
        if self.is_group_call(id) {
            self.forget_group();
        } else if self.call(id).is_some() {
            self.forget_private(Some(PrivateEnd::Released));
        }
    }

    fn forget_group(&mut self) {
        if let Some(call) = self.group.take() {
            self.stop_hearing(call.id);
            self.call_gone(call.id, None);
        }
    }

    pub(super) fn forget_calls(&mut self) {
        self.end_transmission(TransmitEnd::Busy);
        self.forget_group();
        self.cut_over();
        self.forget_private(Some(PrivateEnd::Released));
        self.dial = None;
        self.leaving = None;
    }
}
