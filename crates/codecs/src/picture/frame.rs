//! A frame's samples, and the pool that their buffers return to.

use super::chroma::Chroma;
use super::sample::{Depth, Sample};
use parking_lot::Mutex;
use std::sync::Arc;

/// The size of a frame, in macroblocks, and its kind of samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub columns: usize,
    pub rows: usize,
    pub chroma: Chroma,
    pub depth: Depth,
}

impl Geometry {
    pub fn macroblocks(self) -> usize {
        self.columns * self.rows
    }
}

/// Spare buffers that a pool keeps.
const SPARES: usize = 6;

/// Reuses frame buffers: a fresh one costs a page fault for every 4 kB.
#[derive(Clone, Default)]
pub struct FramePool(Arc<Mutex<Buffers>>);

#[derive(Default)]
struct Buffers {
    spares: Vec<Vec<u16>>,
    bytes_in_use: u64,
}

impl FramePool {
    /// A frame whose samples are whatever its buffer last held.
    pub fn frame(&self, geometry: Geometry) -> Frame {
        // Rows a power of two apart would share a few cache sets.
        let stride = 16 * geometry.columns + if geometry.columns.is_multiple_of(32) { 64 } else { 0 };
        let length = stride * geometry.rows * (16 + geometry.chroma.rows()) * geometry.depth.bytes();
        let mut buffers = self.0.lock();
        buffers.bytes_in_use += length as u64;
        let spare = buffers.spares.pop();
        drop(buffers);
        let words = spare.filter(|spare| 2 * spare.len() == length).unwrap_or_else(|| vec![0; length / 2]);
        Frame { words, stride, geometry, pool: self.clone() }
    }

    /// Of its frames that have not been dropped.
    pub fn bytes_in_use(&self) -> u64 {
        self.0.lock().bytes_in_use
    }

    /// Gives the spare buffers back to the system.
    pub fn release(&self) {
        self.0.lock().spares.clear();
    }
}

/// The Y plane, then Cb and Cr interleaved, so that one prediction serves both. Both have the same stride.
pub struct Frame {
    /// Each has two samples of 8 bits, or one of 10.
    words: Vec<u16>,
    /// In samples.
    stride: usize,
    geometry: Geometry,
    pool: FramePool,
}

impl Drop for Frame {
    fn drop(&mut self) {
        let mut buffers = self.pool.0.lock();
        buffers.bytes_in_use -= 2 * self.words.len() as u64;
        if buffers.spares.len() < SPARES {
            buffers.spares.push(std::mem::take(&mut self.words));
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

    /// Where the chroma plane begins in `samples`.
    #[inline(always)]
    pub fn chroma_start(&self) -> usize {
        self.stride * 16 * self.geometry.rows
    }

    /// The luma plane and the chroma plane, of a frame of 8 bits.
    #[inline(always)]
    pub fn planes(&self) -> [&[u8]; 2] {
        self.samples().split_at(self.chroma_start()).into()
    }

    #[inline(always)]
    pub fn planes_mut(&mut self) -> [&mut [u8]; 2] {
        let chroma_start = self.chroma_start();
        self.samples_mut().split_at_mut(chroma_start).into()
    }

    /// The mean squared error against a frame of its geometry, over rows so far apart, as if samples had 8 bits.
    pub fn luma_error(&self, other: &Self, spacing: usize) -> f64 {
        match self.geometry.depth {
            Depth::Eight => self.luma_error_as::<u8>(other, spacing),
            Depth::Ten => self.luma_error_as::<u16>(other, spacing) / 16.0,
        }
    }

    fn luma_error_as<S: Sample>(&self, other: &Self, spacing: usize) -> f64 {
        let width = 16 * self.geometry.columns;
        let own_rows = self.samples_as::<S>()[..self.chroma_start()].chunks(self.stride);
        let rows = own_rows.zip(other.samples_as::<S>().chunks(self.stride)).step_by(spacing);
        let samples = rows.len() * width;
        let error = |(own, other): (&[S], &[S])| {
            let differences = own[..width].iter().zip(other).map(|(a, b)| i32::from(a.word().wrapping_sub(b.word())));
            f64::from(differences.fold(0, |sum: i32, own| sum.wrapping_add(own.wrapping_mul(own))) as u32)
        };
        rows.map(error).sum::<f64>() / samples as f64
    }

    /// The sample at this index in both planes, of either depth, from 0 to 255.
    #[inline(always)]
    pub fn level(&self, index: usize) -> f64 {
        match self.geometry.depth {
            Depth::Eight => self.samples()[index].into(),
            Depth::Ten => f64::from(self.words[index]) * (255.0 / 1023.0),
        }
    }

    /// Both planes as one slice, of a frame of 8 bits.
    #[inline(always)]
    pub fn samples(&self) -> &[u8] {
        self.samples_as()
    }

    #[inline(always)]
    pub fn samples_mut(&mut self) -> &mut [u8] {
        self.samples_as_mut()
    }

    /// The same, of a frame of that type's depth.
    #[inline(always)]
    pub fn samples_as<S: Sample>(&self) -> &[S] {
        bytemuck::cast_slice(&self.words)
    }

    #[inline(always)]
    pub fn samples_as_mut<S: Sample>(&mut self) -> &mut [S] {
        bytemuck::cast_slice_mut(&mut self.words)
    }
}
