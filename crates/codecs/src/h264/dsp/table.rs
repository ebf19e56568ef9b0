//! What a set of kernels has.

use super::blocks::{Coefficients, Pixels};
use super::intra::{LargeEdge, SmallEdge};
use super::operands::{Area, Blend, Edge, Filter, Gradient, Slopes, Strengths, Threshold, Window};

type LumaFilter = fn(&mut [u8], Edge, Strengths, Filter);
type ChromaFilter = fn(&mut [u8], Edge, Strengths, &[Filter; 2]);

pub struct Kernels {
    /// Of its tier.
    pub name: &'static str,

    /// Fractional sample interpolation (H.264 8.4.2.2).
    pub interpolate_luma: fn(&mut Pixels, Area, &Window),
    pub interpolate_chroma: fn(&mut Pixels, Area, &Window),
    /// Mixes the second into the first, in all components: evenly, or by a blend for each of Y, Cb and Cr.
    pub average: fn(&mut Pixels, &Pixels, Area),
    pub weigh: fn(&mut Pixels, &Pixels, Area, &[Blend; 3]),

    /// Predicts the block at a raster position in any mode but DC (8.3.1.2 and 8.3.2.2).
    pub intra_4x4: fn(&mut Pixels, usize, SmallEdge, u8),
    pub intra_8x8: fn(&mut Pixels, usize, &LargeEdge, u8),
    /// Filters an edge for Intra_8x8 (8.3.2.2.1), as if all of it were there.
    pub smooth: fn(&mut LargeEdge),
    pub luma_plane: fn(&mut Pixels, Gradient),
    pub chroma_plane: fn(&mut Pixels, [Gradient; 2]),

    /// Adds the inverse transform of a strip, or of the upper or lower half of luma, and zeroes those coefficients.
    pub inverse_4x4: fn(&mut Coefficients, &mut Pixels, usize),
    pub inverse_8x8: fn(&mut Coefficients, &mut Pixels, usize),
    /// Transforms the first less the second, in a strip or a half. For each of its blocks, returns a bit for each
    /// significant coefficient, in the order in which they are stored.
    pub forward_4x4: fn(&Pixels, &Pixels, usize, &mut Coefficients, Threshold) -> [u16; 4],
    pub forward_8x8: fn(&Pixels, &Pixels, usize, &mut Coefficients, Threshold) -> [u64; 2],
    /// Sums of squared differences: for each quarter of luma, and for all of chroma.
    pub luma_errors: fn(&Pixels, &Pixels) -> [u32; 4],
    pub chroma_error: fn(&Pixels, &Pixels) -> u32,
    /// The same for the block at a raster position, given whether it is 8x8.
    pub block_error: fn(&Pixels, &Pixels, usize, bool) -> u32,

    /// Of the source, and its prediction.
    pub slopes: fn(&Pixels, &Pixels) -> Slopes,

    /// Deblocks a vertical edge, or else a horizontal one (8.7.2.3 and 8.7.2.4). Chroma has a filter for each component.
    pub deblock_luma: [LumaFilter; 2],
    pub deblock_chroma: [ChromaFilter; 2],
}

/// For a set whose modules and functions have the usual names.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! table_of_vector_kernels {
    ($name:literal) => {
        Kernels {
            name: $name,
            interpolate_luma: checked!(interpolate::luma, into, area, window),
            interpolate_chroma: checked!(interpolate::chroma, into, area, window),
            average: checked!(weigh::average, into, other, area),
            weigh: checked!(weigh::weigh, into, other, area, blends),
            intra_4x4: checked!(intra::intra_4x4, into, block, edge, mode),
            intra_8x8: checked!(intra::intra_8x8, into, block, edge, mode),
            smooth: checked!(intra::smooth, edge),
            luma_plane: checked!(intra::luma_plane, into, gradient),
            chroma_plane: checked!(intra::chroma_plane, into, gradients),
            inverse_4x4: checked!(transform::inverse_4x4, coefficients, onto, strip),
            inverse_8x8: checked!(transform::inverse_8x8, coefficients, onto, half),
            forward_4x4: checked!(transform::forward_4x4, source, prediction, strip, into, threshold),
            forward_8x8: checked!(transform::forward_8x8, source, prediction, half, into, threshold),
            luma_errors: checked!(transform::luma_errors, a, b),
            chroma_error: checked!(transform::chroma_error, a, b),
            block_error: checked!(transform::block_error, a, b, block, is_8x8),
            slopes: checked!(slopes::slopes, source, prediction),
            deblock_luma: [
                checked!(deblock::vertical_luma, samples, edge, strengths, filter),
                checked!(deblock::horizontal_luma, samples, edge, strengths, filter),
            ],
            deblock_chroma: [
                checked!(deblock::vertical_chroma, samples, edge, strengths, filters),
                checked!(deblock::horizontal_chroma, samples, edge, strengths, filters),
            ],
        }
    };
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use table_of_vector_kernels;
