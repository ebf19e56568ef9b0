//! Reference picture sets: which pictures stay in the DPB, and which of them a picture predicts from (H.265 7.3.7, 7.4.8).

use crate::bits::{BitReader, BitWriter};
use crate::engine::Unreadable;
use crate::nal::golomb::{ReadGolomb, WriteGolomb};

/// No DPB holds more (A.4.2).
pub const MOST_REFERENCES: usize = 16;
const LONGEST_STEP: u32 = 1 << 15;

/// A long-term reference that an SPS lists, for slices to name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LongTermCandidate {
    pub order_lsb: u32,
    pub is_used: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShortTermReference {
    /// Its picture order count, less the current picture's.
    pub distance: i32,
    /// The current picture may predict from it. The others are only kept for later ones.
    pub is_used: bool,
}

/// The earlier pictures and then the later ones, each from the nearest on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ShortTermSet(pub Vec<ShortTermReference>);

impl ShortTermSet {
    pub fn new(mut references: Vec<ShortTermReference>) -> Self {
        references.sort_by_key(|reference| (reference.distance > 0, reference.distance.abs()));
        Self(references)
    }

    /// Those of an SPS.
    pub fn read_all(bits: &mut BitReader) -> Result<Vec<Self>, Unreadable> {
        let mut sets: Vec<Self> = Vec::new();
        for _ in 0..bits.unsigned_up_to(64)? {
            let set = match sets.last() {
                Some(last) if bits.flag() => Self::read_predicted(bits, last)?,
                _ => Self::read_explicit(bits)?,
            };
            sets.push(set);
        }
        Ok(sets)
    }

    /// From a slice header's `short_term_ref_pic_set_sps_flag`.
    pub fn read_in_slice(bits: &mut BitReader, sets: &[Self]) -> Result<Self, Unreadable> {
        let is_of_sps = bits.flag();
        if is_of_sps {
            let index = read_index(bits, sets.len());
            return sets.get(index).cloned().ok_or(Unreadable::Damaged);
        }
        let is_predicted = !sets.is_empty() && bits.flag();
        if !is_predicted {
            return Self::read_explicit(bits);
        }
        let last = sets.len() - 1;
        let steps_back = bits.unsigned_up_to(last as u32)? as usize;
        Self::read_predicted(bits, &sets[last - steps_back])
    }

    fn read_explicit(bits: &mut BitReader) -> Result<Self, Unreadable> {
        let earlier = bits.unsigned_up_to(MOST_REFERENCES as u32)?;
        let later = bits.unsigned_up_to(MOST_REFERENCES as u32 - earlier)?;
        let mut references = Vec::new();
        for (count, direction) in [(earlier, -1), (later, 1)] {
            let mut distance = 0;
            for _ in 0..count {
                distance += direction * (1 + bits.unsigned_up_to(LONGEST_STEP - 1)? as i32);
                let is_used = bits.flag();
                references.push(ShortTermReference { distance, is_used });
            }
        }
        Ok(Self(references))
    }

    /// The pictures of another set and that set's own picture, all moved by one step.
    fn read_predicted(bits: &mut BitReader, base: &Self) -> Result<Self, Unreadable> {
        let direction = if bits.flag() { -1 } else { 1 };
        let step = direction * (1 + bits.unsigned_up_to(LONGEST_STEP - 1)? as i32);
        let mut references = Vec::new();
        for distance in base.0.iter().map(|reference| reference.distance).chain([0]) {
            let is_used = bits.flag();
            let is_kept = is_used || bits.flag();
            if is_kept && distance + step != 0 {
                references.push(ShortTermReference { distance: distance + step, is_used });
            }
        }
        if references.len() > MOST_REFERENCES { Err(Unreadable::Damaged) } else { Ok(Self::new(references)) }
    }

    /// As `read_in_slice` reads it, under an SPS that has so many sets.
    pub fn write_in_slice(&self, sets_in_sps: usize, bits: &mut BitWriter) {
        bits.flag(false);
        if sets_in_sps > 0 {
            bits.flag(false);
        }
        let (earlier, later) = self.0.split_at(self.0.partition_point(|reference| reference.distance < 0));
        bits.unsigned(earlier.len() as u32);
        bits.unsigned(later.len() as u32);
        for side in [earlier, later] {
            let mut last = 0;
            for reference in side {
                bits.unsigned(reference.distance.abs_diff(last) - 1);
                bits.flag(reference.is_used);
                last = reference.distance;
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LongTermReference {
    pub order_lsb: u32,
    /// `DeltaPocMsbCycleLt`, where the low bits alone would not tell the picture.
    pub cycles_back: Option<u32>,
    pub is_used: bool,
}

impl LongTermReference {
    /// Those of a slice header (7.3.6.1).
    pub fn read_all(
        bits: &mut BitReader,
        candidates: &[LongTermCandidate],
        order_bits: u32,
    ) -> Result<Vec<Self>, Unreadable> {
        let of_sps = if candidates.is_empty() { 0 } else { bits.unsigned_up_to(MOST_REFERENCES as u32)? };
        let stated = bits.unsigned_up_to(MOST_REFERENCES as u32 - of_sps)?;
        let mut references = Vec::new();
        let mut cycles = 0u32;
        for index in 0..of_sps + stated {
            let candidate = if index < of_sps {
                *candidates.get(read_index(bits, candidates.len())).ok_or(Unreadable::Damaged)?
            } else {
                let order_lsb = bits.read(order_bits);
                LongTermCandidate { order_lsb, is_used: bits.flag() }
            };
            if index == of_sps {
                cycles = 0;
            }
            let has_cycles = bits.flag();
            if has_cycles {
                cycles = cycles.wrapping_add(bits.unsigned());
            }
            let cycles_back = has_cycles.then_some(cycles);
            references.push(Self { order_lsb: candidate.order_lsb, cycles_back, is_used: candidate.is_used });
        }
        Ok(references)
    }
}

/// The bits of a fixed-length index into so many items.
pub fn index_bits(count: usize) -> u32 {
    count.next_power_of_two().ilog2()
}

pub fn read_index(bits: &mut BitReader, count: usize) -> usize {
    bits.read(index_bits(count)) as usize
}
