//! The re-encode stage. It codes frames in order, but hands out those that others need not wait for as tasks, which
//! the thread before it runs when it is ahead: an I frame a little early, and a non-reference frame a little late.
//!
//! A task works on a copy of the coder, and is accounted for at a fixed place in the stream. So the bytes do not
//! depend on who runs it, or when.

use super::rendition::{CodingContext, Rendition};
use super::task::{CodingTask, TaskQueue};
use super::work::{Item, Work};
use codecs::{Description, RateControl, Role};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

/// So many frames early, and so many late.
const LEAD_FRAMES: usize = 5;
const LAG_FRAMES: usize = 5;
/// No frame waits for others behind more bytes of packets than this.
const MOST_WAITING_BYTES: usize = 16 << 20;

enum Queued {
    Item(Item),
    HandedOut(Arc<CodingTask>),
}

/// Items in order, with a count of the frames among them, and of the bytes in batches.
#[derive(Default)]
struct Queue {
    slots: VecDeque<Queued>,
    frames: usize,
    bytes: usize,
}

impl Queued {
    fn is_frame(&self) -> bool {
        matches!(self, Self::Item(Item::Frame(_)) | Self::HandedOut(_))
    }

    fn batch_bytes(&self) -> usize {
        if let Self::Item(Item::Batch(batch)) = self { batch.footprint() } else { 0 }
    }

    /// Nothing is gained by holding it back.
    fn is_prompt(&self) -> bool {
        match self {
            Self::Item(Item::Frame(work)) => !work.frame.description().is_some_and(may_leave_turn),
            Self::Item(_) => true,
            Self::HandedOut(_) => false,
        }
    }
}

impl Queue {
    fn push(&mut self, slot: Queued) {
        self.frames += usize::from(slot.is_frame());
        self.bytes += slot.batch_bytes();
        self.slots.push_back(slot);
    }

    fn extend(&mut self, slot: Option<Queued>) {
        slot.into_iter().for_each(|slot| self.push(slot));
    }

    /// Whether it holds so many frames after the first.
    fn is_full(&self, frames: usize) -> bool {
        self.frames > frames || self.bytes > MOST_WAITING_BYTES
    }

    fn pop(&mut self) -> Option<Queued> {
        let slot = self.slots.pop_front()?;
        self.frames -= usize::from(slot.is_frame());
        self.bytes -= slot.batch_bytes();
        Some(slot)
    }
}

pub(super) struct Recoder<'a, I> {
    items: I,
    context: CodingContext<'a>,
    tasks: TaskQueue,
    renditions: HashMap<usize, Rendition>,
    /// Not yet at their turn, and past it.
    ahead: Queue,
    behind: Queue,
}

impl<'a, I: Iterator<Item = Item>> Recoder<'a, I> {
    pub fn new(items: I, context: CodingContext<'a>, tasks: TaskQueue) -> Self {
        Self { items, context, tasks, renditions: HashMap::new(), ahead: Queue::default(), behind: Queue::default() }
    }

    /// Takes in items until the first has its lead.
    fn look_ahead(&mut self) {
        while !self.ahead.is_full(LEAD_FRAMES) && !self.ahead.slots.front().is_some_and(Queued::is_prompt) {
            let Some(item) = self.items.next() else { return };
            let Item::Frame(mut work) = item else {
                self.ahead.push(Queued::Item(item));
                continue;
            };
            let rendition = self.renditions.entry(work.stream.index).or_default();
            rendition.prepare(&mut work, self.context.options);
            let slot = match task_role(&work, self.context) {
                Some(Role::Intra) => Queued::HandedOut(self.tasks.hand_out(work, rendition.coder.clone())),
                _ => Queued::Item(Item::Frame(work)),
            };
            self.ahead.push(slot);
        }
    }

    fn take_turn(&mut self, slot: Queued) -> Option<Queued> {
        let mut work = match slot {
            Queued::HandedOut(task) => return self.finish(&task).map(Queued::Item),
            Queued::Item(Item::Frame(work)) => work,
            other => return Some(other),
        };
        if is_near_end(&work) {
            self.settle();
        }
        let coder = &mut self.renditions.entry(work.stream.index).or_default().coder;
        if task_role(&work, self.context) == Some(Role::NonReference) {
            return Some(Queued::HandedOut(self.tasks.hand_out(work, coder.clone())));
        }
        self.context.code(coder, &mut work);
        Some(Queued::Item(Item::Frame(work)))
    }

    fn finish(&mut self, task: &CodingTask) -> Option<Item> {
        let work = self.tasks.collect(task, self.context)?;
        self.renditions.entry(work.stream.index).or_default().adopt(&work);
        Some(Item::Frame(work))
    }

    /// Accounts for every task that is past its turn.
    fn settle(&mut self) {
        for slot in std::mem::take(&mut self.behind).slots {
            let slot = match slot {
                Queued::HandedOut(task) => self.finish(&task).map(Queued::Item),
                done => Some(done),
            };
            self.behind.extend(slot);
        }
    }
}

impl<I: Iterator<Item = Item>> Iterator for Recoder<'_, I> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        while !self.behind.is_full(LAG_FRAMES) && !matches!(self.behind.slots.front(), Some(Queued::Item(_))) {
            self.look_ahead();
            let Some(slot) = self.ahead.pop() else { break };
            let slot = self.take_turn(slot);
            self.behind.extend(slot);
        }
        match self.behind.pop()? {
            Queued::Item(item) => Some(item),
            Queued::HandedOut(task) => self.finish(&task),
        }
    }
}

/// The last frames of a stream must each know what those before them took.
fn is_near_end(work: &Work) -> bool {
    work.outlook.iter().take(LEAD_FRAMES + LAG_FRAMES).any(|frame| frame.is_last)
}

/// Only a step that moves slowly can be chosen without knowing what the last few frames took.
fn may_leave_turn(frame: &Description) -> bool {
    match frame.engine.rate_control {
        RateControl::SteadyStep => true,
        RateControl::GopBudget => false,
    }
}

/// The frame's role, if it may be coded out of turn. Under a rate none may, since there is a buffer to keep to.
fn task_role(work: &Work, context: CodingContext) -> Option<Role> {
    let parsed = work.parsed.as_deref()?;
    let role = parsed.description().role();
    let is_free = role == Role::NonReference || parsed.findings().used.is_empty();
    (is_free && may_leave_turn(parsed.description()) && context.options.goal.is_ratio() && !is_near_end(work))
        .then_some(role)
}
