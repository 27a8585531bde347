//! What the gateway tells systemd (sd_notify(3)). Without systemd, nothing happens.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::runtime::Remote;

/// Says that the gateway is up, and keeps the watchdog fed from a task on the current runtime.
pub fn ready(remote: &Remote) {
    tell(NotifyState::Ready);
    if let Some(limit) = sd_notify::watchdog_enabled() {
        let feed = || tell(NotifyState::Watchdog);
        tokio::spawn(while_answering(remote.clone(), limit / 3, feed));
    }
}

pub fn stopping() {
    tell(NotifyState::Stopping);
}

/// A process that lives while its signalling is stuck would swallow alerts, so it must starve.
async fn while_answering(remote: Remote, period: Duration, feed: impl Fn()) {
    while remote.with_gateway(|_, _| ()).await.is_some() {
        feed();
        tokio::time::sleep(period).await;
    }
}

fn tell(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot report to systemd: {error}");
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::{mpsc, oneshot};

    use super::*;
    use crate::config::Config;
    use crate::runtime::Service;

    #[tokio::test]
    async fn the_watchdog_starves_while_signalling_is_stuck() {
        const PERIOD: Duration = Duration::from_millis(1);
        let folder = tempfile::tempdir().unwrap();
        let toml = "gateway.id = 'sip:gateway@iwf.example'\nsip.listen = ['udp://127.0.0.1:0']";
        let service = Service::start(Config::from_toml(toml, folder.path(), &[]).unwrap()).unwrap();

        let (entered, stuck) = oneshot::channel();
        let (release, released) = std::sync::mpsc::channel::<()>();
        let remote = service.remote().clone();
        let block = move |_: &mut _, _| (entered.send(()), released.recv());
        tokio::spawn(async move { remote.with_gateway(block).await });
        stuck.await.unwrap();

        let (feed, mut fed) = mpsc::unbounded_channel();
        let feed = move || feed.send(()).unwrap();
        tokio::spawn(while_answering(service.remote().clone(), PERIOD, feed));
        tokio::time::sleep(PERIOD * 100).await;
        assert!(fed.is_empty());
        drop(release);
        assert_eq!([fed.recv().await, fed.recv().await], [Some(()); 2]);
    }
}
