//! Inter prediction (H.264 8.4.2).

use crate::engine::{FrameId, References};
use crate::h264::coded::{CodedSlice, Layout, Place};
use crate::h264::dpb::{Presence, Reference, View};
use crate::h264::dsp::{self, Area, Blend, Kernels, Pixels, Window};
use crate::h264::macroblock::{FineVectors, Motion, Part, Prediction, Vector};
use crate::h264::syntax::{Weight, Weighting, Weights};
use crate::picture::Frame;

/// The distance between rows of `Scratch::border`. It leaves room for `Window::REACH`.
const BORDER_STRIDE: usize = 48;

#[derive(Clone, Copy)]
enum Samples<'a> {
    Other(&'a [u8]),
    /// The first field of the frame in hand.
    Own,
    /// Never received.
    Grey,
}

/// An entry of a reference list.
#[derive(Clone, Copy)]
struct Source<'a> {
    samples: Samples<'a>,
    /// From the start of a plane to that of the field.
    offset: usize,
    /// Chroma lies higher or lower in a field of the other parity (table 8-9), by so many eighths.
    chroma_shift: i32,
    weights: Option<Weights>,
    /// It has weights that do something.
    is_weighted: bool,
}

pub struct Scratch {
    second: Pixels,
    /// A window that reaches over the picture's edge, filled up with the samples at that edge.
    border: [u8; 22 * BORDER_STRIDE],
}

impl Default for Scratch {
    fn default() -> Self {
        Self { second: Pixels::default(), border: [0; 22 * BORDER_STRIDE] }
    }
}

/// A macroblock to predict.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub place: Place,
    /// The frame that it is in, as far as it is decoded.
    pub own: &'a Frame,
}

/// One plane of a reference picture. Columns count bytes.
struct Plane<'a> {
    samples: &'a [u8],
    start: usize,
    stride: usize,
    width: i32,
    height: i32,
}

/// Samples of a plane that a prediction reads.
struct Span {
    left: i32,
    top: i32,
    width: i32,
    height: i32,
}

impl Plane<'_> {
    /// Where the span begins, if it lies inside.
    #[inline(always)]
    fn find(&self, span: &Span) -> Option<usize> {
        let margins =
            span.left | span.top | (self.width - span.left - span.width) | (self.height - span.top - span.height);
        if margins < 0 {
            return None;
        }
        let first = self.start + span.top as usize * self.stride + span.left as usize;
        (first + (span.height as usize - 1) * self.stride + Window::REACH + 2 <= self.samples.len()).then_some(first)
    }

    /// Copies the span, with each sample outside replaced by the nearest of its component. A sample has `SIZE` bytes.
    #[inline(never)]
    fn extend<const SIZE: usize>(&self, span: &Span, into: &mut [u8]) {
        const WIDTH: usize = 24;
        let is_inside = span.left >= 0 && span.left + span.width <= self.width;
        let last = self.width / SIZE as i32 - 1;
        for (y, out) in (span.top..span.top + span.height).zip(into.as_chunks_mut::<BORDER_STRIDE>().0) {
            let row = &self.samples[self.start + y.clamp(0, self.height - 1) as usize * self.stride..];
            if is_inside && let Some(run) = row[span.left as usize..].first_chunk::<WIDTH>() {
                out[..WIDTH].copy_from_slice(run);
                continue;
            }
            let row = row[..self.width as usize].as_chunks::<SIZE>().0;
            for (x, sample) in (span.left / SIZE as i32..).zip(out[..span.width as usize].as_chunks_mut::<SIZE>().0) {
                *sample = row[x.max(0).min(last) as usize];
            }
        }
    }
}

/// Predicts the macroblocks that share a view.
pub struct Predictor<'a> {
    kernels: &'static Kernels,
    lists: [Vec<Source<'a>>; 2],
    /// Implicit weights, by the index in list 0 and then in list 1.
    implicit: Vec<i16>,
    stride: usize,
    chroma_start: usize,
    width: i32,
    height: i32,
    /// 1 where two rows of the picture make one of a field.
    row_shift: u32,
}

/// The frames that a picture may predict from.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub references: &'a References<&'a Frame>,
    pub own_id: FrameId,
}

impl<'a> Sources<'a> {
    /// None unless it is held, and as large as `like`.
    pub fn frame(&self, id: FrameId, like: &Frame) -> Option<&'a Frame> {
        self.references.get(id).copied().filter(|frame| frame.geometry() == like.geometry())
    }
}

impl<'a> Predictor<'a> {
    /// One for each of the slice's views.
    pub fn all(slice: &CodedSlice, layout: Layout, sources: Sources<'a>, own: &Frame) -> Vec<Self> {
        slice.views.iter().map(|view| Self::new(view, layout, sources, own)).collect()
    }

    fn new(view: &View, layout: Layout, sources: Sources<'a>, own: &Frame) -> Self {
        let source = |reference: &Reference| Source {
            samples: match sources.frame(reference.id, own) {
                Some(frame) => Samples::Other(frame.samples()),
                None if reference.id == sources.own_id && reference.presence == Presence::Received => Samples::Own,
                None => Samples::Grey,
            },
            offset: reference.structure.parity() * own.stride(),
            chroma_shift: 2 * (view.structure.parity() as i32 - reference.structure.parity() as i32),
            weights: reference.weights,
            is_weighted: reference
                .weights
                .iter()
                .flatten()
                .any(|weight| weight.scale != 1 << weight.shift || weight.offset != 0),
        };
        let mut implicit = Vec::new();
        if view.weighting == Weighting::Implicit {
            for first in &view.lists[0] {
                implicit.extend(view.lists[1].iter().map(|second| view.implicit_weight(first, second)));
            }
        }
        let halving = u32::from(view.structure.is_field());
        Self {
            kernels: dsp::kernels(),
            lists: view.lists.each_ref().map(|list| list.iter().map(source).collect()),
            implicit,
            stride: own.stride() << halving,
            chroma_start: own.chroma_start(),
            width: 16 * layout.columns as i32,
            height: (16 * own.geometry().rows as i32) >> halving,
            row_shift: if layout.mbaff { halving } else { 0 },
        }
    }

    /// The samples of the first reference in each list, which are worth fetching ahead.
    pub fn nearest(&self) -> Vec<&'a [u8]> {
        let firsts = self.lists.iter().filter_map(|list| list.first());
        firsts
            .filter_map(|source| if let Samples::Other(samples) = source.samples { Some(samples) } else { None })
            .collect()
    }

    #[inline(always)]
    pub fn predict(
        &self,
        motion: &Motion,
        fine: &FineVectors,
        target: Target,
        scratch: &mut Scratch,
        into: &mut Pixels,
    ) {
        dsp::apart(
            self.kernels,
            #[inline(always)]
            || {
                if motion.is_uniform {
                    return self.part(&motion.quarters[0], Area::WHOLE, target, scratch, into);
                }
                for &whole in motion.simplest_mode().parts() {
                    for Part { x, y, width, height } in motion.shapes[whole.quarter()].parts_of(whole) {
                        let area = Area { x: 4 * x, y: 4 * y, width: 4 * width, height: 4 * height };
                        self.part(&motion.prediction(fine, x.into(), y.into()), area, target, scratch, into);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn part(&self, prediction: &Prediction, area: Area, target: Target, scratch: &mut Scratch, into: &mut Pixels) {
        let Scratch { second, border } = scratch;
        let list = usize::from(!prediction.uses(0));
        let first = &self.lists[list][prediction.references[list] as usize];
        self.fetch(first, prediction.vectors[list], area, target, border, into);
        if list == 1 || !prediction.uses(1) {
            if let Some(weights) = first.weights.as_ref().filter(|_| first.is_weighted) {
                (self.kernels.weigh)(into, second, area, &weights.map(single));
            }
            return;
        }
        let other = &self.lists[1][prediction.references[1] as usize];
        self.fetch(other, prediction.vectors[1], area, target, border, second);
        let index = prediction.references[0] as usize * self.lists[1].len() + prediction.references[1] as usize;
        let blends = match (self.implicit.get(index), &first.weights, &other.weights) {
            (Some(&weight), ..) if weight != 32 => [Blend { scales: [64 - weight, weight], shift: 6, offset: 0 }; 3],
            (_, Some(a), Some(b)) if first.is_weighted || other.is_weighted => [0, 1, 2].map(|at| double(a[at], b[at])),
            _ => return (self.kernels.average)(into, second, area),
        };
        (self.kernels.weigh)(into, second, area, &blends);
    }

    #[inline(always)]
    fn fetch(&self, source: &Source, vector: Vector, area: Area, target: Target, border: &mut [u8], into: &mut Pixels) {
        let samples = match source.samples {
            Samples::Other(samples) => samples,
            Samples::Own => target.own.samples(),
            Samples::Grey => return fill_grey(area, into),
        };
        let x = 4 * (16 * target.place.column as i32 + i32::from(area.x)) + i32::from(vector.x);
        let y = 4 * (16 * (target.place.row >> self.row_shift) as i32 + i32::from(area.y)) + i32::from(vector.y);
        let width = i32::from(area.width);
        let height = i32::from(area.height);
        let luma = Plane { samples, start: source.offset, stride: self.stride, width: self.width, height: self.height };
        let fraction = [x as u8 % 4, y as u8 % 4];
        let [across, down] = fraction.map(|fraction| i32::from(fraction != 0));
        let span = Span {
            left: (x >> 2) - 2 * across,
            top: (y >> 2) - 2 * down,
            width: width + 5 * across,
            height: height + 5 * down,
        };
        let mut taps = window::<1>(&luma, &span, fraction, border);
        taps.origin += 2 * (across as usize + down as usize * taps.stride);
        (self.kernels.interpolate_luma)(into, area, &taps);

        let y = y + source.chroma_shift;
        let chroma = Plane { start: self.chroma_start + source.offset, height: self.height / 2, ..luma };
        let fraction = [x as u8 % 8, y as u8 % 8];
        let [across, down] = fraction.map(|fraction| i32::from(fraction != 0));
        let span = Span { left: 2 * (x >> 3), top: y >> 3, width: width + 2 * across, height: height / 2 + down };
        (self.kernels.interpolate_chroma)(into, area, &window::<2>(&chroma, &span, fraction, border));
    }
}

/// With its origin at the start of the span.
#[inline(always)]
fn window<'a, const SIZE: usize>(
    plane: &Plane<'a>,
    span: &Span,
    fraction: [u8; 2],
    border: &'a mut [u8],
) -> Window<'a> {
    if let Some(origin) = plane.find(span) {
        return Window { samples: plane.samples, origin, stride: plane.stride, fraction };
    }
    plane.extend::<SIZE>(span, border);
    Window { samples: border, origin: 0, stride: BORDER_STRIDE, fraction }
}

#[cold]
fn fill_grey(area: Area, into: &mut Pixels) {
    area.luma_rows().chain(area.chroma_rows()).for_each(|row| into.0[row][area.columns()].fill(128));
}

#[inline(always)]
fn single(weight: Weight) -> Blend {
    Blend { scales: [weight.scale, 0], shift: weight.shift, offset: weight.offset }
}

#[inline(always)]
fn double(first: Weight, second: Weight) -> Blend {
    Blend {
        scales: [first.scale, second.scale],
        shift: first.shift + 1,
        offset: (first.offset + second.offset + 1) >> 1,
    }
}
