//! The task that owns a socket and its login, for the channels of both slots.
//!
//! A master knows a repeater by one address and port, so the two channels cannot each log in.
//! Channels are configured apart and know nothing of each other; they meet in [`RUNNING`].

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use lmr_iwf_adapter::Event;
use lmr_iwf_udp::{Dscp, Faults, Socket, now, sleep_until};
use ring::rand::{SystemRandom, generate};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::JoinHandle;

use crate::homebrew::{Dmrd, Login, Master, Message, Output, Peer};
use crate::settings::{LinkSettings, Role};

const REOPEN_AFTER: Duration = Duration::from_secs(1);
/// Seven seconds of both slots.
const QUEUE: usize = 256;

static RUNNING: Mutex<Vec<Weak<Shared>>> = Mutex::new(Vec::new());

#[derive(Debug, Clone)]
pub enum News {
    State(Result<(), String>),
    /// On either slot.
    Heard(Dmrd),
    Fault(Event),
}

/// The task ends when the last channel drops this.
struct Shared {
    settings: LinkSettings,
    outgoing: mpsc::Sender<Dmrd>,
    state: watch::Receiver<Option<Result<(), String>>>,
    news: broadcast::Receiver<News>,
    task: JoinHandle<()>,
}

/// One channel's hold on a link.
pub struct Link {
    shared: Arc<Shared>,
    news: broadcast::Receiver<News>,
    /// It joined late or lagged, so it may have missed a change of state.
    behind: bool,
}

impl Link {
    /// Joins the link that the other slot has started, or starts it.
    pub fn join(settings: &LinkSettings) -> Result<Self, String> {
        let key = |link: &LinkSettings| {
            let peer = (link.role == Role::Peer).then_some(link.peer_id);
            (link.address, peer)
        };
        let mut running = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
        running.retain(|link| link.strong_count() > 0);
        let found = (running.iter().filter_map(Weak::upgrade))
            .find(|link| key(&link.settings) == key(settings));
        let shared = found.unwrap_or_else(|| {
            let shared = Arc::new(Shared::start(settings));
            running.push(Arc::downgrade(&shared));
            shared
        });
        if shared.settings != *settings {
            return Err(format!(
                "it shares {} with the other slot's channel, so both need the same `peer_id`, \
                 password, `colour_code`, `call_sign` and `options`",
                settings.address
            ));
        }
        let news = shared.news.resubscribe();
        Ok(Self {
            shared,
            news,
            behind: true,
        })
    }

    /// `None` if the task has died. Safe in `select!`.
    pub async fn news(&mut self) -> Option<News> {
        loop {
            if std::mem::take(&mut self.behind)
                && let Some(state) = self.shared.state.borrow().clone()
            {
                return Some(News::State(state));
            }
            match self.news.recv().await {
                Ok(news) => return Some(news),
                Err(RecvError::Lagged(_)) => self.behind = true,
                Err(RecvError::Closed) => return None,
            }
        }
    }

    pub async fn send(&self, dmrd: Dmrd) {
        // If the task has died, `news` says so.
        let _ = self.shared.outgoing.send(dmrd).await;
    }

    /// The last to leave waits until all that was sent has gone, and the logout after it.
    pub async fn leave(self) {
        if let Some(Shared { outgoing, task, .. }) = Arc::into_inner(self.shared) {
            drop(outgoing);
            let _ = task.await;
        }
    }
}

impl Shared {
    fn start(settings: &LinkSettings) -> Self {
        let (outgoing, from_slots) = mpsc::channel(QUEUE);
        let (state_sender, state) = watch::channel(None);
        let (news_sender, news) = broadcast::channel(QUEUE);
        let task = Task {
            settings: settings.clone(),
            from_slots,
            state: state_sender,
            news: news_sender,
            faults: Faults::default(),
        };
        Self {
            settings: settings.clone(),
            outgoing,
            state,
            news,
            task: tokio::spawn(task.run()),
        }
    }
}

struct Task {
    settings: LinkSettings,
    from_slots: mpsc::Receiver<Dmrd>,
    state: watch::Sender<Option<Result<(), String>>>,
    news: broadcast::Sender<News>,
    faults: Faults,
}

impl Task {
    async fn run(mut self) {
        while let Err(why) = self.serve().await {
            self.show(Err(why));
            let left = async { while self.from_slots.recv().await.is_some() {} };
            if tokio::time::timeout(REOPEN_AFTER, left).await.is_ok() {
                return;
            }
        }
    }

    /// Runs until every channel has left or the socket fails.
    async fn serve(&mut self) -> Result<(), String> {
        let settings = self.settings.clone();
        let (listen, mut login): (_, Box<dyn Login>) = match settings.role {
            Role::Peer => (
                facing(settings.address),
                Box::new(Peer::new(settings, now())),
            ),
            Role::Master => (settings.address, Box::new(Master::new(settings, salt))),
        };
        let socket = Socket::bind(listen, Dscp::Ef)?;
        loop {
            self.flush(&mut *login, &socket).await;
            tokio::select! {
                // After a stall, waiting packets are read before the other end counts as silent.
                biased;
                dmrd = self.from_slots.recv() => match dmrd {
                    Some(dmrd) => login.send(dmrd),
                    None => break,
                },
                received = socket.receive() => {
                    let (datagram, from) = received?;
                    if let Some(message) = Message::parse(&datagram) {
                        login.handle_message(message, from, now());
                    }
                }
                () = sleep_until(login.deadline()) => login.handle_timeout(now()),
            }
        }
        login.close();
        self.flush(&mut *login, &socket).await;
        Ok(())
    }

    async fn flush(&mut self, login: &mut dyn Login, socket: &Socket) {
        while let Some(output) = login.poll_output() {
            match output {
                // A stranger whom we cannot answer must not take the link down. If it is the other
                // end, the missing pings will.
                Output::Send(message, to) => {
                    if let Err(why) = socket.send(&message.to_bytes(), to).await {
                        self.fault(format!("{why};"), "check the network");
                    }
                }
                Output::State(state) => self.show(state),
                Output::Heard(dmrd) => drop(self.news.send(News::Heard(dmrd))),
                Output::Fault(who, what) => self.fault(who, what),
            }
        }
    }

    fn show(&self, state: Result<(), String>) {
        if self.state.send_replace(Some(state.clone())).as_ref() != Some(&state) {
            let _ = self.news.send(News::State(state));
        }
    }

    fn fault(&mut self, who: String, what: &'static str) {
        if let Some(fault) = self.faults.raise(who, what, now()) {
            let _ = self.news.send(News::Fault(fault));
        }
    }
}

fn salt() -> Option<u32> {
    let random = generate(&SystemRandom::new()).ok()?;
    Some(u32::from_be_bytes(random.expose()))
}

/// A free port that can reach `master`.
fn facing(master: SocketAddr) -> SocketAddr {
    let ip = match master.ip() {
        ip if ip.is_loopback() => ip,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    SocketAddr::new(ip, 0)
}
