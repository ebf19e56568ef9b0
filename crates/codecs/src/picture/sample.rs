//! The depths of sample.

use bytemuck::Pod;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    Eight = 8,
    /// Only the HEVC engine reads and writes these. `to_sdr` makes 8 bits of them for all else.
    Ten = 10,
}

impl Depth {
    pub fn bits(self) -> u32 {
        self as u32
    }

    pub fn bytes(self) -> usize {
        (self as usize).div_ceil(8)
    }
}

/// `u8` for samples of 8 bits, and `u16` for those of 10.
pub trait Sample: Pod + Default + PartialEq + Send + Sync {
    const BITS: u32;
    const GREATEST: i16 = (1 << Self::BITS) - 1;

    fn word(self) -> i16;

    /// Of a value that is within the range.
    fn truncated(value: i16) -> Self;

    #[inline(always)]
    fn clipped(value: i16) -> Self {
        Self::truncated(value.clamp(0, Self::GREATEST))
    }
}

macro_rules! sample {
    ($type:ty, $depth:expr) => {
        impl Sample for $type {
            const BITS: u32 = $depth as u32;

            #[inline(always)]
            fn word(self) -> i16 {
                self as i16
            }

            #[inline(always)]
            fn truncated(value: i16) -> Self {
                value as Self
            }
        }
    };
}

sample!(u8, Depth::Eight);
sample!(u16, Depth::Ten);
