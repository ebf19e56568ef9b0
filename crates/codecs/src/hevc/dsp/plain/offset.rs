//! Sample adaptive offset (H.265 8.7.3.2).

use crate::hevc::dsp::operands::{Area, AreaMut, EdgeTally, Extent, Offsets};
use crate::picture::Sample;

/// `from` begins a row and two samples before the block.
pub fn offset<S: Sample>(from: Area<S>, mut to: AreaMut<S>, extent: Extent, offsets: &Offsets) {
    for y in 0..extent.height {
        for (x, own) in to.row(y, extent.width).iter_mut().enumerate() {
            let at = (y + 1) * from.stride + x + 2;
            let sample = from.samples[at].word();
            let category = match offsets.neighbour {
                Some(distance) => edge_category(from.samples, at, distance),
                None => ((sample >> (S::BITS - 5)) - i16::from(offsets.first_bands[x % 2])) as usize % 32,
            };
            *own = S::clipped(sample + offsets.values[x % 2].get(category).map_or(0, |&value| value.into()));
        }
    }
}

/// From a valley to a peak, or 4 on a slope.
fn edge_category<S: Sample>(samples: &[S], at: usize, distance: usize) -> usize {
    let sign = |neighbour: usize| (samples[at].word() - samples[neighbour].word()).signum();
    [0, 1, 4, 2, 3][(2 + sign(at - distance) + sign(at + distance)) as usize]
}

pub fn tally_edges<S: Sample>(
    own: Area<S>,
    aim: Area<S>,
    extent: Extent,
    row_spacing: usize,
    components: usize,
) -> [EdgeTally; 4] {
    EdgeTally::neighbours(own.stride, components).map(|distance| {
        let mut tally = EdgeTally::default();
        for y in (0..extent.height).step_by(row_spacing) {
            for (x, aim) in aim.row(y, extent.width).iter().enumerate() {
                let at = (y + 1) * own.stride + x + 2;
                let category = edge_category(own.samples, at, distance);
                let error =
                    (aim.word() - own.samples[at].word()).clamp(-EdgeTally::GREATEST_ERROR, EdgeTally::GREATEST_ERROR);
                if category < 4 {
                    tally.counts[x % 2][category] += 1;
                    tally.sums[x % 2][category] += i32::from(error);
                }
            }
        }
        tally
    })
}
