//! A macroblock's quantised coefficients, on their way from the quantiser to the writer.

use crate::mpeg2::macroblock::Coefficient;

/// A coefficient as it will be written.
#[derive(Clone, Copy, Default)]
#[repr(C, align(4))]
pub struct Level {
    pub level: i16,
    /// The zeros before it.
    pub run: u8,
}

/// The coefficients of a macroblock, by block and then by scan position.
#[derive(Clone)]
pub struct Levels {
    pub count: usize,
    pub levels: [Level; 512],
    /// The same coefficients, as a decoder will restore them.
    pub restored: [Coefficient; 512],
}

impl Default for Levels {
    fn default() -> Self {
        Self { count: 0, levels: [Level::default(); 512], restored: [Coefficient::default(); 512] }
    }
}

impl Levels {
    #[inline(always)]
    pub fn restored(&self) -> &[Coefficient] {
        &self.restored[..self.count]
    }

    #[inline(always)]
    pub fn push(&mut self, level: Level, restored: Coefficient) {
        self.levels[self.count % 512] = level;
        self.restored[self.count % 512] = restored;
        self.count += 1;
    }

    #[inline(always)]
    pub fn copy_from(&mut self, other: &Self) {
        self.count = other.count;
        self.levels[..self.count].copy_from_slice(&other.levels[..other.count]);
        self.restored[..self.count].copy_from_slice(other.restored());
    }

    /// The blocks that have an odd sum (H.262 7.4.4).
    #[inline(always)]
    pub fn odd_blocks(&self) -> u8 {
        self.restored().iter().fold(0, |odd, each| odd ^ (each.value as u32 & 1) << (each.block % 8)) as u8
    }
}
