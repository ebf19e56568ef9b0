//! The codec and the file pipeline, judged by ffmpeg.

use super::*;
use crate::mpeg2::Kind;
use crate::pipeline::Held;
use crate::testing::media::{self, AUDIO, MPEG2, VIDEO};
use crate::testing::{assert_same_frames, exotic_stream, planar, shown_order};
use crate::units::Bitrate;

fn options(goal: Goal, effort: Effort) -> Options {
    Options { goal, areas: Script::default(), auto_focus: None, effort, threads: 1 }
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
fn a_rate_is_used_in_full_though_the_header_states_a_token_buffer() {
    let input = media::clip(4.0, "-c:v mpeg2video -g 12 -bf 2 -q:v 2 -s 704x576");
    let half = 8.0 * media::video_bytes(&input) as f64 / 4.0 / 2.0;
    let (output, _) = run(&input, &options(Goal::Rates(Schedule::constant(Bitrate(half))), Effort::Balanced), None);
    let size = media::video_bytes(&output) as f64 / media::video_bytes(&input) as f64;
    assert!((0.48..0.52).contains(&size), "{size}");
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
    let ([b, p], warnings) = repeated(Goal::Ratio(0.05));
    assert!(b > 55 && p < 22 && warnings.is_empty(), "{b} {p} {warnings:?}");
    let ([b, p], warnings) = repeated(Goal::Rates(Schedule::constant(Bitrate(1e3))));
    assert!(b + p == 91 && warnings[0].contains("cannot be met"), "{b} {p} {warnings:?}");
}

#[test]
fn lost_packets_are_counted_and_gone_by_the_next_i_frame() {
    let whole = media::clip(4.0, MPEG2);
    let hole = media::picture_starts(&whole).nth(13).unwrap() + 3 * 188;
    let (source, halved) = (media::frames(&whole), options(Goal::Ratio(0.5), Effort::Balanced));
    let (output, report) = run(&[&whole[..hole], &whole[hole + 9 * 188..]].concat(), &halved, None);
    assert!(report.warnings()[0].contains("damaged slices"));
    let [damaged, sound] = [output, run(&whole, &halved, None).0].map(|output| {
        let shown = media::decode(&output).frames;
        source.iter().zip(&shown).map(|(source, shown)| media::psnr(source.iter().zip(shown))).collect::<Vec<_>>()
    });
    let floor = sound.into_iter().fold(f64::INFINITY, f64::min) - 1.5;
    assert!(damaged.len() == 100 && damaged[15] < floor, "{floor} {damaged:.1?}");
    assert!(damaged[24..].iter().all(|&psnr| psnr > floor), "{floor} {damaged:.1?}");
}

#[test]
fn a_picture_past_the_size_limit_passes_untouched() {
    let mut input = media::clip(0.5, "-c:v mpeg2video -an -f mpeg2video -g 100");
    input[4..7].fill(0xFF);
    let (output, report) = run(&input, &options(Goal::Ratio(0.5), Effort::Balanced), None);
    assert!(output == input && report.warnings()[0].contains("4095x4095 is past the limit"));
}

/// A textured square of 64 samples that crosses a textured background, while the camera pans the other way.
fn crossing(options: &str) -> Vec<u8> {
    let texture =
        |size, seed| format!("color=gray:s={size}:r=25,noise=alls=90:all_seed={seed},gblur=sigma=3,eq=contrast=7");
    let graph = format!(
        "{},crop=352:288:2*n:0[a];{}[b];[a][b]overlay=32+100*t:48+50*t",
        texture("704x288", 1),
        texture("64x64", 2)
    );
    let arguments =
        format!("-v error -lavfi {graph} -t 2.4 -threads 1 -c:v mpeg2video -q:v 2 -g 12 -bf 2 {options} -f mpegts -");
    media::filter("ffmpeg", &arguments, &[]).0
}

/// Of that square in a frame, in macroblocks.
fn middle(frame: usize) -> [f32; 2] {
    [(64.0 + 4.0 * frame as f32) / 16.0, (80.0 + 2.0 * frame as f32) / 16.0]
}

/// For each reference frame: its place in the order shown, and the middle and the number of its focal macroblocks.
fn focal_patches(input: &[u8], options: &Options) -> Vec<(usize, [f32; 2], usize)> {
    let mut maps = Vec::new();
    run(
        input,
        options,
        Some(&mut |work: &Work| {
            maps.push((work.frame.kind().unwrap(), work.focus.clone().filter(|_| work.frame.kind() != Some(Kind::B))))
        }),
    );
    let patch = |(shown, map): (usize, Option<Arc<Map>>)| {
        let map = map?;
        let places: Vec<_> = (0..map.focal.len())
            .filter(|&at| map.focal[at])
            .map(|at| [at % map.layout.columns, at / map.layout.columns])
            .collect();
        Some((
            shown,
            [0, 1].map(|axis| 0.5 + places.iter().map(|place| place[axis]).sum::<usize>() as f32 / places.len() as f32),
            places.len(),
        ))
    };
    shown_order(maps).into_iter().enumerate().filter_map(patch).collect()
}

#[test]
fn an_area_follows_its_object_and_the_finder_finds_it_despite_a_pan() {
    let following =
        r#"{"areas": [{"x0": 9.1, "y0": 16.7, "x1": 27.3, "y1": 38.9, "follow": true}]}"#.parse::<Script>().unwrap();
    for input in ["", "-flags +ildct+ilme"].map(crossing) {
        for (areas, auto_focus, effort) in
            [(following.clone(), Some(4), Effort::Balanced), (Script::default(), Some(4), Effort::Fast)]
        {
            let patches = focal_patches(&input, &Options { areas, auto_focus, ..options(Goal::Ratio(0.3), effort) });
            assert!(patches.len() >= 19);
            for (shown, found, size) in patches {
                let error = (found[0] - middle(shown)[0]).hypot(found[1] - middle(shown)[1]);
                assert!(error < 1.6 && (12..64).contains(&size), "frame {shown}: {size} macroblocks, {error} off");
            }
        }
    }
}

#[test]
fn an_area_that_moves_in_a_still_scene_is_sharp_within_three_pictures() {
    let still = "-v error -lavfi color=gray:s=352x288:r=25,noise=alls=70,gblur=sigma=0.9 -t 3 -threads 1 -c:v mpeg2video -q:v 2 -g 50 -bf 2 -f mpegts -";
    let input = media::filter("ffmpeg", still, &[]).0;
    let source = media::frames(&input);
    for (rate, moved) in [1.5e5, 2e5, 3e5].into_iter().flat_map(|rate| [14, 20, 27].map(|moved| (rate, moved))) {
        let areas = format!(
            r#"{{"areas": [{{"x0": 0, "y0": 0, "x1": 25, "y1": 25, "level": 8}}]}}
               {{"time": {}, "areas": [{{"x0": 60, "y0": 60, "x1": 85, "y1": 85, "level": 8}}]}}"#,
            moved as f64 / 25.0
        );
        let capped = options(Goal::Rates(Schedule::constant(Bitrate(rate))), Effort::Balanced);
        let shown = media::frames(&run(&input, &Options { areas: areas.parse().unwrap(), ..capped }, None).0);
        let sharpness = |at: usize| media::area_psnr(&source[at..=at], &shown[at..=at], [60, 60, 85, 85]);
        let gains: Vec<_> = (moved + 3..45).map(|at| sharpness(at) - sharpness(moved - 3)).collect();
        assert!(gains.iter().all(|&gain| gain > 4.0), "at {rate} bit/s, moved at {moved}: {gains:?}");
    }
}

#[test]
fn focus_holds_through_field_pictures_and_a_change_of_size() {
    let videos = [("176x144", 2), ("352x288", 3)]
        .map(|(size, q)| media::clip(1.0, &format!("-c:v mpeg2video -q:v {q} -s {size} -an -f mpeg2video")));
    for input in [videos.concat(), exotic_stream(0, 40)] {
        let areas = Script::constant(vec!["50,50,100,100,8".parse().unwrap()]);
        let [plain, focused] = [Script::default(), areas].map(|areas| {
            let mut last = (0.0, 0.0);
            let mut observer = |work: &Work| {
                let (source, coded) =
                    (work.decoded.as_ref().unwrap().pixels.as_ref().unwrap(), work.coded.as_ref().unwrap());
                if let Held::Own(own) = &coded.shown {
                    let corner = |frame: &'_ crate::mpeg2::Frame| {
                        frame.planes()[0]
                            .rchunks(frame.stride())
                            .take(48)
                            .flat_map(|row| row[row.len() - 64..].to_vec())
                            .collect::<Vec<_>>()
                    };
                    last = (last.0 + media::psnr(corner(source).iter().zip(&corner(&own.frame))), last.1 + 1.0);
                }
            };
            let (output, _) =
                run(&input, &Options { areas, ..options(Goal::Ratio(0.3), Effort::Balanced) }, Some(&mut observer));
            (last.0 / last.1, output.len() as f64)
        });
        assert!(focused.0 > plain.0 + 3.0 && (focused.1 / plain.1 - 1.0).abs() < 0.02, "{plain:?} {focused:?}");
    }
}
