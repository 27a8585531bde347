//! Commands wait their turn here: the radio takes one at a time.

use std::collections::VecDeque;
use std::time::Instant;

use crate::pei::{CallId, Request};

/// Far more than start-up and a full outbox need together.
const LIMIT: usize = 128;

/// Why commands are sent, and so who is told the result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Sent without knowing whether the radio needs it, so any result will do.
    Blind,
    Dial,
    Answer,
    Demand,
    Cease(CallId),
    HangUp {
        keyed: bool,
    },
    Message(u64),
    /// Start-up and supervision.
    Setup,
}

impl Purpose {
    const CALL_CONTROL: u8 = 0;

    /// Lower goes first.
    fn rank(self) -> u8 {
        match self {
            Self::Setup => 2,
            Self::Message(_) => 1,
            _ => Self::CALL_CONTROL,
        }
    }
}

/// Commands that are sent with nothing in between, up to the first that fails.
#[derive(Debug, PartialEq)]
struct Job {
    purpose: Purpose,
    requests: VecDeque<Request>,
}

/// A job, and the command that completed it or failed.
pub struct Finished {
    pub purpose: Purpose,
    pub request: Request,
}

#[derive(Debug, Default)]
pub struct Jobs {
    waiting: VecDeque<Job>,
    running: Option<Job>,
    /// Set while the running job's first command awaits its result.
    deadline: Option<Instant>,
}

impl Jobs {
    /// Queues a job, unless the same one is waiting already.
    pub fn push<const N: usize>(&mut self, purpose: Purpose, requests: [Request; N]) {
        let requests = requests.into();
        let job = Job { purpose, requests };
        if !self.waiting.contains(&job) {
            let goes_first = |other: &Job| other.purpose.rank() <= purpose.rank();
            let place = self.waiting.partition_point(goes_first);
            self.waiting.insert(place, job);
        }
    }

    /// The command to send now, if any. Its result is due by `deadline`.
    pub fn start(&mut self, deadline: Instant) -> Option<Request> {
        if self.deadline.is_some() {
            return None;
        }
        if self.running.is_none() {
            self.running = self.waiting.pop_front();
        }
        let request = self.running.as_ref()?.requests.front()?.clone();
        self.deadline = Some(deadline);
        Some(request)
    }

    /// Takes the result of the command that was sent.
    pub fn finish(&mut self, succeeded: bool) -> Option<Finished> {
        self.deadline.take()?;
        let request = self.running.as_mut()?.requests.pop_front()?;
        let over = |job: &mut Job| !succeeded || job.requests.is_empty();
        let purpose = self.running.take_if(over)?.purpose;
        Some(Finished { purpose, request })
    }

    /// Drops all but the command that was sent, whose result is now due by `deadline`.
    pub fn abandon(&mut self, deadline: Instant) {
        self.waiting.clear();
        self.deadline = self.deadline.map(|old| old.min(deadline));
        self.running = self.running.take().filter(|_| self.deadline.is_some());
        if let Some(job) = &mut self.running {
            job.requests.truncate(1);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn overflowed(&self) -> bool {
        self.waiting.len() > LIMIT
    }

    pub fn is_empty(&self) -> bool {
        self.purposes().next().is_none()
    }

    pub fn has(&self, purpose: Purpose) -> bool {
        self.purposes().any(|other| other == purpose)
    }

    pub fn has_call_control(&self) -> bool {
        self.purposes().any(|p| p.rank() == Purpose::CALL_CONTROL)
    }

    fn purposes(&self) -> impl Iterator<Item = Purpose> {
        let jobs = self.running.iter().chain(&self.waiting);
        jobs.map(|job| job.purpose)
    }
}
