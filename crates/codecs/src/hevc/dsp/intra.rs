//! Intra sample prediction from a block's border (H.265 8.4.4.2.3 to 8.4.4.2.6).

use super::Kernels;
use super::blocks::with_side;
use super::operands::Tile;
use crate::dsp::accelerated;
use crate::picture::Sample;

pub const PLANAR: u8 = 0;
pub const DC: u8 = 1;
pub const HORIZONTAL: u8 = 10;
/// From here on, a mode predicts from above.
const FIRST_VERTICAL: u8 = 18;
pub const VERTICAL: u8 = 26;
pub const LAST_MODE: u8 = 34;
/// In 32nds of a sample for each row, by a mode's distance from the horizontal or the vertical one (table 8-4).
const ANGLES: [i32; 9] = [0, 2, 5, 9, 13, 17, 21, 26, 32];
/// `invAngle`, less its sign (table 8-5).
const INVERSE_ANGLES: [usize; 9] = [0, 4096, 1638, 910, 630, 482, 390, 315, 256];

/// The samples around a block: up its left side, through the corner, and along its top, each for twice the block's side.
#[derive(Clone)]
pub struct Border(pub [i16; 2 * Border::CORNER + 1]);

impl Border {
    pub const CORNER: usize = 64;
    pub const BLANK: Self = Self([0; 2 * Self::CORNER + 1]);

    #[inline(always)]
    fn left(&self, y: usize) -> i16 {
        self.0[Self::CORNER - 1 - y]
    }

    #[inline(always)]
    fn above(&self, x: usize) -> i16 {
        self.0[Self::CORNER + 1 + x]
    }

    /// Whether luma predicts from the smoothed border in this mode (8.4.4.2.3).
    #[inline(always)]
    pub fn is_smoothed(mode: u8, log2_size: u8) -> bool {
        let distance = mode.abs_diff(HORIZONTAL).min(mode.abs_diff(VERTICAL));
        mode != DC && distance > [u8::MAX, 7, 1, 0][usize::from(log2_size - 2)]
    }

    pub fn smooth<S: Sample>(&self, log2_size: u8, may_be_strong: bool, smoothed: &mut Self) {
        let corner = self.0[Self::CORNER];
        let is_flat = |middle: i16, end: i16| (corner + end - 2 * middle).abs() < 1 << (S::BITS - 5);
        if may_be_strong
            && log2_size == 5
            && is_flat(self.above(31), self.above(63))
            && is_flat(self.left(31), self.left(63))
        {
            for distance in 0..=Self::CORNER {
                let ramp = |end: i16| corner + ((distance as i32 * i32::from(end - corner) + 32) >> 6) as i16;
                smoothed.0[Self::CORNER - distance] = ramp(self.left(63));
                smoothed.0[Self::CORNER + distance] = ramp(self.above(63));
            }
            return;
        }
        with_side!(log2_size, {
            let first = Self::CORNER - 2 * N;
            let samples = &self.0[first..][..4 * N + 1];
            let own = &mut smoothed.0[first..][..4 * N + 1];
            for at in 1..4 * N {
                own[at] =
                    samples[at - 1].wrapping_add(samples[at] << 1).wrapping_add(samples[at + 1]).wrapping_add(2) >> 2;
            }
            own[0] = samples[0];
            own[4 * N] = samples[4 * N];
        })
    }
}

/// Room for a block that is predicted on its side.
pub struct Predictor<S: 'static> {
    kernels: &'static Kernels<S>,
    sideways: Tile,
}

impl<S: Sample> Predictor<S> {
    pub fn new(kernels: &'static Kernels<S>) -> Self {
        Self { kernels, sideways: Tile::ZERO }
    }

    pub fn predict(&mut self, border: &Border, mode: u8, log2_size: u8, is_luma: bool, into: &mut Tile) {
        let filters_edges = is_luma && log2_size < 5;
        with_side!(
            log2_size,
            match mode {
                PLANAR => planar::<N>(border, into),
                DC => flat::<N>(border, filters_edges, into),
                FIRST_VERTICAL.. => angular::<S, N, true>(border, mode, filters_edges, into),
                _ => {
                    angular::<S, N, false>(border, mode, filters_edges, &mut self.sideways);
                    if N == 4 {
                        (0..16).for_each(|at| into.0[at] = self.sideways.0[at % 4 * 4 + at / 4]);
                    } else {
                        (self.kernels.transpose)(&self.sideways, N, into);
                    }
                }
            }
        )
    }
}

/// No sum is past 16 bits without a sign.
#[inline(always)]
fn planar<const N: usize>(border: &Border, into: &mut Tile) {
    let right = border.above(N);
    let bottom = border.left(N);
    let mut sums = [0i16; N];
    let mut steps = [0i16; N];
    for x in 0..N {
        let above = border.above(x);
        sums[x] = (x as i16 + 1).wrapping_mul(right).wrapping_add(above.wrapping_mul(N as i16)).wrapping_add(N as i16);
        steps[x] = bottom.wrapping_sub(above);
    }
    for (y, row) in into.rows_mut::<N>().iter_mut().enumerate() {
        let left = border.left(y);
        for x in 0..N {
            sums[x] = sums[x].wrapping_add(steps[x]);
            let sum = sums[x].wrapping_add(((N - 1 - x) as i16).wrapping_mul(left));
            row[x] = (sum as u16 >> (N.ilog2() + 1)) as i16;
        }
    }
}

#[inline(always)]
fn flat<const N: usize>(border: &Border, filters_edges: bool, into: &mut Tile) {
    let sum: i32 = (0..N).map(|at| i32::from(border.left(at)) + i32::from(border.above(at))).sum();
    let mean = ((sum + N as i32) >> (N.ilog2() + 1)) as i16;
    let rows = into.rows_mut::<N>();
    rows.fill([mean; N]);
    if filters_edges {
        rows[0] = std::array::from_fn(|x| (border.above(x) + 3 * mean + 2) >> 2);
        for (y, row) in rows.iter_mut().enumerate() {
            row[0] = (border.left(y) + 3 * mean + 2) >> 2;
        }
        rows[0][0] = (border.left(0) + 2 * mean + border.above(0) + 2) >> 2;
    }
}

/// A horizontal mode comes out transposed.
#[inline(always)]
fn angular<S: Sample, const N: usize, const IS_VERTICAL: bool>(
    border: &Border,
    mode: u8,
    filters_edges: bool,
    into: &mut Tile,
) {
    /// Where the corner is in the line of samples that the block is projected onto.
    const ORIGIN: usize = 32;
    let main =
        |distance: usize| border.0[if IS_VERTICAL { Border::CORNER + distance } else { Border::CORNER - distance }];
    let side =
        |distance: usize| border.0[if IS_VERTICAL { Border::CORNER - distance } else { Border::CORNER + distance }];
    let turn =
        if IS_VERTICAL { i32::from(mode) - i32::from(VERTICAL) } else { i32::from(HORIZONTAL) - i32::from(mode) };
    let steepness = turn.unsigned_abs() as usize;
    let angle = turn.signum() * ANGLES[steepness];

    let mut line = [0; ORIGIN + 66];
    for distance in 0..=2 * N {
        line[ORIGIN + distance] = main(distance);
    }
    let reach = (-((N as i32 * angle) >> 5)).max(0) as usize;
    for back in 1..reach {
        line[ORIGIN - back] = side((back * INVERSE_ANGLES[steepness] + 128) >> 8);
    }
    let rows = into.rows_mut::<N>();
    for (y, row) in rows.iter_mut().enumerate() {
        let position = (y as i32 + 1) * angle;
        let fraction = (position & 31) as i16;
        let samples = &line[(ORIGIN as i32 + 1 + (position >> 5)) as usize..][..N + 1];
        for x in 0..N {
            let rise = samples[x + 1].wrapping_sub(samples[x]).wrapping_mul(fraction);
            row[x] = samples[x].wrapping_add(rise.wrapping_add(16) >> 5);
        }
    }
    if filters_edges && turn == 0 {
        for (y, row) in rows.iter_mut().enumerate() {
            row[0] = S::clipped(main(1) + ((side(y + 1) - main(0)) >> 1)).word();
        }
    }
}
