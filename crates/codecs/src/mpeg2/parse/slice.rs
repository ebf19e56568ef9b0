//! Parses the macroblocks of one slice (H.262 6.2.4 and 6.2.5).

use super::ParsedPicture;
use super::block::{self, ROOM};
use crate::bits::BitReader;
use crate::engine::Kind;
use crate::mpeg2::dsp::{self, Kernels, Lattice, Weights};
use crate::mpeg2::macroblock::{Coefficient, Macroblock, Motion, Partition, Predictors, Vector};
use crate::mpeg2::scan::QUANTISER_SCALES;
use crate::mpeg2::syntax::{CodedPicture, PictureHeader, Sequence};
use crate::mpeg2::vlc::codes::{ADDRESS_ESCAPE, ADDRESS_STUFFING, BACKWARD, FORWARD, INTRA, PATTERN, QUANT};
use crate::mpeg2::vlc::{ADDRESS_INCREMENT, BLOCK_PATTERN, MACROBLOCK_TYPE, MOTION};
use crate::picture::Geometry;

pub struct SliceParser {
    header: PictureHeader,
    geometry: Geometry,
    mpeg1: bool,
    kernels: &'static Kernels,
    /// Inter, then intra.
    weights: [Weights; 2],
    quantiser_scale: u8,
    predictors: Predictors,
    dc_predictors: [i32; 3],
    /// How many of the picture's coefficients are real; the rest is room.
    pub found: usize,
}

impl SliceParser {
    pub fn new(sequence: &Sequence, picture: &CodedPicture) -> Self {
        let scanned = |matrices| Weights::new(matrices, picture.header.alternate_scan);
        Self {
            header: picture.header,
            geometry: sequence.geometry(),
            mpeg1: sequence.mpeg1,
            kernels: dsp::kernels(),
            weights: [&picture.matrices.inter, &picture.matrices.intra].map(scanned),
            quantiser_scale: 0,
            predictors: Predictors::default(),
            dc_predictors: [0; 3],
            found: 0,
        }
    }

    /// Returns `None` at the first fault. The macroblocks before it stand.
    #[inline(always)]
    pub fn parse(&mut self, row: usize, bytes: &[u8], picture: &mut ParsedPicture) -> Option<()> {
        let bits = &mut BitReader::new(bytes);
        bits.refill();
        self.read_quantiser_scale(bits)?;
        while bits.flag() {
            bits.skip(8);
        }
        self.predictors = Predictors::default();
        self.reset_dc();
        let mut address = row * self.geometry.columns + address_increment(bits)? - 1;
        loop {
            // A place that is taken means that a picture header was lost, and these slices are the next picture's.
            let slot = picture.macroblocks.get_mut(address).filter(|slot| slot.quantiser_scale == 0)?;
            if picture.coefficients.len() < self.found + ROOM {
                picture.coefficients.resize(self.found + 4 * ROOM, Coefficient::default());
            }
            let room = picture.coefficients[self.found..].first_chunk_mut()?;
            if self.macroblock(bits, slot, room).is_none() || bits.overran() {
                *slot = Macroblock::lost(&self.header);
                return None;
            }
            self.found += usize::from(slot.count);
            let directions = slot.motion.directions;
            bits.refill();
            if bits.peek(23) == 0 {
                return Some(());
            }
            let next = address + address_increment(bits)?;
            if next > address + 1 {
                let skipped = self.skipped(directions)?;
                picture.macroblocks.get_mut(address + 1..next)?.fill(skipped);
            }
            address = next;
        }
    }

    #[inline(always)]
    fn skipped(&mut self, last_directions: u8) -> Option<Macroblock> {
        self.reset_dc();
        let motion = match self.header.kind {
            Kind::P => {
                self.predictors = Predictors::default();
                Motion::still(&self.header)
            }
            Kind::B if last_directions != 0 => self.predictors.motion(&self.header, last_directions),
            _ => return None,
        };
        Some(Macroblock { motion, quantiser_scale: self.quantiser_scale, ..Macroblock::default() })
    }

    #[inline(always)]
    fn macroblock(
        &mut self,
        bits: &mut BitReader,
        macroblock: &mut Macroblock,
        room: &mut [Coefficient; ROOM],
    ) -> Option<()> {
        *macroblock = Macroblock { first: self.found as u32, ..Macroblock::default() };
        bits.refill();
        let flags = MACROBLOCK_TYPE[self.header.kind as usize].take(bits)?;
        let motion = &mut macroblock.motion;
        motion.directions = flags & (FORWARD | BACKWARD);
        if motion.directions != 0 && (self.header.is_adaptive() || !self.header.is_frame()) {
            motion.partition = match (bits.take(2), self.header.is_frame()) {
                (2, true) | (1, false) => Partition::Whole,
                (1, true) | (2, false) => Partition::Split,
                (3, _) if self.header.kind == Kind::P => Partition::DualPrime,
                _ => return None,
            };
        }
        macroblock.field_dct = bits.take(u32::from(self.header.is_adaptive() && flags & (INTRA | PATTERN) != 0)) == 1;
        if flags & QUANT != 0 {
            self.read_quantiser_scale(bits)?;
        }
        macroblock.quantiser_scale = self.quantiser_scale;

        if motion.directions != 0 {
            self.read_vectors(bits, motion)?;
        } else if flags & INTRA != 0 && self.header.concealment_vectors {
            // They only feed the predictors: our output has none.
            self.read_vectors(bits, &mut Motion { directions: FORWARD, ..Motion::INTRA })?;
            bits.read(1);
        } else {
            self.predictors = Predictors::default();
            if flags & INTRA == 0 {
                *motion = Motion::still(&self.header);
            }
        }

        let start = bits.position();
        let intra = flags & INTRA != 0;
        let count = if intra {
            macroblock.pattern = u8::MAX >> (8 - self.geometry.chroma.blocks());
            dsp::apart(
                self.kernels,
                #[inline(always)]
                || self.intra_blocks(bits, room),
            )?
        } else {
            self.reset_dc();
            if flags & PATTERN != 0 {
                bits.refill();
                let extra = self.geometry.chroma.blocks() as u32 - 6;
                macroblock.pattern = (BLOCK_PATTERN.take(bits)? << 2 | bits.take(extra) as u8).reverse_bits();
            }
            if macroblock.pattern == 0 {
                return Some(());
            }
            let mpeg1 = self.mpeg1;
            let pattern = macroblock.pattern;
            dsp::apart(
                self.kernels,
                #[inline(always)]
                || block::levels::<false>(bits, (0, mpeg1), pattern, room, 0),
            )?
        };
        let lattice = Lattice {
            weights: &self.weights[usize::from(intra)],
            scale: self.quantiser_scale,
            intra,
            mpeg1: self.mpeg1,
        };
        let odd = (self.kernels.dequantise)(room, count, &lattice)?;
        macroblock.mismatch = if self.mpeg1 { 0 } else { macroblock.pattern & !odd };
        macroblock.count = count as u16;
        macroblock.coefficient_bits = (bits.position() - start) as u16;
        Some(())
    }

    #[inline(always)]
    fn intra_blocks(&mut self, bits: &mut BitReader, room: &mut [Coefficient; ROOM]) -> Option<usize> {
        let syntax = (usize::from(self.header.intra_vlc), self.mpeg1);
        let mut count = 0;
        for block in 0..self.geometry.chroma.blocks() as u8 {
            let predictor = &mut self.dc_predictors[if block >= 4 { 1 + usize::from(block & 1) } else { 0 }];
            *predictor += block::dc_differential(bits, block >= 4)?;
            let value = (*predictor << (3 - self.header.dc_precision)).clamp(-2048, 2047) as i16;
            room[count] = Coefficient { value, position: 0, block };
            count = block::levels::<true>(bits, syntax, 1 << block, room, count + 1)?;
        }
        Some(count)
    }

    #[inline(always)]
    fn read_vectors(&mut self, bits: &mut BitReader, motion: &mut Motion) -> Option<()> {
        let halved = self.header.is_frame() && motion.partition != Partition::Whole;
        let dual_prime = motion.partition == Partition::DualPrime;
        let selects_field = !dual_prime && (halved || !self.header.is_frame());
        for direction in 0..2 {
            if !motion.uses(direction) {
                continue;
            }
            let [f_x, f_y] = self.header.f_code[direction];
            let unit = u8::from(self.header.full_pel[direction]);
            for part in 0..motion.parts() {
                bits.refill();
                motion.fields |= (bits.take(selects_field.into()) as u8) << (2 * direction + part);
                let predicted = self.predictors.get(direction, part, halved);
                let x = vector_component(bits, predicted.x >> unit, f_x)? << unit;
                let differential_x = if dual_prime { differential(bits) } else { 0 };
                let y = vector_component(bits, predicted.y >> unit, f_y)? << unit;
                motion.vectors[direction][part] = Vector { x, y };
                if dual_prime {
                    motion.vectors[0][1] = Vector { x: differential_x, y: differential(bits) };
                }
            }
        }
        self.predictors.update(motion, halved);
        Some(())
    }

    #[inline(always)]
    fn read_quantiser_scale(&mut self, bits: &mut BitReader) -> Option<()> {
        self.quantiser_scale = QUANTISER_SCALES[usize::from(self.header.non_linear_scale)][bits.take(5) as usize];
        (self.quantiser_scale != 0).then_some(())
    }

    #[inline(always)]
    fn reset_dc(&mut self) {
        self.dc_predictors = [128 << self.header.dc_precision; 3];
    }
}

#[inline(always)]
fn address_increment(bits: &mut BitReader) -> Option<usize> {
    let mut increment = 0;
    loop {
        bits.refill();
        match ADDRESS_INCREMENT.take(bits)?.into() {
            ADDRESS_ESCAPE => increment += 33,
            ADDRESS_STUFFING => {}
            symbol => return Some(increment + symbol + 1),
        }
    }
}

/// H.262 7.6.3.1.
#[inline(always)]
fn vector_component(bits: &mut BitReader, predicted: i16, f_code: u8) -> Option<i16> {
    let code = i32::from(MOTION.take(bits).filter(|_| f_code <= 9)?);
    let residual_bits = u32::from(f_code - 1);
    let moved = u32::from(code != 0);
    let sign = -(bits.take(moved) as i32);
    let magnitude = (((code - 1) << residual_bits) + bits.take(residual_bits * moved) as i32 + 1) * moved as i32;
    let spare = 27 - residual_bits;
    Some(((i32::from(predicted) + (magnitude ^ sign) - sign) << spare >> spare) as i16)
}

/// Table B.11.
#[inline(always)]
fn differential(bits: &mut BitReader) -> i16 {
    if bits.take(1) == 0 { 0 } else { 1 - 2 * bits.take(1) as i16 }
}
