//! A simulated donor radio on a pseudo-terminal, with the network and field radios behind it.
//!
//! Internal: it serves the demo and the tests, and may change in any release. Its waits have no
//! time limit, so wrap a script in [`tokio::time::timeout`].

mod donor;
mod wiring;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use lmr_iwf_adapter::{Frame, Position};
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio::time::{interval, sleep};

use self::donor::Donor;
use self::wiring::Wiring;
use crate::pei::{Bits, EMERGENCY_PRIORITY, EMERGENCY_STATUS, lip, sds, service};

/// Between a grant and the first word, and between the last word and the release of the key.
const THUMB: Duration = Duration::from_millis(60);
/// After an over, before the same script does anything else.
const BREATH: Duration = Duration::from_millis(200);

/// One transmission by the gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transmission {
    /// The group, or the radio in an individual call.
    pub to: u32,
    /// It was in an individual call.
    pub individual: bool,
    /// The call's priority, or 15 after an emergency demand.
    pub priority: u8,
    /// What was played while the radio had the floor, at 8 kHz.
    pub samples: Vec<i16>,
}

/// Short data sent by the gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// A group or a radio.
    pub to: u32,
    /// What it holds.
    pub body: Body,
}

/// What a [`Message`] holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    /// A text.
    Text(String),
    /// A status.
    Status(u16),
    /// A delivery report for the message with this reference.
    Receipt(u8),
}

/// How the network answers the gateway's requests to transmit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Grants {
    /// At once, if the floor is free.
    #[default]
    Prompt,
    /// After queueing them for this long.
    After(Duration),
    /// It refuses them all.
    Denied,
    /// It refuses emergency priority.
    NormalOnly,
}

/// The simulated radio. It outlives any number of gateways on its port.
#[derive(Debug)]
pub struct Radio {
    wiring: Arc<Wiring>,
    starts_seen: AtomicUsize,
    _task: JoinSet<()>,
}

impl Radio {
    /// The donor radio's own identity, which field radios dial.
    pub const ISSI: u32 = 10001;

    /// Switches a radio on. It needs a tokio runtime.
    pub fn start() -> io::Result<Self> {
        let wiring = Arc::new(Wiring::new()?);
        wiring.plug_in()?;
        let mut task = JoinSet::new();
        task.spawn(wiring.clone().run());
        Ok(Self {
            wiring,
            starts_seen: AtomicUsize::new(0),
            _task: task,
        })
    }

    /// The serial port to configure.
    pub fn port(&self) -> PathBuf {
        self.wiring.port()
    }

    /// The `port` and `audio` keys of a channel for this radio.
    pub fn settings(&self) -> Value {
        let (listen, remote) = self.wiring.audio_addresses();
        json!({"port": self.port(), "audio": {"kind": "udp", "listen": listen, "remote": remote}})
    }

    /// The body of a `[channels.NAME]` table for this radio, with its `kind`.
    pub fn toml(&self) -> String {
        let (listen, remote) = self.wiring.audio_addresses();
        format!(
            "kind = \"tetra-pei\"\nport = {}\n\
             audio = {{ kind = \"udp\", listen = \"{listen}\", remote = \"{remote}\" }}\n",
            json!(self.port())
        )
    }

    /// Waits until a gateway has set the radio up. Each further call waits for a further
    /// set-up, as after a restart of either.
    pub async fn initialised(&self) {
        let seen = self.starts_seen.load(Ordering::Relaxed);
        let starts = self.until(|d| (d.starts > seen).then_some(d.starts)).await;
        self.starts_seen.store(starts, Ordering::Relaxed);
    }

    /// A field radio waits for the floor and says 8 kHz samples on a group, in real time.
    pub async fn talk(&self, from: u32, group: u32, samples: &[i16]) {
        self.talk_at(0, from, group, samples).await;
    }

    /// The same in an emergency call, which interrupts the gateway.
    pub async fn talk_emergency(&self, from: u32, group: u32, samples: &[i16]) {
        self.talk_at(EMERGENCY_PRIORITY, from, group, samples).await;
    }

    /// The same at any call priority. From 12 up it interrupts the gateway.
    pub async fn talk_at(&self, priority: u8, from: u32, group: u32, samples: &[i16]) {
        if self.wiring.with(|d| d.listens_to(group)) {
            self.until(|d| d.key_on_group(from, group, priority)).await;
            self.speak(from, samples).await;
        }
    }

    /// The field radio in the individual call talks, once it is connected and the floor is free.
    pub async fn talk_privately(&self, samples: &[i16]) {
        let from = self.until(Donor::key_privately).await;
        self.speak(from, samples).await;
    }

    async fn speak(&self, from: u32, samples: &[i16]) {
        sleep(THUMB).await;
        let mut clock = interval(Frame::DURATION);
        for frame in Frame::split(samples) {
            clock.tick().await;
            if self.wiring.with(|d| d.is_talking(from)) {
                self.wiring.send_audio(&frame);
            }
        }
        sleep(THUMB).await;
        self.wiring.with(|d| d.unkey(from));
        sleep(BREATH).await;
    }

    /// A field radio sends a status to a group or to [`ISSI`](Self::ISSI).
    pub fn send_status(&self, from: u32, to: u32, status: u16) {
        let data = sds::status(status);
        self.wiring
            .with(|d| d.deliver(service::STATUS, from, to, data));
    }

    /// A field radio's emergency button is pressed.
    pub fn send_emergency(&self, from: u32, to: u32) {
        self.send_status(from, to, EMERGENCY_STATUS);
    }

    /// A field radio sends a short location report, by its timer or for an emergency.
    pub fn send_position(&self, from: u32, position: Position, emergency: bool) {
        let field = |degrees: f64, steps: f64| ((degrees * steps).round() as i32).cast_unsigned();
        let steps = f64::from(1 << 25) / 360.0;
        let mut data = Bits::from_iter([sds::LIP]);
        data.push(0, 4);
        data.push(field(position.longitude, steps), 25);
        data.push(field(position.latitude, steps), 24);
        // Accuracy, speed and direction are unknown.
        data.push(u32::MAX, 14);
        data.push(
            if emergency {
                lip::EMERGENCY.into()
            } else {
                129
            },
            9,
        );
        self.wiring
            .with(|d| d.deliver(service::SDS_TYPE_4, from, Self::ISSI, data));
    }

    /// A field radio makes an individual call to the donor radio.
    pub fn call(&self, from: u32, manual_answer: bool, priority: u8) {
        self.wiring.with(|d| d.ring(from, manual_answer, priority));
    }

    /// The field radio makes its individual call an emergency, which is announced anew.
    pub fn upgrade(&self) {
        self.wiring.with(Donor::upgrade);
    }

    /// Waits until the gateway's individual call rings, and gives the radio that it calls.
    pub async fn ringing(&self) -> u32 {
        self.until(|d| d.ringing()).await
    }

    /// The field radio answers, once it rings.
    pub async fn answer(&self) {
        self.until(|d| d.ringing().map(|_| d.connect())).await;
    }

    /// Waits until an individual call is connected, and gives its field radio and priority.
    pub async fn connected(&self) -> (u32, u8) {
        self.until(|d| d.private_call()).await
    }

    /// Ends the call from the radio side: 1 hangs up, 2 is busy, 11 declines.
    pub fn release(&self, cause: u32) {
        self.wiring.with(|d| d.release(cause));
    }

    /// Waits until the radio is in no call.
    pub async fn released(&self) {
        self.until(|d| (!d.in_call()).then_some(())).await;
    }

    /// Whether the gateway has the floor.
    pub fn is_keyed(&self) -> bool {
        self.wiring.with(|d| d.is_keyed())
    }

    /// Waits until the gateway has the floor.
    pub async fn keyed(&self) {
        self.until(|d| d.is_keyed().then_some(())).await;
    }

    /// The gateway's next transmission, once it has ended.
    pub async fn transmission(&self) -> Transmission {
        self.until(|d| d.transmissions.pop_front()).await
    }

    /// The gateway's next text, status or receipt.
    pub async fn message(&self) -> Message {
        self.until(|d| d.messages.pop_front()).await
    }

    /// Takes the transmissions and messages that have not been waited for.
    pub fn take_heard(&self) -> (Vec<Transmission>, Vec<Message>) {
        self.wiring.with(|d| {
            (
                d.transmissions.drain(..).collect(),
                d.messages.drain(..).collect(),
            )
        })
    }

    /// Takes the commands received since the last call, such as `ATH`.
    pub fn take_commands(&self) -> Vec<String> {
        self.wiring.with(|d| d.commands.drain(..).collect())
    }

    /// Sets how the network answers requests to transmit.
    pub fn set_grants(&self, grants: Grants) {
        self.wiring.with(|d| d.grants = grants);
    }

    /// The radio loses its call, routing and groups, says nothing, and still answers `AT`.
    pub fn reboot(&self) {
        self.wiring.with(Donor::reboot);
    }

    /// The serial port vanishes for this long. The radio stays as it is, keyed or not.
    pub async fn unplug_for(&self, time: Duration) -> io::Result<()> {
        self.wiring.unplug()?;
        sleep(time).await;
        self.wiring.plug_in()
    }

    async fn until<T>(&self, mut attempt: impl FnMut(&mut Donor) -> Option<T>) -> T {
        loop {
            if let Some(done) = self.wiring.with(&mut attempt) {
                return done;
            }
            sleep(wiring::TICK).await;
        }
    }
}
