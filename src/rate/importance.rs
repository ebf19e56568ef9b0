//! Spends on what later pictures predict from. An error in a reference lives on in every macroblock that copies it,
//! so its weight is its own plus a share of theirs, and its step is finer to match.

use crate::codec::mpeg2::{CodedFrame, Macroblock, ParsedFrame, Partition};
use crate::video::Kind;
use std::sync::Arc;

/// A longer GOP is weighed in runs of this many frames.
pub const LONGEST_RUN: usize = 18;

/// A factor on the step of each macroblock of a frame. None means 1 throughout.
pub type Factors = Option<Arc<[f32]>>;

#[derive(Clone, Copy, Default)]
struct Link {
    /// The reference's macroblock that it mostly copies.
    from: u16,
    /// How much of that one's error it keeps, of 256.
    share: u16,
}

/// Where each macroblock of a frame gets its errors from, forward and backward.
#[derive(Clone)]
pub struct Inheritance {
    kind: Kind,
    count: usize,
    links: Vec<[Link; 2]>,
}

impl Inheritance {
    pub fn of(coded: &CodedFrame, parsed: &ParsedFrame) -> Self {
        let (geometry, header) = (coded.sequence.geometry(), &coded.pictures[0].header);
        let mut links = Vec::new();
        if coded.kind() != Kind::I {
            let (columns, rows) = (geometry.columns as i32, geometry.rows as i32);
            let shares = Shares::new();
            links.reserve_exact(geometry.macroblocks());
            for row in 0..rows {
                let first = (row >> u8::from(!header.is_frame())) as usize * geometry.columns;
                let macroblocks = &parsed.pictures[0].macroblocks[first..][..geometry.columns];
                links.extend(macroblocks.iter().zip(0..).map(|(macroblock, column)| {
                    let in_field_lines = !header.is_frame() || macroblock.motion.partition != Partition::Whole;
                    let link = |direction: usize| {
                        let vector = macroblock.motion.vectors[direction][0];
                        let x = (column + ((i32::from(vector.x) + 16) >> 5)).max(0).min(columns - 1);
                        let y = row + (((i32::from(vector.y) << u8::from(in_field_lines)) + 16) >> 5);
                        Link {
                            from: (y.max(0).min(rows - 1) * columns + x) as u16,
                            share: shares.of(macroblock, direction),
                        }
                    };
                    [link(0), if coded.kind() == Kind::B { link(1) } else { Link::default() }]
                }));
            }
        }
        Self { kind: coded.kind(), count: geometry.macroblocks(), links }
    }
}

/// By directions in use, by half-sample components, and by the size of the residual.
struct Shares([[[u16; 16]; 4]; 4]);

impl Shares {
    fn new() -> Self {
        use std::array::from_fn;
        // Averaging two references or two samples smooths errors away, and a coded residual repairs some.
        let by_directions = [0.0, 0.95, 0.95, 0.4];
        let by_halves = [1.0, 0.8, 0.8, 0.64];
        let by_residual = |octave: usize| 1.0 / (1.0 + (1 << octave >> 1) as f32 / 1000.0);
        Self(from_fn(|d| from_fn(|h| from_fn(|r| (256.0 * by_directions[d] * by_halves[h] * by_residual(r)) as u16))))
    }

    fn of(&self, macroblock: &Macroblock, direction: usize) -> u16 {
        let (motion, vector) = (&macroblock.motion, macroblock.motion.vectors[direction][0]);
        let octave = (16 - macroblock.coefficient_bits.leading_zeros() as usize).min(15);
        let share = self.0[usize::from(motion.directions) % 4][(vector.x & 1 | (vector.y & 1) << 1) as usize][octave];
        share * u16::from(motion.uses(direction))
    }
}

/// The step of a reference macroblock whose error counts `weight` times, relative to one whose error counts once.
///
/// The least mean error is at the power -1/2, since the price of a bit goes with the square of the step. The power -3/8
/// costs under 0.1 dB, and keeps B pictures closer to their references, so that quality pulses less.
fn factor(weight: f32) -> f32 {
    let root = weight.sqrt();
    // Vectors cannot show all that a reference is used for.
    0.95 * root.sqrt().sqrt() / root
}

/// The factors of a run of frames in coding order. `open_ended` says that later frames predict from its last reference.
pub fn weigh(frames: &[&Inheritance], open_ended: bool) -> Vec<Factors> {
    let count = frames.first().map_or(0, |frame| frame.count);
    let mut factors = vec![None; frames.len()];
    // What later frames have so far added to the weights of the newer and the older reference.
    let mut newer = vec![0f32; count];
    // For an open end, a first pass lets the run stand in for what follows it.
    for _ in 0..=usize::from(open_ended) {
        let mut older = vec![0f32; count];
        for (frame, factors) in frames.iter().zip(&mut factors).rev().filter(|(frame, _)| frame.count == count) {
            let share = |link: &Link| f32::from(link.share) / 256.0;
            if frame.kind == Kind::B {
                for [forward, backward] in &frame.links {
                    older[usize::from(forward.from)] += share(forward);
                    newer[usize::from(backward.from)] += share(backward);
                }
                continue;
            }
            for ([forward, _], inherited) in frame.links.iter().zip(&newer) {
                older[usize::from(forward.from)] += share(forward) * (1.0 + inherited);
            }
            *factors = Some(newer.iter().map(|inherited| factor(1.0 + inherited)).collect());
            newer = std::mem::replace(&mut older, vec![0.0; count]);
        }
    }
    factors
}
