//! Codes a P or B picture as a repeat of the last reference, in the fewest bits.

use super::PictureJob;
use super::levels::Levels;
use super::writer::SliceWriter;
use crate::mpeg2::access::MacroblockAccess;
use crate::mpeg2::dsp::Pixels;
use crate::mpeg2::macroblock::{Macroblock, Motion, Partition, Place};
use crate::mpeg2::predict::Predictor;
use crate::mpeg2::syntax::Structure;
use crate::picture::Frame;

pub fn code(job: &PictureJob, mut reconstruction: Option<&mut Frame>, writer: &mut SliceWriter) {
    let header = &job.header;
    let levels = Levels::default();
    let predictor = Predictor::new(header, job.sequence.geometry(), job.references, job.second_field);
    let interlaced = !header.progressive_frame && !job.second_field && (header.is_adaptive() || !header.is_frame());
    let mut pixels = Pixels::default();
    for (place, _, _) in job.macroblocks() {
        let mut motion = Motion::still(header);
        // Showing two moments again and again would judder. Where things move, both fields copy the later one.
        if interlaced && job.references[0].is_some_and(|frame| moves(frame, place, header.structure, &mut pixels)) {
            (motion.partition, motion.fields) = match header.structure {
                Structure::Frame => (Partition::Split, 3 * u8::from(header.top_field_first)),
                _ => (Partition::Whole, 1 - header.parity()),
            };
        }
        writer.put(place, &Macroblock { motion, quantiser_scale: 2, ..Macroblock::default() }, &levels);
        if let Some(frame) = &mut reconstruction {
            predictor.predict(&motion, place, Some(frame), &mut pixels);
            frame.store(place, header.structure, &pixels);
        }
    }
}

/// Whether neighbouring lines differ clearly more than lines of the same field do.
fn moves(frame: &Frame, place: Place, structure: Structure, scratch: &mut Pixels) -> bool {
    let rows = if structure == Structure::Frame { place.row..=place.row } else { 2 * place.row..=2 * place.row + 1 };
    rows.into_iter().any(|row| {
        frame.load(Place { row, ..place }, Structure::Frame, scratch);
        let change = |apart: usize| -> u32 {
            let upper = scratch.0[..14].as_flattened();
            let lower = scratch.0[apart..].as_flattened();
            upper.iter().zip(lower).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
        };
        change(1) > change(2) * 5 / 4 + 14 * 16 * 2
    })
}
