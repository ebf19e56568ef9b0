//! How one frame was carried: where its packets were, and what they held besides its bytes.
//!
//! Frames need not begin where packets do. A frame's packets run from the one that holds its first byte up to the one
//! that holds the next frame's. So they may open with a `lead` of earlier bytes, and lack the frame's own `tail`.

use crate::packet::flag;
use crate::pes::{PesHeader, Pts};

/// A place in the input that a packet of the video took.
#[derive(Clone, Debug)]
pub struct Slot {
    /// Which piece of the input it was.
    pub at: u64,
    /// The adaptation field, which stays here whatever becomes of the payload.
    pub field: Box<[u8]>,
}

/// A PES header, and the offset of the video byte that follows it.
#[derive(Clone, Debug)]
pub struct PlacedHeader {
    pub offset: usize,
    pub header: PesHeader,
}

/// What must begin in a PES packet for its timestamp to belong to a picture (H.222.0 2.4.3.7).
#[derive(Clone, Copy, Debug, Default)]
pub enum Timed {
    /// In MPEG-1 and MPEG-2.
    #[default]
    PictureHeader,
    /// In H.264 and HEVC.
    AccessUnit,
}

/// How one frame was carried.
#[derive(Clone, Debug, Default)]
pub struct Carriage {
    pub(super) slots: Vec<Slot>,
    /// Where its packets begin and end in the input. The end is that of the input so far, if no later frame has begun.
    pub span: std::ops::Range<u64>,
    pub(super) lead: Vec<u8>,
    /// By offset from the start of the lead.
    pub(super) headers: Vec<PlacedHeader>,
    /// How many of its last bytes are in the next frame's packets.
    pub(super) tail: usize,
    /// What a PES packet that began earlier has yet to deliver, if it stated its length.
    pub(super) owed: Option<usize>,
    /// The continuity counter before its packets, and after.
    pub(super) counter_before: u8,
    pub(super) counter_after: u8,
    /// Its packets cannot be taken apart.
    pub scrambled: bool,
    pub timed: Timed,
    /// The decoding time of the access unit after it, if that has begun and has one.
    pub next_dts: Option<Pts>,
}

impl Carriage {
    pub fn dts(&self) -> Option<Pts> {
        self.headers.iter().find_map(|placed| placed.header.dts())
    }

    /// For a frame that is no longer a place to start.
    pub fn without_random_access(&self) -> Self {
        let mut carriage = self.clone();
        for flags in carriage.slots.iter_mut().filter_map(|slot| slot.field.first_mut()) {
            *flags &= !(flag::RANDOM_ACCESS | flag::PRIORITY);
        }
        carriage
    }

    pub fn pts(&self) -> Option<Pts> {
        self.headers.iter().find_map(|placed| placed.header.pts())
    }
}

/// The end of a frame.
pub struct Remainder {
    /// Where it begins, in the frame's bytes.
    pub offset: usize,
    pub carriage: Carriage,
}
