//! Scenarios on a seeded model of a link, an encoder and a player, in virtual time.

use super::*;
use std::collections::VecDeque;

const SOURCE: f64 = 6e6;
const INTERVAL: f64 = 0.04;
const TICK: f64 = 0.004;
/// What the socket takes before it blocks, beyond what is on the link.
const SOCKET_BITS: f64 = 250e3;

#[derive(Clone, Copy)]
struct Scenario {
    seconds: f64,
    /// The link's rate over the source's, by time.
    link: fn(f64) -> f64,
    rtt: f64,
    /// The wait that other flows add to the link's queue, by time.
    foreign_queue: fn(f64) -> f64,
    /// The viewer's window lets in the pictures up to this time of the stream, and at most at this share of its rate.
    reader: fn(f64) -> (f64, f64),
    joins_behind: f64,
}

const PLAIN: Scenario = Scenario {
    seconds: 30.0,
    link: |_| 3.0,
    rtt: 0.002,
    foreign_queue: |_| 0.0,
    reader: |_| (f64::MAX, 9.0),
    joins_behind: 0.0,
};

struct Picture {
    /// When the source had it ready.
    time: f64,
    bits: f64,
    is_frugal: bool,
    delay: f64,
}

fn run(scenario: Scenario, seed: u64) -> Vec<Picture> {
    let (mut controller, mut dice) = (Controller::new(Law::Adaptive, 0.25), fastrand::Rng::with_seed(seed));
    let (mut pictures, mut queue, mut acknowledgements) =
        (Vec::<Picture>::new(), VecDeque::<(usize, f64)>::new(), VecDeque::new());
    let (mut carried, mut delivered, mut planned_bits, mut observed) = (0.0, 0.0, 0.0, 0.0);
    controller.start(scenario.joins_behind);
    for now in (0..(scenario.seconds / TICK) as u32).map(|tick| f64::from(tick) * TICK) {
        let ((horizon, reading), link) = ((scenario.reader)(now), (scenario.link)(now));
        let mut budget = link.min(reading) * SOURCE * TICK * (0.7 + 0.6 * dice.f64());
        while let Some((at, left)) = queue.front_mut().filter(|(at, _)| budget > 0.0 && pictures[*at].time <= horizon) {
            let taken = budget.min(*left);
            (budget, *left, carried) = (budget - taken, *left - taken, carried + taken);
            pictures[*at].delay = now - pictures[*at].time;
            queue.pop_front_if(|(_, left)| *left <= 0.0);
        }
        acknowledgements.push_back((now + scenario.rtt + (scenario.foreign_queue)(now), carried));
        while let Some((_, bits)) = acknowledgements.pop_front_if(|(due, _)| *due <= now) {
            delivered = bits;
        }

        let (queued, time): (f64, _) =
            (queue.iter().map(|(_, left)| left).sum(), pictures.len() as f64 * INTERVAL - scenario.joins_behind);
        let receiver_limited = queued > 0.0 && (budget > 0.0 || reading < link);
        let is_due = time <= now && queued < SOCKET_BITS + if receiver_limited { 0.0 } else { 0.2 * link * SOURCE };
        if is_due || now - observed >= INTERVAL {
            let own_queue = if receiver_limited { 0.0 } else { (queued / link / SOURCE).min(0.2) };
            let rtt = scenario.rtt + (scenario.foreign_queue)(now) + own_queue;
            controller.observe(
                now,
                &Sample {
                    delivered: (delivered / 8.0).ceil() as u64,
                    least_rtt: scenario.rtt,
                    rtt,
                    receiver_limited,
                    ..Sample::default()
                },
            );
            observed = now;
        }
        if is_due {
            let target = controller
                .decide(now, &Load { source: Bitrate(SOURCE), age: now - time, planned_bits, ..Load::default() });
            let allowance = target.map_or(SOURCE, |target| target.0.min(SOURCE)) * INTERVAL;
            let weight = match pictures.len() % 15 {
                0 => 4.0,
                at => {
                    if at % 3 == 0 {
                        1.5
                    } else {
                        0.5
                    }
                }
            };
            let bits = (allowance * weight * (0.9 + 0.2 * dice.f64()) / 8.0).round() * 8.0;
            planned_bits = if pictures.len() % 15 == 0 { 0.0 } else { planned_bits } + bits - allowance;
            controller.sent(now, bits as usize / 8, now - time);
            queue.push_back((pictures.len(), bits));
            pictures.push(Picture { time, bits, is_frugal: target.is_some(), delay: 0.0 });
        }
    }
    pictures
}

fn between(pictures: &[Picture], from: f64, to: f64) -> &[Picture] {
    let part =
        &pictures[pictures.partition_point(|each| each.time < from)..pictures.partition_point(|each| each.time < to)];
    assert!(part.len() as f64 > 0.9 * (to - from) / INTERVAL, "the viewer fell behind");
    part
}

/// As a share of the source's.
fn rate(pictures: &[Picture]) -> f64 {
    pictures.iter().map(|each| each.bits).sum::<f64>() / (pictures.len() as f64 * INTERVAL) / SOURCE
}

fn delay_p95(pictures: &[Picture]) -> f64 {
    let mut delays: Vec<_> = pictures.iter().map(|each| each.delay).collect();
    delays.sort_by(f64::total_cmp);
    delays[delays.len() * 95 / 100]
}

fn on_source(pictures: &[Picture]) -> bool {
    pictures.iter().all(|each| !each.is_frugal)
}

fn step(time: f64) -> f64 {
    [(6.0, 2.0), (18.0, 0.5), (28.0, 0.25), (f64::MAX, 2.0)].iter().find(|(until, _)| time < *until).unwrap().1
}

#[test]
fn a_narrow_link_is_filled_with_little_delay_and_the_source_returns_when_it_widens() {
    for (rtt, returned, most_delay) in [(0.002, 30.4, 0.35), (0.25, 33.0, 0.6)] {
        for seed in 0..5 {
            let pictures = run(Scenario { seconds: 40.0, link: step, rtt, ..PLAIN }, seed);
            assert!(on_source(between(&pictures, 0.0, 5.9)) && on_source(between(&pictures, returned, 39.0)));
            for (from, to) in [(8.4, 18.0), (21.0, 27.6)] {
                assert!(rate(between(&pictures, from, to)) > 0.95 * step(from), "rtt {rtt}, seed {seed}");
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
        assert!(pictures.chunk_by(|a, b| a.is_frugal == b.is_frugal).count() <= 4, "{}", link(0.0));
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
    let reader = |now: f64| (((now - 1.0).min(9.0).max(now - 3.5) / 0.3).floor() * 0.3, 9.0);
    let pictures = run(Scenario { reader, link: |_| 50.0, ..PLAIN }, 1);
    assert!(on_source(&pictures) && between(&pictures, 20.0, 25.0)[0].delay > 3.0);
}

#[test]
fn a_player_whose_window_opens_in_uneven_bursts_stays_on_the_source() {
    // Every 3 s: two openings that fall behind, and one that makes up for them.
    let reader = |now: f64| {
        let (cycle, phase) = (3.0 * (now / 3.0).floor(), now % 3.0);
        (cycle - 2.0 + [0.0, 0.7, 1.4][phase as usize], 9.0)
    };
    assert!(on_source(&run(Scenario { reader, link: |_| 50.0, ..PLAIN }, 1)));
}

#[test]
fn a_reader_that_is_too_slow_is_a_narrow_link() {
    let pictures = run(Scenario { reader: |_| (f64::MAX, 0.4), ..PLAIN }, 1);
    assert!(
        (0.36..0.44).contains(&rate(between(&pictures, 10.0, 28.0))) && delay_p95(between(&pictures, 10.0, 28.0)) < 1.0
    );
}

#[test]
fn another_flows_queue_does_not_starve_the_viewer() {
    let queues: [fn(f64) -> f64; 3] = [|_| 0.08, |_| 0.2, |_| 0.6];
    for foreign_queue in queues {
        let pictures = run(Scenario { seconds: 60.0, link: |_| 0.5, foreign_queue, ..PLAIN }, 1);
        assert!(rate(&pictures) > 0.3, "{}: {}", foreign_queue(0.0), rate(&pictures));
    }
}

#[test]
fn a_starved_viewer_keeps_its_share_while_a_download_fills_a_long_queue() {
    let pictures = run(Scenario { link: |_| 0.3, foreign_queue: |now| 0.1 + now / 20.0, ..PLAIN }, 1);
    assert!(rate(&pictures) > 0.26, "{}", rate(&pictures));
}

/// The rate for each picture over the source's, with a timeout before those listed. Normal mode is 1.
fn after_timeouts(law: Law, before: &[usize], pictures: usize) -> Vec<f64> {
    let mut controller = Controller::new(law, 0.125);
    let rate = |picture: usize| {
        let (now, timeouts) = (picture as f64 * INTERVAL, before.iter().filter(|&&at| at <= picture).count() as u64);
        controller.observe(now, &Sample { timeouts, ..Sample::default() });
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
        assert!(between(&pictures, 4.0, 25.0).iter().all(|each| each.delay < 0.6));
        assert!(between(&pictures, 6.0, 25.0).iter().all(|each| !each.is_frugal));
        let quick = run(Scenario { link: |_| 8.0, reader: |_| (f64::MAX, 99.0), ..late }, seed);
        let pacing = run(Scenario { reader: |now| (now - 7.0, 9.0), link: |_| 50.0, ..late }, seed);
        assert!(on_source(&quick));
        assert!(on_source(&pacing));
    }
}

#[test]
fn a_shed_stream_tries_the_link_anew_with_each_gop_that_finds_it_idle() {
    let mut controller = Controller::new(Law::Adaptive, 0.25);
    let load = |opens_shed_gop| Load { source: Bitrate(SOURCE), withheld: true, opens_shed_gop, ..Load::default() };
    controller.sent(0.0, 100_000, 0.0);
    controller.observe(1.0, &Sample { timeouts: 1, ..Sample::default() });
    assert!(controller.decide(1.0, &load(false)).is_some());
    assert!(controller.decide(1.1, &load(true)).is_some());
    controller.observe(2.0, &Sample { timeouts: 1, delivered: 100_000, ..Sample::default() });
    assert!(controller.decide(2.0, &load(false)).is_some());
    assert!(controller.decide(2.1, &load(true)).is_none());
}
