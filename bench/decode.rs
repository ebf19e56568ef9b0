//! Decodes every frame of a file on one thread, and keeps nothing. `peers.py` times it beside ffmpeg.

use std::process::ExitCode;

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1) else {
        eprintln!("usage: cargo run --release --features internals --example decode FILE");
        return ExitCode::FAILURE;
    };
    match std::fs::File::open(path).map_err(|error| error.to_string()).and_then(avtd::exercise::decode) {
        Ok(frames) => {
            println!("{frames} frames");
            ExitCode::SUCCESS
        }
        Err(fault) => {
            eprintln!("error: {fault}");
            ExitCode::FAILURE
        }
    }
}
