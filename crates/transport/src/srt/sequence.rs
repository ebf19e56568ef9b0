//! Packets' sequence numbers, which have 31 bits and wrap. Within a connection a packet has an *index* instead, which
//! counts from 0 and never does.

const MASK: u32 = 0x7FFF_FFFF;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SequenceNumber(u32);

impl SequenceNumber {
    /// The top bit of the word is not part of it.
    pub fn new(word: u32) -> Self {
        Self(word & MASK)
    }

    pub fn word(self) -> u32 {
        self.0
    }

    /// The number at that index, if this is the first.
    pub fn at(self, index: u64) -> Self {
        Self::new(self.0.wrapping_add(index as u32))
    }

    /// The index of `number` that is nearest to `near`, if this is the first. None if it lies before the first.
    pub fn index_of(self, number: Self, near: u64) -> Option<u64> {
        let distance = (number.0.wrapping_sub(self.at(near).0) << 1).cast_signed() >> 1;
        near.checked_add_signed(distance.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_go_on_where_numbers_wrap() {
        let first = SequenceNumber::new(MASK - 1);
        assert_eq!(first.at(3).word(), 1);
        for index in [0, 3, 1 << 31, 5 << 32] {
            assert_eq!(first.index_of(first.at(index), index + 1000), Some(index));
            assert_eq!(first.index_of(first.at(index + 1000), index), Some(index + 1000));
        }
        assert_eq!(first.index_of(SequenceNumber::new(MASK - 2), 5), None);
    }
}
