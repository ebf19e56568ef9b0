//! Chooses the coding options of a recoded picture: scale type, DC precision and intra code table.

use crate::engine::Plan;
use crate::mpeg2::parse::ParsedPicture;
use crate::mpeg2::scan::in_scan_order;
use crate::mpeg2::syntax::{CodedPicture, PictureHeader, Sequence};
use crate::mpeg2::vlc::{RUN_LEVEL_CODES, codes};

/// From this step on, the linear scale's top of 62 is too near.
const NON_LINEAR_FROM: f32 = 40.0;

pub fn choose(sequence: &Sequence, picture: &CodedPicture, parsed: &ParsedPicture, plan: &Plan) -> PictureHeader {
    let mut header = picture.header;
    // A direction that the source never uses has no range, but a repeat or a concealment may need a zero vector.
    header.f_code[..header.kind as usize].as_flattened_mut().iter_mut().filter(|f| **f == 15).for_each(|f| *f = 1);
    if sequence.mpeg1 {
        return header;
    }
    header.concealment_vectors = false;
    let finest = plan.steps.iter().copied().fold(f32::MAX, f32::min);
    let mean = plan.steps.iter().sum::<f32>() / plan.steps.len() as f32;
    header.non_linear_scale |= mean > NON_LINEAR_FROM;
    // The DC's step, 8 >> precision, has no reason to be much finer than the others.
    let useful = (8.0 / finest).log2().ceil().clamp(0.0, 3.0) as u8;
    header.dc_precision = header.dc_precision.min(useful);
    header.intra_vlc = prefers_table_one(picture, parsed, mean).unwrap_or(header.intra_vlc);
    header
}

/// Counts the bits of a sample of intra macroblocks, roughly requantised, under both tables.
fn prefers_table_one(picture: &CodedPicture, parsed: &ParsedPicture, step: f32) -> Option<bool> {
    let weights = in_scan_order(&picture.matrices.intra[0], picture.header.alternate_scan);
    let mut bits = [0u32; 2];
    for macroblock in parsed.macroblocks.iter().step_by(41).filter(|macroblock| macroblock.motion.is_intra()) {
        let scale = step.max(macroblock.quantiser_scale.into());
        let mut last = 0;
        for coefficient in parsed.coefficients_of(macroblock) {
            let position = usize::from(coefficient.position);
            let level =
                (16.0 * f32::from(coefficient.value.abs()) / (scale * f32::from(weights[position])) + 0.3) as usize;
            if position == 0 || level > 0 {
                for (table, bits) in bits.iter_mut().enumerate() {
                    *bits += u32::from(match position {
                        0 => codes::END_OF_BLOCK[table].1,
                        _ => RUN_LEVEL_CODES[table].length[level.min(63)][position - last - 1],
                    });
                }
                last = position;
            }
        }
    }
    (bits[0] != bits[1]).then_some(bits[1] < bits[0])
}
