//! The kernels in plain Rust, as the standard words them.

pub mod deblock;
mod interpolate;
mod offset;
mod transform;

use super::Kernels;
use super::operands::{Area, CHROMA_TAPS, Direction, Extent, LUMA_TAPS};
use crate::picture::Sample;

pub const fn kernels<S: Sample>() -> Kernels<S> {
    Kernels {
        name: "plain",
        interpolate_luma: |window, to| interpolate::interpolate(window, &LUMA_TAPS, 1, to),
        interpolate_chroma: |window, to| interpolate::interpolate(window, &CHROMA_TAPS, 2, to),
        inverse: transform::inverse::<S>,
        forward: transform::forward::<S>,
        transpose: transform::transpose,
        deblock: [
            |plane, edges| deblock::filter_luma(plane, Direction::Vertical, edges),
            |plane, edges| deblock::filter_luma(plane, Direction::Horizontal, edges),
        ],
        offset: offset::offset,
        tally_edges: offset::tally_edges,
        errors,
    }
}

fn errors<S: Sample>(a: Area<S>, b: Area<S>, extent: Extent, cell_height: usize, sums: &mut [u32]) {
    for y in 0..extent.height {
        let cells = a.row(y, extent.width).chunks(8).zip(b.row(y, extent.width).chunks(8));
        for ((a, b), sum) in cells.zip(&mut sums[y / cell_height * 8..]) {
            let squares: u32 = a.iter().zip(b).map(|(a, b)| u32::from(a.word().abs_diff(b.word())).pow(2)).sum();
            *sum = if y % cell_height == 0 { squares } else { *sum + squares };
        }
    }
}
