//! Codes pictures of our own, such as the demo's, whose motion the caller knows.

use super::{Job, Original, encode};
use crate::bits::BitWriter;
use crate::engine::{Colours, Effort, Kind, Plan, Unreadable, UserData};
use crate::mpeg2::macroblock::{Macroblock, Place};
use crate::mpeg2::parse::{ParsedFrame, ParsedPicture};
use crate::mpeg2::syntax::{
    HeaderReader, PictureHeader, Sequence, USER_DATA, write_colours, write_group, write_picture_header, write_sequence,
};
use crate::picture::{Frame, FramePool};
use std::sync::Arc;

/// How a frame is coded, and what goes with it.
#[derive(Default)]
pub struct FrameCoding<'a> {
    /// For each macroblock.
    pub steps: &'a [f32],
    pub effort: Effort,
    /// Cheaper motion may take the place of the caller's.
    pub free_modes: bool,
    /// No B frame follows an I frame that is shown before it.
    pub is_closed: bool,
    pub colours: Option<Colours>,
    pub user_data: &'a [UserData],
}

pub struct Author {
    sequence: Sequence,
    reader: HeaderReader,
    /// The last two reference frames.
    older: Option<Arc<Frame>>,
    newer: Option<Arc<Frame>>,
    pool: FramePool,
}

impl Author {
    pub fn new(sequence: Sequence) -> Self {
        Self { sequence, reader: HeaderReader::default(), older: None, newer: None, pool: FramePool::default() }
    }

    pub fn last_reference(&self) -> Option<&Frame> {
        self.newer.as_deref()
    }

    /// Codes the next frame in coding order, as one picture or two fields, with the modes that `mode` gives.
    /// Returns its bytes, and what a decoder will make of them.
    pub fn code(
        &mut self,
        source: &Frame,
        headers: &[PictureHeader],
        step: f32,
        mode: impl FnMut(&PictureHeader, Place) -> Macroblock,
    ) -> Result<(Vec<u8>, Arc<Frame>), Unreadable> {
        let steps = vec![step; self.sequence.geometry().macroblocks()];
        self.code_with(source, headers, &FrameCoding { steps: &steps, ..FrameCoding::default() }, mode)
    }

    pub fn code_with(
        &mut self,
        source: &Frame,
        headers: &[PictureHeader],
        coding: &FrameCoding,
        mut mode: impl FnMut(&PictureHeader, Place) -> Macroblock,
    ) -> Result<(Vec<u8>, Arc<Frame>), Unreadable> {
        let first = self.newer.is_none();
        let mut skeleton = BitWriter::default();
        if first || headers.first().is_some_and(|header| header.kind == Kind::I) {
            write_sequence(&mut skeleton, &self.sequence);
            if let Some(colours) = coding.colours {
                write_colours(&mut skeleton, &self.sequence, colours);
            }
            write_group(&mut skeleton, first || coding.is_closed);
        }
        let geometry = self.sequence.geometry();
        let mut parsed = ParsedFrame { is_authored: true, ..ParsedFrame::default() };
        for header in headers {
            write_picture_header(&mut skeleton, header, self.sequence.mpeg1);
            for UserData(data) in coding.user_data {
                skeleton.start_code(USER_DATA);
                data.iter().for_each(|&byte| skeleton.put(byte.into(), 8));
            }
            // An empty slice marks the place for the real ones.
            skeleton.start_code(1);
            let places = (0..header.structure.rows_of(geometry))
                .flat_map(|row| (0..geometry.columns).map(move |column| Place { column, row }));
            let macroblocks = places.map(|place| mode(header, place)).collect();
            parsed.pictures.push(ParsedPicture { macroblocks, coefficients: Vec::new() });
        }
        let bytes = skeleton.finish();
        let coded = self.reader.read(&bytes)?;
        let job = Job {
            coded: &coded,
            bytes: &bytes,
            parsed: &parsed,
            source: Some(Original { pixels: Some(source), ..Original::default() }),
            reference_steps: [&[]; 2],
            references: match coded.kind() {
                Kind::B => [self.older.as_deref(), self.newer.as_deref()],
                Kind::I | Kind::P => [self.newer.as_deref(), None],
            },
            effort: coding.effort,
            free_modes: coding.free_modes,
            always_reconstruct: true,
            pool: &self.pool,
        };
        let encoded = encode(&job, &Plan { steps: coding.steps.to_vec(), ..Plan::default() });
        let reconstruction = Arc::new(encoded.reconstruction.ok_or(Unreadable::Damaged)?);
        if coded.is_reference() {
            self.older = self.newer.replace(reconstruction.clone());
        }
        Ok((encoded.bytes, reconstruction))
    }
}
