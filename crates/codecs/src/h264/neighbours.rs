//! Which macroblocks border on one, within its slice (H.264 6.4.12).

use super::coded::{Layout, Place};
use super::dsp::Availability;
use super::macroblock::{Macroblocks, Mode};

const NOWHERE: usize = Macroblocks::NOWHERE;

/// How the pair to the left is coded, against the macroblock in hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeftPair {
    Alike,
    Fields,
    Frames,
}

/// Addresses in raster order, or `NOWHERE`.
#[derive(Clone, Copy, Debug)]
pub struct Neighbours {
    /// Beside the upper and the lower half.
    pub left: [usize; 2],
    /// Which of their rows of blocks lies beside each of ours.
    pub left_rows: [u8; 4],
    pub left_pair: LeftPair,
    pub above: usize,
    pub above_right: usize,
    pub above_left: usize,
    /// Its row of blocks that has the corner.
    pub above_left_row: u8,
    pub is_field: bool,
    /// Whether it is the second of a pair.
    pub is_bottom: bool,
    columns: usize,
}

/// A slice, as far as neighbours go.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub layout: Layout,
    pub first_unit: usize,
}

impl Bounds {
    #[inline(always)]
    pub fn neighbours(&self, macroblocks: &Macroblocks, place: Place, is_field: bool) -> Neighbours {
        let mut neighbours = self.units_around(place, is_field);
        if self.layout.mbaff {
            neighbours.narrow_to_macroblocks(macroblocks, place);
        }
        neighbours
    }

    /// What `mb_field_decoding_flag` is taken to be for a pair that does not send it (7.3.4).
    #[inline(always)]
    pub fn inferred_field(&self, macroblocks: &Macroblocks, top: Place) -> bool {
        let pairs = self.units_around(top, false);
        macroblocks.at(if pairs.left[0] != NOWHERE { pairs.left[0] } else { pairs.above }).is_field
    }

    /// How many of the pairs to the left and above are field ones.
    #[inline(always)]
    pub fn field_increment(&self, macroblocks: &Macroblocks, top: Place) -> usize {
        let pairs = self.units_around(top, false);
        usize::from(macroblocks.at(pairs.left[0]).is_field) + usize::from(macroblocks.at(pairs.above).is_field)
    }

    /// The first macroblock of each neighbouring unit.
    #[inline(always)]
    fn units_around(&self, place: Place, is_field: bool) -> Neighbours {
        let columns = self.layout.columns;
        let is_bottom = self.layout.mbaff & (place.row % 2 == 1);
        let own = place.address - if is_bottom { columns } else { 0 };
        let above = own.wrapping_sub(columns * self.layout.unit_height());
        let behind = place.unit - self.first_unit;
        let within = |is_there: bool, address: usize| if is_there { address } else { NOWHERE };
        Neighbours {
            left: [within((place.column > 0) & (behind > 0), own.wrapping_sub(1)); 2],
            left_rows: [0, 1, 2, 3],
            left_pair: LeftPair::Alike,
            above: within(behind >= columns, above),
            above_right: within((place.column + 1 < columns) & (behind + 1 >= columns), above.wrapping_add(1)),
            above_left: within((place.column > 0) & (behind > columns), above.wrapping_sub(1)),
            above_left_row: 3,
            is_field,
            is_bottom,
            columns,
        }
    }
}

/// A row of blocks in a macroblock to the left.
pub struct LeftBlock {
    pub address: usize,
    pub row: usize,
}

impl Neighbours {
    /// From pairs to macroblocks (table 6-4).
    #[inline(always)]
    fn narrow_to_macroblocks(&mut self, macroblocks: &Macroblocks, place: Place) {
        let columns = self.columns;
        let second = |top: usize| top.saturating_add(columns);
        let left = self.left[0];
        let is_mixed = left != NOWHERE && macroblocks.at(left).is_field != self.is_field;
        if !is_mixed {
            self.left = [if self.is_bottom { second(left) } else { left }; 2];
        } else if self.is_field {
            self.left_pair = LeftPair::Frames;
            self.left = [left, second(left)];
            self.left_rows = [0, 2, 0, 2];
        } else {
            self.left_pair = LeftPair::Fields;
            self.left_rows = if self.is_bottom { [2, 2, 3, 3] } else { [0, 0, 1, 1] };
        }
        if self.is_bottom && !self.is_field {
            self.above = place.address - columns;
            self.above_right = NOWHERE;
            self.above_left = if is_mixed { second(left) } else { left };
            self.above_left_row = if is_mixed { 1 } else { 3 };
        } else {
            let is_top_field = self.is_field && !self.is_bottom;
            let nearest = |top: usize| if is_top_field && macroblocks.at(top).is_field { top } else { second(top) };
            self.above = nearest(self.above);
            self.above_right = nearest(self.above_right);
            self.above_left = nearest(self.above_left);
        }
    }

    /// What has the sample to the left of the first line of our row of blocks `y`.
    #[inline(always)]
    pub fn left_of(&self, y: usize) -> LeftBlock {
        LeftBlock { address: self.left[y / 2 % 2], row: self.left_rows[y % 4].into() }
    }

    /// What has the sample to the left of the line above that.
    #[inline(always)]
    pub fn above_left_of(&self, y: usize) -> LeftBlock {
        match self.left_pair {
            _ if y == 0 => LeftBlock { address: self.above_left, row: self.above_left_row.into() },
            LeftPair::Alike => LeftBlock { address: self.left[0], row: y - 1 },
            LeftPair::Fields => LeftBlock {
                address: self.left[0] + self.columns,
                row: (4 * y - 1 + 16 * usize::from(self.is_bottom)) / 8,
            },
            LeftPair::Frames => LeftBlock { address: self.left[y / 3], row: (2 * y - 1) % 4 },
        }
    }

    /// With constrained intra prediction, inter macroblocks are not there.
    #[inline(always)]
    pub fn availability(&self, macroblocks: &Macroblocks, is_constrained: bool) -> Availability {
        let least = if is_constrained { Mode::IntraBlocks } else { Mode::Lost };
        let serves = |address: usize| macroblocks.at(address).mode >= least;
        let left = match self.left_pair {
            LeftPair::Fields => [serves(self.left[0]) && serves(self.left[0] + self.columns); 2],
            _ => [serves(self.left[0]), serves(self.left[1])],
        };
        Availability::new(left, serves(self.above), serves(self.above_right), serves(self.above_left))
    }
}
