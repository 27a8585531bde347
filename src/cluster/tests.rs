//! Two members and a map in the place of etcd, on a simulated clock.

use std::time::SystemTime;

use super::lease::TICK;
use super::ledger::MEMORY_MS;
use super::*;
use crate::config::WhenUnreachable;
use crate::gateway::Now;
use crate::ids::McpttId;
use crate::store::{Change, Contents, Delivery, StoredAffiliation, StoredAlert, StoredScope};

const A: usize = 0;
const B: usize = 1;
const TERM: Duration = Duration::from_secs(3);

#[derive(Default)]
struct Host {
    /// `None` while it is switched off.
    member: Option<Member>,
    disk: Contents,
    /// What its gateway works with, if it is active.
    board: Option<Contents>,
    starts: usize,
    cut_off: bool,
    /// Its writes reach etcd, but seem to it to have failed.
    deaf: bool,
    slow_by: Duration,
}

struct World {
    now: Now,
    hosts: [Host; 2],
    holder: Option<(usize, LeaseId)>,
    leases: LeaseId,
    records: Entries,
    handed_in: Entries,
}

impl World {
    /// A is active and B its standby.
    fn new() -> Self {
        Self::with(Default::default())
    }

    fn with(disks: [Contents; 2]) -> Self {
        let mut world = Self {
            now: Now {
                instant: Instant::now(),
                date: SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000),
            },
            hosts: disks.map(|disk| Host {
                disk,
                ..Host::default()
            }),
            holder: None,
            leases: 0,
            records: Entries::new(),
            handed_in: Entries::new(),
        };
        world.boot(A);
        world.boot(B);
        world
    }

    fn clock(&self, host: usize) -> Now {
        let date = self.now.date - self.hosts[host].slow_by;
        Now { date, ..self.now }
    }

    fn member(&mut self, host: usize) -> &mut Member {
        self.hosts[host].member.as_mut().unwrap()
    }

    fn boot(&mut self, host: usize) {
        (self.hosts[host].cut_off, self.hosts[host].deaf) = (false, false);
        self.boot_as_wired(host);
    }

    fn boot_as_wired(&mut self, host: usize) {
        let config = Cluster {
            name: "site".into(),
            etcd: Vec::new(),
            lease: TERM,
            when_unreachable: WhenUnreachable::StayActive,
            login: None,
            authorities: None,
            identity: None,
        };
        let member = Member::new(self.clock(host), &config, &self.hosts[host].disk);
        self.hosts[host].member = Some(member);
        self.settle();
    }

    fn crash(&mut self, host: usize) {
        (self.hosts[host].member, self.hosts[host].board) = (None, None);
        self.expire(host);
    }

    fn expire(&mut self, host: usize) {
        self.holder.take_if(|(holder, _)| *holder == host);
        self.settle();
    }

    fn change(&mut self, host: usize, change: Change) {
        let now = self.clock(host);
        let board = self.hosts[host].board.as_mut();
        board.unwrap().apply(change.clone());
        self.member(host).record(now, vec![change]);
        self.settle();
    }

    fn settle(&mut self) {
        for _ in 0..50 {
            self.now.instant += TICK;
            self.now.date += TICK;
            for host in [A, B] {
                if self.hosts[host].member.is_some() {
                    self.tick(host);
                }
            }
        }
    }

    fn tick(&mut self, host: usize) {
        let now = self.clock(host);
        self.member(host).advance(now);
        if !self.hosts[host].cut_off {
            let report = self.compete(host);
            self.member(host).handle(now, report);
        }
        while let Some(order) = self.member(host).poll() {
            match order {
                Order::Serve => {
                    self.hosts[host].board = Some(self.member(host).contents());
                    self.hosts[host].starts += 1;
                }
                Order::StandDown => self.hosts[host].board = None,
                Order::TakeUp(more) => self.hosts[host].board.as_mut().unwrap().0.extend(more.0),
                Order::Job(job) => {
                    let outcome = self.work(host, job);
                    self.member(host).handle(now, Report::Done(outcome));
                }
                Order::Event(_) => {}
            }
        }
        for change in self.member(host).take_changes() {
            self.hosts[host].disk.apply(change);
        }
    }

    fn compete(&mut self, host: usize) -> Report {
        self.leases += 1;
        let (holder, lease) = *self.holder.get_or_insert((host, self.leases));
        let handed_in = self.handed_in.iter().map(|(key, entry)| HandedIn {
            receipt: key.clone(),
            key: key.clone(),
            entry: entry.clone(),
        });
        Report::Lease {
            asked: self.now.instant,
            holder: match holder == host {
                true => Holder::Us(lease),
                false => Holder::Other("the other".into()),
            },
            handed_in: handed_in.collect(),
        }
    }

    fn work(&mut self, host: usize, job: Job) -> Result<Entries, String> {
        match job {
            _ if self.hosts[host].cut_off => return Err("no route".into()),
            Job::Load => return Ok(self.records.clone()),
            Job::HandIn(entries) => self.handed_in.extend(entries),
            Job::Write { lease, .. } if self.holder != Some((host, lease)) => {
                return Err("fenced".into());
            }
            Job::Write {
                records, receipts, ..
            } => {
                assert!(records.len() + receipts.len() < 128);
                self.handed_in.retain(|key, _| !receipts.contains(key));
                for (key, entry) in records {
                    match entry {
                        Some(entry) => self.records.insert(key, entry),
                        None => self.records.remove(&key),
                    };
                }
            }
        }
        match self.hosts[host].deaf {
            true => Err("no answer".into()),
            false => Ok(Entries::new()),
        }
    }

    #[track_caller]
    fn alerts(&self, host: usize) -> Vec<Delivery> {
        let board = self.hosts[host].board.as_ref().expect("an active gateway");
        board.records().map(|a: StoredAlert| a.delivery).collect()
    }
}

fn id(name: impl std::fmt::Display) -> McpttId {
    McpttId::parse(&format!("sip:{name}@example.org")).unwrap()
}

fn alert(delivery: Delivery) -> Change {
    Change::put(&StoredAlert {
        scope: StoredScope::Group(id("fire")),
        user: id(7004),
        origin: None,
        position: None,
        organisation: None,
        raised_ms: 0,
        delivery,
        cancel_by: None,
    })
}

fn cancel() -> Change {
    Change {
        value: None,
        ..alert(Delivery::Pending)
    }
}

#[test]
fn what_was_changed_during_an_outage_is_replicated_after_it() {
    let mut world = World::new();
    world.hosts[A].cut_off = true;
    world.change(A, alert(Delivery::Pending));
    assert!(world.member(A).problem().unwrap().contains("stays active"));
    world.hosts[A].cut_off = false;
    world.expire(A);
    assert_eq!(world.member(A).problem(), None);
    assert_eq!(world.hosts[A].starts, 1, "its calls were cut off");
    world.crash(A);
    assert_eq!(world.alerts(B), [Delivery::Pending]);
}

#[test]
fn an_alert_that_was_never_replicated_is_handed_in_once() {
    let mut world = World::new();
    world.hosts[A].cut_off = true;
    world.change(A, alert(Delivery::Pending));
    world.crash(A);
    assert_eq!(world.alerts(B), []);
    world.boot(A);
    assert_eq!(world.alerts(B), [Delivery::Pending]);
    assert_eq!(world.hosts[B].starts, 1, "its calls were cut off");
    assert!(world.handed_in.is_empty());
    world.change(B, cancel());
    world.crash(B);
    assert_eq!(world.alerts(A), []);
}

#[test]
fn a_cancelled_alert_stays_cancelled_whatever_the_clocks_say() {
    for takes_over in [false, true] {
        let mut world = World::new();
        world.hosts[B].slow_by = Duration::from_secs(86_400);
        world.hosts[A].deaf = true;
        world.change(A, alert(Delivery::Pending));
        world.crash(A);
        world.change(B, cancel());
        if takes_over {
            world.crash(B);
        }
        world.boot(A);
        assert_eq!(world.alerts(if takes_over { A } else { B }), []);
    }
}

#[test]
fn a_press_that_was_repeated_to_the_new_gateway_and_cancelled_does_not_come_back() {
    let mut world = World::new();
    world.hosts[A].cut_off = true;
    world.change(A, alert(Delivery::Pending));
    world.crash(A);
    world.change(B, alert(Delivery::Pending));
    world.change(B, cancel());
    world.boot(A);
    assert_eq!(world.alerts(B), []);
}

#[test]
fn after_a_split_only_a_new_press_undoes_a_cancel() {
    for (later, left) in [
        (Delivery::Confirmed, vec![]),
        (Delivery::Pending, vec![Delivery::Pending]),
    ] {
        let mut world = World::new();
        world.change(A, alert(Delivery::Unconfirmed));
        world.hosts[A].cut_off = true;
        world.expire(A);
        world.change(B, cancel());
        world.change(A, alert(later));
        world.hosts[A].cut_off = false;
        world.settle();
        assert_eq!(world.hosts[A].board, None);
        assert_eq!(world.alerts(B), left);
    }
}

#[test]
fn a_gateway_that_wins_the_lease_back_learns_what_the_other_did() {
    let mut world = World::new();
    world.hosts[A].cut_off = true;
    world.expire(A);
    world.change(B, alert(Delivery::Pending));
    world.crash(B);
    world.hosts[A].cut_off = false;
    world.settle();
    assert_eq!(world.alerts(A), [Delivery::Pending]);
}

#[test]
fn a_single_box_store_is_carried_in_whichever_gateway_starts_first() {
    let mut alone = Contents::default();
    alone.apply(alert(Delivery::Pending));
    for user in 0..300 {
        alone.apply(Change::put(&StoredAffiliation {
            group: id("fire"),
            user: id(user),
            clients: Vec::new(),
        }));
    }
    for old_box in [A, B] {
        let mut disks: [Contents; 2] = Default::default();
        disks[old_box] = alone.clone();
        let mut world = World::with(disks);
        assert_eq!(world.hosts[A].board.as_ref(), Some(&alone));
        world.crash(A);
        assert_eq!(world.hosts[B].board.as_ref(), Some(&alone));

        let mut disk = world.hosts[B].disk.clone();
        leave(&disk).into_iter().for_each(|c| disk.apply(c));
        assert_eq!(disk, alone);
    }
}

#[test]
fn old_deletions_are_forgotten_and_still_bring_nothing_back() {
    let mut world = World::new();
    world.change(A, alert(Delivery::Confirmed));
    world.crash(A);
    world.change(B, cancel());
    let (key, value) = ("radio/1".to_owned(), Some("{}".to_owned()));
    world.change(B, Change { key, value });
    world.now.instant += Duration::from_millis(MEMORY_MS);
    world.now.date += Duration::from_millis(MEMORY_MS);
    world.settle();
    assert_eq!(Vec::from_iter(world.records.keys()), ["radio/1"]);
    world.boot(A);
    assert_eq!(world.alerts(B), []);
}

#[test]
fn without_etcd_only_the_gateway_that_was_active_starts_again() {
    let mut world = World::new();
    world.crash(B);
    world.crash(A);
    for host in [A, B] {
        world.hosts[host].cut_off = true;
        world.boot_as_wired(host);
    }
    assert!(world.hosts[A].board.is_some());
    assert_eq!(world.hosts[B].board, None);

    world.hosts[B].disk = Contents::default();
    world.boot_as_wired(B);
    let problem = world.member(B).problem().unwrap();
    assert!(problem.contains("cannot take over"), "{problem}");
}
