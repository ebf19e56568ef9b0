//! A coding unit, and its parts: prediction blocks, transform blocks and their levels.

use super::motion::{Motion, MotionSyntax};
use crate::engine::Size;
use crate::hevc::dsp::intra::DC;
use crate::hevc::scan::Scan;

/// In luma samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rectangle {
    pub x: i32,
    pub y: i32,
    pub width: i32,
    pub height: i32,
}

/// A node of a quadtree, in luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Square {
    pub x: u16,
    pub y: u16,
    pub log2_size: u8,
}

impl Square {
    #[inline(always)]
    pub fn size(self) -> i32 {
        1 << self.log2_size
    }

    #[inline(always)]
    pub fn rectangle(self) -> Rectangle {
        Rectangle { x: self.x.into(), y: self.y.into(), width: self.size(), height: self.size() }
    }

    /// The part of it that a picture has.
    #[inline(always)]
    pub fn within(self, picture: Size) -> Rectangle {
        let whole = self.rectangle();
        let width = whole.width.min(picture.width as i32 - whole.x);
        let height = whole.height.min(picture.height as i32 - whole.y);
        Rectangle { width, height, ..whole }
    }

    #[inline(always)]
    pub fn fits(self, picture: Size) -> bool {
        self.within(picture) == self.rectangle()
    }

    /// In coding order.
    #[inline(always)]
    pub fn quarter(self, index: usize) -> Self {
        let log2_size = self.log2_size - 1;
        Self { x: self.x + ((index as u16 % 2) << log2_size), y: self.y + ((index as u16 / 2) << log2_size), log2_size }
    }

    /// Those that a picture has any part of.
    #[inline(always)]
    pub fn quarters_within(self, picture: Size) -> impl Iterator<Item = Self> {
        let quarters = (0..4).map(move |index| self.quarter(index));
        quarters.filter(move |own| usize::from(own.x) < picture.width && usize::from(own.y) < picture.height)
    }

    /// The node that is coded after this one and all within it, in the tree under `root`.
    #[inline(always)]
    pub fn next_within(mut self, root: Self, picture: Size) -> Option<Self> {
        while self.log2_size < root.log2_size {
            let parent = self.enclosing(self.log2_size + 1);
            let index = usize::from(self.x != parent.x) + 2 * usize::from(self.y != parent.y);
            self = if index == 3 { parent } else { parent.quarter(index + 1) };
            if index < 3 && usize::from(self.x) < picture.width && usize::from(self.y) < picture.height {
                return Some(self);
            }
        }
        None
    }

    /// The square of this size that it lies in.
    #[inline(always)]
    pub fn enclosing(self, log2_size: u8) -> Self {
        Self { x: self.x >> log2_size << log2_size, y: self.y >> log2_size << log2_size, log2_size }
    }

    #[inline(always)]
    pub fn contains(self, other: Self) -> bool {
        other.enclosing(self.log2_size) == self
    }

    /// For a transform block: where the chroma that comes with it lies. Four blocks of 4x4 share one, with the last.
    #[inline(always)]
    pub fn chroma(self) -> Option<Self> {
        match self.log2_size {
            2 => (self.x & self.y & 4 != 0).then(|| self.enclosing(3)),
            _ => Some(self),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Merged, with no residual.
    Skip,
    Inter,
    Intra,
    /// Its samples are its levels: luma's, Cb's and Cr's, each row by row.
    Pcm,
    /// No slice gave it.
    Lost,
}

impl Mode {
    #[inline(always)]
    pub fn is_intra(self) -> bool {
        matches!(self, Self::Intra | Self::Pcm)
    }
}

/// `PartMode` (table 7-10).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    Whole,
    /// One block above another. The first is so many quarters of the unit's side.
    Rows(u8),
    Columns(u8),
    Quarters,
}

impl Partition {
    #[inline(always)]
    pub fn count(self) -> usize {
        match self {
            Self::Whole => 1,
            Self::Rows(_) | Self::Columns(_) => 2,
            Self::Quarters => 4,
        }
    }

    #[inline(always)]
    pub fn part(self, unit: Square, index: usize) -> Rectangle {
        let whole = unit.rectangle();
        let cut = |quarters: u8| i32::from(quarters) * whole.width / 4;
        match (self, index) {
            (Self::Whole, _) => whole,
            (Self::Rows(first), 0) => Rectangle { height: cut(first), ..whole },
            (Self::Rows(first), _) => Rectangle { y: whole.y + cut(first), height: cut(4 - first), ..whole },
            (Self::Columns(first), 0) => Rectangle { width: cut(first), ..whole },
            (Self::Columns(first), _) => Rectangle { x: whole.x + cut(first), width: cut(4 - first), ..whole },
            (Self::Quarters, _) => unit.quarter(index).rectangle(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Unit {
    pub square: Square,
    pub mode: Mode,
    pub partition: Partition,
    /// `cu_transquant_bypass_flag`: its levels are its residual.
    pub is_lossless: bool,
    /// The intra mode that chroma is predicted in.
    pub chroma_mode: u8,
    /// `QpY`, and the `CuQpDeltaVal` that the first unit with levels in its quantisation group sends.
    pub qp: i8,
    pub qp_delta: i8,
    /// What it took in the source: its transform tree, and all else.
    pub residual_bits: u16,
    pub mode_bits: u16,
    /// Its parts of the picture's lists.
    pub first_block: u32,
    pub first_transform: u32,
    pub transform_count: u16,
    pub first_level: u32,
    pub level_count: u16,
}

impl Unit {
    #[inline(always)]
    pub fn new(square: Square, mode: Mode) -> Self {
        Self {
            square,
            mode,
            partition: Partition::Whole,
            is_lossless: false,
            chroma_mode: DC,
            qp: 0,
            qp_delta: 0,
            residual_bits: 0,
            mode_bits: 0,
            first_block: 0,
            first_transform: 0,
            transform_count: 0,
            first_level: 0,
            level_count: 0,
        }
    }
}

/// A prediction block, with all that its neighbours ask of it.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub motion: Motion,
    pub syntax: MotionSyntax,
    /// DC unless it is intra, which is what its neighbours then predict.
    pub intra_mode: u8,
    /// The rest is its unit's.
    pub unit: u32,
    pub log2_unit_size: u8,
    pub mode: Mode,
    pub qp: i8,
    /// The loop filters leave its samples alone.
    pub is_unfiltered: bool,
}

impl Block {
    pub const BLANK: Self = Self {
        motion: Motion::NONE,
        syntax: MotionSyntax::Merged(0),
        intra_mode: DC,
        unit: 0,
        log2_unit_size: 0,
        mode: Mode::Lost,
        qp: 0,
        is_unfiltered: false,
    };

    #[inline(always)]
    pub fn of(unit: Square, mode: Mode) -> Self {
        Self { log2_unit_size: unit.log2_size, mode, ..Self::BLANK }
    }
}

/// A leaf of a unit's transform tree.
#[derive(Clone, Copy, Debug, Default)]
pub struct Transform {
    pub square: Square,
    /// These two are for Y, Cb and Cr.
    pub level_counts: [u16; 3],
    pub skips_transform: [bool; 3],
    pub luma_scan: Scan,
    pub chroma_scan: Scan,
}

impl Transform {
    /// With no levels yet. `intra_modes` are luma's and chroma's, if its unit is intra.
    #[inline(always)]
    pub fn new(square: Square, intra_modes: Option<[u8; 2]>) -> Self {
        let scans = intra_modes.filter(|_| square.log2_size <= 3).map(|modes| modes.map(Scan::for_intra_mode));
        let [luma_scan, chroma_scan] = scans.unwrap_or_default();
        Self { square, luma_scan, chroma_scan, ..Self::default() }
    }

    /// The size of a component's block, in its own samples.
    #[inline(always)]
    pub fn log2_size(&self, component: usize) -> u8 {
        if component == 0 { self.square.log2_size } else { (self.square.log2_size - 1).max(2) }
    }

    #[inline(always)]
    pub fn scan(&self, component: usize) -> Scan {
        if component == 0 { self.luma_scan } else { self.chroma_scan }
    }

    /// Takes its levels, by component, off the front of its unit's.
    #[inline(always)]
    pub fn take_levels<'a>(&self, levels: &mut &'a [Level]) -> [&'a [Level]; 3] {
        let mut own = [&[][..]; 3];
        for (own, count) in own.iter_mut().zip(self.level_counts) {
            let (taken, rest) = levels.split_at(count.into());
            *own = taken;
            *levels = rest;
        }
        own
    }
}

/// A coefficient that is not zero. A block's are listed from the last in its scan to the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Level {
    /// In the block's scan.
    pub index: u16,
    pub value: i16,
}
