//! Makes a P picture of a key picture, for a viewer who needs no place to start and has the pictures before it.
//!
//! In place of an IDR picture, it names all earlier references for removal, so the DPB after it is the source's. Only
//! `frame_num` and picture order then differ, by a constant: see `shift.rs`. Marking operation 5 would reset those too, but
//! ffmpeg does not count picture order anew after it, which would spoil B pictures.

use super::coded::{AccessUnit, CodedPicture, CodedSlice, Layout, PredictedKey};
use super::contents::Slice;
use super::dpb::{Dpb, Marking, Numbering, View, lists};
use super::macroblock::{Macroblock, Macroblocks, Mode, Motion, Pattern, Prediction, Vector};
use super::motion::PictureMotion;
use super::parse::{Parsed, ParsedPicture};
use super::syntax::{
    Modification, NalKind, Operation, OrderCoding, ParameterSets, PictureIdentity, PredictedHeader, SliceHeader, Sps,
    Structure,
};
use crate::engine::{Continuation, Encoded, FrameId, Kind, NumberShift};
use crate::nal::{self, sei};
use crate::picture::{Fit, Match};
use std::sync::Arc;

const NON_IDR_SLICE: u8 = 1;
/// A delimiter's payload with `primary_pic_type` 7, which allows any slices.
const ANY_SLICES: u8 = 0xF0;
const TRAILING_BITS: u8 = 0x80;

/// The picture order counts that a stream has used.
#[derive(Clone, Copy, Default)]
pub struct OrderRange {
    /// Since the last IDR picture.
    greatest: i32,
    /// Of all. It is under zero if pictures are shown before the IDR picture that they follow.
    least: i32,
}

impl OrderRange {
    pub fn note(&mut self, [top, bottom]: [i32; 2], starts_anew: bool) {
        self.greatest = top.max(bottom).max(if starts_anew { 0 } else { self.greatest });
        self.least = self.least.min(top).min(bottom);
    }

    /// The first even count at which a new GOP can begin.
    fn next(self) -> i32 {
        self.greatest.wrapping_sub(self.least).wrapping_add(2) & !1
    }
}

/// A reader as it stands before a picture.
pub struct Past<'a> {
    pub dpb: &'a Dpb,
    pub orders: OrderRange,
    pub sets: &'a mut ParameterSets,
}

impl Past<'_> {
    /// None unless these are the slices of an I picture that could be a P picture.
    pub fn predict_key(&mut self, id: FrameId, slices: &[Slice]) -> Option<PredictedKey> {
        let first = &slices[0].header;
        let identity = first.opening.identity;
        let sps = &first.parameters().sps;
        let is_intra = slices.iter().all(|slice| slice.header.kind == Kind::I);
        if !is_intra || !identity.is_reference || first.resets() || sps.max_references == 0 {
            return None;
        }
        let is_idr = identity.idr_pic_id.is_some();
        let numbering =
            if is_idr { self.dpb.next_numbering(sps).of_a(identity.structure) } else { Numbering::of(first) };
        let reference = lists::latest(self.dpb, numbering, None)?;
        let Modification::ShortTerm(difference @ ..0) = reference else { return None };
        let entry = self.dpb.find(numbering, Marking::ShortTerm, numbering.current() + difference)?;
        if self.dpb.frames.iter().any(|frame| frame.is_missing) {
            return None;
        }
        let (shift, operations) = if is_idr {
            (self.shift(first, numbering)?, Some(self.forget_all(numbering)?))
        } else {
            (NumberShift::default(), first.operations.clone())
        };

        let lists = [vec![Some(entry)], Vec::new()];
        let mut predicted = Vec::new();
        for slice in slices {
            let header = self.header(&slice.header, reference, operations.as_deref())?;
            // A P slice makes no use of its own order count.
            let views = View::all(self.dpb, &header, &lists, [0; 2], id);
            predicted.push(CodedSlice { header, views, body: slice.body.clone() });
        }
        let layout = Layout::of(sps, identity.structure);
        Some(PredictedKey {
            picture: Arc::new(CodedPicture { layout, slices: predicted, latest_reference: Some(reference) }),
            continuation: Continuation {
                reference: self.dpb.frames[entry.index].id,
                held: self.dpb.frames.iter().map(|frame| frame.id).collect(),
            },
            shift,
        })
    }

    /// What makes an IDR picture's numbers follow on from those before it.
    fn shift(&self, idr: &SliceHeader, numbering: Numbering) -> Option<NumberShift> {
        let identity = idr.opening.identity;
        let Sps { order, .. } = &*idr.parameters().sps;
        let order = match *order {
            // It is a long-term reference.
            _ if idr.operations.is_some() => return None,
            OrderCoding::Cyclic { .. } => return None,
            OrderCoding::Sequential => 0,
            OrderCoding::Explicit { lsb_bits } => {
                let last = self.dpb.frames.last()?.orders.into_iter().flatten().min()?;
                let top = self.orders.next().wrapping_sub(identity.order_deltas[1].min(0));
                // A longer step would read as one backwards (H.264 8.2.1.1).
                (top.abs_diff(last) < 1 << (lsb_bits - 1)).then_some((top as u32).wrapping_sub(identity.order_lsb))?
            }
        };
        Some(NumberShift { frames: numbering.frame_num.wrapping_sub(identity.frame_num), order, has_no_key: false })
    }

    fn forget_all(&self, numbering: Numbering) -> Option<Vec<Operation>> {
        let parts = if numbering.structure.is_field() { &Structure::FIELDS[..] } else { &[Structure::Frame] };
        let mut operations = Vec::new();
        for frame in &self.dpb.frames {
            if frame.markings != [Marking::ShortTerm; 2] || frame.frame_num == numbering.frame_num {
                return None;
            }
            let distance = |part| numbering.current().abs_diff(numbering.number(numbering.unwrapped(frame), part));
            operations.extend(parts.iter().map(|&part| Operation::ForgetShortTerm { distance: distance(part) }));
        }
        Some(operations)
    }

    fn header(
        &mut self,
        source: &SliceHeader,
        reference: Modification,
        operations: Option<&[Operation]>,
    ) -> Option<SliceHeader> {
        let header = PredictedHeader {
            first_mb: source.opening.first_mb,
            parameters: source.parameters(),
            identity: PictureIdentity { idr_pic_id: None, ..source.opening.identity },
            reference: Some(reference),
            operations,
            deblocking: source.deblocking,
        };
        let mut bits = header.write();
        bits.flag(true);
        let mut payload = Vec::new();
        nal::escape(&bits.finish(), &mut payload);
        let read = SliceHeader::read(source.nal_header & 0x60 | NON_IDR_SLICE, &payload, self.sets).ok()?;
        Arc::ptr_eq(&read.opening.parameters, &source.opening.parameters).then_some(read)
    }
}

/// The source's intra macroblock, with a vector. Where that fits well, intra coding is no longer proposed.
fn proposal(source: &Macroblock, found: &Match) -> Macroblock {
    let vector = Vector { x: found.offset.x as i16, y: (found.offset.y >> u8::from(source.is_field)) as i16 };
    let proposal = Macroblock { motion: Motion::uniform(Prediction::forward(vector)), ..*source };
    if found.fit != Fit::Good {
        return proposal;
    }
    // Its pattern has the re-encoder look at its samples.
    Macroblock { mode: Mode::Whole, transform_8x8: true, pattern: Pattern::new(15, 0), residual_bits: 0, ..proposal }
}

/// The frame as if its first picture had been such a P picture. `matches` are against the continuation's reference.
pub fn predicted(key: &Parsed, matches: &[Match]) -> Option<Parsed> {
    let PredictedKey { picture, continuation, .. } = key.unit.predicted_key.as_ref()?;
    let mut unit = AccessUnit { is_continuation: true, ..AccessUnit::clone(&key.unit) };
    unit.pictures[0] = picture.clone();
    unit.description.kind = Kind::P;
    unit.description.closed = false;
    unit.description.references.push(continuation.reference);

    let layout = picture.layout;
    let found = |at: usize| &matches[layout.frame_row(at / layout.columns) * layout.columns + at % layout.columns];
    let sources = key.pictures[0].macroblocks().all.iter().enumerate();
    let all = sources.map(|(at, source)| proposal(source, found(at))).collect();
    let mut pictures: Vec<ParsedPicture> = key.pictures.clone();
    pictures[0].motion =
        Arc::new(PictureMotion { coded: picture.clone(), macroblocks: Macroblocks { all, fine: Vec::new() } });

    let mut findings = key.findings.clone();
    findings.used.push(continuation.reference);
    findings.repeatable = Some(continuation.reference);
    Some(Parsed { unit: Arc::new(unit), pictures, findings, is_unrecovered: key.is_unrecovered })
}

/// Takes out what else would say that decoding can start at the frame.
pub fn unmark(frame: &mut Encoded) {
    frame.is_continuation = true;
    let units: Vec<_> = nal::units(&frame.bytes).collect();
    for unit in units.iter().rev() {
        match NalKind::of(unit.header) {
            NalKind::Delimiter if unit.body.len() == 2 => frame.bytes[unit.body.start + 1] = ANY_SLICES,
            NalKind::Sei => remove_recovery_point(unit, frame),
            _ => {}
        }
    }
}

fn remove_recovery_point(unit: &nal::Nal, frame: &mut Encoded) {
    let mut raw = nal::unescape(unit.payload(&frame.bytes)).into_owned();
    let found = sei::messages(&raw).find(|message| message.kind == sei::RECOVERY_POINT).map(|message| message.range);
    let Some(range) = found else { return };
    raw.drain(range);
    if raw == [TRAILING_BITS] {
        // The next unit takes over its start code, which may have the zero byte that opens an access unit.
        let next = nal::units(&frame.bytes).find(|next| next.body.start > unit.body.start);
        return frame.splice(unit.body.start..next.map_or(unit.body.end, |next| next.body.start), &[]);
    }
    let mut payload = Vec::new();
    nal::escape(&raw, &mut payload);
    frame.splice(unit.body.start + 1..unit.body.end, &payload);
}
