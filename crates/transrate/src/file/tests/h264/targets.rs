//! Ratios, rates, schedules and focal areas, and the times that they go by.

use super::*;
use crate::rate::Treatment;
use containers::Pid;

/// At 10 frames a second by its timestamps, and 25 by its SPS.
fn mistimed() -> Vec<u8> {
    x264(150, "keyint=15:bframes=2", &format!("{SMALL} -an -r 10 -bsf:v h264_metadata=tick_rate=50"))
}

fn bits_of_frames(input: &[u8], goal: Goal) -> Vec<f64> {
    let mut bits = Vec::new();
    let mut observer = |work: &Work| bits.push(8.0 * work.coded.as_ref().unwrap().bytes(&work.frame).len() as f64);
    run(input, &options(goal, Effort::Balanced), Some(&mut observer));
    bits
}

fn rate_of(stream: &[u8], seconds: f64) -> f64 {
    8.0 * media::video_bytes(stream) as f64 / seconds
}

#[test]
fn every_effort_hits_the_size_and_keeps_all_but_the_video() {
    let input = x264(100, "keyint=25", "");
    for (effort, ratio) in [(Effort::Fast, 0.75), (Effort::Balanced, 0.5), (Effort::Best, 0.25)] {
        let (output, report) = run(&input, &options(Goal::Ratio(ratio), effort), None);
        assert_near(size_ratio(&output, &input, VIDEO), ratio, 0.02);
        assert_no_warning(&report);
        media::assert_well_framed(&output);
        assert!(media::packets(&output, AUDIO).eq(media::packets(&input, AUDIO)));
        assert_eq!(media::times(&output, VIDEO), media::times(&input, VIDEO));
        assert_eq!(media::clock_references(&output), media::clock_references(&input));
        assert!(least(&psnrs(&input, &output)) > 30.0);
    }
}

#[test]
fn a_ratio_of_one_copies_the_input() {
    for input in [usual(""), usual(BARE), usual("-f vob")] {
        assert!(shrink(&input, 1.0).0 == input);
    }
}

#[test]
fn a_twentieth_is_reached_and_below_the_floor_pictures_become_skips() {
    let input = x264(100, "keyint=50", "");
    let (output, report) = shrink(&input, 0.05);
    assert_near(size_ratio(&output, &input, VIDEO), 0.05, 0.05);
    assert_no_warning(&report);
    assert_eq!(media::frames(&output).len(), 100);

    let mut sizes = Vec::new();
    let mut observer = |work: &Work| {
        let coded = work.coded.as_ref().unwrap();
        if coded.decision.treatment == Treatment::Repeated {
            sizes.push(coded.bytes(&work.frame).len());
        }
    };
    let (output, report) = run(&input, &options(Goal::Ratio(0.001), Effort::Balanced), Some(&mut observer));
    assert!(sizes.len() > 90 && sizes.iter().all(|&bytes| bytes < 60), "{sizes:?}");
    assert_one_warning(&report, "cannot be met");
    assert_eq!(media::frames(&output).len(), 100);
}

#[test]
fn a_schedule_is_followed() {
    let input = x264(150, "keyint=15:vbv-maxrate=400:vbv-bufsize=100:nal-hrd=vbr", SMALL);
    let rate = rate_of(&input, 6.0);
    let schedule = format!("0 {:.0}\n3 {:.0}", 0.7 * rate, 0.3 * rate).parse().unwrap();
    let bits = bits_of_frames(&input, Goal::Rates(schedule));
    assert_near(bits[..75].iter().sum::<f64>() / 3.0, 0.7 * rate, 0.1);
    assert_near(bits[75..].iter().sum::<f64>() / 3.0, 0.3 * rate, 0.1);
}

#[test]
fn a_rate_is_met_and_no_run_of_frames_overflows_the_buffer() {
    const BUFFER_BITS: f64 = 100e3;
    let input = x264(150, "keyint=15:vbv-maxrate=400:vbv-bufsize=100:nal-hrd=vbr", SMALL);
    let rate = 0.5 * rate_of(&input, 6.0);
    let bits = bits_of_frames(&input, Goal::Rates(Schedule::constant(Bitrate(rate))));
    assert_near(bits.iter().sum::<f64>() / 6.0, rate, 0.05);
    let mut fullness = 0.0;
    for (number, frame_bits) in bits.iter().enumerate() {
        fullness = f64::max(fullness + frame_bits - rate / 25.0, 0.0);
        assert!(fullness <= BUFFER_BITS, "{fullness} bits at frame {number}");
    }
}

#[test]
fn a_rate_the_report_and_a_survey_go_by_the_timestamps_where_the_sps_is_false() {
    let input = mistimed();
    let rate = 0.5 * rate_of(&input, 6.0);
    let (output, report) =
        run(&input, &options(Goal::Rates(Schedule::constant(Bitrate(rate))), Effort::Balanced), None);
    assert_near(rate_of(&output, 6.0), rate, 0.05);
    assert_near(report.streams[&Pid(VIDEO)].seconds, 6.0, 0.001);
    let video = &survey(&input[..]).unwrap().videos[0];
    assert_eq!(video.frame_rate, 10.0);
    assert_near(video.rate as f64, 2.0 * rate, 0.001);
    assert_eq!(survey(&elementary(&input, VIDEO)[..]).unwrap().videos[0].frame_rate, 25.0);
}

#[test]
fn frames_at_a_variable_rate_have_the_times_of_their_timestamps() {
    let input = x264(75, "bframes=0", &format!("{SMALL} -an -vf select=lt(n\\,25)+not(mod(n\\,5)) -fps_mode vfr"));
    let mut times = Vec::new();
    let mut observer = |work: &Work| times.push((90_000.0 * work.time).round() as u64);
    run(&input, &options(Goal::Ratio(0.5), Effort::Fast), Some(&mut observer));
    let stamps = media::times(&input, VIDEO);
    assert_eq!(stamps.len(), 35);
    assert_eq!(times, stamps.iter().map(|stamp| stamp - stamps[0]).collect::<Vec<_>>());
}

#[test]
fn an_area_of_a_script_begins_with_the_frame_that_is_shown_at_its_time() {
    let areas = r#"{"time": 1.95, "areas": [{"x0": 25, "y0": 25, "x1": 75, "y1": 75}]}"#.parse().unwrap();
    let mut frames = Vec::new();
    let mut observer =
        |work: &Work| frames.push((work.frame.description().unwrap().display_order, work.focus.is_some()));
    run(&mistimed(), &Options { areas, ..options(Goal::Ratio(0.4), Effort::Balanced) }, Some(&mut observer));
    frames.sort();
    let has_focus: Vec<_> = frames.into_iter().map(|(_, has_focus)| has_focus).collect();
    assert_eq!(has_focus, (0..60).map(|shown| shown >= 20).collect::<Vec<_>>());
}

#[test]
fn a_focal_area_is_sharper_at_the_same_size() {
    let input = x264(50, "keyint=25", "");
    let source = media::frames(&input);
    for effort in EFFORTS {
        let plain = options(Goal::Ratio(0.25), effort);
        let focused = Options { areas: Script::constant(vec!["30,30,70,70,6".parse().unwrap()]), ..plain.clone() };
        let [plain, focused] = [plain, focused].map(|options| run(&input, &options, None).0);
        let sharpness = |output| media::area_psnr(&source, &media::frames(output), [32, 32, 68, 68]);
        let gain = sharpness(&focused) - sharpness(&plain);
        assert!(gain > 2.0, "{effort:?}: {gain:.1} dB");
        assert_near(size_ratio(&focused, &plain, VIDEO), 1.0, 0.05);
    }
}

#[test]
fn an_area_follows_its_object_and_the_finder_finds_it_despite_a_pan() {
    let following = r#"{"areas": [{"x0": 9.1, "y0": 16.7, "x1": 27.3, "y1": 38.9, "follow": true}]}"#;
    for parameters in ["bframes=0:ref=1", "bframes=3:b-adapt=0:ref=3"] {
        let input = focus::crossing(&format!("-c:v libx264 -preset faster -crf 18 -g 30 -x264-params {parameters}"));
        for areas in [following.parse().unwrap(), Script::default()] {
            let mut frames = Vec::new();
            let mut observer = |work: &Work| {
                if let Some(map) = work.focus.clone().filter(|_| work.frame.kind() == Some(Kind::P)) {
                    frames.push(((25.0 * work.time).round() as usize, map));
                }
            };
            let options = Options { areas, auto_focus: Some(4), ..options(Goal::Ratio(0.3), Effort::Balanced) };
            run(&input, &options, Some(&mut observer));
            assert!(frames.len() >= 12, "{parameters}: {}", frames.len());
            for (shown, map) in frames {
                let (found, size) = focus::patch(&map);
                let middle = focus::middle(shown);
                let error = (found[0] - middle[0]).hypot(found[1] - middle[1]);
                assert!(error < 1.6 && (12..64).contains(&size), "{parameters}, frame {shown}: {size}, {error} off");
            }
        }
    }
}

#[test]
fn a_key_interval_leaves_fewer_key_pictures_and_no_worse_a_picture() {
    let input = media::clip(4.0, "-c:v libx264 -preset veryfast -qp 20 -g 10 -sc_threshold 0");
    let [kept, spared] = ["source", "2s"].map(|interval| {
        let key_interval = interval.parse().unwrap();
        run(&input, &Options { key_interval, ..options(Goal::Ratio(0.3), Effort::Balanced) }, None).0
    });
    let keys = |stream: &[u8]| {
        let is_idr = |pes: &&Vec<u8>| pes.windows(4).any(|code| code == [0, 0, 1, 0x65]);
        media::pes(stream, media::VIDEO).iter().filter(is_idr).count()
    };
    assert_eq!([keys(&kept), keys(&spared)], [10, 2]);
    let mean = |output: &[u8]| psnrs(&input, output).iter().sum::<f64>() / 100.0;
    assert!(mean(&spared) > mean(&kept), "{} {}", mean(&spared), mean(&kept));
}

#[test]
fn colour_is_not_starved_at_a_tenth() {
    let input = media::clip(2.0, "-c:v libx264 -preset veryfast -qp 22 -g 25");
    let (output, _) = run(&input, &options(Goal::Ratio(0.1), Effort::Balanced), None);
    let originals = media::frames(&input);
    let shown = media::frames(&output);
    let luma = media::WIDTH * media::HEIGHT;
    let psnr = |plane: std::ops::Range<usize>| {
        media::psnr(originals.iter().zip(&shown).flat_map(|(a, b)| a[plane.clone()].iter().zip(&b[plane.clone()])))
    };
    assert!(psnr(luma..luma * 3 / 2) > psnr(0..luma), "{} {}", psnr(luma..luma * 3 / 2), psnr(0..luma));
}
