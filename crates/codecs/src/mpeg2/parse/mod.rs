//! Parses the slices of a frame into flat arrays of macroblocks and coefficients. It needs no reference picture.

mod block;
mod slice;

use super::dsp;
use super::macroblock::{Coefficient, Macroblock, Partition};
use super::syntax::{CodedFrame, CodedPicture, SLICES, Sequence, sections};
use crate::engine::Kind;
use slice::SliceParser;

pub struct ParsedPicture {
    /// In raster order.
    pub macroblocks: Vec<Macroblock>,
    pub coefficients: Vec<Coefficient>,
}

impl ParsedPicture {
    #[inline(always)]
    pub fn coefficients_of(&self, macroblock: &Macroblock) -> &[Coefficient] {
        &self.coefficients[macroblock.first as usize..][..macroblock.count.into()]
    }
}

#[derive(Default)]
pub struct ParsedFrame {
    /// As in the `CodedFrame`.
    pub pictures: Vec<ParsedPicture>,
    pub damaged_slices: usize,
    /// Macroblocks that no slice gave. They are left as copies from the forward reference.
    pub lost_macroblocks: usize,
    /// Zero bytes after slices.
    pub stuffing_bytes: usize,
    /// Which other frames it predicts from: `FORWARD` and `BACKWARD`.
    pub directions: u8,
    /// It is only good for forecasts: see `sample`.
    pub is_sample: bool,
    /// No stream gave it: it has modes, and no coefficients.
    pub is_authored: bool,
}

impl ParsedFrame {
    /// The bytes that it holds.
    pub fn footprint(&self) -> usize {
        self.pictures.iter().map(|each| size_of_val(&each.macroblocks[..]) + size_of_val(&each.coefficients[..])).sum()
    }
}

/// A sample has one row in this many.
const SAMPLED: usize = 12;

/// A likeness of the frame at a fraction of the work: a few rows are parsed, and each stands in for those around it.
pub fn sample(frame: &CodedFrame, bytes: &[u8]) -> ParsedFrame {
    let geometry = frame.sequence.geometry();
    // MPEG-1's slices need not begin with rows.
    if frame.sequence.mpeg1 || geometry.rows < 2 * SAMPLED {
        return parse(frame, bytes);
    }
    let mut parsed = ParsedFrame { directions: frame.directions(), is_sample: true, ..ParsedFrame::default() };
    for picture in &frame.pictures {
        let rows = picture.header.structure.rows_of(geometry);
        let stand_in = |row: usize| (row / SAMPLED * SAMPLED + SAMPLED / 2).min(rows - 1);
        let mut found = parse_picture(&frame.sequence, picture, bytes, |row| stand_in(row) == row, &mut parsed);
        for row in 0..rows {
            let first = stand_in(row) * geometry.columns;
            found.macroblocks.copy_within(first..first + geometry.columns, row * geometry.columns);
        }
        parsed.pictures.push(found);
    }
    parsed
}

pub fn parse(frame: &CodedFrame, bytes: &[u8]) -> ParsedFrame {
    let mut parsed = ParsedFrame::default();
    for (index, picture) in frame.pictures.iter().enumerate() {
        let found = parse_picture(&frame.sequence, picture, bytes, |_| true, &mut parsed);
        let own_frame = (index == 1 && picture.header.kind == Kind::P).then(|| 1 - picture.header.parity());
        for macroblock in &found.macroblocks {
            let motion = &macroblock.motion;
            let stays_inside = own_frame.is_some_and(|first_field| {
                motion.partition != Partition::DualPrime
                    && (0..motion.parts()).all(|part| motion.field(0, part) == first_field)
            });
            parsed.directions |= if stays_inside { 0 } else { motion.directions };
            parsed.lost_macroblocks += usize::from(macroblock.quantiser_scale == 0);
        }
        parsed.pictures.push(found);
    }
    // What is left of slices after a lost packet may well parse, and show only by the macroblocks that are missing.
    parsed.damaged_slices =
        parsed.damaged_slices.max(parsed.lost_macroblocks.div_ceil(frame.sequence.geometry().columns));
    parsed
}

fn parse_picture(
    sequence: &Sequence,
    picture: &CodedPicture,
    frame: &[u8],
    wanted: impl Fn(usize) -> bool,
    tally: &mut ParsedFrame,
) -> ParsedPicture {
    let geometry = sequence.geometry();
    let bytes = &frame[picture.slices.clone()];
    let lost = Macroblock::lost(&picture.header);
    let mut parsed = ParsedPicture {
        macroblocks: vec![lost; geometry.columns * picture.header.structure.rows_of(geometry)],
        coefficients: Vec::with_capacity(bytes.len().min(1 << 20) * 7 / 4 + 4 * block::ROOM),
    };
    let mut parser = SliceParser::new(sequence, picture);
    for (code, range) in sections(bytes).filter(|(code, _)| SLICES.contains(code)) {
        let body = &bytes[range.start + 4..range.end];
        let row = usize::from(code - 1);
        if wanted(row) {
            let sound = dsp::accelerated(
                #[inline(always)]
                || parser.parse(row, body, &mut parsed),
            );
            tally.damaged_slices += usize::from(sound.is_none());
        }
        tally.stuffing_bytes += stuffing(body);
    }
    parsed.coefficients.truncate(parser.found);
    parsed
}

/// The zero bytes that can go from the end of a slice. Two stay, since its last code may end in them.
pub fn stuffing(slice: &[u8]) -> usize {
    slice.iter().rev().take_while(|&&byte| byte == 0).count().saturating_sub(2)
}
