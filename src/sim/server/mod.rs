//! A stand-in MCPTT server with one group and one user, a dispatcher.
//!
//! It serves the first gateway that speaks to it from its own IP address, and allows that gateway
//! everything. Its waits have no time limit, so wrap a script in [`tokio::time::timeout`].

mod call;
mod leg;
mod signalling;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{interval, sleep};

use crate::adapter::{Frame, Position, Priority};
use crate::ids::McpttId;
use crate::media::amr::Encoder;
use crate::media::resample::Upsampler;
use crate::sip::{Address, Inbound, SocketError, Sockets};
use signalling::Focus;

pub const DOMAIN: &str = "mc.example.org";
pub const GROUP: &str = "sip:fire@mc.example.org";
pub const DISPATCHER: &str = "sip:dispatch@mc.example.org";

/// How often the server looks at its sockets and its clock.
const TICK: Duration = Duration::from_millis(5);
/// 12.65 kbit/s.
const AMR_MODE: u8 = 2;
/// The oldest of what nobody waits for is dropped beyond this many.
const MAX_UNREAD: usize = 64;

/// How the server behaves. It may be changed at any time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Policy {
    /// The group is a chat group, so the dispatcher waits for the gateway to join.
    pub chat: bool,
    /// How long a floor request waits for its answer.
    pub grant_delay: Duration,
    /// Alerts are accepted, but their receipts wait.
    pub hold_receipts: bool,
    /// A call that the dispatcher sets up is an emergency call.
    pub emergency: bool,
}

/// One turn on the floor, as the dispatcher heard it.
#[derive(Debug, Clone)]
pub struct Over {
    pub talker: McpttId,
    /// The highest that it had.
    pub priority: Priority,
    /// What came while the talker held the floor, at 8 kHz.
    pub samples: Vec<i16>,
}

/// What the dispatcher's console shows, apart from talkers.
#[derive(Debug, Clone, PartialEq)]
pub enum Notice {
    Alert(McpttId, Option<Position>),
    AlertCancelled(McpttId),
    Emergency(McpttId),
    EmergencyCancelled(McpttId),
}

/// How the dispatcher's turn ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    Finished,
    /// The floor was denied or taken away, or the server went down.
    CutOff,
}

/// What has happened and has not been waited for.
#[derive(Default)]
struct Record {
    overs: VecDeque<Over>,
    notices: VecDeque<Notice>,
    byes: usize,
}

struct State {
    sockets: Sockets,
    inbound: mpsc::Receiver<Inbound>,
    policy: Policy,
    up: bool,
    /// `None` until a gateway has spoken.
    focus: Option<Focus>,
    record: Record,
}

/// The server. It stops when dropped.
pub struct Server {
    address: Address,
    state: Arc<Mutex<State>>,
    _task: JoinSet<()>,
}

impl Server {
    /// Port 0 takes a free one. It needs a tokio runtime.
    pub fn start(listen: Address) -> Result<Self, SocketError> {
        let (sockets, inbound) = Sockets::bind(&[listen], &[listen])?;
        let address = sockets.bound()[0];
        let state = Arc::new(Mutex::new(State {
            sockets,
            inbound,
            policy: Policy::default(),
            up: true,
            focus: None,
            record: Record::default(),
        }));
        let (ticking, mut task) = (state.clone(), JoinSet::new());
        task.spawn(async move {
            loop {
                with(&ticking, |_| ());
                sleep(TICK).await;
            }
        });
        Ok(Self {
            address,
            state,
            _task: task,
        })
    }

    pub fn address(&self) -> Address {
        self.address
    }

    /// The body of a `[servers.NAME]` table for this server.
    pub fn toml(&self) -> String {
        format!("address = \"{}\"\ndomain = \"{DOMAIN}\"\n", self.address)
    }

    pub fn set_policy(&self, change: impl FnOnce(&mut Policy)) {
        with(&self.state, |state| change(&mut state.policy));
    }

    /// Forgets everything and falls silent, as if it lost power. It keeps its SIP port.
    pub fn go_down(&self) {
        with(&self.state, |state| (state.up, state.focus) = (false, None));
    }

    pub fn come_back(&self) {
        with(&self.state, |state| state.up = true);
    }

    /// Waits until someone's affiliation is confirmed, and gives who it is.
    pub async fn affiliated(&self) -> McpttId {
        self.until(|state| state.focus.as_ref()?.member()).await
    }

    /// The next over from the gateway, once it has ended.
    pub async fn over(&self) -> Over {
        self.until(|state| state.record.overs.pop_front()).await
    }

    /// The next alert, emergency or cancel.
    pub async fn notice(&self) -> Notice {
        self.until(|state| state.record.notices.pop_front()).await
    }

    /// Waits until the gateway has left a call with BYE.
    pub async fn bye(&self) {
        let left = |state: &mut State| state.record.byes.checked_sub(1);
        self.until(|state| left(state).map(|rest| state.record.byes = rest))
            .await;
    }

    /// The dispatcher raises an alert.
    pub async fn raise_alert(&self, position: Option<Position>) {
        self.until(|state| state.focus.as_mut()?.alert(true, position))
            .await;
    }

    /// The dispatcher cancels it.
    pub async fn cancel_alert(&self) {
        self.until(|state| state.focus.as_mut()?.alert(false, None))
            .await;
    }

    /// The dispatcher calls the group if need be, waits for the floor, and says 8 kHz samples in
    /// real time.
    pub async fn talk(&self, samples: &[i16]) -> Turn {
        self.until(|state| state.focus.as_mut()?.press(state.policy))
            .await;
        self.until(|state| {
            let queued = state.focus.as_ref().is_some_and(|f| f.call.is_queued());
            (!queued).then_some(())
        })
        .await;
        let (mut upsampler, mut encoder) = (Upsampler::default(), Encoder::default());
        let mut clock = interval(Frame::DURATION);
        for frame in Frame::split(samples) {
            clock.tick().await;
            let coded = encoder.encode(&upsampler.process(&frame), AMR_MODE);
            if with(&self.state, |state| state.focus.as_mut()?.call.say(coded)).is_none() {
                return Turn::CutOff;
            }
        }
        clock.tick().await;
        with(&self.state, |s| s.focus.as_mut().map(|f| f.call.release()));
        Turn::Finished
    }

    async fn until<T>(&self, mut attempt: impl FnMut(&mut State) -> Option<T>) -> T {
        loop {
            if let Some(done) = with(&self.state, &mut attempt) {
                return done;
            }
            sleep(TICK).await;
        }
    }
}

/// Acts on a server that is up to date with its sockets, and sends what comes of it.
fn with<T>(state: &Mutex<State>, act: impl FnOnce(&mut State) -> T) -> T {
    let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
    state.exchange();
    let result = act(&mut state);
    state.exchange();
    result
}

impl State {
    fn exchange(&mut self) {
        while let Ok(inbound) = self.inbound.try_recv() {
            let (Inbound::Packet(packet), true) = (inbound, self.up) else {
                continue;
            };
            if self.focus.is_none() {
                self.focus = Focus::meet(self.sockets.bound()[0], &packet);
            }
            if let Some(focus) = &mut self.focus {
                focus.sip.handle_packet(Instant::now(), packet);
            }
        }
        if let Some(focus) = &mut self.focus {
            focus.advance(self.policy, &mut self.record);
            while let Some(packet) = focus.sip.poll_transmit() {
                self.sockets.send(packet);
            }
        }
    }
}

fn keep<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_UNREAD {
        queue.pop_front();
    }
    queue.push_back(item);
}

fn id(constant: &'static str) -> McpttId {
    McpttId::parse(constant).expect("a well-formed MCPTT ID")
}
