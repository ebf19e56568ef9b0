//! Finds each macroblock's motion by a small search around hints: the source's own motion, and its neighbours'.

use super::frame::Frame;
use super::motion::Shift;

/// The longest vector, in whole samples. Every level of H.264 that we state allows it.
pub const REACH: i32 = 120;
/// The most steps from the best hint.
const LONGEST_WALK: usize = 8;
/// The sum of differences that a bit is worth, over the quantiser step.
const BIT_PRICE: f32 = 0.45;
/// A sum of differences under so many times the step leaves no residual, so a better vector would gain nothing.
const NEGLIGIBLE: f32 = 14.0;

/// A match is in doubt unless the macroblock has so many times the detail of its difference.
const DOUBT: f32 = 1.7;

/// From a macroblock to what predicts it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offset {
    pub x: i32,
    pub y: i32,
}

impl Offset {
    fn plus(self, x: i32, y: i32) -> Self {
        Self { x: self.x + x, y: self.y + y }
    }

    /// From quarter samples to the nearest whole ones.
    fn whole(self) -> Self {
        Self { x: (self.x + 2) >> 2, y: (self.y + 2) >> 2 }
    }
}

/// How a macroblock's difference from the reference compares with its own detail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fit {
    #[default]
    Good,
    /// Intra coding may win, if it predicts from the samples around.
    Doubtful,
    /// The macroblock is plainer than its difference.
    Poor,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Match {
    /// In quarter samples.
    pub offset: Offset,
    pub fit: Fit,
}

type Block = [[u8; 16]; 8];

/// One macroblock, and the plane that it is looked for in. Every other row is compared.
struct BlockSearch<'a> {
    rows: Block,
    reference: &'a [u8],
    stride: usize,
    at: Offset,
    /// The last place where a macroblock fits.
    limit: Offset,
    /// The vector that costs least to send.
    predicted: Offset,
    bit_price: u32,
}

#[derive(Clone, Copy)]
struct Probe {
    offset: Offset,
    difference: u32,
    cost: u32,
}

#[inline(always)]
fn block(plane: &[u8], stride: usize, at: Offset) -> Block {
    let samples = &plane[at.y as usize * stride + at.x as usize..][..14 * stride + 16];
    let mut rows = Block::default();
    for (index, row) in rows.iter_mut().enumerate() {
        row.copy_from_slice(&samples[2 * index * stride..][..16]);
    }
    rows
}

/// Scaled to a whole macroblock.
#[inline(always)]
fn difference(ours: &Block, theirs: &Block) -> u32 {
    let pairs = ours.as_flattened().iter().zip(theirs.as_flattened());
    2 * pairs.map(|(&a, &b)| (i32::from(a) - i32::from(b)).unsigned_abs()).sum::<u32>()
}

/// Where between the two sides the least difference lies, in quarter samples, if differences fall and rise in a V.
fn fraction(before: u32, centre: u32, after: u32) -> i32 {
    let slope = before.max(after) as f32 - centre as f32;
    if slope <= 0.0 { 0 } else { ((2.0 * (before as f32 - after as f32) / slope).clamp(-2.0, 2.0) + 2.5) as i32 - 2 }
}

impl BlockSearch<'_> {
    #[inline(always)]
    fn probe(&self, wanted: Offset) -> Probe {
        let within = |offset: i32, at: i32, limit: i32| offset.min(REACH).min(limit - at).max(-REACH).max(-at);
        let offset =
            Offset { x: within(wanted.x, self.at.x, self.limit.x), y: within(wanted.y, self.at.y, self.limit.y) };
        let difference = difference(&self.rows, &block(self.reference, self.stride, self.at.plus(offset.x, offset.y)));
        let bits = |own: i32, predicted: i32| 2 * (4 * own.abs_diff(predicted) + 1).ilog2();
        let bits = bits(offset.x, self.predicted.x) + bits(offset.y, self.predicted.y);
        Probe { offset, difference, cost: difference + self.bit_price * bits }
    }

    #[inline(always)]
    fn fit(&self, best: &Probe) -> Fit {
        let mean = difference(&self.rows, &[[0; 16]; 8]) / 256;
        match difference(&self.rows, &[[mean as u8; 16]; 8]) {
            detail if detail < best.difference => Fit::Poor,
            detail if (detail as f32) < DOUBT * best.difference as f32 => Fit::Doubtful,
            _ => Fit::Good,
        }
    }

    /// `hints` are in quarter samples, the likeliest first.
    #[inline(always)]
    fn find(&self, hints: [Offset; 6], negligible: u32) -> Match {
        let starts = hints.map(Offset::whole);
        let mut best = self.probe(starts[0]);
        if best.difference < negligible {
            return Match { offset: hints[0], fit: Fit::Good };
        }
        for (index, &start) in starts.iter().enumerate().skip(1) {
            if !starts[..index].contains(&start) {
                let probe = self.probe(start);
                best = if probe.cost < best.cost { probe } else { best };
            }
        }
        let mut fractions = Offset::default();
        for _ in 0..LONGEST_WALK {
            let left = self.probe(best.offset.plus(-1, 0));
            let right = self.probe(best.offset.plus(1, 0));
            let above = self.probe(best.offset.plus(0, -1));
            let below = self.probe(best.offset.plus(0, 1));
            let around = [left, right, above, below];
            let next = around.into_iter().fold(best, |best, probe| if probe.cost < best.cost { probe } else { best });
            if next.offset == best.offset {
                // At the picture's edge, one side is missing.
                if right.offset.x - left.offset.x == 2 {
                    fractions.x = fraction(left.difference, best.difference, right.difference);
                }
                if below.offset.y - above.offset.y == 2 {
                    fractions.y = fraction(above.difference, best.difference, below.difference);
                }
                break;
            }
            best = next;
        }
        Match {
            offset: Offset { x: 4 * best.offset.x + fractions.x, y: 4 * best.offset.y + fractions.y },
            fit: if best.difference > 2 * negligible { self.fit(&best) } else { Fit::Good },
        }
    }
}

fn median(a: i32, b: i32, c: i32) -> i32 {
    a.min(b).max(a.max(b).min(c))
}

/// Both frames are of one geometry. `hint` says how far the macroblock at a column and a row has come, and `earlier` are
/// the matches of the frame before, if any.
#[inline(always)]
pub fn search(
    pixels: &Frame,
    reference: &Frame,
    hint: impl Fn(usize, usize) -> Shift,
    earlier: &[Match],
    step: f32,
) -> Vec<Match> {
    let geometry = pixels.geometry();
    let stride = pixels.stride();
    let limit = Offset { x: 16 * (geometry.columns as i32 - 1), y: 16 * (geometry.rows as i32 - 1) };
    let mut matches: Vec<Match> = Vec::with_capacity(geometry.macroblocks());
    for row in 0..geometry.rows {
        for column in 0..geometry.columns {
            let back = |count: usize| matches.len().checked_sub(count).and_then(|at| matches.get(at));
            let [left, above, above_right] = [1, geometry.columns, geometry.columns - 1]
                .map(|count| back(count).map(|own| own.offset).unwrap_or_default());
            let predicted =
                Offset { x: median(left.x, above.x, above_right.x), y: median(left.y, above.y, above_right.y) };
            let [x, y] = hint(column, row).map(|shift| (-64.0 * shift) as i32);
            let before = earlier.get(matches.len()).map(|own| own.offset).unwrap_or_default();
            let at = Offset { x: 16 * column as i32, y: 16 * row as i32 };
            let block_search = BlockSearch {
                rows: block(pixels.samples(), stride, at),
                reference: reference.samples(),
                stride,
                at,
                limit,
                predicted: predicted.whole(),
                bit_price: (BIT_PRICE * step) as u32,
            };
            let hints = [predicted, Offset { x, y }, Offset::default(), before, left, above];
            matches.push(block_search.find(hints, (NEGLIGIBLE * step) as u32));
        }
    }
    matches
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::chroma::Chroma;
    use crate::picture::frame::{FramePool, Geometry};

    fn hills(across: f32, down: f32) -> Frame {
        let mut frame = FramePool::default().frame(Geometry {
            columns: 12,
            rows: 8,
            chroma: Chroma::Yuv420,
            depth: crate::picture::Depth::Eight,
        });
        let stride = frame.stride();
        for (at, sample) in frame.samples_mut().iter_mut().enumerate() {
            let x = (at % stride) as f32 - across;
            let y = (at / stride) as f32 - down;
            *sample = (128.0 + 45.0 * (x * x / 700.0).sin() + 45.0 * (y * y / 500.0).sin()) as u8;
        }
        frame
    }

    #[test]
    fn a_rough_hint_leads_to_the_motion_within_a_quarter_sample() {
        let matches = search(&hills(40.5, -3.25), &hills(0.0, 0.0), |_, _| [2.4, -0.1], &[], 2.0);
        let found = matches[4 * 12 + 8].offset;
        assert!((found.x + 162).abs() <= 1 && (found.y - 13).abs() <= 1, "{found:?}");
    }

    #[test]
    fn no_hint_leads_past_the_reach() {
        for wild in [1e9, -1e9, f32::NAN].map(|shift| shift / 1e6) {
            let matches = search(&hills(9.0, 9.0), &hills(0.0, 0.0), |_, _| [wild; 2], &[], 2.0);
            assert!(matches.iter().all(|own| own.offset.x.abs().max(own.offset.y.abs()) <= 4 * REACH + 2));
        }
    }
}
