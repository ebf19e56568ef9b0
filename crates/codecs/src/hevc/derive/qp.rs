//! The derivation of quantisation parameters (H.265 8.6.1).

use crate::hevc::picture::{Ctb, Picture, Square};
use crate::hevc::syntax::SliceHeader;

/// `QpC` (table 8-10).
#[inline(always)]
pub fn chroma_qp(luma_qp: i32) -> i32 {
    const FROM_30: [i8; 14] = [29, 30, 31, 32, 33, 33, 34, 34, 35, 35, 36, 36, 37, 37];
    match luma_qp {
        ..30 => luma_qp,
        30..44 => FROM_30[(luma_qp - 30) as usize].into(),
        _ => luma_qp - 6,
    }
}

/// For samples of 8 bits, under a flat matrix. It is 1 at a QP of 4, and doubles with every 6.
#[inline(always)]
pub fn quantiser_step(qp: i8) -> f32 {
    const FROM_12_UNDER: [f32; 6] = [0.15625, 0.17578, 0.19922, 0.22266, 0.25, 0.28125];
    let from_least = (qp + 12) as usize;
    FROM_12_UNDER[from_least % 6] * (1 << (from_least / 6)) as f32
}

/// Follows the QP through a slice. Within a quantisation group, the first unit that has levels sends a difference from
/// the predicted QP. The units before it take the predicted one, and those after it take the sum.
#[derive(Clone, Copy, Debug, Default)]
pub struct QpPredictor {
    /// None without `cu_qp_delta`.
    log2_group: Option<u8>,
    /// `QpBdOffset`.
    offset: i32,
    /// Of the last unit.
    previous: i32,
    /// For the next unit, unless it sends a difference.
    current: i32,
    awaits_delta: bool,
}

impl QpPredictor {
    /// For the start of a slice, of a tile, or of a wavefront's row.
    pub fn new(slice: &SliceHeader) -> Self {
        let log2_group = slice.parameters.pps.residual.log2_group;
        let offset = slice.parameters.sps.qp_offset();
        Self { log2_group, offset, previous: slice.qp, current: slice.qp, awaits_delta: false }
    }

    /// For each node of the coding quadtree. Returns whether it opens a group.
    #[inline(always)]
    pub fn enter(&mut self, picture: &Picture, ctb: &Ctb, node: Square) -> bool {
        if self.log2_group.is_none_or(|log2_group| node.log2_size < log2_group) {
            return false;
        }
        let x = i32::from(node.x);
        let y = i32::from(node.y);
        let left = if node.x > ctb.square.x { picture.block_at(x - 1, y).qp.into() } else { self.previous };
        let above = if node.y > ctb.square.y { picture.block_at(x, y - 1).qp.into() } else { self.previous };
        self.current = (left + above + 1) >> 1;
        self.awaits_delta = true;
        true
    }

    #[inline(always)]
    pub fn awaits_delta(&self) -> bool {
        self.awaits_delta
    }

    #[inline(always)]
    pub fn current(&self) -> i8 {
        self.current as i8
    }

    /// Whether `CuQpDeltaVal` may have this value.
    pub fn allows(&self, delta: i32) -> bool {
        (-26 - self.offset / 2..=25 + self.offset / 2).contains(&delta)
    }

    /// The sum wraps around the range of QPs.
    #[inline(always)]
    pub fn apply(&mut self, delta: i32) {
        self.current = (self.current + delta + self.offset).rem_euclid(52 + self.offset) - self.offset;
        self.awaits_delta = false;
    }

    /// The difference that leads to a QP.
    #[inline(always)]
    pub fn delta_to(&self, qp: i8) -> i32 {
        let reach = 26 + self.offset / 2;
        (i32::from(qp) - self.current + reach).rem_euclid(2 * reach) - reach
    }

    /// For a unit whose QP is known.
    pub fn follow(&mut self, qp: i8) {
        self.current = qp.into();
        self.previous = self.current;
    }

    /// Returns the unit's QP.
    #[inline(always)]
    pub fn close_unit(&mut self) -> i8 {
        self.previous = self.current;
        self.current()
    }
}
