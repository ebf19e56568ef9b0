//! As much of a NAL unit as it takes to put a stream together from loose ones.

use crate::engine::SetLevel;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Glance {
    Delimiter,
    Filler,
    /// An SPS may say how many frames can come before a frame and be shown after it.
    Set {
        level: SetLevel,
        reorder_depth: Option<u32>,
    },
    DamagedSet,
    /// Any other unit that comes before its picture's slices.
    Prefix {
        is_recovery_point: bool,
    },
    /// `is_b` is false where that is not known.
    Slice {
        is_first: bool,
        is_key: bool,
        is_b: bool,
    },
    Other,
}

impl Glance {
    /// Whether it belongs to the next access unit, if this one has a slice.
    pub fn opens_access_unit(self) -> bool {
        !matches!(self, Self::Other | Self::Filler | Self::Slice { is_first: false, .. })
    }
}
