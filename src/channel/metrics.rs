//! The series with a `channel` label. The only label that users name is a configured channel.

use super::mode::ViewerMode;
use crate::metrics::Metrics;
use crate::source::PacketLosses;
use containers::Fault;
use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec};
use std::sync::OnceLock;
use transport::layered::Refusal;

const FATES: [&str; 3] = ["kernel_drop", "rtp_lost", "rtp_repaired"];
const REPAIRS: [&str; 2] = ["retransmission", "fec"];

/// Those of all channels.
pub struct Families {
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
    losses: IntCounterVec,
    repairs: IntCounterVec,
    layered_refusals: IntCounterVec,
}

pub struct ChannelMetrics {
    /// By `ViewerMode`.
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
    losses: [IntCounter; 3],
    /// Repeats, and parity.
    pub repairs: [IntCounter; 2],
    /// By `Refusal`. Only a channel with a layered link has these series, so they are made when they are first counted.
    layered_refusals: OnceLock<[IntCounter; 4]>,
    refusal_family: IntCounterVec,
    label: String,
}

impl ChannelMetrics {
    pub fn count_losses(&self, losses: PacketLosses) {
        let counts = [losses.kernel_drops, losses.lost, losses.repaired];
        self.losses.iter().zip(counts).for_each(|(metric, count)| metric.inc_by(count));
    }

    /// By `Refusal`.
    pub fn count_refusals(&self, counts: [u64; 4]) {
        let series = |reason| self.refusal_family.with_label_values(&[&*self.label, reason]);
        let metrics = self.layered_refusals.get_or_init(|| Refusal::NAMES.map(series));
        metrics.iter().zip(counts).for_each(|(metric, count)| metric.inc_by(count));
    }
}

impl Families {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        let by_channel = |name, help| metrics.counters(name, help, &["channel"]);
        Ok(Self {
            viewers: metrics.gauges("viewers", "Viewers now.", &["channel", "mode"])?,
            up: metrics.gauges(
                "source_up",
                "Whether picture or sound is coming; 1 too while an on-demand one is closed.",
                &["channel"],
            )?,
            history: metrics.gauges(
                "history_bytes",
                "The recent stream that is kept for viewers who lag.",
                &["channel"],
            )?,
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
            faults: metrics.counters(
                "input_errors_total",
                "Faults in the source, after ETSI TR 101 290.",
                &["channel", "kind"],
            )?,
            repairs: metrics.counters(
                "repair_packets_total",
                "RTP packets sent to mend loss.",
                &["channel", "kind"],
            )?,
            layered_refusals: metrics.counters(
                "layered_refused_total",
                "Datagrams of a layered link that were not used.",
                &["channel", "reason"],
            )?,
            losses: metrics.counters(
                "input_datagrams_total",
                "Datagrams from the source that were lost or repaired.",
                &["channel", "fate"],
            )?,
        })
    }

    pub fn of_channel(&self, label: &str) -> ChannelMetrics {
        let own = |family: &IntCounterVec| family.with_label_values(&[label]);
        ChannelMetrics {
            viewers: ViewerMode::NAMES.map(|mode| self.viewers.with_label_values(&[label, mode])),
            up: self.up.with_label_values(&[label]),
            bytes_in: own(&self.bytes_in),
            bytes_out: own(&self.bytes_out),
            timeouts: own(&self.timeouts),
            skips: own(&self.skips),
            dropped: own(&self.dropped),
            decoded: own(&self.decoded),
            recoded: own(&self.recoded),
            damaged: own(&self.damaged),
            restarts: own(&self.restarts),
            reconnects: own(&self.reconnects),
            faults: Fault::NAMES.map(|kind| self.faults.with_label_values(&[label, kind])),
            repairs: REPAIRS.map(|kind| self.repairs.with_label_values(&[label, kind])),
            layered_refusals: OnceLock::new(),
            refusal_family: self.layered_refusals.clone(),
            label: label.into(),
            losses: FATES.map(|fate| self.losses.with_label_values(&[label, fate])),
        }
    }

    pub fn set_history_bytes(&self, label: &str, bytes: usize) {
        self.history.with_label_values(&[label]).set(bytes as i64);
    }

    /// Removes the series of a channel that is gone.
    pub fn forget(&self, label: &str) {
        let plain = [
            &self.bytes_in,
            &self.bytes_out,
            &self.timeouts,
            &self.skips,
            &self.dropped,
            &self.decoded,
            &self.recoded,
            &self.damaged,
            &self.restarts,
            &self.reconnects,
        ];
        plain.iter().for_each(|family| _ = family.remove_label_values(&[label]));
        [&self.up, &self.history].iter().for_each(|family| _ = family.remove_label_values(&[label]));
        ViewerMode::NAMES.iter().for_each(|mode| _ = self.viewers.remove_label_values(&[label, mode]));
        Fault::NAMES.iter().for_each(|kind| _ = self.faults.remove_label_values(&[label, kind]));
        REPAIRS.iter().for_each(|kind| _ = self.repairs.remove_label_values(&[label, kind]));
        FATES.iter().for_each(|fate| _ = self.losses.remove_label_values(&[label, fate]));
        Refusal::NAMES.iter().for_each(|reason| _ = self.layered_refusals.remove_label_values(&[label, reason]));
    }
}
