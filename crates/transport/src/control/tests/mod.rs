//! Scenarios for the controller. Times are in seconds, and rates are multiples of the source's.

mod h264;
mod model;
mod shared_link;

use super::{Controller, DeliverySample, Law, Load};
use containers::Bitrate;
use model::*;

fn step(time: f64) -> f64 {
    match time {
        ..6.0 => 2.0,
        6.0..18.0 => 0.5,
        18.0..28.0 => 0.25,
        _ => 2.0,
    }
}

#[test]
fn a_narrow_link_is_filled_with_little_delay_and_the_source_returns_when_it_widens() {
    for (rtt, returned, most_delay) in [(0.002, 30.4, 0.35), (0.25, 33.0, 0.6)] {
        for seed in 0..5 {
            let pictures = run(Scenario { seconds: 40.0, link: step, rtt, ..PLAIN }, seed);
            assert!(on_source(during(&pictures, 0.0..5.9)) && on_source(during(&pictures, returned..39.0)));
            for (from, to) in [(8.4, 18.0), (21.0, 27.6)] {
                assert!(rate(during(&pictures, from..to)) > 0.95 * step(from), "rtt {rtt}, seed {seed}");
            }
            assert!(
                delay_p95(&pictures) < most_delay && pictures.iter().all(|each| each.delay < 1.2),
                "rtt {rtt}, seed {seed}"
            );
        }
    }
}

#[test]
fn a_link_near_the_streams_rate_does_not_flap() {
    for link in [|_| 0.95, |_| 1.0, |_| 1.05, |_| 1.15, |_| 1.25] as [fn(f64) -> f64; 5] {
        let pictures = run(Scenario { seconds: 120.0, link, ..PLAIN }, 1);
        assert!(pictures.chunk_by(|a, b| a.target.is_some() == b.target.is_some()).count() <= 4, "{}", link(0.0));
        assert!(rate(&pictures) > 0.93 && delay_p95(&pictures) < 0.35, "{}", link(0.0));
    }
}

#[test]
fn a_new_viewers_first_gop_is_not_congestion() {
    assert!(on_source(&run(Scenario { link: |_| 1.25, joins_behind: 0.6, ..PLAIN }, 1)));
    assert!(!on_source(&run(Scenario { link: |_| 0.8, joins_behind: 0.6, ..PLAIN }, 1)));
}

#[test]
fn a_player_with_its_own_pace_stays_on_the_source_through_a_pause() {
    let read_horizon = |now: f64| ((now - 1.0).min(9.0).max(now - 3.5) / 0.3).floor() * 0.3;
    let pictures = run(Scenario { read_horizon, link: |_| 50.0, ..PLAIN }, 1);
    assert!(on_source(&pictures) && during(&pictures, 20.0..25.0)[0].delay > 3.0);
}

#[test]
fn a_player_whose_window_opens_in_uneven_bursts_stays_on_the_source() {
    // Every 3 s: two openings that fall behind, and one that makes up for them.
    let read_horizon = |now: f64| {
        let cycle = 3.0 * (now / 3.0).floor();
        let phase = now % 3.0;
        cycle - 2.0 + [0.0, 0.7, 1.4][phase as usize]
    };
    assert!(on_source(&run(Scenario { read_horizon, link: |_| 50.0, ..PLAIN }, 1)));
}

#[test]
fn a_reader_that_is_too_slow_is_a_narrow_link() {
    let pictures = run(Scenario { read_rate: 0.4, ..PLAIN }, 1);
    assert!(
        (0.36..0.44).contains(&rate(during(&pictures, 10.0..28.0))) && delay_p95(during(&pictures, 10.0..28.0)) < 1.0
    );
}

#[test]
fn another_flows_queue_does_not_starve_the_viewer() {
    let queues: [fn(f64) -> f64; 3] = [|_| 0.08, |_| 0.2, |_| 0.6];
    for cross_traffic_delay in queues {
        let pictures = run(Scenario { seconds: 60.0, link: |_| 0.5, cross_traffic_delay, ..PLAIN }, 1);
        assert!(rate(&pictures) > 0.3, "{}: {}", cross_traffic_delay(0.0), rate(&pictures));
    }
}

#[test]
fn a_starved_viewer_keeps_its_share_while_a_download_fills_a_long_queue() {
    let pictures = run(Scenario { link: |_| 0.3, cross_traffic_delay: |now| 0.1 + now / 20.0, ..PLAIN }, 1);
    assert!(rate(&pictures) > 0.26, "{}", rate(&pictures));
}

/// The rate for each picture over the source's, with a timeout before those listed. The source is 1.
fn after_timeouts(law: Law, before: &[usize], pictures: usize) -> Vec<f64> {
    let mut controller = Controller::new(law, 0.125);
    let rate = |picture: usize| {
        let now = at(picture as f64 * PICTURE_INTERVAL);
        let timeouts = before.iter().filter(|&&each| each <= picture).count() as u64;
        controller.observe(now, &DeliverySample { timeouts, ..DeliverySample::default() });
        controller.decide(now, &Load { source: Bitrate(800.0), ..Load::default() }).map_or(1.0, |rate| rate.0 / 800.0)
    };
    (0..pictures).map(rate).collect()
}

#[test]
fn the_classic_law_retracts_doubles_to_half_and_then_climbs_by_steps() {
    let rates = after_timeouts(Law::Classic, &[1], 55);
    assert_eq!(rates[..6], [1.0, 0.125, 0.25, 0.5, 0.51, 0.52]);
    assert_eq!(rates[52..], [0.99, 1.0, 1.0]);
    assert_eq!(after_timeouts(Law::Classic, &[0, 5], 10)[4..], [0.52, 0.125, 0.25, 0.26, 0.27, 0.28]);
}

#[test]
fn the_adaptive_law_retracts_further_with_each_timeout() {
    assert_eq!(after_timeouts(Law::Adaptive, &[1, 2], 3), [1.0, 0.125, 0.0625]);
}

#[test]
fn a_viewer_who_joins_deep_in_a_long_gop_is_soon_live_unless_it_reads_at_its_own_pace() {
    let late = Scenario { link: |_| 2.0, joins_behind: 7.0, ..PLAIN };
    for seed in 0..5 {
        let pictures = run(late, seed);
        assert!(during(&pictures, 4.0..25.0).iter().all(|each| each.delay < 0.6));
        assert!(on_source(during(&pictures, 6.0..25.0)));
        let quick = run(Scenario { link: |_| 8.0, read_rate: 99.0, ..late }, seed);
        let pacing = run(Scenario { read_horizon: |now| now - 7.0, link: |_| 50.0, ..late }, seed);
        assert!(on_source(&quick));
        assert!(on_source(&pacing));
    }
}
