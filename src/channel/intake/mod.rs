//! Keeps a channel's sources open while it is wanted, and puts the units of the one in use on its timeline.

mod control;
mod cutter;
mod event;
mod failover;
mod framer;
mod layered;
mod multiplex_detector;
mod pacer;
mod programme;
mod reader;
mod rejoin;
mod reporter;
mod tap;

pub use control::SourceControl;
#[cfg(any(test, fuzzing))]
pub use rejoin::OverlapFilter;

use super::Channel;
use super::contention::Waiting;
use super::origin::{Origin, Role};
use super::status::{Outage, SourceState};
use crate::resources::Ticket;
use cutter::UnitCutter;
use event::{Event, Events, SourceEvent};
use failover::{Availability, Failover, FailoverSettings};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, OptionFuture};
use reader::read_source;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tracing::{error, warn};

const RESTART: Duration = Duration::from_millis(250);
/// Reads that may wait to be cut. A full queue holds the source back, and the kernel's buffer takes over.
const QUEUE: usize = 64;
const TICK: Duration = Duration::from_millis(100);
/// Viewers of a source that has ended are given this long to be sent the last of it.
const DRAIN_TIME: Duration = Duration::from_secs(1);
/// Channels that may stay open with nobody watching. One client could else open thousands, by asking for each in turn.
const MOST_LINGERING: u64 = 32;

pub fn start(channel: &Arc<Channel>) {
    *channel.source.task.lock() = Some(tokio::spawn(supervise(channel.clone())));
}

/// Runs a channel until it is stopped. A panic costs it its past, and nobody else anything.
async fn supervise(channel: Arc<Channel>) {
    let mut number = 0;
    let running = async {
        loop {
            while !channel.is_wanted(*channel.resources().settings().linger) {
                channel.audience.changed.notified().await;
            }
            channel.note_opening(Instant::now());
            let ended = tokio::select! {
                ended = AssertUnwindSafe(Intake::run(&channel, &mut number)).catch_unwind() => ended.is_ok(),
                () = channel.source.restart.notified() => false,
            };
            channel.note_closing(Instant::now());
            channel.release_memory();
            // This channel has done the lingering for both.
            if let Some(multiplex) = channel.multiplex_source() {
                multiplex.audience.stop_lingering();
            }
            channel.status.lock().outage = None;
            channel.status.lock().state = SourceState::Idle;
            // A refusal would else keep it from ever being opened again to see.
            channel.status.lock().is_multiplex = None;
            channel.set_up(ended);
            if !ended {
                error!(channel = *channel.settings.name, "the channel restarts after a panic");
                channel.metrics().restarts.inc();
                tokio::time::sleep(RESTART).await;
            }
        }
    };
    channel.stopped.run_until_cancelled(running).await;
}

struct Intake<'a> {
    channel: &'a Channel,
    events: Events,
    /// Each source is read while it has one of these.
    primary: Option<BoxFuture<'a, ()>>,
    backup: Option<BoxFuture<'a, ()>>,
    /// A reload may change it.
    backup_origin: Option<Origin>,
    share_server: bool,
    failover: Failover,
    cutter: UnitCutter<'a>,
    waiting: Option<Waiting<'a>>,
    lingering: Option<Ticket>,
    cut_at: Option<Instant>,
}

impl<'a> Intake<'a> {
    /// Returns when the channel is no longer wanted. `number` is that of the next unit.
    async fn run(channel: &'a Channel, number: &mut u64) {
        let (sender, mut events) = mpsc::channel(QUEUE);
        let mut ticks = tokio::time::interval(TICK);
        let mut intake = Self {
            channel,
            events: sender,
            primary: None,
            backup: None,
            backup_origin: None,
            share_server: false,
            failover: Failover::new(Instant::now()),
            cutter: UnitCutter::new(channel, channel.primary(), *number),
            waiting: None,
            lingering: None,
            cut_at: None,
        };
        channel.status.lock().state = SourceState::Silent;
        channel.status.lock().failures = Default::default();
        intake.follow_backup_setting(Instant::now());
        loop {
            intake.open_sources();
            let event = tokio::select! {
                Some(()) = OptionFuture::from(intake.primary.as_mut()) => return,
                Some(()) = OptionFuture::from(intake.backup.as_mut()) => return,
                event = events.recv() => event,
                _ = ticks.tick() => None,
            };
            let now = Instant::now();
            match event {
                Some(SourceEvent { role, event }) => intake.take(role, event, now),
                None if !intake.is_wanted() => return,
                None => intake.tick(now),
            }
            intake.publish(now, number);
        }
    }

    fn failover_settings(&self) -> FailoverSettings {
        let backup_after = *self.channel.resources().settings().backup_after;
        FailoverSettings { backup_after, has_backup: self.backup_origin.is_some(), share_server: self.share_server }
    }

    fn open_sources(&mut self) {
        let open = |origin| read_source(self.channel, origin, self.events.clone()).boxed();
        if self.primary.is_some() != self.failover.is_primary_open() {
            self.primary = self.failover.is_primary_open().then(|| open(self.channel.primary()));
        }
        let wanted = self.backup_origin.as_ref().filter(|_| self.failover.active == Role::Backup);
        if self.backup.is_some() != wanted.is_some() {
            self.backup = wanted.cloned().map(open);
        }
    }

    fn take(&mut self, role: Role, event: Event, now: Instant) {
        match &event {
            Event::Read(batch) if batch.has_content => self.failover.hear(role, now, self.failover_settings()),
            Event::Failed(kind) => self.failover.fail(role, *kind),
            Event::Read(_) | Event::Broke { .. } => {}
        }
        self.choose_source(now);
        match event {
            _ if role != self.failover.active => {}
            Event::Read(batch) => self.cutter.push(&batch, now),
            Event::Broke { is_clean } => self.cutter.break_off(now, is_clean),
            Event::Failed(_) => self.ask_for_room(now),
        }
    }

    fn tick(&mut self, now: Instant) {
        self.follow_backup_setting(now);
        self.choose_source(now);
        self.ask_for_room(now);
        let opener = self.channel.multiplex_source().map_or(self.channel, Arc::as_ref);
        let has_backup = opener.source.backup.lock().is_some();
        self.cutter.tick(now, has_backup);
        let outage = self.channel.multiplex_source().map_or_else(|| self.outage(now), |multiplex| multiplex.outage());
        self.channel.status.lock().outage = outage;
    }

    fn follow_backup_setting(&mut self, now: Instant) {
        let wanted = self.channel.source.backup.lock().clone();
        if wanted == self.backup_origin {
            return;
        }
        let server = wanted.as_ref().and_then(|origin| origin.url.server());
        self.share_server = server.is_some() && server == self.channel.settings.source.server();
        self.backup_origin = wanted;
        self.backup = None;
        self.failover.forget_backup(now);
        if self.failover.active == Role::Backup {
            self.switch(now);
        }
    }

    fn choose_source(&mut self, now: Instant) {
        if self.failover.decide(now, self.failover_settings()) {
            let name = if self.failover.active == Role::Backup { "backup" } else { "primary" };
            warn!(channel = *self.channel.settings.name, "switching to the {name} source");
            self.switch(now);
        }
    }

    fn switch(&mut self, now: Instant) {
        self.channel.status.lock().failures[Role::Backup as usize] = None;
        let backup = self.backup_origin.clone().filter(|_| self.failover.active == Role::Backup);
        self.cutter.origin = backup.unwrap_or_else(|| self.channel.primary());
        self.cutter.break_off(now, false);
    }

    fn is_lingering(&self) -> bool {
        self.channel.settings.on_demand && !self.channel.is_read()
    }

    /// Has the channels that only linger on the source's server close, while the source does not get in.
    fn ask_for_room(&mut self, now: Instant) {
        let is_starving = self.failover.is_starving(now) && !self.is_lingering();
        let server = is_starving.then(|| self.cutter.origin.url.server()).flatten();
        if self.waiting.as_ref().map(|waiting| &waiting.server) != server.as_ref() {
            self.waiting = server.map(|server| self.channel.context.contention.wait_for(server));
        }
    }

    fn availability(&self, now: Instant) -> Availability {
        self.failover.availability(now, self.failover_settings(), *self.channel.resources().settings().source_timeout)
    }

    fn is_wanted(&mut self) -> bool {
        let held = self.lingering.take();
        if self.is_lingering() {
            self.waiting = None;
            self.lingering = held.or_else(|| self.channel.context.lingering.take(1, MOST_LINGERING, None).ok());
            let mut servers = self.channel.settings.source.server().into_iter().chain(self.cutter.origin.url.server());
            let is_in_the_way = servers.any(|server| self.channel.context.contention.is_awaited(&server));
            // The next viewer of a source that has failed gets a fresh try, and of one that has ended, its start.
            let has_failed = self.availability(Instant::now()) < Availability::Expected
                || self.channel.multiplex_source().is_some_and(|multiplex| multiplex.outage().is_some());
            if is_in_the_way || self.lingering.is_none() || has_failed {
                self.channel.audience.stop_lingering();
            }
        }
        self.channel.is_wanted(*self.channel.resources().settings().linger)
    }

    fn outage(&self, now: Instant) -> Option<Outage> {
        let is_pulled = self.channel.settings.on_demand && self.channel.settings.source.server().is_some();
        let is_still_sending = self.cut_at.is_some_and(|at| now - at < DRAIN_TIME);
        match self.availability(now) {
            _ if !is_pulled || is_still_sending => None,
            Availability::Expected => None,
            Availability::Lost => Some(Outage::Final),
            _ => Some(Outage::Passing),
        }
    }

    fn publish(&mut self, now: Instant, number: &mut u64) {
        if self.cutter.units.is_empty() {
            return;
        }
        // A number is left out, so that a viewer who outlives this run finds a gap.
        *number = self.cutter.next_number() + 1;
        self.channel.publish(self.cutter.units.drain(..));
        self.channel.status.lock().outage = None;
        self.cut_at = Some(now);
    }
}
