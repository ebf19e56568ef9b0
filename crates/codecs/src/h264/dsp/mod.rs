//! The kernels: one table, filled once from the CPU's features. `plain` defines them, and `avx2` and `neon` give the same results.
#![allow(unsafe_code)]
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code))]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod blocks;
mod butterflies;
mod copy;
mod intra;
#[cfg(target_arch = "aarch64")]
mod neon;
mod operands;
mod plain;
mod table;
#[cfg(test)]
mod tests;

pub(super) use crate::dsp::{accelerated, apart, prefetch};
pub use blocks::{Coefficients, Pixels};
pub(super) use copy::{load, store};
pub(super) use intra::{Availability, DC_MODE, WholeMode};
pub use intra::{LargeEdge, SmallEdge};
pub(super) use operands::Slopes;
pub use operands::{Area, Blend, Edge, Filter, Gradient, Strengths, Threshold, Window};
pub(super) use plain::deblock::{filter_chroma_line, filter_luma_line};
pub use table::Kernels;

use crate::dsp::{KernelTable, available_tables, chosen_table};

impl KernelTable for Kernels {
    #[inline(always)]
    fn plain() -> &'static Self {
        &plain::KERNELS
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn avx2() -> &'static Self {
        &avx2::KERNELS
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    fn neon() -> &'static Self {
        &neon::KERNELS
    }
}

/// Every set of kernels that this CPU can run, the plain one first.
pub fn available() -> Vec<&'static Kernels> {
    available_tables()
}

/// The set of the chosen tier.
#[inline(always)]
pub fn kernels() -> &'static Kernels {
    chosen_table()
}
