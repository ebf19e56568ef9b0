//! Where each macroblock of a frame gets its errors from, by its vectors.

use super::coded::{CodedSlice, Layout, Place};
use super::macroblock::Macroblock;
use super::parse::Parsed;
use crate::engine::{FrameId, Inheritance, InheritanceLink};

/// The share of a reference's error that a plain copy keeps.
const KEPT: f32 = 0.99;
/// Interpolation smooths some away in each direction. Two references' errors are much alike, so each gives over half.
const KEPT_BY_FRACTION: f32 = 0.92;
const KEPT_OF_TWO: f32 = 0.52;
/// A residual of this many bits mends half of what is left.
const HALVING_BITS: f32 = 400.0;

pub fn inheritance(parsed: &Parsed) -> Inheritance {
    let description = &parsed.unit.description;
    let mut references = description.references.clone();
    if parsed.pictures.len() > 1 {
        references.push(description.id);
    }
    let mut links = Vec::new();
    // A second field hands its weight on to the first before that one hands on its own.
    for picture in parsed.pictures.iter().rev() {
        let coded = picture.coded();
        let layout = picture.coded().layout;
        for (index, slice) in coded.slices.iter().enumerate().filter(|(_, slice)| slice.header.references[0] > 0) {
            let linker = Linker::new(slice, layout, description.format.geometry.rows, &references);
            links.reserve(2 * coded.span(index).len());
            for top in layout.places(coded.span(index)) {
                linker.link(top, picture.macroblocks().at(top.address), &mut links);
                if layout.mbaff {
                    let bottom = layout.below(top);
                    linker.link(bottom, picture.macroblocks().at(bottom.address), &mut links);
                }
            }
        }
    }
    Inheritance::new(description, references, links)
}

/// An entry of a slice's list.
#[derive(Clone, Copy)]
struct ListedReference {
    /// In the inheritance's references.
    index: u16,
    parity: i32,
}

struct Linker {
    layout: Layout,
    frame_rows: usize,
    lists: [Vec<Option<ListedReference>>; 2],
}

impl Linker {
    fn new(slice: &CodedSlice, layout: Layout, frame_rows: usize, references: &[FrameId]) -> Self {
        let lists = slice.views[0].lists.each_ref().map(|list| {
            let entries = list.iter().map(|reference| {
                let index = references.iter().position(|&id| id == reference.id)?;
                Some(ListedReference { index: index as u16, parity: reference.structure.parity() as i32 })
            });
            entries.collect()
        });
        Self { layout, frame_rows, lists }
    }

    /// Two opposite quarters stand for a divided macroblock.
    #[inline(always)]
    fn link(&self, place: Place, macroblock: &Macroblock, links: &mut Vec<InheritanceLink>) {
        let layout = self.layout;
        let row = layout.frame_row(place.row);
        let owner = (row * layout.columns + place.column) as u16;
        let quarters = if macroblock.motion.is_uniform { &[0][..] } else { &[0, 3] };
        let kept = InheritanceLink::WHOLE * KEPT * HALVING_BITS
            / (quarters.len() as f32 * (HALVING_BITS + f32::from(macroblock.residual_bits)));
        for prediction in quarters.iter().map(|&quarter| &macroblock.motion.quarters[quarter]) {
            let kept = if prediction.uses(0) && prediction.uses(1) { kept * KEPT_OF_TWO } else { kept };
            for list in (0..2).filter(|&list| prediction.uses(list)) {
                let index = prediction.references[list] as usize >> u8::from(layout.mbaff && macroblock.is_field);
                let Some(entry) = self.lists[list][index] else { continue };
                let vector = prediction.vectors[list];
                let macroblocks = |component: i16| (i32::from(component) + 32) >> 6;
                let mut from_row = row as i32 + (macroblocks(vector.y) << u8::from(macroblock.is_field));
                if layout.structure.is_field() {
                    from_row = from_row & !1 | entry.parity;
                }
                let from_row = from_row.max(0).min(self.frame_rows as i32 - 1);
                let from_column = (place.column as i32 + macroblocks(vector.x)).max(0).min(layout.columns as i32 - 1);
                let smoothing = |component: i16| if component % 4 == 0 { 1.0 } else { KEPT_BY_FRACTION };
                let share = (kept * smoothing(vector.x) * smoothing(vector.y)) as u16;
                links.push(InheritanceLink {
                    owner,
                    reference: entry.index,
                    from: (from_row * layout.columns as i32 + from_column) as u16,
                    share,
                });
            }
        }
    }
}
