//! A macroblock's samples and coefficients, laid out in rows of 16 so that a vector register holds whole rows.

/// Sixteen rows of Y, then eight of Cb and Cr by turns. A *strip* is four rows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Pixels(pub [[u8; 16]; 24]);

impl Default for Pixels {
    fn default() -> Self {
        Self([[128; 16]; 24])
    }
}

impl Pixels {
    /// The first row of chroma.
    pub const CHROMA_ROW: usize = 16;

    /// Where the `at`th sample of an I_PCM macroblock goes.
    pub fn place_of_pcm(at: usize) -> usize {
        if at < 256 { at } else { 256 + at % 64 * 2 + (at - 256) / 64 }
    }
}

/// Each block is where its samples are, transposed. A strip of chroma has a block of Cb, of Cr, of Cb and of Cr.
#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Coefficients(pub [i16; 384]);

impl Default for Coefficients {
    fn default() -> Self {
        Self([0; 384])
    }
}

impl Coefficients {
    /// The first slot of chroma.
    pub const CHROMA: usize = 256;

    /// Of the block at a raster position.
    #[inline(always)]
    pub const fn luma_origin(block: usize) -> usize {
        block / 4 * 64 + block % 4 * 4
    }

    #[inline(always)]
    pub const fn chroma_origin(component: usize, block: usize) -> usize {
        Self::CHROMA + block / 2 * 64 + block % 2 * 8 + component * 4
    }

    /// Whether a slot is the first of a 4x4 block.
    #[inline(always)]
    pub fn is_dc(slot: usize) -> bool {
        slot & 0x33 == 0
    }

    /// 0 for Cb, 1 for Cr.
    #[inline(always)]
    pub fn component_of(slot: usize) -> usize {
        slot / 4 % 2
    }
}
