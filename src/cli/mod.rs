//! The commands.

mod output;
mod transrate;

use clap::{Parser, Subcommand};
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
    /// Shrink the MPEG-1/2 video in a file or a pipe, and keep everything else
    Transrate(transrate::Arguments),
}

/// Runs the `avtd` command with the process's arguments.
pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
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
    use std::io::Write;
    _ = writeln!(std::io::stderr(), "{line}");
}
