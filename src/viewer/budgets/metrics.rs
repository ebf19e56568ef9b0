//! The series of the budgets.

use crate::metrics::Metrics;
use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec};

pub struct BudgetMetrics {
    sent_bytes: IntCounterVec,
    rate: IntGaugeVec,
    wanted: IntGaugeVec,
    floors: IntGaugeVec,
    streams: IntGaugeVec,
    shrunk_streams: IntGaugeVec,
}

/// Those of one budget.
pub struct Series {
    pub sent_bytes: IntCounter,
    pub rate: IntGauge,
    pub wanted: IntGauge,
    pub floors: IntGauge,
    pub streams: IntGauge,
    pub shrunk_streams: IntGauge,
}

impl BudgetMetrics {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        let gauges = |name, help| metrics.gauges(name, help, &["budget"]);
        Ok(Self {
            sent_bytes: metrics.counters("budget_sent_bytes_total", "What has gone through a budget.", &["budget"])?,
            rate: gauges("budget_bytes_per_second", "A budget's rate.")?,
            wanted: gauges("budget_wanted_bytes_per_second", "What its streams would take if it held none back.")?,
            floors: gauges("budget_floors_bytes_per_second", "The least that its streams can be shrunk to.")?,
            streams: gauges("budget_streams", "The viewers and pushes under a budget.")?,
            shrunk_streams: gauges("budget_shrunk_streams", "Those that it holds back.")?,
        })
    }

    pub fn of(&self, budget: &str) -> Series {
        let label = &[budget];
        Series {
            sent_bytes: self.sent_bytes.with_label_values(label),
            rate: self.rate.with_label_values(label),
            wanted: self.wanted.with_label_values(label),
            floors: self.floors.with_label_values(label),
            streams: self.streams.with_label_values(label),
            shrunk_streams: self.shrunk_streams.with_label_values(label),
        }
    }

    pub fn remove(&self, budget: &str) {
        _ = self.sent_bytes.remove_label_values(&[budget]);
        for gauges in [&self.rate, &self.wanted, &self.floors, &self.streams, &self.shrunk_streams] {
            _ = gauges.remove_label_values(&[budget]);
        }
    }
}
