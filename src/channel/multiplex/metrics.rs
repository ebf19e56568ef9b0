//! The series of the settings' multiplexes.

use super::report::MultiplexReport;
use crate::metrics::{Metrics, named};
use containers::Bitrate;
use prometheus::{GaugeVec, IntCounter, IntCounterVec, IntGaugeVec};
use transrate::mux::ProgrammeState;

#[derive(Clone)]
pub struct MuxMetrics {
    rate: IntGaugeVec,
    up: IntGaugeVec,
    null_share: GaugeVec,
    late_packets: IntCounterVec,
    programme_rate: IntGaugeVec,
    programme_up: IntGaugeVec,
    dropped_pictures: IntCounterVec,
}

/// A multiplex that starts again counts from zero, and so does its series.
fn follow(counter: &IntCounter, count: u64) {
    if count < counter.get() {
        counter.reset();
    }
    counter.inc_by(count - counter.get());
}

impl MuxMetrics {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        let of_mux = &["mux"];
        let of_programme = &["mux", "channel"];
        let null_share = named("mux_null_ratio", "The share of a multiplex that is null packets.");
        Ok(Self {
            rate: metrics.gauges("mux_bytes_per_second", "The rate of a multiplex.", of_mux)?,
            up: metrics.gauges("mux_up", "0 while a multiplex's rate does not hold all its programmes.", of_mux)?,
            null_share: metrics.add(GaugeVec::new(null_share, of_mux)?)?,
            late_packets: metrics.counters(
                "mux_late_packets_total",
                "Packets sent after their decoding time.",
                of_mux,
            )?,
            programme_rate: metrics.gauges(
                "mux_programme_bytes_per_second",
                "What a programme takes.",
                of_programme,
            )?,
            programme_up: metrics.gauges(
                "mux_programme_up",
                "0 while a programme is silent or left out.",
                of_programme,
            )?,
            dropped_pictures: metrics.counters(
                "mux_dropped_pictures_total",
                "Pictures that a multiplex had no time or room for.",
                of_programme,
            )?,
        })
    }

    /// `report` is none while it is idle.
    pub fn update(&self, mux: &str, rate: Bitrate, report: Option<&MultiplexReport>) {
        self.rate.with_label_values(&[mux]).set(rate.0 as i64 / 8);
        self.up.with_label_values(&[mux]).set(report.is_none_or(|report| report.status.shortfall.is_none()).into());
        self.null_share.with_label_values(&[mux]).set(report.map_or(0.0, |report| report.status.null_share));
        let Some(MultiplexReport { status, names }) = report else { return };
        follow(&self.late_packets.with_label_values(&[mux]), status.late_packets);
        for programme in &status.programmes {
            let labels = &[mux, &names[programme.input]];
            let is_up = !matches!(programme.state, ProgrammeState::Silent | ProgrammeState::Suspended);
            self.programme_rate.with_label_values(labels).set(programme.rate.0 as i64 / 8);
            self.programme_up.with_label_values(labels).set((is_up && status.is_on_air).into());
            follow(&self.dropped_pictures.with_label_values(labels), programme.dropped_pictures);
        }
    }

    pub fn forget_programme(&self, mux: &str, channel: &str) {
        _ = self.programme_rate.remove_label_values(&[mux, channel]);
        _ = self.programme_up.remove_label_values(&[mux, channel]);
        _ = self.dropped_pictures.remove_label_values(&[mux, channel]);
    }

    pub fn forget(&self, mux: &str) {
        _ = self.rate.remove_label_values(&[mux]);
        _ = self.up.remove_label_values(&[mux]);
        _ = self.null_share.remove_label_values(&[mux]);
        _ = self.late_packets.remove_label_values(&[mux]);
    }
}
