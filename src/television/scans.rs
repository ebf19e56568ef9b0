//! Opens each multiplex that is on demand once, for as long as it takes to learn its programmes.

use super::lineups::Lineups;
use crate::channel::{Channel, Channels, Demand};
use crate::settings::Settings;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// It spans the wait for a NIT, and the time for which a programme that has gone keeps its channel.
const LONGEST_SCAN: Duration = Duration::from_secs(30);
/// Until a scan that has found no programme is tried again. That doubles each time.
const SHORTEST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_mins(10);

enum Stage {
    Due(Instant),
    Running { began: Instant, _demand: Demand },
    Over,
}

struct Scan {
    channel: Arc<Channel>,
    stage: Stage,
    next_pause: Duration,
}

impl Scan {
    fn is_running(&self) -> bool {
        matches!(self.stage, Stage::Running { .. })
    }

    fn end_if_over(&mut self, lineups: &Lineups, now: Instant) {
        let Stage::Running { began, .. } = self.stage else { return };
        let name = &self.channel.settings.name;
        if !lineups.has_settled(name, began) && now - began < LONGEST_SCAN && self.channel.outage().is_none() {
            return;
        }
        // Channels that are known can be opened by their viewers, which brings their changes too.
        self.stage = if lineups.has_channels(name) { Stage::Over } else { Stage::Due(now + self.next_pause) };
        self.next_pause = LONGEST_PAUSE.min(2 * self.next_pause);
        self.channel.audience.stop_lingering();
    }
}

#[derive(Default)]
pub struct Scans(Vec<Scan>);

impl Scans {
    /// A channel that has been started anew, as with another source, is scanned anew.
    pub fn arrange(&mut self, settings: &Settings, channels: &Channels, now: Instant) {
        self.0.retain(|scan| !scan.channel.stopped.is_cancelled());
        let wanted = settings.channels.iter().filter(|own| own.programmes.is_some() && own.on_demand);
        for channel in wanted.filter_map(|own| channels.configured(&own.name)) {
            if !self.0.iter().any(|scan| Arc::ptr_eq(&scan.channel, &channel)) {
                self.0.push(Scan { channel, stage: Stage::Due(now), next_pause: SHORTEST_PAUSE });
            }
        }
    }

    /// A server has few tuners, or allows one connection, so its multiplexes are scanned one after another.
    pub fn advance(&mut self, lineups: &Lineups, now: Instant) {
        let running = self.0.iter().filter(|scan| scan.is_running());
        let mut busy: Vec<_> = running.filter_map(|scan| scan.channel.settings.source.server()).collect();
        for scan in &mut self.0 {
            scan.end_if_over(lineups, now);
            if !matches!(scan.stage, Stage::Due(at) if at <= now) {
                continue;
            }
            let server = scan.channel.settings.source.server();
            if !server.as_ref().is_some_and(|server| busy.contains(server)) {
                scan.stage = Stage::Running { began: now, _demand: Demand::of(&scan.channel) };
                busy.extend(server);
            }
        }
    }
}
