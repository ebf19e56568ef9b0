//! How each budget stands, for the API and the metrics.

use super::division::Outcome;
use super::metrics::BudgetMetrics;
use serde::Serialize;
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// The time constant of `used`.
const MEAN_SECONDS: f64 = 1.0;

/// Rates are in bits a second.
#[derive(Clone, Serialize, ToSchema)]
pub struct BudgetReport {
    /// The node's own is called `max_egress`.
    pub name: String,
    pub rate: u64,
    /// What it has carried in the last second or so.
    pub used: u64,
    /// What its streams would take if it held none back.
    pub wanted: u64,
    /// The least that they can be shrunk to. A newcomer is refused if its floor does not fit beside these.
    pub floors: u64,
    /// Viewers and pushes.
    pub streams: usize,
    /// Those that it holds back.
    pub shrunk_streams: usize,
    /// Addresses that have lately fetched HLS segments, clips or pictures.
    pub downloaders: usize,
    /// The quantiser step of a stream of weight 1. None while all fit, or not even the floors do.
    pub step: Option<f32>,
    /// How long its streams wait for their turns.
    pub delay_seconds: f64,
}

/// By name.
#[derive(Default)]
pub struct Reports(BTreeMap<String, BudgetReport>);

impl Reports {
    pub fn update(&mut self, outcomes: &[Outcome], metrics: &BudgetMetrics) {
        let mut earlier = std::mem::take(&mut self.0);
        for Outcome { budget, load, review, shrunk, step } in outcomes {
            let used_before = earlier.remove(&budget.name).map_or(0.0, |report| report.used as f64);
            let kept = (1.0 - review.seconds / MEAN_SECONDS).max(0.0);
            let report = BudgetReport {
                name: budget.name.clone(),
                rate: budget.rate().0 as u64,
                used: (kept * used_before + (1.0 - kept) * 8.0 * review.bytes as f64 / review.seconds) as u64,
                wanted: load.most.0 as u64,
                floors: load.floors().0 as u64,
                streams: load.streams,
                shrunk_streams: *shrunk,
                downloaders: load.downloaders,
                step: *step,
                delay_seconds: (load.delay_seconds * 1e3).round() / 1e3,
            };
            let series = metrics.of(&report.name);
            series.sent_bytes.inc_by(review.bytes as u64);
            series.rate.set(report.rate as i64 / 8);
            series.wanted.set(report.wanted as i64 / 8);
            series.floors.set(report.floors as i64 / 8);
            series.streams.set(report.streams as i64);
            series.shrunk_streams.set(report.shrunk_streams as i64);
            self.0.insert(report.name.clone(), report);
        }
        earlier.keys().for_each(|name| metrics.remove(name));
    }

    pub fn all(&self) -> Vec<BudgetReport> {
        self.0.values().cloned().collect()
    }
}
