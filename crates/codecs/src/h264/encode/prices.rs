//! What syntax elements take, in bits. Those of levels and skips follow CABAC's models as they adapt. CAVLC's are
//! fixed.

use crate::engine::Kind;
use crate::engine::rough_log2;
use crate::h264::coded::Layout;
use crate::h264::entropy::Category;
use crate::h264::entropy::cabac::contexts::{BlockContexts, LevelHistory};
use crate::h264::entropy::cabac::{CabacWriter, Models, contexts};
use crate::h264::entropy::cavlc::CavlcWriter;
use crate::h264::macroblock::{Macroblock, Mode, Vector};
use crate::h264::syntax::SliceHeader;
use std::array::from_fn;

/// Of a pattern with nothing in it.
pub const EMPTY_PATTERN: f32 = 1.5;
/// Of an intra block's mode: the predicted one, and any other.
pub const PREDICTED_MODE: f32 = 0.8;
pub const OTHER_MODE: f32 = 4.0;

/// Motion is priced below what it takes, since later macroblocks predict their vectors from it.
pub const MOTION_DISCOUNT: f32 = 0.75;

/// An entropy coder, as far as prices go.
pub trait Priced {
    /// As they stand, if it has any.
    fn models(&self) -> Option<&Models>;
}

impl Priced for CabacWriter {
    #[inline(always)]
    fn models(&self) -> Option<&Models> {
        Some(&self.models)
    }
}

impl Priced for CavlcWriter {
    #[inline(always)]
    fn models(&self) -> Option<&Models> {
        None
    }
}

/// What it takes to say that a macroblock is skipped, and that it is not.
#[derive(Clone, Copy)]
pub struct SkipBits {
    pub skipped: f32,
    pub coded: f32,
}

impl SkipBits {
    #[inline(always)]
    pub fn of(models: Option<&Models>, kind: Kind, increment: usize, may_skip: bool) -> Self {
        /// CAVLC sends the lengths of runs of skips. By how many neighbours are coded: the fewer, the longer the run that
        /// a coded macroblock breaks in two. Its pattern and empty blocks also take some 3 bits more than CABAC's.
        const RUNS: [[f32; 2]; 3] = [[11.0, 0.1], [7.0, 0.5], [5.0, 1.0]];
        let [coded, skipped] = match models {
            _ if kind == Kind::I => [0.0; 2],
            Some(models) => models.bits(contexts::skip(kind) + increment),
            None => RUNS[increment],
        };
        Self { coded, skipped: if may_skip { skipped } else { f32::INFINITY } }
    }
}

/// Of one kind of block.
#[derive(Clone)]
pub struct BlockPrices {
    /// Of `coded_block_flag` when it is zero, and what a one takes beyond that.
    pub empty: f32,
    pub coded: f32,
    /// By position: what a level there takes beyond a zero, but for its size.
    pub significant: [f32; 64],
    /// By position: what the zeros up to it take, and making it the last.
    pub ending: [f32; 64],
    /// By history: the size and sign of a one, and of a two; and each step above that.
    one: [f32; LevelHistory::COUNT],
    two: [f32; LevelHistory::COUNT],
    step: [f32; LevelHistory::COUNT],
}

impl BlockPrices {
    fn of_cabac(models: &Models, category: Category, is_field: bool) -> Self {
        let contexts = BlockContexts::of(category, is_field);
        let flag = if category == Category::Luma8x8 { [0.0; 2] } else { models.bits(contexts.is_coded + 1) };
        let first = |history: usize| models.bits(contexts.level + LevelHistory(history as u8).first_increment());
        let later = |history: usize| models.bits(contexts.level + LevelHistory(history as u8).later_increment());
        let mut prices = Self {
            empty: flag[0],
            coded: flag[1] - flag[0],
            significant: [0.0; 64],
            ending: [0.0; 64],
            one: from_fn(|history| 1.0 + first(history)[0]),
            two: from_fn(|history| 1.0 + first(history)[1] + later(history)[0]),
            step: from_fn(|history| later(history)[1]),
        };
        let end = category.length() - 1;
        let mut zeros = 0.0;
        for position in 0..end {
            let [zero, level] = models.bits(contexts.significant(position));
            let [more, last] = models.bits(contexts.last(position));
            zeros += zero;
            prices.significant[position] = level - zero + more;
            prices.ending[position] = zeros + last - more;
        }
        prices.ending[end] = zeros;
        prices
    }

    /// By the codes of a block whose neighbours have few levels (H.264 tables 9-5 and 9-7 to 9-9).
    fn of_cavlc(category: Category) -> Self {
        /// `total_zeros` of a lone level, by its position.
        const ZEROS: [f32; 16] = [1.0, 3.0, 3.0, 4.0, 4.0, 5.0, 5.0, 6.0, 6.0, 7.0, 7.0, 8.0, 8.0, 9.0, 9.0, 9.0];
        const CHROMA_DC_ZEROS: [f32; 4] = [1.0, 2.0, 3.0, 3.0];
        /// A level of one beside others: its sign, its run, and its part in `coeff_token`.
        const ONE: f32 = 3.6;
        // The first level that is greater than one costs the token its trailing ones.
        let has_greater = |history: usize| history >= LevelHistory::COUNT / 2;
        let empty = match category {
            Category::ChromaDc => 2.0,
            Category::Luma8x8 => 0.0,
            _ => 1.0,
        };
        // With its sign. An 8x8 block is sent as four small ones, of which three are then empty.
        let lone_one = match category {
            Category::ChromaDc => 2.0,
            Category::Luma8x8 => 6.0,
            _ => 3.0,
        };
        let zeros = |position: usize| match category {
            Category::ChromaDc => CHROMA_DC_ZEROS[position % 4],
            Category::Luma8x8 => ZEROS[position / 4],
            _ => ZEROS[position % 16],
        };
        Self {
            empty,
            coded: lone_one - empty - ONE,
            significant: [0.0; 64],
            ending: from_fn(zeros),
            one: [ONE; LevelHistory::COUNT],
            two: from_fn(|history| ONE + if has_greater(history) { 1.0 } else { 3.5 }),
            step: from_fn(|history| if has_greater(history) { 0.8 } else { 1.5 }),
        }
    }

    /// `size` is a whole number, from one.
    #[inline(always)]
    pub fn level(&self, history: LevelHistory, size: f32) -> f32 {
        let at = usize::from(history.0) % LevelHistory::COUNT;
        let escape = contexts::LEVEL_ESCAPE as f32;
        if size < 2.0 {
            self.one[at]
        } else if size < escape {
            self.two[at] + (size - 2.0) * self.step[at]
        } else {
            self.two[at] + (escape - 2.0) * self.step[at] + 2.0 * rough_log2(size - escape + 1.0)
        }
    }
}

/// What it takes to have levels in a part of a macroblock at all: its share of the pattern, and its blocks that stay empty.
#[derive(Clone, Copy, Default)]
pub struct PatternPrices {
    pub quarter: f32,
    /// Of Intra_16x16.
    pub luma_ac: f32,
    pub chroma_dc: f32,
    pub chroma_ac: f32,
}

impl PatternPrices {
    const CAVLC: Self = Self { quarter: 2.5, luma_ac: 20.0, chroma_dc: 6.0, chroma_ac: 10.0 };

    fn of_cabac(blocks: &[BlockPrices]) -> Self {
        let empty = |category: Category| blocks[category as usize].empty;
        Self {
            quarter: 1.0,
            luma_ac: 1.0 + 8.0 * empty(Category::LumaAc),
            chroma_dc: 1.5 + empty(Category::ChromaDc),
            chroma_ac: 1.5 + 4.0 * empty(Category::ChromaAc),
        }
    }
}

pub struct Prices {
    /// For frame and for field macroblocks, by category.
    blocks: [Vec<BlockPrices>; 2],
    patterns: [PatternPrices; 2],
    /// What each prediction mode of Intra_16x16 takes beyond the cheapest.
    pub whole_modes: [f32; 4],
}

fn whole_mode_bits(models: &Models, header: &SliceHeader) -> [f32; 4] {
    if !header.parameters().pps.cabac {
        // By the lengths of `mb_type`'s codes, where there is no residual but luma's DC.
        return match header.kind {
            Kind::I => [0.0, 0.0, 2.0, 2.0],
            Kind::P => [0.0, 2.0, 2.0, 2.0],
            Kind::B => [0.0; 4],
        };
    }
    let [high, low] = contexts::IntraType::of(header.kind, 0).mode.map(|context| models.bits(context));
    let bits: [f32; 4] = from_fn(|mode| high[mode >> 1] + low[mode & 1]);
    bits.map(|own| own - bits.into_iter().fold(f32::INFINITY, f32::min))
}

impl Prices {
    pub fn new(models: &Models, header: &SliceHeader, layout: Layout) -> Self {
        let block = |category: Category, is_field: bool| match header.parameters().pps.cabac {
            true => BlockPrices::of_cabac(models, category, is_field),
            false => BlockPrices::of_cavlc(category),
        };
        let of = |is_field: bool| match layout.mbaff || is_field == layout.structure.is_field() {
            true => Category::ALL.map(|category| block(category, is_field)).into(),
            false => Vec::new(),
        };
        let blocks: [Vec<BlockPrices>; 2] = [of(false), of(true)];
        let patterns = blocks.each_ref().map(|blocks| match header.parameters().pps.cabac {
            _ if blocks.is_empty() => PatternPrices::default(),
            true => PatternPrices::of_cabac(blocks),
            false => PatternPrices::CAVLC,
        });
        Self { blocks, patterns, whole_modes: whole_mode_bits(models, header) }
    }

    #[inline(always)]
    pub fn pattern(&self, is_field: bool) -> &PatternPrices {
        &self.patterns[usize::from(is_field)]
    }

    #[inline(always)]
    pub fn block(&self, category: Category, is_field: bool) -> &BlockPrices {
        &self.blocks[usize::from(is_field)][category as usize]
    }
}

/// Past an error worth this many bits in a quarter, a residual mends it, and each doubling takes as many bits again.
pub const KNEE: f32 = 60.0;

/// What a quarter's error will cost, once a residual has mended what is worth mending.
#[inline(always)]
pub fn mended(error: f32) -> f32 {
    error.min(KNEE) + 0.7 * KNEE * (rough_log2(error.max(KNEE)) - rough_log2(KNEE))
}

#[inline(always)]
pub fn vector_difference(difference: Vector) -> f32 {
    let component = |value: i16| if value == 0 { 0.7 } else { 2.8 + 1.7 * rough_log2(f32::from(value).abs()) };
    component(difference.x) + component(difference.y)
}

#[inline(always)]
pub fn reference(index: i8, count: usize) -> f32 {
    match index {
        _ if count == 1 => 0.0,
        0 => 0.4,
        _ => 1.5 + f32::from(index),
    }
}

#[inline(always)]
pub fn qp_delta(from: u8, to: u8) -> f32 {
    if from == to { 0.5 } else { 2.0 + 0.8 * f32::from(from.abs_diff(to)) }
}

/// With its sub-types.
#[inline(always)]
pub fn mb_type(kind: Kind, macroblock: &Macroblock) -> f32 {
    match (macroblock.mode, kind) {
        (Mode::Direct, _) => 1.5,
        (Mode::Whole, Kind::P) => 1.0,
        (Mode::Whole, _) if macroblock.motion.quarters[0].references.iter().all(|&index| index >= 0) => 4.0,
        (Mode::Whole, _) => 2.0,
        (Mode::Rows | Mode::Columns, Kind::P) => 3.5,
        (Mode::Rows | Mode::Columns, _) => 7.0,
        (Mode::Quarters, Kind::P) => 4.5,
        (Mode::Quarters, _) => 13.0,
        (Mode::Intra16x16, Kind::I) => 5.5,
        (Mode::Intra16x16, _) => 9.0,
        (_, Kind::I) => 3.5,
        _ => 7.0,
    }
}
