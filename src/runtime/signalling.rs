//! The task that feeds the gateway's machine and carries out what it says.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::{broadcast, mpsc, oneshot, watch};
use tokio::task::JoinSet;

use super::disk::Disk;
use super::journal::Journal;
use super::legs::PortPool;
use super::network::{self, Network};
use super::standby::Membership;
use super::switchboard::{Switchboard, ToChannel};
use super::{Remote, RunError, channel};
use crate::cluster;
use crate::config::Config;
use crate::events::Event;
use crate::gateway::{Gateway, Input, Now, Start};
use crate::ids::ChannelId;
use crate::outbox::Output;
use crate::records::Recorder;
use crate::sip::{Address, Packet};
use crate::status::{Status, Surroundings};
use crate::store::{Change, Contents, Store};
use crate::timers::sleep_until;

const QUEUE: usize = 4096;
/// How long radios get to unkey when the gateway stops.
pub(super) const UNKEY_WAIT: Duration = Duration::from_secs(3);
/// How long a BYE is repeated when the gateway stops.
const BYE_WAIT: Duration = Duration::from_millis(700);

/// What other tasks send to the signalling task.
pub(super) enum Message {
    Input(Input),
    Event(Event),
    Work(Box<dyn FnOnce(&mut Signalling) + Send>),
}

pub(super) struct Signalling {
    pub gateway: Gateway,
    pub remote: Remote,
    pub network: Network,
    pub inbox: mpsc::Receiver<Message>,
    pub switchboard: Arc<Switchboard>,
    pub disk: Disk,
    pub journal: Journal,
    pub cluster: Option<Membership>,
    started: Now,
    speech: Handle,
    pub channels: JoinSet<()>,
    /// Dropping it makes every channel unkey and finish.
    pub keep_channels: Option<watch::Sender<()>>,
}

impl Signalling {
    pub fn open(
        config: Arc<Config>,
        speech: &Handle,
        events: broadcast::Sender<Event>,
    ) -> Result<Self, RunError> {
        let store = Store::open(&config.gateway.state_dir)?;
        let stored = store.contents().clone();
        let network = Network::open(&config)?;
        PortPool::check(&config.media)?;

        let us = network.bound().first().map(Address::to_string);
        let join = |cluster| Membership::join(cluster, us.unwrap_or_default(), &stored);
        let (cluster, gate) = config.cluster.as_ref().map(join).unzip();
        let (sender, inbox) = mpsc::channel(QUEUE);
        let (channels, gate) = (config.channels.len(), gate.unwrap_or_default());
        let (switchboard, _) = Switchboard::new(channels, sender.clone(), Arc::default(), gate);
        let mut signalling = Self {
            gateway: machine(&config, &network, &switchboard, speech, None),
            disk: Disk::start(store, sender.clone())?,
            journal: Journal::open(&config, events)?,
            remote: Remote(sender),
            network,
            inbox,
            switchboard,
            cluster,
            started: Now::read(),
            speech: speech.clone(),
            channels: JoinSet::new(),
            keep_channels: None,
        };
        if signalling.cluster.is_none() {
            signalling.disk.keep(cluster::leave(&stored));
            signalling.serve(&stored);
        }
        Ok(signalling)
    }

    /// Starts the machine from these records, and every channel.
    pub fn serve(&mut self, stored: &Contents) {
        let inboxes = self.replace_machine(Some(stored));
        let (keep_channels, kept) = watch::channel(());
        self.keep_channels = Some(keep_channels);
        for (place, inbox) in inboxes.into_iter().enumerate() {
            let task = channel::run(
                ChannelId(place),
                self.gateway.config.clone(),
                inbox,
                self.switchboard.clone(),
                kept.clone(),
            );
            self.channels.spawn_on(task, &self.speech);
        }
    }

    /// A new machine, which without records is a standby's. Gives its channels' inboxes.
    pub fn replace_machine(&mut self, stored: Option<&Contents>) -> Vec<mpsc::Receiver<ToChannel>> {
        let config = self.gateway.config.clone();
        let (tap, gate) = (self.switchboard.tap.clone(), self.switchboard.gate.clone());
        let (switchboard, inboxes) =
            Switchboard::new(config.channels.len(), self.remote.0.clone(), tap, gate);
        self.gateway = machine(&config, &self.network, &switchboard, &self.speech, stored);
        self.switchboard = switchboard;
        // Each machine numbers its writes from 1.
        self.disk.write(0, Vec::new());
        self.recall_addresses();
        inboxes
    }

    pub fn recall_addresses(&mut self) {
        for addresses in self.network.addresses() {
            self.gateway.handle(Now::read(), addresses);
        }
    }

    pub fn sip_addresses(&self) -> Vec<Address> {
        self.network.bound()
    }

    /// The snapshot, with at most this many events.
    pub fn status(&self, events: usize) -> Status {
        let channels = (0..self.gateway.config.channels.len()).map(ChannelId);
        let recorder = self.journal.recorder.as_ref();
        let around = Surroundings {
            started: self.started,
            meters: (channels.map(|id| self.switchboard.meters(id).clone())).collect(),
            store_fault: self.disk.fault(),
            cluster_problem: self.cluster.as_ref().and_then(|c| c.member.problem()),
            records_fault: recorder.and_then(Recorder::fault),
            records_lost: recorder.map_or(0, Recorder::lost),
            events: self.journal.latest(events),
        };
        Status::take(&self.gateway, Now::read(), around)
    }

    pub async fn run(mut self, mut stop: oneshot::Receiver<()>) {
        loop {
            tokio::select! {
                _ = &mut stop => break,
                () = self.turn() => {}
            }
            self.follow_cluster().await;
        }
        self.keep_channels = None;
        self.gateway.shut_down(Now::read());
        let began = Instant::now();
        loop {
            while self.channels.try_join_next().is_some() {}
            let unkeying = !self.channels.is_empty() && began.elapsed() < UNKEY_WAIT;
            let leaving = self.gateway.sip.counts().dialogs > 0 && began.elapsed() < BYE_WAIT;
            // Also gives the sockets' tasks their turn to send what is queued.
            let turn = tokio::time::timeout(Duration::from_millis(20), self.turn());
            let idle = turn.await.is_err() || began.elapsed() > UNKEY_WAIT;
            if idle && !unkeying && !leaving {
                break;
            }
        }
        self.carry_out();
        self.leave_cluster().await;
        self.disk.close();
        self.journal.close();
    }

    /// Carries out what is due, and takes one input. Nothing is lost if it is cancelled.
    pub async fn turn(&mut self) {
        self.carry_out();
        let awake = !self.is_silenced();
        let input = tokio::select! {
            Some(message) = self.inbox.recv() => match message {
                Message::Input(input) => input,
                Message::Event(event) => return self.journal.publish(event),
                Message::Work(work) => return work(self),
            },
            Some(input) = self.network.recv(), if awake => input,
            () = sleep_until(self.gateway.deadline()), if awake => {
                // After a pause every timer is due, and what they would act on may be stale.
                if self.is_silenced() {
                    return;
                }
                Input::Timeout
            }
            () = Membership::turn(&mut self.cluster) => return,
        };
        if let Input::Sip(packet) = &input {
            self.switchboard.tap.sip(packet);
        }
        self.gateway.handle(Now::read(), input);
    }

    /// Whether it is active, but must hear from etcd before it says anything.
    fn is_silenced(&self) -> bool {
        !self.gateway.is_standby() && !self.switchboard.gate.is_open()
    }

    pub fn carry_out(&mut self) {
        while !self.is_silenced()
            && let Some(packet) = self.cluster.as_mut().and_then(|c| c.withheld.pop_front())
        {
            self.send_sip(packet);
        }
        while let Some(output) = self.gateway.poll() {
            match output {
                Output::Sip(packet) => self.send_sip(packet),
                Output::Floor(leg, to, datagram) => self.switchboard.send_floor(leg, to, &datagram),
                Output::Leg(leg, control) => self.switchboard.control_leg(leg, control),
                Output::Close(leg) => self.switchboard.remove_leg(leg),
                Output::Channel(id, control) => {
                    self.switchboard.to_channel(id, ToChannel::Control(control))
                }
                Output::Store(write, changes) => self.store(write, changes),
                Output::Event(event) => self.journal.publish(event),
            }
        }
    }

    fn send_sip(&mut self, packet: Packet) {
        let silenced = self.is_silenced();
        if let Some(cluster) = self.cluster.as_mut().filter(|_| silenced) {
            return cluster.withhold(packet);
        }
        self.switchboard.tap.sip(&packet);
        self.network.send(packet);
    }

    fn store(&mut self, write: u64, mut changes: Vec<Change>) {
        if let Some(cluster) = &mut self.cluster {
            cluster.member.record(Now::read(), changes.clone());
            changes.extend(cluster.member.take_changes());
        }
        self.disk.write(write, changes);
    }
}

fn machine(
    config: &Arc<Config>,
    network: &Network,
    switchboard: &Arc<Switchboard>,
    speech: &Handle,
    stored: Option<&Contents>,
) -> Gateway {
    let ports = PortPool::new(&config.media, switchboard.clone(), speech.clone());
    let nothing = Contents::default();
    let start = Start {
        config: config.clone(),
        local: network.local(),
        ports: Box::new(ports),
        stored: stored.unwrap_or(&nothing),
        seed: network::secret_seed(),
    };
    match stored {
        Some(_) => Gateway::new(Now::read(), start),
        None => Gateway::standby(Now::read(), start),
    }
}
