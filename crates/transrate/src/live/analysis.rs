//! What decoding makes of a unit.

use crate::rate::Persistence;
use crate::stages::{Decoded, Decoder, continued};
use codecs::{CodedFrame, Frame, FramePool, ParsedFrame};
use std::sync::{Arc, OnceLock};

/// A decoded unit. Only a reference frame has its pixels at once.
pub struct Analysis {
    pub number: u64,
    pub parsed: Arc<dyn ParsedFrame>,
    pub decoded: Decoded,
    /// As they stand after this unit.
    pub(super) decoder: Decoder,
    pub(super) persistence: Persistence,
    /// Of a frame that is no reference, once someone has wanted them.
    pub(super) late_pixels: OnceLock<Option<Arc<Frame>>>,
    pub(super) continued: OnceLock<Option<Arc<dyn ParsedFrame>>>,
}

impl Analysis {
    /// They are made once for all who want them.
    pub(super) fn pixels(&self, pool: &FramePool) -> Option<Arc<Frame>> {
        let late = || self.late_pixels.get_or_init(|| self.decoded.reconstruct(&*self.parsed, pool)).clone();
        self.decoded.pixels.clone().or_else(late)
    }

    /// Its key frame as a P frame, made once for all viewers.
    pub(super) fn continued(
        &self,
        coded: &dyn CodedFrame,
        earlier: Option<&dyn ParsedFrame>,
    ) -> Option<Arc<dyn ParsedFrame>> {
        self.continued.get_or_init(|| continued(coded, &*self.parsed, &self.decoded, earlier)).clone()
    }
}
