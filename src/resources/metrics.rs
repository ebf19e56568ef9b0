//! The series of the node's load and limits.

use super::governor::Level;
use super::workers::Usage;
use crate::metrics::{Metrics, named};
use prometheus::{CounterVec, Gauge, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge};
use transrate::live::WorkDone;

const REFUSALS: [&str; 15] = [
    "overload",
    "viewers",
    "connections",
    "connections_per_address",
    "token",
    "publish_key",
    "second_publisher",
    "handshake",
    "playbacks",
    "conversions",
    "memory",
    "channel_memory",
    "unread_answers",
    "budget",
    "group",
];

const STAGES: [&str; 3] = ["decode", "requantize", "encode"];
const STAGE_SECONDS: [f64; 11] = [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.02, 0.04, 0.1, 0.25];

pub struct LoadMetrics {
    pub connections: IntGauge,
    pub focus_posts: IntCounter,
    pub reserved_bytes: IntGauge,
    /// That wait for their viewers.
    pub queued_pictures: IntGauge,
    queued_jobs: IntGauge,
    stages: HistogramVec,
    refusals: IntCounterVec,
    busy: Gauge,
    level: IntGauge,
    overloaded: CounterVec,
}

impl LoadMetrics {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        let stages = HistogramOpts::from(named("stage_seconds", "Time that a stage took over a picture."));
        let overloaded = named("overload_seconds_total", "Time with each step against overload in force.");
        let busy = named("workers_busy_ratio", "The share of the workers' time that goes on jobs.");
        let queues = metrics.gauges(
            "queue_depth",
            "Jobs that wait for a worker, and pictures that wait for their viewers.",
            &["queue"],
        )?;
        let own = Self {
            connections: metrics.gauge("connections", "Connections open now.")?,
            focus_posts: metrics.counter("focus_posts_total", "Sets of focal areas taken.")?,
            reserved_bytes: metrics.gauge("memory_reserved_bytes", "How much of max_memory is taken.")?,
            queued_pictures: queues.with_label_values(&["viewers"]),
            queued_jobs: queues.with_label_values(&["workers"]),
            stages: metrics.add(HistogramVec::new(stages.buckets(STAGE_SECONDS.into()), &["stage"])?)?,
            refusals: metrics.counters("refusals_total", "Requests and connections that were refused.", &["reason"])?,
            busy: metrics.add(Gauge::with_opts(busy)?)?,
            level: metrics.gauge("overload_level", "Steps in force against overload, from 0 to 4.")?,
            overloaded: metrics.add(CounterVec::new(overloaded, &["step"])?)?,
        };
        // A series that starts at zero shows its first rise.
        STAGES.iter().for_each(|stage| _ = own.stages.with_label_values(&[stage]));
        REFUSALS.iter().for_each(|reason| _ = own.refusals.with_label_values(&[reason]));
        Level::ALL[1..].iter().for_each(|step| _ = own.overloaded.with_label_values(&[step.name()]));
        Ok(own)
    }

    pub fn refused(&self, reason: &'static str) {
        self.refusals.with_label_values(&[reason]).inc();
    }

    pub fn observe_stages(&self, spent: &WorkDone) {
        let times = [spent.decode, spent.requantise, spent.encode];
        for (stage, time) in STAGES.iter().zip(times).filter(|(_, time)| !time.is_zero()) {
            self.stages.with_label_values(&[stage]).observe(time.as_secs_f64());
        }
    }

    pub fn observe_load(&self, usage: &Usage, level: Level) {
        self.queued_jobs.set(usage.queued as i64);
        self.busy.set(usage.busy);
        self.level.set(level as i64);
        for step in Level::ALL[1..].iter().filter(|step| **step <= level) {
            self.overloaded.with_label_values(&[step.name()]).inc_by(usage.seconds);
        }
    }
}
