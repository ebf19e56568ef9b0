//! One way to code a unit, before it is part of the picture.

use super::motion_search::Choice;
use crate::hevc::picture::{Block, Level, Mode, Square, Transform, Unit};

/// What sending something comes to.
#[derive(Clone, Copy, Default)]
pub struct RateDistortion {
    pub bits: f32,
    /// Those bits, and the squared error at its worth. For levels, that is the change in the error, so they pay below zero.
    pub cost: f32,
}

impl RateDistortion {
    #[inline(always)]
    pub fn of_bits(bits: f32) -> Self {
        Self { bits, cost: bits }
    }

    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self { bits: self.bits + other.bits, cost: self.cost + other.cost }
    }

    #[inline(always)]
    pub fn minus(self, other: Self) -> Self {
        Self { bits: self.bits - other.bits, cost: self.cost - other.cost }
    }

    #[inline(always)]
    pub fn plus_bits(self, bits: f32) -> Self {
        self.plus(Self::of_bits(bits))
    }
}

pub struct Draft {
    pub unit: Unit,
    pub blocks: [Block; 4],
    pub transforms: Vec<Transform>,
    pub levels: Vec<Level>,
    /// Of all but its transform tree.
    pub mode_bits: f32,
    pub total: RateDistortion,
    /// Its samples are in the frame already.
    pub is_rebuilt: bool,
}

/// How far a draft's lists have come.
#[derive(Clone, Copy)]
pub struct DraftMark {
    pub transforms: usize,
    pub levels: usize,
}

impl Draft {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            unit: Unit::new(Square::default(), Mode::Lost),
            blocks: [Block::BLANK; 4],
            transforms: Vec::new(),
            levels: Vec::new(),
            mode_bits: 0.0,
            total: RateDistortion::default(),
            is_rebuilt: false,
        })
    }

    /// It costs more than any other, until it is filled in.
    #[inline(always)]
    pub fn begin(&mut self, square: Square, mode: Mode) {
        self.unit = Unit::new(square, mode);
        self.transforms.clear();
        self.levels.clear();
        self.mode_bits = 0.0;
        self.total = RateDistortion { bits: 0.0, cost: f32::INFINITY };
        self.is_rebuilt = false;
    }

    /// An inter unit with one motion, and no residual yet.
    #[inline(always)]
    pub fn begin_whole(&mut self, square: Square, choice: Choice) {
        self.begin(square, Mode::Inter);
        self.blocks[0] = Block { motion: choice.motion, syntax: choice.syntax, ..Block::of(square, Mode::Inter) };
        self.mode_bits = choice.bits;
    }

    #[inline(always)]
    pub fn mark(&self) -> DraftMark {
        DraftMark { transforms: self.transforms.len(), levels: self.levels.len() }
    }

    #[inline(always)]
    pub fn truncate(&mut self, mark: DraftMark) {
        self.transforms.truncate(mark.transforms);
        self.levels.truncate(mark.levels);
    }

    /// Drops what lies between two marks, and keeps what came after.
    pub fn remove(&mut self, from: DraftMark, to: DraftMark) {
        self.transforms.drain(from.transforms..to.transforms);
        self.levels.drain(from.levels..to.levels);
    }
}
