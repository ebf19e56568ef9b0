//! Motion-compensated prediction of one macroblock (H.262 7.6).

use super::dsp::{self, Kernels, Pixels, Rows, Window};
use super::macroblock::{Motion, Partition, Place, Vector};
use super::syntax::PictureHeader;
use crate::engine::Kind;
use crate::picture::{Chroma, Frame, Geometry};

/// The forward and the backward reference. One that the stream never gave is mid grey.
pub type Sources<'a> = [Option<&'a Frame>; 2];

pub struct Predictor<'a> {
    kernels: &'static Kernels,
    header: PictureHeader,
    geometry: Geometry,
    sources: Sources<'a>,
    /// A P picture that is the second field of its frame finds the field of the other parity in that frame.
    after_first_field: bool,
}

/// One vector's share of a macroblock.
#[derive(Clone, Copy)]
struct Part {
    direction: usize,
    /// The reference field, or none for the frame.
    field: Option<u8>,
    vector: Vector,
    /// Its first line in the reference frame or field, before the vector is added.
    top: usize,
    /// The luma rows that it fills.
    rows: Rows,
    average: bool,
}

impl<'a> Predictor<'a> {
    pub fn new(header: &PictureHeader, geometry: Geometry, sources: Sources<'a>, second_field: bool) -> Self {
        let after_first_field = second_field && header.kind == Kind::P;
        Self { kernels: dsp::kernels(), header: *header, geometry, sources, after_first_field }
    }

    /// `current` is the frame being reconstructed, where there is one. An intra macroblock's prediction is zero.
    #[inline(always)]
    pub fn predict(&self, motion: &Motion, place: Place, current: Option<&Frame>, into: &mut Pixels) {
        self.planes::<true>(motion, place, current, into);
    }

    /// For a B picture. The chroma rows are left with anything.
    #[inline(always)]
    pub fn luma(&self, motion: &Motion, place: Place, into: &mut Pixels) {
        self.planes::<false>(motion, place, None, into);
    }

    #[inline(always)]
    fn planes<const CHROMA: bool>(&self, motion: &Motion, place: Place, current: Option<&Frame>, into: &mut Pixels) {
        if motion.is_intra() {
            *into = Pixels::default();
            return;
        }
        if motion.partition == Partition::DualPrime {
            return self.dual_prime(motion, place, current, into);
        }
        for direction in 0..2 {
            if !motion.uses(direction) {
                continue;
            }
            let average = direction == 1 && motion.uses(0);
            for index in 0..motion.parts() {
                let half = index as u8;
                let field = Some(motion.field(direction, index));
                let (field, top, rows) = match (motion.partition == Partition::Split, self.header.is_frame()) {
                    (false, true) => (None, 16 * place.row, Rows { first: 0, step: 1, count: 16 }),
                    (false, false) => (field, 16 * place.row, Rows { first: 0, step: 1, count: 16 }),
                    (true, true) => (field, 8 * place.row, Rows { first: half, step: 2, count: 8 }),
                    (true, false) => (field, 16 * place.row + 8 * index, Rows { first: 8 * half, step: 1, count: 8 }),
                };
                let vector = motion.vectors[direction][index];
                self.fetch::<CHROMA>(
                    Part { direction, field, vector, top, rows, average },
                    place.column,
                    current,
                    into,
                );
            }
        }
    }

    /// H.262 7.6.3.6: each field is the mean of a prediction from each reference field.
    #[inline(never)]
    fn dual_prime(&self, motion: &Motion, place: Place, current: Option<&Frame>, into: &mut Pixels) {
        let [vector, differential] = motion.vectors[0];
        let is_frame = self.header.is_frame();
        for parity in if is_frame { 0..=1 } else { self.header.parity()..=self.header.parity() } {
            let is_later_field = is_frame && (parity == 1) == self.header.top_field_first;
            let scaled = |value: i16| (value * if is_later_field { 3 } else { 1 } + i16::from(value > 0)) >> 1;
            let opposite = Vector {
                x: scaled(vector.x) + differential.x,
                y: scaled(vector.y) + differential.y + 2 * i16::from(parity) - 1,
            };
            let rows = if is_frame {
                Rows { first: parity, step: 2, count: 8 }
            } else {
                Rows { first: 0, step: 1, count: 16 }
            };
            let top = place.row * usize::from(rows.count);
            for (field, vector, average) in [(parity, vector, false), (1 - parity, opposite, true)] {
                let part = Part { direction: 0, field: Some(field), vector, top, rows, average };
                self.fetch::<true>(part, place.column, current, into);
            }
        }
    }

    #[inline(always)]
    fn fetch<const CHROMA: bool>(&self, part: Part, column: usize, current: Option<&Frame>, into: &mut Pixels) {
        let Part { field, rows, .. } = part;
        let predict = self.kernels.predict[usize::from(part.average)];
        let squeeze = u8::from(self.geometry.chroma == Chroma::Yuv420);
        let chroma_first = if rows.step == 1 { rows.first >> squeeze } else { rows.first };
        let chroma_rows = Rows { first: 16 + chroma_first, step: rows.step, count: rows.count >> squeeze };
        let in_own_frame = self.after_first_field && field != Some(self.header.parity());
        let Some(frame) = (if in_own_frame { current } else { self.sources[part.direction] }) else {
            let grey = Window { samples: &[128; 16], stride: 0, right: 0, below: false };
            predict(into, rows, &grey);
            return predict(into, chroma_rows, &grey);
        };

        // A vector that leaves the picture breaks the standard; it stops at the edge.
        let left = 16 * column as i32;
        let top = part.top as i32;
        let width = 16 * self.geometry.columns as i32;
        let height = (16 * self.geometry.rows as i32) >> u8::from(field.is_some());
        let x = i32::from(part.vector.x).max(-2 * left).min(2 * (width - 16 - left));
        let y = i32::from(part.vector.y).max(-2 * top).min(2 * (height - i32::from(rows.count) - top));

        let stride = frame.stride() << u8::from(field.is_some());
        let origin = frame.stride() * usize::from(field.unwrap_or(0));
        let [luma, chroma] = frame.planes();
        let start = origin + (top + (y >> 1)) as usize * stride + (left + (x >> 1)) as usize;
        let window = Window { samples: &luma[start..], stride, right: x as usize & 1, below: y & 1 == 1 };
        predict(into, rows, &window);

        if !CHROMA {
            return;
        }
        let x = x / 2;
        let y = if squeeze == 1 { y / 2 } else { y };
        let start = origin + ((top >> squeeze) + (y >> 1)) as usize * stride + (left + (x & !1)) as usize;
        let right = 2 * (x as usize & 1);
        let below = y & 1 == 1;
        predict(into, chroma_rows, &Window { samples: &chroma[start..], stride, right, below });
    }
}
