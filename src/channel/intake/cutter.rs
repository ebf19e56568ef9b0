//! The way from a source's packets to units, and what it shows of the source.

use super::framer::Batch;
use super::multiplex_detector::MultiplexDetector;
use super::reporter::Reporter;
use super::tap::Tapped;
use crate::channel::Channel;
use crate::channel::origin::{Origin, Role};
use crate::channel::status::{DAMAGE, SourceState, StreamFault};
use bytes::Bytes;
use containers::{Conformer, Fault, Health, Packet, Selector};
use std::time::{Duration, Instant};
use tracing::{info, warn};
use transrate::live::{Handling, Ingest, Unit};

/// After this long without datagrams, what comes is no longer taken to go on from what came before.
const BREAK: Duration = Duration::from_secs(3);
/// Packets with neither picture nor sound count as live for this long. Some cameras send a picture only every few seconds.
const LONGEST_BLANK: Duration = Duration::from_secs(5);
/// A new source's packets wait this long for its tables.
const TABLES: Duration = Duration::from_millis(1200);

pub struct UnitCutter<'a> {
    channel: &'a Channel,
    pub origin: Origin,
    health: Health,
    selector: Option<Selector>,
    /// These two outlast a break.
    conformer: Conformer,
    reporter: Reporter,
    ingest: Ingest,
    pub units: Vec<Unit>,
    began: Instant,
    first_fed: Option<Instant>,
    fed: Option<Instant>,
    /// When picture or sound last came.
    content_at: Option<Instant>,
    multiplex_detector: MultiplexDetector,
}

impl<'a> UnitCutter<'a> {
    /// Its first unit has this number.
    pub fn new(channel: &'a Channel, origin: Origin, number: u64) -> Self {
        Self {
            channel,
            health: Health::default(),
            selector: origin.programme.map(Selector::new),
            reporter: Reporter::new(channel, &origin, Instant::now()),
            origin,
            conformer: Conformer::default(),
            ingest: Ingest::new(number),
            units: Vec::new(),
            began: Instant::now(),
            first_fed: None,
            fed: None,
            content_at: None,
            multiplex_detector: MultiplexDetector::default(),
        }
    }

    pub fn next_number(&self) -> u64 {
        self.ingest.next_number()
    }

    /// Whether the source goes on where it stopped, for as long as its connection lasts.
    fn is_lossless(&self) -> bool {
        self.origin.url.endpoint().is_none()
    }

    fn is_fed(&self, now: Instant) -> bool {
        self.fed.is_some_and(|fed| now - fed < BREAK / 2)
    }

    pub fn push(&mut self, batch: &Batch, now: Instant) {
        let metrics = self.channel.metrics();
        let seconds = (now - self.began).as_secs_f64();
        metrics.bytes_in.inc_by(batch.bytes as u64);
        self.ingest.marks_damage |= batch.has_loss;
        if !batch.packets.is_empty() {
            self.first_fed.get_or_insert(now);
            self.fed = Some(now);
        }
        if batch.has_content {
            self.content_at = Some(now);
        }
        let tapped = || Tapped::Packets { packets: Bytes::copy_from_slice(&batch.packets), has_loss: batch.has_loss };
        self.channel.source.tap.send(tapped);
        let mut selected = Vec::new();
        for packet in Packet::all(&batch.packets) {
            self.health.push(packet, seconds);
            if let Some(selector) = &mut self.selector {
                selector.push(packet, &mut selected);
            }
        }
        let own = if self.selector.is_some() { &selected } else { &batch.packets };
        let mut conformed = Vec::with_capacity(own.len());
        Packet::all(own).for_each(|packet| self.conformer.push(packet, &mut conformed));
        self.cut(&conformed, now);
        if batch.ends_picture && !self.conformer.is_waiting() {
            self.ingest.end_picture(now, &mut self.units);
        }
        self.multiplex_detector.push(&conformed, &self.ingest.tables);
        // Until the first verdict, viewers wait for it. After that, each tick is soon enough.
        if self.channel.is_multiplex().is_none() {
            self.detect_multiplex(now);
        }
        self.ingest.tick(now, &mut self.units);
        let tables = self.selector.as_ref().map_or(&self.conformer.tables, |selector| &selector.tables);
        self.reporter.push(&batch.packets, tables, now);
        let mut faults = self.health.take(tables, seconds);
        faults[Fault::SyncLoss as usize] += batch.sync_losses;
        if faults.iter().any(|&count| count > 0) {
            metrics.faults.iter().zip(faults).for_each(|(metric, count)| metric.inc_by(count));
            self.channel.status.lock().faulted = Some(now);
        }
        if DAMAGE.into_iter().any(|fault| faults[fault as usize] > 0) {
            self.channel.status.lock().damaged = Some(now);
        }
    }

    fn cut(&mut self, packets: &[u8], now: Instant) {
        Packet::all(packets).for_each(|packet| self.ingest.push(packet, now, &mut self.units));
    }

    /// What comes next is from `origin`, and does not go on from what came before. Unless that `is_clean`, a picture that
    /// it may have cut short is left out.
    pub fn break_off(&mut self, now: Instant, is_clean: bool) {
        self.channel.source.tap.send(|| Tapped::Broke { is_clean });
        if is_clean {
            self.ingest.flush(now, &mut self.units);
        } else {
            self.ingest.break_off(now, &mut self.units);
        }
        let mut next = Self::new(self.channel, self.origin.clone(), self.next_number());
        next.units = std::mem::take(&mut self.units);
        if self.reporter.role == self.origin.role {
            std::mem::swap(&mut next.reporter, &mut self.reporter);
        }
        // With no viewers, nobody knows the old PIDs.
        if self.channel.is_read() {
            next.conformer = std::mem::take(&mut self.conformer);
            next.conformer.break_off();
        }
        *self = next;
    }

    pub fn tick(&mut self, now: Instant, has_backup: bool) {
        if self.conformer.is_waiting() && self.first_fed.is_some_and(|first| now - first > TABLES) {
            let mut held = Vec::new();
            self.conformer.settle(&mut held);
            self.cut(&held, now);
        }
        // Half a picture waits for its rest, or to be left out when a backup takes over.
        if !((self.is_lossless() || has_backup) && self.ingest.is_mid_picture()) {
            self.ingest.tick(now, &mut self.units);
        }
        if !self.is_lossless() && self.fed.is_some_and(|fed| now - fed > BREAK) {
            self.break_off(now, false);
        }
        self.detect_multiplex(now);
        self.report(now);
        let tables = self.selector.as_ref().map_or(&self.conformer.tables, |selector| &selector.tables);
        self.reporter.tick(self.channel, tables, now);
    }

    fn detect_multiplex(&self, now: Instant) {
        let verdict =
            self.first_fed.and_then(|first| self.multiplex_detector.is_multiplex(&self.ingest.tables, now - first));
        if verdict.is_some() {
            self.channel.status.lock().is_multiplex = verdict;
        }
    }

    fn has_content(&self, now: Instant) -> bool {
        self.content_at.is_some_and(|at| now - at < LONGEST_BLANK)
    }

    fn fault(&self, now: Instant) -> Option<StreamFault> {
        let has_had_time = self.first_fed.is_some_and(|first| now - first > TABLES);
        if let Some(selector) = self.selector.as_ref().filter(|selector| selector.is_absent()) {
            Some(StreamFault::NoSuchProgramme { present: selector.tables.programmes.keys().copied().collect() })
        } else if has_had_time && !self.has_content(now) {
            Some(StreamFault::NoContent)
        } else if let Some(Handling::Relay(reason)) = self.ingest.video.map(|video| video.handling) {
            Some(StreamFault::UnreadableVideo(reason))
        } else {
            None
        }
    }

    fn report(&self, now: Instant) {
        let state = match self.origin.role {
            _ if !self.is_fed(now) || !self.has_content(now) => SourceState::Silent,
            Role::Backup => SourceState::Backup,
            Role::Primary if self.channel.multiplex_source().is_some_and(|own| own.is_on_backup()) => {
                SourceState::Backup
            }
            Role::Primary => SourceState::Live,
        };
        let status = &mut *self.channel.status.lock();
        if status.state != state {
            info!(channel = *self.channel.settings.name, ?state, "the source changed state");
            status.state = state;
        }
        self.channel.set_up(state != SourceState::Silent);
        status.is_fed = self.is_fed(now);
        if !status.is_fed {
            return;
        }
        status.video = self.ingest.video;
        status.streams = self.ingest.tables.streams().collect();
        let fault = self.fault(now);
        if let Some(fault) = fault.as_ref().filter(|&fault| status.fault.as_ref() != Some(fault)) {
            warn!(channel = *self.channel.settings.name, "{fault}");
        }
        status.fault = fault;
    }
}
