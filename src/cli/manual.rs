//! Internal: the man pages and shell completions that the package ships.

use std::fs;
use std::io;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Outcome};

const PROGRAM: &str = "lmr-iwf";

pub fn run(folder: &Path) -> Outcome {
    write(folder).map_err(|error| format!("cannot write to {}: {error}", folder.display()).into())
}

fn write(folder: &Path) -> io::Result<()> {
    let cli = Cli::command();
    // Completions would offer a hidden subcommand too.
    let mut public = clap::Command::new(PROGRAM)
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .after_help("The manual is in /usr/share/doc/lmr-iwf. Start with docs/deployment.md.")
        .subcommands(cli.get_subcommands().filter(|c| !c.is_hide_set()).cloned());
    fs::create_dir_all(folder)?;
    clap_mangen::generate_to(public.clone(), folder)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut public, PROGRAM, folder)?;
    }
    Ok(())
}
