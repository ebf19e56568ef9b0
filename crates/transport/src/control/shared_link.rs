//! Controls several connections that share a bottleneck as if they were one. What they deliver together is the link's
//! capacity, and one probe looks for more.
//!
//! Each connection is sampled at its own times, and some are told of late. Bytes that have arrived unseen would look like a
//! queue, so the controller hears of a moment only once every connection with bytes on their way has been sampled past it.

use super::{Controller, DeliverySample, Load, Window};
use containers::Bitrate;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// A connection with bytes on their way wants a sample this often.
pub const SAMPLE_INTERVAL: Duration = Duration::from_millis(8);
/// No connection's samples are awaited for longer.
const LONGEST_WAIT: Duration = Duration::from_millis(300);
/// An outage makes every connection time out. Within this time, they count as one.
const SAME_OUTAGE: Duration = Duration::from_millis(800);
/// For so long after a receiver's window has held data back, that connection says nothing of the link.
const RECEIVER_MEMORY: Duration = Duration::from_millis(600);
/// A connection that has had no picture for so long adds nothing to the load.
const LOAD_MEMORY: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowId(pub u64);

#[derive(Default)]
struct Flow {
    sent_bytes: u64,
    /// The latest that the controller has heard of.
    counted: DeliverySample,
    /// The latest of all.
    sampled_at: Duration,
    delivered_bytes: u64,
    receiver_limited_at: Option<Duration>,
    load: Load,
    loaded_at: Duration,
}

impl Flow {
    fn is_behind_receiver(&self, now: Duration) -> bool {
        self.receiver_limited_at.is_some_and(|at| now < at + RECEIVER_MEMORY)
    }

    fn is_awaited(&self, now: Duration) -> bool {
        self.sent_bytes > self.delivered_bytes && !self.is_behind_receiver(now)
    }
}

struct Pending {
    at: Duration,
    flow: FlowId,
    sample: DeliverySample,
}

pub struct SharedLink {
    controller: Controller,
    flows: BTreeMap<FlowId, Flow>,
    /// In the order of their times.
    pending: VecDeque<Pending>,
    observed_at: Duration,
    delivered_bytes: u64,
    timeouts: u64,
    timed_out_at: Option<Duration>,
}

impl SharedLink {
    pub fn new(controller: Controller) -> Self {
        Self {
            controller,
            flows: BTreeMap::new(),
            pending: VecDeque::new(),
            observed_at: Duration::ZERO,
            delivered_bytes: 0,
            timeouts: 0,
            timed_out_at: None,
        }
    }

    /// As `Controller::sent`.
    pub fn sent(&mut self, id: FlowId, now: Duration, bytes: usize, age_seconds: f64) {
        let flow = self.flows.entry(id).or_default();
        if flow.sent_bytes <= flow.delivered_bytes {
            flow.sampled_at = now;
        }
        flow.sent_bytes += bytes as u64;
        self.controller.sent(now, bytes, age_seconds);
    }

    /// The sample is of the moment `at`, which may be past.
    pub fn observe(&mut self, id: FlowId, now: Duration, at: Duration, sample: &DeliverySample) {
        let flow = self.flows.entry(id).or_default();
        // TCP's count is an estimate while segments are missing, and may fall again.
        let delivered_bytes = sample.delivered_bytes.clamp(flow.delivered_bytes, flow.sent_bytes);
        let sample = DeliverySample { delivered_bytes, ..*sample };
        flow.sampled_at = flow.sampled_at.max(at);
        flow.delivered_bytes = sample.delivered_bytes;
        if sample.receiver_limited {
            flow.receiver_limited_at = Some(now);
        }
        let place = self.pending.partition_point(|earlier| earlier.at <= at);
        self.pending.insert(place, Pending { at, flow: id, sample });

        let awaited = self.flows.values().filter(|flow| flow.is_awaited(now)).map(|flow| flow.sampled_at);
        let known_until = awaited.min().unwrap_or(now).max(now.saturating_sub(LONGEST_WAIT));
        while let Some(next) = self.pending.pop_front_if(|next| next.at <= known_until) {
            self.count(now, &next);
        }
    }

    fn count(&mut self, now: Duration, Pending { at, flow, sample }: &Pending) {
        let Some(flow) = self.flows.get_mut(flow) else { return };
        let before = std::mem::replace(&mut flow.counted, *sample);
        self.delivered_bytes += sample.delivered_bytes.saturating_sub(before.delivered_bytes);
        let is_new_outage = self.timed_out_at.is_none_or(|last| *at > last + SAME_OUTAGE);
        if sample.timeouts > before.timeouts && is_new_outage && !flow.is_behind_receiver(now) {
            self.timeouts += 1;
            self.timed_out_at = Some(*at);
        }
        // Over a shorter span, what has been delivered would only show whose turn it was to be sampled.
        let is_all_delivered = self.flows.values().all(|flow| flow.counted.delivered_bytes == flow.sent_bytes);
        if *at < self.observed_at + SAMPLE_INTERVAL && !is_all_delivered {
            return;
        }
        // One that came while a queue stood has never seen the path's own round trip.
        let round_trips = self.flows.values().map(|flow| flow.counted.min_rtt).filter(|rtt| !rtt.is_zero());
        let min_rtt = round_trips.min().unwrap_or_default();
        let merged = DeliverySample {
            delivered_bytes: self.delivered_bytes,
            lost_bytes: self.excused_bytes(now),
            // The others' samples may be one interval old.
            min_rtt: min_rtt + SAMPLE_INTERVAL,
            rtt: sample.rtt.max(min_rtt + SAMPLE_INTERVAL),
            timeouts: self.timeouts,
            receiver_limited: false,
            is_probing_rtt: sample.is_probing_rtt,
        };
        self.observed_at = self.observed_at.max(*at);
        self.controller.observe(self.observed_at, &merged);
    }

    /// The bytes that have yet to arrive, and are not to be taken for a queue. Losses are excused no further than one
    /// connection's would be: where all lose at once, the link is full.
    fn excused_bytes(&self, now: Duration) -> u64 {
        let unread = self.flows.values().filter(|flow| flow.is_behind_receiver(now));
        let unread_bytes: u64 = unread.map(|flow| flow.sent_bytes - flow.counted.delivered_bytes).sum();
        unread_bytes + self.flows.values().map(|flow| flow.counted.lost_bytes).max().unwrap_or(0)
    }

    /// Whether that connection should be sampled again within `SAMPLE_INTERVAL`.
    pub fn awaits(&self, id: FlowId, now: Duration) -> bool {
        self.flows.get(&id).is_some_and(|flow| flow.is_awaited(now))
    }

    /// Whether its player, and not the link, holds that connection back.
    pub fn is_behind_receiver(&self, id: FlowId, now: Duration) -> bool {
        self.flows.get(&id).is_some_and(|flow| flow.is_behind_receiver(now))
    }

    /// What is still on its way counts as delivered.
    pub fn leave(&mut self, id: FlowId) {
        let Some(flow) = self.flows.remove(&id) else { return };
        self.delivered_bytes += flow.sent_bytes.saturating_sub(flow.counted.delivered_bytes);
        self.controller.delivery.forget_rates();
    }

    /// The rate for all connections together, as that one comes to its next picture. None if the link carries their sources.
    pub fn decide(&mut self, id: FlowId, now: Duration, load: &Load) -> Option<Bitrate> {
        let flow = self.flows.entry(id).or_default();
        flow.load = *load;
        flow.loaded_at = now;
        let is_telling = |flow: &&Flow| now < flow.loaded_at + LOAD_MEMORY && flow.load.source.0 > 0.0;
        let flows: Vec<_> = self.flows.values().filter(is_telling).collect();
        let source: f64 = flows.iter().map(|flow| flow.load.source.0).sum();
        let mean = |value: &dyn Fn(&Flow) -> f64| {
            flows.iter().map(|flow| value(flow) * flow.load.source.0).sum::<f64>() / source.max(1.0)
        };
        let merged = Load {
            source: Bitrate(source),
            age: mean(&|flow| if flow.is_behind_receiver(now) { 0.0 } else { flow.load.age }),
            // Some stream is always paying for a large picture. Leaving that to its encoder would keep the queue full, so the
            // others give way instead.
            planned_bits: flows.iter().map(|flow| flow.load.planned_bits.max(0.0)).sum::<f64>()
                / flows.len().max(1) as f64,
            withheld: flows.iter().all(|flow| flow.load.withheld),
            is_inherited: flows.iter().any(|flow| flow.load.is_inherited),
            filler_share: mean(&|flow| flow.load.filler_share),
            opens_shed_gop: flows.len() == 1 && load.opens_shed_gop,
        };
        self.controller.delivery.sample_delay = now.saturating_sub(self.observed_at).min(LONGEST_WAIT).as_secs_f64();
        self.controller.decide(now, &merged)
    }

    pub fn is_empty(&self) -> bool {
        self.flows.is_empty()
    }

    /// Of all connections together. It does not grow with their own queue: each sends so few packets that a loss often costs it
    /// a timeout.
    pub fn window(&self) -> Option<Window> {
        let source = Bitrate(self.flows.values().map(|flow| flow.load.source.0).sum());
        self.controller.window_through(source, self.controller.delivery.cross_traffic_delay)
    }

    /// The bytes that take up the window.
    pub fn undelivered_bytes(&self, now: Duration) -> usize {
        let on_link = self.flows.values().filter(|flow| flow.is_awaited(now));
        on_link.map(|flow| flow.sent_bytes - flow.delivered_bytes).sum::<u64>() as usize
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }
}
