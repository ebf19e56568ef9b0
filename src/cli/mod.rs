//! The commands.

mod demo;
mod output;
mod probe;
mod serve;
mod transrate;

use crate::settings::Flags;
use clap::{Parser, Subcommand};
use std::io::Write;
use std::process::ExitCode;

/// The Active Video Transcoder daemon: relays live MPEG-TS, and shrinks MPEG-2 video for viewers whose link congests.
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
    /// Validate the settings, and print those that would be in force
    Check(Flags),
    /// Run the daemon on a built-in channel, with a viewer whose link changes
    Demo(demo::Arguments),
    /// Describe a file or a live source: programmes, streams, GOP shape, rates and errors
    Probe(probe::Arguments),
    /// Shrink the MPEG-1/2 video in a file or a pipe, and keep everything else
    Transrate(transrate::Arguments),
}

/// Runs the `avtd` command with the process's arguments.
pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
Command::Serve(flags) => serve::run(flags),
Command::Check(flags) => serve::check(&flags),
Command::Demo(arguments) => demo::run(arguments),
Command::Probe(arguments) => probe::run(arguments),
        Command::Transrate(arguments) => transrate::run(arguments),
    };
    outcome.map_or_else(
        |fault| {
            say(format_args!("error: {fault}"));
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn say(line: std::fmt::Arguments) {
    _ = writeln!(std::io::stderr(), "{line}");
}

/// Writes to standard output. A reader that has seen enough is no error.
fn print(bytes: &[u8]) -> Result<(), String> {
    match std::io::stdout().write_all(bytes) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(format!("cannot write the output: {error}")),
        _ => Ok(()),
    }
}
