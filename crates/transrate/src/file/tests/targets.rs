//! Ratios, rates and schedules.

use super::*;

#[test]
fn a_schedule_is_followed_and_no_second_overflows_the_buffer() {
    let schedule = "0 1200k\n2 300k".parse::<Schedule>().unwrap();
    let mut bits = Vec::new();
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
fn frames_leave_room_in_a_small_buffer_for_the_next_i_frame() {
    let input = media::clip(4.0, r"-c:v mpeg2video -g 12 -bf 2 -q:v 3 -vf gblur=sigma=4:enable=lt(mod(t\,2)\,1)");
    let rate = 0.75 * 8.0 * media::video_bytes(&input) as f64 / 4.0;
    let [buffered, free] = [Goal::Rates(Schedule::constant(Bitrate(rate))), Goal::Ratio(0.75)]
        .map(|goal| least(&psnrs(&input, &run(&input, &options(goal, Effort::Balanced), None).0)));
    assert!(buffered > free - 2.5, "{buffered} {free}");
}

#[test]
fn the_pictures_next_to_black_ones_do_not_pay_for_them_all_at_once() {
    let worst = |padding: &str| {
        let input = media::clip(12.0, &format!("-c:v mpeg2video -g 12 -bf 2 -q:v 8 -vf {padding}"));
        let (output, report) = run(&input, &options(Goal::Ratio(0.3), Effort::Balanced), None);
        (least(&psnrs(&input, &output)), report.warnings())
    };
    let plain = worst("null").0;
    let (led, warnings) = worst("tpad=start_duration=7");
    assert!(led > plain - 4.0 && warnings.is_empty(), "{led} {plain} {warnings:?}");
    let trailed = worst("trim=end=5,tpad=stop_duration=7").0;
    assert!(trailed > plain - 4.0, "{trailed} {plain}");
}

/// Near their floor, a forecast that is too high sends intra-only frames to the coarsest step by turns.
#[test]
fn the_least_size_of_an_i_frame_is_foreseen_in_flat_and_in_detailed_pictures() {
    for filter in ["null", "eq=contrast=0.15:saturation=0.15"] {
        let input = media::clip(0.04, &format!("-c:v mpeg2video -q:v 2 -vf {filter}"));
        let mut shares = Vec::new();
        let mut observer = |work: &Work| {
            let coded = work.coded.as_ref().unwrap();
            shares.push(coded.decision.expected_bits / (8 * coded.bytes(&work.frame).len()) as f32);
        };
        run(&input, &options(Goal::Rates(Schedule::constant(Bitrate(1e3))), Effort::Balanced), Some(&mut observer));
        assert!((0.85..1.1).contains(&shares[0]), "{filter}: {shares:?}");
    }
}
