//! H.264 behind the interface of an engine.

use super::coded::AccessUnit;
use super::encode::{self, Tuning};
use super::headers::HeaderReader;
use super::inheritance::inheritance;
use super::parse::Parsed;
use super::syntax::{NalKind, Splitter};
use super::{continuation, decode, forecast, gaps, shift};
use crate::engine::{
    BitCurve, CodedFrame, Continuation, Description, Encoded, Findings, FrameReader, Inheritance, Job, Kind,
    MacroblockCost, NumberShift, Outline, OutlinedFrame, ParsedFrame, Plan, References, Undecodable, UserData,
};
use crate::nal::{self, Edit, sei};
use crate::picture::{Frame, FramePool, Match, MotionField, Shift};
use std::any::Any;
use std::sync::Arc;

/// The largest picture as raw samples takes 14 MB, and I_PCM a little more.
const LARGEST_FRAME: usize = 16 << 20;

#[derive(Default)]
pub struct Reader {
    splitter: Splitter,
    headers: HeaderReader,
}

impl FrameReader for Reader {
    fn push(&mut self, bytes: &[u8]) {
        self.splitter.push(bytes);
    }

    fn pending(&self) -> &[u8] {
        self.splitter.pending()
    }

    fn frame_length(&mut self) -> Option<usize> {
        self.splitter.frame_length()
    }

    fn frame_length_at_end(&mut self) -> Option<usize> {
        self.splitter.frame_length_at_end()
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        self.splitter.take(length)
    }

    fn largest_frame(&self) -> usize {
        LARGEST_FRAME
    }

    fn read(&mut self, bytes: &[u8]) -> Result<Arc<dyn CodedFrame>, Undecodable> {
        let unit = Arc::new(self.headers.read(bytes)?);
        match self.headers.obstacle() {
            None => Ok(unit),
            Some(reason) => Err(Undecodable { reason, outlined: Some(unit) }),
        }
    }
}

impl OutlinedFrame for AccessUnit {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn without_stuffing(&self, bytes: &[u8]) -> Encoded {
        Edit::apply(self.trimmings.clone(), bytes)
    }

    fn stand_in(&self, bytes: &[u8]) -> Option<Encoded> {
        gaps::stand_in(self, bytes)
    }

    fn bridge_from(&self, last: &dyn OutlinedFrame) -> Option<Vec<u8>> {
        let last: &dyn Any = last;
        gaps::bridge(last.downcast_ref()?, self)
    }

    fn advance_shift(&self, is_continuation: bool, shift: &mut NumberShift) -> NumberShift {
        shift::advance(self, is_continuation, shift)
    }

    fn apply_shift(&self, shift: NumberShift, frames: &mut Encoded) {
        shift::apply(&self.sps, shift, frames);
    }
}

impl CodedFrame for AccessUnit {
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
        let mut found = Vec::new();
        for unit in nal::units(bytes).filter(|unit| NalKind::of(unit.header) == NalKind::Sei) {
            let raw = nal::unescape(unit.payload(bytes));
            let registered = sei::messages(&raw).filter(|message| message.kind == sei::REGISTERED_USER_DATA);
            found.extend(
                registered.filter_map(|message| UserData::of(message.payload.strip_prefix(&sei::ATSC_PREFIX)?)),
            );
        }
        found
    }

    fn decoding_seconds(&self, bytes: usize) -> f64 {
        140e-9 * bytes as f64 + 250e-9 * self.sps.geometry.macroblocks() as f64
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
        self.pictures.iter().map(|picture| picture.footprint()).sum()
    }

    fn motion_field(&self) -> Option<MotionField> {
        Some(MotionField::new(self.motion()))
    }

    fn inheritance(&self) -> Inheritance {
        inheritance(self)
    }

    fn bit_curve(&self, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
        forecast::bit_curve(self, bytes, factors)
    }

    /// By the first picture, with vectors to older references scaled to the nearest one.
    fn shifts(&self) -> Option<Vec<Option<Shift>>> {
        let picture = self.pictures.first().filter(|_| self.unit.description.kind == Kind::P)?;
        let layout = picture.coded().layout;
        let shift = |at: usize| {
            let row = (at / layout.columns) >> u8::from(layout.structure.is_field());
            let macroblock = picture.macroblocks().at(row * layout.columns + at % layout.columns);
            let view = picture.coded().slices[usize::from(macroblock.slice)].view(macroblock.is_field, row);
            let prediction = macroblock.motion.quarters[0];
            let reference = view.lists[0].get(usize::try_from(prediction.references[0]).ok()?)?;
            let age = |order: i32| view.order.abs_diff(order).max(1) as f32;
            // A vector points back to where the content was, in quarter samples.
            let scale = age(view.lists[0][0].order()) / age(reference.order()) / -64.0;
            let vector = prediction.vectors[0];
            Some([
                f32::from(vector.x) * scale,
                f32::from(vector.y) * scale * if macroblock.is_field { 2.0 } else { 1.0 },
            ])
        };
        Some((0..self.unit.sps.geometry.macroblocks()).map(shift).collect())
    }

    fn macroblock_costs(&self) -> Vec<MacroblockCost> {
        let mut costs = vec![MacroblockCost::default(); self.unit.sps.geometry.macroblocks()];
        for picture in &self.pictures {
            let layout = picture.coded().layout;
            for (address, macroblock) in picture.macroblocks().all.iter().enumerate() {
                costs[layout.frame_row(address / layout.columns) * layout.columns + address % layout.columns] =
                    MacroblockCost {
                        quantiser: macroblock.qp,
                        scale: 0.625 * (f32::from(macroblock.qp) / 6.0).exp2(),
                        has_residual: macroblock.has_residual(),
                        coefficient_bits: macroblock.residual_bits,
                    };
            }
        }
        costs
    }

    fn decode(&self, references: &References<&Frame>, pool: &FramePool) -> Frame {
        decode::decode(self, references, pool)
    }

    fn predicted(&self, matches: &[Match]) -> Option<Arc<dyn ParsedFrame>> {
        Some(Arc::new(continuation::predicted(self, matches)?))
    }

    fn recode(&self, job: &Job, plan: &Plan) -> Encoded {
        if !self.unit.is_continuation {
            return encode::encode_tuned(self, job, plan, Tuning::of(job.effort));
        }
        let mut encoded = encode::encode_tuned(self, job, plan, Tuning::for_continuation(job.effort));
        continuation::unmark(&mut encoded);
        encoded
    }
}
