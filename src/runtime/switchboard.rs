//! How tasks reach each other, and each leg's sockets.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use lmr_iwf_adapter::Adapter;
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::AbortHandle;

use super::Tap;
use super::signalling::Message;
use crate::cluster::Gate;
use crate::gateway::Input;
use crate::ids::{ChannelId, LegId};
use crate::media::{ChannelControl, Feed, LegControl, LegReport, Output};
use crate::status::Meters;

/// Over a minute of speech. A channel never waits for anything slower than the signalling task.
const CHANNEL_QUEUE: usize = 4096;

/// One queue for both, so that a transmission is always queued before its speech comes.
pub(super) enum ToChannel {
    /// An adapter to run in place of the present one, once the channel is quiet.
    Replace(Arc<dyn Adapter>),
    Control(ChannelControl),
    Feed(Feed),
}

pub(super) struct LegHandle {
    pub rtp: Arc<UdpSocket>,
    pub floor: Arc<UdpSocket>,
    /// Dropping it ends the leg's speech task.
    pub control: mpsc::Sender<LegControl>,
    pub floor_reader: AbortHandle,
}

pub(super) struct Switchboard {
    signalling: mpsc::Sender<Message>,
    channels: Vec<mpsc::Sender<ToChannel>>,
    meters: Vec<Mutex<Meters>>,
    legs: RwLock<HashMap<LegId, LegHandle>>,
    pub tap: Arc<Tap>,
    pub gate: Gate,
}

impl Switchboard {
    pub fn new(
        channels: usize,
        signalling: mpsc::Sender<Message>,
        tap: Arc<Tap>,
        gate: Gate,
    ) -> (Arc<Self>, Vec<mpsc::Receiver<ToChannel>>) {
        let meters = (0..channels).map(|_| Mutex::default()).collect();
        let (channels, inboxes) = (0..channels).map(|_| mpsc::channel(CHANNEL_QUEUE)).unzip();
        let switchboard = Self {
            signalling,
            channels,
            meters,
            legs: RwLock::default(),
            tap,
            gate,
        };
        (Arc::new(switchboard), inboxes)
    }

    /// Waits for room, because what it carries may be an alert.
    pub async fn to_signalling(&self, input: Input) {
        let _ = self.signalling.send(Message::Input(input)).await;
    }

    pub fn to_channel(&self, channel: ChannelId, message: ToChannel) {
        if let Err(TrySendError::Full(_)) = self.channels[channel.0].try_send(message) {
            tracing::error!("a radio channel is overloaded and has missed something");
        }
    }

    /// Written by the channel's task, and read for a snapshot.
    pub fn meters(&self, channel: ChannelId) -> MutexGuard<'_, Meters> {
        let meters = self.meters[channel.0].lock();
        meters.unwrap_or_else(PoisonError::into_inner)
    }

    /// Carries out the outputs that channels and legs have in common, and gives back any other.
    pub async fn deliver(&self, output: Output) -> Option<Output> {
        match output {
            Output::Rtp { leg, remote, bytes } => {
                self.with_leg(leg, |handle| self.send(&handle.rtp, remote, &bytes));
            }
            Output::Feed(channel, feed) => self.to_channel(channel, ToChannel::Feed(feed)),
            Output::Leg(leg, LegReport::Speech(ssrc)) => {
                self.to_signalling(Input::Speech(leg, ssrc)).await
            }
            other => return Some(other),
        }
        None
    }

    pub fn send_floor(&self, leg: LegId, to: SocketAddr, datagram: &[u8]) {
        self.with_leg(leg, |handle| self.send(&handle.floor, to, datagram));
    }

    pub fn control_leg(&self, leg: LegId, control: LegControl) {
        self.with_leg(leg, |handle| {
            if let Err(TrySendError::Full(_)) = handle.control.try_send(control) {
                tracing::error!("a call leg is overloaded and has missed something");
            }
        });
    }

    pub fn add_leg(&self, leg: LegId, handle: LegHandle) {
        self.legs
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(leg, handle);
    }

    pub fn remove_leg(&self, leg: LegId) {
        let removed = self
            .legs
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .remove(&leg);
        if let Some(handle) = removed {
            handle.floor_reader.abort();
        }
    }

    pub fn remove_legs(&self) {
        let mut legs = self.legs.write().unwrap_or_else(PoisonError::into_inner);
        legs.drain().for_each(|(_, leg)| leg.floor_reader.abort());
    }

    pub fn legs(&self) -> usize {
        self.legs
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .len()
    }

    fn with_leg(&self, leg: LegId, work: impl FnOnce(&LegHandle)) {
        self.legs
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(&leg)
            .map(work);
    }

    /// Sends at once or not at all: late speech is of no use, and floor messages are repeated.
    fn send(&self, socket: &UdpSocket, to: SocketAddr, datagram: &[u8]) {
        if !self.gate.is_open() {
            return;
        }
        self.tap.sent(socket, to, datagram);
        if let Err(error) = SockRef::from(socket).send_to(datagram, &to.into()) {
            tracing::debug!("cannot send media to {to}: {error}");
        }
    }
}
