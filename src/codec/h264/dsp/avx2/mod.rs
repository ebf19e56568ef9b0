//! The kernels in AVX2.

mod deblock;
mod interpolate;
mod intra;
mod memory;
mod slopes;
mod transform;
mod weigh;

use super::table::Kernels;

/// A safe function that calls one compiled for AVX2.
macro_rules! checked {
    ($kernel:expr, $($argument:ident),+) => {
        // SAFETY: the table that holds it is handed out only once the features are found.
        |$($argument),+| unsafe { $kernel($($argument),+) }
    };
}

static KERNELS: Kernels = Kernels {
    name: "avx2",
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
};

/// The kernels, if this CPU has every feature that they and `run` are compiled for.
pub fn kernels() -> Option<&'static Kernels> {
    use std::arch::is_x86_feature_detected as has;
    (has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("movbe") && has!("popcnt"))
        .then_some(&KERNELS)
}

#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
pub fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}
