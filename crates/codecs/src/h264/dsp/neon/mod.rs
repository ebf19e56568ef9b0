//! The kernels in NEON.

mod deblock;
mod interpolate;
mod intra;
mod slopes;
mod transform;
mod weigh;

use super::table::{Kernels, table_of_vector_kernels};
use crate::dsp::checked;

static KERNELS: Kernels = table_of_vector_kernels!("neon");

/// The kernels, if this CPU has NEON.
pub fn kernels() -> Option<&'static Kernels> {
    std::arch::is_aarch64_feature_detected!("neon").then_some(&KERNELS)
}
