//! Collects what a viewer is sent, while someone is looking on.

use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::live::{Monitor, Sent};

/// A viewer's pictures are kept for this long after the last look, and at most this many of them.
const ATTENTION: Duration = Duration::from_secs(3);
const MOST_WAITING: usize = 200;

#[derive(Default)]
pub struct Tap(Mutex<Option<Open>>);

struct Open {
    until: Instant,
    waiting: Vec<Sent>,
    monitor: Arc<Mutex<Monitor>>,
}

impl Tap {
    pub fn show(&self, sent: impl FnOnce() -> Sent) {
        let open = &mut *self.0.lock();
        open.take_if(|open| open.until < Instant::now() || open.waiting.len() >= MOST_WAITING);
        if let Some(open) = open {
            open.waiting.push(sent());
        }
    }

    /// Opens it, or keeps it open. Returns what was sent since the last look, and the monitor that has seen the rest.
    pub fn look(&self) -> (Vec<Sent>, Arc<Mutex<Monitor>>) {
        let until = Instant::now() + ATTENTION;
        let mut open = self.0.lock();
        let open = open.get_or_insert_with(|| Open { until, waiting: Vec::new(), monitor: Arc::default() });
        open.until = until;
        (std::mem::take(&mut open.waiting), open.monitor.clone())
    }
}
