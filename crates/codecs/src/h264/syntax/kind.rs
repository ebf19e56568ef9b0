//! The kinds of NAL unit.

/// `nal_unit_type` (table 7-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NalKind {
    Slice,
    IdrSlice,
    /// Partition A, which has the slice's header.
    FirstPartition,
    LaterPartition,
    Sei,
    Sps,
    Pps,
    Delimiter,
    Filler,
    /// A prefix or a subset SPS: these announce further layers or views.
    LayerHeader,
    /// A slice of a further layer or view.
    LayerSlice,
    Other,
}

impl NalKind {
    pub fn of(header: u8) -> Self {
        match header & 0x9F {
            1 => Self::Slice,
            2 => Self::FirstPartition,
            3 | 4 => Self::LaterPartition,
            5 => Self::IdrSlice,
            6 => Self::Sei,
            7 => Self::Sps,
            8 => Self::Pps,
            9 => Self::Delimiter,
            12 => Self::Filler,
            14 | 15 => Self::LayerHeader,
            20 | 21 => Self::LayerSlice,
            _ => Self::Other,
        }
    }
}
