//! What decoding makes of a unit.

use crate::pipeline::{Decoded, Decoder};
use crate::rate::Persistence;
use crate::video::ParsedFrame;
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
