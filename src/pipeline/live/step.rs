//! The results of work on a unit, which stay with it so that viewers can share them.

use super::shared_mux::SharedMux;
use crate::pipeline::{Coded, Decoded, Decoder, Identity, Passing};
use crate::rate::{Persistence, Planner};
use crate::video::{Effort, ParsedFrame};
use std::collections::HashMap;
use std::sync::{Arc, Weak};
use tokio::sync::OnceCell;

/// A decoded unit. Only a reference frame has pixels.
pub struct Analysis {
    pub number: u64,
    pub parsed: Arc<dyn ParsedFrame>,
    pub decoded: Decoded,
    /// As they stand after this unit.
    pub(super) decoder: Decoder,
    pub(super) persistence: Persistence,
}

/// What is asked of a coder.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Wish {
    /// The bits of the rate's value.
    pub rate: Option<u64>,
    pub passing: Passing,
    /// The map's fingerprint.
    pub focus: Option<u64>,
    pub effort: Effort,
}

/// Requests that come to the same bytes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub coder: Identity,
    pub wish: Wish,
}

/// A recoded unit.
pub struct Step {
    pub coded: Coded,
    /// As it stands after this unit.
    pub(super) planner: Planner,
    pub(super) anchor: Option<Arc<Analysis>>,
    pub(super) packets: SharedMux,
}

/// A step that is made once, by whoever needs it first.
pub(super) type Shared = Arc<OnceCell<Arc<Step>>>;

/// A step without its pictures. By these, a viewer who joins or falls behind can follow others up to where they are now.
pub(super) struct Trace {
    pub key: Key,
    pub coded: Coded,
    pub planner: Planner,
    pub anchor: Weak<Analysis>,
}

/// Those of one unit.
#[derive(Default)]
pub(super) struct Steps {
    kept: HashMap<Key, Shared>,
    /// These last only while a viewer waits for them.
    awaited: HashMap<Key, Weak<OnceCell<Arc<Step>>>>,
    pub traces: Vec<Arc<Trace>>,
}

impl Steps {
    pub fn share(&mut self, key: Key, is_kept: bool) -> Shared {
        if is_kept {
            return self.kept.entry(key).or_default().clone();
        }
        self.awaited.retain(|_, step| step.strong_count() > 0);
        let shared = self.awaited.get(&key).and_then(Weak::upgrade).unwrap_or_default();
        self.awaited.insert(key, Arc::downgrade(&shared));
        shared
    }

    /// Returns those that are kept no longer.
    pub fn expire(&mut self, stays: impl Fn(Effort) -> bool) -> Vec<Shared> {
        self.kept.extract_if(|key, _| !stays(key.wish.effort)).map(|(_, step)| step).collect()
    }
}
