//! The kernels in NEON.

mod levels;
mod predict;
mod transform;

use super::Kernels;
use crate::dsp::checked;

pub(super) static KERNELS: Kernels = Kernels {
    name: "neon",
    predict: [
        checked!(predict::predict::<false>, into, rows, window),
        checked!(predict::predict::<true>, into, rows, window),
    ],
    errors: checked!(predict::errors, a, b, field_dct, chroma),
    forward: checked!(transform::forward, source, prediction, rows, into),
    significant: checked!(levels::significant, pair, threshold),
    quantise: checked!(levels::quantise, coefficients, lattice, prices, out),
    dequantise: checked!(levels::dequantise, coefficients, count, lattice),
    inverse: checked!(transform::inverse, pair, onto, rows),
};
