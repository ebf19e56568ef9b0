//! Fills fragments with entries, up to a picture's bytes.

use crate::layered::planes::digits::Sums;
use crate::layered::planes::syntax::{FragmentWriter, MacroblockSymbol};
use transport::layered::{Fragment, MeanError};

/// A fragment ends before an entry that may not fit. That is taken to be so many bytes, and one for each digit.
const ENTRY_BYTES: usize = 24;

pub struct Stack {
    fragments: Vec<Fragment>,
    writer: FragmentWriter,
    /// Of the finished fragments, with their headers.
    spent: usize,
    bytes: usize,
    reference_bytes: usize,
    is_in_reference: bool,
    kept: Sums,
    luma_error: f32,
    luma_samples: f32,
}

impl Stack {
    pub fn new(macroblocks: usize, bytes: usize, reference_bytes: usize, luma_error: f32) -> Self {
        Self {
            fragments: Vec::new(),
            writer: FragmentWriter::default(),
            spent: 0,
            bytes,
            reference_bytes,
            is_in_reference: reference_bytes > 0,
            kept: Sums::new(macroblocks),
            luma_error,
            luma_samples: 256.0 * macroblocks as f32,
        }
    }

    fn length(&self) -> usize {
        self.spent + Fragment::OVERHEAD + self.writer.length()
    }

    pub fn is_full(&self) -> bool {
        let least = if self.writer.is_empty() { Fragment::SHORTEST } else { 0 };
        self.length() + least >= self.bytes || self.fragments.len() >= Fragment::MOST
    }

    pub fn is_in_reference(&self) -> bool {
        self.is_in_reference
    }

    /// With all the entries so far.
    pub fn mean_error(&self) -> f32 {
        self.luma_error / self.luma_samples
    }

    /// Before an entry with so many digits. The stack may then be full.
    pub fn make_room(&mut self, digits: usize) {
        if self.writer.length() + ENTRY_BYTES + digits > Fragment::LONGEST {
            self.close();
        }
    }

    #[inline(always)]
    pub fn put(&mut self, address: usize, entry: &MacroblockSymbol, luma_gain: f32) {
        self.writer.put(address, entry);
        self.luma_error -= luma_gain;
        if let MacroblockSymbol::Digits(plane, digits) = entry
            && self.is_in_reference
        {
            self.kept.add(address, *plane, digits);
        }
        if self.is_in_reference && self.length() >= self.reference_bytes {
            self.close();
            self.is_in_reference = false;
        }
    }

    fn close(&mut self) {
        if self.writer.is_empty() {
            return;
        }
        let mut bytes = std::mem::take(&mut self.writer).finish();
        bytes.truncate(Fragment::LONGEST);
        self.spent += Fragment::OVERHEAD + bytes.len();
        self.fragments.push(Fragment {
            index: self.fragments.len() as u16,
            is_reference: self.is_in_reference,
            error: MeanError::of(self.mean_error()),
            bytes: bytes.into(),
        });
    }

    /// Returns the sums of the reference's digits too.
    pub fn finish(mut self) -> (Vec<Fragment>, Sums) {
        self.close();
        (self.fragments, self.kept)
    }
}
