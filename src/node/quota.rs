//! Counts what a node may have only so many of at once. The limit comes with each request, since a reload may change it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Default)]
pub struct Quota(Arc<AtomicUsize>);

/// It counts until it is dropped.
pub struct Ticket(Arc<AtomicUsize>);

impl Quota {
    /// None if so many are out already.
    pub fn take(&self, most: usize) -> Option<Ticket> {
        let before = self.0.fetch_add(1, Ordering::Relaxed);
        let ticket = Ticket(self.0.clone());
        (before < most).then_some(ticket)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
