//! The numbers of `mb_type` and `sub_mb_type` (H.264 tables 7-11 to 7-18).

use crate::engine::Kind;
use crate::h264::macroblock::{Macroblock, Mode, Pattern, Prediction, Shape};

/// A bit for each list that a partition uses. None at all means direct prediction.
pub type Lists = u8;

const L0: Lists = 1;
const L1: Lists = 2;
const BI: Lists = 3;

pub const PCM: u32 = 25;
pub const P_8X8: u32 = 3;
/// As `P_8X8`, with no reference indices sent.
pub const P_8X8_REF0: u32 = 4;
pub const B_8X8: u32 = 22;

/// For the two partitions of types 4 and 5, 6 and 7, and so on.
const B_HALVES: [[Lists; 2]; 9] =
    [[L0, L0], [L1, L1], [L0, L1], [L1, L0], [L0, BI], [L1, BI], [BI, L0], [BI, L1], [BI, BI]];

/// The number of I_NxN, after which come the other intra types.
#[inline(always)]
pub fn first_intra(kind: Kind) -> u32 {
    match kind {
        Kind::I => 0,
        Kind::P => 5,
        Kind::B => 23,
    }
}

#[inline(always)]
fn lists_of(prediction: &Prediction) -> Lists {
    u8::from(prediction.uses(0)) | u8::from(prediction.uses(1)) << 1
}

/// An inter `mb_type`.
#[derive(Clone, Copy)]
pub struct InterType {
    pub mode: Mode,
    /// For each partition, unless it has four.
    pub lists: [Lists; 2],
}

impl InterType {
    #[inline(always)]
    pub fn of(kind: Kind, number: u32) -> Self {
        let (mode, lists) = match (kind, number) {
            (Kind::B, 0) => (Mode::Direct, [0; 2]),
            (Kind::B, 1..=3) => (Mode::Whole, [number as Lists; 2]),
            (Kind::B, 4..=21) => ([Mode::Rows, Mode::Columns][number as usize % 2], B_HALVES[number as usize / 2 - 2]),
            (Kind::B, _) => (Mode::Quarters, [0; 2]),
            _ => ([Mode::Whole, Mode::Rows, Mode::Columns, Mode::Quarters][number.min(P_8X8) as usize], [L0; 2]),
        };
        Self { mode, lists }
    }
}

/// What the types of Intra_16x16, from 1 to 24, say besides.
pub struct Intra16x16Type {
    pub prediction_mode: u8,
    pub pattern: Pattern,
}

impl Intra16x16Type {
    #[inline(always)]
    pub fn of(number: u32) -> Self {
        let index = number as u8 - 1;
        Self { prediction_mode: index % 4, pattern: Pattern::new(15 * (index / 12), index / 4 % 3) }
    }
}

#[inline(always)]
pub fn number(kind: Kind, macroblock: &Macroblock) -> u32 {
    let quarters = &macroblock.motion.quarters;
    let pattern = macroblock.pattern;
    match (macroblock.mode, kind) {
        (Mode::IntraBlocks, _) => first_intra(kind),
        (Mode::Intra16x16, _) => {
            let index = macroblock.intra_modes.get(0) + 4 * pattern.chroma() + 12 * u8::from(pattern.luma() != 0);
            first_intra(kind) + 1 + u32::from(index)
        }
        (Mode::Pcm, _) => first_intra(kind) + PCM,
        (Mode::Whole, Kind::B) => lists_of(&quarters[0]).into(),
        (mode @ (Mode::Rows | Mode::Columns), Kind::B) => {
            let halves = [lists_of(&quarters[0]), lists_of(&quarters[3])];
            let index = B_HALVES.iter().position(|&lists| lists == halves).unwrap_or(0);
            4 + 2 * index as u32 + u32::from(mode == Mode::Columns)
        }
        (Mode::Quarters, Kind::B) => B_8X8,
        (Mode::Rows, _) => 1,
        (Mode::Columns, _) => 2,
        (Mode::Quarters, _) => P_8X8,
        _ => 0,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SubType {
    pub shape: Shape,
    pub lists: Lists,
}

impl SubType {
    const fn new(shape: Shape, lists: Lists) -> Self {
        Self { shape, lists }
    }

    /// By number.
    #[inline(always)]
    pub fn all(kind: Kind) -> &'static [Self] {
        use Shape::{Blocks, Columns, Rows, Whole};
        const P: [SubType; 4] =
            [SubType::new(Whole, L0), SubType::new(Rows, L0), SubType::new(Columns, L0), SubType::new(Blocks, L0)];
        const B: [SubType; 13] = [
            SubType::new(Whole, 0),
            SubType::new(Whole, L0),
            SubType::new(Whole, L1),
            SubType::new(Whole, BI),
            SubType::new(Rows, L0),
            SubType::new(Columns, L0),
            SubType::new(Rows, L1),
            SubType::new(Columns, L1),
            SubType::new(Rows, BI),
            SubType::new(Columns, BI),
            SubType::new(Blocks, L0),
            SubType::new(Blocks, L1),
            SubType::new(Blocks, BI),
        ];
        if kind == Kind::B { &B } else { &P }
    }

    #[inline(always)]
    pub fn number(kind: Kind, macroblock: &Macroblock, quarter: usize) -> u32 {
        if macroblock.direct_quarters >> quarter & 1 == 1 {
            return 0;
        }
        let own = Self::new(macroblock.motion.shapes[quarter], lists_of(&macroblock.motion.quarters[quarter]));
        Self::all(kind).iter().position(|&other| other == own).unwrap_or(0) as u32
    }
}
