//! A picture's lists for pixels that come with no choices of a source's: a unit for each macroblock, with the vector that a
//! search found for it. The encoder starts from these as it would from a source's.

use super::coded::CodedPicture;
use super::picture::{Block, Ctb, Mode, Motion, Picture, Square, Unit, Vector};
use crate::picture::{Fit, Match};
use std::sync::Arc;

const LOG2_MACROBLOCK: u8 = 4;

/// Without matches, all its units are intra.
pub fn propose(coded: Arc<CodedPicture>, matches: Option<&[Match]>) -> Picture {
    let mut picture = Picture::new(coded.clone());
    for (index, segment) in coded.segments.iter().enumerate() {
        for number in coded.span(index) {
            let ctb = picture.open_ctb(number, segment.slice);
            propose_node(&mut picture, &ctb, ctb.square, matches);
            picture.close_ctb(ctb);
        }
    }
    picture
}

fn propose_node(picture: &mut Picture, ctb: &Ctb, square: Square, matches: Option<&[Match]>) {
    let sps = picture.sps();
    let size = sps.size;
    if !square.fits(size) || square.log2_size > LOG2_MACROBLOCK.max(sps.log2_least_unit) {
        return square.quarters_within(size).for_each(|quarter| propose_node(picture, ctb, quarter, matches));
    }
    let macroblock = usize::from(square.y / 16) * sps.geometry().columns + usize::from(square.x / 16);
    let found = matches.map(|matches| matches[macroblock]);
    let motion = found.map_or(Motion::NONE, |found| {
        let vector = Vector { x: found.offset.x as i16, y: found.offset.y as i16 };
        Motion::NONE.with(0, 0, vector, &picture.slice_of(ctb).lists)
    });
    // An intra unit with motion has the encoder try both.
    let mode = if found.is_some_and(|found| found.fit == Fit::Good) { Mode::Inter } else { Mode::Intra };
    let start = picture.mark();
    picture.push_block(square.rectangle(), Block { motion, ..Block::of(square, mode) });
    picture.push_unit(Unit::new(square, mode), start);
}
