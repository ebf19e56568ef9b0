//! Parses the slices of a frame into macroblocks with absolute vectors, and one flat list of levels. No pixel work.

mod macroblock;
mod slice;

use super::coded::{AccessUnit, CodedPicture};
use super::dpb::Presence;
use super::dsp;
use super::entropy::Contexts;
use super::entropy::cabac::CabacReader;
use super::entropy::cavlc::CavlcReader;
use super::macroblock::{Level, Macroblock, Macroblocks};
use super::motion::{Direct, FrameMotion, PictureMotion};
use crate::engine::{Findings, FrameId, Kind, References};
use crate::nal::Recovery;
use crate::nal::unescape;
use slice::{PictureState, SliceOutcome};
use std::sync::Arc;

/// Damage shows late, so this many macroblocks before the point where it does are not trusted either.
const SUSPECT_MACROBLOCKS: usize = 100;

#[derive(Clone)]
pub struct ParsedPicture {
    pub motion: Arc<PictureMotion>,
    levels: Vec<Level>,
    pub residual_bits: usize,
}

/// The levels of one macroblock.
#[derive(Clone, Copy)]
pub struct Levels<'a> {
    pub luma: &'a [Level],
    pub chroma: &'a [Level],
}

impl ParsedPicture {
    pub fn without_levels(motion: PictureMotion) -> Self {
        Self { motion: Arc::new(motion), levels: Vec::new(), residual_bits: 0 }
    }
    pub fn coded(&self) -> &CodedPicture {
        &self.motion.coded
    }

    pub fn macroblocks(&self) -> &Macroblocks {
        &self.motion.macroblocks
    }

    #[inline(always)]
    pub fn levels_of(&self, macroblock: &Macroblock) -> Levels<'_> {
        let (luma, rest) = self.levels[macroblock.first_level as usize..].split_at(macroblock.luma_levels.into());
        Levels { luma, chroma: &rest[..macroblock.chroma_levels.into()] }
    }

    pub fn footprint(&self) -> usize {
        self.coded().footprint() + self.macroblocks().footprint() + size_of_val(&self.levels[..])
    }
}

pub struct Parsed {
    pub unit: Arc<AccessUnit>,
    pub pictures: Vec<ParsedPicture>,
    pub findings: Findings,
    /// See `FrameMotion`.
    pub is_unrecovered: bool,
}

impl Parsed {
    pub fn new(unit: Arc<AccessUnit>, bytes: &[u8], references: &References<&FrameMotion>) -> Self {
        let findings = Findings {
            damaged_slices: unit.damaged_slices,
            follows_loss: unit.follows_loss,
            stuffing_bytes: unit.outline.filler_bytes,
            ..Findings::default()
        };
        let is_unrecovered = unit.recovery == Recovery::Leading;
        let mut parsed = Self { unit: unit.clone(), pictures: Vec::new(), findings, is_unrecovered };
        for picture in &unit.pictures {
            parsed.parse_picture(picture, bytes, references);
        }
        parsed.findings.repeatable = unit.description.references.first().copied().or(unit.concealment);
        let views = unit.pictures.iter().flat_map(|picture| &picture.slices).map(|slice| &slice.views[0]);
        if unit.description.kind != Kind::I {
            parsed.findings.may_use =
                views.flat_map(|view| &view.lists).filter_map(|list| Some(list.first()?.id)).collect();
            parsed.findings.may_use.sort();
            parsed.findings.may_use.dedup();
        }
        if parsed.findings.lost_macroblocks > 0 {
            parsed.findings.used.extend(unit.concealment);
        }
        parsed.is_unrecovered &= unit.recovery != Recovery::Complete;
        parsed.findings.lacks_references |= parsed.is_unrecovered;
        parsed.findings.is_concealable = !parsed.is_unrecovered;
        parsed
    }

    pub fn motion(&self) -> FrameMotion {
        let pictures = self.pictures.iter().map(|picture| picture.motion.clone()).collect();
        FrameMotion { pictures, is_unrecovered: self.is_unrecovered, grades: Vec::new() }
    }

    fn parse_picture(&mut self, picture: &Arc<CodedPicture>, bytes: &[u8], references: &References<&FrameMotion>) {
        let layout = picture.layout;
        let slice_bytes: usize = picture.slices.iter().map(|slice| slice.body.len()).sum();
        let mut state = PictureState {
            macroblocks: Macroblocks::new(layout.macroblocks(), layout.structure.is_field()),
            levels: Vec::with_capacity(slice_bytes.min(1 << 20) * 3 / 2),
            contexts: Contexts::new(layout),
            residual_bits: 0,
        };
        let earlier = self.motion().pictures;
        for (index, slice) in picture.slices.iter().enumerate() {
            let payload = unescape(&bytes[slice.body.start + 1..slice.body.end]);
            let direct = Direct::new(slice, layout, references, self.unit.description.id, &earlier);
            let header = &slice.header;
            let outcome = if header.parameters().pps.cabac {
                dsp::accelerated(
                    #[inline(always)]
                    || slice::parse(CabacReader::new(&payload, header), picture, index, direct, &mut state),
                )
            } else {
                dsp::accelerated(
                    #[inline(always)]
                    || slice::parse(CavlcReader::new(&payload, header), picture, index, direct, &mut state),
                )
            };
            self.note_losses(picture, index, &outcome, &mut state.macroblocks);
            self.note_references(picture, index, &outcome, references);
        }
        let motion = Arc::new(PictureMotion { coded: picture.clone(), macroblocks: state.macroblocks });
        self.pictures.push(ParsedPicture { motion, levels: state.levels, residual_bits: state.residual_bits });
    }

    fn note_losses(
        &mut self,
        picture: &CodedPicture,
        index: usize,
        outcome: &SliceOutcome,
        macroblocks: &mut Macroblocks,
    ) {
        let span = picture.span(index);
        let first = picture.slices[index].first();
        let unit_height = picture.layout.unit_height();
        let suspect = if outcome.is_damaged { SUSPECT_MACROBLOCKS / unit_height } else { 0 };
        let sound_end = outcome.end.saturating_sub(suspect).max(first);
        for lost in [span.start..first, sound_end..span.end].into_iter().filter(|lost| !lost.is_empty()) {
            self.findings.damaged_slices += 1;
            self.findings.lost_macroblocks += unit_height * lost.len();
            slice::lose(picture, index, lost, macroblocks);
        }
    }

    fn note_references(
        &mut self,
        picture: &CodedPicture,
        index: usize,
        outcome: &SliceOutcome,
        references: &References<&FrameMotion>,
    ) {
        let is_unrecovered = |id: FrameId| references.get(id).is_none_or(|frame| frame.is_unrecovered);
        for (list, used) in picture.slices[index].views[0].lists.iter().zip(outcome.used) {
            for (_, reference) in list.iter().enumerate().filter(|(at, _)| used >> at & 1 == 1) {
                let is_other = reference.id != self.unit.description.id;
                self.findings.lacks_references |= reference.presence != Presence::Received;
                self.is_unrecovered |=
                    reference.presence == Presence::Unknown || (is_other && is_unrecovered(reference.id));
                if is_other && !self.findings.used.contains(&reference.id) {
                    self.findings.used.push(reference.id);
                }
            }
        }
    }
}
