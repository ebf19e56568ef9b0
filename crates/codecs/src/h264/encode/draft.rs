//! One way of coding a macroblock, with what it would look like and cost.

use crate::bits::ones;
use crate::h264::dsp::{Coefficients, Pixels};
use crate::h264::entropy::{BLOCKS, Block, Category};
use crate::h264::macroblock::{FineVectors, Level, Macroblock, Mode, NO_FINE_VECTORS, QUARTER_BLOCKS};

pub struct Draft {
    pub macroblock: Macroblock,
    pub fine: FineVectors,
    /// By `Block::index`, a bit for each scan position that has a level. Only blocks of the pattern count.
    pub significant: [u64; BLOCKS],
    /// Only significant slots count.
    pub levels: Coefficients,
    /// An inter macroblock's prediction, until its residual is added. An intra one is rebuilt as it is coded.
    pub pixels: Pixels,
    /// Bits, and squared errors at the price of a bit.
    pub cost: f32,
    /// The bits alone.
    pub bits: f32,
}

impl Default for Draft {
    fn default() -> Self {
        Self {
            macroblock: Macroblock::BLANK,
            fine: NO_FINE_VECTORS,
            significant: [0; BLOCKS],
            levels: Coefficients::default(),
            pixels: Pixels::default(),
            cost: 0.0,
            bits: 0.0,
        }
    }
}

impl Draft {
    /// Of one without a residual.
    #[inline(always)]
    pub fn copy_prediction(&mut self, other: &Self) {
        self.macroblock = other.macroblock;
        self.pixels = other.pixels.clone();
        self.cost = other.cost;
        self.bits = other.bits;
        if other.macroblock.motion.is_fine() {
            self.fine = other.fine;
        }
    }

    #[inline(always)]
    pub fn list_block(&self, block: Block, out: &mut Vec<Level>) {
        for position in ones(self.significant[block.index]) {
            let slot = block.slot(position);
            out.push(Level { value: self.levels.0[slot], slot: slot as u16 });
        }
    }

    #[inline(always)]
    pub fn list_luma(&self, out: &mut Vec<Level>) {
        let Macroblock { mode, is_field, transform_8x8, mut coded_blocks, .. } = self.macroblock;
        let mut category = Category::Luma4x4;
        out.clear();
        if mode == Mode::Intra16x16 {
            self.list_block(Block::luma_dc(is_field), out);
            category = Category::LumaAc;
        } else if transform_8x8 {
            coded_blocks &= QUARTER_BLOCKS.iter().map(|blocks| 1 << blocks.trailing_zeros()).sum::<u16>();
            category = Category::Luma8x8;
        }
        for index in ones(coded_blocks.into()) {
            self.list_block(Block::luma(category, index, is_field), out);
        }
    }

    #[inline(always)]
    pub fn list_chroma(&self, out: &mut Vec<Level>) {
        let Macroblock { is_field, pattern, .. } = self.macroblock;
        out.clear();
        for component in 0..2 {
            if pattern.chroma() > 0 {
                self.list_block(Block::chroma_dc(component, is_field), out);
            }
            if pattern.chroma() > 1 {
                (0..4).for_each(|block| self.list_block(Block::chroma_ac(component, block, is_field), out));
            }
        }
    }
}
