//! The kernels in NEON.

mod deblock;
mod interpolate;
mod intra;
mod slopes;
mod transform;
mod weigh;

use super::table::{Kernels, table_of_vector_kernels};
use crate::dsp::checked;

pub(super) static KERNELS: Kernels = table_of_vector_kernels!("neon");
