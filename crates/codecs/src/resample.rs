//! Brings a decoded frame to a canvas: cropped, 4:2:0, and perhaps at half its size.

use crate::engine::{Canvas, Format, Origin};
use crate::picture::{Chroma, Frame, FramePool};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    None,
    Half,
    /// Half, from the field with this parity alone.
    Field(usize),
}

/// The sample between the middle two of four. The weights are -3, 19, 19 and -3.
#[inline(always)]
fn between(a: u8, b: u8, c: u8, d: u8) -> u8 {
    let sum = 19 * (i16::from(b) + i16::from(c)) - 3 * (i16::from(a) + i16::from(d));
    ((sum + 16) >> 5).clamp(0, 255) as u8
}

/// The part of a plane that has the picture.
struct Window<'a> {
    samples: &'a [u8],
    stride: usize,
    bytes: usize,
    rows: usize,
}

impl Window<'_> {
    #[inline(always)]
    fn row(&self, row: usize) -> &[u8] {
        &self.samples[row.min(self.rows - 1) * self.stride..][..self.bytes]
    }

    /// One row of a plane that has one for every `factor` of these.
    #[inline(always)]
    fn reduced_row(&self, row: usize, factor: usize, reduction: Reduction, out: &mut [u8]) {
        match reduction {
            Reduction::Field(parity) => out.copy_from_slice(self.row(factor * row + parity)),
            _ if factor == 1 => out.copy_from_slice(self.row(row)),
            _ => {
                let upper = factor * row + factor / 2 - 1;
                let outer = self.row(upper.saturating_sub(1)).iter().zip(self.row(upper + 2));
                let inner = self.row(upper).iter().zip(self.row(upper + 1));
                for (out, ((&a, &d), (&b, &c))) in out.iter_mut().zip(outer.zip(inner)) {
                    *out = between(a, b, c, d);
                }
            }
        }
    }
}

/// `line` begins one sample before the picture. A sample has `N` bytes.
#[inline(always)]
fn halve<const N: usize>(line: &[u8], out: &mut [u8]) {
    let pairs = line.as_chunks::<N>().0.as_chunks::<2>().0;
    for (out, ([a, b], [c, d])) in out.as_chunks_mut::<N>().0.iter_mut().zip(pairs.iter().zip(&pairs[1..])) {
        for part in 0..N {
            out[part] = between(a[part], b[part], c[part], d[part]);
        }
    }
}

/// Repeats the last sample before `end` up to the end of the row.
#[inline(always)]
fn extend<const N: usize>(row: &mut [u8], end: usize) {
    let samples = row.as_chunks_mut::<N>().0;
    let last = samples[end / N - 1];
    samples[end / N..].fill(last);
}

#[inline(always)]
fn fill<const N: usize>(
    from: &Window,
    factor: usize,
    reduction: Reduction,
    to: &mut [u8],
    stride: usize,
    width: usize,
) {
    let mut line = vec![0; from.bytes.max(2 * width) + 2 * N];
    for (row, out) in to.chunks_mut(stride).enumerate() {
        from.reduced_row(row, factor, reduction, &mut line[N..][..from.bytes]);
        extend::<N>(&mut line, N + from.bytes);
        if reduction == Reduction::None {
            out[..width].copy_from_slice(&line[N..][..width]);
        } else {
            line.copy_within(N..2 * N, 0);
            halve::<N>(&line, &mut out[..width]);
        }
        extend::<N>(out, width);
    }
}

/// Past the picture's edges, its last samples are repeated.
#[inline(always)]
fn resample(source: &Frame, format: &Format, reduction: Reduction, canvas: &Canvas, pool: &FramePool) -> Frame {
    let factor = if reduction == Reduction::None { 1 } else { 2 };
    let chroma_factor = if format.geometry.chroma == Chroma::Yuv422 { 2 } else { 1 };
    let window = |plane: usize, top: usize, rows: usize| Window {
        samples: &source.planes()[plane][top * source.stride() + format.origin.left..],
        stride: source.stride(),
        bytes: format.width.next_multiple_of(2),
        rows,
    };
    let luma = window(0, format.origin.top, format.height);
    let chroma = window(1, format.origin.top * chroma_factor / 2, (format.height * chroma_factor).div_ceil(2));
    let mut frame = pool.frame(canvas.geometry());
    let stride = frame.stride();
    let [own_luma, own_chroma] = frame.planes_mut();
    fill::<1>(&luma, factor, reduction, own_luma, stride, canvas.size.width);
    fill::<2>(&chroma, factor * chroma_factor, reduction, own_chroma, stride, canvas.size.width);
    frame
}

/// The frame itself if it fits the canvas as it is, or else a resampled one.
#[inline(always)]
pub fn fitted(
    frame: &Arc<Frame>,
    format: &Format,
    reduction: Reduction,
    canvas: &Canvas,
    pool: &FramePool,
) -> Arc<Frame> {
    let fits = frame.geometry() == canvas.geometry() && format.origin == Origin::default();
    if fits && reduction == Reduction::None {
        frame.clone()
    } else {
        Arc::new(resample(frame, format, reduction, canvas, pool))
    }
}
