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

pub use blocks::{Coefficients, Pixels};
pub use copy::{load, store};
pub use intra::{Availability, DC_MODE, LargeEdge, SmallEdge, WholeMode};
pub use operands::{Area, Blend, Edge, Filter, Gradient, Slopes, Strengths, Threshold, Window};
pub use plain::deblock::{filter_chroma_line, filter_luma_line};
pub use table::Kernels;

use std::sync::LazyLock;

/// Every set of kernels that this CPU can run, the plain one first.
pub fn available() -> Vec<&'static Kernels> {
    let mut all = vec![&plain::KERNELS];
    #[cfg(target_arch = "x86_64")]
    all.extend(avx2::kernels());
    #[cfg(target_arch = "aarch64")]
    all.extend(neon::kernels());
    all
}

#[inline(always)]
pub fn kernels() -> &'static Kernels {
    static CHOSEN: LazyLock<&Kernels> = LazyLock::new(|| {
        let all = available();
        all[if crate::dsp::tier::wants_plain() { 0 } else { all.len() - 1 }]
    });
    &CHOSEN
}

/// Runs `work`, compiled for the same CPU features as the kernels.
/// Only what is inlined into `work` gains, which is why the macroblock loops are `#[inline(always)]`.
#[inline(always)]
pub fn accelerated<R>(work: impl FnOnce() -> R) -> R {
    apart(kernels(), work)
}

/// `accelerated`, for callers who have the kernels at hand. It is never inlined, so one copy can serve many callers.
#[inline(always)]
pub fn apart<R>(kernels: &Kernels, work: impl FnOnce() -> R) -> R {
    #[inline(never)]
    fn plainly<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
    #[cfg(target_arch = "x86_64")]
    if !std::ptr::eq(kernels, &plain::KERNELS) {
        // SAFETY: any set but the plain one is handed out only after `avx2::kernels` has found these features.
        return unsafe { avx2::run(work) };
    }
    _ = kernels;
    plainly(work)
}

/// Asks for the cache line that holds `items[at]`, if there is one.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch of any address is harmless.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(items.as_ptr().wrapping_add(at).cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch of any address is harmless.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) items.as_ptr().wrapping_add(at), options(nostack, readonly, preserves_flags));
    }
    _ = (items, at);
}
