//! The modes of intra prediction (H.264 8.3): which neighbours each needs, and where each sample comes from.

/// Of a 4x4 or an 8x8 block.
pub const DC_MODE: u8 = 2;

/// Of all luma, or all chroma. The two number them differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WholeMode {
    Vertical,
    Horizontal,
    Dc,
    Plane,
}

impl WholeMode {
    pub const LUMA: [Self; 4] = [Self::Vertical, Self::Horizontal, Self::Dc, Self::Plane];
    pub const CHROMA: [Self; 4] = [Self::Dc, Self::Horizontal, Self::Vertical, Self::Plane];
}

/// Which samples around a macroblock or a block may be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Availability(u8);

const LEFT: u8 = 3;
const ABOVE: u8 = 4;
const ABOVE_RIGHT: u8 = 8;
const ABOVE_LEFT: u8 = 16;
const AROUND: u8 = LEFT | ABOVE | ABOVE_LEFT;

impl Availability {
    pub const NONE: Self = Self(0);

    /// `left` is for the upper and the lower half.
    #[inline(always)]
    pub fn new(left: [bool; 2], above: bool, above_right: bool, above_left: bool) -> Self {
        let bit = |is_there: bool, bit: u8| if is_there { bit } else { 0 };
        Self(
            bit(left[0], 1)
                | bit(left[1], 2)
                | bit(above, ABOVE)
                | bit(above_right, ABOVE_RIGHT)
                | bit(above_left, ABOVE_LEFT),
        )
    }

    #[inline(always)]
    fn has(self, bits: u8) -> bool {
        self.0 & bits == bits
    }

    #[inline(always)]
    pub fn left(self) -> bool {
        self.has(LEFT)
    }

    #[inline(always)]
    pub fn left_half(self, half: usize) -> bool {
        self.has(1 << half)
    }

    #[inline(always)]
    pub fn above(self) -> bool {
        self.has(ABOVE)
    }

    #[inline(always)]
    pub fn above_right(self) -> bool {
        self.has(ABOVE_RIGHT)
    }

    #[inline(always)]
    pub fn above_left(self) -> bool {
        self.has(ABOVE_LEFT)
    }

    /// Whether every mode is allowed.
    #[inline(always)]
    pub fn is_whole(self) -> bool {
        self.has(AROUND)
    }

    /// For the block at `x` and `y` of a macroblock, whose side is `size`. All three count 4x4 blocks.
    #[inline(always)]
    pub fn of_block(self, x: usize, y: usize, size: usize) -> Self {
        /// By raster position, the blocks below the first row whose neighbour above to the right comes before them.
        const FOLLOWS_ABOVE_RIGHT: u16 = 0b0101_0111_0101_0000;
        let above = (y > 0) | self.above();
        let above_right = match y {
            0 if x + size < 4 => above,
            0 => self.above_right(),
            _ if size == 2 => x == 0,
            _ => FOLLOWS_ABOVE_RIGHT >> (4 * y + x) & 1 == 1,
        };
        let above_left = match y {
            _ if x > 0 => above,
            0 => self.above_left(),
            _ => self.left_half((y - 1) / 2),
        };
        Self::new([(x > 0) | self.left_half(y / 2); 2], above, above_right, above_left)
    }

    #[inline(always)]
    pub fn allows_block(self, mode: u8) -> bool {
        self.has([ABOVE, LEFT, 0, ABOVE, AROUND, AROUND, AROUND, ABOVE, LEFT][usize::from(mode)])
    }

    #[inline(always)]
    fn allows(self, mode: WholeMode) -> bool {
        self.has([ABOVE, LEFT, 0, AROUND][mode as usize])
    }

    #[inline(always)]
    pub fn allows_16x16(self, mode: u8) -> bool {
        self.allows(WholeMode::LUMA[usize::from(mode % 4)])
    }

    #[inline(always)]
    pub fn allows_chroma(self, mode: u8) -> bool {
        self.allows(WholeMode::CHROMA[usize::from(mode % 4)])
    }
}

/// The samples around a block as one line: up its left side, through the corner, and along twice its top. The first
/// sample is there three times, and the last fills what is left. For a 4x4 block, these are the bytes from the lowest.
#[derive(Clone, Copy, Debug)]
pub struct SmallEdge(pub u128);

#[derive(Clone, Debug, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct LargeEdge(pub [u8; 32]);

/// How a predicted sample is made from an edge, at an index.
#[derive(Clone, Copy)]
pub(super) enum Tap {
    Copy(usize),
    /// The mean of it and the next.
    Two(usize),
    /// It twice, with the one before and the one after.
    Three(usize),
}

/// For the sample at `x` and `y` of a block whose side is `size`.
pub(super) const fn tap(mode: u8, size: usize, x: usize, y: usize) -> Tap {
    // The sample above `x` is at `corner + 1 + x`, and the one left of `y` at `corner - 1 - y`.
    let corner = size + 2;
    match mode {
        0 => Tap::Copy(corner + 1 + x),
        3 => Tap::Three(corner + 2 + x + y),
        4 => Tap::Three(corner + x - y),
        5 if 2 * x < y => Tap::Three(corner + 1 + 2 * x - y),
        5 if y.is_multiple_of(2) => Tap::Two(corner + x - y / 2),
        5 => Tap::Three(corner + x - y / 2),
        6 if 2 * y < x => Tap::Three(corner + x - 2 * y - 1),
        6 if x.is_multiple_of(2) => Tap::Two(corner - 1 + x / 2 - y),
        6 => Tap::Three(corner + x / 2 - y),
        7 if y.is_multiple_of(2) => Tap::Two(corner + 1 + x + y / 2),
        7 => Tap::Three(corner + 2 + x + y / 2),
        8 if x + 2 * y > 2 * size - 3 => Tap::Two(1),
        8 if x.is_multiple_of(2) => Tap::Two(corner - 2 - y - x / 2),
        8 => Tap::Three(corner - 2 - y - x / 2),
        _ => Tap::Copy(corner - 1 - y),
    }
}
