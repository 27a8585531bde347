//! Gateways that stand in for each other, by a lease in etcd. See `docs/standby.md`.
//!
//! [`Member`] holds the rules and does no I/O: [`lease`] says whether this gateway may be active,
//! and [`ledger`] whose version of a record counts. [`Link`] runs the tasks that talk to etcd.

#[cfg(feature = "etcd")]
mod etcd;
mod gate;
mod lease;
mod ledger;
mod member;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub use gate::Gate;
pub use ledger::{Entries, Entry, leave};
pub use member::{Member, Order};

use crate::config::Cluster;

/// How long a gateway that stops waits for etcd to take its lease back.
const RELEASE_WAIT: Duration = Duration::from_secs(2);

/// etcd's number for a lease.
pub type LeaseId = i64;

/// Who holds the cluster's lease.
#[derive(Debug, Clone, PartialEq)]
pub enum Holder {
    Us(LeaseId),
    /// Another gateway, by its SIP address.
    Other(String),
    /// The records have this format, which is too new for us to take them up.
    Newer(String),
}

/// Work on the records in etcd. One job is under way at a time.
#[derive(Debug, Clone, PartialEq)]
pub enum Job {
    Load,
    /// It fails unless the lease is still the cluster's.
    Write {
        lease: LeaseId,
        /// `None` removes what is left of a record that was deleted long ago.
        records: Vec<(String, Option<Entry>)>,
        /// The receipts of what was handed in and has been dealt with.
        receipts: Vec<String>,
    },
    /// Leaves records for the active gateway to judge.
    HandIn(Entries),
}

/// A record that a standby has left for the active gateway.
#[derive(Debug, Clone)]
pub struct HandedIn {
    pub receipt: String,
    pub key: String,
    pub entry: Entry,
}

/// What etcd has said.
#[derive(Debug)]
pub enum Report {
    /// The lease, if it is ours, was renewed after `asked`.
    Lease {
        asked: Instant,
        holder: Holder,
        handed_in: Vec<HandedIn>,
    },
    NoAnswer(String),
    /// The end of a job. Only [`Job::Load`] gives records.
    Done(Result<Entries, String>),
}

/// The tasks that compete for the lease and carry out jobs.
pub struct Link {
    pub reports: mpsc::Receiver<Report>,
    pub jobs: mpsc::Sender<Job>,
    tasks: JoinSet<()>,
}

impl Link {
    /// `us` tells the other gateways who holds the lease.
    ///
    /// The tasks share the caller's thread, so that a gateway that hangs also loses its lease.
    #[cfg_attr(not(feature = "etcd"), expect(unused, reason = "[cluster] is refused"))]
    pub fn start(config: &Cluster, us: String) -> Self {
        let (report, reports) = mpsc::channel(16);
        let (jobs, work) = mpsc::channel(1);
        let mut tasks = JoinSet::new();
        #[cfg(feature = "etcd")]
        tasks.spawn(etcd::run(config.clone(), us, work, report));
        Self {
            reports,
            jobs,
            tasks,
        }
    }

    /// Gives up the lease, if etcd can be reached.
    pub async fn release(mut self) {
        drop((self.jobs, self.reports));
        let _ = tokio::time::timeout(RELEASE_WAIT, self.tasks.join_next()).await;
    }
}
