//! The viewers who have left.

use super::Viewer;
use super::ending::EndReason;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::SystemTime;

pub const MOST_VISITS: usize = 10_000;

#[derive(Debug, Deserialize, Serialize, utoipa::ToSchema)]
pub struct Visit {
    /// The one that the viewer had.
    pub id: u64,
    pub account: Option<String>,
    pub channel: String,
    pub peer: String,
    pub protocol: String,
    /// In Unix seconds.
    pub began: f64,
    pub ended: f64,
    pub bytes: u64,
    /// Of the time that it was sent, from 0 to 1.
    pub shrunk_share: f64,
    pub reason: EndReason,
}

impl Visit {
    pub(super) fn of(viewer: &Viewer, reason: EndReason) -> Self {
        let rounded = |value: f64| (value * 1e3).round() / 1e3;
        let status = viewer.status();
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let shrunk_share = if status.sent_seconds > 0.0 { status.shrunk_seconds / status.sent_seconds } else { 0.0 };
        Self {
            id: viewer.id,
            account: viewer.account(),
            channel: viewer.channel.settings.name.0.clone(),
            peer: viewer.peer.to_string(),
            protocol: viewer.protocol.into(),
            began: rounded(now.saturating_sub(viewer.since.elapsed()).as_secs_f64()),
            ended: rounded(now.as_secs_f64()),
            bytes: status.bytes,
            shrunk_share: rounded(shrunk_share),
            reason,
        }
    }
}

/// The newest visits.
#[derive(Default)]
pub struct History {
    visits: VecDeque<Arc<Visit>>,
    /// Since the node started.
    added: u64,
}

impl History {
    pub fn add(&mut self, visit: Visit) {
        if self.visits.len() >= MOST_VISITS {
            self.visits.pop_front();
        }
        self.visits.push_back(Arc::new(visit));
        self.added += 1;
    }

    /// It differs whenever the visits do.
    pub fn revision(&self) -> u64 {
        self.added
    }

    /// In the order in which they ended.
    pub fn visits(&self) -> Vec<Arc<Visit>> {
        self.visits.iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_only_the_newest() {
        let mut history = History::default();
        for id in 0..MOST_VISITS as u64 + 5 {
            let visit = serde_json::json!({"id": id, "channel": "tv", "peer": "", "protocol": "http", "began": 0,
                "ended": 0, "bytes": 0, "shrunk_share": 0, "reason": "left"});
            history.add(serde_json::from_value(visit).unwrap());
        }
        assert!(history.visits().iter().map(|visit| visit.id).eq(5..MOST_VISITS as u64 + 5));
    }
}
