use super::DecodingTimes::{Rising, Unchecked};
use super::*;

const FRAME: f64 = 0.04;

fn at(seconds: f64) -> Pts {
    Pts(0).plus(Pts::ticks(seconds))
}

fn lead(clock: &mut SourceClock, time: f64, arrived_at: f64) -> i64 {
    clock.lead(Times::at(at(time)), Rising, FRAME, arrived_at).ticks
}

#[test]
fn b_pictures_and_a_backlog_keep_the_sources_steps_across_its_wrap() {
    let mut clock = SourceClock::default();
    let ticks = [(-0.08, -0.04), (-0.04, 0.08), (0.0, 0.0), (0.04, 0.04)]
        .map(|(dts, pts)| clock.lead(Times { pts: at(pts), dts: at(dts) }, Rising, FRAME, 7.0).ticks);
    assert_eq!(ticks, [3600, 14_400, 7200, 10_800]);
    assert_eq!([-0.05, -0.04].map(|time| clock.follow(at(time), 7.0).map(|own| own.ticks)), [None, Some(3600)]);
}

#[test]
fn a_jump_leaves_no_gap_and_late_sound_from_before_it_keeps_its_place() {
    for jump in [-2.0, 500.0] {
        let mut clock = SourceClock::default();
        assert_eq!([lead(&mut clock, 10.0, 0.0), lead(&mut clock, 10.0 + jump, 0.07)], [0, 3600]);
        let sound = [10.02, 10.0 + jump, 9.9, 90.0].map(|time| clock.follow(at(time), 0.07).map(|own| own.ticks));
        assert_eq!(sound, [Some(1800), Some(3600), None, None]);
    }
}

#[test]
fn a_short_step_back_is_a_jump_only_between_times_that_must_rise() {
    for (before, after, expected) in
        [(Rising, Rising, 3600), (Unchecked, Rising, -45_000), (Rising, Unchecked, -45_000)]
    {
        let mut clock = SourceClock::default();
        clock.lead(Times::at(at(10.0)), before, FRAME, 0.0);
        assert_eq!(clock.lead(Times::at(at(9.5)), after, FRAME, FRAME).ticks, expected);
    }
}

#[test]
fn sound_that_is_ahead_of_its_picture_makes_a_short_jump_with_it() {
    let mut clock = SourceClock::default();
    assert_eq!([lead(&mut clock, 10.0, 0.0), lead(&mut clock, 9.5, FRAME)], [0, 3600]);
    assert_eq!(clock.follow(at(9.9), FRAME).unwrap().ticks, 3600 + 36_000);
}

#[test]
fn after_a_burst_the_first_origin_that_is_told_is_right() {
    let mut clock = SourceClock::settling();
    for frame in 0..500 {
        let time = f64::from(frame) * FRAME;
        lead(&mut clock, time, (time - 3.0).max(0.0));
        assert!(clock.origin().map_or(time < 3.1 + SPAN_SECONDS, |origin| (origin + 3.0).abs() < 1e-6), "{time}");
    }
}

#[test]
fn a_damaged_time_moves_nothing_after_it() {
    let mut clock = SourceClock::default();
    assert_eq!(clock.lead(Times { pts: at(9000.0), dts: at(10.0) }, Rising, FRAME, 0.0).ticks, 0);
    assert_eq!([lead(&mut clock, 700.0, FRAME), lead(&mut clock, 10.08, 2.0 * FRAME)], [3600, 7200]);
}

#[test]
fn an_outage_keeps_its_length_whatever_the_times_after_it() {
    for resumed in [10.04, 3.0, 900.0] {
        let mut clock = SourceClock::default();
        lead(&mut clock, 10.0, 1.0);
        clock.interrupt();
        assert_eq!((lead(&mut clock, resumed, 7.0), clock.origin()), (6 * 90_000, Some(1.0)));
    }
}

/// After so many seconds of pictures, each of which arrives when `arrival` says.
fn origin_after(seconds: f64, arrival: impl Fn(f64) -> f64) -> f64 {
    let mut clock = SourceClock::default();
    for frame in 0..(seconds / FRAME) as i64 {
        let time = frame as f64 * FRAME;
        assert_eq!(lead(&mut clock, time, arrival(time)), 3600 * frame);
    }
    clock.origin().unwrap()
}

#[test]
fn the_origin_follows_drift_and_lost_time_but_not_a_stall_that_is_made_up() {
    for drift in [3e-4, -3e-4] {
        let origin = origin_after(3600.0, |time| time * (1.0 + drift));
        assert!((origin - 3600.0 * drift).abs() < 0.06, "{origin}");
    }
    assert!((origin_after(30.0, |time| if time < 9.0 { time } else { time + 4.0 }) - 4.0).abs() < 1e-6);
    for stall_began in [3.0, 4.9, 5.02, 5.06, 9.0] {
        let stall = stall_began..stall_began + 8.0;
        assert_eq!(origin_after(30.0, |time| if stall.contains(&time) { stall.end } else { time }), 0.0);
    }
}
