//! Keeps a viewer's status and series up to date.

use super::Viewer;
use super::cursor::Cursor;
use crate::channel::ViewerMode;
use crate::metrics::Metrics;
use containers::Bitrate;
use prometheus::Histogram;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tracing::debug;

const BYTES_PER_SECOND: [f64; 8] = [2.5e4, 6.25e4, 1.25e5, 2.5e5, 5e5, 1e6, 2e6, 4e6];
const LAG_SECONDS: [f64; 9] = [0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 2.0, 5.0];
/// The status follows the transport at most this often, and its rate is taken over about this long.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);
const RATE_SPAN: Duration = Duration::from_millis(1250);
const HISTOGRAM_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct ViewerMetrics {
    rate: Histogram,
    lag: Histogram,
}

impl ViewerMetrics {
    pub fn new(metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            rate: metrics.histogram(
                "viewer_rate_bytes_per_second",
                "Each viewer's rate, once a second.",
                &BYTES_PER_SECOND,
            )?,
            lag: metrics.histogram(
                "viewer_lag_seconds",
                "How far behind the source each viewer is, once a second.",
                &LAG_SECONDS,
            )?,
        })
    }
}

/// A transport's word on how it is going.
#[derive(Clone, Copy)]
pub struct Progress {
    pub at: Instant,
    /// So far.
    pub delivered_bytes: u64,
    pub timeouts: u64,
    /// Of the oldest picture on its way, in seconds.
    pub lateness: f64,
}

pub struct Meter {
    viewer: Arc<Viewer>,
    metrics: ViewerMetrics,
    recent: VecDeque<Progress>,
    /// When the histograms last saw this viewer.
    counted_at: Instant,
}

impl Meter {
    pub fn new(viewer: Arc<Viewer>, metrics: ViewerMetrics) -> Self {
        viewer.channel.metrics().viewers[ViewerMode::Normal as usize].inc();
        Self { counted_at: viewer.since, viewer, metrics, recent: VecDeque::new() }
    }

    /// `target` is none for the source's own bytes.
    pub fn note_sent(&self, bytes: u64, source: Bitrate, target: Option<Bitrate>) {
        self.note_bytes(bytes);
        let metrics = self.viewer.channel.metrics();
        let mut status = self.viewer.status.lock();
        let mode = if target.is_some() { ViewerMode::Frugal } else { ViewerMode::Normal };
        if status.mode != mode {
            debug!(viewer = self.viewer.id, ?mode, "the mode changed");
            metrics.viewers[status.mode as usize].dec();
            metrics.viewers[mode as usize].inc();
            status.mode = mode;
        }
        status.source = source;
        status.target = target;
    }

    pub fn note_bytes(&self, bytes: u64) {
        self.viewer.channel.metrics().bytes_out.inc_by(bytes);
        self.viewer.status.lock().bytes += bytes;
    }

    /// Of what has been sent.
    pub fn note_time(&self, seconds: f64, is_shrunk: bool) {
        let mut status = self.viewer.status.lock();
        status.sent_seconds += seconds;
        status.shrunk_seconds += if is_shrunk { seconds } else { 0.0 };
    }

    pub fn note_skip(&self) {
        debug!(viewer = self.viewer.id, "skipping to a key picture");
        self.viewer.status.lock().skips += 1;
        self.viewer.channel.metrics().skips.inc();
    }

    pub fn report(&mut self, progress: Progress, cursor: &Cursor) {
        let now = progress.at;
        if self.recent.back().is_some_and(|last| now - last.at < REPORT_INTERVAL && last.timeouts == progress.timeouts)
        {
            return;
        }
        self.recent.push_back(progress);
        while self.recent.pop_front_if(|oldest| now - oldest.at > RATE_SPAN).is_some() {}
        let oldest = self.recent[0];
        let bytes = progress.delivered_bytes.saturating_sub(oldest.delivered_bytes);
        let (age, waiting) = cursor.backlog().map_or((0.0, 0), |(next, count)| (next.age(now), count));
        let mut status = self.viewer.status.lock();
        self.viewer.channel.metrics().timeouts.inc_by(progress.timeouts - status.timeouts);
        status.timeouts = progress.timeouts;
        status.delivered = Bitrate::of(bytes as usize, (now - oldest.at).max(REPORT_INTERVAL).as_secs_f64());
        status.lag = age.max(progress.lateness).max(0.0);
        status.waiting = waiting;
        status.recent.note_delivered(progress.delivered_bytes, now);
        if now - self.counted_at >= HISTOGRAM_INTERVAL {
            self.counted_at = now;
            self.metrics.rate.observe(status.delivered.0 / 8.0);
            self.metrics.lag.observe(status.lag);
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.viewer.channel.metrics().viewers[self.viewer.status().mode as usize].dec();
    }
}
