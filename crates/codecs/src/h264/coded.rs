//! A frame whose headers have been read: all that it takes to parse or rewrite its slices.

use super::dpb::View;
use super::syntax::{Modification, SliceHeader, Sps, Structure};
use crate::engine::{Continuation, Description, FrameId, NumberShift, Outline};
use crate::nal::{Edit, Recovery};
use std::ops::Range;
use std::sync::Arc;

pub struct CodedSlice {
    pub header: SliceHeader,
    /// Its NAL unit in the frame's bytes, from the header byte on.
    pub body: Range<usize>,
    pub views: Vec<View>,
}

impl CodedSlice {
    /// In macroblocks, or in pairs under MBAFF.
    pub fn first(&self) -> usize {
        self.header.opening.first_mb
    }

    /// For a macroblock in this row of the picture.
    #[inline(always)]
    pub fn view(&self, is_field: bool, row: usize) -> &View {
        &self.views[self.view_index(is_field, row)]
    }

    #[inline(always)]
    pub fn view_index(&self, is_field: bool, row: usize) -> usize {
        if is_field && self.views.len() > 1 { 1 + row % 2 } else { 0 }
    }
}

/// How a picture's macroblocks are laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub structure: Structure,
    /// Macroblocks come in vertical pairs, each of two frame or two field macroblocks.
    pub mbaff: bool,
    pub columns: usize,
    pub rows: usize,
}

impl Layout {
    pub fn of(sps: &Sps, structure: Structure) -> Self {
        let rows = sps.geometry.rows >> u8::from(structure.is_field());
        Self { structure, mbaff: sps.mbaff && !structure.is_field(), columns: sps.geometry.columns, rows }
    }

    pub fn macroblocks(&self) -> usize {
        self.columns * self.rows
    }

    /// Macroblocks in a unit: what slices are counted in.
    #[inline(always)]
    pub fn unit_height(&self) -> usize {
        1 + usize::from(self.mbaff)
    }

    /// A field's rows take turns with the other field's.
    #[inline(always)]
    pub fn frame_row(&self, row: usize) -> usize {
        if self.structure.is_field() { 2 * row + self.structure.parity() } else { row }
    }

    pub fn units(&self) -> usize {
        self.macroblocks() / self.unit_height()
    }

    /// The first macroblock of each of the units.
    #[inline(always)]
    pub fn places(&self, units: Range<usize>) -> impl Iterator<Item = Place> + use<> {
        let columns = self.columns;
        let height = self.unit_height();
        let mut column = units.start % columns;
        let mut row = units.start / columns * height;
        units.map(move |unit| {
            let place = Place { column, row, address: row * columns + column, unit };
            column += 1;
            if column == columns {
                column = 0;
                row += height;
            }
            place
        })
    }

    /// The second macroblock of a pair.
    #[inline(always)]
    pub fn below(&self, top: Place) -> Place {
        Place { row: top.row + 1, address: top.address + self.columns, ..top }
    }
}

/// Where a macroblock is in its picture. The two of a pair are in two rows, whether they are frame or field ones.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub column: usize,
    pub row: usize,
    /// In raster order.
    pub address: usize,
    /// Its own number in coding order, or its pair's.
    pub unit: usize,
}

/// A frame picture or a field picture.
pub struct CodedPicture {
    pub layout: Layout,
    /// By their first macroblock. There is at least one.
    pub slices: Vec<CodedSlice>,
    /// What puts the DPB's last picture in display order at the head of a list, if the DPB has any.
    pub latest_reference: Option<Modification>,
}

impl CodedPicture {
    pub fn footprint(&self) -> usize {
        let views = self.slices.iter().flat_map(|slice| &slice.views);
        let lists =
            views.map(|view| size_of_val(view) + view.lists.iter().map(|list| size_of_val(&list[..])).sum::<usize>());
        size_of_val(&self.slices[..]) + lists.sum::<usize>()
    }

    /// The units that a slice stands for: its own, and any lost ones up to the next slice.
    pub fn span(&self, slice: usize) -> Range<usize> {
        let start = if slice == 0 { 0 } else { self.slices[slice].first() };
        start..self.slices.get(slice + 1).map_or(self.layout.units(), CodedSlice::first)
    }
}

/// A key frame's first picture with the headers of a P picture.
#[derive(Clone)]
pub struct PredictedKey {
    /// It has the source's own `frame_num` and picture order.
    pub picture: Arc<CodedPicture>,
    pub continuation: Continuation,
    /// What those need in order to follow on.
    pub shift: NumberShift,
}

#[derive(Clone)]
pub struct AccessUnit {
    pub description: Description,
    pub outline: Outline,
    pub sps: Arc<Sps>,
    /// A frame, a field, or a pair of fields.
    pub pictures: Vec<Arc<CodedPicture>>,
    /// What takes the filler out.
    pub trimmings: Vec<Edit>,
    /// Slices that are not decoded, and so have no place in a recoded frame: redundant ones, and damaged ones.
    pub unused_slices: Vec<Range<usize>>,
    pub damaged_slices: usize,
    /// See `Findings::follows_loss`.
    pub follows_loss: bool,
    /// The frame that lost macroblocks are copied from.
    pub concealment: Option<FrameId>,
    pub recovery: Recovery,
    /// The stream refreshes by intra macroblocks, so its predictions keep clear of what a late joiner lacks.
    pub refreshes_gradually: bool,
    /// It has parts of further layers or views.
    pub has_layers: bool,
    /// As `CodedPicture::latest_reference`, for a frame that would follow this reference.
    pub latest_after: Option<Modification>,
    pub predicted_key: Option<PredictedKey>,
    /// That is its first picture, in place of the source's.
    pub is_continuation: bool,
}
