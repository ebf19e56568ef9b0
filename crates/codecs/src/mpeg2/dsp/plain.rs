//! The kernels in plain Rust: their definition, and the path for CPUs without AVX2 or NEON.

use super::*;
use std::array::from_fn;

pub static KERNELS: Kernels = Kernels {
    name: "plain",
    predict: [predict::<false>, predict::<true>],
    errors,
    forward,
    significant,
    quantise,
    dequantise,
    inverse,
};

fn predict<const AVERAGE: bool>(into: &mut Pixels, rows: Rows, window: &Window) {
    let below = usize::from(window.below) * window.stride;
    for row in 0..rows.count.into() {
        let taps = [0, window.right, below, below + window.right];
        let [a, b, c, d] = taps.map(|tap| &window.samples[row * window.stride + tap..][..16]);
        for (x, sample) in into.0[rows.at(row)].iter_mut().enumerate() {
            let value = (u16::from(a[x]) + u16::from(b[x]) + u16::from(c[x]) + u16::from(d[x]) + 2) >> 2;
            *sample = if AVERAGE { (value + u16::from(*sample) + 1) >> 1 } else { value } as u8;
        }
    }
}

/// Where sample `x` of one of the two blocks is in a row.
fn column(rows: Rows, block: usize, x: usize) -> usize {
    if rows.is_chroma() { 2 * x + block } else { 8 * block + x }
}

fn difference(a: &Pixels, b: &Pixels, rows: Rows, block: usize) -> [[i16; 8]; 8] {
    from_fn(|y| {
        let a = &a.0[rows.at(y)];
        let b = &b.0[rows.at(y)];
        from_fn(|x| i16::from(a[column(rows, block, x)]) - i16::from(b[column(rows, block, x)]))
    })
}

fn errors(a: &Pixels, b: &Pixels, field_dct: bool, chroma: Chroma) -> [u32; 4] {
    let mut errors = [0; 4];
    for block in 0..chroma.blocks() {
        let difference = difference(a, b, Rows::of_pair(block / 2, field_dct, chroma), block % 2);
        errors[block / 2] += difference.as_flattened().iter().map(|&d| i32::from(d).pow(2) as u32).sum::<u32>();
    }
    errors
}

fn forward_pass(x: [i16; 8], cosines: &[i16; 8]) -> [i16; 8] {
    let times = |value: i16, cosine: i16| ((i32::from(value) * i32::from(cosine) + (1 << 14)) >> 15) as i16;
    let sums: [i16; 4] = from_fn(|i| x[i] + x[7 - i]);
    let differences: [i16; 4] = from_fn(|i| x[i] - x[7 - i]);
    let outer = sums[0] + sums[3];
    let inner = sums[1] + sums[2];
    let outer_slope = sums[0] - sums[3];
    let inner_slope = sums[1] - sums[2];
    let even = [
        times(outer + inner, cosines[4]),
        times(outer_slope, cosines[2]) + times(inner_slope, cosines[6]),
        times(outer - inner, cosines[4]),
        times(outer_slope, cosines[6]) - times(inner_slope, cosines[2]),
    ];
    from_fn(
        |k| if k % 2 == 0 { even[k / 2] } else { (0..4).map(|j| times(differences[j], odd(cosines, k / 2, j))).sum() },
    )
}

fn forward(source: &Pixels, prediction: &Pixels, rows: Rows, into: &mut Pair) {
    for block in 0..2 {
        let residual = difference(source, prediction, rows, block);
        let columns: [[i16; 8]; 8] =
            from_fn(|x| forward_pass(from_fn(|y| residual[y][x] << FORWARD_SHIFT), &QUARTER_COSINES));
        for v in 0..8 {
            for (u, value) in forward_pass(columns.map(|column| column[v]), &COSINES).into_iter().enumerate() {
                into.0[16 * u + 8 * block + v] = value;
            }
        }
    }
}

fn significant(pair: &Pair, threshold: &Threshold) -> [u64; 2] {
    from_fn(|block| {
        Pair::OFFSETS[usize::from(threshold.alternate_scan)].iter().rev().fold(0, |mask, &offset| {
            let at = usize::from(offset) + 8 * block;
            let weighted = ((threshold.weights.0[at] as u32 * u32::from(threshold.scale)) >> 16) as i16;
            mask << 1 | u64::from(pair.0[at].wrapping_abs() > weighted.max(threshold.floor))
        })
    })
}

/// A coefficient's weight times the scale.
fn step(coefficient: &Coefficient, lattice: &Lattice) -> i32 {
    let at = usize::from(coefficient.block & 4) * 16 + usize::from(coefficient.position) % 64;
    i32::from(lattice.weights.rows.as_flattened()[at]) * i32::from(lattice.scale)
}

/// The magnitude that a level stands for (H.262 7.4.2.3 and 7.4.3).
fn magnitude(level: i32, negative: bool, step: i32, lattice: &Lattice) -> i32 {
    let magnitude = ((2 * level + i32::from(!lattice.intra)) * step) >> 5;
    // MPEG-1 controls mismatch by making every coefficient odd.
    (if lattice.mpeg1 && magnitude > 0 { (magnitude - 1) | 1 } else { magnitude }).min(2047 + i32::from(negative))
}

fn dequantise(coefficients: &mut [Coefficient], count: usize, lattice: &Lattice) -> Option<u8> {
    coefficients[..count].iter_mut().try_fold(0, |odd, each| {
        if !lattice.intra || each.position != 0 {
            let level = i32::from(each.value);
            each.value = (magnitude(level.abs(), level < 0, step(each, lattice), lattice) * level.signum()) as i16;
        }
        (each.position < 64).then(|| odd ^ (each.value as u8 & 1) << (each.block % 8))
    })
}

fn quantise(coefficients: &[Coefficient], lattice: &Lattice, prices: &Prices, out: &mut Quantised) {
    out.count = 0;
    for coefficient in coefficients {
        let value = i32::from(coefficient.value) << prices.shift;
        let step = step(coefficient, lattice);
        // With the fractional bits, levels are half a `step` apart.
        let reciprocal = 2.0 / step as f32;
        let steps = (value.abs() as f32 - prices.restraint * reciprocal) * reciprocal + lattice.rounding();
        let level = (steps as i32).clamp(1, lattice.highest_level());
        let magnitude = magnitude(level, value < 0, step, lattice);
        let gain = (magnitude << 3) * (2 * value.abs() - (magnitude << 3));
        let is_dc = lattice.intra && coefficient.position == 0;
        if is_dc || gain > prices.least_gain {
            let restored = if is_dc { value } else { magnitude * value.signum() };
            out.restored[out.count] = Coefficient { value: restored as i16, ..*coefficient };
            out.levels[out.count] = level * value.signum();
            out.gains[out.count] = gain;
            out.count += 1;
        }
    }
}

/// Sums wrap and results saturate, as they do in vector registers. Only streams that break H.262 get that far.
fn inverse_pass(x: [i16; 8], shift: i32) -> [i16; 8] {
    let term = |k: usize, cosine: i16| i32::from(x[k]) * i32::from(cosine);
    let rounded = term(0, COSINES[4]) + (1 << (shift - 1));
    let outer = rounded + term(4, COSINES[4]);
    let inner = rounded - term(4, COSINES[4]);
    let outer_slope = term(2, COSINES[2]) + term(6, COSINES[6]);
    let inner_slope = term(2, COSINES[6]) - term(6, COSINES[2]);
    let even = [(outer, outer_slope), (inner, inner_slope), (inner, -inner_slope), (outer, -outer_slope)];
    let mut samples = [0; 8];
    for (j, (level, slope)) in even.into_iter().enumerate() {
        let even = level.wrapping_add(slope);
        let odd = (0..4).fold(0i32, |sum, i| sum.wrapping_add(term(2 * i + 1, odd(&COSINES, i, j))));
        samples[j] = (even.wrapping_add(odd) >> shift).clamp(-32768, 32767) as i16;
        samples[7 - j] = (even.wrapping_sub(odd) >> shift).clamp(-32768, 32767) as i16;
    }
    samples
}

/// The inverse DCT of one of the two blocks, as `[x][y]`.
pub(super) fn inverse_block(pair: &Pair, block: usize) -> [[i16; 8]; 8] {
    let rows: [[i16; 8]; 8] = from_fn(|v| inverse_pass(from_fn(|u| pair.0[16 * u + 8 * block + v]), INVERSE_SHIFTS[0]));
    from_fn(|x| inverse_pass(rows.map(|row| row[x]), INVERSE_SHIFTS[1]))
}

fn inverse(pair: &mut Pair, onto: &mut Pixels, rows: Rows) {
    for block in 0..2 {
        for (x, residuals) in inverse_block(pair, block).into_iter().enumerate() {
            for (y, residual) in residuals.into_iter().enumerate() {
                let sample = &mut onto.0[rows.at(y)][column(rows, block, x)];
                *sample = (i16::from(*sample) + residual).clamp(0, 255) as u8;
            }
        }
    }
    *pair = Pair::default();
}
