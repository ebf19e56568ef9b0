//! Parses slice data (H.264 7.3.4): skips, pairs, and where the slice ends.

use super::macroblock::MacroblockParser;
use crate::engine::Kind;
use crate::h264::coded::{CodedPicture, Place};
use crate::h264::entropy::{Context, Contexts, ElementReader, Increments};
use crate::h264::macroblock::{Level, Macroblock, Macroblocks, Mode, NO_FINE_VECTORS};
use crate::h264::motion::{Direct, Surroundings};
use crate::h264::neighbours::{Bounds, Neighbours};

/// What the slices of a picture fill in.
pub struct PictureState {
    pub macroblocks: Macroblocks,
    pub levels: Vec<Level>,
    pub contexts: Contexts,
    pub residual_bits: usize,
}

pub struct SliceOutcome {
    /// The unit after the last that was parsed.
    pub end: usize,
    pub is_damaged: bool,
    /// By list, a bit for each entry that a macroblock predicts from.
    pub used: [u32; 2],
}

struct SliceParser<'a, R> {
    parser: MacroblockParser<'a, R>,
    state: &'a mut PictureState,
    bounds: Bounds,
    index: u16,
    has_skips: bool,
    is_constrained: bool,
    /// By list, a bit for each reference index plus one.
    used: [u64; 2],
}

#[inline(always)]
pub fn parse<R: ElementReader>(
    reader: R,
    picture: &CodedPicture,
    index: usize,
    direct: Direct,
    state: &mut PictureState,
) -> SliceOutcome {
    let slice = &picture.slices[index];
    let layout = picture.layout;
    let mut parser = SliceParser {
        parser: MacroblockParser::new(reader, slice, direct),
        state,
        bounds: Bounds { layout, first_unit: slice.first() },
        index: index as u16,
        has_skips: slice.header.kind != Kind::I,
        is_constrained: slice.header.parameters().pps.constrained_intra,
        used: [0; 2],
    };
    let mut outcome = SliceOutcome { end: slice.first(), is_damaged: true, used: [0; 2] };
    for place in layout.places(slice.first()..picture.span(index).end) {
        parser.unit(place);
        outcome.end += 1;
        if parser.parser.has_failed | parser.parser.reader.has_failed() {
            break;
        }
        if parser.parser.reader.end_of_slice() {
            outcome.is_damaged = false;
            break;
        }
    }
    outcome.used = parser.used.map(|used| (used >> 1) as u32);
    // The co-located picture lends its motion.
    outcome.used[1] |= u32::from(parser.parser.uses_direct);
    outcome
}

/// What precedes the macroblocks of a pair.
struct PairOpening {
    is_field: bool,
    top_is_skipped: bool,
    /// It is read early if the top one is skipped.
    bottom_is_skipped: Option<bool>,
}

impl<R: ElementReader> SliceParser<'_, R> {
    /// A macroblock, or a pair.
    #[inline(always)]
    fn unit(&mut self, top: Place) {
        let layout = self.bounds.layout;
        let mut is_field = layout.structure.is_field();
        let mut known_skips = [None; 2];
        if layout.mbaff {
            let opening = self.open_pair(top);
            is_field = opening.is_field;
            known_skips = [Some(opening.top_is_skipped), opening.bottom_is_skipped];
        }
        let mut place = top;
        for known in known_skips.into_iter().take(layout.unit_height()) {
            let neighbours = self.bounds.neighbours(&self.state.macroblocks, place, is_field);
            let is_skipped = match known {
                Some(is_skipped) => is_skipped,
                None => self.read_skip(&neighbours),
            };
            self.macroblock(place, &neighbours, is_skipped);
            place = layout.below(place);
        }
    }

    #[inline(always)]
    fn read_skip(&mut self, neighbours: &Neighbours) -> bool {
        self.has_skips && self.parser.reader.skip(Increments::new(&self.state.macroblocks, neighbours).skip())
    }

    #[inline(always)]
    fn open_pair(&mut self, top: Place) -> PairOpening {
        let mut is_field = self.bounds.inferred_field(&self.state.macroblocks, top);
        let top_is_skipped = self.read_skip(&self.bounds.neighbours(&self.state.macroblocks, top, is_field));
        let mut bottom_is_skipped = None;
        if top_is_skipped {
            self.state.macroblocks.all[top.address].mode = Mode::Skip;
            let bottom = self.bounds.layout.below(top);
            bottom_is_skipped =
                Some(self.read_skip(&self.bounds.neighbours(&self.state.macroblocks, bottom, is_field)));
        }
        if bottom_is_skipped != Some(true) {
            is_field = self.parser.reader.field(self.bounds.field_increment(&self.state.macroblocks, top));
        }
        PairOpening { is_field, top_is_skipped, bottom_is_skipped }
    }

    #[inline(always)]
    fn macroblock(&mut self, place: Place, neighbours: &Neighbours, is_skipped: bool) {
        let PictureState { macroblocks, levels, contexts, residual_bits } = &mut *self.state;
        let around = Surroundings { macroblocks, neighbours };
        let mut macroblock = Macroblock { is_field: neighbours.is_field, slice: self.index, ..Macroblock::BLANK };
        if is_skipped {
            self.parser.skipped(around, place, &mut macroblock);
            contexts.set(place.address, Context::skipped(self.is_constrained));
        } else {
            let mut context = contexts.around(macroblocks, neighbours);
            self.parser.coded(around, place, &mut context, &mut macroblock, levels);
            contexts.set(place.address, &context);
            *residual_bits += usize::from(macroblock.residual_bits);
        }
        let halving = u8::from(self.bounds.layout.mbaff & neighbours.is_field);
        let quarters = if macroblock.motion.is_uniform { 1 } else { 4 };
        for quarter in &macroblock.motion.quarters[..quarters] {
            for (used, index) in self.used.iter_mut().zip(quarter.references) {
                *used |= 1 << ((index >> halving) + 1);
            }
        }
        macroblocks.set(place.address, &macroblock, &self.parser.fine);
    }
}

/// Marks units as lost, and as that slice's to make up for.
pub fn lose(picture: &CodedPicture, slice: usize, units: std::ops::Range<usize>, macroblocks: &mut Macroblocks) {
    let layout = picture.layout;
    let qp = picture.slices[slice].header.qp;
    let lost = Macroblock { is_field: layout.structure.is_field(), slice: slice as u16, qp, ..Macroblock::BLANK };
    for place in layout.places(units) {
        for row in 0..layout.unit_height() {
            macroblocks.set(place.address + row * layout.columns, &lost, &NO_FINE_VECTORS);
        }
    }
}
