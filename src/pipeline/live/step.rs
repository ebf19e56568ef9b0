//! The results of work on a unit, which stay with it so that viewers can share them.

use super::shared_mux::SharedMux;
use crate::pipeline::{Coded, Decoded, Decoder, Identity, Passing};
use crate::rate::{Persistence, Planner};
use crate::video::{Effort, ParsedFrame};
use std::sync::Arc;

/// A decoded unit. Only a reference frame has pixels.
pub struct Analysis {
    pub number: u64,
    pub parsed: Arc<dyn ParsedFrame>,
    pub decoded: Decoded,
    /// As they stand after this unit.
    pub(super) decoder: Decoder,
    pub(super) persistence: Persistence,
}

/// Requests that come to the same bytes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub coder: Identity,
    /// The bits of the rate's value.
    pub rate: Option<u64>,
    pub passing: Passing,
    /// The map's fingerprint.
    pub focus: Option<u64>,
    pub effort: Effort,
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
pub(super) type Shared = Arc<tokio::sync::OnceCell<Arc<Step>>>;
