//! HEVC behind the interface of an engine.

use super::coded::AccessUnit;
use super::encode::{self, Tuning};
use super::headers::HeaderReader;
use super::parse::Parsed;
use super::picture::ReferenceMotion;
use super::syntax::{Splitter, sei};
use super::{continuation, decode, forecast, inheritance, outline, shift};
use crate::engine::{
    BitCurve, CodedFrame, Continuation, Description, Encoded, Findings, FrameReader, Inheritance, Job, Kind,
    MacroblockCost, NumberShift, Outline, OutlinedFrame, ParsedFrame, Plan, References, Undecodable, UserData,
};
use crate::nal::Edit;
use crate::picture::{Depth, Frame, FramePool, Match, MotionField, Shift};
use std::sync::Arc;

/// The largest picture as raw samples of 10 bits takes 18 MB, and every level asks for at least a half of that.
const LARGEST_FRAME: usize = 16 << 20;

#[derive(Default)]
pub struct Reader {
    splitter: Splitter,
    headers: HeaderReader,
}

impl FrameReader for Reader {
    fn push(&mut self, bytes: &[u8]) {
        self.splitter.pending.extend_from_slice(bytes);
    }

    fn pending(&self) -> &[u8] {
        &self.splitter.pending
    }

    fn frame_length(&mut self) -> Option<usize> {
        self.splitter.frame_length()
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        self.splitter.take(length)
    }

    fn largest_frame(&self) -> usize {
        LARGEST_FRAME
    }

    fn read(&mut self, bytes: &[u8]) -> Result<Arc<dyn CodedFrame>, Undecodable> {
        Ok(Arc::new(self.headers.read(bytes)?))
    }
}

impl OutlinedFrame for AccessUnit {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn without_stuffing(&self, bytes: &[u8]) -> Encoded {
        Edit::apply(self.trimmings.clone(), bytes)
    }

    fn mark_gap(&self, frame: &mut [u8]) {
        outline::break_link(frame);
    }

    fn advance_shift(&self, is_continuation: bool, shift: &mut NumberShift) -> NumberShift {
        shift::advance(self, is_continuation, shift)
    }

    fn apply_shift(&self, shift: NumberShift, frames: &mut Encoded) {
        shift::apply(&self.picture.parameters, shift, frames);
    }
}

impl CodedFrame for AccessUnit {
    fn without_hashes(&self, bytes: &[u8]) -> Option<Encoded> {
        let removals: Vec<_> = sei::hash_removals(bytes).collect();
        (!removals.is_empty()).then(|| Edit::apply(removals, bytes))
    }

    fn description(&self) -> &Description {
        &self.description
    }

    fn parse(self: Arc<Self>, bytes: &[u8], motion: &References<MotionField>) -> Arc<dyn ParsedFrame> {
        Arc::new(Parsed::new(self, bytes, &motion.filter_map(MotionField::get)))
    }

    fn continuation(&self) -> Option<&Continuation> {
        Some(&self.predicted_key.as_ref()?.continuation)
    }

    fn user_data(&self, bytes: &[u8]) -> Vec<UserData> {
        sei::user_data(bytes)
    }

    fn decoding_seconds(&self, bytes: usize) -> f64 {
        let geometry = self.description.format.geometry;
        let macroblock_seconds = if geometry.depth == Depth::Ten { 300e-9 } else { 200e-9 };
        120e-9 * bytes as f64 + macroblock_seconds * geometry.macroblocks() as f64
    }
}

impl ParsedFrame for Parsed {
    fn description(&self) -> &Description {
        &self.unit.description
    }

    fn findings(&self) -> &Findings {
        &self.findings
    }

    fn footprint(&self) -> usize {
        self.picture.footprint()
    }

    fn motion_field(&self) -> Option<MotionField> {
        let motion =
            ReferenceMotion { picture: self.picture.clone(), is_unrecovered: self.is_unrecovered, grades: Vec::new() };
        Some(MotionField::new(motion))
    }

    fn inheritance(&self) -> Inheritance {
        inheritance::inheritance(self)
    }

    fn bit_curve(&self, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
        forecast::bit_curve(self, bytes, factors)
    }

    fn shifts(&self) -> Option<Vec<Option<Shift>>> {
        (self.unit.description.kind == Kind::P).then(|| inheritance::shifts(&self.picture))
    }

    fn macroblock_costs(&self) -> Vec<MacroblockCost> {
        forecast::macroblock_costs(&self.picture)
    }

    fn decode(&self, references: &References<&Frame>, pool: &FramePool) -> Frame {
        decode::decode(self, references, pool)
    }

    fn predicted(&self, matches: &[Match]) -> Option<Arc<dyn ParsedFrame>> {
        Some(Arc::new(continuation::predicted(self, matches)?))
    }

    fn recode(&self, job: &Job, plan: &Plan) -> Encoded {
        if !self.unit.is_continuation {
            return encode::encode(self, job, plan, &Tuning::of(job.effort));
        }
        let mut encoded = encode::encode(self, job, plan, &Tuning::for_proposal(job.effort));
        continuation::unmark(&mut encoded);
        encoded
    }
}
