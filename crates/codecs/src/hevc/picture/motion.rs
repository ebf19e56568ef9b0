//! A prediction block's motion, and how it was coded.

/// In quarters of a luma sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Vector {
    pub x: i16,
    pub y: i16,
}

impl Vector {
    pub const ZERO: Self = Self { x: 0, y: 0 };

    /// It wraps, as the standard's sums do (H.265 8.5.3.2.1).
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self { x: self.x.wrapping_add(other.x), y: self.y.wrapping_add(other.y) }
    }

    #[inline(always)]
    pub fn minus(self, other: Self) -> Self {
        Self { x: self.x.wrapping_sub(other.x), y: self.y.wrapping_sub(other.y) }
    }

    /// The greater of those across and down.
    #[inline(always)]
    pub fn distance(self, other: Self) -> u16 {
        self.x.abs_diff(other.x).max(self.y.abs_diff(other.y))
    }
}

/// Each array is by list. A list that is not used has a zero vector, so that equal motions are equal values.
#[derive(Clone, Copy, Debug, Eq)]
#[repr(C)]
pub struct Motion {
    pub vectors: [Vector; 2],
    /// Into the slice's list.
    pub indices: [u8; 2],
    /// Into the picture's references. Unlike an index, a slot means the same in every slice and in both lists.
    pub slots: [u8; 2],
}

impl Motion {
    const UNUSED: u8 = u8::MAX;
    pub const NONE: Self = Self { vectors: [Vector::ZERO; 2], indices: [Self::UNUSED; 2], slots: [Self::UNUSED; 2] };

    #[inline(always)]
    pub fn uses(&self, list: usize) -> bool {
        self.indices[list] != Self::UNUSED
    }

    #[inline(always)]
    pub fn is_none(&self) -> bool {
        self.indices == [Self::UNUSED; 2]
    }

    #[inline(always)]
    pub fn uses_both(&self) -> bool {
        self.uses(0) && self.uses(1)
    }

    #[inline(always)]
    pub fn lists(&self) -> impl Iterator<Item = usize> + use<> {
        usize::from(!self.uses(0))..1 + usize::from(self.uses(1))
    }

    /// `lists` are the slice's.
    #[inline(always)]
    pub fn with(mut self, list: usize, index: usize, vector: Vector, lists: &[Vec<u8>; 2]) -> Self {
        self.vectors[list] = vector;
        self.indices[list] = index as u8;
        self.slots[list] = lists[list][index];
        self
    }

    /// With the other's part for a list.
    #[inline(always)]
    pub fn taking(mut self, list: usize, other: &Self) -> Self {
        self.vectors[list] = other.vectors[list];
        self.indices[list] = other.indices[list];
        self.slots[list] = other.slots[list];
        self
    }

    /// The greatest distance between its vectors and the other's, if both predict from the same pictures.
    #[inline(always)]
    pub fn distance(&self, other: &Self) -> Option<u16> {
        let paired = |first: usize, second: usize| {
            let distance =
                self.vectors[0].distance(other.vectors[first]).max(self.vectors[1].distance(other.vectors[second]));
            if self.slots == [other.slots[first], other.slots[second]] { u32::from(distance) } else { u32::MAX }
        };
        u16::try_from(paired(0, 1).min(paired(1, 0))).ok()
    }
}

impl PartialEq for Motion {
    /// With no branches, which is how it is mostly asked.
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let bits = |vector: Vector| u32::from(vector.x as u16) | u32::from(vector.y as u16) << 16;
        (bits(self.vectors[0]) == bits(other.vectors[0]))
            & (bits(self.vectors[1]) == bits(other.vectors[1]))
            & (self.indices == other.indices)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MotionSyntax {
    /// With `merge_idx`.
    Merged(u8),
    /// By list: which of the two predictors, and what is added to it.
    Explicit { predictors: [u8; 2], differences: [Vector; 2] },
}
