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

const EFFORTS: [Effort; 3] = [Effort::Fast, Effort::Balanced, Effort::Best];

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

fn shrink(input: &[u8], ratio: f64) -> (Vec<u8>, Report) {
    run(input, &options(Goal::Ratio(ratio), Effort::Balanced), None)
}

/// A run, with its pictures in the order shown. Those that lack their references are left out.
struct Watched {
    output: Vec<u8>,
    report: Report,
    sources: Vec<Vec<u8>>,
    reconstructions: Vec<Vec<u8>>,
}

fn watch(input: &[u8], options: &Options) -> Watched {
    let mut frames = Vec::new();
    let mut observer = |work: &Work| {
        let Some(parsed) = work.parsed.as_ref().filter(|parsed| !parsed.findings().lacks_references) else { return };
        let description = parsed.description();
        let source = work.decoded.as_ref().unwrap().pixels.as_deref().unwrap();
        let shown = match &work.coded.as_ref().unwrap().shown {
            Held::Own(own) => &own.frame,
            Held::Source => source,
            Held::Drifted | Held::Lent { .. } => panic!("a frame was not reconstructed"),
        };
        let pictures = (planar(source, &description.format), planar(shown, &description.format));
        frames.push((description.display_order, pictures));
    };
    let (output, report) = run(input, options, Some(&mut observer));
    frames.sort_by_key(|(order, _)| *order);
    let (sources, reconstructions) = frames.into_iter().map(|(_, pictures)| pictures).unzip();
    Watched { output, report, sources, reconstructions }
}

/// How ffmpeg's decoding of a stream differs from these frames, if it does. Their size may change midway.
fn difference(frames: &[Vec<u8>], stream: &[u8]) -> Option<String> {
    // Strictness keeps it from guessing the depth of reordering, and dropping a frame when it guesses wrong.
    let format = if Format::detect(stream) == Ok(Format::Elementary) { "-f h264" } else { "" };
    let input = format!("-v error -threads 1 -strict 1 -flags unaligned {format} -i -");
    let arguments = format!("{input} -map 0:v:0 -fps_mode passthrough -autoscale 0 -f rawvideo -");
    let (bytes, _) = media::filter("ffmpeg", &arguments, stream);
    let mut rest = &bytes[..];
    for (at, frame) in frames.iter().enumerate() {
        match rest.split_off(..frame.len()) {
            None => return Some(format!("ffmpeg has only {at} of {} frames", frames.len())),
            Some(theirs) if theirs != frame => return Some(format!("frame {at} of {} differs", frames.len())),
            Some(_) => {}
        }
    }
    (!rest.is_empty()).then(|| format!("ffmpeg has more than {} frames", frames.len()))
}

/// Shrinks a stream, and holds both our decoder and our reconstruction to ffmpeg's.
#[track_caller]
fn shrink_exactly(input: &[u8], ratio: f64) -> Watched {
    let watched = watch(input, &options(Goal::Ratio(ratio), Effort::Balanced));
    assert_eq!(difference(&watched.sources, input), None, "the source");
    assert_eq!(difference(&watched.reconstructions, &watched.output), None, "the output");
    watched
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

/// Each NAL unit, from its header to its last byte that is not zero.
fn all_units(video: &[u8]) -> Vec<&[u8]> {
    let starts: Vec<_> = memchr::memmem::find_iter(video, &[0, 0, 1]).chain([video.len()]).collect();
    let unit = |pair: &[usize]| {
        let padded = &video[pair[0] + 3..pair[1]];
        &padded[..=padded.iter().rposition(|&byte| byte != 0).unwrap()]
    };
    starts.windows(2).map(unit).collect()
}

fn byte_stream<'a>(units: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    units.into_iter().flat_map(|unit| [&[0, 0, 0, 1], unit].concat()).collect()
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
