//! Ages one batch, on a thread of its own that gives way to every other.
//!
//! It is not work for the workers: a live viewer's picture would wait behind it, and it would count as load.

use super::batch::Batch;
use super::schedule::Setback;
use crate::net::system;
use crate::resources::{Level, Resources};
use crate::timeshift::Timeshift;
use crate::timeshift::store::{Moment, Outcome, Recording, Segment};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::spawn_blocking;
use tracing::{debug, error};
use transrate::file::{AgeingOptions, Unshrunk};
use transrate::stages::KeyInterval;

/// The level of what moves, in a channel without `auto_focus`.
const MOVING_LEVEL: u8 = 4;
/// Ageing keeps the node's memory under this share of its budget. Live viewers begin to give way a little above it.
const MOST_MEMORY_LOAD: f64 = 0.75;
/// How often an overloaded node is looked at again.
const PAUSE: Duration = Duration::from_millis(250);

pub fn options(ratio: f64, auto_focus: Option<u8>, key_interval: KeyInterval) -> AgeingOptions {
    AgeingOptions { ratio, moving_level: auto_focus.unwrap_or(MOVING_LEVEL), key_interval }
}

pub struct Job {
    pub timeshift: Arc<Timeshift>,
    pub channel: String,
    pub recording: Arc<Recording>,
    pub segment: Segment,
    pub due_by: Moment,
    pub options: AgeingOptions,
}

pub struct Ending {
    pub channel: String,
    /// Of the segments that it was about.
    pub starts_ms: Vec<i64>,
    pub setback: Option<Setback>,
}

/// It waits while the node is overloaded.
fn may_go_on(resources: &Resources) -> bool {
    loop {
        if resources.stopping.is_cancelled() || resources.memory_load() > MOST_MEMORY_LOAD {
            return false;
        } else if resources.level() == Level::Normal {
            return true;
        }
        std::thread::sleep(PAUSE);
    }
}

impl Job {
    pub async fn run(self) -> Ending {
        let channel = self.channel.clone();
        let start_ms = self.segment.start_ms;
        let working = spawn_blocking(move || {
            let mut batch = Batch::default();
            let setback = self.age(&mut batch).err();
            (batch.segments.iter().map(|segment| segment.start_ms).collect(), setback)
        });
        let (starts_ms, setback) = working.await.unwrap_or((vec![start_ms], Some(Setback::Unreadable)));
        Ending { channel, starts_ms, setback }
    }

    /// It waits for the disk, and for the CPU.
    fn age(&self, batch: &mut Batch) -> Result<(), Setback> {
        batch.gather(&self.recording, self.segment, self.due_by)?;
        self.check_unread(batch)?;
        let memory = self.timeshift.resources.take_memory(batch.memory_bytes(), None).map_err(|_| Setback::NoRoom)?;
        if self.timeshift.resources.memory_load() > MOST_MEMORY_LOAD {
            return Err(Setback::NoRoom);
        }
        let outcome = self.shrink(batch)?;
        drop(memory);
        self.check_unread(batch)?;
        self.check_wanted(batch)?;
        let store = self.timeshift.store.as_ref().ok_or(Setback::Unwritable)?;
        store.settle(&self.recording, &batch.segments, &outcome).map_err(|_| Setback::Unwritable)
    }

    /// A playback must not go from the old version of a GOP into the new. It would if it had only a part of that GOP.
    fn check_unread(&self, batch: &Batch) -> Result<(), Setback> {
        let is_held = self.timeshift.loaded_segments.holds_part_of(&self.recording, &batch.segments);
        if is_held { Err(Setback::NotYet) } else { Ok(()) }
    }

    /// A reload may have turned ageing off meanwhile, put it off, or changed the ratio.
    fn check_wanted(&self, batch: &Batch) -> Result<(), Setback> {
        let ageing = self.timeshift.ageing_of(&self.channel).filter(|own| own.ratio == self.options.ratio);
        let due_by = ageing.map(|own| self.timeshift.due_by(own));
        let is_due = due_by.zip(batch.segments.last()).is_some_and(|(due_by, last)| last.is_due(due_by));
        if is_due { Ok(()) } else { Err(Setback::NotYet) }
    }

    /// The thread leaves the store alone: it may wait long for a core, and must not hold the keeper up meanwhile.
    fn shrink(&self, batch: &Batch) -> Result<Outcome, Setback> {
        let work = || {
            // Once would make it the workers' equal.
            system::lower_thread_priority();
            system::lower_thread_priority();
            let shrunk = batch.shrink(self.options, &mut || may_go_on(&self.timeshift.resources));
            self.timeshift.metrics.ageing_cpu.inc_by(system::thread_seconds());
            shrunk
        };
        let thread = std::thread::Builder::new().name("avtd-ageing".into());
        let ended = std::thread::scope(|scope| thread.spawn_scoped(scope, work).map(|running| running.join()));
        match ended.map_err(|_| Setback::NoRoom)? {
            Ok(Ok(files)) => Ok(Outcome::Shrunk(files)),
            Ok(Err(Unshrunk::Interrupted)) => Err(Setback::NoRoom),
            Ok(Err(cause)) => {
                debug!(channel = self.channel, start = %self.segment.start(), %cause, "a segment is left whole");
                *self.recording.left_whole_because.lock() = Some(cause);
                Ok(Outcome::Whole)
            }
            Err(_) => {
                error!(channel = self.channel, start = %self.segment.start(), "a segment is left whole after a panic");
                Ok(Outcome::Whole)
            }
        }
    }
}
