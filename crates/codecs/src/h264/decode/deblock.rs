//! Walks a picture's edges for the deblocking filter (H.264 8.7).

use super::site::{Site, Sites};
use super::strengths::{Direction, Side, between_inter};
use crate::h264::coded::{CodedPicture, CodedSlice, Place};
use crate::h264::dsp::{self, Edge, Filter, Kernels, Strengths, filter_chroma_line, filter_luma_line};
use crate::h264::macroblock::{Macroblock, Macroblocks, Mode};
use crate::h264::neighbours::{Bounds, LeftPair, Neighbours};
use crate::picture::Frame;

/// Below this index, nothing is filtered. The tables begin there.
const FIRST_INDEX: i32 = 16;

/// Table 8-16.
const ALPHAS: [u8; 36] = [
    4, 4, 5, 6, 7, 8, 9, 10, 12, 13, 15, 17, 20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80, 90, 101, 113, 127,
    144, 162, 182, 203, 226, 255, 255,
];
const BETAS: [u8; 36] = [
    2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 6, 6, 7, 7, 8, 8, 9, 9, 10, 10, 11, 11, 12, 12, 13, 13, 14, 14, 15, 15, 16, 16, 17,
    17, 18, 18,
];

/// Table 8-17, for strengths 1, 2 and 3.
const CLIPS: [[i8; 36]; 3] = [
    [0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13],
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 8, 10, 11, 12, 13, 15, 17],
    [
        0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20,
        23, 25,
    ],
];

/// What one slice makes of each QP.
struct Filters {
    by_qp: [Filter; 64],
    chroma_qps: [[u8; 2]; 64],
}

impl Filters {
    fn new(slice: &CodedSlice) -> Self {
        let deblocking = slice.header.deblocking;
        let scaling = slice.header.parameters().scaling();
        let filter = |qp: usize| {
            let index = |offset: i8| usize::try_from((qp as i32 + i32::from(offset)).min(51) - FIRST_INDEX).ok();
            match index(deblocking.alpha_offset).zip(index(deblocking.beta_offset)) {
                Some((a, b)) => Filter {
                    clips: [-1, CLIPS[0][a], CLIPS[1][a], CLIPS[2][a]],
                    alpha: ALPHAS[a].into(),
                    beta: BETAS[b].into(),
                },
                None => Filter { clips: [-1; 4], alpha: 0, beta: 0 },
            }
        };
        Self { by_qp: std::array::from_fn(filter), chroma_qps: std::array::from_fn(|qp| scaling.chroma_qps(qp as u8)) }
    }

    #[inline(always)]
    fn between(&self, before: u8, after: u8) -> Filter {
        self.by_qp[usize::from((before + after).div_ceil(2)) % 64]
    }

    #[inline(always)]
    fn chroma_between(&self, before: u8, after: u8) -> [Filter; 2] {
        let before = self.chroma_qps[usize::from(before) % 64];
        let after = self.chroma_qps[usize::from(after) % 64];
        [self.between(before[0], after[0]), self.between(before[1], after[1])]
    }
}

/// It must stay a row of macroblocks or pairs behind their decoding, since intra prediction reads unfiltered samples.
pub struct Deblocker<'a> {
    kernels: &'static Kernels,
    picture: &'a CodedPicture,
    sites: Sites,
    /// The next unit to filter, and its slice.
    next: usize,
    slice: usize,
    filters: Filters,
}

impl<'a> Deblocker<'a> {
    pub fn new(picture: &'a CodedPicture, frame: &Frame) -> Self {
        let sites = Sites::new(picture.layout, frame);
        Self { kernels: dsp::kernels(), picture, sites, next: 0, slice: 0, filters: Filters::new(&picture.slices[0]) }
    }

    /// Filters what no longer serves intra prediction, now that so many units are decoded.
    pub fn follow(&mut self, decoded: usize, macroblocks: &Macroblocks, frame: &mut Frame) {
        let layout = self.picture.layout;
        let end = if decoded == layout.units() {
            decoded
        } else {
            (decoded / layout.columns).saturating_sub(1) * layout.columns
        };
        while self.next < end {
            let span = self.picture.span(self.slice);
            if self.next == span.end {
                self.slice += 1;
                self.filters = Filters::new(&self.picture.slices[self.slice]);
                continue;
            }
            let units = self.next..span.end.min(end);
            self.next = units.end;
            let deblocking = self.picture.slices[self.slice].header.deblocking;
            if deblocking.is_off {
                continue;
            }
            let bounds = Bounds { layout, first_unit: if deblocking.stays_within_slice { span.start } else { 0 } };
            let mut pass = Pass { deblocker: self, macroblocks, samples: frame.samples_mut() };
            dsp::apart(
                self.kernels,
                #[inline(always)]
                || {
                    for mut place in layout.places(units) {
                        for _ in 0..layout.unit_height() {
                            pass.macroblock(bounds, place);
                            place = layout.below(place);
                        }
                    }
                },
            );
        }
    }
}

struct Pass<'a> {
    deblocker: &'a Deblocker<'a>,
    macroblocks: &'a Macroblocks,
    samples: &'a mut [u8],
}

impl<'a> Pass<'a> {
    #[inline(always)]
    fn macroblock(&mut self, bounds: Bounds, place: Place) {
        let macroblock = self.macroblocks.at(place.address);
        if macroblock.mode == Mode::Lost {
            return;
        }
        let neighbours = bounds.neighbours(self.macroblocks, place, macroblock.is_field);
        let site = self.deblocker.sites.at(place, macroblock.is_field);
        let own = self.side(macroblock, place.row);
        let has_inner_edges =
            macroblock.mode.is_intra() | (macroblock.coded_blocks != 0) | !macroblock.motion.is_uniform;
        if neighbours.left_pair == LeftPair::Alike {
            self.outer_edge(Direction::Vertical, site, neighbours.left[0], own, place.row);
        } else {
            self.mixed_left_edge(site, &neighbours, macroblock);
        }
        if has_inner_edges {
            self.inner_edges(Direction::Vertical, site, own);
        }
        if !macroblock.is_field && self.macroblocks.at(neighbours.above).is_field {
            self.edge_below_fields(site, neighbours.above, own);
        } else {
            self.outer_edge(Direction::Horizontal, site, neighbours.above, own, place.row);
        }
        if has_inner_edges {
            self.inner_edges(Direction::Horizontal, site, own);
        }
    }

    #[inline(always)]
    fn side(&self, macroblock: &'a Macroblock, row: usize) -> Side<'a> {
        let slice = &self.deblocker.picture.slices[usize::from(macroblock.slice)];
        Side { macroblock, view: slice.view(macroblock.is_field, row) }
    }

    /// A field macroblock's neighbour has its parity, or else it is a frame one and its motion does not matter.
    #[inline(always)]
    fn outer_edge(&mut self, direction: Direction, site: Site, neighbour: usize, own: Side<'a>, row: usize) {
        let Some(other) = self.macroblocks.all.get(neighbour) else { return };
        let ours = own.macroblock;
        let is_same_slice = other.slice == ours.slice;
        let strengths = if other.mode.is_intra() | ours.mode.is_intra() {
            let spans_fields = direction == Direction::Horizontal && (ours.is_field | other.is_field);
            if spans_fields { Strengths::all(3) } else { Strengths::STRONG }
        } else if is_same_slice
            & (other.is_field == ours.is_field)
            & (other.coded_blocks | ours.coded_blocks == 0)
            & other.motion.is_uniform
            & ours.motion.is_uniform
            & (other.motion.quarters[0] == ours.motion.quarters[0])
        {
            return;
        } else {
            let before = if is_same_slice { Side { macroblock: other, ..own } } else { self.side(other, row) };
            between_inter(self.macroblocks, direction, 0, before, own)
        };
        self.filter(direction, site, 0, strengths, [other.qp, ours.qp]);
    }

    #[inline(always)]
    fn inner_edges(&mut self, direction: Direction, site: Site, own: Side) {
        let macroblock = own.macroblock;
        let lines = if macroblock.transform_8x8 { 2..3 } else { 1..4 };
        for line in lines {
            let strengths = match macroblock.mode.is_intra() {
                true => Strengths::all(3),
                false => between_inter(self.macroblocks, direction, line, own, own),
            };
            self.filter(direction, site, line, strengths, [macroblock.qp; 2]);
        }
    }

    /// The edge before a column or a row of blocks, and the chroma edge that goes with it, if any does.
    #[inline(always)]
    fn filter(
        &mut self,
        direction: Direction,
        site: Site,
        line: usize,
        strengths: Strengths,
        [before, after]: [u8; 2],
    ) {
        if strengths == Strengths::NONE {
            return;
        }
        let Deblocker { kernels, filters, .. } = self.deblocker;
        let (luma_step, chroma_step) =
            if direction == Direction::Vertical { (4, 4) } else { (4 * site.stride, 2 * site.stride) };
        let luma = filters.between(before, after);
        if luma.alpha > 0 {
            let edge = Edge { origin: site.luma + line * luma_step, stride: site.stride };
            kernels.deblock_luma[direction as usize](self.samples, edge, strengths, luma);
        }
        if line.is_multiple_of(2) {
            let chroma = filters.chroma_between(before, after);
            if chroma[0].alpha | chroma[1].alpha > 0 {
                let edge = Edge { origin: site.chroma + line * chroma_step, stride: site.stride };
                kernels.deblock_chroma[direction as usize](self.samples, edge, strengths, &chroma);
            }
        }
    }

    /// A frame macroblock below a pair of field ones is filtered against each of them, in its own lines of that parity.
    #[inline(always)]
    fn edge_below_fields(&mut self, site: Site, bottom: usize, own: Side<'a>) {
        for (parity, address) in [bottom - self.deblocker.picture.layout.columns, bottom].into_iter().enumerate() {
            let offset = parity * site.stride;
            let field = Site { luma: site.luma + offset, chroma: site.chroma + offset, stride: 2 * site.stride };
            self.outer_edge(Direction::Horizontal, field, address, own, parity);
        }
    }

    /// Between a frame pair and a field pair, eight of our lines meet each of the two macroblocks to the left.
    #[inline(always)]
    fn mixed_left_edge(&mut self, site: Site, neighbours: &Neighbours, own: &Macroblock) {
        let filters = &self.deblocker.filters;
        for half in 0..2 {
            let other = self.macroblocks.at(neighbours.left[0] + half * self.deblocker.picture.layout.columns);
            let luma = filters.between(other.qp, own.qp);
            let chroma = filters.chroma_between(other.qp, own.qp);
            let own_line = |line: usize, count: usize| if own.is_field { half * count + line } else { 2 * line + half };
            for segment in 0..4 {
                let own_row = own_line(2 * segment, 8) / 4;
                let other_row =
                    if own.is_field { segment } else { segment / 2 + 2 * usize::from(neighbours.is_bottom) };
                let is_coded = (own.coded_blocks >> (4 * own_row) | other.coded_blocks >> (4 * other_row + 3)) & 1 == 1;
                let strength = if own.mode.is_intra() || other.mode.is_intra() { 4 } else { 1 + u8::from(is_coded) };
                for line in [2 * segment, 2 * segment + 1] {
                    filter_luma_line(self.samples, site.luma + own_line(line, 8) * site.stride, 1, strength, luma);
                }
                for (component, filter) in chroma.into_iter().enumerate() {
                    filter_chroma_line(
                        self.samples,
                        site.chroma + own_line(segment, 4) * site.stride + component,
                        2,
                        strength,
                        filter,
                    );
                }
            }
        }
    }
}
