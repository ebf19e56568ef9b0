//! Finds the edges that deblocking filters, and how strongly (H.265 8.7.2). They lie on a grid of 8x8 samples.

use super::planes::{Plane, PlanesMut};
use crate::bits::ones;
use crate::dsp::accelerated;
use crate::hevc::derive::chroma_qp;
use crate::hevc::dsp::{self, Direction, LumaEdge, Sides, filter_chroma_edge, filter_luma_edge};
use crate::hevc::picture::{Cell, Ctb, Picture, Rectangle};
use crate::picture::Sample;

/// β′ and tC′ by Q (table 8-12).
#[rustfmt::skip]
const BETAS: [u8; 52] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15,
    16, 17, 18, 20, 22, 24, 26, 28, 30, 32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56, 58, 60, 62, 64,
];
#[rustfmt::skip]
const TCS: [u8; 54] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1,
    2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 7, 8, 9, 10, 11, 13, 14, 16, 18, 20, 22, 24,
];
const INTRA_STRENGTH: i32 = 2;
/// Vectors that differ by so many quarter samples make an edge.
const LEAST_MOTION_STEP: u16 = 4;

/// A CTB's edges of one direction: a bit at `8 * y + x` for each 8x8 samples, on whose left or top it lies.
#[derive(Clone, Copy, Default)]
struct Edges {
    of_transforms: u64,
    of_predictions: u64,
}

const FIRST_COLUMN: u64 = 0x0101_0101_0101_0101;
const FIRST_ROW: u64 = 0xFF;

/// The left and the top edge of a block within a CTB, where they are on the grid.
#[inline(always)]
fn outline(ctb: &Ctb, area: Rectangle) -> [u64; 2] {
    let x = area.x - i32::from(ctb.square.x);
    let y = area.y - i32::from(ctb.square.y);
    let corner = y / 8 * 8 + x / 8;
    let left = FIRST_COLUMN >> (64 - (area.height + 7) / 8 * 8) << corner;
    let top = FIRST_ROW >> (8 - (area.width + 7) / 8) << corner;
    [if x % 8 == 0 { left } else { 0 }, if y % 8 == 0 { top } else { 0 }]
}

/// The vertical ones and the horizontal ones.
#[inline(always)]
fn edges_of(picture: &Picture, ctb: &Ctb) -> [Edges; 2] {
    let header = &picture.slice_of(ctb).header;
    let mut edges = [Edges::default(); 2];
    if header.filters.deblocking.is_disabled {
        return edges;
    }
    for unit in picture.units_of(ctb) {
        let mut add_transform = |area: Rectangle| {
            edges.iter_mut().zip(outline(ctb, area)).for_each(|(edges, own)| edges.of_transforms |= own);
        };
        add_transform(unit.square.rectangle());
        picture.transforms_of(unit).iter().skip(1).for_each(|transform| add_transform(transform.square.rectangle()));
        for index in 1..unit.partition.count() {
            let area = unit.partition.part(unit.square, index);
            edges.iter_mut().zip(outline(ctb, area)).for_each(|(edges, own)| edges.of_predictions |= own);
        }
    }
    let address = ctb.address as usize;
    let neighbours = [(ctb.square.x > 0).then(|| address - 1), address.checked_sub(picture.sps().ctb_columns())];
    for ((edges, neighbour), border) in edges.iter_mut().zip(neighbours).zip([FIRST_COLUMN, FIRST_ROW]) {
        if !neighbour.is_some_and(|other| picture.filters_between(ctb, &picture.ctbs[other])) {
            edges.of_transforms &= !border;
            edges.of_predictions &= !border;
        }
    }
    edges
}

/// `bS` (8.7.2.4).
#[inline(always)]
fn strength(picture: &Picture, before: Cell, after: Cell, is_transform_edge: bool) -> i32 {
    let p = &picture.blocks[before.block()];
    let q = &picture.blocks[after.block()];
    if p.mode.is_intra() || q.mode.is_intra() {
        INTRA_STRENGTH
    } else if is_transform_edge && (before.has_levels() || after.has_levels()) {
        1
    } else {
        // In another slice, the same index may name another picture.
        let differs = p.motion != q.motion || p.motion.slots != q.motion.slots;
        i32::from(differs && p.motion.distance(&q.motion).is_none_or(|step| step >= LEAST_MOTION_STEP))
    }
}

/// Goes by rows of CTBs, each with its vertical edges first.
pub fn deblock<S: Sample>(picture: &Picture, planes: &mut PlanesMut<S>) {
    let kernels = dsp::kernels::<S>();
    let mut edges = Vec::new();
    let mut luma_edges = Vec::new();
    for row in picture.ctbs.chunks(picture.sps().ctb_columns()) {
        edges.clear();
        edges.extend(row.iter().map(|ctb| edges_of(picture, ctb)));
        for direction in [Direction::Vertical, Direction::Horizontal] {
            luma_edges.clear();
            let mut filter = EdgeFilter { picture, planes, luma_edges: &mut luma_edges };
            accelerated(
                #[inline(always)]
                || {
                    for (ctb, edges) in row.iter().zip(&edges) {
                        match direction {
                            Direction::Vertical => filter.ctb(ctb, Direction::Vertical, edges[0]),
                            Direction::Horizontal => filter.ctb(ctb, Direction::Horizontal, edges[1]),
                        }
                    }
                },
            );
            (kernels.deblock[direction as usize])(planes.at(Plane::Luma, 0, 0), &luma_edges);
        }
    }
}

/// Filters chroma as it goes, and lists luma's edges for the kernel.
struct EdgeFilter<'a, 'p, S> {
    picture: &'a Picture,
    planes: &'a mut PlanesMut<'p, S>,
    luma_edges: &'a mut Vec<LumaEdge>,
}

impl<S: Sample> EdgeFilter<'_, '_, S> {
    #[inline(always)]
    fn ctb(&mut self, ctb: &Ctb, direction: Direction, edges: Edges) {
        let picture = self.picture;
        let header = &picture.slice_of(ctb).header;
        let offsets = header.filters.deblocking;
        let tc = |qp: i32, strength: i32| {
            let index = (qp + 2 * (strength - 1) + offsets.tc_offset).clamp(0, 53);
            if strength == 0 { 0 } else { i16::from(TCS[index as usize]) << (S::BITS - 8) }
        };
        let across = i32::from(direction == Direction::Vertical);
        let down = 1 - across;
        for bit in ones(edges.of_transforms | edges.of_predictions) {
            let x = i32::from(ctb.square.x) + 8 * (bit as i32 % 8);
            let y = i32::from(ctb.square.y) + 8 * (bit as i32 / 8);
            let is_transform_edge = edges.of_transforms >> bit & 1 == 1;
            let first = [picture.cell(x - across, y - down), picture.cell(x, y)];
            let second = [
                picture.cell(x + 4 * down - across, y + 4 * across - down),
                picture.cell(x + 4 * down, y + 4 * across),
            ];
            let mut strengths = [strength(picture, first[0], first[1], is_transform_edge); 2];
            if second != first {
                strengths[1] = strength(picture, second[0], second[1], is_transform_edge);
            }
            if strengths == [0; 2] {
                continue;
            }

            let before = &picture.blocks[first[0].block()];
            let after = &picture.blocks[first[1].block()];
            let sides = Sides { before: !before.is_unfiltered, after: !after.is_unfiltered };
            let qp = (i32::from(before.qp) + i32::from(after.qp) + 1) >> 1;
            let edge = LumaEdge {
                at: self.planes.shared().index(Plane::Luma, x, y) as u32,
                beta: i16::from(BETAS[(qp + offsets.beta_offset).clamp(0, 51) as usize]) << (S::BITS - 8),
                tc: [tc(qp, strengths[0]), tc(qp, strengths[1])],
            };
            if sides == Sides::BOTH {
                self.luma_edges.push(edge);
            } else {
                filter_luma_edge(&mut self.planes.at(Plane::Luma, 0, 0), direction, edge, sides);
            }
            if strengths[0] == INTRA_STRENGTH && (x * across + y * down) % 16 == 0 {
                let [cb, cr] = header.parameters.pps.chroma_qp_offsets;
                let tc = [tc(chroma_qp(qp + cb), INTRA_STRENGTH), tc(chroma_qp(qp + cr), INTRA_STRENGTH)];
                let at = self.planes.shared().index(Plane::Chroma, x, y);
                filter_chroma_edge(&mut self.planes.at(Plane::Luma, 0, 0), direction, at, tc, sides);
            }
        }
    }
}
