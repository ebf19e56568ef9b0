//! Keeps a channel's source open, falls back on its backup, and turns the bytes into units.

use super::Node;
use super::channel::{Channel, SourceState};
use crate::container::{Format, Framing, Health, Packet, Piece, Scanner, Selector};
use crate::net::{Connection, Locator, Surroundings, Trouble};
use crate::pipeline::live::{Ingest, Unit};
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tracing::{error, info, warn};

/// The wait before opening a source again, at first and at most.
const BACK_OFF: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(8)];
/// Reads that may wait to be cut. A full queue holds the source back, and the kernel's buffer takes over.
const QUEUE: usize = 64;
const TICK: Duration = Duration::from_millis(100);
/// After this long without bytes, what comes is no longer taken to go on from what came before.
const BREAK: Duration = Duration::from_secs(3);

enum Event {
    /// With whether RTP packets were lost for good.
    Bytes(Vec<u8>, bool),
    /// The connection ended.
    Broke,
}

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
            channel.metrics(&node).up.set(ended.into());
            if !ended {
                error!(channel = ?*channel.settings.name, "the channel restarts after a panic");
                channel.metrics(&node).restarts.inc();
                tokio::time::sleep(BACK_OFF[0]).await;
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
    let (mut cutting, mut ticks) = (Cutting::new(channel, *number), tokio::time::interval(TICK));
    // When the primary source last delivered, and since when it has done so steadily.
    let (mut heard, mut steady_since, mut on_backup) = (Instant::now(), Instant::now(), false);
    channel.status.lock().state = SourceState::Silent;
    loop {
        let event = tokio::select! {
            () = &mut primary => return,
            Some(()) = futures_util::future::OptionFuture::from(backup.as_mut()) => return,
            event = events.recv() => event,
            _ = ticks.tick() => None,
        };
        let (now, settings) = (Instant::now(), node.settings());
        if let Some((false, Event::Bytes(..))) = event {
            steady_since = if now - heard > *settings.backup_after { now } else { steady_since };
            heard = now;
        }
        let is_silent = now - heard > *settings.backup_after;
        let wants_backup =
            is_silent || (on_backup && cutting.is_fed(now) && now - steady_since < *settings.backup_after);
        if let Some(locator) = channel.settings.backup.as_ref().filter(|_| wants_backup != on_backup) {
            warn!(channel = ?*channel.settings.name, "switching to the {} source", if wants_backup { "backup" } else { "primary" });
            (on_backup, backup) =
                (wants_backup, wants_backup.then(|| Box::pin(pull(node, channel, locator, (true, sender.clone())))));
            cutting.break_off(now);
        }
        match event {
            Some((from_backup, _)) if from_backup != on_backup => {}
            Some((_, Event::Bytes(bytes, has_loss))) => {
                cutting.ingest.marks_damage |= has_loss;
                cutting.push(&bytes, now, node);
            }
            Some((_, Event::Broke)) => cutting.break_off(now),
            None if !channel.is_wanted(*settings.linger) => return,
            None => cutting.tick(now, on_backup, node),
        }
        if !cutting.units.is_empty() {
            let lag = if channel.viewers() > 0 { settings.max_lag.as_secs_f64() + 0.5 } else { 0.0 };
            // A number is left out, so that a viewer who outlives this run finds a gap.
            *number = cutting.ingest.next_number() + 1;
            cutting.units.drain(..).for_each(|unit| channel.timeline.push(unit, lag));
            channel.news.send_replace(());
        }
    }
}

fn surroundings(node: &Node, channel: &Channel, is_backup: bool) -> Surroundings {
    let settings = node.settings();
    let second_path =
        channel.settings.second_source.as_ref().filter(|_| !is_backup).and_then(|second| second.endpoint().cloned());
    let sources = settings
        .channels
        .iter()
        .flat_map(|channel| channel.backup.iter().chain(&channel.second_source).chain([&channel.source]));
    Surroundings {
        patience: *settings.source_timeout,
        second_path,
        taken: sources.filter_map(|source| Some(source.endpoint()?.address)).collect(),
    }
}

/// Reads a source, and opens it again whenever it fails.
async fn pull(
    node: &Node,
    channel: &Channel,
    locator: &Locator,
    (is_backup, events): (bool, mpsc::Sender<(bool, Event)>),
) {
    let (mut wait, metrics, mut reported) = (BACK_OFF[0], channel.metrics(node), String::new());
    loop {
        let (opened, began) =
            (Connection::open(locator, &surroundings(node, channel, is_backup)).await, Instant::now());
        channel.tried.cancel();
        let error = match opened {
            Err(error) => error,
            Ok(mut connection) => loop {
                let (mut bytes, mut trouble) = (Vec::new(), Trouble::default());
                if let Err(error) = connection.read(&mut bytes, &mut trouble).await {
                    break error;
                }
                let counts = [trouble.kernel_drops, trouble.rtp_lost, trouble.rtp_repaired];
                metrics.troubles.iter().zip(counts).for_each(|(metric, count)| metric.inc_by(count));
                _ = events.send((is_backup, Event::Bytes(bytes, trouble.rtp_lost > 0))).await;
            },
        };
        if began.elapsed() > BACK_OFF[1] / 4 {
            (wait, reported) = (BACK_OFF[0], String::new());
        }
        if reported != error.to_string() {
            reported = error.to_string();
            warn!(channel = ?*channel.settings.name, source = ?locator.to_string(), error = ?reported, "the source failed; trying again");
        }
        channel.status.lock().error = Some(reported.clone());
        _ = events.send((is_backup, Event::Broke)).await;
        tokio::time::sleep(wait.mul_f64(0.75 + fastrand::f64() / 2.0)).await;
        wait = (2 * wait).min(BACK_OFF[1]);
        metrics.reconnects.inc();
    }
}

/// The way from a source's bytes to units.
struct Cutting<'a> {
    channel: &'a Channel,
    scanner: Scanner,
    health: Health,
    selector: Option<Selector>,
    ingest: Ingest,
    units: Vec<Unit>,
    began: Instant,
    fed: Option<Instant>,
}

impl<'a> Cutting<'a> {
    fn new(channel: &'a Channel, number: u64) -> Self {
        let (scanner, selector) =
            (Scanner::new(Format::Transport(Framing::Plain)), channel.settings.programme.map(Selector::new));
        let (health, ingest) = (Health::default(), Ingest::new(number));
        Self { channel, scanner, health, selector, ingest, units: Vec::new(), began: Instant::now(), fed: None }
    }

    fn is_fed(&self, now: Instant) -> bool {
        self.fed.is_some_and(|fed| now - fed < BREAK / 2)
    }

    fn push(&mut self, bytes: &[u8], now: Instant, node: &Node) {
        let (metrics, seconds) = (self.channel.metrics(node), (now - self.began).as_secs_f64());
        metrics.bytes_in.inc_by(bytes.len() as u64);
        self.scanner.push(bytes);
        let mut selected = Vec::new();
        loop {
            let is_whole = self.scanner.is_aligned();
            match (self.scanner.next(is_whole), &mut self.selector) {
                (Some((Piece::Transport(packet), _)), selector) => {
                    self.health.push(packet, seconds);
                    self.fed = Some(now);
                    match selector {
                        Some(selector) => selector.push(packet, &mut selected),
                        None => self.ingest.push(packet, now, &mut self.units),
                    }
                }
                (Some(_), _) => self.health.junk(),
                (None, _) => break,
            }
        }
        Packet::all(&selected).for_each(|packet| self.ingest.push(packet, now, &mut self.units));
        self.ingest.tick(now, &mut self.units);
        let faults =
            self.health.take(self.selector.as_ref().map_or(&self.ingest.tables, |selector| &selector.tables), seconds);
        if faults != [0; 7] {
            metrics.faults.iter().zip(faults).for_each(|(metric, count)| metric.inc_by(count));
            self.channel.status.lock().faulted = Some(now);
        }
    }

    fn break_off(&mut self, now: Instant) {
        self.ingest.flush(now, &mut self.units);
        *self = Self { units: std::mem::take(&mut self.units), ..Self::new(self.channel, self.ingest.next_number()) };
    }

    fn tick(&mut self, now: Instant, on_backup: bool, node: &Node) {
        self.ingest.tick(now, &mut self.units);
        if self.fed.is_some_and(|fed| now - fed > BREAK) {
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
            info!(channel = ?*self.channel.settings.name, ?state, "the source changed state");
        }
        self.channel.metrics(node).up.set((state != SourceState::Silent).into());
        if state != SourceState::Silent {
            (status.video, status.streams) = (self.ingest.video, self.ingest.tables.streams().collect());
            let absent = self.selector.as_ref().filter(|selector| selector.is_absent());
            let fault = absent.map(|selector| {
                format!("the source has no such programme, only {:?}", selector.tables.programmes.keys())
            });
            let obstacle = status.video.and_then(|video| video.obstacle);
            let fault = fault.or(obstacle.map(|reason| format!("the video passes untouched: {reason}")));
            if let Some(fault) = fault.as_ref().filter(|&fault| status.error.as_ref() != Some(fault)) {
                warn!(channel = ?*self.channel.settings.name, "{fault}");
            }
            status.error = fault.or(status.error.take().filter(|_| on_backup));
        }
    }
}
