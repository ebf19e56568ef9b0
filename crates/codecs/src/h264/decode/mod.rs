//! Rebuilds frames from parsed pictures. The encoder rebuilds its own with the same parts.

mod deblock;
mod inter;
mod intra;
mod macroblock;
mod residual;
mod site;
mod strengths;

pub use deblock::Deblocker;
pub use inter::{Predictor, Scratch, Sources, Target};
pub use intra::{BlockEdge, ChromaBorder, LumaBorder};
pub use macroblock::SliceDecoder;
pub use residual::{Residual, hadamard_2x2, hadamard_4x4};
pub use site::{Site, Sites};

use super::coded::AccessUnit;
use super::dsp::{self, Pixels};
use super::parse::{Parsed, ParsedPicture};
use crate::engine::References;
use crate::picture::{Frame, FramePool};

pub fn decode(parsed: &Parsed, references: &References<&Frame>, pool: &FramePool) -> Frame {
    let unit = &parsed.unit;
    let mut frame = pool.frame(unit.sps.geometry);
    let sources = Sources { references, own_id: unit.description.id };
    let concealment = unit.concealment.and_then(|id| sources.frame(id, &frame));
    for picture in &parsed.pictures {
        decode_picture(picture, sources, concealment, &mut frame);
    }
    complete_lone_field(unit, &mut frame);
    frame
}

fn decode_picture(picture: &ParsedPicture, sources: Sources, concealment: Option<&Frame>, frame: &mut Frame) {
    let coded = picture.coded();
    let layout = picture.coded().layout;
    let mut deblocker = Deblocker::new(coded, frame);
    let sites = Sites::new(layout, frame);
    let mut pixels = Pixels::default();
    for slice in 0..coded.slices.len() {
        let mut decoder = SliceDecoder::new(picture, slice, sources, concealment, frame);
        dsp::accelerated(
            #[inline(always)]
            || {
                for mut place in layout.places(coded.span(slice)) {
                    for _ in 0..layout.unit_height() {
                        decoder.prefetch(place);
                        sites.prefetch(frame.samples(), place);
                        decoder.decode(place, frame, &mut pixels).store(&pixels, frame);
                        place = layout.below(place);
                    }
                    if place.column + 1 == layout.columns {
                        deblocker.follow(place.unit + 1, picture.macroblocks(), frame);
                    }
                }
            },
        );
    }
}

/// A field without its other half stands for both.
pub fn complete_lone_field(unit: &AccessUnit, frame: &mut Frame) {
    if let [picture] = &unit.pictures[..]
        && picture.layout.structure.is_field()
    {
        let stride = frame.stride();
        let parity = picture.layout.structure.parity();
        for rows in frame.samples_mut().chunks_exact_mut(2 * stride) {
            rows.copy_within(parity * stride..(parity + 1) * stride, (1 - parity) * stride);
        }
    }
}
