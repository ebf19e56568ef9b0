//! The H.264 engine in the file pipeline, judged by ffmpeg, on clips from x264 and on the conformance streams.

mod carriage;
mod exactness;
mod losses;
mod scope;
mod side_data;
mod targets;

use super::*;
use containers::{Pid, Programme, Stream, write_tables};

/// Options for `x264`.
const SMALL: &str = "-s 176x144";
const BARE: &str = "-an -f h264";

/// At 25 frames a second. `parameters` are x264's own, and `options` are ffmpeg's.
fn x264(frames: usize, parameters: &str, options: &str) -> Vec<u8> {
    let parameters = ["scenecut=0", parameters].join(":");
    let options = format!("-c:v libx264 -preset faster -crf 18 -x264-params {parameters} {options}");
    media::clip(frames as f64 / 25.0, &options)
}

/// Four GOPs of 15 frames, with B pyramids.
fn usual(options: &str) -> Vec<u8> {
    x264(60, "keyint=15:bframes=3:b-adapt=0", &format!("{SMALL} {options}"))
}

#[track_caller]
fn assert_no_warning(report: &Report) {
    assert_eq!(report.warnings(), [""; 0]);
}

#[track_caller]
fn assert_one_warning(report: &Report, words: &str) {
    let warnings = report.warnings();
    assert!(matches!(&warnings[..], [only] if only.contains(words)), "{warnings:?} for {words:?}");
}

#[track_caller]
fn assert_near(value: f64, target: f64, tolerance: f64) {
    assert!((value / target - 1.0).abs() <= tolerance, "{value:.4} for {target:.4}");
}

/// The video bytes of a PID.
fn elementary(stream: &[u8], pid: u16) -> Vec<u8> {
    media::pes(stream, pid).iter().flat_map(|pes| &pes[9 + usize::from(pes[8])..]).copied().collect()
}

fn size_ratio(output: &[u8], input: &[u8], pid: u16) -> f64 {
    elementary(output, pid).len() as f64 / elementary(input, pid).len() as f64
}

/// Those of some types.
fn units<'a>(video: &'a [u8], types: &[u8]) -> Vec<&'a [u8]> {
    all_units(video).into_iter().filter(|unit| types.contains(&(unit[0] & 31))).collect()
}

/// A PAT and a PMT, for streams on PIDs from `VIDEO` on.
fn tables(stream_types: &[u8]) -> Vec<u8> {
    let streams = stream_types.iter().zip(VIDEO..).map(|(&stream_type, pid)| Stream { pid: Pid(pid), stream_type });
    let programme = Programme {
        map_pid: Pid(0x20),
        pcr_pid: Some(Pid(VIDEO)),
        streams: streams.collect(),
        access_pids: Vec::new(),
    };
    let mut packets = Vec::new();
    write_tables(&mut packets, &programme, 0);
    packets
}

fn without_tables(stream: &[u8]) -> Vec<u8> {
    stream.chunks(188).filter(|packet| (VIDEO..0x200).contains(&media::pid(packet))).flatten().copied().collect()
}

struct Sample {
    name: String,
    bytes: Vec<u8>,
}

/// The conformance streams that are in scope, or else those that are not. None if the test must be skipped.
fn conformance(in_scope: bool) -> Option<Vec<Sample>> {
    let folder = test_support::in_repository("../shared/streams/h264-conformance");
    let Ok(entries) = folder.read_dir() else {
        media::skip("it needs ../shared");
        return None;
    };
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    // BA3_SVA_C is of the Extended profile, but its SPS says that it keeps to a profile in scope too.
    let is_in_scope = |name: &str| !name.starts_with("pass_") || name == "pass_BA3_SVA_C.264";
    names.retain(|name| name.ends_with(".264") && is_in_scope(name) == in_scope);
    names.sort();
    assert!(!names.is_empty(), "{} has no such streams", folder.display());
    Some(names.into_iter().map(|name| Sample { bytes: std::fs::read(folder.join(&name)).unwrap(), name }).collect())
}
