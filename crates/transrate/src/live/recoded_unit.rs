//! The results of recoding a unit, which stay with it so that viewers can share them.

use super::analysis::Analysis;
use super::shared_packets::SharedPackets;
use super::sharing_key::{RecodeParameters, SharingKey};
use super::sizer::Losses;
use super::trace::Trace;
use crate::rate::Planner;
use crate::stages::{Coded, Held};
use async_lock::OnceCell;
use codecs::{Description, Effort};
use std::collections::HashMap;
use std::sync::{Arc, Weak};

/// A recoded unit.
pub struct RecodedUnit {
    pub coded: Coded,
    /// As it stands after this unit.
    pub(super) planner: Planner,
    pub(super) last_decoded: Option<Arc<Analysis>>,
    pub(super) packets: SharedPackets,
    pub(super) trace: Option<Arc<Trace>>,
}

impl RecodedUnit {
    /// Known for a reference that was recoded with its pixels, unless the source itself is damaged there.
    pub fn losses(&self, frame: &Description) -> Option<Losses> {
        let Held::Own(own) = &self.coded.shown else { return None };
        let analysis = self.last_decoded.as_ref().filter(|last_decoded| {
            last_decoded.parsed.description().id == frame.id && last_decoded.decoded.is_recodable
        })?;
        Losses::of(analysis.decoded.pixels.as_ref()?, &own.frame, frame)
    }
}

/// A step that is made once, by whoever needs it first.
pub(super) type Shared = Arc<OnceCell<Arc<RecodedUnit>>>;

/// Those of one unit.
#[derive(Default)]
pub(super) struct Steps {
    kept: HashMap<SharingKey, Shared>,
    /// These last only while a viewer waits for them.
    awaited: HashMap<SharingKey, Weak<OnceCell<Arc<RecodedUnit>>>>,
    pub traces: Vec<Arc<Trace>>,
}

impl Steps {
    pub fn share(&mut self, key: SharingKey, is_kept: bool) -> Shared {
        if is_kept {
            return self.kept.entry(key).or_default().clone();
        }
        self.awaited.retain(|_, step| step.strong_count() > 0);
        let shared = self.awaited.get(&key).and_then(Weak::upgrade).unwrap_or_default();
        self.awaited.insert(key, Arc::downgrade(&shared));
        shared
    }

    /// How many sets of references the unit was recoded from, for these parameters.
    pub fn encoders_for(&self, parameters: RecodeParameters) -> usize {
        let kept = self.kept.keys().filter(|key| key.parameters == parameters).count();
        kept.max(self.traces.iter().filter(|trace| trace.key.parameters == parameters).count())
    }

    /// Returns those that are kept no longer.
    pub fn expire(&mut self, stays: impl Fn(Effort) -> bool) -> Vec<Shared> {
        self.kept.extract_if(|key, _| !stays(key.parameters.effort)).map(|(_, step)| step).collect()
    }
}
