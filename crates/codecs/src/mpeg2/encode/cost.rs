//! The unit in which distortion and the price of bits are added up.

use crate::mpeg2::dsp::Pair;

pub type Cost = i64;

/// Cost units in one unit of squared pixel error.
pub const PIXEL_ERROR: Cost = 1 << (2 * Pair::FRACTION_BITS);
