//! The rows of a picture that stay the source's, since the viewer has been sent some of their bytes already.

use crate::mpeg2::access::MacroblockAccess;
use crate::mpeg2::dsp::Pixels;
use crate::mpeg2::macroblock::Place;
use crate::mpeg2::syntax::{CodedPicture, Sequence, Structure, sections};
use crate::picture::Frame;

pub struct SentRows<'a> {
    pub rows: usize,
    pub slices: &'a [u8],
}

impl<'a> SentRows<'a> {
    /// None if nothing of the picture is among the first `sent_bytes` of its frame.
    pub fn of(sequence: &Sequence, picture: &CodedPicture, frame: &'a [u8], sent_bytes: usize) -> Option<Self> {
        if sent_bytes <= picture.header_at {
            return None;
        }
        let slices = &frame[picture.slices.clone()];
        let all_rows = sequence.geometry().rows >> u8::from(!picture.header.is_frame());
        let sent_bytes = sent_bytes.saturating_sub(picture.slices.start);
        // A slice's start code counts rows from one. In MPEG-1 a slice may run on into later rows, so none is a safe place.
        let last_sent = sections(slices).take_while(|(_, range)| range.start < sent_bytes).last();
        let rows = if sequence.mpeg1 { all_rows } else { last_sent.map_or(0, |(code, _)| code.into()).min(all_rows) };
        let first_unsent = sections(slices).find(|&(code, _)| usize::from(code) > rows);
        Some(Self { rows, slices: &slices[..first_unsent.map_or(slices.len(), |(_, range)| range.start)] })
    }

    pub fn copy_samples(&self, structure: Structure, source: &Frame, reconstruction: &mut Frame) {
        let mut pixels = Pixels::default();
        for row in 0..self.rows {
            for column in 0..source.geometry().columns {
                source.load(Place { column, row }, structure, &mut pixels);
                reconstruction.store(Place { column, row }, structure, &pixels);
            }
        }
    }
}
