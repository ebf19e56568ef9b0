//! Fractional sample interpolation, in columns of 16 samples.

use super::lanes::Vector;
use super::samples::read;
use crate::hevc::dsp::operands::{CHROMA_TAPS, Destination, Intermediate, LUMA_TAPS, Window};
use crate::picture::Sample;

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn luma<S: Sample>(window: &Window<S>, destination: Destination<S>) {
    interpolate::<S, 4>(window, &LUMA_TAPS[window.fraction_x], &LUMA_TAPS[window.fraction_y], destination);
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2"))]
pub unsafe fn chroma<S: Sample>(window: &Window<S>, destination: Destination<S>) {
    interpolate::<S, 2>(window, &CHROMA_TAPS[window.fraction_x], &CHROMA_TAPS[window.fraction_y], destination);
}

/// Where a column's rows go. `MODE` is one of the three below.
#[derive(Clone, Copy)]
struct Sink<S, const MODE: u8> {
    samples: *mut S,
    stride: usize,
    intermediate: *mut i16,
}

const KEPT: u8 = 0;
const ROUNDED: u8 = 1;
const AVERAGED: u8 = 2;

impl<S: Sample, const MODE: u8> Sink<S, MODE> {
    /// # Safety
    /// The block must have so many samples there.
    #[inline(always)]
    unsafe fn put(self, x: usize, y: usize, count: usize, values: Vector) {
        let spare_bits = Intermediate::BITS - S::BITS;
        let kept = self.intermediate.wrapping_add(y * Intermediate::STRIDE + x);
        let own = self.samples.wrapping_add(y * self.stride + x);
        // SAFETY: the caller's promise, and an intermediate has room for whole vectors.
        unsafe {
            match MODE {
                KEPT => values.store_words(kept),
                ROUNDED => values.shr_rounding(spare_bits).store(own, count),
                _ => values.add_saturating(Vector::load(kept)).shr_rounding(spare_bits + 1).store(own, count),
            }
        }
    }
}

/// A filter has `PAIRS` pairs of taps.
#[inline(always)]
fn interpolate<S: Sample, const PAIRS: usize>(
    window: &Window<S>,
    across: &[i8],
    down: &[i8],
    destination: Destination<S>,
) {
    let extent = window.extent;
    let readable = Window::<S>::readable(extent, if window.fraction_y == 0 { 1 } else { 2 * PAIRS });
    assert!((4..=64).contains(&extent.width) && extent.width.is_multiple_of(4) && (1..=64).contains(&extent.height));
    assert!(readable.span(window.area.stride) <= window.area.samples.len());
    let nowhere = std::ptr::null_mut::<S>();
    // SAFETY: the window has all that is read, and each destination all that is written. The other prediction of an
    // average is only read.
    unsafe {
        match destination {
            Destination::Intermediate(to) => {
                let sink = Sink::<S, KEPT> { samples: nowhere, stride: 0, intermediate: to.0.as_mut_ptr() };
                block::<S, PAIRS, KEPT>(window, across, down, sink);
            }
            Destination::Samples(to) => {
                assert!(extent.span(to.stride) <= to.samples.len());
                let sink = Sink { samples: to.samples.as_mut_ptr(), stride: to.stride, intermediate: nowhere.cast() };
                block::<S, PAIRS, ROUNDED>(window, across, down, sink);
            }
            Destination::Averaged(to, other) => {
                assert!(extent.span(to.stride) <= to.samples.len());
                let intermediate = other.0.as_ptr().cast_mut();
                let sink = Sink { samples: to.samples.as_mut_ptr(), stride: to.stride, intermediate };
                block::<S, PAIRS, AVERAGED>(window, across, down, sink);
            }
        }
    }
}

/// # Safety
/// As `interpolate` has checked.
#[inline(always)]
unsafe fn block<S: Sample, const PAIRS: usize, const MODE: u8>(
    window: &Window<S>,
    across: &[i8],
    down: &[i8],
    sink: Sink<S, MODE>,
) {
    let width = window.extent.width;
    // SAFETY: the caller's promise.
    unsafe {
        for index in 0..width / 16 {
            column::<S, PAIRS, MODE>(window, across, down, 16 * index, 16, sink);
        }
        if !width.is_multiple_of(16) {
            column::<S, PAIRS, MODE>(window, across, down, width / 16 * 16, width % 16, sink);
        }
    }
}

/// # Safety
/// As `interpolate` has checked, and the block has `count` samples from `x` on.
#[inline(always)]
unsafe fn column<S: Sample, const PAIRS: usize, const MODE: u8>(
    window: &Window<S>,
    across: &[i8],
    down: &[i8],
    x: usize,
    count: usize,
    sink: Sink<S, MODE>,
) {
    let stride = window.area.stride;
    let height = window.extent.height;
    let is_byte = size_of::<S>() == 1;
    let lead = 2 * PAIRS - 1;
    // SAFETY: the caller's promise. No row is read past 24 samples from `x`.
    unsafe {
        let top = window.area.samples.as_ptr().add(x);
        match (window.fraction_x, window.fraction_y) {
            (0, 0) => {
                for y in 0..height {
                    sink.put(x, y, count, Vector::load(top.add(y * stride)).shl(Intermediate::BITS - S::BITS));
                }
            }
            (_, 0) => {
                let across = tap_pairs::<PAIRS>(across, is_byte);
                for y in 0..height {
                    sink.put(x, y, count, filter_row(top.add(y * stride), across));
                }
            }
            (0, _) if is_byte => {
                let down = tap_pairs::<PAIRS>(down, true);
                let mut last = Vector::load(top);
                // Each holds two rows' bytes in turn.
                let mut recent = [last; 7];
                for y in 1..lead {
                    let row = Vector::load(top.add(y * stride));
                    recent[y - 1] = last.or(row.shl(8));
                    last = row;
                }
                for y in 0..height {
                    let row = Vector::load(top.add((y + lead) * stride));
                    recent[lead - 1] = last.or(row.shl(8));
                    last = row;
                    let mut sum = recent[0].dot_bytes(down[0]);
                    for pair in 1..PAIRS {
                        sum = sum.add(recent[2 * pair].dot_bytes(down[pair]));
                    }
                    sink.put(x, y, count, sum);
                    for at in 1..lead {
                        recent[at - 1] = recent[at];
                    }
                }
            }
            (0, _) => {
                let down = tap_pairs::<PAIRS>(down, false);
                for y in 0..height {
                    sink.put(x, y, count, filter_words(top.add(y * stride), stride, down, S::BITS - 8));
                }
            }
            _ => {
                let across = tap_pairs::<PAIRS>(across, is_byte);
                // Each has two filtered rows' words in turn: their low and their high ones. It is written before it is read.
                let mut zipped = std::mem::MaybeUninit::<[[Vector; 2]; 64 + 6]>::uninit();
                let zipped = zipped.as_mut_ptr().cast::<[Vector; 2]>();
                let mut last = filter_row(top, across);
                for y in 1..height + lead {
                    let row = filter_row(top.add(y * stride), across);
                    zipped.add(y - 1).write([last.zip_low(row), last.zip_high(row)]);
                    last = row;
                }
                let down = tap_pairs::<PAIRS>(down, false);
                for y in 0..height {
                    let mut low = Vector::splat(0);
                    let mut high = low;
                    for (pair, taps) in down.into_iter().enumerate() {
                        let rows = zipped.add(y + 2 * pair).read();
                        low = low.add_doubles(rows[0].dot_words(taps));
                        high = high.add_doubles(rows[1].dot_words(taps));
                    }
                    sink.put(x, y, count, low.shr_doubles(6).pack(high.shr_doubles(6)));
                }
            }
        }
    }
}

/// Each two taps over and over, as bytes or as words.
#[inline(always)]
fn tap_pairs<const PAIRS: usize>(taps: &[i8], as_bytes: bool) -> [Vector; PAIRS] {
    let mut pairs = [Vector::splat(0); PAIRS];
    for (pair, &[first, second]) in pairs.iter_mut().zip(taps.as_chunks().0) {
        *pair = match as_bytes {
            true => Vector::splat(i16::from_le_bytes([first as u8, second as u8])),
            false => Vector::splat_double(i32::from(i16::from(first) as u16) | i32::from(second) << 16),
        };
    }
    pairs
}

/// For each of 8 samples, the indices of the two bytes under a pair of taps.
const fn bytes_under(pair: usize, spacing: usize) -> [u8; 16] {
    let mut indices = [0; 16];
    let mut at = 0;
    while at < 16 {
        indices[at] = (at / 2 + spacing * (2 * pair + at % 2)) as u8;
        at += 1;
    }
    indices
}

/// # Safety
/// 24 samples must be there.
#[inline(always)]
unsafe fn filter_row<S: Sample, const PAIRS: usize>(from: *const S, taps: [Vector; PAIRS]) -> Vector {
    const LUMA: [[u8; 16]; 4] = [bytes_under(0, 1), bytes_under(1, 1), bytes_under(2, 1), bytes_under(3, 1)];
    const CHROMA: [[u8; 16]; 2] = [bytes_under(0, 2), bytes_under(1, 2)];
    let is_luma = PAIRS == 4;
    // SAFETY: the caller's promise.
    unsafe {
        if size_of::<S>() > 1 {
            return filter_words(from, if is_luma { 1 } else { 2 }, taps, S::BITS - 8);
        }
        let bytes = Vector::of_halves(read(from), read(from.add(8)));
        let mut sum = Vector::splat(0);
        for (pair, taps) in taps.into_iter().enumerate() {
            let indices = if is_luma { LUMA[pair] } else { CHROMA[pair] };
            sum = sum.add(bytes.look_up(Vector::twice(indices)).dot_bytes(taps));
        }
        sum
    }
}

/// # Safety
/// 16 samples must be there for each tap, `spacing` after those of the tap before.
#[inline(always)]
unsafe fn filter_words<S: Sample, const PAIRS: usize>(
    from: *const S,
    spacing: usize,
    taps: [Vector; PAIRS],
    shift: u32,
) -> Vector {
    let mut low = Vector::splat(0);
    let mut high = low;
    for (pair, taps) in taps.into_iter().enumerate() {
        // SAFETY: the caller's promise.
        let [first, second] =
            unsafe { [Vector::load(from.add(2 * pair * spacing)), Vector::load(from.add((2 * pair + 1) * spacing))] };
        low = low.add_doubles(first.zip_low(second).dot_words(taps));
        high = high.add_doubles(first.zip_high(second).dot_words(taps));
    }
    low.shr_doubles(shift).pack(high.shr_doubles(shift))
}
