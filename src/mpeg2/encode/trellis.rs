//! Finds the cheapest path through a block's run-level codes.

use super::quantise::{Cost, Outcome, Quantiser, Setting};
use crate::mpeg2::dsp::Pair;

/// The best way to code the block up to and with one coefficient.
#[derive(Clone, Copy, Default)]
struct Node {
    profit: Cost,
    /// The scan position after this coefficient.
    end: u8,
    previous: u8,
    level: i16,
}

/// Scratch space, kept from block to block.
pub struct Trellis {
    nodes: [Node; 65],
    survivors: [u8; 65],
}

impl Default for Trellis {
    fn default() -> Self {
        Self { nodes: [Node::default(); 65], survivors: [0; 65] }
    }
}

impl Trellis {
    #[inline(always)]
    pub fn search<const INTRA: bool>(
        &mut self,
        quantiser: &Quantiser,
        mut candidates: u64,
        (pair, block): (&Pair, usize),
        setting: &Setting,
        levels: &mut [i16; 64],
    ) -> Outcome {
        self.nodes[0] = Node { end: INTRA.into(), ..Node::default() };
        self.survivors[0] = 0;
        let (mut count, mut alive, mut best) = (1, 1, 0);
        while candidates != 0 {
            let position = candidates.trailing_zeros() as usize;
            candidates &= candidates - 1;
            let found = quantiser.candidate::<INTRA>(pair.0[quantiser.offset(block, position)], position, setting);
            let mut node = Node { profit: Cost::MIN, end: position as u8 + 1, previous: 0, level: 0 };
            for (level, gain) in [found.level, found.level - 1].into_iter().zip(found.gains).filter(|&(l, _)| l > 0) {
                let lengths = &quantiser.lengths[level.min(63) as usize];
                let short_first = Cost::from(!INTRA && (position, level) == (0, 1));
                for &previous in &self.survivors[..alive] {
                    let before = &self.nodes[usize::from(previous)];
                    let bits = Cost::from(lengths[(position - usize::from(before.end)) % 64]) - short_first;
                    let profit = before.profit + gain - setting.lambda * bits;
                    if profit > node.profit {
                        node = Node { profit, previous, level: level as i16, ..node };
                    }
                }
            }
            node.level *= if found.negative { -1 } else { 1 };
            // A longer run hardly ever has a shorter code, so an earlier node that is no better cannot win again.
            while alive > 0 && self.nodes[usize::from(self.survivors[alive - 1])].profit <= node.profit {
                alive -= 1;
            }
            if node.profit > self.nodes[best].profit {
                best = count;
            }
            (self.nodes[count], self.survivors[alive]) = (node, count as u8);
            (count, alive) = (count + 1, alive + 1);
        }

        let mut outcome = Outcome { mask: 0, profit: self.nodes[best].profit };
        while best != 0 {
            let node = &self.nodes[best];
            levels[usize::from(node.end - 1)] = node.level;
            outcome.mask |= 1 << (node.end - 1);
            best = node.previous.into();
        }
        outcome
    }
}
