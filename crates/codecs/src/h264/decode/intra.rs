//! Intra prediction (H.264 8.3), from samples that are not yet deblocked.

use super::site::Site;
use crate::h264::dsp::{Availability, DC_MODE, Gradient, Kernels, LargeEdge, Pixels, SmallEdge, WholeMode};
use std::array::from_fn;

/// The samples around a macroblock's luma. As its blocks are rebuilt, it moves on to those around the next ones.
#[derive(Clone)]
pub struct LumaBorder {
    available: Availability,
    above: [u8; 24],
    /// From the bottom up, as edges have them.
    left: [u8; 16],
    /// For the next block in each row of 4x4 blocks.
    corners: [u8; 4],
}

/// The samples around one block, ready for any mode.
pub enum BlockEdge {
    Small(SmallEdge, Availability),
    Large(LargeEdge, Availability),
}

#[inline(always)]
fn sum(samples: &[u8]) -> u32 {
    samples.iter().map(|&sample| u32::from(sample)).sum()
}

/// The mean of whichever sides are there, each of `length` samples.
#[inline(always)]
fn dc(left: Option<u32>, above: Option<u32>, length: u32) -> u8 {
    match (left, above) {
        (Some(left), Some(above)) => ((left + above + length) / (2 * length)) as u8,
        (Some(side), None) | (None, Some(side)) => ((side + length / 2) / length) as u8,
        (None, None) => 128,
    }
}

/// 8.3.3.4 and 8.3.4.4. Each side starts with the corner, at index 0.
#[inline(always)]
fn gradient(size: usize, above: impl Fn(usize) -> u8, left: impl Fn(usize) -> u8) -> Gradient {
    let half = size / 2;
    let moment = |step: usize, far: u8, near: u8| step as i32 * (i32::from(far) - i32::from(near));
    let slope = |moments: i32| (if size == 16 { 5 } else { 34 } * moments + 32) >> 6;
    let across = slope((1..=half).map(|step| moment(step, above(half + step), above(half - step))).sum());
    let down = slope((1..=half).map(|step| moment(step, left(half + step), left(half - step))).sum());
    let origin = 16 * (i32::from(above(size)) + i32::from(left(size)) + 1) - (half as i32 - 1) * (across + down);
    Gradient { origin: origin as i16, across: across as i16, down: down as i16 }
}

impl LumaBorder {
    #[inline(always)]
    pub fn load(samples: &[u8], site: Site, available: Availability) -> Self {
        let mut border = Self { available, above: [128; 24], left: [128; 16], corners: [128; 4] };
        let above = site.luma.wrapping_sub(site.stride);
        if available.above() {
            border.above[..16].copy_from_slice(&samples[above..][..16]);
        }
        if available.above_right() {
            border.above[16..].copy_from_slice(&samples[above + 16..][..8]);
        }
        if available.left_half(0) | available.left_half(1) {
            let column = &samples[site.luma - 1..][..=15 * site.stride];
            border.left = from_fn(|at| column[(15 - at) * site.stride]);
        }
        let corner = if available.above_left() { samples[above - 1] } else { 128 };
        border.corners = [corner, border.left[12], border.left[8], border.left[4]];
        border
    }

    #[inline(always)]
    pub fn predict_whole(&self, kernels: &Kernels, mode: u8, into: &mut Pixels) {
        let rows = &mut into.0[..Pixels::CHROMA_ROW];
        match WholeMode::LUMA[usize::from(mode % 4)] {
            WholeMode::Vertical => rows.fill(from_fn(|x| self.above[x])),
            WholeMode::Horizontal => {
                rows.iter_mut().zip(self.left.iter().rev()).for_each(|(row, &left)| *row = [left; 16])
            }
            WholeMode::Dc => {
                let left = self.available.left().then(|| sum(&self.left));
                rows.fill([dc(left, self.available.above().then(|| sum(&self.above[..16])), 16); 16]);
            }
            WholeMode::Plane => {
                let above = |at: usize| if at == 0 { self.corners[0] } else { self.above[at - 1] };
                let left = |at: usize| if at == 0 { self.corners[0] } else { self.left[16 - at] };
                (kernels.luma_plane)(into, gradient(16, above, left));
            }
        }
    }

    /// Of the next block, which is at this raster position.
    #[inline(always)]
    pub fn edge(&self, kernels: &Kernels, block: usize, is_8x8: bool) -> BlockEdge {
        if is_8x8 {
            self.large_edge(kernels, block & 2, (block / 4) & 2)
        } else {
            self.small_edge(block % 4, block / 4 % 4)
        }
    }

    #[inline(always)]
    fn small_edge(&self, x: usize, y: usize) -> BlockEdge {
        let available = self.available.of_block(x, y, 1);
        let word = |samples: &[u8], at: usize| u32::from_le_bytes(from_fn(|byte| samples[at + byte]));
        let left = word(&self.left, 12 - 4 * y);
        let above = word(&self.above, 4 * x);
        let further = if available.above_right() { word(&self.above, 4 * x + 4) } else { (above >> 24) * 0x0101_0101 };
        let edge = u128::from((left & 0xFF) * 0x0101)
            | u128::from(left) << 16
            | u128::from(self.corners[y]) << 48
            | u128::from(above) << 56
            | u128::from(further) << 88
            | u128::from(further >> 24) << 120;
        BlockEdge::Small(SmallEdge(edge), available)
    }

    #[inline(always)]
    fn large_edge(&self, kernels: &Kernels, x: usize, y: usize) -> BlockEdge {
        const CORNER: usize = 10;
        let available = self.available.of_block(x, y, 2);
        let left = &self.left[8 - 4 * y..][..8];
        let above = &self.above[4 * x..][..16];
        let mut edge = LargeEdge([above[if available.above_right() { 15 } else { 7 }]; 32]);
        edge.0[..2].fill(left[0]);
        edge.0[2..CORNER].copy_from_slice(left);
        edge.0[CORNER] = self.corners[y];
        edge.0[CORNER + 1..][..8].copy_from_slice(&above[..8]);
        if available.above_right() {
            edge.0[CORNER + 9..][..8].copy_from_slice(&above[8..]);
        }
        (kernels.smooth)(&mut edge);
        if !available.above_left() {
            let without_corner = |own: u8, next: u8| ((3 * u16::from(own) + u16::from(next) + 2) >> 2) as u8;
            edge.0[CORNER - 1] = without_corner(left[7], left[6]);
            edge.0[CORNER + 1] = without_corner(above[0], above[1]);
        }
        BlockEdge::Large(edge, available)
    }

    /// Moves past a block, once `pixels` has it rebuilt.
    #[inline(always)]
    pub fn advance(&mut self, block: usize, is_8x8: bool, pixels: &Pixels) {
        if is_8x8 {
            self.pass::<8>(block & 2, (block / 4) & 2, pixels)
        } else {
            self.pass::<4>(block % 4, block / 4 % 4, pixels)
        }
    }

    #[inline(always)]
    fn pass<const SIZE: usize>(&mut self, x: usize, y: usize, pixels: &Pixels) {
        let right = 4 * x + SIZE - 1;
        let bottom = 4 * y + SIZE - 1;
        self.corners[y] = self.above[right];
        self.above[4 * x..][..SIZE].copy_from_slice(&pixels.0[bottom][4 * x..][..SIZE]);
        let column: [u8; SIZE] = from_fn(|at| pixels.0[bottom - at][right]);
        self.left[15 - bottom..][..SIZE].copy_from_slice(&column);
    }
}

impl BlockEdge {
    #[inline(always)]
    pub fn available(&self) -> Availability {
        let (Self::Small(_, available) | Self::Large(_, available)) = self;
        *available
    }

    #[inline(always)]
    pub fn predict(&self, kernels: &Kernels, block: usize, mode: u8, into: &mut Pixels) {
        match self {
            Self::Small(edge, _) if mode == DC_MODE => self.fill_dc::<4>(&edge.0.to_le_bytes(), block % 16, into),
            Self::Large(edge, _) if mode == DC_MODE => self.fill_dc::<8>(&edge.0, block & 10, into),
            Self::Small(edge, _) => (kernels.intra_4x4)(into, block, *edge, mode),
            Self::Large(edge, _) => (kernels.intra_8x8)(into, block, edge, mode),
        }
    }

    #[inline(always)]
    fn fill_dc<const SIZE: usize>(&self, edge: &[u8], block: usize, into: &mut Pixels) {
        let left = self.available().left().then(|| sum(&edge[2..][..SIZE]));
        let above = self.available().above().then(|| sum(&edge[SIZE + 3..][..SIZE]));
        let value = dc(left, above, SIZE as u32);
        into.0[block & 12..][..SIZE].iter_mut().for_each(|row| row[block % 4 * 4..][..SIZE].fill(value));
    }
}

/// The samples around a macroblock's chroma, each as Cb and Cr.
pub struct ChromaBorder {
    available: Availability,
    above: [[u8; 2]; 8],
    left: [[u8; 2]; 8],
    corner: [u8; 2],
}

impl ChromaBorder {
    #[inline(always)]
    pub fn load(samples: &[u8], site: Site, available: Availability) -> Self {
        let mut border = Self { available, above: [[128; 2]; 8], left: [[128; 2]; 8], corner: [128; 2] };
        let above = site.chroma - site.stride;
        if available.above() {
            border.above.as_flattened_mut().copy_from_slice(&samples[above..][..16]);
        }
        if available.left_half(0) | available.left_half(1) {
            for (y, sample) in border.left.iter_mut().enumerate() {
                sample.copy_from_slice(&samples[site.chroma + y * site.stride - 2..][..2]);
            }
        }
        if available.above_left() {
            border.corner.copy_from_slice(&samples[above - 2..above]);
        }
        border
    }

    #[inline(always)]
    pub fn predict(&self, kernels: &Kernels, mode: u8, into: &mut Pixels) {
        let rows = &mut into.0[Pixels::CHROMA_ROW..];
        match WholeMode::CHROMA[usize::from(mode % 4)] {
            WholeMode::Vertical => rows.fill(from_fn(|x| self.above[x / 2][x % 2])),
            WholeMode::Horizontal => {
                rows.iter_mut().zip(self.left).for_each(|(row, left)| row.as_chunks_mut::<2>().0.fill(left))
            }
            WholeMode::Dc => {
                for (y, strip) in rows.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                    let means = [self.means(0, y), self.means(1, y)];
                    strip.fill(from_fn(|at| means[at / 8][at % 2]));
                }
            }
            WholeMode::Plane => {
                let of = |component: usize| {
                    let above =
                        |at: usize| if at == 0 { self.corner[component] } else { self.above[at - 1][component] };
                    let left = |at: usize| if at == 0 { self.corner[component] } else { self.left[at - 1][component] };
                    gradient(8, above, left)
                };
                (kernels.chroma_plane)(into, [of(0), of(1)]);
            }
        }
    }

    /// Of a 4x4 block. One off the diagonal keeps to the side that it touches, if that is there (8.3.4.1 to 8.3.4.3).
    #[inline(always)]
    fn means(&self, x: usize, y: usize) -> [u8; 2] {
        let has_left = self.available.left_half(y);
        let has_above = self.available.above();
        let uses_left = has_left && !(x > y && has_above);
        let uses_above = has_above && !(y > x && has_left);
        let mean = |component: usize| {
            let total = |side: &[[u8; 2]]| side[..4].iter().map(|sample| u32::from(sample[component])).sum();
            dc(uses_left.then(|| total(&self.left[4 * y..])), uses_above.then(|| total(&self.above[4 * x..])), 4)
        };
        [mean(0), mean(1)]
    }
}
