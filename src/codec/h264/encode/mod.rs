//! The re-encoder: a closed loop that reuses the source's motion. It keeps no state between frames.
//!
//! Parameter sets, slice boundaries, lists, weights and marking stay as they are. Only slice data and the slices' QPs
//! change, so it can start at any picture from the source's references.

mod draft;
mod inter;
mod intra;
mod original;
mod prices;
mod quantise;
mod residual;
mod situation;
mod slice;
mod steps;
pub mod tuning;
mod writer;

use super::coded::{CodedSlice, Edit};
use super::decode::{Deblocker, Predictor, Sites, SliceDecoder, Sources, complete_lone_field};
use super::dpb::{Presence, Reference, View};
use super::dsp;
use super::entropy::cabac::{CabacWriter, Models};
use super::entropy::cavlc::CavlcWriter;
use super::entropy::{Contexts, ElementWriter, SliceData};
use super::macroblock::Macroblocks;
use super::motion::{Direct, FrameMotion, PictureMotion};
use super::neighbours::Bounds;
use super::parse::{Parsed, ParsedPicture};
use super::syntax::nal::escape;
use crate::video::bits::BitWriter;
use crate::video::{Encoded, Frame, Job, MotionField, Plan, References};
use inter::InterCoder;
use intra::IntraCoder;
use original::Original;
use prices::Prices;
use residual::ResidualCoder;
use slice::{Brief, Output, SliceEncoder, Workspace};
use std::sync::Arc;
use tuning::Tuning;
use writer::SliceWriter;

pub fn encode(parsed: &Parsed, job: &Job, plan: &Plan) -> Encoded {
    let unit = &parsed.unit;
    let is_reference = unit.description.is_reference;
    let mut source_frames = job.source_references.filter_map(|reference| Some(reference.frame));
    if let Some(pixels) = job.pixels.filter(|_| is_reference) {
        source_frames.insert(unit.description.id, pixels);
    }
    let tuning = Tuning::of(job.effort);
    let mut encoder = FrameEncoder {
        parsed,
        job,
        plan,
        tuning: &tuning,
        source_frames: &source_frames,
        own_frames: &job.viewer_references.filter_map(|reference| Some(reference.frame)),
        own_motion: &job.viewer_references.filter_map(|reference| reference.motion?.get()),
        pictures: Vec::new(),
        edits: unit.unused_slices.iter().cloned().map(Edit::removal).chain(unit.trimmings.iter().cloned()).collect(),
    };
    let mut frame = job.pool.frame(unit.sps.geometry);
    parsed.pictures.iter().for_each(|picture| encoder.picture(picture, &mut frame));
    let mut encoded = Edit::apply(encoder.edits, job.bytes);
    if is_reference || job.always_reconstruct {
        complete_lone_field(unit, &mut frame);
        encoded.reconstruction = Some(frame);
        encoded.motion = Some(MotionField::new(FrameMotion { pictures: encoder.pictures, is_unrecovered: false }));
    }
    encoded
}

struct FrameEncoder<'a> {
    parsed: &'a Parsed,
    job: &'a Job<'a>,
    plan: &'a Plan,
    tuning: &'a Tuning,
    source_frames: &'a References<&'a Frame>,
    /// What the viewer's decoder holds.
    own_frames: &'a References<&'a Frame>,
    own_motion: &'a References<&'a FrameMotion>,
    /// Ours, so far.
    pictures: Vec<Arc<PictureMotion>>,
    edits: Vec<Edit>,
}

impl FrameEncoder<'_> {
    fn picture(&mut self, source: &ParsedPicture, frame: &mut Frame) {
        let (unit, coded) = (&self.parsed.unit, source.coded());
        let layout = coded.layout;
        let is_disposable = !unit.description.is_reference;
        let decoded = self.job.pixels.filter(|_| !is_disposable && self.tuning.k[18] == 0.0);
        let near_intra = if decoded.is_none() { original::near_intra(source) } else { Vec::new() };
        let mut scratch_frame = decoded.is_none().then(|| self.job.pool.frame(unit.sps.geometry));
        let brief = Brief {
            source,
            tuning: self.tuning,
            steps: &self.plan.steps,
            near_intra: &near_intra,
            is_disposable,
            repeats: self.plan.repeat,
            free_modes: self.plan.repeat || (self.job.free_modes && !unit.refreshes_gradually),
        };
        let mut output = Output {
            deblocker: (!is_disposable || self.job.always_reconstruct).then(|| Deblocker::new(coded, frame)),
            frame,
            macroblocks: Macroblocks::new(layout.macroblocks(), layout.structure.is_field()),
            contexts: Contexts::new(layout),
        };
        let mut workspace = Workspace::default();
        for (index, slice) in coded.slices.iter().enumerate() {
            let original = match (decoded, &mut scratch_frame) {
                (_, Some(frame)) => {
                    let sources = Sources { references: self.source_frames, own_id: unit.description.id };
                    let concealment = unit.concealment.and_then(|id| sources.frame(id, frame));
                    Original::OnDemand {
                        decoder: Box::new(SliceDecoder::new(source, index, sources, concealment, frame)),
                        frame,
                    }
                }
                (Some(pixels), _) => Original::Decoded(pixels),
                (None, None) => return,
            };
            let qp = slice_qp(&brief, index);
            let mut header = BitWriter::with_capacity(slice.body.len());
            slice.header.rewrite(coded.span(index).start, qp, &mut header);
            let models = Models::new(slice.header.kind, slice.header.cabac_init_idc, qp);
            let task = SliceTask { brief: &brief, index, qp, original, prices: Prices::new(&models, layout) };
            let data = if slice.header.parameters().pps.cabac {
                self.slice(task, CabacWriter::new(header, slice.header.kind, models), &mut output, &mut workspace)
            } else {
                self.slice(task, CavlcWriter::new(header), &mut output, &mut workspace)
            };
            let macroblocks = coded.span(index).len() * layout.unit_height();
            self.edits.push(Edit { range: slice.body.clone(), bytes: nal_unit(slice, &data, macroblocks) });
        }
        self.pictures
            .push(Arc::new(PictureMotion { coded: source.motion.coded.clone(), macroblocks: output.macroblocks }));
    }

    fn slice<'a>(
        &'a self,
        task: SliceTask<'a>,
        out: impl ElementWriter,
        output: &mut Output,
        workspace: &mut Workspace,
    ) -> SliceData {
        let SliceTask { brief, index, qp, original, prices } = task;
        let coded = brief.source.coded();
        let (slice, layout) = (&coded.slices[index], coded.layout);
        let own_id = self.parsed.unit.description.id;
        let bounds = Bounds { layout, first_unit: coded.span(index).start };
        let direct = Direct::new(slice, layout, self.own_motion, own_id, &self.pictures);
        let predictors = Predictor::all(slice, layout, Sources { references: self.own_frames, own_id }, output.frame);
        let usable = slice.views.iter().map(|view| self.usable(view)).collect();
        let encoder = SliceEncoder {
            brief,
            index,
            bounds,
            sites: Sites::new(layout, output.frame),
            original,
            inter: InterCoder::new(slice, self.tuning, direct, predictors, usable, brief.free_modes),
            intra: IntraCoder::new(&slice.header, self.tuning, brief.free_modes),
            residuals: ResidualCoder::new(slice.header.parameters().scaling(), self.tuning, prices),
            writer: SliceWriter::new(out, slice, bounds, qp),
            qp,
        };
        dsp::accelerated(
            #[inline(always)]
            || encoder.run(output, workspace),
        )
    }

    /// A listed frame that the source keeps clear of may lie before a point where viewers join.
    fn usable(&self, view: &View) -> [u64; 2] {
        let is_usable = |reference: &Reference| {
            let is_own = reference.id == self.parsed.unit.description.id;
            let is_used = self.parsed.findings.used.contains(&reference.id) || self.plan.repeat;
            reference.presence == Presence::Received
                && (is_own || (is_used && self.own_frames.get(reference.id).is_some()))
        };
        let bits = |list: &Vec<Reference>| {
            list.iter().zip(1..).fold(1, |all, (reference, bit)| all | u64::from(is_usable(reference)) << bit)
        };
        view.lists.each_ref().map(bits)
    }
}

struct SliceTask<'a> {
    brief: &'a Brief<'a>,
    index: usize,
    qp: u8,
    original: Original<'a>,
    prices: Prices,
}

/// The mean of what a sample of its macroblocks will take. It sets CABAC's first states.
fn slice_qp(brief: &Brief, slice: usize) -> u8 {
    const SAMPLES: usize = 64;
    let coded = brief.source.coded();
    let (span, own) = (coded.span(slice), coded.slices[slice].header.qp);
    let places = span.clone().step_by((span.len() / SAMPLES) | 1).flat_map(|unit| coded.layout.places(unit..unit + 1));
    let qps = places.filter_map(|place| {
        let source = brief.source.macroblocks().at(place.address);
        let qp = brief.step(coded.layout, place).qp(brief.tuning, source, source.mode.is_intra(), own);
        source.has_residual().then_some(usize::from(qp))
    });
    let qps: Vec<_> = qps.collect();
    (qps.iter().sum::<usize>() + qps.len() / 2).checked_div(qps.len()).map_or(own, |qp| qp as u8)
}

/// CABAC may not pack more bins into a byte than 7.4.2.10 allows. Where it has, `cabac_zero_word`s make up for it.
fn nal_unit(slice: &CodedSlice, data: &SliceData, macroblocks: usize) -> Vec<u8> {
    const FREE_BINS_PER_MACROBLOCK: usize = 96;
    let mut bytes = vec![slice.header.nal_header];
    escape(&data.payload, &mut bytes);
    while 32 * bytes.len() < 3 * data.bins.saturating_sub(FREE_BINS_PER_MACROBLOCK * macroblocks) {
        bytes.extend([0, 0, 3]);
    }
    bytes
}
