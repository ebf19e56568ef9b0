//! What the kernels work on. Chroma is interleaved as in a `Frame`, so a block of it is as many samples wide as its luma.

/// Samples from a block's top left corner on.
#[derive(Clone, Copy)]
pub struct Area<'a, S> {
    pub samples: &'a [S],
    pub stride: usize,
}

pub struct AreaMut<'a, S> {
    pub samples: &'a mut [S],
    pub stride: usize,
}

impl<'a, S> Area<'a, S> {
    #[inline(always)]
    pub fn row(&self, y: usize, width: usize) -> &'a [S] {
        &self.samples[y * self.stride..][..width]
    }
}

impl<S> AreaMut<'_, S> {
    #[inline(always)]
    pub fn row(&mut self, y: usize, width: usize) -> &mut [S] {
        &mut self.samples[y * self.stride..][..width]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub width: usize,
    pub height: usize,
}

impl Extent {
    /// The samples from the first to the last, in rows so far apart.
    #[inline(always)]
    pub fn span(self, stride: usize) -> usize {
        (self.height - 1) * stride + self.width
    }
}

/// The part of a reference that predicts a block.
pub struct Window<'a, S> {
    /// From the first sample that a tap reads. It must hold `readable`.
    pub area: Area<'a, S>,
    /// Of the block. Its width is a multiple of 4, and neither side is over 64.
    pub extent: Extent,
    /// In quarters of a luma sample, or eighths of a chroma one.
    pub fraction_x: usize,
    pub fraction_y: usize,
}

impl<S> Window<'_, S> {
    /// What vector kernels load for a block that has so many taps down. They use only a part of each row.
    #[inline(always)]
    pub fn readable(extent: Extent, taps_down: usize) -> Extent {
        Extent { width: extent.width.next_multiple_of(16) + 8, height: extent.height + taps_down - 1 }
    }
}

#[rustfmt::skip]
pub const LUMA_TAPS: [[i8; 8]; 4] = [
    [0, 0, 0, 64, 0, 0, 0, 0], [-1, 4, -10, 58, 17, -5, 1, 0], [-1, 4, -11, 40, 40, -11, 4, -1], [0, 1, -5, 17, 58, -10, 4, -1],
];
#[rustfmt::skip]
pub const CHROMA_TAPS: [[i8; 4]; 8] = [
    [0, 64, 0, 0], [-2, 58, 10, -2], [-4, 54, 16, -2], [-6, 46, 28, -4],
    [-4, 36, 36, -4], [-4, 28, 46, -6], [-2, 16, 54, -4], [-2, 10, 58, -2],
];

/// A prediction at 14 bits, before it is weighted, in rows of 64.
#[repr(align(32))]
pub struct Intermediate(pub [i16; 64 * 64]);

impl Intermediate {
    pub const BITS: u32 = 14;
    pub const STRIDE: usize = 64;
}

pub enum Destination<'a, S> {
    Intermediate(&'a mut Intermediate),
    Samples(AreaMut<'a, S>),
    /// Samples, of the mean with another prediction.
    Averaged(AreaMut<'a, S>, &'a Intermediate),
}

/// Explicit weights (8.5.3.3.4.3) for the even and the odd samples of a row, which in chroma are Cb and Cr.
#[derive(Clone, Copy)]
pub struct Blend {
    pub first_factors: [i32; 2],
    pub second_factors: [i32; 2],
    /// The offset and the rounding, before the shift.
    pub addends: [i32; 2],
    pub shift: u32,
}

/// A square of up to 32x32 values. Its rows follow one another with no gap, unless a kernel says otherwise.
#[derive(Clone)]
#[repr(align(32))]
pub struct Tile(pub [i16; 1024]);

impl Tile {
    pub const ZERO: Self = Self([0; 1024]);
}

/// A matrix of up to 32x32 with each two rows interleaved, as a vector multiplies and adds them.
#[repr(align(32))]
pub struct Spectrum(pub [i16; 1024]);

impl Spectrum {
    pub const ZERO: Self = Self([0; 1024]);

    #[inline(always)]
    pub const fn index(x: usize, y: usize) -> usize {
        (y / 2 * 64 + 2 * x + y % 2) % 1024
    }
}

/// Of an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Vertical,
    Horizontal,
}

/// Eight samples' length of an edge.
#[derive(Clone, Copy, Debug)]
pub struct LumaEdge {
    /// The first sample after it.
    pub at: u32,
    pub beta: i16,
    /// For each half. Zero leaves that as it is.
    pub tc: [i16; 2],
}

/// A CTB's sample adaptive offsets in one plane.
#[derive(Clone, Copy, Debug)]
pub struct Offsets {
    /// For edge offsets: how far each of a sample's two neighbours lies from it, in the first area. None for bands.
    pub neighbour: Option<usize>,
    /// These two are for the even and the odd samples of a row.
    pub first_bands: [u8; 2],
    pub values: [[i8; 4]; 2],
}

/// For one class of edge offset: how many samples are of each category, and by how much they fall short of their aim.
/// Both are for the even and the odd samples of a row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EdgeTally {
    pub counts: [[i32; 4]; 2],
    pub sums: [[i32; 4]; 2],
}

impl EdgeTally {
    /// A sample that is further off counts as this far, so that sums fit in 16 bits.
    pub const GREATEST_ERROR: i16 = 127;

    /// How far a sample's neighbours lie from it in each class, where a component's samples are `spacing` apart.
    #[inline(always)]
    pub fn neighbours(stride: usize, spacing: usize) -> [usize; 4] {
        [spacing, stride, stride + spacing, stride - spacing]
    }
}
