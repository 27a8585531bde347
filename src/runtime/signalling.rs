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
use super::switchboard::{Switchboard, ToChannel};
use super::{Remote, RunError, channel};
use crate::config::Config;
use crate::events::Event;
use crate::gateway::{Gateway, Input, Now, Start};
use crate::ids::ChannelId;
use crate::outbox::Output;
use crate::records::Recorder;
use crate::sip::Address;
use crate::status::{Status, Surroundings};
use crate::store::Store;
use crate::timers::sleep_until;

const QUEUE: usize = 4096;
/// How long radios get to unkey when the gateway stops.
const UNKEY_WAIT: Duration = Duration::from_secs(3);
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
    network: Network,
    inbox: mpsc::Receiver<Message>,
    pub switchboard: Arc<Switchboard>,
    disk: Disk,
    journal: Journal,
    started: Now,
    channels: JoinSet<()>,
    /// Dropping it makes every channel unkey and finish.
    keep_channels: Option<watch::Sender<()>>,
}

impl Signalling {
    pub fn open(
        config: Arc<Config>,
        speech: &Handle,
        events: broadcast::Sender<Event>,
    ) -> Result<Self, RunError> {
        let store = Store::open(&config.gateway.state_dir)?;
        let network = Network::open(&config)?;

        let (sender, inbox) = mpsc::channel(QUEUE);
        let (switchboard, channel_inboxes) =
            Switchboard::new(config.channels.len(), sender.clone());
        let ports = PortPool::new(&config.media, switchboard.clone(), speech.clone())?;
        let start = Start {
            config: config.clone(),
            local: network.local(),
            ports: Box::new(ports),
            stored: store.contents(),
            seed: network::secret_seed(),
        };
        let gateway = Gateway::new(Now::read(), start);
        let disk = Disk::start(store, sender.clone())?;

        let journal = Journal::open(&config, events)?;

        let (keep_channels, kept) = watch::channel(());
        let mut channels = JoinSet::new();
        for (place, inbox) in channel_inboxes.into_iter().enumerate() {
            let task = channel::run(
                ChannelId(place),
                config.clone(),
                inbox,
                switchboard.clone(),
                kept.clone(),
            );
            channels.spawn_on(task, speech);
        }
        Ok(Self {
            gateway,
            remote: Remote(sender),
            network,
            inbox,
            switchboard,
            disk,
            journal,
            started: Now::read(),
            channels,
            keep_channels: Some(keep_channels),
        })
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
        self.disk.close();
        self.journal.close();
    }

    /// Carries out what is due, and takes one input. Nothing is lost if it is cancelled.
    async fn turn(&mut self) {
        self.carry_out();
        let input = tokio::select! {
            Some(message) = self.inbox.recv() => match message {
                Message::Input(input) => input,
                Message::Event(event) => return self.journal.publish(event),
                Message::Work(work) => return work(self),
            },
            Some(input) = self.network.recv() => input,
            () = sleep_until(self.gateway.deadline()) => Input::Timeout,
        };
        if let Input::Sip(packet) = &input {
            self.switchboard.tap.sip(packet);
        }
        self.gateway.handle(Now::read(), input);
    }

    fn carry_out(&mut self) {
        while let Some(output) = self.gateway.poll() {
            match output {
                Output::Sip(packet) => {
                    self.switchboard.tap.sip(&packet);
                    self.network.send(packet);
                }
                Output::Floor(leg, to, datagram) => self.switchboard.send_floor(leg, to, &datagram),
                Output::Leg(leg, control) => self.switchboard.control_leg(leg, control),
                Output::Close(leg) => self.switchboard.remove_leg(leg),
                Output::Channel(id, control) => {
                    self.switchboard.to_channel(id, ToChannel::Control(control))
                }
                Output::Store(write, changes) => self.disk.write(write, changes),
                Output::Event(event) => self.journal.publish(event),
            }
        }
    }
}
