//! The codec and the file pipeline, judged by ffmpeg.

use super::*;
use crate::mpeg2::Kind;
use crate::pipeline::Held;
use crate::testing::media::{self, AUDIO, MPEG2, VIDEO};
use crate::testing::{assert_same_frames, exotic_stream, planar, shown_order};
use crate::units::Bitrate;

fn options(goal: Goal, effort: Effort) -> Options {
    Options { goal, areas: Vec::new(), effort, threads: 1 }
}

fn run(input: &[u8], options: &Options, observer: Option<&mut dyn FnMut(&Work)>) -> (Vec<u8>, Report) {
    let mut stream = Vec::new();
    let report =
        transrate(input, Outputs { stream: &mut stream, stats: None, observer: observer.map(|own| own as _) }, options)
            .unwrap();
    (stream, report)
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
                let (coded, source) =
                    (work.frame.coded.as_ref().unwrap(), work.decoded.as_ref().unwrap().pixels.as_ref().unwrap());
                let shown = match &work.coded.as_ref().unwrap().shown {
                    Held::Own(own) => &own.frame,
                    _ => &**source,
                };
                frames.push((coded.kind(), [&**source, shown].map(|frame| planar(frame, &coded.sequence))));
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

#[test]
fn a_schedule_is_followed_and_no_second_overflows_the_buffer() {
    let (schedule, mut bits) = ("0 1200k\n2 300k".parse::<Schedule>().unwrap(), Vec::new());
    let input = media::clip(6.0, "-c:v mpeg2video -g 12 -bf 2 -b:v 2M -maxrate 2M -bufsize 160k");
    let mut observer = |work: &Work| bits.push(8.0 * work.coded.as_ref().unwrap().bytes(&work.frame).len() as f64);
    run(&input, &options(Goal::Rates(schedule.clone()), Effort::Balanced), Some(&mut observer));
    let allowed: Vec<_> = (0..bits.len()).map(|at| schedule.at(at as f64 / 25.0).0 / 25.0).collect();
    let sum = |values: &[f64]| values.iter().sum::<f64>();
    assert!(bits.windows(25).zip(allowed.windows(25)).all(|(bits, allowed)| sum(bits) <= sum(allowed) + 163_840.0));
    assert!((sum(&bits) / sum(&allowed) - 1.0).abs() < 0.04, "{}", sum(&bits) / sum(&allowed));
}

#[test]
fn below_the_floor_b_frames_repeat_before_p_frames_and_an_impossible_target_is_reported() {
    let input = media::clip(4.0, MPEG2);
    let repeated = |goal| {
        let mut kinds = Vec::new();
        let mut observer = |work: &Work| {
            kinds.extend(
                work.frame
                    .kind()
                    .filter(|_| work.coded.as_ref().unwrap().decision.treatment == crate::rate::Treatment::Repeated),
            );
        };
        let (output, report) = run(&input, &options(goal, Effort::Balanced), Some(&mut observer));
        assert_eq!(media::frames(&output).len(), 100);
        ([Kind::B, Kind::P].map(|kind| kinds.iter().filter(|&&own| own == kind).count()), report.warnings())
    };
    assert_eq!(repeated(Goal::Ratio(0.3)), ([0, 0], vec![]));
    let ([b, p], warnings) = repeated(Goal::Ratio(0.06));
    assert!(b > 30 && p < 20 && warnings.is_empty(), "{b} {p} {warnings:?}");
    let ([b, p], warnings) = repeated(Goal::Rates(Schedule::constant(Bitrate(1e3))));
    assert!(b + p == 91 && warnings[0].contains("cannot be met"), "{b} {p} {warnings:?}");
}

#[test]
fn lost_packets_are_counted_and_gone_by_the_next_i_frame() {
    let whole = media::clip(4.0, MPEG2);
    let hole = media::picture_starts(&whole).nth(13).unwrap() + 3 * 188;
    let (output, report) =
        run(&[&whole[..hole], &whole[hole + 9 * 188..]].concat(), &options(Goal::Ratio(0.5), Effort::Balanced), None);
    assert!(report.warnings()[0].contains("damaged slices"));
    let (source, shown) = (media::frames(&whole), media::decode(&output).frames);
    assert!(shown.len() == 100 && (24..100).all(|at| media::psnr(source[at].iter().zip(&shown[at])) > 33.0));
}

#[test]
fn a_picture_past_the_size_limit_passes_untouched() {
    let mut input = media::clip(0.5, "-c:v mpeg2video -an -f mpeg2video -g 100");
    input[4..7].fill(0xFF);
    let (output, report) = run(&input, &options(Goal::Ratio(0.5), Effort::Balanced), None);
    assert!(output == input && report.warnings()[0].contains("4095x4095 is past the limit"));
}
