//! The kernels: a table for each depth of sample, filled once from the CPU's features. `plain` defines them, and `vector`
//! gives the same results. The loops in `blocks` and `intra` are left to the compiler to vectorise.
#![allow(unsafe_code)]

mod basis;
pub mod blocks;
pub mod intra;
mod operands;
mod plain;
#[cfg(test)]
mod tests;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector;

pub use basis::Basis;
pub use operands::{
    Area, AreaMut, Blend, Destination, Direction, EdgeTally, Extent, Intermediate, LumaEdge, Offsets, Spectrum, Tile,
    Window,
};
pub use plain::deblock::{Sides, filter_chroma_edge, filter_luma_edge};

use crate::dsp::{KernelTable, available_tables, chosen_table};
use crate::picture::Sample;

type Interpolate<S> = fn(&Window<S>, Destination<S>);
type TallyEdges<S> = fn(Area<S>, Area<S>, Extent, usize, usize) -> [EdgeTally; 4];
type Deblock<S> = fn(AreaMut<S>, &[LumaEdge]);

pub struct Kernels<S> {
    pub name: &'static str,
    /// Fractional sample interpolation (H.265 8.5.3.3.3), with default weighting (8.5.3.3.4.2).
    pub interpolate_luma: Interpolate<S>,
    pub interpolate_chroma: Interpolate<S>,
    /// The residual of some scaled coefficients, none of which lie outside the extent (8.6.4.2).
    pub inverse: fn(&Spectrum, Extent, &Basis, &mut Tile),
    /// The coefficients of a residual, in rows of 32. Only a square of this side, 8 or more, need be worked out.
    pub forward: fn(&Tile, &Basis, usize, &mut Tile),
    /// For a side of 8 or more.
    pub transpose: fn(&Tile, usize, &mut Tile),
    /// Filters vertical edges, or else horizontal ones (8.7.2.5.3). They must not overlap.
    pub deblock: [Deblock<S>; 2],
    /// Sample adaptive offset (8.7.3.2) of the second area, from the first, which has a sample more on each side.
    pub offset: fn(Area<S>, AreaMut<S>, Extent, &Offsets),
    /// Of the first area, which begins as for `offset`, against the second. It looks at every so many rows of a block whose
    /// width is a multiple of 16, and which has so many components.
    pub tally_edges: TallyEdges<S>,
    /// Sums of squared differences over cells that are 8 samples wide and so many high, in rows of 8 cells.
    pub errors: fn(Area<S>, Area<S>, Extent, usize, &mut [u32]),
}

impl<S: Sample> KernelTable for Kernels<S> {
    fn plain() -> &'static Self {
        const { &plain::kernels() }
    }

    #[cfg(target_arch = "x86_64")]
    fn avx2() -> &'static Self {
        const { &vector::kernels("avx2") }
    }

    #[cfg(target_arch = "aarch64")]
    fn neon() -> &'static Self {
        const { &vector::kernels("neon") }
    }
}

/// Every table that this CPU can run, the plain one first.
pub fn available<S: Sample>() -> Vec<&'static Kernels<S>> {
    available_tables()
}

#[inline(always)]
pub fn kernels<S: Sample>() -> &'static Kernels<S> {
    chosen_table()
}
