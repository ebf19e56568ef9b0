//! Frames as JPEG, for previews in a browser.

use codecs::{Format, Frame};
use jpeg_encoder::{ColorType, Encoder, SamplingFactor};
use transrate::focus::Layout;

/// A taller picture is shown at half its size, which also takes one field of an interlaced one.
const TALLEST: usize = 800;
const QUALITY: u8 = 88;

/// The displayed part of each frame, in square samples, side by side.
pub fn side_by_side(format: &Format, frames: &[&Frame]) -> Vec<u8> {
    let [(left, width), (top, height)] =
        Layout::of(format).displayed().map(|(start, length)| ((16.0 * start) as usize, (16.0 * length) as usize));
    let shrink = 1 + usize::from(height > TALLEST);
    let (rows, columns) = (
        height / shrink,
        format.aspect.map_or(width.div_ceil(shrink), |aspect| (aspect * (height / shrink) as f64).round() as usize),
    );
    // Video keeps headroom and footroom, and JPEG does not.
    let [luma_range, chroma_range]: [[u8; 256]; 2] = [(16.0, 0.0, 219.0), (128.0, 128.0, 224.0)]
        .map(|(from, to, span)| std::array::from_fn(|value| ((value as f32 - from) * 255.0 / span + to + 0.5) as u8));
    let places: Vec<_> =
        (0..columns).map(|column| 16 * left + (16 * column * width / columns).min(16 * (width - 1))).collect();
    let mut samples = Vec::with_capacity(3 * rows * columns * frames.len());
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
    let mut jpeg = Vec::new();
    let mut encoder = Encoder::new(&mut jpeg, QUALITY);
    encoder.set_sampling_factor(SamplingFactor::R_4_2_0);
    _ = encoder.encode(&samples, (columns * frames.len()) as u16, rows as u16, ColorType::Ycbcr);
    jpeg
}
