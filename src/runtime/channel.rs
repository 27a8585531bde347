//! The task of one radio channel, which also keeps its adapter running.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lmr_iwf_adapter::{Adapter, Command, Event, Host, Port};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

use super::switchboard::{Switchboard, ToChannel};
use crate::config::Config;
use crate::gateway::Input;
use crate::ids::ChannelId;
use crate::media::{Channel, ChannelSettings, Output};
use crate::timers::sleep_until;

const RESTART_DELAY: Duration = Duration::from_secs(1);

struct Running {
    host: Host,
    task: JoinHandle<()>,
}

impl Running {
    fn start(adapter: Arc<dyn Adapter>, delay: Option<Duration>) -> Self {
        let (port, host) = Port::pair();
        let task = tokio::spawn(async move {
            if let Some(delay) = delay {
                tokio::time::sleep(delay).await;
            }
            adapter.run(port).await;
        });
        Self { host, task }
    }
}

pub(super) async fn run(
    id: ChannelId,
    config: Arc<Config>,
    mut inbox: mpsc::Receiver<ToChannel>,
    switchboard: Arc<Switchboard>,
    mut kept: watch::Receiver<()>,
) {
    let mut channel = Channel::new(id, &ChannelSettings::new(&config[id], &config.media));
    let mut kind = config[id].adapter.clone();
    let mut adapter = Running::start(kind.clone(), None);
    let mut replacing = false;
    let mut closing = false;
    loop {
        let (mut heard, mut fed) = channel.waiting_since();
        tokio::select! {
            event = adapter.host.event() => match event {
                Some(event) => {
                    let now = Instant::now();
                    if let Event::Voice(frame) = &event {
                        heard.get_or_insert(now);
                        switchboard.meters(id).rx.hear(now, frame, config[id].rx_gain_db);
                    }
                    channel.handle_event(now, event);
                }
                None if closing => break,
                None if std::mem::take(&mut replacing) => {
                    let down = Event::LinkDown("its talkgroups are being changed".into());
                    channel.handle_event(Instant::now(), down);
                    adapter = Running::start(kind.clone(), None);
                }
                None => {
                    let down = Event::LinkDown("its adapter stopped, and is being restarted".into());
                    channel.handle_event(Instant::now(), down);
                    adapter = Running::start(kind.clone(), Some(RESTART_DELAY));
                }
            },
            Some(message) = inbox.recv(), if !closing => match message {
                ToChannel::Control(control) => channel.handle_control(Instant::now(), control),
                ToChannel::Replace(new) => (kind, replacing) = (new, true),
                ToChannel::Feed(feed) => {
                    let now = Instant::now();
                    fed.get_or_insert(now);
                    channel.handle_feed(now, feed);
                }
            },
            () = sleep_until(channel.deadline()) => channel.handle_timeout(Instant::now()),
            _ = kept.changed(), if !closing => {
                channel.close(Instant::now());
                closing = true;
            }
        }
        while let Some(output) = channel.poll() {
            measure(&switchboard, id, &output, &mut heard, &mut fed);
            match switchboard.deliver(output).await {
                Some(Output::Command(command))
                    if !may_send(&command, &switchboard, &kept).await => {}
                // An adapter that takes no commands cannot be told to unkey. A new one starts idle.
                Some(Output::Command(command)) => {
                    let taken = adapter.host.send(command);
                    if !taken && !closing && !replacing {
                        adapter.task.abort();
                    }
                }
                Some(Output::Channel(report)) => {
                    switchboard.to_signalling(Input::Channel(id, report)).await
                }
                _ => {}
            }
        }
        if closing || replacing && channel.deadline().is_none() {
            adapter.host.close();
        }
    }
    let _ = adapter.task.await;
}

/// While the lease is in doubt, waits to learn whether it is ours or the channel must close.
async fn may_send(
    command: &Command,
    switchboard: &Switchboard,
    kept: &watch::Receiver<()>,
) -> bool {
    if *command == Command::Stop || switchboard.gate.is_open() {
        return true;
    }
    let mut kept = kept.clone();
    tokio::select! {
        () = switchboard.gate.opened() => true,
        _ = kept.changed() => false,
    }
}

/// `heard` and `fed` are when the oldest speech came from the radio and for it. Each is timed once.
fn measure(
    switchboard: &Switchboard,
    id: ChannelId,
    output: &Output,
    heard: &mut Option<Instant>,
    fed: &mut Option<Instant>,
) {
    match output {
        Output::Rtp { .. } => {
            if let Some(arrived) = heard.take() {
                switchboard.meters(id).rx.delay.observe(arrived.elapsed());
            }
        }
        Output::Command(Command::Voice(frame)) => {
            let meter = &mut switchboard.meters(id).tx;
            meter.hear(Instant::now(), frame, 0.0);
            if let Some(arrived) = fed.take() {
                meter.delay.observe(arrived.elapsed());
            }
        }
        _ => {}
    }
}
