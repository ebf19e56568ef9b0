//! Which end of a byte G.726's code words begin at, and how the words themselves show that.
//!
//! A coder knows nothing of bytes. So in the right order, which word follows which does not depend on their place among
//! the bytes. In the wrong order it does: some neighbours are swapped and some are strangers, or words are cut apart.

use super::adpcm::G726Rate;

/// The orders are compared each time that so many more words have come, a quarter of a second's.
const WORDS_PER_TEST: usize = 2000;
/// The counts begin afresh after so many tests. Some sounds take seconds to show the order.
const TESTS_PER_COUNT: usize = 120;
/// A chi-squared statistic of this many times its degrees of freedom is five standard deviations past chance.
const PAST_CHANCE: f64 = 2.0;

/// Where in a byte the first code word is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitOrder {
    /// RTP's `G726-32` and the like (RFC 3551 4.5.4).
    LowFirst,
    /// `AAL2-G726-32` and the like (ITU-T I.366.2).
    HighFirst,
}

impl BitOrder {
    pub(super) fn code_words(self, bytes: &[u8], rate: G726Rate) -> impl Iterator<Item = usize> {
        let bits = rate.bits() as usize;
        (0..8 * bytes.len() / bits).map(move |index| {
            let start = index * bits;
            let pair = [bytes[start / 8], bytes.get(start / 8 + 1).copied().unwrap_or(0)];
            let word = match self {
                Self::LowFirst => u16::from_le_bytes(pair) >> (start % 8),
                Self::HighFirst => u16::from_be_bytes(pair) >> (16 - bits - start % 8),
            };
            usize::from(word) & ((1 << bits) - 1)
        })
    }
}

/// How often each pair of words has come at each place, when the bytes are read in one order.
struct PairCounts {
    order: BitOrder,
    rate: G726Rate,
    /// Of a word, so many high bits are looked at.
    class_bits: u32,
    /// A row for each place, up to where words and bytes begin together again.
    rows: Vec<Vec<f64>>,
}

impl PairCounts {
    fn new(order: BitOrder, rate: G726Rate) -> Self {
        let places = 8 >> rate.bits().trailing_zeros();
        // With only two places, there are counts enough for finer classes.
        let class_bits = if rate == G726Rate::Kbit32 { 3 } else { 2 };
        Self { order, rate, class_bits, rows: vec![vec![0.0; 1 << (2 * class_bits)]; places] }
    }

    fn count(&mut self, bytes: &[u8]) {
        let words = self.order.code_words(bytes, self.rate);
        let classes: Vec<_> = words.map(|word| word >> (self.rate.bits() - self.class_bits)).collect();
        let places = self.rows.len();
        for (index, pair) in classes.windows(2).enumerate() {
            self.rows[index % places][pair[0] << self.class_bits | pair[1]] += 1.0;
        }
    }

    /// How much the pairs depend on the place: Pearson's chi-squared, for each degree of freedom. Chance gives about 1.
    fn dependence(&self) -> f64 {
        let pair_totals: Vec<f64> =
            (0..self.rows[0].len()).map(|pair| self.rows.iter().map(|row| row[pair]).sum()).collect();
        let total: f64 = pair_totals.iter().sum();
        let mut statistic = 0.0;
        for row in &self.rows {
            let share = row.iter().sum::<f64>() / total;
            for (count, pair_total) in row.iter().zip(&pair_totals) {
                let expected = share * pair_total;
                if expected > 0.0 {
                    statistic += (count - expected).powi(2) / expected;
                }
            }
        }
        statistic / ((self.rows.len() - 1) * pair_totals.len()) as f64
    }
}

pub(super) struct OrderCheck {
    believed: PairCounts,
    other: PairCounts,
    untested_words: usize,
    tests: usize,
}

impl OrderCheck {
    pub fn new(stated: BitOrder, rate: G726Rate) -> Self {
        let other = if stated == BitOrder::LowFirst { BitOrder::HighFirst } else { BitOrder::LowFirst };
        Self {
            believed: PairCounts::new(stated, rate),
            other: PairCounts::new(other, rate),
            untested_words: 0,
            tests: 0,
        }
    }

    pub fn order(&self) -> BitOrder {
        self.believed.order
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let rate = self.believed.rate;
        self.believed.count(bytes);
        self.other.count(bytes);
        self.untested_words += 8 * bytes.len() / rate.bits() as usize;
        if self.untested_words < WORDS_PER_TEST {
            return;
        }
        self.untested_words = 0;
        self.tests += 1;
        // A test tone in step with the bytes depends on them in both orders, and shows nothing.
        let other = self.other.dependence();
        if other < PAST_CHANCE && self.believed.dependence() > PAST_CHANCE * other.max(1.0) {
            std::mem::swap(&mut self.believed, &mut self.other);
        }
        if self.tests == TESTS_PER_COUNT {
            *self = Self::new(self.order(), rate);
        }
    }
}
