//! Follows what the channels report of their broadcasts, and changes the channels and the guide to match.

use super::lineups::Lineups;
use super::past::{keep_past, unix_now};
use super::scans::Scans;
use crate::channel::{BroadcastReport, Channels};
use crate::configuration::Configuration;
use crate::guide::{Guide, ScheduleKey};
use crate::resources::Resources;
use crate::timeshift::Timeshift;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep;
use tracing::{info, warn};

/// Reports that may wait. A channel whose report finds no room makes it later.
const QUEUE: usize = 256;
const SCAN_TICK: Duration = Duration::from_millis(250);
/// However often a broadcast changes its mind, the settings are composed no more often than this.
const SHORTEST_CHANGE_INTERVAL: Duration = Duration::from_secs(1);
/// A crash loses no more of the guide than came in this time.
const UPKEEP_INTERVAL: Duration = Duration::from_mins(10);

pub struct Television {
    pub lineups: Arc<Lineups>,
    pub guide: Arc<Guide>,
    pub configuration: Arc<Configuration>,
    pub resources: Arc<Resources>,
    pub channels: Arc<Channels>,
    pub timeshift: Arc<Timeshift>,
}

impl Television {
    /// Never returns.
    pub async fn follow(self) {
        let changed = Notify::new();
        tokio::join!(
            self.take_reports(&changed),
            self.apply_changes(&changed),
            self.follow_settings(),
            self.keep_guide()
        );
    }

    async fn take_reports(&self, changed: &Notify) {
        let (sender, mut reports) = mpsc::channel(QUEUE);
        self.channels.report_broadcasts(sender);
        while let Some(BroadcastReport { channel: name, census, events }) = reports.recv().await {
            if census.is_some_and(|census| self.lineups.follow(&name, &census, Instant::now())) {
                info!(channel = name, "its programmes have changed");
                changed.notify_one();
            }
            let Some(channel) = self.channels.configured(&name) else { continue };
            let settings = &channel.settings;
            for announced in events {
                let programme =
                    if settings.programmes.is_some() { Some(announced.programme) } else { settings.programme };
                let key = ScheduleKey { channel: name.clone(), programme };
                self.guide.schedules.note(key, settings, announced.event, unix_now());
                tokio::task::consume_budget().await;
            }
        }
    }

    async fn apply_changes(&self, changed: &Notify) {
        loop {
            changed.notified().await;
            if let Err(fault) = self.configuration.refresh().await {
                warn!(%fault, "the programmes' channels cannot be changed; trying again");
                changed.notify_one();
            }
            sleep(SHORTEST_CHANGE_INTERVAL).await;
        }
    }

    async fn follow_settings(&self) {
        let mut reloaded = self.resources.reloaded.subscribe();
        let mut scans = Scans::default();
        loop {
            let settings = self.resources.settings();
            self.guide.schedules.follow_channels(&settings.channels, unix_now());
            scans.arrange(&settings, &self.channels, Instant::now());
            drop(settings);
            loop {
                scans.advance(&self.lineups, Instant::now());
                if tokio::time::timeout(SCAN_TICK, reloaded.changed()).await.is_ok() {
                    break;
                }
            }
        }
    }

    async fn keep_guide(&self) {
        loop {
            sleep(UPKEEP_INTERVAL).await;
            let settings = self.resources.settings();
            let records = settings.channels.iter().any(|channel| settings.timeshift_of(channel).is_some());
            let edition =
                if records { self.guide.fresh_edition(&settings).await } else { self.guide.edition(&settings) };
            let timeshift = self.timeshift.clone();
            _ = tokio::task::spawn_blocking(move || keep_past(&edition, &settings, &timeshift)).await;
            self.guide.save().await;
        }
    }
}
