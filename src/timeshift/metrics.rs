//! The series of the store, and of playbacks.

use super::ageing::AgeingState;
use super::playback::PictureCounts;
use super::store::Usage;
use crate::metrics::{Metrics, named};
use prometheus::{Counter, IntCounterVec, IntGauge, IntGaugeVec};

const STORED: [&str; 2] = ["forward", "reverse"];
const AGEING: [&str; 3] = ["shrunk", "whole", "waiting"];
const TRICK_WORK: [&str; 2] = ["decoded", "shown"];

pub struct StoreMetrics {
    pub disk_low: IntGauge,
    pub ageing_cpu: Counter,
    ageing_seconds: IntGaugeVec,
    ageing_freed: IntCounterVec,
    stored: IntGaugeVec,
    stored_seconds: IntGaugeVec,
    store_short: IntGaugeVec,
    store_failing: IntGaugeVec,
    store_errors: IntCounterVec,
    trick_pictures: IntCounterVec,
}

impl StoreMetrics {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            disk_low: metrics.gauge("store_disk_low", "Whether something else has taken the store's reserve.")?,
            ageing_cpu: metrics.add(Counter::with_opts(named(
                "ageing_cpu_seconds_total",
                "CPU time that has gone into shrinking recordings.",
            ))?)?,
            ageing_seconds: metrics.gauges(
                "ageing_seconds",
                "How much of a channel's recording is shrunk, is left whole, or is old enough and waits.",
                &["channel", "state"],
            )?,
            ageing_freed: metrics.counters(
                "ageing_freed_bytes_total",
                "The room that shrinking a channel's recording has made.",
                &["channel"],
            )?,
            stored: metrics.gauges("store_bytes", "What a channel's recording takes on disk.", &["channel", "kind"])?,
            stored_seconds: metrics.gauges("store_seconds", "How much of a channel is stored.", &["channel"])?,
            store_short: metrics.gauges(
                "store_short",
                "Whether the disk or max_store leaves room for less of a channel than its timeshift.",
                &["channel"],
            )?,
            store_failing: metrics.gauges(
                "store_failing",
                "Whether a channel's packets cannot be recorded now.",
                &["channel"],
            )?,
            store_errors: metrics.counters(
                "store_errors_total",
                "Times that the store could not write, read or remove.",
                &["channel"],
            )?,
            trick_pictures: metrics.counters(
                "trick_pictures_total",
                "Pictures decoded for playbacks, and those authored from them.",
                &["channel", "work"],
            )?,
        })
    }

    /// Removes the series of a channel that is no longer recorded.
    pub fn forget(&self, label: &str) {
        STORED.iter().for_each(|kind| _ = self.stored.remove_label_values(&[label, kind]));
        let gauges = [&self.stored_seconds, &self.store_short, &self.store_failing];
        gauges.iter().for_each(|family| _ = family.remove_label_values(&[label]));
        TRICK_WORK.iter().for_each(|work| _ = self.trick_pictures.remove_label_values(&[label, work]));
        AGEING.iter().for_each(|state| _ = self.ageing_seconds.remove_label_values(&[label, state]));
        _ = self.ageing_freed.remove_label_values(&[label]);
        _ = self.store_errors.remove_label_values(&[label]);
    }

    pub fn count_trick_work(&self, label: &str, work: PictureCounts) {
        for (name, count) in TRICK_WORK.into_iter().zip([work.decoded, work.shown]) {
            self.trick_pictures.with_label_values(&[label, name]).inc_by(count);
        }
    }

    pub fn observe(&self, label: &str, usage: Usage, ageing: &AgeingState) {
        let seconds = [ageing.shrunk_seconds, ageing.whole_seconds, ageing.waiting_seconds];
        for (state, seconds) in AGEING.into_iter().zip(seconds) {
            self.ageing_seconds.with_label_values(&[label, state]).set(seconds as i64);
        }
        let freed = self.ageing_freed.with_label_values(&[label]);
        freed.inc_by(usage.freed_bytes.saturating_sub(freed.get()));
        for (kind, bytes) in STORED.into_iter().zip([usage.forward_bytes, usage.reverse_bytes]) {
            self.stored.with_label_values(&[label, kind]).set(bytes as i64);
        }
        self.stored_seconds.with_label_values(&[label]).set(usage.seconds as i64);
        self.store_short.with_label_values(&[label]).set(usage.is_short.into());
        self.store_failing.with_label_values(&[label]).set(usage.is_failing.into());
        let errors = self.store_errors.with_label_values(&[label]);
        errors.inc_by(usage.faults.saturating_sub(errors.get()));
        self.count_trick_work(label, PictureCounts::default());
    }
}
