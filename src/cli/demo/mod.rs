//! `lmr-iwf demo`: the real gateway between simulated radios and a stand-in MCPTT server.

mod narrator;
mod scenes;
mod serve;
mod stage;

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use lmr_iwf_adapter::Kind;
use tokio::signal::unix::{SignalKind, signal};

use super::Outcome;
use narrator::Narrator;
use stage::Stage;

#[derive(Args)]
pub struct Options {
    /// The folder for the WAV files of what each side heard
    #[arg(long, value_name = "DIR", default_value = "demo-audio")]
    out: PathBuf,
    /// Keep radios and a dispatcher talking behind the status page until Ctrl-C
    #[arg(long, value_name = "IP:PORT", conflicts_with = "out")]
    #[arg(num_args = 0..=1, default_missing_value = "127.0.0.1:8080")]
    serve: Option<SocketAddr>,
}

pub fn run(options: &Options, kinds: &[Kind]) -> Outcome {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?;
    runtime.block_on(async {
        // Caught, so that the temporary folders are removed.
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        tokio::select! {
            outcome = play(options, kinds) => return outcome,
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        match options.serve {
            Some(_) => Ok(()),
            None => Err("the demo was stopped".into()),
        }
    })
}

async fn play(options: &Options, kinds: &[Kind]) -> Outcome {
    match options.serve {
        Some(listen) => serve::serve(listen, kinds).await,
        None => show(&Narrator::new(&options.out)?, kinds).await,
    }
}

async fn show(narrator: &Narrator, kinds: &[Kind]) -> Outcome {
    let mut stage = Stage::build(kinds, "").await?;
    let played = async {
        scenes::opening(&stage, narrator).await?;
        scenes::round(&stage, narrator).await
    };
    if let Err(failure) = played.await {
        let log = stage.log();
        return Err(format!("\nThe demo FAILED: {failure}\n\nThe gateway logged:\n{log}").into());
    }
    stage.strike()?;
    narrator.close()
}
