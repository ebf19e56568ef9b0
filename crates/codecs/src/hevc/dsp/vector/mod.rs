//! The kernels in vector instructions. Each is written once, for a `Vector` of 256 bits, which is one register of AVX2 or
//! two of NEON.
//!
//! All of a kernel is inlined into its entry, which is compiled for the tier's features. So kernels have no closures: the
//! compiler may leave one out of line, where it would lack those features.

#[cfg(target_arch = "x86_64")]
#[path = "avx2.rs"]
mod lanes;
#[cfg(target_arch = "aarch64")]
#[path = "neon.rs"]
mod lanes;

mod deblock;
mod errors;
mod interpolate;
mod offset;
mod samples;
mod transform;

use super::Kernels;
use crate::dsp::checked;
use crate::picture::Sample;

pub const fn kernels<S: Sample>(name: &'static str) -> Kernels<S> {
    Kernels {
        name,
        interpolate_luma: checked!(interpolate::luma, window, to),
        interpolate_chroma: checked!(interpolate::chroma, window, to),
        inverse: checked!(transform::inverse::<S>, coefficients, extent, basis, residual),
        forward: checked!(transform::forward::<S>, residual, basis, kept_side, coefficients),
        transpose: checked!(transform::transpose, from, size, to),
        deblock: [
            checked!(deblock::filter::<S, true>, plane, edges),
            checked!(deblock::filter::<S, false>, plane, edges),
        ],
        offset: checked!(offset::offset, from, to, extent, offsets),
        tally_edges: checked!(offset::tally_edges, own, aim, extent, row_spacing, components),
        errors: checked!(errors::errors, a, b, extent, cell_height, sums),
    }
}
