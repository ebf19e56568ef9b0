//! Derives a coarser picture from an authored one, for the lower gear of a layered link.
//!
//! The far node repeats this, and must come to the same samples. So every decision is in integers, and is part of the
//! wire format (docs/layered-format.md): none can be tuned without a new version.

mod levels;
mod residual;

use super::draft::Draft;
use super::frame::nal_unit;
use super::writer::SliceWriter;
use crate::bits::BitWriter;
use crate::engine::Kind;
use crate::h264::decode::{ChromaBorder, Deblocker, LumaBorder, Predictor, Scratch, Site, Sites, Sources, Target};
use crate::h264::dsp::{self, Kernels, Pixels};
use crate::h264::entropy::cabac::{CabacWriter, Models};
use crate::h264::entropy::{Context, Contexts, ElementWriter};
use crate::h264::macroblock::{Macroblock, Macroblocks, Mode, Motion, NO_FINE_VECTORS, Prediction, Vector};
use crate::h264::motion::{PictureMotion, Surroundings};
use crate::h264::neighbours::Bounds;
use crate::picture::Frame;
use residual::ResidualDeriver;

/// What things are taken to cost, in bits.
const VECTOR_BITS: u32 = 6;
const INTRA_BITS: u32 = 16;
const OTHER_MODE_BITS: u32 = 3;
const LEVEL_BITS: u32 = 6;
/// An error that is worth no more bits than this gets no residual.
const NEGLIGIBLE_BITS: u32 = 8;

pub struct Derived {
    /// The slice, from its NAL header on.
    pub slice: Vec<u8>,
    pub macroblocks: Macroblocks,
}

struct Deriver<'a> {
    kernels: &'static Kernels,
    predictor: Predictor<'a>,
    residuals: ResidualDeriver<'a>,
    scratch: Scratch,
    blank: Macroblock,
    /// The squared error that a bit is worth.
    bit_price: u32,
    /// The upper picture's samples of the macroblock in hand.
    wanted: Pixels,
}

/// Of an Exp-Golomb code for each component.
fn difference_bits(difference: Vector) -> u32 {
    [difference.x, difference.y].iter().map(|part| 2 * (2 * u32::from(part.unsigned_abs()) + 1).ilog2() + 1).sum()
}

impl Deriver<'_> {
    #[inline(always)]
    fn luma_error(&self, draft: &Draft) -> u32 {
        (self.kernels.luma_errors)(&self.wanted, &draft.pixels).iter().sum()
    }

    #[inline(always)]
    fn predict(&mut self, mode: Mode, prediction: Prediction, target: Target, draft: &mut Draft) {
        draft.macroblock = Macroblock { mode, motion: Motion::uniform(prediction), ..self.blank };
        self.predictor.predict(
            &draft.macroblock.motion,
            &NO_FINE_VECTORS,
            target,
            &mut self.scratch,
            &mut draft.pixels,
        );
    }

    /// Leaves the draft rebuilt, but for chroma. Returns its cost.
    #[inline(always)]
    fn inter(&mut self, upper: &Macroblock, around: Surroundings, target: Target, drafts: &mut [Box<Draft>; 2]) -> u32 {
        let [draft, rival] = drafts;
        let skipped = around.skipped();
        self.predict(Mode::Skip, skipped, target, draft);
        let vector = upper.motion.quarters[0].vectors[0];
        let mut bits = 0;
        if !upper.mode.is_intra() && vector != skipped.vectors[0] {
            self.predict(Mode::Whole, Prediction::forward(vector), target, rival);
            let rival_bits = VECTOR_BITS + difference_bits(vector.minus(around.candidates(0).median(0)));
            if self.luma_error(rival) + self.bit_price * rival_bits < self.luma_error(draft) {
                std::mem::swap(draft, rival);
                bits = rival_bits;
            }
        }
        let errors = (self.kernels.luma_errors)(&self.wanted, &draft.pixels);
        for first in [0, 2] {
            if errors[first].max(errors[first + 1]) > self.bit_price * NEGLIGIBLE_BITS {
                bits += LEVEL_BITS * self.residuals.luma(&self.wanted, first..first + 2, draft);
            }
        }
        draft.macroblock.transform_8x8 = draft.macroblock.pattern.luma() != 0;
        self.luma_error(draft) + self.bit_price * bits
    }

    /// The same with Intra_8x8. `context` has the modes of the blocks around.
    #[inline(always)]
    fn intra(&mut self, around: Surroundings, mut context: Context, site: Site, own: &Frame, draft: &mut Draft) -> u32 {
        let available = around.neighbours.availability(around.macroblocks, false);
        draft.macroblock = Macroblock { mode: Mode::IntraBlocks, transform_8x8: true, available, ..self.blank };
        let mut border = LumaBorder::load(own.samples(), site, available);
        let mut bits = INTRA_BITS;
        for (quarter, block) in [0, 2, 8, 10].into_iter().enumerate() {
            let edge = border.edge(self.kernels, block, true);
            let predicted = context.predicted_intra_mode(block % 4, block / 4);
            let mut best_mode = dsp::DC_MODE;
            let mut least_cost = u32::MAX;
            for mode in (0..9).filter(|&mode| edge.available().allows_block(mode)) {
                edge.predict(self.kernels, block, mode, &mut draft.pixels);
                let error = (self.kernels.block_error)(&self.wanted, &draft.pixels, block, true);
                let cost = error + if mode == predicted { 0 } else { self.bit_price * OTHER_MODE_BITS };
                if cost < least_cost {
                    least_cost = cost;
                    best_mode = mode;
                }
            }
            edge.predict(self.kernels, block, best_mode, &mut draft.pixels);
            draft.macroblock.intra_modes.set(block, best_mode);
            context.set_intra_mode(block % 4, block / 4, 2, best_mode);
            bits += LEVEL_BITS * self.residuals.luma(&self.wanted, quarter..quarter + 1, draft);
            border.advance(block, true, &draft.pixels);
        }
        ChromaBorder::load(own.samples(), site, available).predict(self.kernels, 0, &mut draft.pixels);
        self.luma_error(draft) + self.bit_price * bits
    }

    #[inline(always)]
    fn finish(&mut self, draft: &mut Draft) {
        if (self.kernels.chroma_error)(&self.wanted, &draft.pixels) > self.bit_price * NEGLIGIBLE_BITS {
            self.residuals.chroma(&self.wanted, draft);
        }
        if draft.macroblock.mode == Mode::Skip && draft.macroblock.has_residual() {
            draft.macroblock.mode = Mode::Whole;
        }
    }
}

/// `upper` is a frame picture of one I or P slice under an author's parameter sets, and `samples` are its own. `sources`
/// has the lower gear's reference. It rebuilds the new picture into `frame`.
pub fn derive(upper: &PictureMotion, samples: &Frame, sources: Sources, qp: u8, frame: &mut Frame) -> Derived {
    let coded = &*upper.coded;
    let layout = upper.coded.layout;
    let slice = &coded.slices[0];
    let header = &slice.header;
    let bounds = Bounds { layout, first_unit: 0 };
    let mut bits = BitWriter::default();
    header.rewrite(0, qp, &mut bits);
    let models = Models::new(header.kind, header.cabac_init_idc, qp);
    let mut writer = SliceWriter::new(CabacWriter::new(bits, header.kind, models), slice, bounds, qp);
    let step_sixteenths = [10u32, 11, 13, 14, 16, 18][usize::from(qp % 6)] << (qp / 6);
    let mut deriver = Deriver {
        kernels: dsp::kernels(),
        predictor: Predictor::all(slice, layout, sources, frame).swap_remove(0),
        residuals: ResidualDeriver::new(header.parameters().scaling(), qp),
        scratch: Scratch::default(),
        blank: Macroblock { qp, ..Macroblock::BLANK },
        bit_price: step_sixteenths * step_sixteenths / 2048,
        wanted: Pixels::default(),
    };
    let sites = Sites::new(layout, frame);
    let mut deblocker = Deblocker::new(coded, frame);
    let mut macroblocks = Macroblocks::new(layout.macroblocks(), false);
    let mut contexts = Contexts::new(layout);
    let mut drafts: [Box<Draft>; 2] = Default::default();
    dsp::accelerated(
        #[inline(always)]
        || {
            for place in layout.places(0..layout.macroblocks()) {
                let site = sites.at(place, false);
                let given = upper.macroblocks.at(place.address);
                site.load(samples, &mut deriver.wanted);
                let neighbours = bounds.neighbours(&macroblocks, place, false);
                let around = Surroundings { macroblocks: &macroblocks, neighbours: &neighbours };
                let inter_cost = match header.kind {
                    Kind::I => u32::MAX,
                    Kind::P | Kind::B => deriver.inter(given, around, Target { place, own: frame }, &mut drafts),
                };
                if header.kind == Kind::I || given.mode.is_intra() {
                    let context = contexts.around(&macroblocks, &neighbours);
                    if deriver.intra(around, context, site, frame, &mut drafts[1]) < inter_cost {
                        drafts.swap(0, 1);
                    }
                }
                deriver.finish(&mut drafts[0]);
                site.store(&drafts[0].pixels, frame);
                macroblocks.set(place.address, &drafts[0].macroblock, &NO_FINE_VECTORS);
                writer.unit(&macroblocks, &mut contexts, place, &drafts[..1]);
                if place.column + 1 == layout.columns {
                    deblocker.follow(place.unit + 1, &macroblocks, frame);
                }
            }
        },
    );
    Derived { slice: nal_unit(slice, &writer.out.finish(), layout.macroblocks()), macroblocks }
}
