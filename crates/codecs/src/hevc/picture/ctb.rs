//! A coding tree block (CTB): the square of 16 to 64 samples that a quadtree cuts into coding units.

use super::unit::Square;

/// Which CTBs around one are in its slice and its tile.
#[derive(Clone, Copy, Debug, Default)]
pub struct Around {
    pub left: bool,
    pub above_left: bool,
    pub above: bool,
    pub above_right: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Ctb {
    /// It may reach past the picture's edges.
    pub square: Square,
    /// In raster order.
    pub address: u32,
    pub slice: u16,
    pub around: Around,
    /// The first block of its slice or its tile, whichever began later.
    pub first_available_block: u32,
    pub first_unit: u32,
    pub unit_count: u16,
    pub sao: Sao,
}

/// A CTB's sample adaptive offsets (H.265 7.4.9.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sao {
    pub luma: SaoPlane,
    pub chroma: SaoPlane,
    /// The syntax: they are those of the CTB on its left, or of the one above.
    pub merges_left: bool,
    pub merges_up: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SaoPlane {
    pub kind: SaoKind,
    /// These two are for Cb and Cr. Luma has its own twice.
    pub first_bands: [u8; 2],
    pub offsets: [[i8; 4]; 2],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SaoKind {
    #[default]
    None,
    Band,
    /// With `SaoEoClass`: a sample is compared with its neighbours across, down, on the falling diagonal or on the rising one.
    Edge(u8),
}
