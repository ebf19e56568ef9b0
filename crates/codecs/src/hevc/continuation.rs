//! Makes a P picture of an I picture, for a viewer who needs no place to start and has the pictures before it.
//!
//! It becomes a trailing picture, and so do its leading pictures. In place of an IDR picture, its set names only the picture
//! that it predicts from, and its picture order differs from the source's by a constant: see `shift.rs`.

use super::coded::{AccessUnit, CodedPicture, CodedSegment, CodedSlice, PredictedKey, Reference};
use super::dpb::{Dpb, DpbPicture};
use super::parse::Parsed;
use super::proposal::propose;
use super::syntax::{NalHeader, NalKind, NewSlice, SegmentStart, ShortTermReference, sei, unit_type};
use crate::engine::{Continuation, Encoded, Kind};
use crate::nal::{self, sei::RECOVERY_POINT};
use crate::picture::Match;
use std::sync::Arc;

/// A delimiter's payload with `pic_type` 2, which allows any slices.
const ANY_SLICES: u8 = 0x50;
/// Once leading pictures are trailing ones, the next order is told from theirs. This many bits reach over two GOPs of 16.
const LEAST_ORDER_BITS: u32 = 7;
/// The counts left free before an IDR picture for leading pictures, which are not known until they come.
const LEADING_ROOM: i32 = 32;

/// A reader as it stood before a picture.
pub struct Past {
    held: Vec<DpbPicture>,
    base_order: i32,
    /// Since the counts last began anew.
    greatest_order: i32,
}

impl Past {
    pub fn new(dpb: &Dpb, greatest_order: i32) -> Self {
        Self { held: dpb.pictures.clone(), base_order: dpb.base_order, greatest_order }
    }

    /// None unless it is an I picture that could be a P picture.
    pub fn predict_key(&self, key: &CodedPicture) -> Option<PredictedKey> {
        let sps = key.sps();
        let nal = key.segments[0].header.nal;
        let fields = &key.slices[0].header.picture;
        // Long-term references are named by their own order, which a shift would have to follow.
        let can_shift = nal.is_idr() && sps.long_term_candidates.is_none();
        let is_intra = key.slices.iter().all(|slice| slice.header.kind() == Kind::I);
        let can_keep = matches!(nal.unit_type, unit_type::CRA | unit_type::TRAIL_R)
            && nal.sub_layer == 1
            && fields.long_term.is_empty();
        let has_room = sps.most_references > 0 && (sps.order_bits >= LEAST_ORDER_BITS || sps.reorder_depth == 0);
        if !is_intra || !(can_shift || can_keep) || !has_room || !fields.is_output {
            return None;
        }
        let may_be_led = nal.unit_type == unit_type::IDR_W_RADL && sps.reorder_depth > 0;
        let next_order = self.greatest_order.wrapping_add(if may_be_led { LEADING_ROOM } else { 1 });
        let order = if nal.is_idr() { next_order } else { key.order };
        if order.abs_diff(self.base_order) >= 1 << (sps.order_bits - 1) {
            return None;
        }

        // The picture must be one that the set keeps, unless that is empty, or else the DPB could overflow.
        let kept = &fields.short_term.0;
        let distance = |held: &DpbPicture| held.order.wrapping_sub(order);
        let is_kept = |held: &DpbPicture| kept.is_empty() || kept.iter().any(|named| named.distance == distance(held));
        let is_near = |held: &DpbPicture| (-(1 << (sps.order_bits - 1))..0).contains(&distance(held));
        let usable = self
            .held
            .iter()
            .filter(|held| held.serves_base_layer && !held.is_long_term && is_near(held) && is_kept(held));
        let latest = usable.max_by_key(|held| held.order)?;
        let others = kept.iter().filter(|named| named.distance != distance(latest));
        let mut named: Vec<_> = others.map(|&named| ShortTermReference { is_used: false, ..named }).collect();
        named.push(ShortTermReference { distance: distance(latest), is_used: true });

        let reference_order = key.order.wrapping_add(distance(latest));
        let references =
            vec![Reference { id: Some(latest.id), is_missing: false, order: reference_order, is_long_term: false }];
        let mut picture = CodedPicture { references, slices: Vec::new(), segments: Vec::new(), ..key.clone() };
        for segment in &key.segments {
            let start = SegmentStart {
                nal: NalHeader::of_type(unit_type::TRAIL_R),
                drops_prior_pictures: false,
                address: segment.header.address,
                is_dependent: false,
            };
            let slice = NewSlice {
                start,
                parameters: key.parameters.clone(),
                order_lsb: fields.order_lsb,
                references: named.clone(),
                // To turn it off would promise that no later picture takes vectors from an earlier one.
                has_temporal_prediction: sps.has_temporal_prediction && !nal.is_idr(),
            };
            let header = slice.header().ok()?;
            picture.slices.push(CodedSlice::new(header.slice.clone(), segment.first, &picture.references, key.order));
            picture.segments.push(CodedSegment { header, slice: picture.slices.len() - 1, ..segment.clone() });
        }
        Some(PredictedKey {
            picture: Arc::new(picture),
            continuation: Continuation { reference: latest.id, held: self.held.iter().map(|held| held.id).collect() },
            order_shift: order.wrapping_sub(key.order) as u32,
        })
    }
}

/// The frame as if it had been such a P picture. `matches` are against the continuation's reference.
pub fn predicted(key: &Parsed, matches: &[Match]) -> Option<Parsed> {
    let PredictedKey { picture, continuation, .. } = key.unit.predicted_key.as_ref()?;
    let mut unit = AccessUnit { is_continuation: true, picture: picture.clone(), ..AccessUnit::clone(&key.unit) };
    unit.description.kind = Kind::P;
    unit.description.closed = false;
    unit.description.references.push(continuation.reference);
    let mut findings = key.findings.clone();
    findings.used.push(continuation.reference);
    findings.repeatable = Some(continuation.reference);
    Some(Parsed {
        picture: Arc::new(propose(picture.clone(), Some(matches))),
        unit: Arc::new(unit),
        findings,
        is_unrecovered: key.is_unrecovered,
    })
}

/// Takes out what else would say that decoding can start at the frame.
pub fn unmark(frame: &mut Encoded) {
    frame.is_continuation = true;
    let units: Vec<_> = nal::units(&frame.bytes).collect();
    for unit in units.iter().rev() {
        let kind = NalHeader::read(&frame.bytes[unit.body.clone()]).map(NalHeader::kind);
        if kind == Some(NalKind::Delimiter) && unit.body.len() == NalHeader::BYTES + 1 {
            frame.bytes[unit.body.end - 1] = ANY_SLICES;
        } else if let Some(edit) = sei::removal(unit, &frame.bytes, &[RECOVERY_POINT]) {
            frame.splice(edit.range, &edit.bytes);
        }
    }
}
