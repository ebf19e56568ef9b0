//! The choice of kernels for this CPU, and what every engine's vector kernels use.
#![allow(unsafe_code)]

mod dispatch;
#[cfg(target_arch = "aarch64")]
pub mod neon;
mod prefetch;
mod tier;

pub use dispatch::accelerated;
pub(crate) use dispatch::{KernelTable, apart, available_tables, chosen_table};
pub(crate) use prefetch::prefetch;
pub use tier::Tier;

/// A safe function for a table of kernels, which calls one that is compiled for some CPU features.
#[allow(unused_macros, reason = "most CPUs have no vector kernels")]
macro_rules! checked {
    ($kernel:expr, $($argument:ident),+) => {
        // SAFETY: the table that holds it is handed out only once the features are found.
        |$($argument),+| unsafe { $kernel($($argument),+) }
    };
}

#[allow(unused_imports, reason = "as above")]
pub(super) use checked;
