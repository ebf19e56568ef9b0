//! Applies each CTB's sample adaptive offsets (H.265 8.7.3).
//!
//! A CTB reads its neighbours as deblocking left them. So a row of CTBs is copied before the row above it changes.

use super::planes::{Plane, PlanesMut};
use crate::hevc::dsp::{self, Area, Offsets, blocks};
use crate::hevc::picture::{Ctb, Picture, Rectangle, SaoKind, SaoPlane};
use crate::picture::Sample;

/// A copy has so many samples on each side of the CTB's, and a row above and below.
const MARGIN: usize = 2;
/// From a sample to its later neighbour, across and down, by `SaoEoClass`.
const NEIGHBOURS: [[i32; 2]; 4] = [[1, 0], [0, 1], [1, 1], [-1, 1]];

fn parameters(ctb: &Ctb, plane: Plane) -> &SaoPlane {
    if plane == Plane::Luma { &ctb.sao.luma } else { &ctb.sao.chroma }
}

pub fn apply_sao<S: Sample>(picture: &Picture, planes: &mut PlanesMut<S>) {
    let sps = picture.sps();
    for plane in Plane::BOTH {
        let has_offsets = |ctb: &&Ctb| parameters(ctb, plane).kind != SaoKind::None;
        if !picture.ctbs.iter().any(|ctb| has_offsets(&ctb)) {
            continue;
        }
        let stride = sps.size.width.next_multiple_of(64) + 16;
        let length = stride * (plane.rows(1 << sps.log2_ctb) + 2);
        let mut current = Strip { samples: vec![S::default(); length], stride, plane };
        let mut next = Strip { samples: vec![S::default(); length], stride, plane };
        let rows = picture.ctbs.chunks(sps.ctb_columns());
        let mut row_above: &[Ctb] = &[];
        for row in rows.chain([&[][..]]) {
            row.iter().filter(has_offsets).for_each(|ctb| next.copy(picture, ctb, planes));
            row_above.iter().filter(has_offsets).for_each(|ctb| current.apply(picture, ctb, planes));
            std::mem::swap(&mut current, &mut next);
            row_above = row;
        }
    }
}

/// The samples of a row of CTBs before their offsets.
struct Strip<S> {
    samples: Vec<S>,
    stride: usize,
    plane: Plane,
}

impl<S: Sample> Strip<S> {
    fn copy(&mut self, picture: &Picture, ctb: &Ctb, planes: &PlanesMut<S>) {
        let size = picture.sps().size;
        let area = ctb.square.within(size);
        let x = area.x as usize;
        let left = x.saturating_sub(MARGIN);
        let right = (x + area.width as usize + MARGIN).min(size.width);
        let top = self.plane.rows(area.y);
        let bottom = (top + self.plane.rows(area.height) + 1).min(self.plane.rows(size.height as i32));
        let from = planes.shared().at(self.plane, left as i32, 0);
        for y in top.saturating_sub(1)..bottom {
            let start = (y + 1 - top) * self.stride + left + MARGIN;
            self.samples[start..][..right - left].copy_from_slice(from.row(y, right - left));
        }
    }

    fn apply(&self, picture: &Picture, ctb: &Ctb, planes: &mut PlanesMut<S>) {
        let plane = self.plane;
        let sao = parameters(ctb, plane);
        let area = ctb.square.within(picture.sps().size);
        let spacing = 1 + plane as i32;
        let step = if let SaoKind::Edge(class) = sao.kind { Some(NEIGHBOURS[usize::from(class)]) } else { None };
        let offsets = Offsets {
            neighbour: step.map(|[across, down]| (down * self.stride as i32 + across * spacing) as usize),
            first_bands: sao.first_bands,
            values: sao.offsets,
        };
        let from = Area { samples: &self.samples[area.x as usize..], stride: self.stride };
        (dsp::kernels::<S>().offset)(from, planes.at(plane, area.x, area.y), plane.extent(area), &offsets);

        if let Some([across, down]) = step {
            self.restore_border(picture, ctb, [across, down], planes);
            self.restore_border(picture, ctb, [-across, -down], planes);
        }
        let parameters = &picture.coded.parameters;
        if parameters.pps.has_lossless_units || parameters.sps.pcm.is_some() {
            for unit in picture.units_of(ctb).iter().filter(|unit| picture.blocks_of(unit)[0].is_unfiltered) {
                self.restore(ctb, unit.square.rectangle(), planes);
            }
        }
    }

    /// Takes the offsets back where the neighbour that lies this step away is in a CTB that may not be read.
    fn restore_border(&self, picture: &Picture, ctb: &Ctb, [across, down]: [i32; 2], planes: &mut PlanesMut<S>) {
        let sps = picture.sps();
        let area = ctb.square.within(sps.size);
        // A chroma sample covers two of luma each way.
        let thickness = 1 + self.plane as i32;
        let is_barred = |across: i32, down: i32| {
            let column = usize::try_from((area.x >> sps.log2_ctb) + across).ok().filter(|&own| own < sps.ctb_columns());
            let row = usize::try_from((area.y >> sps.log2_ctb) + down).ok();
            let other = column.zip(row).and_then(|(column, row)| picture.ctbs.get(row * sps.ctb_columns() + column));
            other.is_none_or(|other| !picture.filters_between(ctb, other))
        };
        let outer = |start: i32, length: i32, step: i32| if step < 0 { start } else { start + length - thickness };
        let inner = |start: i32, step: i32| if step < 0 { start + thickness } else { start };
        let edge_x = outer(area.x, area.width, across);
        let edge_y = outer(area.y, area.height, down);
        if across != 0 && is_barred(across, 0) {
            let height = area.height - thickness * down.abs();
            self.restore(ctb, Rectangle { x: edge_x, y: inner(area.y, down), width: thickness, height }, planes);
        }
        if down != 0 && is_barred(0, down) {
            let width = area.width - thickness * across.abs();
            self.restore(ctb, Rectangle { x: inner(area.x, across), y: edge_y, width, height: thickness }, planes);
        }
        if across != 0 && down != 0 && is_barred(across, down) {
            self.restore(ctb, Rectangle { x: edge_x, y: edge_y, width: thickness, height: thickness }, planes);
        }
    }

    fn restore(&self, ctb: &Ctb, area: Rectangle, planes: &mut PlanesMut<S>) {
        let row = 1 + self.plane.rows(area.y - i32::from(ctb.square.y));
        let from = Area { samples: &self.samples[row * self.stride + area.x as usize + MARGIN..], stride: self.stride };
        blocks::copy(from, planes.at(self.plane, area.x, area.y), self.plane.extent(area));
    }
}
