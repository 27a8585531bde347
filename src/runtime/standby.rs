//! Starting and stopping the gateway's machine as its cluster requires.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout, timeout_at};

use super::signalling::{Signalling, UNKEY_WAIT};
use crate::cluster::{Gate, Link, Member, Order};
use crate::config::Cluster;
use crate::events::{Event, Topic};
use crate::gateway::Now;
use crate::sip::Packet;
use crate::store::Contents;
use crate::timers::sleep_until;

/// How long a gateway that stops waits for its last changes to reach etcd.
const REPLICATION_WAIT: Duration = Duration::from_secs(2);
/// Any more are as good as lost on the way, and SIP repeats them or gives up.
const MAX_WITHHELD: usize = 4096;

pub(super) struct Membership {
    pub member: Member,
    link: Link,
    gate: watch::Sender<Option<std::time::Instant>>,
    /// SIP that waits for the gate to open.
    pub withheld: VecDeque<Packet>,
}

impl Membership {
    pub fn join(config: &Cluster, us: String, stored: &Contents) -> (Self, Gate) {
        let (keeper, gate) = Gate::shut();
        let membership = Self {
            member: Member::new(Now::read(), config, stored),
            link: Link::start(config, us),
            gate: keeper,
            withheld: VecDeque::new(),
        };
        (membership, gate)
    }

    /// Takes one report from etcd, or one tick. Nothing is lost if it is cancelled.
    pub async fn turn(this: &mut Option<Self>) {
        let Some(this) = this else {
            return std::future::pending().await;
        };
        tokio::select! {
            Some(report) = this.link.reports.recv() => this.member.handle(Now::read(), report),
            () = sleep_until(Some(this.member.deadline())) => this.member.advance(Now::read()),
        }
        this.gate.send_replace(this.member.until());
    }

    pub fn withhold(&mut self, packet: Packet) {
        if self.withheld.len() < MAX_WITHHELD {
            self.withheld.push_back(packet);
        }
    }
}

impl Signalling {
    /// Carries out the member's orders.
    pub(super) async fn follow_cluster(&mut self) {
        while let Some(order) = self.next_order() {
            match order {
                Order::TakeUp(records) => self.gateway.take_up(Now::read(), &records),
                Order::Serve => {
                    self.stand_down().await;
                    let records = self.cluster.as_ref().map(|c| c.member.contents());
                    self.serve(&records.unwrap_or_default());
                }
                _ => self.stand_down().await,
            }
        }
    }

    /// Replicates what is left, and gives up the lease. The radios are closed by now.
    pub(super) async fn leave_cluster(&mut self) {
        let limit = Instant::now() + REPLICATION_WAIT;
        loop {
            while self.next_order().is_some() {}
            let busy = (self.cluster.as_ref()).is_some_and(|c| c.member.is_replicating());
            let turn = timeout_at(limit, Membership::turn(&mut self.cluster));
            if !busy || turn.await.is_err() {
                break;
            }
        }
        if let Some(cluster) = self.cluster.take() {
            cluster.link.release().await;
        }
    }

    /// The next order that concerns the gateway's machine. Others are carried out on the way.
    fn next_order(&mut self) -> Option<Order> {
        let cluster = self.cluster.as_mut()?;
        self.disk.keep(cluster.member.take_changes());
        loop {
            match cluster.member.poll()? {
                Order::Event(event) => self.journal.publish(event),
                // There is room, because a job is given only when the last one is done.
                Order::Job(job) => drop(cluster.link.jobs.try_send(job)),
                other => return Some(other),
            }
        }
    }

    /// Unkeys and closes every radio. The servers are not told: another gateway speaks for us now.
    async fn stand_down(&mut self) {
        if self.keep_channels.take().is_none() {
            return;
        }
        self.gateway.stand_by(Now::read(), &self.network.local());
        self.recall_addresses();
        self.switchboard.remove_legs();
        self.cluster.iter_mut().for_each(|c| c.withheld.clear());
        // An alert that comes meanwhile is stored, and handed to the active gateway.
        let limit = Instant::now() + UNKEY_WAIT;
        while !(self.channels.is_empty() && self.inbox.is_empty()) && Instant::now() < limit {
            let _ = timeout(Duration::from_millis(20), self.turn()).await;
            while self.channels.try_join_next().is_some() {}
        }
        self.channels = Default::default();
        self.gateway.release_all();
        self.carry_out();
        self.replace_machine(None);
        let closed = Event::note(Topic::Cluster, "gateway", "its radios are closed");
        self.journal.publish(closed);
    }
}
