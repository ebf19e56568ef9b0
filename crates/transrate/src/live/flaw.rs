//! What a strict decoder would refuse in a picture. Browsers give a stream up at that, where players conceal it.

use codecs::{Findings, Outline};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// Some of its slices are broken or missing.
    Damage,
    /// A reference before it was lost.
    LostReference,
}

/// A picture's flaw, if any, once someone has looked for it.
pub type Inspection = async_lock::OnceCell<Option<Flaw>>;

impl Flaw {
    pub(super) fn of(outline: &Outline, findings: &Findings) -> Option<Self> {
        if findings.follows_loss && !outline.is_leading {
            return Some(Self::LostReference);
        }
        (findings.damaged_slices > 0 || findings.lost_macroblocks > 0).then_some(Self::Damage)
    }
}
