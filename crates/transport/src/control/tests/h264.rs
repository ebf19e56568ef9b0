//! Scenarios for what H.264 brings: long GOPs, pictures that inherit much, filler, and streams that can only be shed.

use super::model::*;
use crate::control::{Controller, DeliverySample, Law, Load};

/// A key picture every 4 s, of twelve times the mean size.
const LONG_GOP: Scenario = Scenario {
    gop: || [vec![12.0], vec![88.0 / 99.0; 99]].concat(),
    load: |_| Load { is_inherited: true, ..Load::default() },
    ..PLAIN
};

fn least_target(pictures: &[Picture]) -> f64 {
    pictures.iter().filter_map(|each| each.target).fold(f64::MAX, f64::min)
}

#[test]
fn a_large_key_picture_is_not_congestion_on_a_wide_link() {
    assert!(on_source(&run(Scenario { link: |_| 2.0, ..LONG_GOP }, 1)));
}

#[test]
fn long_gops_fill_a_narrow_link_and_the_source_returns_when_it_widens() {
    for seed in 0..5 {
        let pictures =
            run(Scenario { seconds: 40.0, link: |now| if now < 28.0 { 0.5 } else { 2.0 }, ..LONG_GOP }, seed);
        let narrow = during(&pictures, 8.0..28.0);
        assert!(rate(narrow) > 0.47, "seed {seed}: {}", rate(narrow));
        assert!(delay_p95(narrow) < 0.5, "seed {seed}: {}", delay_p95(narrow));
        assert!(on_source(during(&pictures, 33.0..39.0)), "seed {seed}");
    }
}

#[test]
fn pictures_that_inherit_much_are_starved_less_while_a_queue_drains_unless_the_path_is_long() {
    let least = |rtt, load| {
        let pictures = run(Scenario { link: |now| if now < 10.0 { 0.6 } else { 0.3 }, rtt, load, ..PLAIN }, 1);
        least_target(during(&pictures, 9.0..14.0))
    };
    let inheriting = least(0.002, LONG_GOP.load);
    let independent = least(0.002, PLAIN.load);
    assert!(inheriting > 1.1 * independent, "{inheriting} against {independent}");
    assert_eq!(least(0.25, LONG_GOP.load), least(0.25, PLAIN.load));
}

/// The link stays at half the source's rate. From 10 s on, pictures take a quarter of their target.
const STILL_SCENE: Scenario = Scenario { link: |_| 0.5, fill: |now| if now < 10.0 { 1.0 } else { 0.25 }, ..PLAIN };

#[test]
fn a_still_scene_that_does_not_fill_a_probe_proves_nothing_about_the_link() {
    let pictures = run(Scenario { load: LONG_GOP.load, ..STILL_SCENE }, 1);
    assert!(during(&pictures, 12.0..29.0).iter().all(|each| each.target.is_some_and(|target| target < 0.8)));
    assert!(on_source(during(&run(STILL_SCENE, 1), 20.0..29.0)));
}

#[test]
fn pictures_that_are_small_for_want_of_filler_do_fill_a_probe() {
    let load = |_| Load { is_inherited: true, filler_share: 0.75, ..Load::default() };
    assert!(on_source(during(&run(Scenario { load, ..STILL_SCENE }, 1), 20.0..29.0)));
}

#[test]
fn a_link_that_idles_while_pictures_are_withheld_is_probed_only_up_to_a_low_rate() {
    let last_target = |link| {
        let load = |now| Load { withheld: now >= 10.0, ..Load::default() };
        let pictures = run(Scenario { link, load, fill: |now| if now < 10.0 { 1.0 } else { 0.05 }, ..PLAIN }, 1);
        pictures.last().unwrap().target.unwrap()
    };
    let from_half = last_target(|_| 0.5);
    let from_a_tenth = last_target(|_| 0.1);
    assert!((0.45..0.65).contains(&from_half), "{from_half}");
    assert!((0.3..0.38).contains(&from_a_tenth), "{from_a_tenth}");
}

#[test]
fn a_shed_stream_tries_the_link_anew_with_each_gop_that_finds_it_idle() {
    let mut controller = Controller::new(Law::Adaptive, 0.25);
    let load = |opens_shed_gop| Load { source: SOURCE, withheld: true, opens_shed_gop, ..Load::default() };
    let timed_out = DeliverySample { timeouts: 1, ..DeliverySample::default() };
    controller.sent(at(0.0), 100_000, 0.0);
    controller.observe(at(1.0), &timed_out);
    assert!(controller.decide(at(1.0), &load(false)).is_some());
    assert!(controller.decide(at(1.1), &load(true)).is_some());
    controller.observe(at(2.0), &DeliverySample { delivered_bytes: 100_000, ..timed_out });
    assert!(controller.decide(at(2.0), &load(false)).is_some());
    assert!(controller.decide(at(2.05), &Load { age: 0.3, ..load(true) }).is_some(), "the GOP is late");
    assert!(controller.decide(at(2.1), &load(true)).is_none());
}
