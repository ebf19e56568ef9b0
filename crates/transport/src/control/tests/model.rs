//! A seeded model of an encoder, a link and a player around the controller, in virtual time. Times are in seconds,
//! and rates are multiples of the source's.

use crate::control::{Controller, DeliverySample, Law, Load};
use containers::Bitrate;
use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

pub const SOURCE: Bitrate = Bitrate(6e6);
pub const PICTURE_INTERVAL: f64 = 0.04;
const TICK: f64 = 0.004;
/// What the socket takes before it blocks, beyond what is on the link.
const SOCKET_BITS: f64 = 250e3;
/// What the bottleneck's queue holds.
const QUEUE_SECONDS: f64 = 0.2;

/// Each function is of the time.
#[derive(Clone, Copy)]
pub struct Scenario {
    pub seconds: f64,
    pub link: fn(f64) -> f64,
    pub rtt: f64,
    /// The wait that other flows add to the link's queue.
    pub cross_traffic_delay: fn(f64) -> f64,
    /// The player's window lets in the pictures up to this time of the stream.
    pub read_horizon: fn(f64) -> f64,
    pub read_rate: f64,
    pub joins_behind: f64,
    /// The sizes of a GOP's pictures, over their mean.
    pub gop: fn() -> Vec<f64>,
    /// The share of its target that the encoder finds a use for.
    pub fill: fn(f64) -> f64,
    /// The flags that the controller is given with each picture.
    pub load: fn(f64) -> Load,
}

pub const PLAIN: Scenario = Scenario {
    seconds: 30.0,
    link: |_| 3.0,
    rtt: 0.002,
    cross_traffic_delay: |_| 0.0,
    read_horizon: |_| f64::MAX,
    read_rate: 9.0,
    joins_behind: 0.0,
    gop: || vec![4.0, 0.5, 0.5, 1.5, 0.5, 0.5, 1.5, 0.5, 0.5, 1.5, 0.5, 0.5, 1.5, 0.5, 0.5],
    fill: |_| 1.0,
    load: |_| Load::default(),
};

pub struct Picture {
    /// When the source had it ready.
    pub time: f64,
    pub bits: f64,
    pub target: Option<f64>,
    pub delay: f64,
}

/// What has yet to cross the link of one picture.
struct Queued {
    picture: usize,
    bits: f64,
}

struct Acknowledgement {
    due: f64,
    total_bits: f64,
}

struct Simulation {
    scenario: Scenario,
    gop: Vec<f64>,
    controller: Controller,
    rng: fastrand::Rng,
    pictures: Vec<Picture>,
    queue: VecDeque<Queued>,
    acknowledgements: VecDeque<Acknowledgement>,
    carried_bits: f64,
    delivered_bits: f64,
    planned_bits: f64,
    observed_at: f64,
}

impl Simulation {
    fn tick(&mut self, now: f64) {
        let scenario = self.scenario;
        let link = (scenario.link)(now);
        let path_rtt = scenario.rtt + (scenario.cross_traffic_delay)(now);
        let spare_bits = self.carry(now, link.min(scenario.read_rate));
        self.acknowledgements.push_back(Acknowledgement { due: now + path_rtt, total_bits: self.carried_bits });
        while let Some(acknowledgement) = self.acknowledgements.pop_front_if(|each| each.due <= now) {
            self.delivered_bits = acknowledgement.total_bits;
        }

        let queued_bits: f64 = self.queue.iter().map(|each| each.bits).sum();
        let receiver_limited = queued_bits > 0.0 && (spare_bits > 0.0 || scenario.read_rate < link);
        let longest_queue = if receiver_limited { 0.0 } else { QUEUE_SECONDS };
        let ready_at = self.pictures.len() as f64 * PICTURE_INTERVAL - scenario.joins_behind;
        let is_due = ready_at <= now && queued_bits < SOCKET_BITS + longest_queue * link * SOURCE.0;
        if is_due || now - self.observed_at >= PICTURE_INTERVAL {
            let sample = DeliverySample {
                delivered_bytes: (self.delivered_bits / 8.0).ceil() as u64,
                min_rtt: at(scenario.rtt),
                rtt: at(path_rtt + (queued_bits / link / SOURCE.0).min(longest_queue)),
                receiver_limited,
                ..DeliverySample::default()
            };
            self.controller.observe(at(now), &sample);
            self.observed_at = now;
        }
        if is_due {
            self.encode(now, ready_at);
        }
    }

    /// Returns the bits that the link had room for and did not carry.
    fn carry(&mut self, now: f64, rate: f64) -> f64 {
        let horizon = (self.scenario.read_horizon)(now);
        let mut room = rate * SOURCE.0 * TICK * (0.7 + 0.6 * self.rng.f64());
        while room > 0.0
            && let Some(queued) = self.queue.front_mut()
            && self.pictures[queued.picture].time <= horizon
        {
            let taken = room.min(queued.bits);
            room -= taken;
            queued.bits -= taken;
            self.carried_bits += taken;
            let picture = &mut self.pictures[queued.picture];
            picture.delay = now - picture.time;
            self.queue.pop_front_if(|queued| queued.bits <= 0.0);
        }
        room
    }

    fn encode(&mut self, now: f64, ready_at: f64) {
        let age = now - ready_at;
        let load = Load { source: SOURCE, age, planned_bits: self.planned_bits, ..(self.scenario.load)(now) };
        let target = self.controller.decide(at(now), &load).map(|target| target.0 / SOURCE.0);
        let mean_bits = target.map_or(1.0, |target| target.min(1.0)) * SOURCE.0 * PICTURE_INTERVAL;
        let mean_bits = mean_bits * (self.scenario.fill)(now);
        let position = self.pictures.len() % self.gop.len();
        let bits = (mean_bits * self.gop[position] * (0.9 + 0.2 * self.rng.f64()) / 8.0).round() * 8.0;
        if position == 0 {
            self.planned_bits = 0.0;
        }
        self.planned_bits += bits - mean_bits;
        self.controller.sent(at(now), bits as usize / 8, age);
        self.queue.push_back(Queued { picture: self.pictures.len(), bits });
        self.pictures.push(Picture { time: ready_at, bits, target, delay: 0.0 });
    }
}

pub fn at(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub fn run(scenario: Scenario, seed: u64) -> Vec<Picture> {
    let mut simulation = Simulation {
        scenario,
        gop: (scenario.gop)(),
        controller: Controller::new(Law::Adaptive, 0.25),
        rng: fastrand::Rng::with_seed(seed),
        pictures: Vec::new(),
        queue: VecDeque::new(),
        acknowledgements: VecDeque::new(),
        carried_bits: 0.0,
        delivered_bits: 0.0,
        planned_bits: 0.0,
        observed_at: 0.0,
    };
    simulation.controller.start(scenario.joins_behind);
    for tick in 0..(scenario.seconds / TICK) as u32 {
        simulation.tick(f64::from(tick) * TICK);
    }
    simulation.pictures
}

pub fn during(pictures: &[Picture], times: Range<f64>) -> &[Picture] {
    let first_at = |time| pictures.partition_point(|each| each.time < time);
    let part = &pictures[first_at(times.start)..first_at(times.end)];
    assert!(part.len() as f64 > 0.9 * (times.end - times.start) / PICTURE_INTERVAL, "the viewer fell behind");
    part
}

pub fn rate(pictures: &[Picture]) -> f64 {
    pictures.iter().map(|each| each.bits).sum::<f64>() / (pictures.len() as f64 * PICTURE_INTERVAL) / SOURCE.0
}

pub fn delay_p95(pictures: &[Picture]) -> f64 {
    let mut delays: Vec<_> = pictures.iter().map(|each| each.delay).collect();
    delays.sort_by(f64::total_cmp);
    delays[delays.len() * 95 / 100]
}

pub fn on_source(pictures: &[Picture]) -> bool {
    pictures.iter().all(|each| each.target.is_none())
}
