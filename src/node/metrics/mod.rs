//! What Prometheus scrapes. The only label that users name is a configured channel.

mod bus;

use super::Node;
use super::mode::Mode;
use super::overload::governor::Level;
use super::overload::workers::Usage;
use crate::container::Fault;
use crate::layered::Refusal;
use crate::net::Trouble;
use crate::pipeline::live::Spent;
use crate::pipeline::playback::Work;
use crate::store;
use bus::BusMetrics;
use prometheus::core::Collector;
use prometheus::{
    Counter, Gauge, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts,
    Registry, Result, TextEncoder,
};
use std::sync::OnceLock;

const TROUBLES: [&str; 3] = ["kernel_drop", "rtp_lost", "rtp_repaired"];
const REPAIRS: [&str; 2] = ["retransmission", "fec"];
const STORED: [&str; 2] = ["forward", "reverse"];
const TRICK_WORK: [&str; 2] = ["decoded", "shown"];
const REFUSALS: [&str; 10] = [
    "overload",
    "viewers",
    "connections",
    "connections_per_address",
    "token",
    "playbacks",
    "conversions",
    "memory",
    "channel_memory",
    "unread_answers",
];

/// The families with a `channel` label.
struct Families {
    viewers: IntGaugeVec,
    up: IntGaugeVec,
    history: IntGaugeVec,
    bytes_in: IntCounterVec,
    bytes_out: IntCounterVec,
    timeouts: IntCounterVec,
    skips: IntCounterVec,
    dropped: IntCounterVec,
    decoded: IntCounterVec,
    recoded: IntCounterVec,
    damaged: IntCounterVec,
    restarts: IntCounterVec,
    reconnects: IntCounterVec,
    faults: IntCounterVec,
    troubles: IntCounterVec,
    repairs: IntCounterVec,
    layered_refusals: IntCounterVec,
    stored: IntGaugeVec,
    stored_seconds: IntGaugeVec,
    store_short: IntGaugeVec,
    store_failing: IntGaugeVec,
    store_errors: IntCounterVec,
    trick_pictures: IntCounterVec,
}

pub struct ChannelMetrics {
    /// By `Mode`.
    pub viewers: [IntGauge; 2],
    pub up: IntGauge,
    pub bytes_in: IntCounter,
    pub bytes_out: IntCounter,
    pub timeouts: IntCounter,
    pub skips: IntCounter,
    pub dropped: IntCounter,
    pub decoded: IntCounter,
    pub recoded: IntCounter,
    pub damaged: IntCounter,
    pub restarts: IntCounter,
    pub reconnects: IntCounter,
    /// By `Fault`.
    pub faults: [IntCounter; 7],
    /// Kernel drops, and RTP packets lost and repaired.
    troubles: [IntCounter; 3],
    /// Repeats, and parity.
    pub repairs: [IntCounter; 2],
    /// By `Refusal`. Only a channel with a layered link has these series, so they are made when they are first counted.
    layered_refusals: OnceLock<[IntCounter; 4]>,
    refusal_family: IntCounterVec,
    label: String,
}

impl ChannelMetrics {
    pub fn count_trouble(&self, trouble: Trouble) {
        let counts = [trouble.kernel_drops, trouble.lost, trouble.repaired];
        self.troubles.iter().zip(counts).for_each(|(metric, count)| metric.inc_by(count));
    }

    /// By `Refusal`.
    pub fn count_refusals(&self, counts: [u64; 4]) {
        let series = |reason| self.refusal_family.with_label_values(&[&*self.label, reason]);
        let metrics = self.layered_refusals.get_or_init(|| Refusal::NAMES.map(series));
        metrics.iter().zip(counts).for_each(|(metric, count)| metric.inc_by(count));
    }
}

pub struct Metrics {
    registry: Registry,
    families: Families,
    pub bus: BusMetrics,
    pub rate: Histogram,
    pub lag: Histogram,
    stages: [Histogram; 3],
    pub connections: IntGauge,
    pub posts: IntCounter,
    pub reloads: IntCounterVec,
    refusals: IntCounterVec,
    queue: IntGaugeVec,
    busy: Gauge,
    level: IntGauge,
    reserved: IntGauge,
    disk_low: IntGauge,
    overloaded: [Counter; 4],
}

fn add<T: Collector + Clone + 'static>(registry: &Registry, metric: Result<T>) -> Result<T> {
    metric.and_then(|metric| registry.register(Box::new(metric.clone())).map(|()| metric))
}

fn named(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("avtd")
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let registry = Registry::new();
        let counters = |name, help, labels: &[&str]| add(&registry, IntCounterVec::new(named(name, help), labels));
        let gauges = |name, help, labels: &[&str]| add(&registry, IntGaugeVec::new(named(name, help), labels));
        let spread = |name, help, buckets: &[f64]| HistogramOpts::from(named(name, help)).buckets(buckets.into());
        let by_channel = |name, help| counters(name, help, &["channel"]);
        let families = Families {
            viewers: gauges("viewers", "Viewers now.", &["channel", "mode"])?,
            up: gauges(
                "source_up",
                "Whether picture or sound is coming; 1 too while an on-demand one is closed.",
                &["channel"],
            )?,
            history: gauges("history_bytes", "The recent stream that is kept for viewers who lag.", &["channel"])?,
            bytes_in: by_channel("bytes_in_total", "Bytes from the source.")?,
            bytes_out: by_channel("bytes_out_total", "Bytes sent to viewers.")?,
            timeouts: by_channel("transport_timeouts_total", "Retransmission timeouts on viewers' connections.")?,
            skips: by_channel(
                "viewer_skips_total",
                "Times that a viewer passed the lag limit and skipped to a key picture.",
            )?,
            dropped: by_channel("pictures_dropped_total", "Pictures withheld from a viewer.")?,
            decoded: by_channel("pictures_decoded_total", "Pictures decoded.")?,
            recoded: by_channel("pictures_recoded_total", "Pictures recoded, once for each rendition.")?,
            damaged: by_channel("damaged_slices_total", "Damaged slices met in recoding.")?,
            restarts: by_channel("channel_restarts_total", "Times that a channel restarted after a panic.")?,
            reconnects: by_channel("source_reconnects_total", "Times that a source failed and was opened again.")?,
            faults: counters(
                "input_errors_total",
                "Faults in the source, after ETSI TR 101 290.",
                &["channel", "kind"],
            )?,
            repairs: counters("repair_packets_total", "RTP packets sent to mend loss.", &["channel", "kind"])?,
            layered_refusals: counters(
                "layered_refused_total",
                "Datagrams of a layered link that were not used.",
                &["channel", "reason"],
            )?,
            stored: gauges("store_bytes", "What a channel's recording takes on disk.", &["channel", "kind"])?,
            stored_seconds: gauges("store_seconds", "How much of a channel is stored.", &["channel"])?,
            store_short: gauges(
                "store_short",
                "Whether the disk or max_store leaves room for less of a channel than its timeshift.",
                &["channel"],
            )?,
            store_failing: gauges(
                "store_failing",
                "Whether a channel's packets cannot be recorded now.",
                &["channel"],
            )?,
            store_errors: by_channel("store_errors_total", "Times that the store could not write, read or remove.")?,
            trick_pictures: counters(
                "trick_pictures_total",
                "Pictures decoded for playbacks, and those authored from them.",
                &["channel", "work"],
            )?,
            troubles: counters(
                "input_datagrams_total",
                "Datagrams from the source that were lost or repaired.",
                &["channel", "fate"],
            )?,
        };
        let times = [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.02, 0.04, 0.1, 0.25];
        let stages = add(
            &registry,
            HistogramVec::new(spread("stage_seconds", "Time that a stage took over a picture.", &times), &["stage"]),
        )?;
        let overloaded = add(
            &registry,
            prometheus::CounterVec::new(
                named("overload_seconds_total", "Time with each step against overload in force."),
                &["step"],
            ),
        )?;
        let (rates, lags) =
            ([2.5e4, 6.25e4, 1.25e5, 2.5e5, 5e5, 1e6, 2e6, 4e6], [0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 2.0, 5.0]);
        let refusals = counters("refusals_total", "Requests and connections that were refused.", &["reason"])?;
        REFUSALS.iter().for_each(|reason| _ = refusals.with_label_values(&[reason]));
        let reloads = counters("reloads_total", "Reloads of the settings.", &["result"])?;
        ["ok", "failed"].iter().for_each(|result| _ = reloads.with_label_values(&[result]));
        let build = gauges("build_info", "The version, and the kernels in use.", &["version", "simd"])?;
        build.with_label_values(&[env!("CARGO_PKG_VERSION"), crate::codec::mpeg2::dsp::kernels().name]).set(1);
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        Ok(Self {
            families,
            bus: BusMetrics::new(&registry)?,
            rate: add(
                &registry,
                Histogram::with_opts(spread(
                    "viewer_rate_bytes_per_second",
                    "Each viewer's rate, once a second.",
                    &rates,
                )),
            )?,
            lag: add(
                &registry,
                Histogram::with_opts(spread(
                    "viewer_lag_seconds",
                    "How far behind the source each viewer is, once a second.",
                    &lags,
                )),
            )?,
            stages: ["decode", "requantize", "encode"].map(|stage| stages.with_label_values(&[stage])),
            connections: add(&registry, IntGauge::with_opts(named("connections", "Connections open now.")))?,
            posts: add(&registry, IntCounter::with_opts(named("focus_posts_total", "Sets of focal areas taken.")))?,
            reloads,
            refusals,
            queue: gauges(
                "queue_depth",
                "Jobs that wait for a worker, and pictures that wait for their viewers.",
                &["queue"],
            )?,
            busy: add(
                &registry,
                Gauge::with_opts(named("workers_busy_ratio", "The share of the workers' time that goes on jobs.")),
            )?,
            level: add(
                &registry,
                IntGauge::with_opts(named("overload_level", "Steps in force against overload, from 0 to 4.")),
            )?,
            reserved: add(
                &registry,
                IntGauge::with_opts(named("memory_reserved_bytes", "How much of max_memory is taken.")),
            )?,
            disk_low: add(
                &registry,
                IntGauge::with_opts(named("store_disk_low", "Whether something else has taken the store's reserve.")),
            )?,
            overloaded: [1, 2, 3, 4].map(|step| overloaded.with_label_values(&[Level::ALL[step].name()])),
            registry,
        })
    }

    pub fn of_channel(&self, label: &str) -> ChannelMetrics {
        let (all, own) = (&self.families, |family: &IntCounterVec| family.with_label_values(&[label]));
        ChannelMetrics {
            viewers: Mode::NAMES.map(|mode| all.viewers.with_label_values(&[label, mode])),
            up: all.up.with_label_values(&[label]),
            bytes_in: own(&all.bytes_in),
            bytes_out: own(&all.bytes_out),
            timeouts: own(&all.timeouts),
            skips: own(&all.skips),
            dropped: own(&all.dropped),
            decoded: own(&all.decoded),
            recoded: own(&all.recoded),
            damaged: own(&all.damaged),
            restarts: own(&all.restarts),
            reconnects: own(&all.reconnects),
            faults: Fault::NAMES.map(|kind| all.faults.with_label_values(&[label, kind])),
            repairs: REPAIRS.map(|kind| all.repairs.with_label_values(&[label, kind])),
            layered_refusals: OnceLock::new(),
            refusal_family: all.layered_refusals.clone(),
            label: label.into(),
            troubles: TROUBLES.map(|fate| all.troubles.with_label_values(&[label, fate])),
        }
    }

    /// Removes the series of a channel that is gone.
    pub fn forget(&self, label: &str) {
        let all = &self.families;
        let plain = [
            &all.bytes_in,
            &all.bytes_out,
            &all.timeouts,
            &all.skips,
            &all.dropped,
            &all.decoded,
            &all.recoded,
            &all.damaged,
            &all.restarts,
            &all.reconnects,
        ];
        plain.iter().for_each(|family| _ = family.remove_label_values(&[label]));
        [&all.up, &all.history].iter().for_each(|family| _ = family.remove_label_values(&[label]));
        Mode::NAMES.iter().for_each(|mode| _ = all.viewers.remove_label_values(&[label, mode]));
        Fault::NAMES.iter().for_each(|kind| _ = all.faults.remove_label_values(&[label, kind]));
        REPAIRS.iter().for_each(|kind| _ = all.repairs.remove_label_values(&[label, kind]));
        TROUBLES.iter().for_each(|fate| _ = all.troubles.remove_label_values(&[label, fate]));
        Refusal::NAMES.iter().for_each(|reason| _ = all.layered_refusals.remove_label_values(&[label, reason]));
        TRICK_WORK.iter().for_each(|work| _ = all.trick_pictures.remove_label_values(&[label, work]));
        self.forget_store(label);
    }

    fn forget_store(&self, label: &str) {
        let all = &self.families;
        STORED.iter().for_each(|kind| _ = all.stored.remove_label_values(&[label, kind]));
        let gauges = [&all.stored_seconds, &all.store_short, &all.store_failing];
        gauges.iter().for_each(|family| _ = family.remove_label_values(&[label]));
        _ = all.store_errors.remove_label_values(&[label]);
    }

    pub fn count_trick_work(&self, label: &str, work: Work) {
        for (name, count) in TRICK_WORK.into_iter().zip([work.decoded, work.shown]) {
            self.families.trick_pictures.with_label_values(&[label, name]).inc_by(count);
        }
    }

    fn observe_store(&self, label: &str, usage: store::Usage) {
        let all = &self.families;
        for (kind, bytes) in STORED.into_iter().zip([usage.forward_bytes, usage.reverse_bytes]) {
            all.stored.with_label_values(&[label, kind]).set(bytes as i64);
        }
        all.stored_seconds.with_label_values(&[label]).set(usage.seconds as i64);
        all.store_short.with_label_values(&[label]).set(usage.is_short.into());
        all.store_failing.with_label_values(&[label]).set(usage.is_failing.into());
        let errors = all.store_errors.with_label_values(&[label]);
        errors.inc_by(usage.faults.saturating_sub(errors.get()));
        self.count_trick_work(label, Work::default());
    }

    pub fn refused(&self, reason: &'static str) {
        self.refusals.with_label_values(&[reason]).inc();
    }

    pub fn observe_stages(&self, spent: &Spent) {
        let times = [spent.decode, spent.requantise, spent.encode];
        for (stage, time) in self.stages.iter().zip(times).filter(|(_, time)| !time.is_zero()) {
            stage.observe(time.as_secs_f64());
        }
    }

    pub fn observe_load(&self, usage: &Usage, level: Level) {
        self.queue.with_label_values(&["workers"]).set(usage.queued as i64);
        self.busy.set(usage.busy);
        self.level.set(level as i64);
        self.overloaded[..level as usize].iter().for_each(|step| step.inc_by(usage.seconds));
    }

    pub fn render(&self, node: &Node) -> String {
        for channel in node.channels().iter().filter(|channel| channel.group().is_none() && channel.has_metrics()) {
            self.families
                .history
                .with_label_values(&[channel.settings.name.as_str()])
                .set(channel.timeline.size().1 as i64);
        }
        for channel in node.channels() {
            match channel.recording().map(|recording| recording.usage()) {
                Some(usage) if channel.has_metrics() || usage.forward_bytes > 0 => {
                    self.observe_store(&channel.settings.name, usage)
                }
                _ if channel.has_metrics() => self.forget_store(&channel.settings.name),
                _ => {}
            }
        }
        let waiting = node.viewers().iter().map(|viewer| viewer.status().waiting).sum::<u64>();
        self.queue.with_label_values(&["viewers"]).set(waiting as i64);
        self.reserved.set(node.memory.taken() as i64);
        self.disk_low.set(node.store.as_ref().is_some_and(|store| store.lacks_reserve()).into());
        self.bus.nodes.set(node.members().len() as i64);
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
