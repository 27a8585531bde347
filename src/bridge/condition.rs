//! Whether a talkgroup or a private pair is in an emergency or in imminent peril.

use lmr_iwf_adapter::Priority;

use crate::ids::McpttId;
use crate::store::{Declared, Petition, Urgency};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Condition {
    pub emergency: Option<Declared>,
    pub imminent_peril: Option<Declared>,
    /// What radios have asked of the controlling function, oldest first.
    pub petitions: Vec<Petition>,
}

/// MEG 1 to 4 of TS 24.379 G.3. MIG and, in a private call, MEPP have the same states.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GroupState {
    None,
    InProgress,
    CancelPending,
    ConfirmPending,
}

/// MEGC 1 to 3 of TS 24.379 G.4, for one radio. MIGC and MEPC have the same states.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CallState {
    Capable,
    Requested,
    Granted,
}

impl Urgency {
    pub const ALL: [Self; 2] = [Self::Emergency, Self::ImminentPeril];

    pub fn of(priority: Priority) -> Option<Self> {
        Self::ALL.into_iter().find(|u| priority >= u.priority())
    }

    pub fn priority(self) -> Priority {
        match self {
            Self::Emergency => Priority::Emergency,
            Self::ImminentPeril => Priority::ImminentPeril,
        }
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Emergency => "emergency",
            Self::ImminentPeril => "imminent peril",
        }
    }
}

impl Condition {
    pub fn declared(&self, urgency: Urgency) -> Option<&Declared> {
        match urgency {
            Urgency::Emergency => self.emergency.as_ref(),
            Urgency::ImminentPeril => self.imminent_peril.as_ref(),
        }
    }

    pub(super) fn declared_mut(&mut self, urgency: Urgency) -> &mut Option<Declared> {
        match urgency {
            Urgency::Emergency => &mut self.emergency,
            Urgency::ImminentPeril => &mut self.imminent_peril,
        }
    }

    pub fn is_declared_by(&self, urgency: Urgency, user: &McpttId) -> bool {
        self.declared(urgency).is_some_and(|d| d.by.contains(user))
    }

    /// The priority of the call as a whole.
    pub fn priority(&self) -> Priority {
        highest(|urgency| self.declared(urgency).is_some())
    }

    /// The priority at which this user talks: what they have declared or are asking for.
    pub fn priority_of(&self, user: &McpttId) -> Priority {
        highest(|urgency| self.call_state(urgency, user) != CallState::Capable)
    }

    pub fn group_state(&self, urgency: Urgency) -> GroupState {
        let asked = self.petitions.iter().find(|p| p.urgency == urgency);
        match (self.declared(urgency), asked.map(|p| p.declare)) {
            (Some(_), Some(false)) => GroupState::CancelPending,
            (Some(_), _) => GroupState::InProgress,
            (None, Some(true)) => GroupState::ConfirmPending,
            (None, _) => GroupState::None,
        }
    }

    pub fn call_state(&self, urgency: Urgency, user: &McpttId) -> CallState {
        let requests = |p: &Petition| p.declare && p.urgency == urgency && p.user == *user;
        if self.is_declared_by(urgency, user) {
            CallState::Granted
        } else if self.petitions.iter().any(requests) {
            CallState::Requested
        } else {
            CallState::Capable
        }
    }

    /// Whether this user will have declared it once their petitions are granted.
    pub(super) fn will_hold(&self, urgency: Urgency, user: &McpttId) -> bool {
        let own = |p: &&Petition| p.urgency == urgency && p.user == *user;
        let last = self.petitions.iter().rfind(own);
        last.map_or(self.is_declared_by(urgency, user), |p| p.declare)
    }
}

fn highest(applies: impl Fn(Urgency) -> bool) -> Priority {
    let urgency = Urgency::ALL.into_iter().find(|u| applies(*u));
    urgency.map_or(Priority::Normal, Urgency::priority)
}
