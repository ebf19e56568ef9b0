//! A run of a header's bits that is written again as it was read.

use crate::bits::{BitReader, BitWriter};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BitString {
    bytes: Vec<u8>,
    length: usize,
}

impl BitString {
    /// What `start` would read up to the position `end`.
    pub fn between(mut start: BitReader, end: usize) -> Self {
        let length = end.saturating_sub(start.position());
        let bytes = (0..length.div_ceil(8)).map(|_| start.read(8) as u8).collect();
        Self { bytes, length }
    }

    pub fn write(&self, bits: &mut BitWriter) {
        for (index, &byte) in self.bytes.iter().enumerate() {
            let count = (self.length - 8 * index).min(8) as u32;
            bits.put(u32::from(byte) >> (8 - count), count);
        }
    }
}
