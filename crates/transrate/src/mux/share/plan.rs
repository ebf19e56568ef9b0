//! Finds each video stream's step, from what all of them have coming and from the room that is left.
//!
//! Pictures are sent ahead of their decoding times. With too short a lead the next large one is late, and with too long a
//! one the decoders are full and null packets go instead. So the steps are those that would bring the lead to its middle
//! within the horizon, unless something nearer calls for coarser ones.

use super::forecast::{Forecaster, Load};
use super::room::Room;
use crate::budget::{Allocation, Demand, Share, Weight, allocate};
use containers::Bitrate;

const HORIZON_SECONDS: f64 = 3.0;
/// The room is also checked at each multiple of this.
const CHECK_SECONDS: f64 = 0.25;
/// The lead that is aimed at and the least that is planned for, as shares of what the decoders can hold.
const USUAL_LEAD: f64 = 0.6;
const SAFE_LEAD: f64 = 0.12;
/// At the end of the input, a lead would only go on null packets. So it is no more than this share of the time that is left.
const FINAL_LEAD_OF_LEFT: f64 = 0.14;
/// At this lead the decoders are as good as full. That is looked for so many seconds ahead, and makes a step up to so many
/// times finer.
const FULL_LEAD: f64 = 0.92;
const NEAR_SECONDS: f64 = 0.6;
const GREATEST_REFINING: f32 = 2.0;
/// However hard one stream is, the others together keep this part of their equal shares.
const GUARDED_PART: f64 = 0.5;
/// A step at which a stream would keep more of its bits buys nothing.
const MOST_KEPT: f64 = 0.97;

/// At one step, some scenes have twice the error of others. Their steps lean against that by this power, within this factor.
/// Only references' errors are known, so leaning all the way would leave scenes that move with visible blocks.
const EQUALISING: f32 = 1.0;
const GREATEST_BIAS: f32 = 1.6;

/// What a video stream is given.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    pub step: f32,
    pub rate: Bitrate,
    /// It has less than its source takes.
    pub is_short: bool,
    /// It has less even than that without the filler.
    pub is_shrunk: bool,
}

impl Grant {
    pub const SOURCE: Self = Self { step: 1.0, rate: Bitrate(0.0), is_short: false, is_shrunk: false };
}

/// A video stream, as a plan sees it.
pub trait Claimant {
    /// Its pictures that are yet to be recoded, and are decoded by then.
    fn load_by(&self, deadline: f64) -> Load;
    fn forecaster(&self) -> &Forecaster;
    fn floor(&self) -> Bitrate;
    fn weight(&self) -> Weight;
    fn grant(&self) -> Grant;
    /// How many seconds of it its decoder can hold.
    fn depth_seconds(&self) -> f64;
    /// What a picture that is being recoded is expected to take.
    fn bits_in_work(&self) -> f64;
}

/// The mean by rate.
pub fn depth_seconds(streams: &[&impl Claimant]) -> f64 {
    let rates = || streams.iter().map(|stream| stream.grant().rate.0.max(1.0));
    streams.iter().zip(rates()).map(|(stream, rate)| stream.depth_seconds() * rate).sum::<f64>()
        / rates().sum::<f64>().max(1.0)
}

/// For each stream: its step over the common one, before its weight.
fn biases(streams: &[&impl Claimant]) -> Vec<f32> {
    let fragilities = || streams.iter().map(|stream| stream.forecaster().fragility);
    let mean = fragilities().flatten().sum::<f32>() / fragilities().flatten().count().max(1) as f32;
    let bias = |own: f32| (EQUALISING * (mean - own)).exp().clamp(1.0 / GREATEST_BIAS, GREATEST_BIAS);
    fragilities().map(|own| own.map_or(1.0, bias)).collect()
}

/// The pictures that are decoded by some time, and the room for them, as rates over the time until then.
struct Window {
    budget: Bitrate,
    demands: Vec<Demand>,
    streams: Vec<InWindow>,
}

/// What goes with a demand.
struct InWindow {
    /// What its pictures take beyond their fixed part, without filler.
    shrinkable: Bitrate,
    bias: f32,
}

impl Window {
    fn new(streams: &[&impl Claimant], room: &Room, seconds: f64, lead: f64) -> Self {
        let in_work: f64 = streams.iter().map(|stream| stream.bits_in_work()).sum();
        let budget = Bitrate((room.bits(room.now + seconds, lead) - in_work).max(0.0) / seconds);
        let mut window = Self { budget, demands: Vec::new(), streams: Vec::new() };
        for (stream, bias) in streams.iter().zip(biases(streams)) {
            let load = stream.load_by(room.now + seconds);
            let floor_bits =
                (stream.floor().0 * load.seconds).clamp(load.fixed_bits, load.fixed_bits + load.shrinkable_bits());
            window.streams.push(InWindow { shrinkable: Bitrate(load.shrinkable_bits() / seconds), bias });
            window.demands.push(Demand {
                source: Bitrate(load.source_bits / seconds),
                fixed: Bitrate(load.fixed_bits / seconds),
                floor: Bitrate(floor_bits / seconds),
                video: stream.forecaster().curve(&load, seconds, bias),
                limit: None,
                weight: stream.weight(),
                is_shrunk: stream.grant().is_shrunk,
            });
        }
        window
    }

    fn all_fit(&self) -> bool {
        self.demands.iter().map(|demand| demand.source.0).sum::<f64>() <= self.budget.0
    }

    /// Keeps a stream that has turned to noise from taking all.
    fn guard(&mut self) {
        let weights: f64 = self.demands.iter().map(|demand| f64::from(demand.weight.value())).sum();
        let guarded = |demand: &Demand| {
            (GUARDED_PART * self.budget.0 * f64::from(demand.weight.value()) / weights).min(demand.source.0)
        };
        let all_guarded: f64 = self.demands.iter().map(guarded).sum();
        for demand in &mut self.demands {
            demand.limit = Some(Bitrate((self.budget.0 - all_guarded + guarded(demand)).max(demand.floor.0)));
        }
    }

    fn grants(&self, allocation: &Allocation) -> Vec<Grant> {
        let grant = |((demand, share), own): ((&Demand, &Share), &InWindow)| {
            let most = MOST_KEPT * own.shrinkable.0;
            let video = share.rate.0 - demand.fixed.0;
            let is_short = share.rate < demand.source;
            Grant {
                step: own.bias * demand.video.step_for(video.min(most) as f32),
                rate: share.rate,
                is_short,
                is_shrunk: is_short && video < most,
            }
        };
        self.demands.iter().zip(&allocation.shares).zip(&self.streams).map(grant).collect()
    }
}

/// `end` is the last decoding time, once the sources have ended.
pub fn plan(streams: &[&impl Claimant], room: &Room, end: Option<f64>) -> Vec<Grant> {
    let depth = depth_seconds(streams);
    let left = end.map(|end| (end - room.now).max(CHECK_SECONDS)).filter(|&left| left < HORIZON_SECONDS);
    let horizon = left.unwrap_or(HORIZON_SECONDS);
    let checks = (1..).map(|count| f64::from(count) * CHECK_SECONDS).take_while(|&seconds| seconds < horizon);
    let windows = checks.chain([horizon]).map(|seconds| Window::new(streams, room, seconds, SAFE_LEAD * depth));
    let tight: Vec<_> = windows.filter(|window| !window.all_fit()).collect();

    let lead = left.map_or(f64::INFINITY, |left| FINAL_LEAD_OF_LEFT * left).min(USUAL_LEAD * depth);
    let mut whole = Window::new(streams, room, horizon, lead);
    if tight.is_empty() && streams.iter().all(|stream| !stream.grant().is_short) {
        whole.budget = Bitrate(f64::INFINITY);
    }
    if !whole.all_fit() {
        whole.guard();
    }
    let allocation = allocate(whole.budget, &whole.demands);
    let mut grants = whole.grants(&allocation);
    // Bits that cannot go ahead yet are not saved for later. They would only be null packets.
    let near = Window::new(streams, room, (depth + NEAR_SECONDS).min(horizon), FULL_LEAD * depth);
    let spare = near.grants(&allocate(near.budget, &near.demands));
    for ((grant, spare), demand) in grants.iter_mut().zip(spare).zip(&near.demands) {
        if grant.is_shrunk && demand.can_shrink() {
            grant.step = grant.step.min(spare.step.max(grant.step / GREATEST_REFINING));
        }
    }
    for window in tight {
        let pressed = allocate(window.budget, &window.demands);
        if pressed.step.zip(allocation.step).is_some_and(|(pressed, usual)| pressed <= usual) {
            continue;
        }
        for (grant, pressed) in grants.iter_mut().zip(window.grants(&pressed)).filter(|(_, pressed)| pressed.is_short) {
            grant.step = grant.step.max(pressed.step);
            grant.is_short = true;
            grant.is_shrunk |= pressed.is_shrunk;
        }
    }
    // A window holds only the pictures that are yet to be recoded, so its rates are less than the streams' own.
    for (grant, stream) in grants.iter_mut().zip(streams) {
        grant.rate.0 *= horizon / stream.load_by(room.now + horizon).seconds.max(CHECK_SECONDS);
    }
    grants
}

/// The most that a picture may take, with no other made late. Those that are yet to be recoded can give way a little.
pub fn most_bits(streams: &[&impl Claimant], room: &Room, deadline: f64) -> f64 {
    const LEAST_LEAD_SECONDS: f64 = 0.03;
    const UNYIELDING_PART: f64 = 0.5;
    const LATER_SECONDS: [f64; 3] = [0.0, 0.15, 0.4];
    let room_by = |deadline: f64| {
        let claimed = streams.iter().map(|stream| {
            let load = stream.load_by(deadline);
            let expected_bits = stream.forecaster().bits_at(&load, stream.grant().step);
            stream.bits_in_work() + load.fixed_bits + UNYIELDING_PART * expected_bits
        });
        room.bits(deadline, LEAST_LEAD_SECONDS) - claimed.sum::<f64>()
    };
    LATER_SECONDS.into_iter().map(|later| room_by(deadline + later)).fold(f64::INFINITY, f64::min)
}
