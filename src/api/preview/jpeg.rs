//! Frames as JPEG, for previews in a browser.

use codecs::{Format, Frame};
use jpeg_encoder::{ColorType, Encoder, SamplingFactor};
use std::ops::Range;
use transrate::focus::Layout;

/// A taller picture is shown at half its size, which also takes one field of an interlaced one.
const TALLEST: usize = 800;
const QUALITY: u8 = 88;
const COMPONENTS: usize = 3;

/// Video keeps headroom and footroom (BT.601), and JPEG does not. The table takes `from` to `to`, and stretches `span`
/// values to 255.
fn full_range(from: f32, to: f32, span: f32) -> [u8; 256] {
    std::array::from_fn(|value| ((value as f32 - from) * 255.0 / span + to + 0.5) as u8)
}

/// Square pixels, row by row, each as Y, Cb and Cr.
struct Image {
    samples: Vec<u8>,
    width: usize,
    height: usize,
}

impl Image {
    /// Each pixel is the mean of those that it covers. It is never enlarged.
    fn narrowed(self, width: usize) -> Self {
        if width >= self.width || self.height == 0 {
            return self;
        }
        let height = ((self.height * width + self.width / 2) / self.width).max(1);
        let mut samples = Vec::with_capacity(COMPONENTS * width * height);
        for row in 0..height {
            let rows = row * self.height / height..(row + 1) * self.height / height;
            for column in 0..width {
                let columns = column * self.width / width..(column + 1) * self.width / width;
                samples.extend(self.mean(rows.clone(), columns));
            }
        }
        Self { samples, width, height }
    }

    fn mean(&self, rows: Range<usize>, columns: Range<usize>) -> [u8; COMPONENTS] {
        let count = rows.len() * columns.len();
        let mut sums = [count / 2; COMPONENTS];
        let (pixels, _) = self.samples.as_chunks::<COMPONENTS>();
        for pixel in rows.flat_map(|row| &pixels[row * self.width..][columns.clone()]) {
            sums.iter_mut().zip(pixel).for_each(|(sum, &sample)| *sum += usize::from(sample));
        }
        sums.map(|sum| (sum / count) as u8)
    }

    fn jpeg(&self) -> Vec<u8> {
        let mut jpeg = Vec::new();
        let mut encoder = Encoder::new(&mut jpeg, QUALITY);
        encoder.set_sampling_factor(SamplingFactor::R_4_2_0);
        _ = encoder.encode(&self.samples, self.width as u16, self.height as u16, ColorType::Ycbcr);
        jpeg
    }
}

/// The displayed part of each frame, side by side.
pub fn side_by_side(format: &Format, frames: &[&Frame]) -> Vec<u8> {
    image(format, frames, TALLEST).jpeg()
}

/// The displayed part of a frame, at most so wide. With no width it has a preview's size.
pub fn snapshot(format: &Format, frame: &Frame, width: Option<usize>) -> Vec<u8> {
    match width {
        Some(width) => image(format, &[frame], usize::MAX).narrowed(width).jpeg(),
        None => side_by_side(format, &[frame]),
    }
}

/// Frames of more than `tallest` lines are halved.
fn image(format: &Format, frames: &[&Frame], tallest: usize) -> Image {
    let pool = codecs::FramePool::default();
    let frames: Vec<_> = frames.iter().map(|frame| codecs::mapped_to_sdr(frame, format.colour_space, &pool)).collect();
    let window = Layout::of(format).displayed();
    let in_samples = |macroblocks: f64| (16.0 * macroblocks) as usize;
    let left = in_samples(window.across.start);
    let top = in_samples(window.down.start);
    let width = in_samples(window.across.length);
    let height = in_samples(window.down.length);
    let shrink = 1 + usize::from(height > tallest);
    let rows = height / shrink;
    let columns = format.aspect.map_or(width.div_ceil(shrink), |aspect| (aspect * rows as f64).round() as usize);
    let luma_range = full_range(16.0, 0.0, 219.0);
    let chroma_range = full_range(128.0, 128.0, 224.0);
    let places: Vec<_> =
        (0..columns).map(|column| 16 * left + (16 * column * width / columns).min(16 * (width - 1))).collect();
    let mut samples = Vec::with_capacity(COMPONENTS * rows * columns * frames.len());
    for (y, frame) in (0..rows).flat_map(|row| frames.iter().map(move |frame| (top + row * shrink, frame))) {
        let [luma, chroma] = [(0, y), (1, y * format.geometry.chroma.rows() / 16)]
            .map(|(plane, row)| &frame.planes()[plane][row * frame.stride()..][..frame.stride()]);
        for (x, share) in places.iter().map(|place| (place / 16, place % 16)) {
            let mixed = (usize::from(luma[x]) * (16 - share) + usize::from(luma[x + share.min(1)]) * share + 8) / 16;
            samples.extend([
                luma_range[mixed % 256],
                chroma_range[usize::from(chroma[x & !1])],
                chroma_range[usize::from(chroma[x | 1])],
            ]);
        }
    }
    Image { samples, width: columns * frames.len(), height: rows }
}
