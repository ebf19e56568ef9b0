//! What others may know of a multiplex that is being made.

use crate::channel::Channel;
use crate::channel::follower::Demand;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use transrate::mux::{Shortfall, Status};

/// A multiplex is on the air or refused well within this time.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct MultiplexReport {
    pub status: Status,
    /// The names of its channels, by their places.
    pub names: Arc<[String]>,
}

/// None while the channel is no multiplex of ours, or is idle.
pub type MultiplexReports = watch::Sender<Option<MultiplexReport>>;

impl Channel {
    pub fn multiplex_report(&self) -> Option<MultiplexReport> {
        self.multiplex.borrow().clone()
    }

    /// For a multiplex of ours. Starts it if it is idle, and fails if its rate does not hold the floors.
    pub async fn on_air(self: &Arc<Self>) -> Result<(), Shortfall> {
        let _demand = Demand::of(self);
        let is_decided = |report: &Option<MultiplexReport>| {
            report.as_ref().is_some_and(|report| report.status.is_on_air || report.status.shortfall.is_some())
        };
        let mut reports = self.multiplex.subscribe();
        let deciding = async { _ = reports.wait_for(is_decided).await };
        _ = tokio::time::timeout(PATIENCE, self.stopped.run_until_cancelled(deciding)).await;
        let refused = self.multiplex_report().filter(|report| !report.status.is_on_air);
        refused.and_then(|report| report.status.shortfall).map_or(Ok(()), Err)
    }
}
