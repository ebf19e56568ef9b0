//! What is known of a macroblock once it is parsed or chosen.

mod motion;
mod partition;

pub use motion::{FineVectors, Motion, NO_FINE_VECTORS, Prediction, UNAVAILABLE, UNUSED, Vector};
pub use partition::{CODING_ORDER, Mode, Part, QUARTER_BLOCKS, Shape, quarter_of};

use super::dsp::Availability;

/// The intra prediction mode of each 4x4 or 8x8 block by its raster position; or at 0, that of all 16x16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IntraModes(u64);

impl IntraModes {
    #[inline(always)]
    pub fn get(self, block: usize) -> u8 {
        (self.0 >> (4 * block) & 15) as u8
    }

    #[inline(always)]
    pub fn set(&mut self, block: usize, mode: u8) {
        self.0 = self.0 & !(15 << (4 * block)) | u64::from(mode) << (4 * block);
    }
}

/// `coded_block_pattern`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pattern(pub u8);

impl Pattern {
    pub const CHROMA_DC: u8 = 1;
    pub const CHROMA_AC: u8 = 2;

    #[inline(always)]
    pub const fn new(luma: u8, chroma: u8) -> Self {
        Self(luma | chroma << 4)
    }

    /// A bit for each quarter.
    #[inline(always)]
    pub fn luma(self) -> u8 {
        self.0 & 15
    }

    #[inline(always)]
    pub fn chroma(self) -> u8 {
        self.0 >> 4
    }

    #[inline(always)]
    pub fn has(self, quarter: usize) -> bool {
        self.0 >> quarter & 1 == 1
    }
}

/// A level that is not zero, at its slot in `Coefficients`. For I_PCM, a sample at its place in `Pixels`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Level {
    pub value: i16,
    pub slot: u16,
}

#[derive(Clone, Copy, Debug)]
pub struct Macroblock {
    pub motion: Motion,
    pub mode: Mode,
    /// In a field picture, all are.
    pub is_field: bool,
    pub transform_8x8: bool,
    pub pattern: Pattern,
    /// As deblocking sees it: inherited if there is no residual, and zero for I_PCM.
    pub qp: u8,
    /// A bit for each quarter that is predicted in direct mode, if it is in `Quarters`.
    pub direct_quarters: u8,
    pub chroma_mode: u8,
    /// The neighbours that intra prediction may read.
    pub available: Availability,
    pub intra_modes: IntraModes,
    /// A bit for each 4x4 luma block, in raster order, whose transform block has levels.
    pub coded_blocks: u16,
    pub slice: u16,
    /// Where its `FineVectors` are, if it has any.
    pub fine_index: u16,
    /// Its levels in the picture's list: luma, then chroma.
    pub first_level: u32,
    pub luma_levels: u16,
    pub chroma_levels: u8,
    pub residual_bits: u16,
}

impl Macroblock {
    pub const BLANK: Self = Self {
        motion: Motion::uniform(Prediction::NONE),
        mode: Mode::Lost,
        is_field: false,
        transform_8x8: false,
        pattern: Pattern(0),
        qp: 0,
        direct_quarters: 0,
        chroma_mode: 0,
        available: Availability::NONE,
        intra_modes: IntraModes(0),
        coded_blocks: 0,
        slice: 0,
        fine_index: 0,
        first_level: 0,
        luma_levels: 0,
        chroma_levels: 0,
        residual_bits: 0,
    };

    /// Whether it sends `mb_qp_delta` and a residual.
    #[inline(always)]
    pub fn has_residual(&self) -> bool {
        self.pattern.0 != 0 || self.mode == Mode::Intra16x16
    }

    /// Whether the motion of an inter macroblock leaves room for the 8x8 transform.
    #[inline(always)]
    pub fn allows_8x8(&self, direct_8x8_inference: bool) -> bool {
        let has_direct = matches!(self.mode, Mode::Skip | Mode::Direct) || self.direct_quarters != 0;
        !self.motion.is_fine() && (direct_8x8_inference || !has_direct)
    }
}

/// Stands for every neighbour that is not there. Its pattern is what CABAC's contexts assume of one.
static OUTSIDE: Macroblock = Macroblock {
    mode: Mode::Unavailable,
    motion: Motion::uniform(Prediction { references: [UNAVAILABLE; 2], ..Prediction::NONE }),
    pattern: Pattern::new(15, 0),
    ..Macroblock::BLANK
};

/// A picture's macroblocks, in raster order.
#[derive(Default)]
pub struct Macroblocks {
    pub all: Vec<Macroblock>,
    pub fine: Vec<FineVectors>,
}

impl Macroblocks {
    /// The address of a neighbour that is not there.
    pub const NOWHERE: usize = usize::MAX;

    /// All lost so far.
    pub fn new(count: usize, is_field: bool) -> Self {
        Self { all: vec![Macroblock { is_field, ..Macroblock::BLANK }; count], fine: Vec::new() }
    }

    #[inline(always)]
    pub fn at(&self, address: usize) -> &Macroblock {
        self.all.get(address).unwrap_or(&OUTSIDE)
    }

    /// Of no meaning unless its motion is fine.
    #[inline(always)]
    pub fn fine_of(&self, macroblock: &Macroblock) -> &FineVectors {
        self.fine.get(usize::from(macroblock.fine_index)).unwrap_or(&NO_FINE_VECTORS)
    }

    #[inline(always)]
    pub fn set(&mut self, address: usize, macroblock: &Macroblock, fine: &FineVectors) {
        self.all[address] = *macroblock;
        if macroblock.motion.is_fine() {
            self.all[address].fine_index = self.fine.len() as u16;
            self.fine.push(*fine);
        }
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&self.all[..]) + size_of_val(&self.fine[..])
    }
}
