//! Intra prediction. A block's edge is filtered as a whole, and each mode is then a look-up in the results.

use crate::dsp::neon::{bytes, load, load_words, word_pairs};
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::intra::{LargeEdge, SmallEdge, Tap, tap};
use crate::h264::dsp::operands::Gradient;
use std::arch::aarch64::*;
use std::array::from_fn;

/// The modes below this copy their edge, and the others filter it.
const FIRST_FILTERING_MODE: u8 = 3;

/// For each mode and sample, an index into an edge of `length` as it is or under two taps, and then under three.
const fn indices<const AREA: usize>(size: usize, length: usize) -> [[u8; AREA]; 9] {
    let mut all = [[0; AREA]; 9];
    let mut at = 0;
    while at < 9 * AREA {
        let (mode, sample) = (at / AREA, at % AREA);
        all[mode][sample] = match tap(mode as u8, size, sample % size, sample / size) {
            Tap::Copy(index) | Tap::Two(index) => index as u8,
            Tap::Three(index) => (length + index) as u8,
        };
        at += 1;
    }
    all
}

static SMALL: [[u8; 16]; 9] = indices(4, 16);
static LARGE: [[u8; 64]; 9] = indices(8, 32);

/// Sixteen samples of an edge.
struct Filtered {
    /// Or the samples themselves, in a mode that copies.
    two_taps: uint8x16_t,
    three_taps: uint8x16_t,
}

/// `earlier` and `later` are the registers on either side.
#[inline]
#[target_feature(enable = "neon")]
fn filtered(earlier: uint8x16_t, own: uint8x16_t, later: uint8x16_t, mode: u8) -> Filtered {
    let (before, after) = (vextq_u8::<15>(earlier, own), vextq_u8::<1>(own, later));
    Filtered {
        two_taps: if mode < FIRST_FILTERING_MODE { own } else { vrhaddq_u8(own, after) },
        three_taps: vrhaddq_u8(vhaddq_u8(before, after), own),
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn filtered_halves(edge: &LargeEdge, mode: u8) -> [Filtered; 2] {
    let (first, last) = (load(&edge.0), load(&edge.0[16..]));
    [filtered(first, first, last, mode), filtered(first, last, last, mode)]
}

#[target_feature(enable = "neon")]
pub fn intra_4x4(into: &mut Pixels, block: usize, edge: SmallEdge, mode: u8) {
    let own = load(&edge.0.to_le_bytes());
    let Filtered { two_taps, three_taps } = filtered(own, own, own, mode);
    let samples = bytes(vqtbl2q_u8(uint8x16x2_t(two_taps, three_taps), load(&SMALL[usize::from(mode)])));
    for (row, samples) in into.0[block & 12..].iter_mut().zip(samples.as_chunks::<4>().0) {
        row.as_chunks_mut().0[block % 4] = *samples;
    }
}

#[target_feature(enable = "neon")]
pub fn intra_8x8(into: &mut Pixels, block: usize, edge: &LargeEdge, mode: u8) {
    let [first, last] = filtered_halves(edge, mode);
    let table = uint8x16x4_t(first.two_taps, last.two_taps, first.three_taps, last.three_taps);
    let pairs = into.0[block & 8..][..8].as_chunks_mut::<2>().0;
    for (pair, indices) in pairs.iter_mut().zip(LARGE[usize::from(mode)].as_chunks::<16>().0) {
        let samples = bytes(vqtbl4q_u8(table, load(indices)));
        for (row, samples) in pair.iter_mut().zip(samples.as_chunks::<8>().0) {
            row.as_chunks_mut().0[block / 2 % 2] = *samples;
        }
    }
}

#[target_feature(enable = "neon")]
pub fn smooth(edge: &mut LargeEdge) {
    let [first, last] = filtered_halves(edge, 0);
    let ends_repeated: [u8; 32] = from_fn(|at| at.clamp(2, 26) as u8);
    for (half, indices) in edge.0.as_chunks_mut().0.iter_mut().zip(ends_repeated.as_chunks::<16>().0) {
        *half = bytes(vqtbl2q_u8(uint8x16x2_t(first.three_taps, last.three_taps), load(indices)));
    }
}

/// The gradients are for even and odd bytes, whose positions are `columns`.
#[inline]
#[target_feature(enable = "neon")]
fn plane(rows: &mut [[u8; 16]], columns: [i16; 16], [even, odd]: [Gradient; 2]) {
    let (origin, across) = (word_pairs(even.origin, odd.origin), word_pairs(even.across, odd.across));
    let down = word_pairs(even.down, odd.down);
    let mut halves = [0, 8].map(|first| vmlaq_s16(origin, load_words(&columns[first..]), across));
    for row in rows {
        *row = bytes(vqshrun_high_n_s16::<5>(vqshrun_n_s16::<5>(halves[0]), halves[1]));
        halves = halves.map(|half| vaddq_s16(half, down));
    }
}

#[target_feature(enable = "neon")]
pub fn luma_plane(into: &mut Pixels, gradient: Gradient) {
    plane(&mut into.0[..Pixels::CHROMA_ROW], from_fn(|x| x as i16), [gradient; 2]);
}

#[target_feature(enable = "neon")]
pub fn chroma_plane(into: &mut Pixels, gradients: [Gradient; 2]) {
    plane(&mut into.0[Pixels::CHROMA_ROW..], from_fn(|x| x as i16 / 2), gradients);
}
