//! A viewer who takes no feed: an HLS player, or a client that downloads a stretch of a recording.

use super::fetch_log::Fetch;
use super::meter::Meter;
use super::roll::Listing;
use super::{EndReason, Transfer, Viewer};
use crate::resources::Path;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::AsyncWrite;

/// A player fills its buffer at the start, so it may run so far ahead of its account's `max_rate`.
const PLAYER_BURST: Duration = Duration::from_secs(20);
/// A file is sent in slices that take a quarter of a second at the lowest cap, and may run ahead by what a timer is late.
const CAPPED_SLICE_BYTES: usize = 2048;
const FILE_BURST: Duration = Duration::from_millis(100);

/// It is listed among the viewers until it is dropped.
pub struct Fetcher {
    pub viewer: Arc<Viewer>,
    meter: Meter,
    _listing: Listing,
}

impl Fetcher {
    pub(super) fn new(listing: Listing, meter: Meter) -> Self {
        let viewer = listing.viewer.clone();
        viewer.channel.audience.count_viewer(viewer.transfer.channel_viewers());
        Self { viewer, meter, _listing: listing }
    }

    /// Returns when its account's `max_rate` lets it have so many bytes.
    async fn take_turn(&self, bytes: usize, burst: Duration) {
        let Some(cap) = self.viewer.account_cap() else { return };
        let wait = self.viewer.fetches.lock().book(Instant::now(), bytes, cap, burst);
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
    }

    /// Returns when a segment may be sent, and counts it.
    pub async fn take_segment(&self, bytes: usize, seconds: f64, is_shrunk: bool) {
        self.take_turn(bytes, PLAYER_BURST).await;
        let source = self.viewer.channel.timeline.newest().map(|unit| unit.rates.lean).unwrap_or_default();
        let target = is_shrunk.then(|| containers::Bitrate::of(bytes, seconds.max(1.0)));
        self.meter.note_sent(bytes as u64, source, target);
        self.meter.note_time(seconds, is_shrunk);
        self.viewer.fetches.lock().note(Fetch { at: Instant::now(), bytes, seconds });
    }

    /// Writes a part of a file, within its account's `max_rate` and its budgets.
    pub async fn write(
        &self,
        bytes: &[u8],
        path: &mut Path,
        client: &mut (impl AsyncWrite + Unpin),
        patience: Duration,
    ) -> io::Result<()> {
        let slice_bytes = if self.viewer.account_cap().is_some() { CAPPED_SLICE_BYTES } else { usize::MAX };
        for slice in bytes.chunks(slice_bytes) {
            self.take_turn(slice.len(), FILE_BURST).await;
            path.download(slice, client, patience).await?;
            self.meter.note_bytes(slice.len() as u64);
            self.viewer.fetches.lock().note(Fetch { at: Instant::now(), bytes: slice.len(), seconds: 0.0 });
        }
        Ok(())
    }

    /// Runs the sending of a file, unless the viewer is ended first. Returns whether it came to its end.
    pub async fn run(&self, sending: impl Future<Output = io::Result<()>>) -> bool {
        let Some(outcome) = self.viewer.ended.run_until_cancelled(sending).await else { return false };
        self.viewer.end(outcome.as_ref().map_or_else(EndReason::of_connection, |()| EndReason::Finished));
        outcome.is_ok()
    }
}

impl Transfer {
    /// What a viewer without a feed adds to those of the live channel.
    fn channel_viewers(self) -> isize {
        (self == Self::Segments).into()
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        self.viewer.channel.audience.count_viewer(-self.viewer.transfer.channel_viewers());
    }
}
