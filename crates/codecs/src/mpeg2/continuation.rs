//! Makes a P picture of an I picture, for a viewer who needs no place to start and has the reference before it.
//!
//! Its GOP header goes, since an I picture must follow one. So `temporal_reference` counts on (H.262 6.3.9).

use super::author::{forward_f_codes, motion_of};
use super::macroblock::{FORWARD, Macroblock};
use super::parse::{ParsedFrame, ParsedPicture};
use super::syntax::{CodedFrame, GROUP, PICTURE, PictureHeader, sections, write_picture_header};
use crate::bits::{BitReader, BitWriter, overwrite};
use crate::engine::{Encoded, Kind};
use crate::picture::Match;

const TEMPORAL_REFERENCE_BITS: u32 = 10;

/// Counts the frames of a GOP by their `temporal_reference`.
#[derive(Clone, Copy, Default)]
pub struct GroupLength(u16);

impl GroupLength {
    /// For each frame. If it has a GOP header, returns the length of the GOP that this ends.
    pub fn advance(&mut self, frame: &CodedFrame) -> Option<u16> {
        let ended = frame.has_group_header.then(|| std::mem::take(&mut self.0));
        self.0 = self.0.max(frame.pictures[0].header.temporal_reference + 1);
        ended
    }
}

/// MPEG-1 and field pictures are rare on live links, and keep their I pictures.
pub fn is_possible(frame: &CodedFrame) -> bool {
    frame.kind() == Kind::I && !frame.sequence.mpeg1 && frame.pictures[0].header.is_frame()
}

/// The frame's headers as if it were a P frame with this motion.
pub fn headers(key: &CodedFrame, matches: &[Match]) -> CodedFrame {
    let mut frame = CodedFrame { closed: false, ..key.clone() };
    let header = &mut frame.pictures[0].header;
    header.kind = Kind::P;
    header.f_code = [forward_f_codes(matches), [15; 2]];
    frame
}

pub fn modes(key: &ParsedFrame, header: &PictureHeader, matches: &[Match]) -> ParsedFrame {
    let proposal = |(source, found): (&Macroblock, &Match)| Macroblock {
        motion: motion_of(header, found),
        field_dct: source.field_dct,
        ..Macroblock::default()
    };
    let macroblocks = key.pictures[0].macroblocks.iter().zip(matches).map(proposal).collect();
    let pictures = vec![ParsedPicture { macroblocks, coefficients: Vec::new() }];
    ParsedFrame { pictures, directions: FORWARD, is_authored: true, ..ParsedFrame::default() }
}

/// Makes the headers of a frame that was recoded as a P frame say so.
pub fn rewrite_headers(header: &PictureHeader, frame: &mut Encoded) {
    frame.is_continuation = true;
    let mut bits = BitWriter::default();
    write_picture_header(&mut bits, header, false);
    let written = bits.finish();
    let headers: Vec<_> = sections(&frame.bytes).filter(|(code, _)| [GROUP, PICTURE].contains(code)).collect();
    for (code, range) in headers.into_iter().rev() {
        // The coding extension was corrected in its place.
        let new = sections(&written).find(|(own, _)| *own == code).map_or(&[][..], |(_, range)| &written[range]);
        frame.splice(range, new);
    }
}

pub fn shift_temporal_references(shift: u32, frame: &mut [u8]) {
    let pictures = sections(frame).filter(|(code, _)| *code == PICTURE);
    let headers: Vec<_> =
        pictures.map(|(_, range)| range.start + 4..range.end).filter(|range| range.len() >= 2).collect();
    for range in headers {
        let own = BitReader::new(&frame[range.clone()]).read(TEMPORAL_REFERENCE_BITS);
        let shifted = own.wrapping_add(shift) % (1 << TEMPORAL_REFERENCE_BITS);
        overwrite(&mut frame[range], 0, TEMPORAL_REFERENCE_BITS as usize, shifted);
    }
}
