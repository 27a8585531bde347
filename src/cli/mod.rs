//! The command line, with a file for each subcommand.

mod check;
mod demo;
mod devices;
mod init;
mod logging;
mod manual;
mod monitor;
mod run;
mod status;
mod systemd;
mod unkey;

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use lmr_iwf_adapter::Kind;
use tracing::level_filters::LevelFilter;

use crate::config::{Config, ConfigError};
use crate::kinds;

/// How a subcommand ended. An error is shown to the operator and gives exit status 1.
type Outcome = Result<(), Box<dyn Error>>;

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway until SIGTERM or SIGINT. SIGHUP reloads talkgroups, rights and the roster
    Run(ConfigFile),
    /// Write a commented configuration to start from
    Init(init::Options),
    /// List serial ports, CM108 pins and sound cards, without opening them
    Devices,
    /// Check a configuration and show what the gateway would do, without opening any port
    Check(check::Options),
    /// Show what a running gateway is doing
    Status(status::Options),
    /// Show the gateway at work between simulated radios and a stand-in MCPTT server
    Demo(demo::Options),
    /// Show one channel's link, carrier, audio level and IDs live, while the gateway is stopped
    Monitor(monitor::Options),
    /// Force every transmitter idle, while the gateway is stopped
    Unkey(ConfigFile),
    /// Internal: write the man pages and shell completions for the package
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration file. Variables named LMR_IWF__SECTION__KEY override its keys
    #[arg(short, long, value_name = "FILE")]
    #[arg(default_value = "/etc/lmr-iwf/gateway.toml")]
    config: PathBuf,
}

impl ConfigFile {
    fn load(&self, kinds: &[Kind]) -> Result<Config, ConfigError> {
        Config::load(&self.config, kinds)
    }
}

/// Runs the `lmr-iwf` command line with `extra` kinds of radio beside the built-in ones.
///
/// An extra kind replaces a built-in one of the same name.
///
/// ```no_run
/// # const MY_RADIO: lmr_iwf::adapter::Kind = lmr_iwf::adapter::Kind::new("mine", |_| todo!());
/// fn main() -> std::process::ExitCode {
///     lmr_iwf::main(&[MY_RADIO])
/// }
/// ```
pub fn main(extra: &[Kind]) -> ExitCode {
    let cli = Cli::parse();
    logging::start(match cli.command {
        // It tells its own story.
        Command::Demo(_) => LevelFilter::OFF,
        _ => LevelFilter::INFO,
    });
    let kinds = [extra, kinds::BUILT_IN].concat();
    let outcome = match cli.command {
        Command::Run(file) => run::run(&file, &kinds),
        Command::Init(options) => init::run(&options),
        Command::Devices => devices::run(),
        Command::Manual { folder } => manual::run(&folder),
        Command::Check(options) => check::run(&options, &kinds),
        Command::Status(options) => status::run(&options, &kinds),
        Command::Demo(options) => demo::run(&options, &kinds),
        Command::Monitor(options) => monitor::run(&options, &kinds),
        Command::Unkey(file) => unkey::run(&file, &kinds),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // With standard error closed, the exit status is all that can be said.
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        }
    }
}

/// Writes to standard output. Unlike `print!`, it does not mind a reader that has left.
fn print(text: &str) -> Outcome {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}").into())
        }
        _ => Ok(()),
    }
}
