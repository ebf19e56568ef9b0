//! Sets up the recoding of each picture and slice of a frame, and puts the new slices where the old ones were.

use super::intra::IntraCoder;
use super::macroblock::{MacroblockCoder, Workspace};
use super::motion::{Motions, Usable};
use super::original::{Original, near_intra};
use super::picture_job::{Output, PictureJob};
use super::prices::Prices;
use super::residual::ResidualCoder;
use super::slice;
use super::tuning::Tuning;
use super::verbatim::Verbatim;
use super::writer::SliceWriter;
use crate::bits::BitWriter;
use crate::engine::{Encoded, Job, Plan, References};
use crate::h264::coded::CodedSlice;
use crate::h264::decode::{Deblocker, Predictor, Sites, SliceDecoder, Sources, complete_lone_field, decode};
use crate::h264::dpb::{Presence, Reference, View};
use crate::h264::dsp;
use crate::h264::entropy::cabac::{CabacWriter, Models};
use crate::h264::entropy::cavlc::CavlcWriter;
use crate::h264::entropy::{Contexts, SliceData};
use crate::h264::macroblock::Macroblocks;
use crate::h264::motion::{Direct, FrameMotion, PictureMotion};
use crate::h264::neighbours::Bounds;
use crate::h264::parse::{Parsed, ParsedPicture};
use crate::nal::{Edit, escape};
use crate::picture::{Frame, MotionField};
use std::sync::Arc;

pub fn encode_tuned(parsed: &Parsed, job: &Job, plan: &Plan, tuning: Tuning) -> Encoded {
    let unit = &parsed.unit;
    let is_reference = unit.description.is_reference;
    let source_frames = job.source_references.filter_map(|reference| Some(reference.frame));
    let decoded = (is_reference && job.pixels.is_none()).then(|| decode(parsed, &source_frames, job.pool));
    let mut encoder = FrameEncoder {
        parsed,
        job,
        plan,
        tuning,
        pixels: job.pixels.or(decoded.as_ref()).filter(|_| is_reference),
        source_frames: &source_frames,
        own_frames: &job.viewer_references.filter_map(|reference| Some(reference.frame)),
        own_motion: &job.viewer_references.filter_map(|reference| reference.motion?.get()),
        pictures: Vec::new(),
    };
    let mut frame = job.pool.frame(unit.sps.geometry);
    let mut grades = vec![0; unit.sps.geometry.macroblocks()];
    let mut edits = unit.trimmings.clone();
    edits.extend(unit.unused_slices.iter().cloned().map(Edit::removal));
    edits.retain(|edit| edit.range.start >= plan.sent_bytes);
    for source in &parsed.pictures {
        let macroblocks = encoder.picture(source, &mut frame, &mut grades, &mut edits);
        encoder.pictures.push(Arc::new(PictureMotion { coded: source.motion.coded.clone(), macroblocks }));
    }
    let mut encoded = Edit::apply(edits, job.bytes);
    if is_reference || job.always_reconstruct {
        complete_lone_field(unit, &mut frame);
        encoded.reconstruction = Some(frame);
        encoded.motion =
            Some(MotionField::new(FrameMotion { pictures: encoder.pictures, is_unrecovered: false, grades }));
    }
    encoded
}

struct FrameEncoder<'a> {
    parsed: &'a Parsed,
    job: &'a Job<'a>,
    plan: &'a Plan,
    tuning: Tuning,
    /// The source's frame, if it is a reference.
    pixels: Option<&'a Frame>,
    source_frames: &'a References<&'a Frame>,
    /// What the viewer's decoder holds.
    own_frames: &'a References<&'a Frame>,
    own_motion: &'a References<&'a FrameMotion>,
    /// Ours, so far.
    pictures: Vec<Arc<PictureMotion>>,
}

impl FrameEncoder<'_> {
    fn picture(
        &self,
        source: &ParsedPicture,
        frame: &mut Frame,
        grades: &mut [u8],
        edits: &mut Vec<Edit>,
    ) -> Macroblocks {
        let unit = &self.parsed.unit;
        let coded = source.coded();
        let layout = coded.layout;
        let is_disposable = self.pixels.is_none();
        let picture_job = PictureJob {
            source,
            tuning: &self.tuning,
            steps: &self.plan.steps,
            worst_error: self.plan.worst_error.map_or(f32::INFINITY, |error| 64.0 * error * error),
            near_intra: &if is_disposable { near_intra(source) } else { Vec::new() },
            is_disposable,
            repeats: self.plan.repeat,
            free_modes: self.plan.repeat || (self.job.free_modes && !unit.refreshes_gradually),
        };
        let mut output = Output {
            deblocker: (!is_disposable || self.job.always_reconstruct).then(|| Deblocker::new(coded, frame)),
            frame,
            macroblocks: Macroblocks::new(layout.macroblocks(), layout.structure.is_field()),
            contexts: Contexts::new(layout),
            grades,
        };
        let mut workspace = Workspace::default();
        let mut near_intra_samples = None;
        for (index, slice) in coded.slices.iter().enumerate() {
            let original = match self.pixels {
                Some(pixels) => Original::Decoded(pixels),
                None => {
                    let frame = near_intra_samples.get_or_insert_with(|| self.job.pool.frame(unit.sps.geometry));
                    let sources = Sources { references: self.source_frames, own_id: unit.description.id };
                    let concealment = unit.concealment.and_then(|id| sources.frame(id, frame));
                    Original::OnDemand {
                        decoder: Box::new(SliceDecoder::new(source, index, sources, concealment, frame)),
                        frame,
                    }
                }
            };
            let data = self.slice(&picture_job, index, original, &mut output, &mut workspace);
            if slice.body.end > self.plan.sent_bytes {
                let macroblocks = coded.span(index).len() * layout.unit_height();
                edits.push(Edit { range: slice.body.clone(), bytes: nal_unit(slice, &data, macroblocks) });
            }
        }
        output.macroblocks
    }

    fn slice<'a>(
        &'a self,
        picture_job: &'a PictureJob,
        index: usize,
        original: Original<'a>,
        output: &mut Output,
        workspace: &mut Workspace,
    ) -> SliceData {
        let coded = picture_job.source.coded();
        let slice = &coded.slices[index];
        let layout = coded.layout;
        let header = &slice.header;
        let own_id = self.parsed.unit.description.id;
        let bounds = Bounds { layout, first_unit: coded.span(index).start };
        let sources = Sources { references: self.own_frames, own_id };
        let verbatim = (self.plan.sent_bytes > slice.body.start).then(|| Verbatim {
            source: picture_job.source,
            decoder: SliceDecoder::new(picture_job.source, index, sources, None, output.frame),
            sent_bytes: self.plan.sent_bytes - slice.body.start,
        });
        let qp = if verbatim.is_some() { header.qp } else { slice_qp(picture_job, index) };
        let models = Models::new(header.kind, header.cabac_init_idc, qp);
        let direct = Direct::new(slice, layout, self.own_motion, own_id, &self.pictures);
        let predictors = Predictor::all(slice, layout, sources, output.frame);
        let usable = slice.views.iter().map(|view| self.usable(view)).collect();
        let grades =
            |list: &Vec<Reference>| Some(&list.iter().find_map(|entry| self.own_motion.get(entry.id))?.grades[..]);
        let coder = MacroblockCoder {
            kernels: dsp::kernels(),
            picture_job,
            slice: index as u16,
            bounds,
            sites: Sites::new(layout, output.frame),
            original,
            reference_grades: slice.views[0].lists.each_ref().map(|list| grades(list).unwrap_or_default()),
            motions: Motions::new(slice, direct, predictors, usable),
            intra: IntraCoder::new(header, &self.tuning, picture_job.free_modes),
            residuals: ResidualCoder::new(
                header.parameters().scaling(),
                &self.tuning,
                Prices::new(&models, header, layout),
            ),
            qp,
        };
        let mut bits = BitWriter::with_capacity(slice.body.len());
        header.rewrite(bounds.first_unit, qp, &mut bits);
        if header.parameters().pps.cabac {
            let writer = SliceWriter::new(CabacWriter::new(bits, header.kind, models), slice, bounds, qp);
            dsp::accelerated(
                #[inline(always)]
                || slice::code(coder, writer, verbatim, output, workspace),
            )
        } else {
            let writer = SliceWriter::new(CavlcWriter::new(bits), slice, bounds, qp);
            dsp::accelerated(
                #[inline(always)]
                || slice::code(coder, writer, verbatim, output, workspace),
            )
        }
    }

    /// A listed frame that the source keeps clear of may lie before a point where viewers join.
    fn usable(&self, view: &View) -> Usable {
        let is_usable = |reference: &Reference| {
            let is_own = reference.id == self.parsed.unit.description.id;
            let findings = &self.parsed.findings;
            let is_used =
                findings.used.contains(&reference.id) || (self.plan.repeat && findings.may_use.contains(&reference.id));
            let is_there = match reference.presence {
                Presence::Received => true,
                // Where the source's picture leans on a decoder's concealment, ours may too.
                Presence::Lost => findings.lacks_references,
                Presence::Unknown => false,
            };
            is_there && (is_own || (is_used && self.own_frames.get(reference.id).is_some()))
        };
        let bits = |list: &Vec<Reference>| {
            list.iter().zip(1..).fold(1, |all, (reference, bit)| all | u64::from(is_usable(reference)) << bit)
        };
        view.lists.each_ref().map(bits)
    }
}

/// The mean of what a sample of its macroblocks will take. It sets CABAC's first states.
fn slice_qp(picture_job: &PictureJob, slice: usize) -> u8 {
    const SAMPLES: usize = 64;
    let coded = picture_job.source.coded();
    let span = coded.span(slice);
    let own = coded.slices[slice].header.qp;
    let scaling = coded.slices[slice].header.parameters().scaling();
    let places = span.clone().step_by((span.len() / SAMPLES) | 1).flat_map(|unit| coded.layout.places(unit..unit + 1));
    let qps = places.filter_map(|place| {
        let source = picture_job.source.macroblocks().at(place.address);
        source
            .has_residual()
            .then(|| usize::from(picture_job.step(place).qp(scaling, source, source.mode.is_intra(), own)))
    });
    let qps: Vec<_> = qps.collect();
    (qps.iter().sum::<usize>() + qps.len() / 2).checked_div(qps.len()).map_or(own, |qp| qp as u8)
}

/// CABAC may not pack more bins into a byte than H.264 7.4.2.10 allows. Where it has, `cabac_zero_word`s make up for it.
pub(super) fn nal_unit(slice: &CodedSlice, data: &SliceData, macroblocks: usize) -> Vec<u8> {
    const FREE_BINS_PER_MACROBLOCK: usize = 96;
    let mut bytes = vec![slice.header.nal_header];
    escape(&data.payload, &mut bytes);
    while 32 * bytes.len() < 3 * data.bins.saturating_sub(FREE_BINS_PER_MACROBLOCK * macroblocks) {
        bytes.extend([0, 0, 3]);
    }
    bytes
}
