//! `lmr-iwf run`: the gateway itself, until it is told to stop.

use lmr_iwf_adapter::Kind;
use tokio::signal::unix::{SignalKind, signal};

use super::{ConfigFile, Outcome, systemd};
use crate::config::{Config, ConfigError};
use crate::runtime::Service;

pub fn run(file: &ConfigFile, kinds: &[Kind]) -> Outcome {
    let config = load(file, kinds)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let service = runtime.block_on(async {
        // Before any radio is opened, so that no signal can leave one keyed.
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut hang_up = signal(SignalKind::hangup())?;
        let mut service = Service::start(config)?;
        let addresses: Vec<String> = service
            .sip_addresses()
            .iter()
            .map(|a| a.to_string())
            .collect();
        tracing::info!("ready; SIP on {}", addresses.join(", "));
        systemd::ready(service.remote());
        loop {
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                () = service.failed() => break,
                _ = hang_up.recv() => reload(&service, file, kinds).await,
            }
        }
        Ok::<_, Box<dyn std::error::Error>>(service)
    })?;
    tracing::info!("stopping");
    systemd::stopping();
    Ok(service.stop()?)
}

async fn reload(service: &Service, file: &ConfigFile, kinds: &[Kind]) {
    let outcome = match load(file, kinds) {
        Ok(config) => service.remote().reload(config).await,
        Err(error) => Err(error.to_string()),
    };
    match outcome {
        Ok(()) => tracing::info!("configuration reloaded"),
        Err(why) => tracing::error!("the old configuration stays in force: {why}"),
    }
}

fn load(file: &ConfigFile, kinds: &[Kind]) -> Result<Config, ConfigError> {
    let config = file.load(kinds)?;
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
    Ok(config)
}
