//! The formats of chroma.

/// How chroma is sampled. The values are those of `chroma_format`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chroma {
    Yuv420 = 1,
    Yuv422 = 2,
}

impl Chroma {
    /// Blocks of 8x8 samples in a macroblock, luma included.
    pub fn blocks(self) -> usize {
        4 + 2 * self as usize
    }

    /// Rows of chroma samples in a macroblock.
    pub fn rows(self) -> usize {
        8 * self as usize
    }
}
