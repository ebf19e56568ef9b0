//! The re-encode stage. It codes frames in order, but hands out those that others need not wait for as errands, which
//! the thread before it runs when it is ahead: an I frame a little early, and a non-reference frame a little late.
//!
//! An errand works on a copy of the coder, and is accounted for at a fixed place in the stream. So the bytes do not
//! depend on who runs it, or when.

use super::errand::{Errand, Errands};
use super::rendition::{Rendition, Studio};
use super::work::{Item, Work};
use codecs::{Description, RateControl, Role};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

/// So many frames early, and so many late.
const LEAD: usize = 5;
const LAG: usize = 5;
/// No frame waits for others behind more bytes of packets than this.
const MOST_WAITING: usize = 16 << 20;

enum Slot {
    Item(Item),
    Away(Arc<Errand>),
}

/// Items in order, with a count of the frames among them, and of the bytes in batches.
#[derive(Default)]
struct Queue {
    slots: VecDeque<Slot>,
    frames: usize,
    bytes: usize,
}

impl Slot {
    fn is_frame(&self) -> bool {
        matches!(self, Self::Item(Item::Frame(_)) | Self::Away(_))
    }

    fn batch_bytes(&self) -> usize {
        if let Self::Item(Item::Batch(batch)) = self { batch.footprint() } else { 0 }
    }

    /// Nothing is gained by holding it back.
    fn is_prompt(&self) -> bool {
        match self {
            Self::Item(Item::Frame(work)) => !work.frame.description().is_some_and(may_leave_turn),
            Self::Item(_) => true,
            Self::Away(_) => false,
        }
    }
}

impl Queue {
    fn push(&mut self, slot: Slot) {
        self.frames += usize::from(slot.is_frame());
        self.bytes += slot.batch_bytes();
        self.slots.push_back(slot);
    }

    fn extend(&mut self, slot: Option<Slot>) {
        slot.into_iter().for_each(|slot| self.push(slot));
    }

    /// Whether it holds so many frames after the first.
    fn is_full(&self, frames: usize) -> bool {
        self.frames > frames || self.bytes > MOST_WAITING
    }

    fn pop(&mut self) -> Option<Slot> {
        let slot = self.slots.pop_front()?;
        self.frames -= usize::from(slot.is_frame());
        self.bytes -= slot.batch_bytes();
        Some(slot)
    }
}

pub(super) struct Recoder<'a, I> {
    items: I,
    studio: Studio<'a>,
    errands: Errands,
    renditions: HashMap<usize, Rendition>,
    /// Not yet at their turn, and past it.
    ahead: Queue,
    behind: Queue,
}

impl<'a, I: Iterator<Item = Item>> Recoder<'a, I> {
    pub fn new(items: I, studio: Studio<'a>, errands: Errands) -> Self {
        Self { items, studio, errands, renditions: HashMap::new(), ahead: Queue::default(), behind: Queue::default() }
    }

    /// Takes in items until the first has its lead.
    fn look_ahead(&mut self) {
        while !self.ahead.is_full(LEAD) && !self.ahead.slots.front().is_some_and(Slot::is_prompt) {
            let Some(item) = self.items.next() else { return };
            let Item::Frame(mut work) = item else {
                self.ahead.push(Slot::Item(item));
                continue;
            };
            let rendition = self.renditions.entry(work.stream.index).or_default();
            rendition.prepare(&mut work, self.studio.options);
            let slot = match errand_role(&work, self.studio) {
                Some(Role::Intra) => Slot::Away(self.errands.hand_out(work, rendition.coder.clone())),
                _ => Slot::Item(Item::Frame(work)),
            };
            self.ahead.push(slot);
        }
    }

    fn take_turn(&mut self, slot: Slot) -> Option<Slot> {
        let mut work = match slot {
            Slot::Away(errand) => return self.finish(&errand).map(Slot::Item),
            Slot::Item(Item::Frame(work)) => work,
            other => return Some(other),
        };
        if is_near_end(&work) {
            self.settle();
        }
        let coder = &mut self.renditions.entry(work.stream.index).or_default().coder;
        if errand_role(&work, self.studio) == Some(Role::NonReference) {
            return Some(Slot::Away(self.errands.hand_out(work, coder.clone())));
        }
        self.studio.code(coder, &mut work);
        Some(Slot::Item(Item::Frame(work)))
    }

    fn finish(&mut self, errand: &Errand) -> Option<Item> {
        let work = self.errands.collect(errand, self.studio)?;
        self.renditions.entry(work.stream.index).or_default().adopt(&work);
        Some(Item::Frame(work))
    }

    /// Accounts for every errand that is past its turn.
    fn settle(&mut self) {
        for slot in std::mem::take(&mut self.behind).slots {
            let slot = match slot {
                Slot::Away(errand) => self.finish(&errand).map(Slot::Item),
                done => Some(done),
            };
            self.behind.extend(slot);
        }
    }
}

impl<I: Iterator<Item = Item>> Iterator for Recoder<'_, I> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        while !self.behind.is_full(LAG) && !matches!(self.behind.slots.front(), Some(Slot::Item(_))) {
            self.look_ahead();
            let Some(slot) = self.ahead.pop() else { break };
            let slot = self.take_turn(slot);
            self.behind.extend(slot);
        }
        match self.behind.pop()? {
            Slot::Item(item) => Some(item),
            Slot::Away(errand) => self.finish(&errand),
        }
    }
}

/// The last frames of a stream must each know what those before them took.
fn is_near_end(work: &Work) -> bool {
    work.outlook.iter().take(LEAD + LAG).any(|frame| frame.is_last)
}

/// Only a step that moves slowly can be chosen without knowing what the last few frames took.
fn may_leave_turn(frame: &Description) -> bool {
    match frame.engine.rate_control {
        RateControl::SteadyStep => true,
        RateControl::GopBudget => false,
    }
}

/// The frame's role, if it may be coded out of turn. Under a rate none may, since there is a buffer to keep to.
fn errand_role(work: &Work, studio: Studio) -> Option<Role> {
    let parsed = work.parsed.as_deref()?;
    let role = parsed.description().role();
    let is_free = role == Role::NonReference || parsed.findings().used.is_empty();
    (is_free && may_leave_turn(parsed.description()) && studio.options.goal.is_ratio() && !is_near_end(work))
        .then_some(role)
}
