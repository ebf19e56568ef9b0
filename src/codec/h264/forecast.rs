//! What rate control needs to know of a parsed frame: where its macroblocks copy from, and what it would take at each step.

use super::coded::Layout;
use super::encode::tuning::knob;
use super::macroblock::{Macroblock, Mode};
use super::parse::{Parsed, ParsedPicture};
use super::scaling::step_of;
use crate::video::{BitCurve, Curve, FrameId, Inheritance, Link, POINTS};

/// Every so many macroblocks are looked at. It shares no factor with any common picture width.
const STRIDE: usize = 7;

/// A macroblock's row in the frame. A field's rows take turns with the other field's.
#[inline(always)]
pub fn frame_row(layout: Layout, row: usize) -> usize {
    if layout.structure.is_field() { 2 * row + layout.structure.parity() } else { row }
}

pub fn inheritance(parsed: &Parsed) -> Inheritance {
    let description = &parsed.unit.description;
    let mut references = description.references.clone();
    if parsed.pictures.len() > 1 {
        references.push(description.id);
    }
    let mut links = Vec::new();
    // A second field hands its weight on to the first before that one hands on its own.
    for picture in parsed.pictures.iter().rev().filter(|_| !references.is_empty()) {
        link_picture(picture, &references, &mut links);
    }
    Inheritance::new(description, references, links)
}

fn link_picture(picture: &ParsedPicture, references: &[FrameId], links: &mut Vec<Link>) {
    let (coded, layout) = (picture.coded(), picture.coded().layout);
    let rows = frame_row(layout, layout.rows - 1) | usize::from(layout.structure.is_field());
    let whole = Link::WHOLE * knob("S0", 0.97);
    let (by_fraction, by_bits, bi) = (knob("S1", 0.92), knob("S2", 400.0), knob("S3", 0.47));
    links.reserve(layout.macroblocks());
    for (index, slice) in coded.slices.iter().enumerate().filter(|(_, slice)| slice.header.references[0] > 0) {
        let indices = slice.views[0]
            .lists
            .each_ref()
            .map(|list| list.iter().map(|entry| references.iter().position(|&id| id == entry.id)).collect::<Vec<_>>());
        for mut place in layout.places(coded.span(index)) {
            for _ in 0..layout.unit_height() {
                let macroblock = picture.macroblocks().at(place.address);
                let row = frame_row(layout, place.row);
                let owner = (row * layout.columns + place.column) as u16;
                let quarters = if macroblock.motion.is_uniform { &[0][..] } else { &[0, 3] };
                let kept = whole / quarters.len() as f32 / (1.0 + f32::from(macroblock.residual_bits) / by_bits);
                for prediction in quarters.iter().map(|&quarter| &macroblock.motion.quarters[quarter]) {
                    let kept = if prediction.uses(0) && prediction.uses(1) { kept * bi } else { kept };
                    for list in (0..2).filter(|&list| prediction.uses(list)) {
                        let entry =
                            prediction.references[list] as usize >> u8::from(layout.mbaff && macroblock.is_field);
                        let Some(reference) = indices[list][entry] else { continue };
                        let vector = prediction.vectors[list];
                        let mut to_row =
                            row as i32 + (((i32::from(vector.y) + 32) >> 6) << u8::from(macroblock.is_field));
                        if layout.structure.is_field() {
                            to_row = to_row & !1 | slice.views[0].lists[list][entry].structure.parity() as i32;
                        }
                        let to_column = place.column as i32 + ((i32::from(vector.x) + 32) >> 6);
                        let from = to_row.max(0).min(rows as i32) * layout.columns as i32
                            + to_column.max(0).min(layout.columns as i32 - 1);
                        let smoothing = |component: i16| if component % 4 == 0 { 1.0 } else { by_fraction };
                        let share = (kept * smoothing(vector.x) * smoothing(vector.y)) as u16;
                        links.push(Link { owner, reference: reference as u16, from: from as u16, share });
                    }
                }
                place = layout.below(place);
            }
        }
    }
}

/// A step's place on a curve.
#[inline(always)]
fn point_of(step: f32) -> usize {
    // The exponent and the first bit of the mantissa make a logarithm in half octaves.
    ((step.to_bits() >> 22).saturating_sub(253) as usize).min(POINTS)
}

/// Bits of a sample, by the point at which they go. The last place is for those that never do.
#[derive(Default)]
struct Losses([f32; POINTS + 1]);

impl Losses {
    /// The share that is left at each point, where each loss is spread over the points around it.
    fn left(&self, spread: f32) -> [f32; POINTS] {
        let total = self.0.iter().sum::<f32>().max(1e-3);
        let staying: [f32; 2 * POINTS + 1] =
            std::array::from_fn(|at| 1.0 / (1.0 + ((at as f32 - POINTS as f32 + 0.5) / spread).exp2()));
        std::array::from_fn(|point| {
            self.0.iter().enumerate().map(|(at, bits)| bits * staying[POINTS + point - at]).sum::<f32>() / total
        })
    }
}

pub fn bit_curve(parsed: &Parsed, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
    let (survival, mode_survival, intra_survival) = (knob("C0", 0.9), knob("C1", 3.0), knob("C2", 8.0));
    let mut levels = Losses::default();
    let mut modes = Losses::default();
    let (mut residual_bits, mut slice_bits, mut floor_bits) = (0.0, 0.0, 0.0);
    for picture in &parsed.pictures {
        let (coded, layout) = (picture.coded(), picture.coded().layout);
        let all = &picture.macroblocks().all;
        residual_bits += picture.residual_bits as f32;
        for (index, slice) in coded.slices.iter().enumerate() {
            let per_macroblock = if slice.header.references[0] == 0 { 0.6 } else { 0.04 };
            slice_bits += 8.0 * slice.body.len() as f32;
            floor_bits += slice.header.data_at as f32
                + 24.0
                + per_macroblock * (coded.span(index).len() * layout.unit_height()) as f32;
        }
        let stride = if all.len() < 1000 { 1 } else { STRIDE };
        for (address, macroblock) in all.iter().enumerate().step_by(stride).filter(|(_, own)| own.mode > Mode::Skip) {
            let at = frame_row(layout, address / layout.columns) * layout.columns + address % layout.columns;
            let reach = step_of(macroblock.qp) / factors.and_then(|factors| factors.get(at)).unwrap_or(&1.0);
            let own = picture.levels_of(macroblock);
            let count = (own.luma.len() + own.chroma.len()) as f32;
            let lasting = if macroblock.mode.is_intra() { intra_survival } else { mode_survival };
            modes.0[point_of(reach * lasting * (1.0 + count / 8.0).sqrt())] += mode_bits(macroblock);
            let share = f32::from(macroblock.residual_bits) / count.max(1.0);
            for level in own.luma.iter().chain(own.chroma) {
                levels.0[point_of(survival * reach * f32::from(level.value).abs())] += share;
            }
        }
    }
    let lean_bits = 8.0 * (bytes - parsed.findings.stuffing_bytes) as f32;
    let repeat_bits = (lean_bits - slice_bits + floor_bits).min(lean_bits);
    let residual_bits = residual_bits.min(lean_bits - repeat_bits);
    let other_bits = lean_bits - repeat_bits - residual_bits;
    let (levels, modes) = (levels.left(knob("C3", 0.6)), modes.left(knob("C4", 1.2)));
    let curve =
        Curve(std::array::from_fn(|point| repeat_bits + residual_bits * levels[point] + other_bits * modes[point]));
    BitCurve { curve, repeat_bits }
}

/// Roughly.
fn mode_bits(macroblock: &Macroblock) -> f32 {
    match macroblock.mode {
        Mode::IntraBlocks if macroblock.transform_8x8 => 18.0,
        Mode::IntraBlocks => 50.0,
        mode => 6.0 + 8.0 * mode.parts().len() as f32,
    }
}
