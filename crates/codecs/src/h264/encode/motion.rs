//! The motions that a macroblock of a slice may have: what each predicts, and what it takes to send.

use super::draft::Draft;
use super::macroblock_job::MacroblockJob;
use super::prices;
use crate::engine::Kind;
use crate::h264::coded::{CodedSlice, Place};
use crate::h264::decode::{Predictor, Scratch, Target};
use crate::h264::macroblock::{Macroblock, Mode, Motion, Prediction, Shape, UNUSED, Vector};
use crate::h264::motion::{Direct, Surroundings};

/// No level lets a vector reach further across (H.264 A.3.1), in quarter samples.
const HORIZONTAL_REACH: i16 = 8192;

/// By list, a bit for each entry that may be used, at its index plus one. The lowest stands for no entry.
pub type Usable = [u64; 2];

pub struct Motions<'a> {
    pub slice: &'a CodedSlice,
    direct: Direct<'a>,
    /// For each of the slice's views.
    predictors: Vec<Predictor<'a>>,
    usable: Vec<Usable>,
    scratch: Scratch,
}

impl<'a> Motions<'a> {
    pub fn new(slice: &'a CodedSlice, direct: Direct<'a>, predictors: Vec<Predictor<'a>>, usable: Vec<Usable>) -> Self {
        Self { slice, direct, predictors, usable, scratch: Scratch::default() }
    }

    pub fn nearest(&self) -> Vec<&'a [u8]> {
        self.predictors[0].nearest()
    }

    #[inline(always)]
    fn is_usable(&self, view: usize, references: [i8; 2]) -> bool {
        let usable = self.usable[view];
        (usable[0] >> (references[0] + 1)) & (usable[1] >> (references[1] + 1)) & 1 == 1
    }

    #[inline(always)]
    pub fn is_within_reach(&self, is_field: bool, prediction: &Prediction) -> bool {
        let down = self.slice.header.parameters().sps.vertical_reach() >> u8::from(is_field);
        let is_within = |vector: &Vector| {
            (-HORIZONTAL_REACH..HORIZONTAL_REACH).contains(&vector.x) && (-down..down).contains(&vector.y)
        };
        prediction.vectors.iter().all(is_within)
    }

    /// Gives a draft the motion of a skipped macroblock. Returns whether that may be used.
    #[inline(always)]
    pub fn take_skipped(&self, around: Surroundings, place: Place, draft: &mut Draft) -> bool {
        const COLOCATED: [i8; 2] = [UNUSED, 0];
        let is_field = around.neighbours.is_field;
        let view = self.slice.view_index(is_field, place.row);
        let motion = &mut draft.macroblock.motion;
        match self.slice.header.kind {
            Kind::I => false,
            Kind::P => {
                *motion = Motion::uniform(around.skipped());
                self.is_usable(view, Prediction::STILL.references)
            }
            Kind::B => {
                let is_listed = self.direct.derive(around, place, motion, &mut draft.fine);
                let is_allowed = if self.slice.header.is_spatial_direct {
                    self.is_usable(view, motion.quarters[0].references)
                } else {
                    motion
                        .quarters
                        .iter()
                        .all(|own| self.is_usable(view, own.references) && self.is_within_reach(is_field, own))
                };
                is_listed && is_allowed && self.is_usable(view, COLOCATED)
            }
        }
    }

    /// The same motion as a skip's, in a macroblock that is not skipped.
    #[inline(always)]
    pub fn unskip(&self, macroblock: &mut Macroblock) {
        macroblock.mode = if self.slice.header.kind == Kind::P { Mode::Whole } else { Mode::Direct };
    }

    /// What that takes.
    #[inline(always)]
    pub fn unskipped_bits(&self) -> f32 {
        if self.slice.header.kind == Kind::P { 2.2 } else { 1.2 }
    }

    /// Gives a draft the source's motion, in the fewest bits. Returns false if it has none that may be used.
    #[inline(always)]
    pub fn take_source(&self, job: &MacroblockJob, skipped: Option<&Motion>, draft: &mut Draft) -> bool {
        let source = job.source;
        let macroblock = &mut draft.macroblock;
        *macroblock = Macroblock { motion: source.motion, ..*job.blank };
        if source.mode == Mode::Lost {
            macroblock.motion = Motion::uniform(Prediction::STILL);
            macroblock.mode = Mode::Whole;
            return self.is_usable(self.slice.view_index(source.is_field, job.place.row), Prediction::STILL.references);
        }
        if source.motion.is_fine() {
            draft.fine = *job.source_fine;
            // Direct prediction may have divided them further than a level lets a macroblock say.
            let derived = if source.mode <= Mode::Direct { 15 } else { source.direct_quarters };
            for quarter in (0..4).filter(|quarter| derived >> quarter & 1 == 1) {
                macroblock.motion.shapes[quarter] = Shape::Whole;
            }
            macroblock.motion.note_uniformity();
        }
        macroblock.mode = macroblock.motion.simplest_mode();
        if let Some(direct) = skipped.filter(|_| self.slice.header.kind == Kind::B && macroblock.mode == Mode::Quarters)
        {
            let ours = &macroblock.motion;
            let agrees = |at: usize| {
                ours.quarters[at] == direct.quarters[at] && [ours.shapes[at], direct.shapes[at]] == [Shape::Whole; 2]
            };
            macroblock.direct_quarters = (0..4).map(|quarter| u8::from(agrees(quarter)) << quarter).sum();
        }
        // An author may propose intra coding and a vector both.
        !source.mode.is_intra() || source.motion.quarters[0].uses(0)
    }

    #[inline(always)]
    pub fn predict(&mut self, target: Target, draft: &mut Draft) {
        let predictor = &self.predictors[self.slice.view_index(draft.macroblock.is_field, target.place.row)];
        predictor.predict(&draft.macroblock.motion, &draft.fine, target, &mut self.scratch, &mut draft.pixels);
    }

    /// Of a draft's type and its motion.
    #[inline(always)]
    pub fn bits(&self, job: &MacroblockJob, draft: &Draft) -> f32 {
        let Draft { macroblock, fine, .. } = draft;
        let view = self.slice.view(macroblock.is_field, job.place.row);
        let motion = &macroblock.motion;
        let mut bits = prices::mb_type(self.slice.header.kind, macroblock);
        for &whole in macroblock.mode.parts() {
            let quarter = whole.quarter();
            if macroblock.direct_quarters >> quarter & 1 == 1 {
                continue;
            }
            let prediction = &motion.quarters[quarter];
            for list in (0..2).filter(|&list| prediction.uses(list)) {
                bits += prices::reference(prediction.references[list], view.lists[list].len());
                if macroblock.mode == Mode::Whole {
                    let predicted = job.around.candidates(list).median(prediction.references[list]);
                    bits += prices::vector_difference(prediction.vectors[list].minus(predicted));
                    continue;
                }
                for part in motion.shapes[quarter].parts_of(whole) {
                    let vector = motion.vector(fine, list, part.x.into(), part.y.into());
                    bits += prices::vector_difference(vector.minus(job.around.predict(motion, fine, list, part)));
                }
            }
        }
        prices::MOTION_DISCOUNT * bits
    }
}

/// The different predictions of a divided macroblock, from the one that is nearest to all the others.
#[inline(always)]
pub fn dominant(motion: &Motion) -> impl Iterator<Item = Prediction> + use<> {
    const FAR: u32 = 16;
    let quarters = motion.quarters;
    let apart = |a: Vector, b: Vector| u32::from(a.x.abs_diff(b.x)) + u32::from(a.y.abs_diff(b.y));
    let distance = |a: &Prediction, b: &Prediction| match a.references == b.references {
        true => (apart(a.vectors[0], b.vectors[0]) + apart(a.vectors[1], b.vectors[1])).min(FAR),
        false => FAR,
    };
    let mut keys = [0, 1, 2, 3];
    for [first, second] in [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]] {
        let own = 4 * distance(&quarters[first], &quarters[second]);
        keys[first] += own;
        keys[second] += own;
    }
    keys.sort_unstable();
    let order = keys.into_iter().map(|key| key as usize % 4);
    order
        .filter(move |&quarter| !quarters[..quarter].contains(&quarters[quarter]))
        .map(move |quarter| quarters[quarter])
}
