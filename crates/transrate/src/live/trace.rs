//! What stays of a recoded unit once its pictures have gone. By these, a capped viewer who joins or falls behind
//! follows others up to where they are now, or to where they left off.

use super::analysis::Analysis;
use super::sharing_key::SharingKey;
use crate::rate::Planner;
use crate::stages::{Coded, Coder, Held};
use codecs::References;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};

/// So many rows of traces on one channel keep the references at their end. Whoever follows another waits for a key picture.
const MOST_ENDS: usize = 48;

pub(super) struct Trace {
    pub key: SharingKey,
    pub coded: Coded,
    pub planner: Planner,
    pub last_decoded: Weak<Analysis>,
    /// Until another trace follows on, this keeps the pixels alive that a viewer needs to go on alone.
    references: Mutex<Option<References<Held>>>,
}

impl Trace {
    /// `coder` stands after the unit.
    pub fn new(key: SharingKey, coded: &Coded, coder: &Coder, analysis: &Arc<Analysis>) -> Self {
        let references = Mutex::new(Some(coder.references.clone()));
        Self {
            key,
            coded: coded.lent(),
            planner: coder.planner.clone(),
            last_decoded: Arc::downgrade(analysis),
            references,
        }
    }

    pub fn release(&self) {
        *self.references.lock() = None;
    }
}

/// The traces of a channel that nothing follows on from, oldest first.
#[derive(Default)]
pub(super) struct TraceEnds(VecDeque<Weak<Trace>>);

impl TraceEnds {
    pub fn push(&mut self, trace: &Arc<Trace>) {
        self.0.retain(|end| end.upgrade().is_some_and(|end| end.references.lock().is_some()));
        self.0.push_back(Arc::downgrade(trace));
        if self.0.len() > MOST_ENDS
            && let Some(oldest) = self.0.pop_front().and_then(|end| end.upgrade())
        {
            oldest.release();
        }
    }
}
