//! The candidates of merge mode, in which a block takes over another's motion for the price of an index (H.265 8.5.3.2.2 to 5).

use super::predictors::MotionContext;
use crate::engine::Kind;
use crate::hevc::picture::{Motion, Partition, Rectangle, Square, Vector};

/// Which candidates give the first and the second list of a combined one (table 8-6).
const COMBINATIONS: [[usize; 2]; 12] =
    [[0, 1], [1, 0], [0, 2], [2, 0], [1, 2], [2, 1], [0, 3], [3, 0], [1, 3], [3, 1], [2, 3], [3, 2]];

/// One prediction block of a unit.
#[derive(Clone, Copy)]
pub struct Part {
    pub unit: Square,
    pub partition: Partition,
    pub index: usize,
}

impl Part {
    #[inline(always)]
    pub fn whole(unit: Square) -> Self {
        Self { unit, partition: Partition::Whole, index: 0 }
    }

    #[inline(always)]
    pub fn area(self) -> Rectangle {
        self.partition.part(self.unit, self.index)
    }

    /// Blocks of 8x4 and 4x8 may predict from only one list.
    #[inline(always)]
    pub fn allows_both_lists(self) -> bool {
        self.unit.log2_size > 3 || self.partition == Partition::Whole
    }
}

#[derive(Clone, Copy)]
pub struct Candidates {
    motions: [Motion; 5],
    count: usize,
}

impl Candidates {
    #[inline(always)]
    pub fn all(&self) -> &[Motion] {
        &self.motions[..self.count]
    }

    #[inline(always)]
    fn push(&mut self, motion: Motion) {
        self.motions[self.count] = motion;
        self.count += 1;
    }
}

impl MotionContext<'_> {
    /// The first `wanted` of them, which is at most what the slice has.
    #[inline(always)]
    pub fn merge_candidates(&self, part: Part, wanted: usize) -> Candidates {
        let log2_region = self.slice.header.parameters.pps.log2_merge_region;
        let shares_list = log2_region > 2 && part.unit.log2_size == 3;
        let listed = if shares_list { Part::whole(part.unit) } else { part };
        let mut candidates = Candidates { motions: [Motion::NONE; 5], count: 0 };
        self.add_spatial(listed, wanted, &mut candidates);
        if candidates.count < wanted {
            self.add_others(listed.area(), wanted, &mut candidates);
        }
        if !part.allows_both_lists() {
            for motion in candidates.motions.iter_mut().filter(|motion| motion.uses_both()) {
                *motion = motion.taking(1, &Motion::NONE);
            }
        }
        candidates
    }

    #[inline(always)]
    fn add_spatial(&self, part: Part, wanted: usize, candidates: &mut Candidates) {
        let Rectangle { x, y, width, height } = part.area();
        let log2_region = self.slice.header.parameters.pps.log2_merge_region;
        let motion_at = |own_x: i32, own_y: i32| {
            let is_in_region = ((own_x ^ x) | (own_y ^ y)) >> log2_region == 0;
            if is_in_region { None } else { self.motion_at(own_x, own_y) }
        };
        // The second block of a unit would not be there if it moved as the first does.
        let is_second = part.index == 1;
        let left = motion_at(x - 1, y + height - 1)
            .filter(|_| !(is_second && matches!(part.partition, Partition::Columns(_))));
        if let Some(&left) = left {
            candidates.push(left);
            if wanted == 1 {
                return;
            }
        }
        let above =
            motion_at(x + width - 1, y - 1).filter(|_| !(is_second && matches!(part.partition, Partition::Rows(_))));
        let mut offer = |motion: Option<&Motion>, unless: [Option<&Motion>; 2]| {
            let is_new = motion != unless[0] && motion != unless[1];
            if let Some(&motion) = motion.filter(|_| is_new && candidates.count < wanted.min(4)) {
                candidates.push(motion);
            }
        };
        offer(above, [left, None]);
        offer(motion_at(x + width, y - 1), [above, None]);
        offer(motion_at(x - 1, y + height), [left, None]);
        offer(motion_at(x - 1, y - 1), [left, above]);
    }

    /// The temporal one, combined ones, and zero vectors.
    fn add_others(&self, area: Rectangle, wanted: usize, candidates: &mut Candidates) {
        let lists = &self.slice.lists;
        let is_b = self.slice.header.kind() == Kind::B;
        let used_lists = 0..1 + usize::from(is_b);
        let mut temporal = Motion::NONE;
        for list in used_lists.clone() {
            if let Some(vector) = self.temporal(area, list, lists[list][0]) {
                temporal = temporal.with(list, 0, vector, lists);
            }
        }
        if !temporal.is_none() {
            candidates.push(temporal);
        }

        let originals = candidates.count;
        let combinations = if is_b { originals * originals.saturating_sub(1) } else { 0 };
        for &[first, second] in COMBINATIONS.iter().take(combinations) {
            if candidates.count == wanted {
                return;
            }
            let combined = candidates.motions[first].taking(1, &candidates.motions[second]);
            let is_twofold = combined.slots[0] != combined.slots[1] || combined.vectors[0] != combined.vectors[1];
            if combined.uses_both() && is_twofold {
                candidates.push(combined);
            }
        }

        let indices = if is_b { lists[0].len().min(lists[1].len()) } else { lists[0].len() };
        for turn in 0..wanted - candidates.count {
            let index = if turn < indices { turn } else { 0 };
            candidates
                .push(used_lists.clone().fold(Motion::NONE, |own, list| own.with(list, index, Vector::ZERO, lists)));
        }
    }
}
