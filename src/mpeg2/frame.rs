//! A frame's samples, and the pool that their buffers return to.

use super::dsp::{Pixels, prefetch};
use super::macroblock::Place;
use super::syntax::{Geometry, Structure};
use parking_lot::Mutex;
use std::sync::Arc;

/// Spare buffers that a pool keeps.
const SPARES: usize = 6;

/// Reuses frame buffers: a fresh one costs a page fault for every 4 kB.
#[derive(Clone, Default)]
pub struct FramePool(Arc<Mutex<Vec<Vec<u8>>>>);

impl FramePool {
    /// A frame whose samples are whatever its buffer last held.
    pub fn frame(&self, geometry: Geometry) -> Frame {
        // Rows a power of two apart would share a few cache sets.
        let stride = 16 * geometry.columns + if geometry.columns.is_multiple_of(32) { 64 } else { 0 };
        let length = stride * geometry.rows * (16 + geometry.chroma.rows());
        let spare = self.0.lock().pop().filter(|spare| spare.len() == length);
        Frame { samples: spare.unwrap_or_else(|| vec![0; length]), stride, geometry, pool: self.clone() }
    }

    /// Gives the spare buffers back to the system.
    pub fn release(&self) {
        self.0.lock().clear();
    }
}

/// The Y plane, then Cb and Cr interleaved, so that one prediction serves both. Both have the same stride.
pub struct Frame {
    samples: Vec<u8>,
    stride: usize,
    geometry: Geometry,
    pool: FramePool,
}

impl Drop for Frame {
    fn drop(&mut self) {
        let mut spares = self.pool.0.lock();
        if spares.len() < SPARES {
            spares.push(std::mem::take(&mut self.samples));
        }
    }
}

impl Frame {
    #[inline(always)]
    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    #[inline(always)]
    fn chroma_start(&self) -> usize {
        self.stride * 16 * self.geometry.rows
    }

    /// The luma plane and the chroma plane.
    #[inline(always)]
    pub fn planes(&self) -> [&[u8]; 2] {
        self.samples.split_at(self.chroma_start()).into()
    }

    pub fn planes_mut(&mut self) -> [&mut [u8]; 2] {
        let chroma_start = self.chroma_start();
        self.samples.split_at_mut(chroma_start).into()
    }

    /// Where each run of eight rows of a macroblock starts, and the distance between rows.
    #[inline(always)]
    fn locate(&self, place: Place, structure: Structure) -> ([usize; 4], usize) {
        let stride = self.stride << usize::from(structure != Structure::Frame);
        let left = 16 * place.column + self.stride * usize::from(structure == Structure::Bottom);
        let luma = left + 16 * place.row * stride;
        let chroma = self.chroma_start() + left + self.geometry.chroma.rows() * place.row * stride;
        ([luma, luma + 8 * stride, chroma, chroma + 8 * stride], stride)
    }

    /// Asks for a macroblock's share of the frame's rows two below it. The CPU cannot follow 24 rows by itself.
    #[inline(always)]
    pub fn prefetch(&self, place: Place, structure: Structure) {
        let (row, count) = if structure == Structure::Frame { (place.row + 2, 1) } else { (2 * place.row + 2, 2) };
        let (luma, chroma) =
            (16 * row * self.stride, self.chroma_start() + self.geometry.chroma.rows() * row * self.stride);
        for share in place.column * count..(place.column + 1) * count {
            (0..4).for_each(|line| prefetch(&self.samples, luma + 256 * share + 64 * line));
            (0..2).for_each(|line| prefetch(&self.samples, chroma + 128 * share + 64 * line));
        }
    }

    #[inline(always)]
    pub fn load(&self, place: Place, structure: Structure, into: &mut Pixels) {
        let (starts, stride) = self.locate(place, structure);
        for (rows, start) in into.0.chunks_exact_mut(8).zip(starts).take(self.geometry.chroma.blocks() / 2) {
            let samples = &self.samples[start..][..7 * stride + 16];
            rows.iter_mut().enumerate().for_each(|(y, row)| row.copy_from_slice(&samples[y * stride..][..16]));
        }
    }

    #[inline(always)]
    pub fn store(&mut self, place: Place, structure: Structure, pixels: &Pixels) {
        let (starts, stride) = self.locate(place, structure);
        for (rows, start) in pixels.0.chunks_exact(8).zip(starts).take(self.geometry.chroma.blocks() / 2) {
            let samples = &mut self.samples[start..][..7 * stride + 16];
            rows.iter().enumerate().for_each(|(y, row)| samples[y * stride..][..16].copy_from_slice(row));
        }
    }
}
