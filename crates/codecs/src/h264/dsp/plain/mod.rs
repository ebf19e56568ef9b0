//! The kernels in plain Rust, as the standard words them.

pub mod deblock;
mod predict;
mod slopes;
mod transform;

use super::table::Kernels;

pub static KERNELS: Kernels = Kernels {
    name: "plain",
    interpolate_luma: predict::interpolate_luma,
    interpolate_chroma: predict::interpolate_chroma,
    average: predict::average,
    weigh: predict::weigh,
    intra_4x4: |into, block, edge, mode| predict::intra_block::<4>(into, block, &edge.0.to_le_bytes(), mode),
    intra_8x8: |into, block, edge, mode| predict::intra_block::<8>(into, block, &edge.0, mode),
    smooth: predict::smooth,
    luma_plane: predict::luma_plane,
    chroma_plane: predict::chroma_plane,
    inverse_4x4: transform::inverse_4x4,
    inverse_8x8: transform::inverse_8x8,
    forward_4x4: transform::forward_4x4,
    forward_8x8: transform::forward_8x8,
    luma_errors: transform::luma_errors,
    chroma_error: transform::chroma_error,
    block_error: transform::block_error,
    slopes: slopes::slopes,
    deblock_luma: [deblock::luma::<true>, deblock::luma::<false>],
    deblock_chroma: [deblock::chroma::<true>, deblock::chroma::<false>],
};
