//! Our decoder and our encoder's reconstruction, bit for bit.

use super::*;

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

/// What is wrong with the decoder, and with the encoder at each setting.
fn faults(name: &str, input: &[u8], settings: &[(Effort, f64)]) -> Vec<String> {
    let mut faults = Vec::new();
    for (index, &(effort, ratio)) in settings.iter().enumerate() {
        let watched = watch(input, &options(Goal::Ratio(ratio), effort));
        assert!(!watched.sources.is_empty(), "{name} has no frames");
        if index == 0 {
            faults.extend(difference(&watched.sources, input).map(|fault| format!("{name}, decoded: {fault}")));
        }
        let fault = if ratio <= 0.5 && watched.output.len() >= input.len() {
            Some("it did not shrink".into())
        } else {
            difference(&watched.reconstructions, &watched.output)
        };
        faults.extend(fault.map(|fault| format!("{name}, {effort:?} at {ratio}: {fault}")));
    }
    faults
}

#[test]
fn with_each_of_x264s_tools_our_decoder_and_our_reconstruction_are_what_ffmpeg_decodes() {
    let settings = every_setting();
    let of_tool = |(parameters, options): (&str, &str)| {
        faults(parameters, &x264(20, parameters, &format!("{SMALL} {options} {BARE}")), &settings)
    };
    assert_eq!(TOOLS.map(of_tool).concat(), [""; 0]);
}

/// Each stream takes one setting, and the next stream another.
#[test]
fn on_the_conformance_streams_our_decoder_and_our_reconstruction_are_what_ffmpeg_decodes() {
    let Some(streams) = conformance(true) else { return };
    let settings = every_setting();
    let of_stream = |(stream, &setting): (&Conformance, _)| faults(&stream.name, &stream.bytes, &[setting]);
    let faults: Vec<_> = streams.iter().zip(settings.iter().cycle().step_by(5)).flat_map(of_stream).collect();
    assert_eq!(faults, [""; 0]);
}

#[test]
#[ignore = "it takes many minutes"]
fn on_the_conformance_streams_our_reconstruction_is_exact_at_every_effort_and_ratio() {
    let Some(streams) = conformance(true) else { return };
    let settings = every_setting();
    let faults: Vec<_> = streams.iter().flat_map(|stream| faults(&stream.name, &stream.bytes, &settings)).collect();
    assert_eq!(faults, [""; 0]);
}

#[test]
fn nothing_drifts_over_a_gop_of_300_pictures() {
    let input = x264(310, "keyint=infinite:bframes=2:ref=3", &format!("-s 128x96 {BARE}"));
    assert_eq!(units(&input, &[5]).len(), 1);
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
