//! Whether a conversion works. An ffmpeg may lack a decoder or an encoder, and only running it tells.

use parking_lot::Mutex;
use std::time::{Duration, Instant};

const GLANCE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Default)]
struct Record {
    /// When someone first waited for it.
    asked: Option<Instant>,
    failures: u32,
    has_output: bool,
}

#[derive(Default)]
pub struct Health(Mutex<Record>);

impl Health {
    pub fn note_output(&self) {
        self.0.lock().has_output = true;
    }

    pub fn note_failure(&self) {
        let mut record = self.0.lock();
        record.failures = record.failures.saturating_add(1);
    }

    /// Whether it fails before it puts anything out. That is waited for only while it is younger than `patience`.
    pub async fn is_hopeless(&self, patience: Duration) -> bool {
        /// One failure may be due to a damaged frame at the start.
        const TRIES: u32 = 2;
        let asked = *self.0.lock().asked.get_or_insert_with(Instant::now);
        loop {
            let record = *self.0.lock();
            if record.has_output {
                return false;
            } else if record.failures >= TRIES || asked.elapsed() >= patience {
                return record.failures > 0;
            }
            tokio::time::sleep(GLANCE).await;
        }
    }
}
