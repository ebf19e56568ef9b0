//! Direct prediction in B slices (H.264 8.4.1.2).

use super::field::{FrameMotion, PictureMotion};
use super::predict::Surroundings;
use crate::engine::{FrameId, References};
use crate::h264::coded::{CodedSlice, Layout, Place};
use crate::h264::dpb::{Presence, Reference, View};
use crate::h264::macroblock::{FineVectors, Macroblock, Motion, Part, Prediction, Shape, UNUSED, Vector};
use crate::h264::syntax::Structure;
use std::sync::Arc;

/// The co-located block's motion.
struct Colocated<'a> {
    picture: &'a PictureMotion,
    macroblock: &'a Macroblock,
    row: usize,
    /// The list that it uses, the first if both.
    list: usize,
    reference: i8,
    vector: Vector,
}

/// What direct prediction needs for one slice.
pub struct Direct<'a> {
    slice: &'a CodedSlice,
    layout: Layout,
    infers_8x8: bool,
    /// The first reference of list 1 as it was coded: one frame twice, or its top and bottom field.
    pictures: [Option<&'a PictureMotion>; 2],
    /// The parity that a frame macroblock takes motion from, if it has to choose.
    nearer_field: usize,
}

impl<'a> Direct<'a> {
    /// `own_pictures` has the first field of the frame, if this is its second.
    pub fn new(
        slice: &'a CodedSlice,
        layout: Layout,
        references: &References<&'a FrameMotion>,
        own_id: FrameId,
        own_pictures: &'a [Arc<PictureMotion>],
    ) -> Self {
        let view = &slice.views[0];
        let anchor = view.lists[1].first().filter(|anchor| anchor.presence == Presence::Received);
        let coded = match anchor {
            Some(anchor) if anchor.id == own_id => own_pictures,
            Some(anchor) => references.get(anchor.id).map_or(&[][..], |frame| &frame.pictures),
            None => &[],
        };
        let pictures = [0, 1].map(|parity| {
            coded
                .iter()
                .map(|picture| &**picture)
                .find(|picture| picture.coded.layout.structure.parities().contains(&parity))
        });
        let distances = anchor.map(|anchor| anchor.field_orders.map(|order| order.abs_diff(view.order)));
        let nearer_field = distances.map_or(0, |[top, bottom]| usize::from(top >= bottom));
        let infers_8x8 = slice.header.parameters().sps.direct_8x8_inference;
        Self { slice, layout, infers_8x8, pictures, nearer_field }
    }

    /// Sets all of `motion`. Returns false if the stream may not use it, since a picture that it calls for is not listed.
    #[inline(always)]
    pub fn derive(&self, around: Surroundings, place: Place, motion: &mut Motion, fine: &mut FineVectors) -> bool {
        let view = self.slice.view(around.neighbours.is_field, place.row);
        if self.slice.header.is_spatial_direct {
            let common = spatial(around);
            let could_stop = |list: usize| common.references[list] == 0 && common.vectors[list] != Vector::ZERO;
            if view.lists[1][0].is_long_term || !(could_stop(0) || could_stop(1)) {
                *motion = Motion::uniform(common);
                return true;
            }
            let mut stopped = common;
            (0..2).filter(|&list| common.references[list] == 0).for_each(|list| stopped.vectors[list] = Vector::ZERO);
            self.by_block(
                view,
                place,
                motion,
                fine,
                #[inline(always)]
                |colocated| Some(if colocated.is_some_and(|own| own.is_still()) { stopped } else { common }),
            )
        } else {
            self.by_block(
                view,
                place,
                motion,
                fine,
                #[inline(always)]
                |colocated| temporal(view, colocated),
            )
        }
    }

    /// Derives each quarter or each block from its co-located one.
    #[inline(always)]
    fn by_block(
        &self,
        view: &View,
        place: Place,
        motion: &mut Motion,
        fine: &mut FineVectors,
        derive: impl Fn(Option<&Colocated>) -> Option<Prediction>,
    ) -> bool {
        const FALLBACK: Prediction = Prediction { vectors: [Vector::ZERO; 2], references: [0; 2] };
        let first = self.colocated(view, place, 0, 0);
        let is_one_piece = |own: &Colocated| {
            own.macroblock.motion.is_uniform && (own.macroblock.is_field || !view.structure.is_field())
        };
        if first.as_ref().is_none_or(is_one_piece) {
            let derived = derive(first.as_ref());
            *motion = Motion::uniform(derived.unwrap_or(FALLBACK));
            return derived.is_some();
        }
        let mut is_valid = true;
        motion.shapes = [Shape::Whole; 4];
        for (index, quarter) in Part::QUARTERS.into_iter().enumerate() {
            let corner = derive(self.colocated(view, place, 3 * (index % 2), 3 * (index / 2)).as_ref());
            is_valid &= corner.is_some();
            motion.quarters[index] = corner.unwrap_or(FALLBACK);
            if self.infers_8x8 {
                continue;
            }
            for block in Shape::Blocks.parts(quarter) {
                let x = usize::from(block.x);
                let y = usize::from(block.y);
                let own = derive(self.colocated(view, place, x, y).as_ref()).unwrap_or(FALLBACK);
                (0..2).for_each(|list| fine[list][4 * y + x] = own.vectors[list]);
                if own != motion.quarters[index] {
                    motion.shapes[index] = Shape::Blocks;
                }
            }
        }
        motion.note_uniformity();
        is_valid
    }

    /// 8.4.1.2.1. None if the picture was never received.
    #[inline(always)]
    fn colocated(&self, view: &View, place: Place, x: usize, y: usize) -> Option<Colocated<'a>> {
        let is_field = view.structure.is_field();
        let parity = if is_field { view.lists[1][0].structure.parity() } else { self.nearer_field };
        let picture = self.pictures[parity]?;
        let theirs = picture.coded.layout;
        let at = |row: usize| picture.macroblocks.at(row * theirs.columns + place.column);
        let pair = if self.layout.structure.is_field() { place.row } else { place.row / 2 };
        let field_row = match theirs.structure {
            Structure::Frame if theirs.mbaff && at(2 * pair).is_field => {
                Some(2 * pair + if is_field { view.structure.parity() } else { self.nearer_field })
            }
            Structure::Frame => None,
            _ => Some(pair),
        };
        let (row, y) = match field_row {
            Some(row) if is_field => (row, y),
            Some(row) => (row, 2 * (place.row % 2) + y / 2),
            None if is_field => (2 * pair + y / 2, 2 * y % 4),
            None => (place.row, y),
        };
        let macroblock = at(row);
        let prediction = macroblock.motion.prediction(picture.macroblocks.fine_of(macroblock), x, y);
        let list = usize::from(!prediction.uses(0));
        Some(Colocated {
            picture,
            macroblock,
            row,
            list,
            reference: prediction.references[list],
            vector: prediction.vectors[list],
        })
    }
}

impl Colocated<'_> {
    /// `colZeroFlag`.
    #[inline(always)]
    fn is_still(&self) -> bool {
        (self.reference == 0) & (-1..=1).contains(&self.vector.x) & (-1..=1).contains(&self.vector.y)
    }

    fn picture_referred_to(&self) -> &Reference {
        let slice = &self.picture.coded.slices[usize::from(self.macroblock.slice)];
        &slice.view(self.macroblock.is_field, self.row).lists[self.list][self.reference as usize]
    }
}

/// 8.4.1.2.2, for blocks whose co-located one moves.
#[inline(always)]
fn spatial(around: Surroundings) -> Prediction {
    let mut prediction = Prediction::NONE;
    for list in 0..2 {
        let candidates = around.candidates(list);
        prediction.references[list] = candidates.nearest_reference();
        if prediction.uses(list) {
            prediction.vectors[list] = candidates.median(prediction.references[list]);
        }
    }
    if prediction.references == [UNUSED; 2] {
        prediction.references = [0; 2];
    }
    prediction
}

/// 8.4.1.2.3.
fn temporal(view: &View, colocated: Option<&Colocated>) -> Option<Prediction> {
    let Some(colocated) = colocated.filter(|own| own.reference >= 0) else {
        return Some(Prediction { vectors: [Vector::ZERO; 2], references: [0; 2] });
    };
    let theirs = colocated.picture_referred_to();
    let mut vector = colocated.vector;
    let mut structure = view.structure;
    match (colocated.macroblock.is_field, view.structure.is_field()) {
        (true, true) => structure = theirs.structure,
        (true, false) => vector.y = vector.y.wrapping_mul(2),
        (false, true) => vector.y /= 2,
        (false, false) => {}
    }
    let is_theirs =
        |own: &Reference| own.id == theirs.id && own.structure == structure && own.presence == theirs.presence;
    let index = view.lists[0].iter().position(is_theirs)?;
    let progress = view.progress(&view.lists[0][index], &view.lists[1][0]).unwrap_or(256);
    let scale = |component: i16| ((progress * i32::from(component) + 128) >> 8) as i16;
    let forward = Vector { x: scale(vector.x), y: scale(vector.y) };
    Some(Prediction { vectors: [forward, forward.minus(vector)], references: [index as i8, 0] })
}
