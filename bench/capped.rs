//! Writes what a live viewer under a cap would be sent of a file, with no network and no waiting. `live.py` judges it.

use std::process::ExitCode;

fn run(arguments: &[String]) -> Result<(), Box<dyn std::error::Error>> {
    let [input, rate, output] = arguments else {
        return Err(
            "usage: cargo run --release --features internals --example capped INPUT.ts BITS_A_SECOND OUTPUT.ts".into(),
        );
    };
    Ok(std::fs::write(output, avtd::exercise::capped(&std::fs::read(input)?, rate.parse()?))?)
}

fn main() -> ExitCode {
    match run(&std::env::args().skip(1).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(fault) => {
            eprintln!("error: {fault}");
            ExitCode::FAILURE
        }
    }
}
