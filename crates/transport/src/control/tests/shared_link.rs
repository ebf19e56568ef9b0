//! Four connections through one queue, in virtual time. Each takes an equal part of what the shared controller allows.

use crate::control::{Controller, DeliverySample, FlowId, Law, Load, SAMPLE_INTERVAL, SharedLink};
use containers::Bitrate;
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

const FLOWS: usize = 4;
const SOURCE: Bitrate = Bitrate(2e6);
const PICTURE_MILLIS: u64 = 100;
const ROUND_TRIP: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
struct Scenario {
    /// By the second.
    link: fn(u64) -> Bitrate,
    /// The first connection's player reads nothing in these seconds.
    pause: fn(u64) -> bool,
    /// The first connection's samples come only so often, all at once.
    report_millis: u64,
    /// Every other sample counts so many bytes too few.
    wavering_bytes: u64,
}

const PLAIN: Scenario = Scenario { link: |_| Bitrate(3e6), pause: |_| false, report_millis: 1, wavering_bytes: 0 };

struct Picture {
    flow: usize,
    made_at: u64,
    bytes: f64,
    is_shrunk: bool,
    delay_millis: Option<u64>,
}

struct Queued {
    picture: usize,
    /// In bytes.
    left: f64,
}

fn run(scenario: Scenario) -> Vec<Picture> {
    let mut shared = SharedLink::new(Controller::new(Law::Adaptive, 0.25));
    let mut pictures = Vec::<Picture>::new();
    let mut queue = VecDeque::<Queued>::new();
    let mut carried = vec![[0.0; FLOWS]];
    let mut reported_until = 0;
    let mut is_stuck = false;
    for millis in 1..30_000 {
        let now = Duration::from_millis(millis);
        let link = (scenario.link)(millis / 1000);
        let mut totals = carried[carried.len() - 1];
        let mut room = link.0 / 8e3;
        while let Some(Queued { picture, left }) = queue.front_mut().filter(|_| room > 0.0) {
            let bytes = left.min(room);
            room -= bytes;
            *left -= bytes;
            totals[pictures[*picture].flow] += bytes;
            if *left == 0.0 {
                pictures[*picture].delay_millis = Some(millis - pictures[*picture].made_at);
                queue.pop_front();
            }
        }
        carried.push(totals);

        let queue_delay = Duration::from_secs_f64(8.0 * queue.iter().map(|queued| queued.left).sum::<f64>() / link.0);
        for id in (0..FLOWS as u64).map(FlowId) {
            let flow = id.0 as usize;
            let is_paused = flow == 0 && (scenario.pause)(millis / 1000);
            let interval = SAMPLE_INTERVAL.as_millis() as u64;
            let sampled = match flow {
                0 if millis % scenario.report_millis > 0 => 0..0,
                0 => std::mem::replace(&mut reported_until, millis + 1)..millis + 1,
                _ => millis..millis + 1,
            };
            for at in sampled.filter(|at| at % interval == 2 * flow as u64) {
                let acknowledged = at.saturating_sub(ROUND_TRIP.as_millis() as u64);
                let delivered_bytes = carried[acknowledged as usize][flow].round() as u64;
                let sample = DeliverySample {
                    delivered_bytes: delivered_bytes.saturating_sub(at / interval % 2 * scenario.wavering_bytes),
                    min_rtt: ROUND_TRIP,
                    rtt: ROUND_TRIP + queue_delay,
                    receiver_limited: is_paused,
                    ..DeliverySample::default()
                };
                shared.observe(id, now, Duration::from_millis(at), &sample);
            }
            if millis % PICTURE_MILLIS != 23 * flow as u64 || (is_paused && is_stuck) {
                continue;
            }
            let target = shared.decide(id, now, &Load { source: SOURCE, ..Load::default() });
            let sending = FLOWS - usize::from(is_stuck);
            let rate = target.map_or(SOURCE, |all| Bitrate(all.0 / sending as f64).min(SOURCE));
            let bytes = (rate.0 * PICTURE_MILLIS as f64 / 8e3).round();
            shared.sent(id, now, bytes as usize, 0.0);
            is_stuck |= is_paused;
            if !is_paused {
                queue.push_back(Queued { picture: pictures.len(), left: bytes });
                pictures.push(Picture {
                    flow,
                    made_at: millis,
                    bytes,
                    is_shrunk: target.is_some(),
                    delay_millis: None,
                });
            }
        }
    }
    pictures
}

fn during(pictures: &[Picture], seconds: Range<u64>) -> impl Iterator<Item = &Picture> {
    pictures.iter().filter(move |picture| seconds.contains(&(picture.made_at / 1000)))
}

fn assert_fills(pictures: &[Picture], seconds: Range<u64>, link: Bitrate) {
    let bytes: f64 = during(pictures, seconds.clone()).map(|picture| picture.bytes).sum();
    let share = 8.0 * bytes / (seconds.end - seconds.start) as f64 / link.0;
    let longest_delay = during(pictures, seconds).map(|picture| picture.delay_millis.unwrap()).max().unwrap();
    assert!(share > 0.93 && longest_delay < 300, "{share} of the link, with {longest_delay} ms of delay");
}

#[test]
fn together_they_fill_each_step_of_a_link_with_a_short_queue_and_then_pass_again() {
    let link = |second| Bitrate([4e6, 1.5e6, 20e6][second as usize / 10]);
    let pictures = run(Scenario { link, ..PLAIN });
    assert_fills(&pictures, 3..9, Bitrate(4e6));
    assert_fills(&pictures, 13..19, Bitrate(1.5e6));
    assert!(during(&pictures, 26..30).all(|picture| !picture.is_shrunk));
}

#[test]
fn reports_that_come_late_are_not_taken_for_a_queue() {
    let late = Scenario { report_millis: 250, ..PLAIN };
    assert!(run(Scenario { link: |_| Bitrate(12e6), ..late }).iter().all(|picture| !picture.is_shrunk));
    let falling = run(Scenario { link: |second| Bitrate(if second < 10 { 4e6 } else { 2e6 }), ..late });
    assert_fills(&falling, 13..29, Bitrate(2e6));
}

#[test]
fn a_count_that_falls_and_rises_again_is_not_taken_for_more_delivery() {
    assert_fills(&run(Scenario { wavering_bytes: 1000, ..PLAIN }), 5..29, Bitrate(3e6));
}

#[test]
fn a_player_that_pauses_does_not_slow_the_others() {
    let paused = Scenario { pause: |second| second >= 5, ..PLAIN };
    assert!(run(Scenario { link: |_| Bitrate(12e6), ..paused }).iter().all(|picture| !picture.is_shrunk));
    assert_fills(&run(paused), 10..29, Bitrate(3e6));
}
