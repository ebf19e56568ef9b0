//! Parses a picture's slice segments into its lists (H.265 7.3.8).

mod bins;
mod motion;
mod residual;
mod sao;
mod transform;
mod unit;

use super::coded::{AccessUnit, CodedPicture};
use super::derive::QpPredictor;
use super::entropy::ModelKeeper;
use super::picture::{Block, Ctb, Mode, Picture, ReferenceMotion, Square, Unit};
use super::syntax::NalHeader;
use crate::cabac::Decoder;
use crate::dsp::accelerated;
use crate::engine::{Findings, References};
use crate::nal::{Recovery, data_bits, unescape};
use bins::Bins;
use std::sync::Arc;
use unit::CtbParser;

/// A value that the syntax does not allow.
pub struct Damage;

pub struct Parsed {
    pub unit: Arc<AccessUnit>,
    pub picture: Arc<Picture>,
    pub findings: Findings,
    /// See `ReferenceMotion`.
    pub is_unrecovered: bool,
}

impl Parsed {
    /// `references` has the pictures whose motion is known.
    pub fn new(unit: Arc<AccessUnit>, bytes: &[u8], references: &References<&ReferenceMotion>) -> Self {
        let coded = &unit.picture;
        let mut parser = PictureParser {
            picture: Picture::new(coded.clone()),
            keeper: ModelKeeper::new(coded),
            qp: QpPredictor::default(),
            next: 0,
            lost_samples: 0,
        };
        parser.picture.levels.reserve(bytes.len());
        let mut damaged_slices = unit.damaged_segments.len();
        let mut is_whole_so_far = true;
        for (index, segment) in coded.segments.iter().enumerate() {
            let span = coded.span(index);
            let follows_on = is_whole_so_far || !segment.header.is_dependent;
            let has_lost_start = span.start < segment.first;
            parser.lose_up_to(segment.first, segment.slice);
            let raw = unescape(&bytes[segment.body.start + NalHeader::BYTES..segment.body.end]);
            let collocated = collocated(coded, segment.slice, references);
            is_whole_so_far =
                follows_on && parser.segment(coded, index, &raw, collocated).is_ok() && parser.next == span.end;
            damaged_slices += usize::from(!is_whole_so_far || has_lost_start);
            parser.lose_up_to(span.end, segment.slice);
        }
        let lost_macroblocks = parser.lost_samples.div_ceil(256);
        let mut findings =
            Findings { damaged_slices, lost_macroblocks, ..dependencies(&unit, &parser.picture, lost_macroblocks > 0) };
        let mut used = findings.used.iter().filter_map(|&id| references.get(id));
        let is_unrecovered = match unit.recovery {
            Recovery::Leading => findings.lacks_references || used.any(|own| own.is_unrecovered),
            Recovery::Pending => {
                (findings.lacks_references && unit.follows_no_key) || used.any(|own| own.is_unrecovered)
            }
            Recovery::Complete => false,
        };
        findings.lacks_references |= is_unrecovered;
        findings.is_concealable = !is_unrecovered;
        Self { unit, picture: Arc::new(parser.picture), findings, is_unrecovered }
    }
}

/// The picture whose motion a slice takes over, if that is known.
pub fn collocated<'a>(
    coded: &CodedPicture,
    slice: usize,
    references: &References<&'a ReferenceMotion>,
) -> Option<&'a Picture> {
    let reference =
        Some(coded.references[coded.slices[slice].collocated()?]).filter(|reference| !reference.is_missing)?;
    references.get(reference.id?).map(|own| &*own.picture).filter(|other| other.sps().size == coded.sps().size)
}

/// What the picture needs of others.
fn dependencies(unit: &AccessUnit, picture: &Picture, has_lost_parts: bool) -> Findings {
    let coded = &unit.picture;
    let slots = picture.blocks.iter().flat_map(|block| block.motion.slots).map(usize::from);
    let collocated = coded.slices.iter().filter_map(|slice| slice.collocated());
    let used_slots = slots.chain(collocated).fold(0u32, |all, slot| all | 1 << (slot % 32));
    let used = (0..).zip(&coded.references).filter(|(slot, _)| used_slots >> slot & 1 == 1).map(|(_, own)| own);
    let first_listed = coded.slices.iter().filter_map(|slice| slice.lists[0].first());
    let mut listed = coded.slices.iter().flat_map(|slice| &slice.lists).flatten();
    let mut findings = Findings {
        follows_loss: listed.any(|&slot| coded.references[usize::from(slot)].is_missing),
        stuffing_bytes: unit.outline.filler_bytes,
        used: used.clone().filter_map(|reference| reference.id).collect(),
        may_use: first_listed.filter_map(|&slot| coded.references[usize::from(slot)].id).collect(),
        lacks_references: used.clone().any(|reference| reference.is_missing),
        ..Findings::default()
    };
    findings.repeatable = findings.may_use.first().copied().or(unit.concealment);
    findings.used.extend(unit.concealment.filter(|_| has_lost_parts));
    for ids in [&mut findings.used, &mut findings.may_use] {
        ids.sort();
        ids.dedup();
    }
    findings
}

struct PictureParser {
    picture: Picture,
    keeper: ModelKeeper,
    qp: QpPredictor,
    /// The number of the next CTB.
    next: usize,
    lost_samples: usize,
}

impl PictureParser {
    /// Stops at the end of the segment, or before the CTB in which it finds damage.
    fn segment(
        &mut self,
        coded: &CodedPicture,
        index: usize,
        raw: &[u8],
        collocated: Option<&Picture>,
    ) -> Result<(), Damage> {
        let segment = &coded.segments[index];
        let slice = &coded.slices[segment.slice];
        let end = coded.span(index).end;
        let last_bit = data_bits(raw) + 1;
        let mut decoder = Decoder::new(raw, segment.header.data_at);
        loop {
            let mut ctb = self.picture.open_ctb(self.next, segment.slice);
            if self.keeper.open_ctb(coded, self.next, &ctb) {
                self.qp = QpPredictor::new(&slice.header);
            }
            let start = self.picture.mark();
            let mut bins = Bins { decoder, models: &mut self.keeper.models };
            ctb.sao = sao::read(&mut bins, &self.picture, &ctb, &slice.header);
            let mut parser = CtbParser { bins, picture: &mut self.picture, ctb, slice, collocated, qp: &mut self.qp };
            let parsed = accelerated(
                #[inline(always)]
                || parser.quadtree(),
            );
            decoder = parser.bins.decoder;
            if parsed.is_err() || decoder.position() > last_bit {
                self.picture.truncate(start);
                return Err(Damage);
            }
            self.picture.close_ctb(ctb);
            self.keeper.close_ctb(coded, self.next);
            self.next += 1;
            let is_last = decoder.terminate();
            if is_last || self.next == end {
                return if is_last && decoder.position() == last_bit { Ok(()) } else { Err(Damage) };
            }
            if ModelKeeper::opens_substream(coded, self.next) {
                if !decoder.terminate() {
                    return Err(Damage);
                }
                decoder = Decoder::new(raw, decoder.position().div_ceil(8));
            }
        }
    }

    fn lose_up_to(&mut self, end: usize, slice: usize) {
        while self.next < end {
            let ctb = self.picture.open_ctb(self.next, slice);
            self.lose(&ctb, ctb.square);
            self.picture.close_ctb(ctb);
            self.next += 1;
        }
    }

    fn lose(&mut self, ctb: &Ctb, square: Square) {
        let size = self.picture.sps().size;
        if !square.fits(size) {
            return square.quarters_within(size).for_each(|quarter| self.lose(ctb, quarter));
        }
        let start = self.picture.mark();
        let qp = self.picture.slice_of(ctb).header.qp as i8;
        self.picture.push_block(square.rectangle(), Block::of(square, Mode::Lost));
        self.picture.push_unit(Unit { qp, ..Unit::new(square, Mode::Lost) }, start);
        self.lost_samples += 1 << (2 * square.log2_size);
    }
}
