//! Reconstructs frames from parsed pictures.

use super::access::MacroblockAccess;
use super::dsp::{self, Kernels, Pair, Pixels, Rows};
use super::macroblock::{Coefficient, Macroblock, Place};
use super::parse::ParsedFrame;
use super::predict::{Predictor, Sources};
use super::syntax::{CodedFrame, PictureHeader};
use crate::picture::{Chroma, Frame, FramePool};

/// Adds a macroblock's residual to its prediction.
pub struct Residual {
    kernels: &'static Kernels,
    offsets: &'static [u8; 64],
    chroma: Chroma,
    /// All zero between macroblocks.
    pairs: [Pair; 4],
}

impl Residual {
    pub fn new(header: &PictureHeader, chroma: Chroma) -> Self {
        let offsets = &Pair::OFFSETS[usize::from(header.alternate_scan)];
        Self { kernels: dsp::kernels(), offsets, chroma, pairs: Default::default() }
    }

    #[inline(always)]
    pub fn add(&mut self, macroblock: &Macroblock, coefficients: &[Coefficient], onto: &mut Pixels) {
        for coefficient in coefficients {
            let block = usize::from(coefficient.block);
            let offset = usize::from(self.offsets[usize::from(coefficient.position) % 64]) + block % 2 * 8;
            self.pairs[block / 2 % 4].0[offset % 128] = coefficient.value;
        }
        let mut pairs = (macroblock.pattern | macroblock.pattern >> 1) & 0x55;
        while pairs != 0 {
            let block = pairs.trailing_zeros() as usize;
            pairs &= pairs - 1;
            let pair = &mut self.pairs[block / 2];
            pair.0[119] ^= i16::from(macroblock.mismatch >> block & 1);
            pair.0[127] ^= i16::from(macroblock.mismatch >> block >> 1 & 1);
            (self.kernels.inverse)(pair, onto, Rows::of_pair(block / 2, macroblock.field_dct, self.chroma));
        }
    }
}

pub fn decode(coded: &CodedFrame, parsed: &ParsedFrame, sources: Sources, pool: &FramePool) -> Frame {
    let geometry = coded.sequence.geometry();
    let sources = sources.map(|source| source.filter(|frame| frame.geometry() == geometry));
    let mut frame = pool.frame(geometry);
    for (index, (picture, parsed)) in coded.pictures.iter().zip(&parsed.pictures).enumerate() {
        let predictor = Predictor::new(&picture.header, geometry, sources, index == 1);
        let mut residual = Residual::new(&picture.header, geometry.chroma);
        let mut pixels = Pixels::default();
        dsp::accelerated(
            #[inline(always)]
            || {
                for (row, macroblocks) in parsed.macroblocks.chunks_exact(geometry.columns).enumerate() {
                    for (column, macroblock) in macroblocks.iter().enumerate() {
                        let place = Place { column, row };
                        for frame in [Some(&frame), sources[0], sources[1]].into_iter().flatten() {
                            frame.prefetch(place, picture.header.structure);
                        }
                        predictor.predict(&macroblock.motion, place, Some(&frame), &mut pixels);
                        residual.add(macroblock, parsed.coefficients_of(macroblock), &mut pixels);
                        frame.store(place, picture.header.structure, &pixels);
                    }
                }
            },
        );
    }
    frame
}
