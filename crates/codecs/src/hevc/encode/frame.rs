//! Sets up the recoding of a frame, and puts the new slices where the old ones were.

use super::cells::Step;
use super::ctb::Original;
use super::lazy_frame::LazyFrame;
use super::picture::{PictureCoder, Recoded};
use super::site::PictureJob;
use super::tuning::Tuning;
use super::verbatim::Sent;
use crate::engine::{Encoded, Job, Plan, References};
use crate::hevc::coded::{CodedPicture, CodedSlice};
use crate::hevc::decode::{Planes, PlanesMut, UnitDecoder, decode};
use crate::hevc::parse::Parsed;
use crate::hevc::picture::{Picture, ReferenceMotion};
use crate::hevc::syntax::{SaoFlags, SliceHeader, sei};
use crate::nal::{self, Edit};
use crate::picture::{Depth, Frame, MotionField, Sample};
use std::sync::Arc;

pub fn encode(parsed: &Parsed, job: &Job, plan: &Plan, tuning: &Tuning) -> Encoded {
    let unit = &parsed.unit;
    let sps = unit.picture.sps();
    let first_slice_at = nal::with_zero_byte(job.bytes, unit.picture.segments[0].body.start - 3);
    // What a viewer has of a picture names the source's PPS, and all slices of a picture must name the same.
    let is_begun = plan.sent_bytes > first_slice_at;
    let coded = if is_begun { unit.picture.clone() } else { Arc::new(own_headers(&parsed.picture, plan)) };
    let motion = job.viewer_references.filter_map(|reference| reference.motion?.get());
    let mut frame = job.pool.frame(sps.geometry());
    let recoder = FrameRecoder { parsed, job, plan, tuning, coded: &coded, motion: &motion };
    let Recoded { picture, segments, grades } = match sps.depth {
        Depth::Eight => recoder.code::<u8>(&mut frame),
        Depth::Ten => recoder.code::<u16>(&mut frame),
    };

    let mut edits = unit.trimmings.clone();
    edits.extend(unit.damaged_segments.iter().cloned().map(Edit::removal));
    edits.extend(sei::hash_removals(job.bytes));
    edits.retain(|edit| edit.range.start >= plan.sent_bytes);
    if needs_pps(parsed, &coded, &motion) {
        let bytes = coded.parameters.pps_unit(coded.segments[0].header.nal.sub_layer);
        edits.push(Edit { range: first_slice_at..first_slice_at, bytes });
    }
    for (segment, bytes) in
        coded.segments.iter().zip(segments).filter(|(segment, _)| segment.body.end > plan.sent_bytes)
    {
        edits.push(Edit { range: segment.body.clone(), bytes });
    }
    let mut encoded = Edit::apply(edits, job.bytes);
    if unit.description.is_reference || job.always_reconstruct {
        encoded.reconstruction = Some(frame);
        encoded.motion =
            Some(MotionField::new(ReferenceMotion { picture: Arc::new(picture), is_unrecovered: false, grades }));
    }
    encoded
}

/// A decoder has our PPS if it has decoded a picture that used it, unless an SPS has come since.
fn needs_pps(parsed: &Parsed, coded: &CodedPicture, motion: &References<&ReferenceMotion>) -> bool {
    let has_used = |picture: &CodedPicture| Arc::ptr_eq(&picture.parameters, &coded.parameters);
    let mut references = parsed.findings.used.iter().filter_map(|&id| motion.get(id));
    let is_held = !parsed.unit.description.has_parameters && references.any(|own| has_used(&own.picture.coded));
    !has_used(&parsed.unit.picture) && !is_held
}

/// The source's, but with our PPS, our QPs and no sample adaptive offsets yet.
fn own_headers(source: &Picture, plan: &Plan) -> CodedPicture {
    let coded = &*source.coded;
    let parameters = coded.parameters.recoding.as_ref().unwrap_or(&coded.parameters);
    let own = |(index, slice): (usize, &CodedSlice)| {
        let qp = slice_qp(source, index, plan);
        let header = SliceHeader {
            parameters: parameters.clone(),
            qp,
            sao: SaoFlags::default(),
            ..SliceHeader::clone(&slice.header)
        };
        // The first one stands for any that were lost before it.
        CodedSlice { header: Arc::new(header), first: if index == 0 { 0 } else { slice.first }, ..slice.clone() }
    };
    CodedPicture {
        parameters: parameters.clone(),
        slices: coded.slices.iter().enumerate().map(own).collect(),
        ..coded.clone()
    }
}

/// The mean of what a sample of its units will take. It sets CABAC's first states.
fn slice_qp(source: &Picture, slice: usize, plan: &Plan) -> i32 {
    const SAMPLES: usize = 64;
    let coded = &source.coded;
    let first_unit = |slice: usize| {
        coded.slices.get(slice).map_or(source.units.len(), |own| source.ctb(own.first).first_unit as usize)
    };
    let units = &source.units[first_unit(slice)..first_unit(slice + 1)];
    let columns = coded.sps().geometry().columns;
    let mut sum = 0.0;
    let mut total_weight = 0.0;
    for unit in units.iter().step_by(units.len() / SAMPLES + 1) {
        let step = Step(plan.steps[usize::from(unit.square.y / 16) * columns + usize::from(unit.square.x / 16)]);
        let weight = if unit.level_count > 0 { 1.0 } else { 0.05 };
        sum += weight * step.ideal_qp(unit.mode.is_intra()).min(51.0);
        total_weight += weight;
    }
    ((sum / total_weight).round() as i32).clamp(-coded.sps().qp_offset(), 51)
}

struct FrameRecoder<'a> {
    parsed: &'a Parsed,
    job: &'a Job<'a>,
    plan: &'a Plan,
    tuning: &'a Tuning,
    coded: &'a Arc<CodedPicture>,
    motion: &'a References<&'a ReferenceMotion>,
}

impl FrameRecoder<'_> {
    fn code<S: Sample>(&self, frame: &mut Frame) -> Recoded {
        let Self { parsed, job, plan, tuning, coded, motion } = *self;
        let unit = &parsed.unit;
        let is_reference = unit.description.is_reference;
        let source_frames = job.source_references.filter_map(|reference| Some(reference.frame));
        let own_frames = job.viewer_references.filter_map(|reference| Some(reference.frame));
        let mut room;
        let original = match job.pixels.filter(|_| is_reference) {
            Some(pixels) => Original::Decoded(Planes::<S>::of(pixels)),
            None if is_reference => {
                room = decode(parsed, &source_frames, job.pool);
                Original::Decoded(Planes::of(&room))
            }
            None => {
                room = job.pool.frame(frame.geometry());
                Original::OnDemand(LazyFrame {
                    decoder: UnitDecoder::new(&unit.picture, &source_frames, unit.concealment),
                    planes: PlanesMut::of(&mut room),
                    is_decoded: vec![false; parsed.picture.units.len()],
                })
            }
        };
        let scale = (1 << (S::BITS - 8)) as f32;
        let picture_job = PictureJob {
            source: &parsed.picture,
            tuning,
            steps: &plan.steps,
            worst_error: plan.worst_error.map_or(f32::INFINITY, |error| 64.0 * (scale * error).powi(2)),
            usable_slots: self.usable_slots(&own_frames),
            is_disposable: !is_reference,
            repeats: plan.repeat,
            free_modes: plan.repeat || (job.free_modes && !unit.refreshes_gradually),
        };
        let sent: Vec<_> = coded.segments.iter().map(|segment| Sent::of(segment, job.bytes, plan.sent_bytes)).collect();
        let frame = LazyFrame {
            decoder: UnitDecoder::new(coded, &own_frames, None),
            planes: PlanesMut::of(frame),
            is_decoded: Vec::new(),
        };
        let is_rebuilt = is_reference || job.always_reconstruct;
        PictureCoder { job: &picture_job, coded, sent: &sent, frame, original, motion, is_rebuilt }.code()
    }

    /// A reference that the source keeps clear of may lie before a point where viewers join.
    fn usable_slots(&self, own_frames: &References<&Frame>) -> u32 {
        let findings = &self.parsed.findings;
        let usable = (0..).zip(&self.coded.references).filter(|(_, reference)| {
            let is_used = |id| findings.used.contains(&id) || (self.plan.repeat && findings.may_use.contains(&id));
            // Where the source's picture leans on a decoder's concealment, ours may too.
            let is_there = !reference.is_missing || findings.lacks_references;
            is_there && reference.id.is_some_and(|id| is_used(id) && own_frames.get(id).is_some())
        });
        usable.fold(0, |all, (slot, _)| all | 1 << slot)
    }
}
