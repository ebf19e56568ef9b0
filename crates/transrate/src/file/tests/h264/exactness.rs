//! Our decoder and our encoder's reconstruction, bit for bit.

use super::*;
use crate::stages::SourceFrame;

const RATIOS: [f64; 4] = [0.9, 0.5, 0.2, 0.05];

/// x264's parameters and ffmpeg's options, for each coding tool.
const TOOLS: [(&str, &str); 15] = [
    ("cabac=0:bframes=2:ref=3:partitions=all", ""),
    ("ref=2:partitions=all", "-profile:v baseline"),
    ("bframes=3:b-adapt=0:ref=4:partitions=all:deblock=2,-1:chroma-qp-offset=3", ""),
    ("interlaced=1:bframes=2:ref=3", "-vf tinterlace=interleave_top,setpts=N/25/TB -r 25"),
    ("interlaced=1:cabac=0:direct=temporal:slices=2", "-vf tinterlace=interleave_top,setpts=N/25/TB -r 25"),
    ("slice-max-mbs=17:bframes=2", ""),
    ("weightp=2:weightb=1:ref=3", "-vf fade=in:0:20"),
    ("direct=temporal:bframes=3:b-adapt=0:ref=3", ""),
    ("direct=spatial:bframes=5:b-adapt=0:b-pyramid=strict:no-deblock=1", ""),
    ("cqm=jvt", ""),
    ("constrained-intra=1", "-vf noise=alls=60:allf=t:enable=eq(mod(n\\,5)\\,3)"),
    ("crop-rect=2,4,6,2", "-s 170x130"),
    ("qp=1:subme=7:psy=0", "-s 64x48 -vf scale=64:48,noise=alls=100:allf=t:enable=lt(mod(n\\,4)\\,2)"),
    ("open-gop=1:keyint=8:bframes=3:b-adapt=0", ""),
    ("intra-refresh=1:keyint=8:bframes=0:ref=1", ""),
];

fn every_setting() -> Vec<(Effort, f64)> {
    EFFORTS.into_iter().flat_map(|effort| RATIOS.map(|ratio| (effort, ratio))).collect()
}

/// What is wrong with the decoder.
fn decoding_fault(name: &str, input: &[u8]) -> Option<String> {
    let mut frames = Vec::new();
    let mut decoder = Decoder::default();
    let pool = FramePool::default();
    for frame in source_frames(input) {
        let Some(coded) = frame.coded() else { return Some(format!("{name}: {:?}", frame.obstacle())) };
        let parsed = coded.clone().parse(&frame.bytes, &decoder.motion_fields());
        let description = parsed.description();
        let pixels = decoder.decode(&*parsed, Some(&pool)).pixels;
        frames.extend(pixels.map(|pixels| (description.display_order, planar(&pixels, &description.format))));
    }
    assert!(!frames.is_empty(), "{name} has no frames");
    frames.sort_by_key(|(order, _)| *order);
    let frames: Vec<_> = frames.into_iter().map(|(_, frame)| frame).collect();
    difference(&frames, input).map(|fault| format!("{name}: {fault}"))
}

/// What is wrong with the encoder, at each setting.
fn faults(name: &str, input: &[u8], settings: &[(Effort, f64)]) -> Vec<String> {
    let fault = |&(effort, ratio): &(Effort, f64)| {
        let watched = watch(input, &options(Goal::Ratio(ratio), effort));
        let fault = if ratio <= 0.5 && watched.output.len() >= input.len() {
            "it did not shrink".into()
        } else {
            difference(&watched.reconstructions, &watched.output)?
        };
        Some(format!("{name}, {effort:?} at {ratio}: {fault}"))
    };
    settings.iter().filter_map(fault).collect()
}

fn source_frames(input: &[u8]) -> impl Iterator<Item = Box<SourceFrame>> {
    Reader::open(input).unwrap().filter_map(|event| match event {
        Event::Frame(_, frame) => Some(frame),
        Event::Batch(_) | Event::Failed(_) => None,
    })
}

fn tool_clips() -> [Sample; TOOLS.len()] {
    TOOLS.map(|(parameters, options)| Sample {
        name: parameters.into(),
        bytes: x264(20, parameters, &format!("{SMALL} {options} {BARE}")),
    })
}

#[test]
fn our_decoder_equals_ffmpegs_with_each_of_x264s_tools() {
    let faults: Vec<_> = tool_clips().iter().filter_map(|clip| decoding_fault(&clip.name, &clip.bytes)).collect();
    assert_eq!(faults, [""; 0]);
}

#[test]
fn our_decoder_equals_ffmpegs_on_every_conformance_stream_in_scope() {
    let Some(streams) = conformance(true) else { return };
    let faults: Vec<_> = streams.iter().filter_map(|stream| decoding_fault(&stream.name, &stream.bytes)).collect();
    assert_eq!(faults, [""; 0]);
}

/// Each clip takes every ratio, with the efforts by turns.
#[test]
fn ffmpeg_decodes_our_reconstruction_with_each_of_x264s_tools() {
    let mut efforts = EFFORTS.into_iter().cycle();
    let mut all = Vec::new();
    for clip in tool_clips() {
        all.extend(faults(&clip.name, &clip.bytes, &RATIOS.map(|ratio| (efforts.next().unwrap(), ratio))));
    }
    assert_eq!(all, [""; 0]);
}

/// The streams take the settings by turns.
#[test]
fn ffmpeg_decodes_our_reconstruction_of_the_start_of_every_conformance_stream_in_scope() {
    const FRAMES: usize = 16;
    let Some(streams) = conformance(true) else { return };
    let mut all = Vec::new();
    for (stream, setting) in streams.iter().zip(every_setting().into_iter().cycle().step_by(5)) {
        let start: Vec<u8> = source_frames(&stream.bytes).take(FRAMES).flat_map(|frame| frame.bytes).collect();
        all.extend(faults(&stream.name, &start, &[setting]));
    }
    assert_eq!(all, [""; 0]);
}

#[test]
#[ignore = "it takes many minutes"]
fn ffmpeg_decodes_our_reconstruction_of_all_those_streams_whole_at_every_effort_and_ratio() {
    let samples = tool_clips().into_iter().chain(conformance(true).unwrap_or_default());
    let faults: Vec<_> = samples.flat_map(|sample| faults(&sample.name, &sample.bytes, &every_setting())).collect();
    assert_eq!(faults, [""; 0]);
}

#[test]
fn nothing_drifts_over_a_gop_of_300_pictures() {
    let input = x264(310, "keyint=infinite:bframes=2:ref=3", &format!("-s 128x96 {BARE}"));
    assert_eq!(units(&input, &[5]).len(), 1);
    assert_eq!(decoding_fault("one GOP", &input), None);
    let settings = [(Effort::Fast, 0.5), (Effort::Balanced, 0.25), (Effort::Best, 0.75)];
    assert_eq!(faults("one GOP", &input, &settings), [""; 0]);
}

#[test]
fn the_bytes_depend_neither_on_an_observer_nor_on_the_threads() {
    let input = usual("");
    for (effort, ratio) in EFFORTS.into_iter().zip([0.4, 0.08, 0.8]) {
        let options = options(Goal::Ratio(ratio), effort);
        let watched = watch(&input, &options).output;
        for threads in [1, 2, 3, 8] {
            assert!(run(&input, &Options { threads, ..options.clone() }, None).0 == watched, "{effort:?}, {threads}");
        }
    }
}

#[test]
fn the_size_and_the_parameter_sets_may_change_midway() {
    let parts = [
        x264(15, "bframes=2", &format!("{SMALL} {BARE}")),
        x264(15, "cabac=0:cqm=jvt:ref=1", &format!("{SMALL} {BARE}")),
        x264(15, "interlaced=1", &format!("-s 240x160 {BARE}")),
        x264(15, "ref=2", &format!("-s 96x64 -profile:v baseline {BARE}")),
    ];
    let input = parts.concat();
    let watched = shrink_exactly(&input, 0.5);
    assert_eq!(watched.sources.len(), 60);
    assert_near(watched.output.len() as f64 / input.len() as f64, 0.5, 0.05);
    assert_no_warning(&watched.report);
}
