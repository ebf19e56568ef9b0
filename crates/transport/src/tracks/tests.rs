//! The controller above `Arrivals` and the pacer, on a model of a link and of a receiver that asks for repeats.

use super::{Arrival, Arrivals, Cargo, Pacer};
use crate::control::{Controller, Law, Load};
use containers::Bitrate;
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

const SOURCE: f64 = 2.5e6;
const FRAME_MILLISECONDS: u32 = 40;
const PACKET_BYTES: usize = 1150;
/// The receiver's clock is so far ahead.
const CLOCK_OFFSET: f64 = 1234.5;

#[derive(Clone, Copy)]
struct Path {
    /// Its rate over the source's, by the time.
    share: fn(f64) -> f64,
    queue_seconds: f64,
    round_trip: f64,
    loss: f64,
    /// None for a receiver that never reports.
    report_milliseconds: Option<u32>,
}

const WIDE: Path =
    Path { share: |_| 4.0, queue_seconds: 0.2, round_trip: 0.03, loss: 0.0, report_milliseconds: Some(100) };

#[derive(Clone, Copy)]
struct Packet {
    picture: usize,
    bytes: usize,
}

struct Picture {
    made_at: f64,
    is_source: bool,
    bytes: usize,
    /// When its last packet arrived.
    whole_at: f64,
}

struct Flight {
    sequence_number: u16,
    packet: Packet,
    /// For one that is lost, when the receiver can know.
    arrives_at: f64,
    is_lost: bool,
}

struct Model {
    path: Path,
    dice: fastrand::Rng,
    arrivals: Arrivals,
    sequence_number: u16,
    link_idle_at: f64,
    flights: VecDeque<Flight>,
    pictures: Vec<Picture>,
}

impl Model {
    fn send(&mut self, now: f64, packet: Packet, cargo: Cargo) {
        self.sequence_number = self.sequence_number.wrapping_add(1);
        self.arrivals.sent(now, Some(self.sequence_number), packet.bytes, cargo);
        let rate = (self.path.share)(now) * SOURCE;
        let is_dropped = rate == 0.0 || self.link_idle_at - now > self.path.queue_seconds;
        if !is_dropped {
            self.link_idle_at = self.link_idle_at.max(now) + 8.0 * packet.bytes as f64 / rate;
        }
        let is_lost = is_dropped || self.dice.f64() < self.path.loss;
        let arrives_at = self.link_idle_at.max(now) + self.path.round_trip / 2.0;
        if !is_lost {
            let whole_at = &mut self.pictures[packet.picture].whole_at;
            *whole_at = whole_at.max(arrives_at);
        }
        self.flights.push_back(Flight { sequence_number: self.sequence_number, packet, arrives_at, is_lost });
    }

    /// The report reaches the sender now. It ends with the last packet that had arrived.
    fn report(&mut self, now: f64) {
        let made_at = now - self.path.round_trip / 2.0;
        let Some(last) = self.flights.iter().rposition(|own| !own.is_lost && own.arrives_at <= made_at) else { return };
        let flights: Vec<_> = self.flights.drain(..=last).collect();
        let arrival = |own: &Flight| Arrival {
            sequence_number: own.sequence_number,
            at: (!own.is_lost).then_some(own.arrives_at + CLOCK_OFFSET),
        };
        self.arrivals.report(now, &flights.iter().map(arrival).collect::<Vec<_>>());
        for lost in flights.iter().filter(|own| own.is_lost) {
            if now - self.pictures[lost.packet.picture].made_at < 1.0 {
                self.send(now, lost.packet, Cargo::Repeat);
            }
        }
    }

    fn within(&self, seconds: Range<f64>) -> impl Iterator<Item = &Picture> {
        self.pictures.iter().filter(move |picture| seconds.contains(&picture.made_at))
    }

    fn is_untouched(&self, seconds: Range<f64>) -> bool {
        self.within(seconds).all(|picture| picture.is_source)
    }

    /// Of the source's rate.
    fn share(&self, seconds: Range<f64>) -> f64 {
        let length = seconds.end - seconds.start;
        8.0 * self.within(seconds).map(|picture| picture.bytes as f64).sum::<f64>() / length / SOURCE
    }

    fn longest_delay(&self, seconds: Range<f64>) -> f64 {
        self.within(seconds).map(|picture| picture.whole_at - picture.made_at).fold(0.0, f64::max)
    }
}

/// The source has a key picture of six times the mean size every two seconds.
fn run(path: Path, seconds: u32) -> Model {
    let mut model = Model {
        path,
        dice: fastrand::Rng::with_seed(1),
        arrivals: Arrivals::default(),
        sequence_number: u16::MAX - 500,
        link_idle_at: 0.0,
        flights: VecDeque::new(),
        pictures: Vec::new(),
    };
    let mut controller = Controller::new(Law::Adaptive, 0.25);
    let mut pacer = Pacer::default();
    for millisecond in 1..1000 * seconds {
        let now = f64::from(millisecond) / 1000.0;
        if path.report_milliseconds.is_some_and(|interval| millisecond.is_multiple_of(interval)) {
            model.report(now);
        }
        if millisecond.is_multiple_of(FRAME_MILLISECONDS) {
            model.arrivals.tick(now);
            for at in model.arrivals.sample_times() {
                controller.observe(Duration::from_secs_f64(at), &model.arrivals.next_sample().unwrap());
            }
            let load = Load { source: Bitrate(SOURCE), is_inherited: true, ..Load::default() };
            let target = controller.decide(Duration::from_secs_f64(now), &load);
            let weight = if millisecond.is_multiple_of(2000) { 6.0 } else { 44.0 / 49.0 };
            let rate = target.map_or(weight * SOURCE, |target| target.0.min(SOURCE));
            let bytes = (rate * f64::from(FRAME_MILLISECONDS) / 8000.0) as usize;
            model.arrivals.media_rate = target.unwrap_or(load.source);
            controller.sent(Duration::from_secs_f64(now), bytes, 0.0);
            for start in (0..bytes).step_by(PACKET_BYTES) {
                let packet = Packet { picture: model.pictures.len(), bytes: PACKET_BYTES.min(bytes - start) };
                pacer.push(packet, packet.bytes);
            }
            model.pictures.push(Picture { made_at: now, is_source: target.is_none(), bytes, whole_at: now });
        }
        while let Some(packet) = pacer.pop(now, model.arrivals.pace()) {
            model.send(now, packet, Cargo::Video);
        }
    }
    model
}

fn steps(time: f64) -> f64 {
    match time {
        ..5.3 | 25.0.. => 2.0,
        ..15.0 => 0.5,
        _ => 0.25,
    }
}

#[test]
fn a_link_that_keeps_up_gets_the_source_however_long_lossy_or_seldom_reported() {
    for round_trip in [0.001, 0.03, 0.2] {
        for loss in [0.0, 0.03] {
            for report_milliseconds in [Some(50), Some(250), None] {
                let model = run(Path { round_trip, loss, report_milliseconds, ..WIDE }, 20);
                assert!(model.is_untouched(0.0..20.0), "{round_trip} s, {loss} lost, {report_milliseconds:?} ms");
            }
        }
    }
}

#[test]
fn a_link_that_steps_down_is_filled_with_little_delay_and_gets_the_source_again() {
    for loss in [0.0, 0.03] {
        let model = run(Path { share: steps, loss, ..WIDE }, 35);
        for (seconds, link) in [(7.0..15.0, 0.5), (17.0..25.0, 0.25)] {
            let used = model.share(seconds.clone()) / link;
            assert!((0.85..1.02).contains(&used), "{used} of {link} at {loss} lost");
            let delay = model.longest_delay(seconds);
            assert!(delay < if loss == 0.0 { 0.25 } else { 0.7 }, "{delay} s on {link} at {loss} lost");
        }
        assert!(model.is_untouched(32.0..35.0), "at {loss} lost");
    }
}

#[test]
fn a_link_that_drops_without_delaying_is_not_flooded() {
    let model = run(Path { share: |_| 0.4, queue_seconds: 0.02, ..WIDE }, 20);
    let share = model.share(5.0..20.0);
    assert!((0.15..0.45).contains(&share), "{share}");
}

#[test]
fn a_link_that_is_out_is_sent_little_and_gets_the_source_again() {
    let model = run(Path { share: |time| if (5.0..9.0).contains(&time) { 0.0 } else { 4.0 }, ..WIDE }, 25);
    assert!(model.share(6.0..9.0) < 0.25, "{}", model.share(6.0..9.0));
    assert!(model.is_untouched(20.0..25.0));
}

#[test]
fn reports_on_packets_that_were_never_sent_or_with_wild_times_do_no_harm() {
    let mut dice = fastrand::Rng::with_seed(1);
    let mut arrivals = Arrivals::default();
    let mut last_at = 0.0;
    for sequence_number in 0..5000 {
        let now = f64::from(sequence_number) / 100.0;
        arrivals.sent(now, Some(sequence_number), 1000, Cargo::Video);
        let at = dice.bool().then(|| 1e6 * dice.f64());
        arrivals.report(now, &[Arrival { sequence_number: sequence_number.wrapping_add_signed(dice.i16(-9..3)), at }]);
        for at in arrivals.sample_times() {
            assert!((last_at..=now).contains(&at));
            assert!(arrivals.next_sample().unwrap().delivered_bytes <= 1000 * (u64::from(sequence_number) + 1));
            last_at = at;
        }
        assert!(arrivals.pace().0.is_finite());
    }
}

#[test]
fn a_run_of_losses_is_beyond_repair_only_if_no_repeats_arrive_soon() {
    let is_beyond_repair = |repeats: u16, now: f64| {
        let mut arrivals = Arrivals::default();
        let mut exchange = |at: f64, sequence_number, cargo, has_come: bool| {
            arrivals.sent(at, Some(sequence_number), 1000, cargo);
            arrivals.report(at + 0.02, &[Arrival { sequence_number, at: has_come.then_some(at) }]);
        };
        (0..10).for_each(|number| exchange(0.0, number, Cargo::Video, number == 0));
        (10..10 + repeats).for_each(|number| exchange(0.05, number, Cargo::Repeat, true));
        arrivals.give_up_repair(now)
    };
    assert_eq!([is_beyond_repair(0, 0.2), is_beyond_repair(0, 0.5), is_beyond_repair(8, 0.5)], [false, true, false]);
}
