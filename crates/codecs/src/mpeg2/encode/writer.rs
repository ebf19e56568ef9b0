//! Writes macroblocks as one slice a row, skips those that it can, and says beforehand what a choice would cost.

use super::levels::{Level, Levels};
use crate::bits::{BitWriter, Burst};
use crate::engine::Kind;
use crate::mpeg2::macroblock::{Macroblock, Motion, Partition, Place, Predictors};
use crate::mpeg2::scan::QUANTISER_SCALES;
use crate::mpeg2::syntax::{PictureHeader, Sequence};
use crate::mpeg2::vlc::codes::{Code, INTRA, PATTERN, QUANT};
use crate::mpeg2::vlc::{ESCAPE_LENGTH, RUN_LEVEL_CODES, RunLevelCodes, codes};
use crate::picture::Geometry;

/// Eight blocks of 64 escapes, and their header.
const MOST_MACROBLOCK_BYTES: usize = 2048;

/// Takes bits, or only counts them.
trait Sink {
    fn put(&mut self, value: u32, count: u32);

    #[inline(always)]
    fn code(&mut self, (bits, length): Code) {
        self.put(bits.into(), length.into());
    }
}

impl Sink for Burst<'_> {
    #[inline(always)]
    fn put(&mut self, value: u32, count: u32) {
        Burst::put(self, value, count);
    }
}

impl Sink for u32 {
    #[inline(always)]
    fn put(&mut self, _: u32, count: u32) {
        *self += count;
    }
}

/// What the slice so far means for the next macroblock.
pub struct Context {
    header: PictureHeader,
    geometry: Geometry,
    mpeg1: bool,
    scale_codes: [u8; 128],
    predictors: Predictors,
    pub dc_predictors: [i16; 3],
    /// Zero before a slice's first macroblock.
    pub quantiser_scale: u8,
    /// What a skipped macroblock would be, if the last one allows a skip.
    skip: Option<Motion>,
    skipped: usize,
}

impl Context {
    /// The motion that costs nothing here. A slice's first and last macroblocks are never skipped.
    #[inline(always)]
    pub fn free_motion(&self, place: Place) -> Option<&Motion> {
        self.skip.as_ref().filter(|_| place.column + 1 < self.geometry.columns)
    }

    /// The motion whose vectors need no correction.
    #[inline(always)]
    pub fn predicted_motion(&self, directions: u8) -> Motion {
        self.predictors.motion(&self.header, directions)
    }

    /// The bits of an inter macroblock that is not skipped, up to its block pattern.
    #[inline(always)]
    pub fn header_bits(&self, motion: &Motion, coded: bool) -> u32 {
        let dct_type = u32::from(coded && self.header.is_adaptive());
        if coded && self.needs_no_vector(motion) {
            return 3 + dct_type;
        }
        let flags = motion.directions | (PATTERN * u8::from(coded));
        let mut bits = u32::from(codes::MACROBLOCK_TYPE[self.header.kind as usize][usize::from(flags) % 32].1);
        self.vectors(&mut bits, motion);
        1 + bits + 2 * u32::from(self.has_motion_type()) + dct_type
    }

    #[inline(always)]
    pub fn pattern_bits(&self, pattern: u8) -> u32 {
        let mut bits = 0;
        self.pattern(&mut bits, pattern);
        bits
    }

    /// The price of leaving the scale in force: five bits, and a longer `macroblock_type`.
    #[inline(always)]
    pub fn scale_bits(&self, scale: u8) -> u32 {
        let longer = if self.header.kind == Kind::I { 1 } else { 3 };
        if scale == self.quantiser_scale || self.quantiser_scale == 0 { 0 } else { 5 + longer }
    }

    #[inline(always)]
    fn has_motion_type(&self) -> bool {
        self.header.is_adaptive() || !self.header.is_frame()
    }

    #[inline(always)]
    fn needs_no_vector(&self, motion: &Motion) -> bool {
        self.header.kind == Kind::P && *motion == Motion::still(&self.header)
    }

    #[inline(always)]
    fn is_halved(&self, motion: &Motion) -> bool {
        self.header.is_frame() && motion.partition != Partition::Whole
    }

    #[inline(always)]
    fn vectors(&self, sink: &mut impl Sink, motion: &Motion) {
        let halved = self.is_halved(motion);
        let dual_prime = motion.partition == Partition::DualPrime;
        for direction in 0..2 {
            if !motion.uses(direction) {
                continue;
            }
            let [f_x, f_y] = self.header.f_code[direction];
            let unit = u8::from(self.header.full_pel[direction]);
            for part in 0..motion.parts() {
                if !dual_prime && (halved || !self.header.is_frame()) {
                    sink.put(motion.field(direction, part).into(), 1);
                }
                let vector = motion.vectors[direction][part];
                let predicted = self.predictors.get(direction, part, halved);
                vector_component(sink, (vector.x - predicted.x) >> unit, f_x);
                if dual_prime {
                    differential(sink, motion.vectors[0][1].x);
                }
                vector_component(sink, (vector.y - predicted.y) >> unit, f_y);
                if dual_prime {
                    differential(sink, motion.vectors[0][1].y);
                }
            }
        }
    }

    #[inline(always)]
    fn pattern(&self, sink: &mut impl Sink, pattern: u8) {
        let in_order = u32::from(pattern.reverse_bits());
        let extra = self.geometry.chroma.blocks() as u32 - 6;
        let (bits, length) = codes::BLOCK_PATTERN[in_order as usize >> 2];
        sink.put(u32::from(bits) << extra | in_order & 3, u32::from(length) + extra);
    }

    #[inline(always)]
    fn reset_dc(&mut self) {
        self.dc_predictors = [128 << self.header.dc_precision; 3];
    }

    #[inline(always)]
    fn macroblock(&mut self, bits: &mut Burst, macroblock: &Macroblock, levels: &Levels) {
        let motion = &macroblock.motion;
        let coded = macroblock.pattern != 0;
        while self.skipped >= 33 {
            bits.code(codes::ADDRESS_INCREMENT[codes::ADDRESS_ESCAPE]);
            self.skipped -= 33;
        }
        bits.code(codes::ADDRESS_INCREMENT[std::mem::take(&mut self.skipped)]);

        let directions = if coded && self.needs_no_vector(motion) { 0 } else { motion.directions };
        let rescale = coded && macroblock.quantiser_scale != self.quantiser_scale;
        let content = if motion.is_intra() { INTRA } else { PATTERN * u8::from(coded) };
        let flags = directions | content | (QUANT * u8::from(rescale));
        bits.code(codes::MACROBLOCK_TYPE[self.header.kind as usize][usize::from(flags) % 32]);
        if directions != 0 && self.has_motion_type() {
            let by_partition = if self.header.is_frame() { [2, 1, 3] } else { [1, 2, 3] };
            bits.put(by_partition[motion.partition as usize], 2);
        }
        if self.header.is_adaptive() && coded {
            bits.put(macroblock.field_dct.into(), 1);
        }
        if rescale {
            self.quantiser_scale = macroblock.quantiser_scale;
            bits.put(self.scale_codes[usize::from(self.quantiser_scale) % 128].into(), 5);
        }
        if directions != 0 {
            self.vectors(bits, motion);
            self.predictors.update(motion, self.is_halved(motion));
        } else {
            self.predictors = Predictors::default();
        }

        if motion.is_intra() {
            self.intra_blocks(bits, levels);
        } else {
            self.reset_dc();
            if coded {
                self.pattern(bits, macroblock.pattern);
                self.inter_blocks(bits, levels);
            }
        }
    }

    #[inline(always)]
    fn intra_blocks(&mut self, bits: &mut Burst, levels: &Levels) {
        let table = usize::from(self.header.intra_vlc);
        for (&level, place) in levels.levels.iter().zip(levels.restored()) {
            if place.position == 0 {
                let block = usize::from(place.block);
                if block > 0 {
                    bits.code(codes::END_OF_BLOCK[table]);
                }
                let predicted = std::mem::replace(&mut self.dc_predictors[component(block)], level.level);
                dc_differential(bits, level.level - predicted, block);
            } else {
                let (code, length) = run_level(&RUN_LEVEL_CODES[table], level, self.mpeg1);
                bits.put(code, length);
            }
        }
        bits.code(codes::END_OF_BLOCK[table]);
    }

    #[inline(always)]
    fn inter_blocks(&self, bits: &mut Burst, levels: &Levels) {
        let mut block = levels.restored[0].block;
        for (&level, place) in levels.levels.iter().zip(levels.restored()) {
            let (code, length) = run_level(&RUN_LEVEL_CODES[0], level, self.mpeg1);
            // As a block's first code, "11s" loses a bit. Before another block's comes "10", the end of the last.
            let short = u32::from(place.position == 0) & u32::from(length == 3);
            let code = code - 4 * short;
            let length = length - short;
            let end = 2 * u32::from(std::mem::replace(&mut block, place.block) != place.block);
            bits.put(end << length | code, end + length);
        }
        bits.code(codes::END_OF_BLOCK[0]);
    }
}

pub struct SliceWriter {
    bits: BitWriter,
    pub context: Context,
}

impl SliceWriter {
    pub fn new(sequence: &Sequence, header: &PictureHeader, expected_bytes: usize) -> Self {
        let mut scale_codes = [1; 128];
        for (code, &scale) in QUANTISER_SCALES[usize::from(header.non_linear_scale)].iter().enumerate().skip(1) {
            scale_codes[usize::from(scale)] = code as u8;
        }
        let context = Context {
            header: *header,
            geometry: sequence.geometry(),
            mpeg1: sequence.mpeg1,
            scale_codes,
            predictors: Predictors::default(),
            dc_predictors: [128 << header.dc_precision; 3],
            quantiser_scale: 0,
            skip: None,
            skipped: 0,
        };
        Self { bits: BitWriter::with_capacity(expected_bytes), context }
    }

    /// Macroblocks come in raster order, whole rows at a time.
    #[inline(always)]
    pub fn put(&mut self, place: Place, macroblock: &Macroblock, levels: &Levels) {
        let context = &mut self.context;
        let motion = &macroblock.motion;
        if macroblock.pattern == 0 && context.free_motion(place) == Some(motion) {
            context.skipped += 1;
            context.reset_dc();
            if context.header.kind == Kind::P {
                context.predictors = Predictors::default();
            }
            return;
        }
        if place.column == 0 {
            context.quantiser_scale = macroblock.quantiser_scale;
            self.bits.start_code(place.row as u8 + 1);
            self.bits.put(u32::from(context.scale_codes[usize::from(context.quantiser_scale) % 128]) << 1, 6);
        }
        self.bits.burst(
            MOST_MACROBLOCK_BYTES,
            #[inline(always)]
            |bits| context.macroblock(bits, macroblock, levels),
        );
        context.skip = match context.header.kind {
            Kind::I => None,
            Kind::P => Some(Motion::still(&context.header)),
            // After field prediction the standard allows a skip too, but decoders disagree on what it means.
            Kind::B => {
                Some(*motion).filter(|last| !last.is_intra() && *last == context.predicted_motion(last.directions))
            }
        };
        if place.column + 1 == context.geometry.columns {
            context.skip = None;
            context.quantiser_scale = 0;
            context.predictors = Predictors::default();
            context.reset_dc();
        }
    }

    pub fn finish(self) -> Vec<u8> {
        self.bits.finish()
    }
}

/// Which DC predictor a block uses.
#[inline(always)]
pub fn component(block: usize) -> usize {
    if block < 4 { 0 } else { 1 + block % 2 }
}

#[inline(always)]
pub fn dc_bits(differential: i16, block: usize) -> u32 {
    let mut bits = 0;
    dc_differential(&mut bits, differential, block);
    bits
}

#[inline(always)]
fn dc_differential(sink: &mut impl Sink, differential: i16, block: usize) {
    let size = (16 - differential.unsigned_abs().leading_zeros()).min(11);
    let (bits, length) = codes::DC_SIZE[usize::from(block >= 4)][size as usize];
    let raw = (i32::from(differential) - i32::from(differential < 0)) as u32 & ((1 << size) - 1);
    sink.put(u32::from(bits) << size | raw, u32::from(length) + size);
}

/// A code with its sign, and its length.
#[inline(always)]
fn run_level(table: &RunLevelCodes, Level { level, run }: Level, mpeg1: bool) -> (u32, u32) {
    let row = usize::from(level.unsigned_abs().min(63));
    let run = usize::from(run) % 64;
    let escape = u32::from(codes::ESCAPE.0) << 6 | run as u32;
    let length = table.length[row][run];
    if length != ESCAPE_LENGTH {
        (u32::from(table.bits[row][run]) | u32::from(level < 0), length.into())
    } else if !mpeg1 {
        (escape << 12 | level as u32 & 0xFFF, 24)
    } else if level.abs() < 128 {
        (escape << 8 | level as u32 & 0xFF, 20)
    } else {
        (escape << 16 | u32::from(level < 0) << 15 | level as u32 & 0xFF, 28)
    }
}

/// H.262 7.6.3.1, backwards.
#[inline(always)]
fn vector_component(sink: &mut impl Sink, delta: i16, f_code: u8) {
    let residual_bits = u32::from(f_code - 1);
    let delta = i32::from(delta) << (27 - residual_bits) >> (27 - residual_bits);
    let magnitude = delta.unsigned_abs() + (1 << residual_bits) - 1;
    let (bits, length) = codes::MOTION[((magnitude >> residual_bits) as usize).min(16)];
    let tail_bits = (1 + residual_bits) * u32::from(delta != 0);
    let tail = u32::from(delta < 0) << residual_bits | magnitude & ((1 << residual_bits) - 1);
    sink.put(u32::from(bits) << tail_bits | tail & ((1 << tail_bits) - 1), u32::from(length) + tail_bits);
}

/// Table B.11.
fn differential(sink: &mut impl Sink, value: i16) {
    if value == 0 { sink.put(0, 1) } else { sink.put(2 | u32::from(value < 0), 2) }
}
