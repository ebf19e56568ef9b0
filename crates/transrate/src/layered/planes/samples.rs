//! A macroblock's samples, or differences between them.

use codecs::Frame;

/// What a surplus of nothing is stored as. Its unit is half a sample.
pub const NO_SURPLUS: i16 = 128;
pub const LUMA_ROWS: usize = 16;

/// Sixteen rows of luma, then eight of Cb and Cr by turns.
pub type Samples = [[i16; 16]; 24];

pub const ZEROS: Samples = [[0; 16]; 24];

/// Where each of a macroblock's rows begins in a frame's samples.
#[inline(always)]
fn starts(frame: &Frame, address: usize) -> impl Fn(usize) -> usize + use<> {
    let columns = frame.geometry().columns;
    let stride = frame.stride();
    let left = 16 * (address % columns);
    let above = 8 * (address / columns) * stride;
    let luma = left + 2 * above;
    let chroma = frame.chroma_start() + left + above;
    move |row| if row < LUMA_ROWS { luma + row * stride } else { chroma + (row - LUMA_ROWS) * stride }
}

#[inline(always)]
pub fn load(frame: &Frame, address: usize) -> Samples {
    let start = starts(frame, address);
    let mut bytes = [[0u8; 16]; 24];
    for (y, row) in bytes.iter_mut().enumerate() {
        row.copy_from_slice(&frame.samples()[start(y)..][..16]);
    }
    let mut samples = ZEROS;
    for (sample, byte) in samples.as_flattened_mut().iter_mut().zip(bytes.as_flattened()) {
        *sample = (*byte).into();
    }
    samples
}

/// It clamps each sample.
#[inline(always)]
pub fn store(samples: &Samples, frame: &mut Frame, address: usize) {
    let start = starts(frame, address);
    let mut bytes = [[0u8; 16]; 24];
    for (byte, sample) in bytes.as_flattened_mut().iter_mut().zip(samples.as_flattened()) {
        *byte = (*sample).clamp(0, 255) as u8;
    }
    for (y, row) in bytes.iter().enumerate() {
        frame.samples_mut()[start(y)..][..16].copy_from_slice(row);
    }
}

/// Replaces each sample by what it makes with its counterpart.
#[inline(always)]
pub fn combine(own: &mut Samples, other: &Samples, mix: impl Fn(i16, i16) -> i16) {
    for (own, other) in own.as_flattened_mut().iter_mut().zip(other.as_flattened()) {
        *own = mix(*own, *other);
    }
}

/// The sum of their products. No sample may be over 2,000.
#[inline(always)]
pub fn correlation(own: &[[i16; 16]], other: &[[i16; 16]]) -> f32 {
    let pairs = own.as_flattened().iter().zip(other.as_flattened());
    pairs.fold(0i32, |sum, (&a, &b)| sum.wrapping_add(i32::from(a).wrapping_mul(b.into()))) as f32
}
