//! Inter and intra prediction.

use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::intra::{LargeEdge, Tap, tap};
use crate::h264::dsp::operands::{Area, Blend, Gradient, Window};
use std::array::from_fn;

type Row = [u8; 16];

fn clip(value: i32) -> u8 {
    value.clamp(0, 255) as u8
}

fn mean(a: u8, b: u8) -> u8 {
    ((u16::from(a) + u16::from(b) + 1) >> 1) as u8
}

fn six_taps(sample: impl Fn(usize) -> i32) -> i32 {
    sample(0) + sample(5) - 5 * (sample(1) + sample(4)) + 20 * (sample(2) + sample(3))
}

/// Rows of a reference at whole and half positions, each from the sample at `at` on (H.264 8.4.2.2.1).
impl Window<'_> {
    fn whole(&self, at: usize) -> Row {
        let samples = &self.samples[at..at + 16];
        from_fn(|x| samples[x])
    }

    fn unscaled_across(&self, at: usize) -> [i16; 16] {
        let samples = &self.samples[at - 2..at + 19];
        from_fn(|x| six_taps(|tap| samples[x + tap].into()) as i16)
    }

    fn across(&self, at: usize) -> Row {
        self.unscaled_across(at).map(|sum| clip((i32::from(sum) + 16) >> 5))
    }

    fn down(&self, at: usize) -> Row {
        let rows: [Row; 6] = from_fn(|tap| self.whole(at + tap * self.stride - 2 * self.stride));
        from_fn(|x| clip((six_taps(|tap| rows[tap][x].into()) + 16) >> 5))
    }
}

pub fn interpolate_luma(into: &mut Pixels, area: Area, window: &Window) {
    let [across, down] = window.fraction;
    let mut sums = [[0; 16]; 21];
    if (across == 2 && down != 0) || (down == 2 && across != 0) {
        for (y, sums) in sums.iter_mut().enumerate().take(usize::from(area.height) + 5) {
            *sums = window.unscaled_across(window.origin + y * window.stride - 2 * window.stride);
        }
    }
    let mix = |a: Row, b: Row| from_fn(|x| mean(a[x], b[x]));
    for (y, row) in into.0[area.luma_rows()].iter_mut().enumerate() {
        let at = window.origin + y * window.stride;
        let nearer_column = at + usize::from(across == 3);
        let nearer_row = at + usize::from(down == 3) * window.stride;
        let centre = || from_fn(|x| clip((six_taps(|tap| sums[y + tap][x].into()) + 512) >> 10));
        let samples: Row = match window.fraction {
            [0, 0] => window.whole(at),
            [2, 0] => window.across(at),
            [0, 2] => window.down(at),
            [2, 2] => centre(),
            [_, 0] => mix(window.across(at), window.whole(nearer_column)),
            [0, _] => mix(window.down(at), window.whole(nearer_row)),
            [2, _] => mix(centre(), window.across(nearer_row)),
            [_, 2] => mix(centre(), window.down(nearer_column)),
            _ => mix(window.across(nearer_row), window.down(nearer_column)),
        };
        row[area.columns()].copy_from_slice(&samples[..area.width.into()]);
    }
}

pub fn interpolate_chroma(into: &mut Pixels, area: Area, window: &Window) {
    let [across, down] = window.fraction.map(u16::from);
    let below = if down > 0 { window.stride } else { 0 };
    for (y, row) in into.0[area.chroma_rows()].iter_mut().enumerate() {
        let at = window.origin + y * window.stride;
        let [upper, lower] = [at, at + below].map(|at| &window.samples[at..at + 18]);
        let mixed = |row: &[u8], x: usize| (8 - across) * u16::from(row[x]) + across * u16::from(row[x + 2]);
        let samples: Row = from_fn(|x| (((8 - down) * mixed(upper, x) + down * mixed(lower, x) + 32) >> 6) as u8);
        row[area.columns()].copy_from_slice(&samples[..area.width.into()]);
    }
}

pub fn average(into: &mut Pixels, other: &Pixels, area: Area) {
    for y in area.luma_rows().chain(area.chroma_rows()) {
        let pairs = into.0[y][area.columns()].iter_mut().zip(&other.0[y][area.columns()]);
        pairs.for_each(|(own, &other)| *own = mean(*own, other));
    }
}

pub fn weigh(into: &mut Pixels, other: &Pixels, area: Area, blends: &[Blend; 3]) {
    for y in area.luma_rows().chain(area.chroma_rows()) {
        for x in area.columns() {
            let Blend { scales, shift, offset } = blends[if y < Pixels::CHROMA_ROW { 0 } else { 1 + x % 2 }];
            let sum = i32::from(into.0[y][x]) * i32::from(scales[0]) + i32::from(other.0[y][x]) * i32::from(scales[1]);
            into.0[y][x] = clip(((sum + (1 << shift >> 1)) >> shift) + i32::from(offset));
        }
    }
}

fn three_taps(edge: &[u8], at: usize) -> u8 {
    ((u16::from(edge[at - 1]) + 2 * u16::from(edge[at]) + u16::from(edge[at + 1]) + 2) >> 2) as u8
}

pub fn intra_block<const SIZE: usize>(into: &mut Pixels, block: usize, edge: &[u8], mode: u8) {
    for (y, row) in into.0[block / 4 * 4..][..SIZE].iter_mut().enumerate() {
        for (x, sample) in row[block % 4 * 4..][..SIZE].iter_mut().enumerate() {
            *sample = match tap(mode, SIZE, x, y) {
                Tap::Copy(at) => edge[at],
                Tap::Two(at) => mean(edge[at], edge[at + 1]),
                Tap::Three(at) => three_taps(edge, at),
            };
        }
    }
}

pub fn smooth(edge: &mut LargeEdge) {
    edge.0 = from_fn(|at| three_taps(&edge.0, at.clamp(2, 26)));
}

impl Gradient {
    fn at(self, x: usize, y: usize) -> u8 {
        clip((i32::from(self.origin) + i32::from(self.across) * x as i32 + i32::from(self.down) * y as i32) >> 5)
    }
}

pub fn luma_plane(into: &mut Pixels, gradient: Gradient) {
    for (y, row) in into.0[..Pixels::CHROMA_ROW].iter_mut().enumerate() {
        *row = from_fn(|x| gradient.at(x, y));
    }
}

pub fn chroma_plane(into: &mut Pixels, gradients: [Gradient; 2]) {
    for (y, row) in into.0[Pixels::CHROMA_ROW..].iter_mut().enumerate() {
        *row = from_fn(|x| gradients[x % 2].at(x / 2, y));
    }
}
