//! The transport streams that have been made of one segment. Each is made once, for all viewers.

use super::rung::Rung;
use bytes::Bytes;
use parking_lot::Mutex;
use std::ops::Range;
use std::sync::{Arc, Weak};
use tokio::sync::OnceCell;

/// A URL may name any limit, but a segment is coded for no more than so many on each rung.
const MOST_LIMITED: usize = 4;

pub type Slot = Arc<OnceCell<Bytes>>;

/// A rung, coded to fit under a step of the ladder's rates.
#[derive(Clone)]
pub struct Limited {
    rung: Rung,
    pub step: i32,
    pub slot: Slot,
}

#[derive(Default)]
pub struct Renderings {
    by_rung: [Slot; Rung::ALL.len()],
    limited: Mutex<Vec<Limited>>,
}

impl Renderings {
    pub fn of(&self, rung: Rung) -> &Slot {
        &self.by_rung[rung as usize]
    }

    /// Once there are too many, the best that is within that step, if there is one.
    pub fn limited(&self, rung: Rung, step: i32) -> Option<Limited> {
        let mut all = self.limited.lock();
        let is_full = all.iter().filter(|own| own.rung == rung).count() >= MOST_LIMITED;
        if !is_full && !all.iter().any(|own| own.rung == rung && own.step == step) {
            all.push(Limited { rung, step, slot: Slot::default() });
        }
        all.iter().filter(|own| own.rung == rung && own.step <= step).max_by_key(|own| own.step).cloned()
    }

    pub fn limited_bytes(&self) -> usize {
        self.limited.lock().iter().filter_map(|own| own.slot.get()).map(Bytes::len).sum()
    }
}

/// One of them. It does not keep its segment, so a client that reads slowly holds no memory.
pub struct Rendering {
    slot: Weak<OnceCell<Bytes>>,
    pub length: usize,
    /// It was coded to take less than the source.
    pub is_shrunk: bool,
}

impl Rendering {
    /// `make` is called unless it has been made.
    pub async fn of<E>(
        slot: &Slot,
        is_shrunk: bool,
        make: impl Future<Output = Result<Vec<u8>, E>>,
    ) -> Result<Self, E> {
        let bytes = slot.get_or_try_init(async || make.await.map(|packets| packets.into_boxed_slice().into())).await?;
        Ok(Self { slot: Arc::downgrade(slot), length: bytes.len(), is_shrunk })
    }

    /// A copy. None once the segment has gone.
    pub fn read(&self, range: Range<usize>) -> Option<Bytes> {
        Some(Bytes::copy_from_slice(self.slot.upgrade()?.get()?.get(range)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_rungs_many_limits_neither_crowd_out_nor_stand_in_for_anothers() {
        let renderings = Renderings::default();
        let [best, .., worst] = Rung::ALL;
        let steps = (0..10).map(|step| renderings.limited(worst, step).unwrap().step);
        assert!(steps.eq([0, 1, 2, 3, 3, 3, 3, 3, 3, 3]));
        assert!(renderings.limited(best, 9).is_some_and(|own| own.rung == best && own.step == 9));
    }
}
