//! What decoding makes of a unit.

use crate::rate::Persistence;
use crate::stages::{Decoded, Decoder, continued};
use codecs::{CodedFrame, ParsedFrame};
use std::sync::{Arc, OnceLock};

/// A decoded unit. Only a reference frame has pixels.
pub struct Analysis {
    pub number: u64,
    pub parsed: Arc<dyn ParsedFrame>,
    pub decoded: Decoded,
    /// As they stand after this unit.
    pub(super) decoder: Decoder,
    pub(super) persistence: Persistence,
    pub(super) continued: OnceLock<Option<Arc<dyn ParsedFrame>>>,
}

impl Analysis {
    /// Its key frame as a P frame, made once for all viewers.
    pub(super) fn continued(
        &self,
        coded: &dyn CodedFrame,
        earlier: Option<&dyn ParsedFrame>,
    ) -> Option<Arc<dyn ParsedFrame>> {
        self.continued.get_or_init(|| continued(coded, &*self.parsed, &self.decoded, earlier)).clone()
    }
}
