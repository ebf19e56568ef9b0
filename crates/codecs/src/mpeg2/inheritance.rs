//! Which macroblock of each reference a macroblock copies, and how much of its error.

use super::macroblock::{Macroblock, Partition};
use super::parse::ParsedFrame;
use super::syntax::CodedFrame;
use crate::engine::{InheritanceLink, Kind};
use std::array::from_fn;
use std::sync::LazyLock;

/// By the vectors of the frame's first picture. Reference 0 is the forward one, and 1 the backward one.
pub fn links(coded: &CodedFrame, parsed: &ParsedFrame) -> Vec<InheritanceLink> {
    match coded.kind() {
        Kind::I => Vec::new(),
        Kind::P => links_in::<1>(coded, parsed),
        Kind::B => links_in::<2>(coded, parsed),
    }
}

fn links_in<const DIRECTIONS: usize>(coded: &CodedFrame, parsed: &ParsedFrame) -> Vec<InheritanceLink> {
    static SHARES: LazyLock<Shares> = LazyLock::new(Shares::new);
    let shares = &*SHARES;
    let geometry = coded.sequence.geometry();
    let is_field = !coded.pictures[0].header.is_frame();
    let columns = geometry.columns as i32;
    let rows = geometry.rows as i32;
    let mut all = vec![[InheritanceLink::default(); DIRECTIONS]; geometry.macroblocks()];
    for (links, row) in all.chunks_exact_mut(geometry.columns).zip(0..rows) {
        let first = (row >> u8::from(is_field)) as usize * geometry.columns;
        let macroblocks = &parsed.pictures[0].macroblocks[first..][..geometry.columns];
        for (column, (links, macroblock)) in links.iter_mut().zip(macroblocks).enumerate() {
            let column = column as i32;
            let in_field_lines = is_field || macroblock.motion.partition != Partition::Whole;
            for (direction, link) in links.iter_mut().enumerate() {
                let vector = macroblock.motion.vectors[direction][0];
                let x = column + ((i32::from(vector.x) + 16) >> 5);
                let y = row + (((i32::from(vector.y) << u8::from(in_field_lines)) + 16) >> 5);
                *link = InheritanceLink {
                    owner: (row * columns + column) as u16,
                    reference: direction as u16,
                    from: (y.max(0).min(rows - 1) * columns + x.max(0).min(columns - 1)) as u16,
                    share: shares.of(macroblock, direction),
                };
            }
        }
    }
    all.into_flattened()
}

/// By directions in use, by half-sample components, and by the size of the residual.
struct Shares([[[u16; 16]; 4]; 4]);

impl Shares {
    fn new() -> Self {
        // Averaging two references or two samples smooths errors away, and a coded residual repairs some.
        let by_directions = [0.0, 1.0, 1.0, 0.4];
        let by_halves = [1.0, 0.8, 0.8, 0.64];
        let by_residual = |octave: usize| 1.0 / (1.0 + (1 << octave >> 1) as f32 / 1000.0);
        Self(from_fn(|d| {
            from_fn(|h| from_fn(|r| (InheritanceLink::WHOLE * by_directions[d] * by_halves[h] * by_residual(r)) as u16))
        }))
    }

    #[inline(always)]
    fn of(&self, macroblock: &Macroblock, direction: usize) -> u16 {
        let motion = &macroblock.motion;
        let vector = motion.vectors[direction][0];
        let octave = (16 - macroblock.coefficient_bits.leading_zeros() as usize).min(15);
        let share = self.0[usize::from(motion.directions) % 4][(vector.x & 1 | (vector.y & 1) << 1) as usize][octave];
        share * u16::from(motion.uses(direction))
    }
}
