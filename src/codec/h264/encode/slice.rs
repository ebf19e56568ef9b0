//! Recodes one slice: decides on each macroblock, rebuilds it, and has it written.

use super::draft::Draft;
use super::inter::InterCoder;
use super::intra::{IntraCoder, pcm};
use super::original::Original;
use super::prices::Prices;
use super::residual::{Aim, ResidualCoder};
use super::situation::Situation;
use super::steps::Step;
use super::tuning::Tuning;
use super::writer::SliceWriter;
use crate::codec::h264::coded::{Layout, Place};
use crate::codec::h264::decode::{Deblocker, Sites, Target};
use crate::codec::h264::dsp::{self, Pixels};
use crate::codec::h264::entropy::cabac::contexts;
use crate::codec::h264::entropy::{Context, Contexts, ElementWriter, Increments, SliceData};
use crate::codec::h264::macroblock::{CODING_ORDER, Macroblock, Macroblocks, Mode};
use crate::codec::h264::motion::Surroundings;
use crate::codec::h264::neighbours::Bounds;
use crate::codec::h264::parse::ParsedPicture;
use crate::video::{Frame, Kind};

/// A macroblock may take 3200 bits at most (H.264 A.3.1), and estimates may be low.
const MOST_BITS: f32 = 2600.0;
/// Prices are taken from CABAC's models anew after this many bits.
const REPRICING_BITS: f32 = 4000.0;
/// What CAVLC's run of skips takes for a macroblock that ends it, and for one that does not.
const RUN_BITS: [f32; 2] = [2.0, 0.5];

/// The picture that we are making.
pub struct Output<'a> {
    pub frame: &'a mut Frame,
    pub macroblocks: Macroblocks,
    pub contexts: Contexts,
    /// None if only the macroblocks near intra ones are rebuilt.
    pub deblocker: Option<Deblocker<'a>>,
}

/// What holds for all of a picture.
pub struct Brief<'a> {
    pub source: &'a ParsedPicture,
    pub tuning: &'a Tuning,
    /// For each macroblock of the frame.
    pub steps: &'a [f32],
    /// For each macroblock of the picture. If it is empty, all count as near.
    pub near_intra: &'a [bool],
    /// Nothing predicts from it, so errors that it takes over from its references are not worth looking at.
    pub is_disposable: bool,
    /// Skip every macroblock that can be.
    pub repeats: bool,
    pub free_modes: bool,
}

impl Brief<'_> {
    /// A field's rows take turns with the other field's.
    #[inline(always)]
    pub fn step(&self, layout: Layout, place: Place) -> Step {
        let row = if layout.structure.is_field() { 2 * place.row + layout.structure.parity() } else { place.row };
        Step(self.steps[row * layout.columns + place.column])
    }
}

pub struct SliceEncoder<'a, W> {
    pub brief: &'a Brief<'a>,
    pub index: usize,
    pub bounds: Bounds,
    pub sites: Sites,
    pub original: Original<'a>,
    pub inter: InterCoder<'a>,
    pub intra: IntraCoder<'a>,
    pub residuals: ResidualCoder<'a>,
    pub writer: SliceWriter<'a, W>,
    /// The QP in force.
    pub qp: u8,
}

/// The drafts of a unit, and room for others.
#[derive(Default)]
pub struct Workspace {
    chosen: [Box<Draft>; 2],
    spares: [Box<Draft>; 2],
    /// The source's samples.
    aims: [Pixels; 2],
}

/// One macroblock of a unit.
#[derive(Clone, Copy)]
struct Turn {
    place: Place,
    /// 1 for the second of a pair.
    member: usize,
    may_skip: bool,
}

impl<W: ElementWriter> SliceEncoder<'_, W> {
    #[inline(always)]
    pub fn run(mut self, output: &mut Output, workspace: &mut Workspace) -> SliceData {
        let layout = self.bounds.layout;
        let nearest = self.inter.nearest();
        let mut unpriced_bits = 0.0;
        for top in layout.places(self.brief.source.coded().span(self.index)) {
            let qp = self.qp;
            let mut turn = Turn { place: top, member: 0, may_skip: true };
            for _ in 0..layout.unit_height() {
                if !self.brief.is_disposable {
                    nearest.iter().for_each(|samples| self.sites.prefetch(samples, turn.place));
                    self.sites.prefetch(output.frame.samples(), turn.place);
                    if let Original::Decoded(frame) = self.original {
                        self.sites.prefetch(frame.samples(), turn.place);
                    }
                }
                self.macroblock(turn, output, workspace);
                let draft = &workspace.chosen[turn.member];
                unpriced_bits += draft.bits;
                // Two skips would say that the pair is of the inferred kind.
                let may_skip = !layout.mbaff
                    || draft.macroblock.mode != Mode::Skip
                    || draft.macroblock.is_field == self.bounds.inferred_field(&output.macroblocks, top);
                turn = Turn { place: layout.below(top), member: 1, may_skip };
            }
            if layout.mbaff {
                self.reconsider_pair(top, qp, output, workspace);
            }
            self.writer.unit(&output.macroblocks, &mut output.contexts, top, &workspace.chosen[..layout.unit_height()]);
            if unpriced_bits > REPRICING_BITS
                && let Some(models) = self.writer.out.models()
            {
                self.residuals.prices = Prices::new(models, layout);
                unpriced_bits = 0.0;
            }
            if top.column + 1 == layout.columns
                && let Some(deblocker) = &mut output.deblocker
            {
                deblocker.follow(top.unit + 1, &output.macroblocks, output.frame);
            }
        }
        self.writer.out.finish()
    }

    #[inline(always)]
    fn kind(&self) -> Kind {
        self.brief.source.coded().slices[self.index].header.kind
    }

    /// Leaves its draft among the chosen, and the macroblock in the output.
    #[inline(always)]
    fn macroblock(&mut self, turn: Turn, output: &mut Output, workspace: &mut Workspace) {
        let Turn { place, member, may_skip } = turn;
        let (brief, layout, kind) = (self.brief, self.bounds.layout, self.kind());
        let source = brief.source.macroblocks().at(place.address);
        let is_field = source.is_field;
        let neighbours = self.bounds.neighbours(&output.macroblocks, place, is_field);
        let around = Surroundings { macroblocks: &output.macroblocks, neighbours: &neighbours };
        let site = self.sites.at(place, is_field);
        let is_near_intra = brief.near_intra.get(place.address).copied().unwrap_or(true);
        let is_rebuilt = is_near_intra || output.deblocker.is_some();
        let blank = Macroblock { is_field, slice: self.index as u16, qp: self.qp, ..Macroblock::BLANK };
        let Workspace { chosen, spares, aims } = workspace;
        let (best, aim) = (&mut chosen[member], &mut aims[member]);

        best.macroblock = Macroblock { mode: Mode::Skip, ..blank };
        let is_derived =
            kind != Kind::I && self.inter.skipped(around, place, &mut best.macroblock.motion, &mut best.fine);
        let is_same = is_derived && best.macroblock.motion.is_same(&source.motion);
        let has_skipped_motion = is_derived && (is_same || brief.free_modes);
        let is_obvious = brief.repeats || (brief.is_disposable && is_same && !source.has_residual());
        if has_skipped_motion && is_obvious {
            if is_near_intra && brief.is_disposable {
                self.original.fetch(place, site, true, aim);
            }
            if is_rebuilt {
                self.inter.predict(Target { place, own: output.frame }, &best.macroblock, &best.fine, &mut best.pixels);
            }
            if !may_skip {
                self.inter.unskip(&mut best.macroblock);
            }
            best.bits = 0.0;
            best.cost = f32::NAN;
        } else {
            self.original.fetch(place, site, is_near_intra, aim);
            let step = brief.step(layout, place);
            let skip_bits = match self.writer.out.models() {
                _ if kind == Kind::I => [0.0; 2],
                Some(models) => {
                    models.bits(contexts::skip(kind) + Increments::new(&output.macroblocks, &neighbours).skip())
                }
                None => RUN_BITS,
            };
            let situation = Situation {
                place,
                site,
                around,
                frame: output.frame,
                source,
                source_fine: brief.source.macroblocks().fine_of(source),
                step,
                aim: Aim { pixels: aim, worth: step.worth() },
                qp: self.qp,
                skip_bits,
                blank: &blank,
            };
            let freedom = Freedom { has_skipped_motion, may_skip, is_rebuilt };
            self.decide(&situation, freedom, &output.contexts, best, spares);
        }

        if best.macroblock.mode != Mode::Pcm {
            self.qp = if best.macroblock.has_residual() { best.macroblock.qp } else { self.qp };
        }
        best.macroblock.qp = if best.macroblock.mode == Mode::Pcm { 0 } else { self.qp };
        if is_rebuilt {
            site.store(&best.pixels, output.frame);
        }
        output.macroblocks.set(place.address, &best.macroblock, &best.fine);
        if layout.mbaff && member == 0 && !is_field {
            output.contexts.set(place.address, &intra_modes_of(&best.macroblock));
        }
    }

    /// `best` comes with the skipped motion, if there is one.
    #[inline(always)]
    fn decide(
        &mut self,
        situation: &Situation,
        freedom: Freedom,
        contexts: &Contexts,
        best: &mut Box<Draft>,
        spares: &mut [Box<Draft>; 2],
    ) {
        let [skipped, spare] = spares;
        let mut trial = None;
        let mut skip_cost = f32::INFINITY;
        if freedom.has_skipped_motion {
            let own = self.inter.try_out(situation, best, self.inter.unskipped_bits());
            trial = Some(own);
            if freedom.may_skip {
                skip_cost = own.errors.total() + situation.skip_bits[1];
            }
            best.bits = situation.skip_bits[1];
            best.cost = skip_cost;
            let is_same = best.macroblock.motion.is_same(&situation.source.motion);
            let tuning = self.brief.tuning;
            let is_past_mending =
                own.errors.quarters.iter().chain([&own.errors.chroma]).all(|&error| error <= tuning.least_quarter_bits);
            let is_cheapest = skip_cost < situation.skip_bits[0] + 6.0 + tuning.k[16];
            if freedom.may_skip && (is_cheapest || (is_same && is_past_mending)) {
                return;
            }
            skipped.macroblock = best.macroblock;
            skipped.pixels = best.pixels.clone();
            if best.macroblock.motion.is_fine() {
                skipped.fine = best.fine;
            }
        }
        let kernels = dsp::kernels();
        let has_inter = self.kind() != Kind::I
            && dsp::apart(
                kernels,
                #[inline(always)]
                || self.inter.code(situation, trial, &mut self.residuals, best, spare),
            );
        if !has_inter || skip_cost <= best.cost {
            std::mem::swap(best, skipped);
            best.bits = situation.skip_bits[1];
            best.cost = skip_cost;
        }
        if (situation.source.mode.is_intra() && best.cost > 16.0) || best.cost == f32::INFINITY {
            let context = contexts.around(situation.around.macroblocks, situation.around.neighbours);
            dsp::apart(
                kernels,
                #[inline(always)]
                || self.intra.code(situation, &context, &mut self.residuals, skipped, spare),
            );
            if skipped.cost < best.cost {
                std::mem::swap(best, skipped);
            }
        }
        if best.bits > MOST_BITS {
            pcm(situation, best);
        } else if freedom.is_rebuilt && !best.macroblock.mode.is_intra() && best.macroblock.has_residual() {
            self.residuals.rebuild_luma(best);
            self.residuals.rebuild_chroma(best);
        }
    }

    /// A pair that is not of the inferred kind cannot be skipped whole. It may do better as two skips of that kind.
    #[inline(always)]
    fn reconsider_pair(&mut self, top: Place, qp: u8, output: &mut Output, workspace: &mut Workspace) {
        let (brief, layout) = (self.brief, self.bounds.layout);
        let Workspace { chosen, spares, aims } = workspace;
        let is_field = self.bounds.inferred_field(&output.macroblocks, top);
        let is_plain = |draft: &Draft| !draft.macroblock.mode.is_intra() && !draft.macroblock.has_residual();
        let cost = chosen[0].cost + chosen[1].cost + brief.tuning.k[17] + 3.0;
        if is_field == chosen[0].macroblock.is_field
            || !brief.free_modes
            || !chosen.iter().all(|draft| is_plain(draft))
            || (cost.is_nan() && !brief.repeats)
        {
            return;
        }
        let places = [top, layout.below(top)];
        let mut skip_cost = 0.0;
        let mut is_possible = true;
        for (member, (place, draft)) in places.into_iter().zip(&mut *spares).enumerate() {
            let neighbours = self.bounds.neighbours(&output.macroblocks, place, is_field);
            let around = Surroundings { macroblocks: &output.macroblocks, neighbours: &neighbours };
            draft.macroblock =
                Macroblock { mode: Mode::Skip, is_field, slice: self.index as u16, qp, ..Macroblock::BLANK };
            is_possible = self.inter.skipped(around, place, &mut draft.macroblock.motion, &mut draft.fine);
            if !is_possible {
                break;
            }
            self.inter.predict(Target { place, own: output.frame }, &draft.macroblock, &draft.fine, &mut draft.pixels);
            output.macroblocks.set(place.address, &draft.macroblock, &draft.fine);
            if !brief.repeats {
                let aim = Aim { pixels: &regrouped(aims, member, is_field), worth: brief.step(layout, place).worth() };
                skip_cost += aim.errors(dsp::kernels(), &draft.pixels).total();
                is_possible = skip_cost < cost;
            }
            if !is_possible {
                break;
            }
        }
        if is_possible {
            std::mem::swap(chosen, spares);
        }
        for (place, draft) in places.into_iter().zip(&*chosen) {
            output.macroblocks.set(place.address, &draft.macroblock, &draft.fine);
            if is_possible {
                self.sites.at(place, is_field).store(&draft.pixels, output.frame);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Freedom {
    /// The motion of a skip may be used.
    has_skipped_motion: bool,
    may_skip: bool,
    /// Its samples are needed.
    is_rebuilt: bool,
}

/// One macroblock of a pair of frame macroblocks as a field one, or the reverse.
#[inline(always)]
fn regrouped(pair: &[Pixels; 2], member: usize, to_field: bool) -> Pixels {
    Pixels(std::array::from_fn(|row| {
        let (first, height) = if row < Pixels::CHROMA_ROW { (0, 16) } else { (Pixels::CHROMA_ROW, 8) };
        if to_field {
            let line = 2 * (row - first) + member;
            pair[line / height].0[first + line % height]
        } else {
            let line = member * height + row - first;
            pair[line % 2].0[first + line / 2]
        }
    }))
}

/// What the second macroblock of a pair needs of the first, before that is written.
#[inline(always)]
fn intra_modes_of(macroblock: &Macroblock) -> Context {
    let mut context = *Context::skipped(false);
    if macroblock.mode == Mode::IntraBlocks {
        let size = 1 + usize::from(macroblock.transform_8x8);
        for block in CODING_ORDER.into_iter().step_by(size * size).map(usize::from) {
            context.set_intra_mode(block % 4, block / 4, size, macroblock.intra_modes.get(block));
        }
    }
    context
}
