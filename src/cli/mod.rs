//! The commands.

mod check;
mod demo;
mod log;
mod output;
mod probe;
mod serve;
mod token;
mod transrate;
mod transrate_mux;

use crate::settings::Flags;
use anyhow::{Result, anyhow};
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use std::io::Write;
use std::process::ExitCode;

/// The Active Video Transcoder daemon: relays live MPEG-TS, and shrinks its video for viewers whose link congests.
#[derive(Parser)]
#[command(name = "avtd", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon
    Serve(Flags),
    /// Validate the settings, name what would fail on this machine, and print those that would be in force
    Check {
        #[command(flatten)]
        flags: Flags,
        /// Print only what is wrong
        #[arg(long, short)]
        quiet: bool,
    },
    /// Print the admin token: of the node that these flags would start or, with none, of the systemd service too
    Token(Flags),
    /// Write the manual pages and the shell completions, as a package needs them
    #[command(hide = true)]
    Manuals { folder: std::path::PathBuf },
    /// Run the daemon on a built-in channel, with a viewer whose link changes
    Demo(demo::Arguments),
    /// Describe a file or a live source: programmes, streams, GOP shape, rates and errors
    Probe(probe::Arguments),
    /// Shrink the MPEG-1, MPEG-2, H.264 and HEVC video in a file or a pipe, and keep everything else
    Transrate(transrate::Arguments),
}

/// Runs the `avtd` command with the process's arguments.
pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Serve(flags) => serve::run(flags),
        Command::Check { flags, quiet } => check::run(&flags, quiet),
        Command::Token(flags) => token::run(&flags),
        Command::Manuals { folder } => {
            manuals(&folder).map_err(|error| anyhow!("cannot write in {}: {error}", folder.display()))
        }
        Command::Demo(arguments) => demo::run(arguments),
        Command::Probe(arguments) => probe::run(arguments),
        Command::Transrate(arguments) => transrate::run(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(fault) => {
            // Every message already has its cause in it, so the chain of sources would only repeat that.
            say(format_args!("error: {fault}"));
            ExitCode::FAILURE
        }
    }
}

fn manuals(folder: &std::path::Path) -> std::io::Result<()> {
    std::fs::create_dir_all(folder)?;
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut Cli::command(), "avtd", folder)?;
    }
    clap_mangen::generate_to(Cli::command(), folder)
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn say(line: std::fmt::Arguments) {
    _ = writeln!(std::io::stderr(), "{line}");
}

/// Writes to standard output. A reader that has seen enough is no error.
fn print(bytes: &[u8]) -> Result<()> {
    match std::io::stdout().write_all(bytes) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(anyhow!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}
