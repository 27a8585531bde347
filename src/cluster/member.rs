//! One gateway's part in its cluster, as a machine without I/O.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::lease::Lease;
use super::ledger::{self, Entries, Ledger};
use super::{HandedIn, Holder, Job, Report};
use crate::config::Cluster;
use crate::events::{Event, Topic, one_line};
use crate::gateway::Now;
use crate::status::Timestamp;
use crate::store::{Change, Contents, FORMAT_VERSION};

const RETRY: Duration = Duration::from_millis(250);
const PRUNE_INTERVAL: Duration = Duration::from_secs(600);
/// With a batch of records, as many as one transaction can hold.
const MAX_RECEIPTS: usize = 60;

/// What the gateway is to do.
#[derive(Debug, PartialEq)]
pub enum Order {
    /// Start afresh from [`Member::contents`], even if it is running.
    Serve,
    StandDown,
    /// Add these alerts and emergencies to those it has.
    TakeUp(Contents),
    Job(Job),
    Event(Event),
}

pub struct Member {
    name: String,
    term: Duration,
    lease: Lease,
    ledger: Ledger,
    holder: Option<Holder>,
    /// Whether etcd's records have been merged with ours since the holder last changed.
    merged: bool,
    serving: bool,
    /// The job under way, and the holder when it began.
    job: Option<(Job, Holder)>,
    next_job: Instant,
    next_prune: Instant,
    receipts: BTreeSet<String>,
    /// Why etcd last gave no answer.
    silence: String,
    /// Since when jobs have failed, and why.
    failing: Option<(Instant, String)>,
    problem: Option<String>,
    orders: VecDeque<Order>,
}

impl Member {
    pub fn new(now: Now, config: &Cluster, stored: &Contents) -> Self {
        // A new gateway with a mistake in [cluster] must not start up beside the active one.
        let was_standby = stored.0.get(ledger::STANDBY);
        let was_standby = was_standby.map_or(stored.0.is_empty(), |flag| flag == "true");
        let policy = config.when_unreachable;
        Self {
            name: format!("cluster {}", config.name),
            term: config.lease,
            lease: Lease::new(now.instant, config.lease, policy, was_standby),
            ledger: Ledger::open(ms(now), stored),
            holder: None,
            merged: false,
            serving: false,
            job: None,
            next_job: now.instant,
            next_prune: now.instant,
            receipts: BTreeSet::new(),
            silence: "no answer".to_owned(),
            failing: None,
            problem: None,
            orders: VecDeque::new(),
        }
    }

    pub fn handle(&mut self, now: Now, report: Report) {
        match report {
            Report::Lease {
                asked,
                holder,
                handed_in,
            } => {
                self.lease.answer(asked, matches!(holder, Holder::Us(_)));
                self.set_holder(holder);
                if self.serving && self.merged && self.is_holder() {
                    self.judge(handed_in);
                }
            }
            Report::NoAnswer(why) => self.silence = one_line(&why),
            Report::Done(outcome) => self.finish_job(now, outcome),
        }
        self.advance(now);
    }

    /// Takes the gateway's changes. They come back from [`Self::take_changes`].
    pub fn record(&mut self, now: Now, changes: Vec<Change>) {
        self.ledger.record(ms(now), changes);
        // A radio's alert may come while the channels close. Only a merge can tell what it is worth.
        if !self.serving && !self.is_holder() {
            self.merged = false;
        }
        self.start_job(now.instant);
    }

    pub fn advance(&mut self, now: Now) {
        self.lease.advance(now.instant);
        let problem = self.find_problem(now.instant);
        if problem.is_some() != self.problem.is_some() {
            match &problem {
                Some(problem) => self.warn(problem),
                None => self.note("in touch with etcd again"),
            }
        }
        self.problem = problem;
        match (self.serving, self.lease.until().is_some()) {
            (false, true) if self.has_records() => self.serve("this gateway is now active"),
            (true, false) => {
                self.serving = false;
                self.orders.push_back(Order::StandDown);
                self.warn(match self.is_holder() {
                    true => "standing down, because the lease could not be renewed in time",
                    false => "standing down, because the lease has passed to another gateway",
                });
            }
            _ => {}
        }
        if self.serving && now.instant >= self.next_prune {
            self.next_prune = now.instant + PRUNE_INTERVAL;
            self.ledger.prune(ms(now));
        }
        self.start_job(now.instant);
    }

    pub fn poll(&mut self) -> Option<Order> {
        self.orders.pop_front()
    }

    /// What is to be written to the store.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.ledger.changes)
    }

    /// When [`Self::advance`] is due.
    pub fn deadline(&self) -> Instant {
        self.lease.deadline()
    }

    /// Until when the gateway may transmit.
    pub fn until(&self) -> Option<Instant> {
        (self.lease.until()).filter(|_| self.serving && self.has_records())
    }

    pub fn contents(&self) -> Contents {
        self.ledger.contents()
    }

    pub fn problem(&self) -> Option<String> {
        let problem = self.problem.as_ref()?;
        Some(format!("{}: {problem}", self.name))
    }

    /// Whether there are changes on their way to etcd.
    pub fn is_replicating(&self) -> bool {
        self.problem.is_none() && (self.job.is_some() || self.ledger.has_unsent())
    }

    /// If etcd's cannot be had, serving from our own is better than serving no one.
    fn has_records(&self) -> bool {
        self.merged || self.problem.is_some()
    }

    fn is_holder(&self) -> bool {
        matches!(self.holder, Some(Holder::Us(_)))
    }

    fn set_holder(&mut self, holder: Holder) {
        if self.holder.as_ref() == Some(&holder) {
            return;
        }
        if let Holder::Other(other) = &holder {
            self.note(&format!("standby; the active gateway is {other}"));
        }
        (self.holder, self.merged, self.failing) = (Some(holder), false, None);
        self.ledger.changes.push(Change {
            key: ledger::STANDBY.to_owned(),
            value: Some((!self.is_holder()).to_string()),
        });
    }

    fn serve(&mut self, why: &str) {
        self.serving = true;
        self.note(why);
        self.orders.push_back(Order::Serve);
    }

    fn judge(&mut self, handed_in: Vec<HandedIn>) {
        let mut taken = Contents::default();
        for item in handed_in {
            let record = self.ledger.accept(&item.key, item.entry);
            taken.0.extend(record.map(|record| (item.key, record)));
            self.receipts.insert(item.receipt);
        }
        if !taken.0.keys().all(|key| ledger::is_urgent(key)) {
            self.serve("starting afresh, with affiliations that only another gateway knew of");
        } else if !taken.0.is_empty() {
            self.warn("taking up alerts or emergencies that only another gateway knew of");
            self.orders.push_back(Order::TakeUp(taken));
        }
    }

    fn start_job(&mut self, now: Instant) {
        let is_free = self.job.is_none() && now >= self.next_job;
        let Some(holder) = self.holder.as_ref().filter(|_| is_free) else {
            return;
        };
        let job = match *holder {
            Holder::Newer(_) => return,
            Holder::Other(_) if self.ledger.is_empty() => return,
            _ if !self.merged => Job::Load,
            _ if !self.ledger.has_unsent() && self.receipts.is_empty() => return,
            Holder::Us(lease) => {
                let records = self.ledger.take_unsent();
                // What was handed in stays in etcd until the record made from it is there.
                let room = if self.ledger.has_unsent() {
                    0
                } else {
                    MAX_RECEIPTS
                };
                let receipts = std::iter::from_fn(|| self.receipts.pop_first());
                Job::Write {
                    lease,
                    records,
                    receipts: receipts.take(room).collect(),
                }
            }
            Holder::Other(_) => {
                self.receipts.clear();
                let unsent = self.ledger.take_unsent().into_iter();
                Job::HandIn(unsent.filter_map(|(key, e)| Some((key, e?))).collect())
            }
        };
        self.job = Some((job.clone(), holder.clone()));
        self.orders.push_back(Order::Job(job));
    }

    fn finish_job(&mut self, now: Now, outcome: Result<Entries, String>) {
        // After a change of holder, the next merge finds out what is still to be done.
        let job = self.job.take();
        let Some((job, _)) = job.filter(|(_, holder)| self.holder.as_ref() == Some(holder)) else {
            return;
        };
        let since = self.failing.take().map_or(now.instant, |(since, _)| since);
        match (job, outcome) {
            (Job::Load, Ok(shared)) => self.merge(now, shared),
            (Job::HandIn(entries), Ok(_)) if self.merged => {
                entries.keys().for_each(|key| self.ledger.set(key, None));
            }
            (_, Ok(_)) => {}
            (job, Err(why)) => {
                self.failing = Some((since, one_line(&why)));
                self.next_job = now.instant + RETRY;
                let keys = match job {
                    Job::Load => Vec::new(),
                    Job::Write { records, .. } => records.into_iter().map(|r| r.0).collect(),
                    Job::HandIn(entries) => entries.into_keys().collect(),
                };
                keys.into_iter().for_each(|k| self.ledger.mark_unsent(k));
            }
        }
    }

    fn merge(&mut self, now: Now, shared: Entries) {
        let merged = self.ledger.merge(ms(now), shared, self.serving);
        self.merged = true;
        for key in merged.too_old {
            self.warn(&format!("{key} is over 30 days old, and is dropped"));
        }
        if !self.is_holder() {
            self.ledger.keep_only_unsent();
            if self.ledger.has_unsent() {
                self.warn("handing the active gateway records that never reached etcd");
            }
        } else if self.serving && merged.changed {
            self.serve("starting afresh, because another gateway has been active meanwhile");
        }
    }

    fn find_problem(&self, now: Instant) -> Option<String> {
        if self.lease.is_cut_off() {
            let outlook = match self.lease.until() {
                Some(_) => "this gateway stays active, and another may be active too",
                None => "this gateway cannot take over",
            };
            Some(format!(
                "etcd is unreachable, so {outlook}: {}",
                self.silence
            ))
        } else if let Some(Holder::Newer(format)) = &self.holder {
            Some(format!(
                "its records have format {}, and this release reads up to {FORMAT_VERSION}; \
                 install the newer release, or this gateway cannot take over",
                one_line(format)
            ))
        } else {
            let failing = self.failing.as_ref();
            let (_, why) = failing.filter(|(since, _)| now >= *since + self.term)?;
            Some(format!("records are not being replicated: {why}"))
        }
    }

    fn note(&mut self, text: &str) {
        let event = Event::note(Topic::Cluster, &self.name, text);
        self.orders.push_back(Order::Event(event));
    }

    fn warn(&mut self, text: &str) {
        let event = Event::warning(Topic::Cluster, &self.name, text);
        self.orders.push_back(Order::Event(event));
    }
}

fn ms(now: Now) -> u64 {
    Timestamp::from(now.date).0
}
