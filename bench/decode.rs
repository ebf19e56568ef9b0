//! Decodes every frame of a file on one thread, and keeps nothing. `peers.py` times it beside ffmpeg.

use codecs::FramePool;
use std::collections::HashMap;
use std::error::Error;
use std::io::Read;
use std::process::ExitCode;
use transrate::file::{self, Event};
use transrate::stages::Decoder;

/// Returns the number of frames.
fn decode(input: impl Read) -> Result<u64, Box<dyn Error>> {
    let mut decoders = HashMap::<usize, Decoder>::new();
    let pool = FramePool::default();
    let mut frames = 0;
    for event in file::Reader::open(input)? {
        match event {
            Event::Failed(error) => return Err(error.into()),
            Event::Batch(_) => {}
            Event::Frame(stream, frame) => {
                let Some(coded) = frame.coded() else { continue };
                let decoder = decoders.entry(stream.index).or_default();
                let parsed = coded.clone().parse(&frame.bytes, &decoder.motion_fields());
                frames += u64::from(decoder.decode(&*parsed, Some(&pool)).pixels.is_some());
            }
        }
    }
    Ok(frames)
}

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1) else {
        eprintln!("usage: cargo run --release --example decode FILE");
        return ExitCode::FAILURE;
    };
    match std::fs::File::open(path).map_err(Box::from).and_then(decode) {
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
