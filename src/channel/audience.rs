//! Who reads a channel. A channel on demand stays open for them.

use parking_lot::Mutex;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

#[derive(Default)]
pub struct Audience {
    counts: Mutex<Counts>,
    /// For the task that opens the channel.
    pub changed: Notify,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    viewers: usize,
    /// The node's own readers, such as conversions.
    followers: usize,
    /// None if the channel is not to linger.
    changed_at: Option<Instant>,
}

impl Audience {
    pub fn viewers(&self) -> usize {
        self.counts.lock().viewers
    }

    pub fn followers(&self) -> usize {
        self.counts.lock().followers
    }

    /// Viewers and followers.
    pub fn readers(&self) -> usize {
        let counts = self.counts.lock();
        counts.viewers + counts.followers
    }

    pub fn count_viewer(&self, change: isize) {
        self.change(|counts| counts.viewers = counts.viewers.saturating_add_signed(change));
    }

    pub fn count_follower(&self, change: isize) {
        self.change(|counts| counts.followers = counts.followers.saturating_add_signed(change));
    }

    /// Keeps the channel from closing for a moment.
    pub fn touch(&self) {
        self.change(|_| {});
    }

    fn change(&self, change: impl FnOnce(&mut Counts)) {
        let mut counts = self.counts.lock();
        change(&mut counts);
        counts.changed_at = Some(Instant::now());
        self.changed.notify_one();
    }

    pub fn stop_lingering(&self) {
        self.counts.lock().changed_at = None;
    }

    /// Whether there is a reader, or was one within that time.
    pub fn is_present(&self, linger: Duration) -> bool {
        let counts = *self.counts.lock();
        counts.viewers + counts.followers > 0 || counts.changed_at.is_some_and(|left| left.elapsed() < linger)
    }
}
