//! The codec and the file pipeline, judged by ffmpeg.

mod conversions;
mod exact;
mod focus;
mod h264;
mod hevc;
mod inputs;
mod targets;

use super::*;
use crate::stages::Held;
use codecs::Kind;
use containers::Bitrate;
use exact::*;
use test_support::exotic::{assert_same_frames, exotic_stream, planar, shown_order};
use test_support::media::{self, AUDIO, MPEG2, VIDEO};

fn options(goal: Goal, effort: Effort) -> Options {
    Options { goal, areas: Script::default(), auto_focus: None, effort, key_interval: Default::default(), threads: 1 }
}

fn run(input: &[u8], options: &Options, observer: Option<&mut dyn FnMut(&Work)>) -> (Vec<u8>, Report) {
    let mut stream = Vec::new();
    let report =
        transrate(input, Outputs { stream: &mut stream, stats: None, observer: observer.map(|own| own as _) }, options)
            .unwrap();
    (stream, report)
}

/// Of the luma of each frame.
fn psnrs(input: &[u8], output: &[u8]) -> Vec<f64> {
    let luma = media::WIDTH * media::HEIGHT;
    media::frames(input).iter().zip(media::frames(output)).map(|(a, b)| media::psnr(a[..luma].iter().zip(&b))).collect()
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

fn samples() -> Vec<(String, Vec<u8>)> {
    let made = [
        (1.2, MPEG2),
        (
            1.2,
            "-c:v mpeg2video -q:v 2 -bf 2 -flags +ildct+ilme -alternate_scan 1 -intra_vlc 1 -non_linear_quant 1 -qmax 28 -dc 10",
        ),
        (0.8, "-c:v mpeg2video -q:v 3 -bf 1 -pix_fmt yuv422p -dc 11 -flags +ildct+ilme -s 200x120"),
        (0.8, "-c:v mpeg1video -q:v 1 -qmin 1 -bf 2 -f mpeg"),
        (5.6, "-c:v mpeg2video -q:v 3 -g 130 -sc_threshold 1e9 -s 176x144"),
    ];
    let made = made.into_iter().map(|(seconds, options)| (options.to_owned(), media::clip(seconds, options)));
    made.chain((0..6).map(|seed| (format!("exotic {seed}"), exotic_stream(seed, 28)))).collect()
}

#[test]
fn our_decoder_and_our_encoders_reconstruction_are_what_ffmpeg_decodes() {
    for (name, input) in samples() {
        for (ratio, effort) in
            [(0.7, Effort::Balanced), (0.3, Effort::Balanced), (0.4, Effort::Best), (0.03, Effort::Balanced)]
        {
            let mut frames = Vec::new();
            let mut observer = |work: &Work| {
                let description = work.frame.description().unwrap();
                let source = work.decoded.as_ref().unwrap().pixels.as_ref().unwrap();
                let shown = match &work.coded.as_ref().unwrap().shown {
                    Held::Own(own) => &own.frame,
                    _ => &**source,
                };
                frames.push((description.kind, [&**source, shown].map(|frame| planar(frame, &description.format))));
            };
            let (output, _) = run(&input, &options(Goal::Ratio(ratio), effort), Some(&mut observer));
            let (sources, reconstructions): (Vec<_>, Vec<_>) =
                shown_order(frames).into_iter().map(|[a, b]| (a, b)).unzip();
            if ratio == 0.7 {
                assert_same_frames(&sources, &media::frames(&input), &name);
            }
            assert_same_frames(&reconstructions, &media::frames(&output), &format!("{name} at {ratio}"));
            assert!(sources != reconstructions && output.len() < input.len());
            assert!(output == run(&input, &options(Goal::Ratio(ratio), effort), None).0, "watching changed the bytes");
        }
    }
}

#[test]
fn every_effort_hits_the_size_and_keeps_all_but_the_video() {
    for input in [media::clip(4.0, MPEG2), exotic_stream(2, 60)] {
        for (ratio, effort) in
            [(0.75, Effort::Fast), (0.3, Effort::Fast), (0.5, Effort::Balanced), (0.25, Effort::Best)]
        {
            let (output, report) = run(&input, &options(Goal::Ratio(ratio), effort), None);
            let size = media::video_bytes(&output) as f64 / media::video_bytes(&input) as f64;
            assert!((size / ratio - 1.0).abs() < 0.02 && report.warnings().is_empty(), "{size} for {ratio}");
            media::assert_well_framed(&output);
            assert!(media::packets(&output, AUDIO).eq(media::packets(&input, AUDIO)));
            assert_eq!(media::times(&output, VIDEO), media::times(&input, VIDEO));
            assert_eq!(media::clock_references(&output), media::clock_references(&input));
            assert_eq!(media::frames(&output).len(), media::frames(&input).len());
        }
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let input = media::clip(4.0, MPEG2);
    for effort in [Effort::Fast, Effort::Balanced] {
        let outputs =
            [1, 2, 3, 8].map(|threads| run(&input, &Options { threads, ..options(Goal::Ratio(0.4), effort) }, None).0);
        assert!(outputs.iter().all(|output| *output == outputs[0]));
    }
}
