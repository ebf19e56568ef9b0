//! Keeps a channel's source open, falls back on its backup, and turns the packets into units.

use super::framer::Batch;
use super::pull::{Event, pull};
use super::{Channel, SourceState};
use crate::container::{Fault, Health, Packet, Selector};
use crate::net::Locator;
use crate::node::Node;
use crate::pipeline::live::{Handling, Ingest, Unit};
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tracing::{error, info, warn};

const RESTART: Duration = Duration::from_millis(250);
/// Reads that may wait to be cut. A full queue holds the source back, and the kernel's buffer takes over.
const QUEUE: usize = 64;
const TICK: Duration = Duration::from_millis(100);
/// After this long without datagrams, what comes is no longer taken to go on from what came before.
const BREAK: Duration = Duration::from_secs(3);

/// Runs a channel until it is stopped. A panic costs it its past, and nobody else anything.
pub async fn supervise(node: Arc<Node>, channel: Arc<Channel>) {
    let mut number = 0;
    let running = async {
        loop {
            while !channel.is_wanted(*node.settings().linger) {
                channel.demand.notified().await;
            }
            let ended = tokio::select! {
                ended = AssertUnwindSafe(run(&node, &channel, &mut number)).catch_unwind() => ended.is_ok(),
                () = channel.restart.notified() => false,
            };
            channel.timeline.clear();
            channel.pool.release();
            channel.status.lock().state = SourceState::Idle;
            channel.set_up(&node, ended);
            if !ended {
                error!(channel = *channel.settings.name, "the channel restarts after a panic");
                channel.metrics(&node).restarts.inc();
                tokio::time::sleep(RESTART).await;
            }
        }
    };
    channel.stopped.run_until_cancelled(running).await;
}

/// Returns when the channel is no longer wanted.
async fn run(node: &Node, channel: &Channel, number: &mut u64) {
    let (sender, mut events) = mpsc::channel(QUEUE);
    let primary = pull(node, channel, &channel.settings.source, (false, sender.clone()));
    let (mut primary, mut backup) = (std::pin::pin!(primary), None);
    let (mut cutting, mut ticks) =
        (Cutting::new(channel, &channel.settings.source, *number), tokio::time::interval(TICK));
    // When the primary source last delivered content, and since when it has done so steadily.
    let (mut heard, mut steady_since, mut on_backup) = (Instant::now(), Instant::now(), false);
    channel.status.lock().state = SourceState::Silent;
    channel.status.lock().failures = Default::default();
    loop {
        let event = tokio::select! {
            () = &mut primary => return,
            Some(()) = futures_util::future::OptionFuture::from(backup.as_mut()) => return,
            event = events.recv() => event,
            _ = ticks.tick() => None,
        };
        let (now, settings) = (Instant::now(), node.settings());
        if let Some((false, Event::Read(Batch { has_content: true, .. }, _))) = event {
            steady_since = if now - heard > *settings.backup_after { now } else { steady_since };
            heard = now;
        }
        let is_silent = now - heard > *settings.backup_after;
        let wants_backup =
            is_silent || (on_backup && cutting.is_fed(now) && heard - steady_since < *settings.backup_after);
        if let Some(locator) = channel.settings.backup.as_ref().filter(|_| wants_backup != on_backup) {
            warn!(
                channel = *channel.settings.name,
                "switching to the {} source",
                if wants_backup { "backup" } else { "primary" }
            );
            (on_backup, backup) =
                (wants_backup, wants_backup.then(|| Box::pin(pull(node, channel, locator, (true, sender.clone())))));
            channel.status.lock().failures[1] = None;
            cutting.source = if on_backup { locator } else { &channel.settings.source };
            cutting.break_off(now);
        }
        match event {
            Some((from_backup, _)) if from_backup != on_backup => {}
            Some((_, Event::Read(batch, has_loss))) => {
                cutting.ingest.marks_damage |= has_loss;
                cutting.push(&batch, now, node);
            }
            Some((_, Event::Broke)) => cutting.break_off(now),
            None if !channel.is_wanted(*settings.linger) => return,
            None => cutting.tick(now, on_backup, node),
        }
        if !cutting.units.is_empty() {
            let lag = if channel.viewers() > 0 { settings.max_lag.as_secs_f64() + 0.5 } else { 0.0 };
            // A number is left out, so that a viewer who outlives this run finds a gap.
            *number = cutting.ingest.next_number() + 1;
            for unit in cutting.units.drain(..) {
                channel.headroom.advance(unit.seconds, unit.rates.decoding, node.workers.count);
                channel.timeline.push(unit, lag);
            }
            channel.news.send_replace(());
        }
    }
}

/// The way from a source's packets to units.
struct Cutting<'a> {
    channel: &'a Channel,
    source: &'a Locator,
    health: Health,
    selector: Option<Selector>,
    ingest: Ingest,
    units: Vec<Unit>,
    began: Instant,
    fed: Option<Instant>,
}

impl<'a> Cutting<'a> {
    fn new(channel: &'a Channel, source: &'a Locator, number: u64) -> Self {
        let (health, selector, ingest) =
            (Health::default(), channel.settings.programme.map(Selector::new), Ingest::new(number));
        Self { channel, source, health, selector, ingest, units: Vec::new(), began: Instant::now(), fed: None }
    }

    /// Whether the source goes on where it stopped, for as long as its connection lasts.
    fn is_lossless(&self) -> bool {
        self.source.endpoint().is_none()
    }

    fn is_fed(&self, now: Instant) -> bool {
        self.fed.is_some_and(|fed| now - fed < BREAK / 2)
    }

    fn push(&mut self, batch: &Batch, now: Instant, node: &Node) {
        let (metrics, seconds) = (self.channel.metrics(node), (now - self.began).as_secs_f64());
        metrics.bytes_in.inc_by(batch.bytes as u64);
        let mut selected = Vec::new();
        for packet in Packet::all(&batch.packets) {
            self.health.push(packet, seconds);
            self.fed = Some(now);
            match &mut self.selector {
                Some(selector) => selector.push(packet, &mut selected),
                None => self.ingest.push(packet, now, &mut self.units),
            }
        }
        Packet::all(&selected).for_each(|packet| self.ingest.push(packet, now, &mut self.units));
        self.ingest.tick(now, &mut self.units);
        let mut faults =
            self.health.take(self.selector.as_ref().map_or(&self.ingest.tables, |selector| &selector.tables), seconds);
        faults[Fault::SyncLoss as usize] += batch.sync_losses;
        if faults != [0; 7] {
            metrics.faults.iter().zip(faults).for_each(|(metric, count)| metric.inc_by(count));
            self.channel.status.lock().faulted = Some(now);
        }
    }

    fn break_off(&mut self, now: Instant) {
        self.ingest.break_off(now, &mut self.units);
        *self = Self {
            units: std::mem::take(&mut self.units),
            ..Self::new(self.channel, self.source, self.ingest.next_number())
        };
    }

    fn tick(&mut self, now: Instant, on_backup: bool, node: &Node) {
        // Half a picture waits for its rest, or to be left out when a backup takes over.
        if !((self.is_lossless() || self.channel.settings.backup.is_some()) && self.ingest.is_mid_picture()) {
            self.ingest.tick(now, &mut self.units);
        }
        if !self.is_lossless() && self.fed.is_some_and(|fed| now - fed > BREAK) {
            self.break_off(now);
        }
        let state = if !self.is_fed(now) {
            SourceState::Silent
        } else if on_backup {
            SourceState::Backup
        } else {
            SourceState::Live
        };
        let status = &mut *self.channel.status.lock();
        if std::mem::replace(&mut status.state, state) != state {
            info!(channel = *self.channel.settings.name, ?state, "the source changed state");
        }
        self.channel.set_up(node, state != SourceState::Silent);
        if state != SourceState::Silent {
            (status.video, status.streams) = (self.ingest.video, self.ingest.tables.streams().collect());
            let absent = self.selector.as_ref().filter(|selector| selector.is_absent());
            let fault = absent.map(|selector| {
                format!("the source has no such programme, only {:?}", selector.tables.programmes.keys())
            });
            let obstacle = match status.video.map(|video| video.handling) {
                Some(Handling::Relay(reason)) => Some(reason),
                _ => None,
            };
            let fault = fault.or(obstacle.map(|reason| format!("the video passes untouched: {reason}")));
            if let Some(fault) = fault.as_ref().filter(|&fault| status.fault.as_ref() != Some(fault)) {
                warn!(channel = *self.channel.settings.name, "{fault}");
            }
            status.fault = fault;
        }
    }
}
