//! The list of viewers: gives each its id, and moves it to the history when it leaves.

use super::history::{History, Visit};
use super::{EndReason, Viewer};
use crate::resources::Ticket;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;
use tracing::info;

#[derive(Default)]
pub struct Roll {
    /// By id, and so oldest first.
    pub present: Mutex<BTreeMap<u64, Arc<Viewer>>>,
    pub history: Mutex<History>,
    last_id: AtomicU64,
}

impl Roll {
    /// The time in microseconds, or else one more than the last. So none comes again after a restart, though nothing was
    /// saved. JavaScript's numbers hold them until the year 2255.
    pub fn fresh_id(&self) -> u64 {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        self.last_id.fetch_max(now, Ordering::Relaxed);
        self.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Takes the visits from before a restart. Ids go on above theirs, even if the clock has been set back.
    pub fn restore(&self, visits: Vec<Visit>) {
        const LARGEST_EXACT: u64 = (1 << 53) - (1 << 40);
        for visit in visits.into_iter().filter(|visit| visit.id < LARGEST_EXACT) {
            self.last_id.fetch_max(visit.id, Ordering::Relaxed);
            self.history.lock().add(visit);
        }
    }

    /// A second call does nothing.
    pub fn strike_off(&self, viewer: &Viewer) {
        viewer.end(EndReason::Left);
        let reason = viewer.end_reason().unwrap_or(EndReason::Left);
        let mut present = self.present.lock();
        if present.remove(&viewer.id).is_none() {
            return;
        }
        if viewer.options.is_visitor() {
            self.history.lock().add(Visit::of(viewer, reason));
        }
        drop(present);
        let status = viewer.status();
        info!(
            viewer = viewer.id,
            account = viewer.account(),
            bytes = status.bytes,
            timeouts = status.timeouts,
            reason = reason.code(),
            "a viewer left"
        );
    }
}

/// Keeps a viewer on the roll until it is dropped.
pub struct Listing {
    pub roll: Arc<Roll>,
    pub viewer: Arc<Viewer>,
    /// What its output may hold.
    pub memory: Option<Ticket>,
}

impl Drop for Listing {
    fn drop(&mut self) {
        self.roll.strike_off(&self.viewer);
        self.memory = None;
        self.viewer.left.cancel();
    }
}
