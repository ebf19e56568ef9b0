//! What the kernels are told.

/// A rectangle of a macroblock, in luma samples. Each side is 4, 8 or 16.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(4))]
pub struct Area {
    pub x: u8,
    pub y: u8,
    pub width: u8,
    pub height: u8,
}

impl Area {
    pub const WHOLE: Self = Self { x: 0, y: 0, width: 16, height: 16 };

    #[inline(always)]
    pub fn luma_rows(self) -> std::ops::Range<usize> {
        usize::from(self.y)..usize::from(self.y + self.height)
    }

    /// In `Pixels`. Its columns are those of luma, since the components take turns.
    #[inline(always)]
    pub fn chroma_rows(self) -> std::ops::Range<usize> {
        16 + usize::from(self.y / 2)..16 + usize::from((self.y + self.height) / 2)
    }

    #[inline(always)]
    pub fn columns(self) -> std::ops::Range<usize> {
        usize::from(self.x)..usize::from(self.x + self.width)
    }
}

/// The samples of a reference that a block is predicted from.
pub struct Window<'a> {
    pub samples: &'a [u8],
    /// Of the block's first sample, less the fraction.
    pub origin: usize,
    pub stride: usize,
    /// Across and down: quarters of a luma sample, or eighths of a chroma one.
    pub fraction: [u8; 2],
}

impl Window<'_> {
    /// From the start of the last row that it needs, a kernel may read this many bytes.
    pub const REACH: usize = 32;

    /// Panics unless it has so many rows from its origin on, and so many bytes before it.
    #[inline(always)]
    fn check(&self, before: usize, rows: usize) {
        let is_sane = (self.stride < 1 << 16) & (self.origin < self.samples.len()) & (rows > 0);
        assert!(
            is_sane
                && self.origin >= before
                && self.origin + (rows - 1) * self.stride + Self::REACH <= self.samples.len()
        );
    }

    /// Panics unless it holds all that a vector kernel reads for the area's luma.
    #[inline(always)]
    pub(super) fn check_luma(&self, area: Area) {
        let [across, down] = self.fraction.map(|fraction| usize::from(fraction != 0));
        self.check(2 * (across + down * self.stride), usize::from(area.height) + 3 * down);
    }

    #[inline(always)]
    pub(super) fn check_chroma(&self, area: Area) {
        self.check(0, area.chroma_rows().len() + usize::from(self.fraction[1] != 0));
    }
}

/// Weighted prediction (H.264 8.4.2.3): `(first * scales[0] + second * scales[1]) / 2^shift`, rounded, plus the offset.
#[derive(Clone, Copy, Debug)]
pub struct Blend {
    pub scales: [i16; 2],
    pub shift: u8,
    pub offset: i16,
}

/// Plane prediction: a sample is `(origin + across * x + down * y) >> 5`.
#[derive(Clone, Copy, Debug)]
pub struct Gradient {
    pub origin: i16,
    pub across: i16,
    pub down: i16,
}

/// Sums over each quarter of luma that say how a prediction's error would change if it moved. They are of products of
/// three things: the source less the prediction, and the rise of their mean over two samples, across and down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Slopes {
    pub across_squared: [i32; 4],
    pub down_squared: [i32; 4],
    pub across_by_down: [i32; 4],
    pub across_by_error: [i32; 4],
    pub down_by_error: [i32; 4],
}

/// A coefficient is significant if its size is over `steps[slot] * factor / 2^16`.
#[derive(Clone, Copy)]
pub struct Threshold<'a> {
    pub steps: &'a [u16; 128],
    pub factor: u16,
}

/// An edge of 16 bytes or of a macroblock's height, in a frame.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// The first sample after the edge.
    pub origin: usize,
    pub stride: usize,
}

/// `bS` for each quarter of an edge. If one is 4, all are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strengths(pub u32);

impl Strengths {
    pub const NONE: Self = Self(0);
    pub const STRONG: Self = Self::all(4);

    pub const fn all(strength: u8) -> Self {
        Self(u32::from_le_bytes([strength; 4]))
    }

    #[inline(always)]
    pub fn of(self, segment: usize) -> u8 {
        self.0.to_le_bytes()[segment]
    }
}

/// The limits of the deblocking filter at one QP (H.264 8.7.2.2).
#[derive(Clone, Copy, Debug)]
#[repr(C, align(8))]
pub struct Filter {
    /// `tC0` by strength; for none it is -1.
    pub clips: [i8; 4],
    pub alpha: u16,
    pub beta: u16,
}
