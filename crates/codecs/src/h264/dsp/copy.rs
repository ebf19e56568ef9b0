//! Moves a macroblock between a frame and `Pixels`, with one check of bounds in place of 24.

use super::blocks::Pixels;

/// Where each row is. Panics unless all lie within `length` samples.
#[inline(always)]
fn rows(length: usize, [luma, chroma]: [usize; 2], stride: usize) -> impl Fn(usize) -> usize {
    assert!((stride < 1 << 16) & (luma < length) & (chroma < length));
    assert!((luma + 15 * stride + 16 <= length) & (chroma + 7 * stride + 16 <= length));
    move |row| if row < Pixels::CHROMA_ROW { luma + row * stride } else { chroma + (row - Pixels::CHROMA_ROW) * stride }
}

/// `origins` are those of luma and chroma.
#[inline(always)]
pub fn load(samples: &[u8], origins: [usize; 2], stride: usize, into: &mut Pixels) {
    let start = rows(samples.len(), origins, stride);
    // Rows are stored in twos, as the kernels load them.
    for (pair, two) in into.0.as_chunks_mut::<2>().0.iter_mut().enumerate() {
        // SAFETY: `rows` has checked that there are 16 samples from each start.
        let row = |row: usize| unsafe { samples.as_ptr().add(start(row)).cast::<[u8; 16]>().read() };
        *two = [row(2 * pair), row(2 * pair + 1)];
    }
}

#[inline(always)]
pub fn store(pixels: &Pixels, samples: &mut [u8], origins: [usize; 2], stride: usize) {
    let start = rows(samples.len(), origins, stride);
    for (row, own) in pixels.0.iter().enumerate() {
        // SAFETY: `rows` has checked that there are 16 samples from each start.
        unsafe { samples.as_mut_ptr().add(start(row)).cast::<[u8; 16]>().write(*own) };
    }
}
