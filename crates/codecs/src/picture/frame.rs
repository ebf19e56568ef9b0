//! A frame's samples, and the pool that their buffers return to.

use super::chroma::Chroma;
use parking_lot::Mutex;
use std::sync::Arc;

/// The size of a frame, in macroblocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub columns: usize,
    pub rows: usize,
    pub chroma: Chroma,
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
    spares: Vec<Vec<u8>>,
    bytes_in_use: u64,
}

impl FramePool {
    /// A frame whose samples are whatever its buffer last held.
    pub fn frame(&self, geometry: Geometry) -> Frame {
        // Rows a power of two apart would share a few cache sets.
        let stride = 16 * geometry.columns + if geometry.columns.is_multiple_of(32) { 64 } else { 0 };
        let length = stride * geometry.rows * (16 + geometry.chroma.rows());
        let mut buffers = self.0.lock();
        buffers.bytes_in_use += length as u64;
        let spare = buffers.spares.pop();
        drop(buffers);
        let samples = spare.filter(|spare| spare.len() == length).unwrap_or_else(|| vec![0; length]);
        Frame { samples, stride, geometry, pool: self.clone() }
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
    samples: Vec<u8>,
    stride: usize,
    geometry: Geometry,
    pool: FramePool,
}

impl Drop for Frame {
    fn drop(&mut self) {
        let mut buffers = self.pool.0.lock();
        buffers.bytes_in_use -= self.samples.len() as u64;
        if buffers.spares.len() < SPARES {
            buffers.spares.push(std::mem::take(&mut self.samples));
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

    /// The luma plane and the chroma plane.
    #[inline(always)]
    pub fn planes(&self) -> [&[u8]; 2] {
        self.samples.split_at(self.chroma_start()).into()
    }

    #[inline(always)]
    pub fn planes_mut(&mut self) -> [&mut [u8]; 2] {
        let chroma_start = self.chroma_start();
        self.samples.split_at_mut(chroma_start).into()
    }

    /// The mean squared error against a frame of its size, over rows so far apart.
    pub fn luma_error(&self, other: &Self, spacing: usize) -> f64 {
        let width = 16 * self.geometry.columns;
        let rows = self.planes()[0].chunks(self.stride).zip(other.planes()[0].chunks(self.stride)).step_by(spacing);
        let samples = rows.len() * width;
        let error = |(own, other): (&[u8], &[u8])| {
            let squares = own[..width].iter().zip(other).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2));
            f64::from(squares.fold(0, u32::wrapping_add))
        };
        rows.map(error).sum::<f64>() / samples as f64
    }

    /// Both planes as one slice.
    #[inline(always)]
    pub fn samples(&self) -> &[u8] {
        &self.samples
    }

    #[inline(always)]
    pub fn samples_mut(&mut self) -> &mut [u8] {
        &mut self.samples
    }
}
