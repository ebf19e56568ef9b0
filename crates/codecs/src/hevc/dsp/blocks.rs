//! Moves blocks between planes and tiles, and the arithmetic on whole tiles.

use super::operands::{Area, AreaMut, Blend, Extent, Intermediate, Tile};
use crate::dsp::accelerated;
use crate::picture::Sample;

/// Runs `$work` with the side as the constant `N`, so that its loops become straight vector code.
macro_rules! with_side {
    ($log2_size:expr, $work:expr) => {
        accelerated(
            #[inline(always)]
            || match $log2_size {
                2 => {
                    const N: usize = 4;
                    $work
                }
                3 => {
                    const N: usize = 8;
                    $work
                }
                4 => {
                    const N: usize = 16;
                    $work
                }
                _ => {
                    const N: usize = 32;
                    $work
                }
            },
        )
    };
}
pub(super) use with_side;

impl Tile {
    #[inline(always)]
    pub(super) fn rows<const N: usize>(&self) -> &[[i16; N]] {
        &self.0.as_chunks().0[..N]
    }

    #[inline(always)]
    pub(super) fn rows_mut<const N: usize>(&mut self) -> &mut [[i16; N]] {
        &mut self.0.as_chunks_mut().0[..N]
    }
}

/// A row of `N` groups of `C` samples. Working on a copy tells the compiler that nothing overlaps it.
#[inline(always)]
fn read<S: Sample, const N: usize, const C: usize>(row: &[S]) -> [[S; C]; N] {
    let mut copy = [[S::default(); C]; N];
    copy.as_flattened_mut().copy_from_slice(row);
    copy
}

/// Sets each sample of `C` interleaved components from itself and from its component's tile.
#[inline(always)]
fn combine<S: Sample, const N: usize, const C: usize>(
    mut area: AreaMut<S>,
    tiles: [&Tile; C],
    combined: impl Fn(S, i16) -> S,
) {
    for y in 0..N {
        let mut values = [[0; C]; N];
        for (component, tile) in tiles.iter().enumerate() {
            for (values, &value) in values.iter_mut().zip(&tile.rows::<N>()[y]) {
                values[component] = value;
            }
        }
        let row = area.row(y, C * N);
        let mut samples = read::<S, N, C>(row);
        for (sample, &value) in samples.as_flattened_mut().iter_mut().zip(values.as_flattened()) {
            *sample = combined(*sample, value);
        }
        row.copy_from_slice(samples.as_flattened());
    }
}

/// One tile for luma, or two for Cb and Cr. Their values are within the range of a sample.
pub fn put<S: Sample, const C: usize>(area: AreaMut<S>, tiles: [&Tile; C], log2_size: u8) {
    with_side!(log2_size, combine::<S, N, C>(area, tiles, |_, value| S::truncated(value)))
}

pub fn add<S: Sample, const C: usize>(area: AreaMut<S>, residuals: [&Tile; C], log2_size: u8) {
    let sum = |sample: S, residual: i16| S::clipped(sample.word().saturating_add(residual));
    with_side!(log2_size, combine::<S, N, C>(area, residuals, sum))
}

#[inline(always)]
fn separate<S: Sample, const N: usize, const C: usize>(area: Area<S>, less: Option<Area<S>>, tiles: &mut [Tile; C]) {
    for y in 0..N {
        let mut values = [[0; C]; N];
        for (value, sample) in values.as_flattened_mut().iter_mut().zip(area.row(y, C * N)) {
            *value = sample.word();
        }
        if let Some(less) = less {
            for (value, sample) in values.as_flattened_mut().iter_mut().zip(less.row(y, C * N)) {
                *value = value.wrapping_sub(sample.word());
            }
        }
        for (component, tile) in tiles.iter_mut().enumerate() {
            for (own, values) in tile.rows_mut::<N>()[y].iter_mut().zip(&values) {
                *own = values[component];
            }
        }
    }
}

pub fn take<S: Sample, const C: usize>(area: Area<S>, log2_size: u8, tiles: &mut [Tile; C]) {
    with_side!(log2_size, separate::<S, N, C>(area, None, tiles))
}

pub fn take_difference<S: Sample, const C: usize>(area: Area<S>, less: Area<S>, log2_size: u8, tiles: &mut [Tile; C]) {
    with_side!(log2_size, separate::<S, N, C>(area, Some(less), tiles))
}

/// Returns the sum of the difference's squares.
pub fn subtract(tile: &Tile, less: &Tile, log2_size: u8, difference: &mut Tile) -> u32 {
    with_side!(log2_size, {
        let mut sum = 0i32;
        for ((own, a), b) in difference.0[..N * N].iter_mut().zip(&tile.0).zip(&less.0) {
            *own = a.wrapping_sub(*b);
            sum = sum.wrapping_add(i32::from(*own) * i32::from(*own));
        }
        sum as u32
    })
}

/// Of a residual.
pub fn sum_of_squares(tile: &Tile, log2_size: u8) -> u32 {
    let add_square = |sum: i32, &value: &i16| sum.wrapping_add(i32::from(value) * i32::from(value));
    with_side!(log2_size, tile.0[..N * N].iter().fold(0, add_square) as u32)
}

/// Of coefficients in rows of 32, within a square of this size: a bit at `8 * y + x` for each group of 4x4 that has a
/// magnitude of `least` or more.
pub fn significant_groups(coefficients: &Tile, log2_size: u8, least: i16) -> u64 {
    with_side!(log2_size, {
        let mut groups = 0;
        for (y, rows) in coefficients.rows::<32>()[..N].chunks_exact(4).enumerate() {
            let mut peaks = [0i16; N];
            for row in rows {
                for (peak, value) in peaks.iter_mut().zip(row) {
                    *peak = value.wrapping_abs().max(*peak);
                }
            }
            let flags = peaks.map(|peak| u8::from(peak >= least));
            for (x, &four) in flags.as_chunks::<4>().0.iter().enumerate() {
                groups |= u64::from(u32::from_ne_bytes(four) != 0) << (8 * y + x);
            }
        }
        groups
    })
}

pub fn copy<S: Sample>(from: Area<S>, to: AreaMut<S>, extent: Extent) {
    #[inline(always)]
    fn rows<S: Sample>(from: Area<S>, mut to: AreaMut<S>, width: usize, height: usize) {
        for y in 0..height {
            to.row(y, width).copy_from_slice(from.row(y, width));
        }
    }
    accelerated(
        #[inline(always)]
        || match extent.width {
            8 => rows(from, to, 8, extent.height),
            16 => rows(from, to, 16, extent.height),
            32 => rows(from, to, 32, extent.height),
            64 => rows(from, to, 64, extent.height),
            width => rows(from, to, width, extent.height),
        },
    );
}

/// Explicit weighted prediction (H.265 8.5.3.3.4.3).
pub fn weigh<S: Sample>(predictions: &[Intermediate; 2], blend: Blend, mut to: AreaMut<S>, extent: Extent) {
    const LANES: usize = 16;
    accelerated(
        #[inline(always)]
        || {
            let spread = |pair: [i32; 2]| -> [i32; LANES] { std::array::from_fn(|lane| pair[lane % 2]) };
            let first_factors = spread(blend.first_factors);
            let second_factors = spread(blend.second_factors);
            let addends = spread(blend.addends);
            for y in 0..extent.height {
                let mut row = [S::default(); Intermediate::STRIDE];
                for x in (0..extent.width).step_by(LANES) {
                    let first = &predictions[0].0[y * Intermediate::STRIDE + x..][..LANES];
                    let second = &predictions[1].0[y * Intermediate::STRIDE + x..][..LANES];
                    for (lane, sample) in row[x..][..LANES].iter_mut().enumerate() {
                        let sum = i32::from(first[lane]) * first_factors[lane]
                            + i32::from(second[lane]) * second_factors[lane];
                        let weighted = (sum + addends[lane]) >> blend.shift;
                        *sample = S::truncated(weighted.clamp(0, S::GREATEST.into()) as i16);
                    }
                }
                to.row(y, extent.width).copy_from_slice(&row[..extent.width]);
            }
        },
    );
}
