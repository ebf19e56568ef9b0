//! Focal areas in files.

use super::*;
use crate::focus::Map;
use std::sync::Arc;

/// A textured square of 64 samples that crosses a textured background, while the camera pans the other way.
pub(super) fn crossing(options: &str) -> Vec<u8> {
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
pub(super) fn middle(frame: usize) -> [f32; 2] {
    [(64.0 + 4.0 * frame as f32) / 16.0, (80.0 + 2.0 * frame as f32) / 16.0]
}

/// The middle and the number of a map's focal macroblocks.
pub(super) fn patch(map: &Map) -> ([f32; 2], usize) {
    let columns = map.layout.columns;
    let places: Vec<_> =
        (0..map.focal.len()).filter(|&at| map.focal[at]).map(|at| [at % columns, at / columns]).collect();
    let mean = |axis: usize| places.iter().map(|place| place[axis]).sum::<usize>() as f32 / places.len() as f32;
    ([0.5 + mean(0), 0.5 + mean(1)], places.len())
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
        let (middle, size) = patch(&*map?);
        Some((shown, middle, size))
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
                let source = work.decoded.as_ref().unwrap().pixels.as_ref().unwrap();
                let coded = work.coded.as_ref().unwrap();
                if let Held::Own(own) = &coded.shown {
                    let corner = |frame: &'_ codecs::Frame| {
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

#[test]
fn timed_areas_go_by_when_a_frame_is_shown() {
    let input = media::clip(2.0, "-c:v mpeg2video -q:v 3 -g 30 -bf 7");
    let set = |time| format!(r#"{{"time": {time}, "ttl_ms": 120, "areas": [{{"x0": 0, "y0": 0, "x1": 9, "y1": 9}}]}}"#);
    let areas = [0.12, 0.6, 1.28].map(set).concat().parse().unwrap();
    let mut frames = Vec::new();
    let mut observer = |work: &Work| frames.push((work.frame.kind().unwrap(), (work.time, work.focus.is_some())));
    run(&input, &Options { areas, ..options(Goal::Ratio(0.3), Effort::Balanced) }, Some(&mut observer));
    let frames = shown_order(frames);
    assert!(frames.iter().zip(0..).all(|((time, _), at)| (25.0 * time - f64::from(at)).abs() < 1e-3));
    assert_eq!((0..50).filter(|&at| frames[at].1).collect::<Vec<_>>(), [3, 4, 5, 15, 16, 17, 32, 33, 34]);
}
