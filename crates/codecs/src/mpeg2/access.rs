//! Moves macroblocks of frame and field pictures in and out of a frame.

use super::dsp::{Pixels, prefetch};
use super::macroblock::Place;
use super::syntax::Structure;
use crate::picture::Frame;
use std::ops::Range;

pub trait MacroblockAccess {
    /// Asks for a macroblock's share of the frame's rows two below it. The CPU cannot follow 24 rows by itself.
    fn prefetch(&self, place: Place, structure: Structure);
    fn prefetch_luma(&self, place: Place, structure: Structure);
    fn load(&self, place: Place, structure: Structure, into: &mut Pixels);
    fn store(&mut self, place: Place, structure: Structure, pixels: &Pixels);
}

/// Where each run of eight rows of a macroblock starts, and the distance between rows.
#[inline(always)]
fn locate(frame: &Frame, place: Place, structure: Structure) -> ([usize; 4], usize) {
    let stride = frame.stride() << usize::from(structure != Structure::Frame);
    let left = 16 * place.column + frame.stride() * usize::from(structure == Structure::Bottom);
    let luma = left + 16 * place.row * stride;
    let chroma = frame.chroma_start() + left + frame.geometry().chroma.rows() * place.row * stride;
    ([luma, luma + 8 * stride, chroma, chroma + 8 * stride], stride)
}

/// What a macroblock prefetches: of which of the frame's rows of macroblocks, and which shares of its bytes.
struct Ahead {
    row: usize,
    shares: Range<usize>,
}

impl Ahead {
    #[inline(always)]
    fn of(place: Place, structure: Structure) -> Self {
        let count = if structure == Structure::Frame { 1 } else { 2 };
        Self { row: count * place.row + 2, shares: place.column * count..(place.column + 1) * count }
    }
}

impl MacroblockAccess for Frame {
    #[inline(always)]
    fn prefetch(&self, place: Place, structure: Structure) {
        self.prefetch_luma(place, structure);
        let Ahead { row, shares } = Ahead::of(place, structure);
        let chroma = self.chroma_start() + self.geometry().chroma.rows() * row * self.stride();
        for share in shares {
            (0..2).for_each(|line| prefetch(self.samples(), chroma + 128 * share + 64 * line));
        }
    }

    #[inline(always)]
    fn prefetch_luma(&self, place: Place, structure: Structure) {
        let Ahead { row, shares } = Ahead::of(place, structure);
        let luma = 16 * row * self.stride();
        for share in shares {
            (0..4).for_each(|line| prefetch(self.samples(), luma + 256 * share + 64 * line));
        }
    }

    #[inline(always)]
    fn load(&self, place: Place, structure: Structure, into: &mut Pixels) {
        let (starts, stride) = locate(self, place, structure);
        for (rows, start) in into.0.chunks_exact_mut(8).zip(starts).take(self.geometry().chroma.blocks() / 2) {
            let samples = &self.samples()[start..][..7 * stride + 16];
            rows.iter_mut().enumerate().for_each(|(y, row)| row.copy_from_slice(&samples[y * stride..][..16]));
        }
    }

    #[inline(always)]
    fn store(&mut self, place: Place, structure: Structure, pixels: &Pixels) {
        let (starts, stride) = locate(self, place, structure);
        for (rows, start) in pixels.0.chunks_exact(8).zip(starts).take(self.geometry().chroma.blocks() / 2) {
            let samples = &mut self.samples_mut()[start..][..7 * stride + 16];
            rows.iter().enumerate().for_each(|(y, row)| samples[y * stride..][..16].copy_from_slice(row));
        }
    }
}
