//! Hands each engine its table of kernels, and runs its hot loops compiled for the same CPU features.
//!
//! A new tier needs a variant of `Tier`, a table in `KernelTable`, and a function like `with_avx2` if the architecture's
//! baseline lacks its features. NEON is in the baseline of AArch64.

use super::tier::Tier;

/// An engine's table of kernels, of which it has one for each tier of the architecture. Only this file may call these
/// functions, since a vector table is safe to use only on a CPU that has its tier.
pub(crate) trait KernelTable: Sized + 'static {
    fn plain() -> &'static Self;
    #[cfg(target_arch = "x86_64")]
    fn avx2() -> &'static Self;
    #[cfg(target_arch = "aarch64")]
    fn neon() -> &'static Self;
}

#[inline(always)]
fn table_of<K: KernelTable>(tier: Tier) -> &'static K {
    match tier {
        #[cfg(target_arch = "x86_64")]
        Tier::Avx2 => K::avx2(),
        #[cfg(target_arch = "aarch64")]
        Tier::Neon => K::neon(),
        _ => K::plain(),
    }
}

/// Every table that this CPU can run, the plain one first.
pub(crate) fn available_tables<K: KernelTable>() -> Vec<&'static K> {
    Tier::available().map(table_of).collect()
}

#[inline(always)]
pub(crate) fn chosen_table<K: KernelTable>() -> &'static K {
    table_of(Tier::chosen())
}

/// Runs `work`, compiled for the CPU features of the chosen tier.
/// Only what is inlined into `work` gains, which is why the slice and macroblock loops are `#[inline(always)]`.
#[inline(always)]
pub fn accelerated<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if Tier::chosen() == Tier::Avx2 {
        // SAFETY: a tier is chosen only once its features are found.
        return unsafe { with_avx2(work) };
    }
    with_baseline(work)
}

/// `accelerated`, for callers who have the kernels at hand. `work` becomes a function of its own, so a tight loop gets
/// all the registers, and one copy can serve many callers.
#[inline(always)]
pub(crate) fn apart<K: KernelTable, R>(kernels: &K, work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if std::ptr::eq(kernels, K::avx2()) {
        // SAFETY: a table is handed out only once the features of its tier are found.
        return unsafe { with_avx2(work) };
    }
    _ = kernels;
    with_baseline(work)
}

#[inline(never)]
fn with_baseline<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(target_arch = "x86_64")]
#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}
