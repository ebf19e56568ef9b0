//! The kernels in AVX2.

mod deblock;
mod interpolate;
mod intra;
mod memory;
mod slopes;
mod transform;
mod weigh;

use super::table::{Kernels, table_of_vector_kernels};
use crate::dsp::checked;

static KERNELS: Kernels = table_of_vector_kernels!("avx2");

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
