//! The contexts and binarisations of `residual_coding` (H.265 9.3.3.11 and 9.3.4.2.3 to 7).

use super::context::{GROUP_CODED, OVER_1, OVER_2, SIGNIFICANT};
use crate::hevc::picture::Transform;
use crate::hevc::scan::{Place, Scan};

/// Only the first so many levels of a group have a flag for being over 1.
pub const FLAGGED_LEVELS: usize = 8;
/// A group's last sign is hidden in the parity of its sum, if its first and last levels are at least so far apart.
pub const HIDING_DISTANCE: u16 = 4;

/// One component of a transform block.
#[derive(Clone, Copy)]
pub struct BlockKind {
    pub log2_size: u8,
    pub is_luma: bool,
    pub scan: Scan,
}

/// `sigCtx` by scan, by pattern and by index in a group. Patterns 0 to 3 tell whether the groups to the right and below are
/// coded, and pattern 4 is for blocks of 4x4.
static SIGNIFICANCE: [[[u8; 16]; 5]; 3] = {
    /// As `4 * y + x`.
    const ORDERS: [[usize; 16]; 3] = [
        [0, 4, 1, 8, 5, 2, 12, 9, 6, 3, 13, 10, 7, 14, 11, 15],
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
        [0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15],
    ];
    const PATTERNS: [[u8; 16]; 5] = [
        [2, 1, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0],
        [2, 2, 2, 2, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0],
        [2, 1, 0, 0, 2, 1, 0, 0, 2, 1, 0, 0, 2, 1, 0, 0],
        [2; 16],
        [0, 1, 4, 5, 2, 3, 4, 5, 6, 6, 8, 8, 7, 7, 8, 8],
    ];
    let mut all = [[[0; 16]; 5]; 3];
    let mut at = 0;
    while at < 3 * 5 * 16 {
        all[at / 80][at / 16 % 5][at % 16] = PATTERNS[at / 16 % 5][ORDERS[at / 80][at % 16]];
        at += 1;
    }
    all
};

/// Which of a block's groups of 4x4 have levels.
#[derive(Clone, Copy, Default)]
pub struct CodedGroups(pub u64);

impl CodedGroups {
    #[inline(always)]
    pub fn bit(group: Place) -> u64 {
        1 << ((8 * group.y + group.x) % 64)
    }

    /// 1 for the group to the right of this one, and 2 for the one below.
    #[inline(always)]
    pub fn pattern(self, group: Place) -> usize {
        let from_here = self.0 >> ((8 * group.y + group.x) % 64);
        (usize::from(group.x < 7) & (from_here >> 1) as usize) | ((from_here >> 7) as usize & 2)
    }
}

impl BlockKind {
    #[inline(always)]
    pub fn of(transform: &Transform, component: usize) -> Self {
        Self { log2_size: transform.log2_size(component), is_luma: component == 0, scan: transform.scan(component) }
    }

    /// For a bin of a last position's prefix, from the first context of its coordinate.
    #[inline(always)]
    pub fn last_context(self, bin: u8) -> usize {
        let log2_size = self.log2_size;
        usize::from(match self.is_luma {
            true => 3 * (log2_size - 2) + ((log2_size - 1) >> 2) + (bin >> ((log2_size + 1) >> 2)),
            false => 15 + (bin >> (log2_size - 2)),
        })
    }

    #[inline(always)]
    pub fn longest_last_prefix(self) -> u8 {
        2 * self.log2_size - 1
    }

    /// The last position has its coordinates swapped in a vertical scan.
    #[inline(always)]
    pub fn as_coded(self, last: Place) -> Place {
        if self.scan == Scan::Vertical { Place { x: last.y, y: last.x } } else { last }
    }

    #[inline(always)]
    pub fn group_context(self, pattern: usize) -> usize {
        GROUP_CODED + usize::from(pattern != 0) + if self.is_luma { 0 } else { 2 }
    }

    /// For each index in the group that has this number in the scan.
    #[inline(always)]
    pub fn significance_contexts(self, number: usize, pattern: usize) -> [u8; 16] {
        let first = SIGNIFICANT as u8 + if self.is_luma { 0 } else { 27 };
        let offset = match (self.log2_size, self.is_luma) {
            (2, _) => 0,
            (3, true) if self.scan != Scan::Diagonal => 15,
            (3, _) => 9,
            (_, true) => 21,
            (_, false) => 12,
        } + if self.is_luma && number > 0 { 3 } else { 0 };
        let mut contexts = SIGNIFICANCE[self.scan as usize][if self.log2_size == 2 { 4 } else { pattern % 4 }];
        contexts.iter_mut().for_each(|context| *context = context.wrapping_add(first + offset));
        if number == 0 {
            contexts[0] = first;
        }
        contexts
    }

    /// `follows_large` says that the last group with levels had a flag for one over 1.
    #[inline(always)]
    pub fn level_contexts(self, number: usize, follows_large: bool) -> LevelContexts {
        let set = usize::from(follows_large) + if self.is_luma && number > 0 { 2 } else { 0 };
        let set = if self.is_luma { set } else { set + 4 };
        LevelContexts { over_1: OVER_1 + 4 * set, over_2: OVER_2 + set, run: 1 }
    }
}

/// Follows a group's flags for levels over 1.
#[derive(Clone, Copy)]
pub struct LevelContexts {
    over_1: usize,
    pub over_2: usize,
    /// `greater1Ctx`: zero once a flag was set, and until then the flags so far and one.
    run: usize,
}

impl LevelContexts {
    #[inline(always)]
    pub fn over_1(self) -> usize {
        self.over_1 + self.run
    }

    #[inline(always)]
    pub fn advance(&mut self, is_over_1: bool) {
        self.run = if is_over_1 { 0 } else { [0, 2, 3, 3][self.run % 4] };
    }

    #[inline(always)]
    pub fn has_seen_large(self) -> bool {
        self.run == 0
    }
}

/// A coordinate of the last position, as a prefix and the bits of a suffix.
#[derive(Clone, Copy)]
pub struct LastCoordinate {
    pub prefix: u8,
}

impl LastCoordinate {
    #[inline(always)]
    pub fn of(coordinate: u8) -> Self {
        const PREFIXES: [u8; 32] =
            [0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7, 7, 7, 7, 8, 8, 8, 8, 8, 8, 8, 8, 9, 9, 9, 9, 9, 9, 9, 9];
        Self { prefix: PREFIXES[usize::from(coordinate % 32)] }
    }

    #[inline(always)]
    pub fn suffix_bits(self) -> u32 {
        u32::from(self.prefix / 2).saturating_sub(1)
    }

    /// With a suffix of zero.
    #[inline(always)]
    pub fn least(self) -> u8 {
        if self.prefix < 4 { self.prefix } else { (2 + self.prefix % 2) << self.suffix_bits() }
    }
}

/// `cRiceParam` after a level that had a remainder.
#[inline(always)]
pub fn next_rice(rice: u32, magnitude: u32) -> u32 {
    rice + u32::from(rice < 4 && magnitude > 3 << rice)
}
