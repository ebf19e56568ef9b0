//! The predictors of a motion vector, from the blocks around and from the collocated picture (H.265 8.5.3.2.6 to 9).

use crate::hevc::coded::{CodedSlice, Reference};
use crate::hevc::picture::{Ctb, Motion, Picture, Rectangle, Vector};

/// All that a block's motion is derived from.
#[derive(Clone, Copy)]
pub struct MotionContext<'a> {
    pub picture: &'a Picture,
    pub ctb: &'a Ctb,
    pub slice: &'a CodedSlice,
    /// Of the same size. None if the slice uses none, or it is missing.
    pub collocated: Option<&'a Picture>,
}

/// Scales a vector that spans one distance in picture order to another.
#[inline(always)]
fn scaled(vector: Vector, own_distance: i32, wanted_distance: i32) -> Vector {
    if own_distance == wanted_distance || own_distance == 0 {
        return vector;
    }
    let own_distance = own_distance.clamp(-128, 127);
    let inverse = (16384 + own_distance.abs() / 2) / own_distance;
    let factor = ((wanted_distance.clamp(-128, 127) * inverse + 32) >> 6).clamp(-4096, 4095);
    let scale = |component: i16| {
        let product = factor * i32::from(component);
        ((product + 127 + i32::from(product < 0)) >> 8).clamp(i16::MIN.into(), i16::MAX.into()) as i16
    };
    Vector { x: scale(vector.x), y: scale(vector.y) }
}

impl<'a> MotionContext<'a> {
    /// None for an intra block, as for one that is not available.
    #[inline(always)]
    pub(super) fn motion_at(&self, x: i32, y: i32) -> Option<&'a Motion> {
        Some(&self.picture.neighbour(self.ctb, x, y)?.motion).filter(|motion| !motion.is_none())
    }

    /// One list's vector of a block in `owner`, as a predictor for a vector to `target`.
    #[inline(always)]
    fn adapted(&self, owner: &Picture, motion: &Motion, list: usize, target: &Reference) -> Option<Vector> {
        let reference = owner.coded.references.get(usize::from(motion.slots[list]))?;
        if reference.is_long_term || target.is_long_term {
            return (reference.is_long_term == target.is_long_term).then_some(motion.vectors[list]);
        }
        let own_distance = owner.coded.order.wrapping_sub(reference.order);
        Some(scaled(motion.vectors[list], own_distance, self.picture.coded.order.wrapping_sub(target.order)))
    }

    /// For a vector to the picture in this slot.
    #[inline(always)]
    pub(super) fn temporal(&self, area: Rectangle, list: usize, slot: u8) -> Option<Vector> {
        let collocated = self.collocated?;
        let target = &self.picture.coded.references[usize::from(slot)];
        let sps = self.picture.sps();
        let right = area.x + area.width;
        let bottom = area.y + area.height;
        let has_corner = bottom >> sps.log2_ctb == area.y >> sps.log2_ctb
            && bottom < sps.size.height as i32
            && right < sps.size.width as i32;
        let vector_at = |x: i32, y: i32| {
            // A reference keeps only the motion at every 16th sample.
            let motion = &collocated.block_at(x & !15, y & !15).motion;
            let own_list = match motion.uses_both() {
                true if self.slice.looks_only_back => list,
                true => 1 - self.slice.header.prediction.collocated_list,
                false => usize::from(motion.uses(1)),
            };
            self.adapted(collocated, motion, own_list, target)
        };
        let at_corner = if has_corner { vector_at(right, bottom) } else { None };
        at_corner.or_else(|| vector_at(area.x + area.width / 2, area.y + area.height / 2))
    }

    /// The two that `mvp_lX_flag` chooses from, for a vector to the picture in this slot.
    pub fn predictors(&self, area: Rectangle, list: usize, slot: u8) -> [Vector; 2] {
        let target = &self.picture.coded.references[usize::from(slot)];
        let Rectangle { x, y, width, height } = area;
        let left = [self.motion_at(x - 1, y + height), self.motion_at(x - 1, y + height - 1)];
        let above =
            [self.motion_at(x + width, y - 1), self.motion_at(x + width - 1, y - 1), self.motion_at(x - 1, y - 1)];
        let exact = |motion: &&Motion| {
            [list, 1 - list].into_iter().find(|&own| motion.slots[own] == slot).map(|own| motion.vectors[own])
        };
        let adapted = |motion: &&Motion| {
            [list, 1 - list].into_iter().find_map(|own| self.adapted(self.picture, motion, own, target))
        };

        let mut first = left.iter().flatten().find_map(exact).or_else(|| left.iter().flatten().find_map(adapted));
        let mut second = above.iter().flatten().find_map(exact);
        if left.iter().all(Option::is_none) {
            first = second;
            second = above.iter().flatten().find_map(adapted);
        }
        match (first, second) {
            (Some(first), Some(second)) if first != second => [first, second],
            (Some(only), _) | (None, Some(only)) => [only, self.temporal(area, list, slot).unwrap_or_default()],
            (None, None) => [self.temporal(area, list, slot).unwrap_or_default(), Vector::ZERO],
        }
    }
}
