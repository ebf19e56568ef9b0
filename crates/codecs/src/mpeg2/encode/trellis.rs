//! Finds the cheapest path through each block's run-level codes.

use super::cost::Cost;
use super::levels::{Level, Levels};
use super::quantise::{Outcome, Quantiser};
use crate::mpeg2::dsp::Quantised;

/// The best way to code the block up to and with one coefficient.
#[derive(Clone, Copy, Default)]
struct Node {
    profit: Cost,
    /// The scan position after this coefficient.
    end: u8,
    previous: u8,
}

/// Scratch space, kept from block to block.
pub struct Trellis {
    nodes: [Node; 128],
    survivors: [u8; 128],
}

impl Default for Trellis {
    fn default() -> Self {
        Self { nodes: [Node::default(); 128], survivors: [0; 128] }
    }
}

impl Trellis {
    /// Does what `Quantiser::greedy` does, exactly.
    #[inline(always)]
    pub fn search<const INTRA: bool>(
        &mut self,
        quantiser: &Quantiser,
        found: &Quantised,
        lambda: Cost,
        mut predictors: [i16; 3],
        out: &mut Levels,
    ) -> Outcome {
        let mut outcome = Outcome::default();
        let mut first = 0;
        out.count = 0;
        while first < found.count {
            let block = found.restored[first].block;
            if INTRA {
                let (level, restored) = quantiser.dc(found.restored[first], &mut predictors, lambda);
                out.push(level, restored);
                first += 1;
            }
            let (count, mut best) = self.block::<INTRA>(quantiser, found, (first, block), lambda);
            let profit = self.nodes[best % 128].profit - if INTRA { 0 } else { lambda * quantiser.end_of_block_bits };
            if best != 0 && (INTRA || profit > lambda / 2) {
                outcome = Outcome { pattern: outcome.pattern | 1 << block, profit: outcome.profit + profit };
                let mut path = 0u64;
                while best != 0 {
                    path |= 1 << (best - 1);
                    best = self.nodes[best % 128].previous.into();
                }
                let mut after = u8::from(INTRA);
                while path != 0 {
                    let at = first + path.trailing_zeros() as usize;
                    path &= path - 1;
                    let restored = found.restored[at];
                    out.push(Level { level: found.levels[at] as i16, run: restored.position - after }, restored);
                    after = restored.position + 1;
                }
            }
            first += count;
        }
        outcome
    }

    /// Makes a node for each coefficient of a block. Returns their number, and the node at which the best path ends.
    #[inline(always)]
    fn block<const INTRA: bool>(
        &mut self,
        quantiser: &Quantiser,
        found: &Quantised,
        (first, block): (usize, u8),
        lambda: Cost,
    ) -> (usize, usize) {
        self.nodes[0] = Node { end: INTRA.into(), ..Node::default() };
        self.survivors[0] = 0;
        let mut count = 0;
        let mut alive = 1;
        let mut best = 0;
        for at in (first..found.count).take_while(|&at| found.restored[at].block == block) {
            let position = found.restored[at].position;
            let level = found.levels[at].unsigned_abs().min(63);
            let lengths = &quantiser.lengths[level as usize];
            let gain = Cost::from(found.gains[at]) + lambda * Cost::from(!INTRA && (position, level) == (0, 1));
            let mut node = Node { profit: Cost::MIN, end: position + 1, previous: 0 };
            for &previous in &self.survivors[..alive] {
                let before = &self.nodes[usize::from(previous) % 128];
                let profit =
                    before.profit + gain - lambda * Cost::from(lengths[usize::from(position - before.end) % 64]);
                node.previous = std::hint::select_unpredictable(profit > node.profit, previous, node.previous);
                node.profit = node.profit.max(profit);
            }
            // A longer run hardly ever has a shorter code, so an earlier node that is no better cannot win again.
            while alive > 0 && self.nodes[usize::from(self.survivors[(alive - 1) % 128]) % 128].profit <= node.profit {
                alive -= 1;
            }
            count += 1;
            best = std::hint::select_unpredictable(node.profit > self.nodes[best % 128].profit, count, best);
            self.nodes[count % 128] = node;
            self.survivors[alive % 128] = count as u8;
            alive += 1;
        }
        (count, best)
    }
}
