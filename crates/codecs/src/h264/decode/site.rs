//! Where a macroblock's samples are in a frame.

use crate::h264::coded::{Layout, Place};
use crate::h264::dsp::{self, Pixels, prefetch};
use crate::picture::Frame;

/// Offsets into a frame's samples.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub luma: usize,
    pub chroma: usize,
    /// Between its own rows: twice the frame's for a field macroblock.
    pub stride: usize,
}

/// Finds the macroblocks of one picture, in any frame of its size.
#[derive(Clone, Copy)]
pub struct Sites {
    layout: Layout,
    stride: usize,
    chroma_start: usize,
}

impl Sites {
    pub fn new(layout: Layout, frame: &Frame) -> Self {
        Self { layout, stride: frame.stride(), chroma_start: frame.chroma_start() }
    }

    #[inline(always)]
    pub fn at(&self, place: Place, is_field: bool) -> Site {
        let (frame_row, parity) = match is_field {
            false => (place.row, 0),
            true if self.layout.mbaff => (place.row & !1, place.row % 2),
            true => (2 * place.row, self.layout.structure.parity()),
        };
        let left = 16 * place.column + parity * self.stride;
        let above = 8 * frame_row * self.stride;
        Site {
            luma: left + 2 * above,
            chroma: self.chroma_start + left + above,
            stride: self.stride << u8::from(is_field),
        }
    }

    /// Asks for a macroblock's share of the rows that lie two further down. The CPU cannot follow 24 rows by itself.
    #[inline(always)]
    pub fn prefetch(&self, samples: &[u8], place: Place) {
        let row = if self.layout.structure.is_field() { 2 * place.row + 2 } else { place.row + 2 };
        let fields = 1 + usize::from(self.layout.structure.is_field());
        let chroma = 8 * row * self.stride + 128 * fields * place.column;
        for line in 0..2 * fields {
            prefetch(samples, 2 * chroma + 128 * line);
            prefetch(samples, 2 * chroma + 128 * line + 64);
            prefetch(samples, self.chroma_start + chroma + 64 * line);
        }
    }
}

impl Site {
    #[inline(always)]
    pub fn load(self, frame: &Frame, into: &mut Pixels) {
        dsp::load(frame.samples(), [self.luma, self.chroma], self.stride, into);
    }

    #[inline(always)]
    pub fn store(self, pixels: &Pixels, frame: &mut Frame) {
        dsp::store(pixels, frame.samples_mut(), [self.luma, self.chroma], self.stride);
    }
}
