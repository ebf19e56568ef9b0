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

pub(super) static KERNELS: Kernels = table_of_vector_kernels!("avx2");
