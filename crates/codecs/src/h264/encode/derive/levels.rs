//! The levels of a derived picture: a dead zone, and a block that ends where it has gained most.

use crate::bits::ones;
use crate::h264::dsp::Coefficients;
use crate::h264::entropy::{Block, Category};
use crate::h264::scaling::Lattice;

/// What the forward and the inverse transform make of a basis vector between them, in 64ths. They repeat after four.
const GAINS_8X8: [i64; 4] = [512, 578, 320, 578];
const GAINS_4X4: [i64; 4] = [256, 320, 256, 320];
const LARGEST_LEVEL: i64 = 2063;
/// In sixteenths of a step.
const INTRA_ROUNDING: i64 = 6;
const INTER_ROUNDING: i64 = 4;
/// Costs are in sixteenths of a squared step, of which a bit is worth about two. A zero before a level costs one.
const BLOCK_COST: i64 = 4;
const LEVEL_COST: i64 = 8;
const MAGNITUDE_COST: i64 = 4;

/// Sets the levels of a block, and returns a bit for each scan position that has one. `candidates` has at least the
/// positions whose coefficient is over half a step.
#[inline(always)]
pub fn quantise(
    block: Block,
    candidates: u64,
    lattice: Lattice,
    is_intra: bool,
    coefficients: &Coefficients,
    levels: &mut Coefficients,
) -> u64 {
    let gains = if block.category == Category::Luma8x8 { GAINS_8X8 } else { GAINS_4X4 };
    let rounding = if is_intra { INTRA_ROUNDING } else { INTER_ROUNDING };
    let mut significant = 0;
    let mut kept = 0;
    let mut benefit = -BLOCK_COST;
    let mut best_benefit = 0;
    let mut next_position = 0;
    for position in ones(candidates) {
        let slot = block.slot(position);
        let coefficient = i64::from(coefficients.0[slot]);
        let step = i64::from(lattice.unit(slot)) * gains[slot % 4] * gains[slot / 16 % 4];
        let sixteenths = (coefficient.abs() << 28) / step;
        let level = ((sixteenths + rounding) / 16).min(LARGEST_LEVEL);
        if level == 0 {
            continue;
        }
        let zeros = (position - next_position) as i64;
        benefit += level * (2 * sixteenths - 16 * level) - LEVEL_COST - MAGNITUDE_COST * (level - 1) - zeros;
        next_position = position + 1;
        levels.0[slot] = (level * coefficient.signum()) as i16;
        significant |= 1 << position;
        if benefit > best_benefit {
            best_benefit = benefit;
            kept = significant;
        }
    }
    kept
}
