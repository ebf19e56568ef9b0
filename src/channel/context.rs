//! What all of a node's channels share.

use super::broadcast_report::BroadcastReport;
use super::contention::Contention;
use super::metrics::Families;
use crate::metrics::Metrics;
use crate::resources::{Quota, Resources};
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use tokio::sync::{mpsc, watch};

pub struct Context {
    pub resources: Arc<Resources>,
    pub families: Families,
    /// Where the configured sources listen.
    pub listening: watch::Sender<Vec<SocketAddr>>,
    pub contention: Contention,
    pub broadcast_reports: OnceLock<mpsc::Sender<BroadcastReport>>,
    /// Channels on demand that are open with nobody watching.
    pub lingering: Quota,
    pub video_conversions: Quota,
    pub sound_conversions: Quota,
}

impl Context {
    pub fn new(resources: Arc<Resources>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            resources,
            families: Families::new(metrics)?,
            listening: watch::Sender::default(),
            contention: Contention::default(),
            broadcast_reports: OnceLock::new(),
            lingering: Quota::default(),
            video_conversions: Quota::default(),
            sound_conversions: Quota::default(),
        })
    }
}
