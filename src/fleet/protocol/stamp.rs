//! When a message was sent, by the clock of its sender.

use serde::{Deserialize, Serialize};
use std::time::{Duration, SystemTime};

/// Microseconds of Unix time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Stamp(pub u64);

impl Stamp {
    /// Nodes' clocks may differ by this much.
    pub const TOLERANCE: Duration = Duration::from_secs(30);

    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64)
    }

    /// Zero if that is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }

    /// Itself, unless that would not be later than the last. A clock that was far ahead and has been set is believed.
    pub(super) fn after(self, last: Self) -> Self {
        if last.since(self) > Self::TOLERANCE { self } else { self.max(Self(last.0 + 1)) }
    }
}
