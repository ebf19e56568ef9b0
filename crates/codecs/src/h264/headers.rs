//! Reads the headers of each frame, and carries parameter sets, picture order and the DPB from one to the next.

use super::coded::{AccessUnit, CodedPicture, CodedSlice, Layout};
use super::contents::{Contents, Slice};
use super::continuation::{OrderRange, Past};
use super::dpb::{Dpb, Numbering, OrderCounter, Presence, View, lists};
use super::engine_profile::ENGINE_PROFILE;
use super::syntax::{ParameterSets, Sps};
use crate::engine::{
    Description, Format, FrameId, Kind, Opening, Origin, Outline, Pairing, Scan, SetLedger, Unreadable,
};
use crate::nal::{Openings, RecoveryTracker};
use std::sync::Arc;

/// For a stream that states no frame rate, or none that can be true.
const USUAL_FRAME_SECONDS: f64 = 0.04;

#[derive(Default)]
pub struct HeaderReader {
    sets: ParameterSets,
    sps: Option<Arc<Sps>>,
    dpb: Dpb,
    counter: OrderCounter,
    orders: OrderRange,
    /// How often picture order has begun anew.
    epoch: i64,
    start: RecoveryTracker,
    openings: Openings,
    ledger: SetLedger,
    /// It holds until decoding can start afresh, since frames before that predict from the frames that had it.
    obstacle: Option<Unreadable>,
}

impl HeaderReader {
    /// Why the frame just read is not decoded, though its headers could be read.
    pub fn obstacle(&self) -> Option<Unreadable> {
        self.obstacle
    }

    pub fn read(&mut self, bytes: &[u8]) -> Result<AccessUnit, Unreadable> {
        let mut sent = self.ledger.open_frame();
        let contents = Contents::of(bytes, &mut self.sets, &mut sent);
        let parameters = sent.close();
        let obstacle = contents.lasting_obstacle();
        let first = match (contents.pictures.first(), contents.obstacle) {
            (None, reason) => return Err(obstacle.or(reason).unwrap_or(Unreadable::NoSequence)),
            (Some(slices), _) if obstacle.is_some() => &slices[0].header,
            _ if contents.has_partitions => return Err(Unreadable::Unsupported("data partitions")),
            (_, Some(reason @ Unreadable::Unsupported(_))) => return Err(reason),
            (Some(slices), _) => &slices[0].header,
        };
        let is_idr = first.opening.identity.idr_pic_id.is_some();
        let sps = first.parameters().sps.clone();
        let identity = first.opening.identity;
        if self.sps.as_ref().is_some_and(|last| last.geometry != sps.geometry) {
            self.dpb = Dpb::default();
            self.start = RecoveryTracker::default();
        }
        let keeps_sps = self.sps.as_ref() == Some(&sps);
        self.sps = Some(sps.clone());
        let follows_gap = if is_idr { false } else { self.dpb.fill_gap(&sps, identity.frame_num) };
        self.epoch += i64::from(is_idr);

        let id = FrameId::fresh();
        let concealment = self.dpb.frames.last().map(|frame| frame.id);
        let mut past = Past { dpb: &self.dpb, orders: self.orders, sets: &mut self.sets };
        let may_continue = keeps_sps && obstacle.is_none() && contents.damaged_slices == 0;
        let predicted_key = may_continue.then(|| past.predict_key(id, &contents.pictures[0])).flatten();
        let mut display_order = i64::MAX;
        let mut is_bottom_first = identity.structure.is_field() && identity.structure.parity() == 1;
        let mut pictures = Vec::new();
        for slices in contents.pictures {
            let (picture, [top, bottom]) = self.read_picture(id, slices, &sps);
            display_order = display_order.min((self.epoch << 32) + i64::from(top.min(bottom)));
            is_bottom_first |= bottom < top && !identity.structure.is_field();
            pictures.push(Arc::new(picture));
        }
        let field_pictures = if identity.structure.is_field() { pictures.len() as u8 } else { 0 };
        let fields_shown = contents.fields_shown.unwrap_or(0).clamp(if field_pictures == 1 { 1 } else { 2 }, 6);
        let format = format(&sps);
        let description = Description {
            id,
            kind: kind(&pictures[0]),
            is_reference: identity.is_reference,
            display_order,
            references: references(&pictures, id),
            retained: self.dpb.frames.iter().map(|frame| frame.id).collect(),
            seconds: format.frame_seconds * f64::from(fields_shown) / 2.0,
            has_parameters: contents.has_sps,
            is_output: true,
            closed: is_idr,
            field_pictures,
            repeats_field: fields_shown == 3,
            scan: match fields_shown {
                _ if sps.frame_mbs_only => Scan::Progressive,
                // Only film is shown for more than two fields.
                3.. => Scan::Progressive,
                _ if is_bottom_first => Scan::BottomFirst,
                _ => Scan::TopFirst,
            },
            reorder_depth: sps.reorder_depth().map(|depth| depth.min(16) as usize),
            engine: &ENGINE_PROFILE,
            format,
        };
        let opening = self.openings.next(&description, contents.recovery_frames);
        let outline = Outline {
            opening,
            is_reference: description.is_reference,
            is_leading: self.openings.is_leading(),
            pairing: Pairing::Frame,
            size: Some(format.size()),
            seconds: description.seconds,
            filler_bytes: contents.trimmings.iter().map(|edit| edit.range.len().saturating_sub(edit.bytes.len())).sum(),
            refresh_limit: None,
            parameters,
        };
        self.obstacle = obstacle.or(self.obstacle.filter(|_| opening.is_none()));
        Ok(AccessUnit {
            outline,
            follows_loss: follows_gap && !sps.allows_gaps,
            has_layers: contents.has_layers,
            predicted_key: predicted_key.filter(|_| opening.is_some_and(Opening::is_key)),
            is_continuation: false,
            latest_after: lists::latest(&self.dpb, self.dpb.next_numbering(&sps), None),
            recovery: self.start.next(&description, contents.recovery_frames),
            refreshes_gradually: self.start.refreshes_gradually(),
            concealment,
            description,
            sps,
            pictures,
            trimmings: contents.trimmings,
            unused_slices: contents.unused_slices,
            damaged_slices: contents.damaged_slices,
        })
    }

    /// Returns the picture with its fields' order counts.
    fn read_picture(&mut self, id: FrameId, slices: Vec<Slice>, sps: &Sps) -> (CodedPicture, [i32; 2]) {
        let identity = slices[0].header.opening.identity;
        let mut orders = self.counter.next(sps, &identity);
        let with_views = |Slice { header, body }| {
            let lists = lists::build(&self.dpb, &header, orders[0].min(orders[1]));
            CodedSlice { views: View::all(&self.dpb, &header, &lists, orders, id), header, body }
        };
        let slices: Vec<_> = slices.into_iter().map(with_views).collect();
        let header = &slices[0].header;
        let latest_reference = lists::latest(&self.dpb, Numbering::of(header), Some(id));
        if header.resets() {
            orders = self.counter.reset(orders);
            self.epoch += 1;
        }
        self.orders.note(orders, identity.idr_pic_id.is_some() || header.resets());
        if identity.is_reference {
            self.dpb.store(id, header, orders);
        }
        let layout = Layout::of(sps, identity.structure);
        (CodedPicture { layout, slices, latest_reference }, orders)
    }
}

fn kind(picture: &CodedPicture) -> Kind {
    let has = |kind: &Kind| picture.slices.iter().any(|slice| slice.header.kind == *kind);
    [Kind::B, Kind::P].into_iter().find(has).unwrap_or(Kind::I)
}

fn references(pictures: &[Arc<CodedPicture>], own: FrameId) -> Vec<FrameId> {
    let slices = pictures.iter().flat_map(|picture| &picture.slices);
    let listed = slices.flat_map(|slice| slice.views[0].lists.iter().flatten());
    let mut ids = Vec::new();
    for reference in listed.filter(|reference| reference.id != own && reference.presence != Presence::Unknown) {
        if !ids.contains(&reference.id) {
            ids.push(reference.id);
        }
    }
    ids
}

fn format(sps: &Sps) -> Format {
    let cropping = sps.cropping;
    let width = 16 * sps.geometry.columns - cropping.left - cropping.right;
    let height = 16 * sps.geometry.rows - cropping.top - cropping.bottom;
    let frame_seconds =
        sps.vui.tick.map(|tick| 2.0 * tick.value()).filter(|seconds| (1.0 / 300.0..=10.0).contains(seconds));
    Format {
        codec: "H.264 video",
        profile: Some(sps.profile),
        width,
        height,
        origin: Origin { left: cropping.left, top: cropping.top },
        display: None,
        geometry: sps.geometry,
        aspect: sps.vui.sample_aspect.map(|sample| sample.value() * width as f64 / height as f64),
        frame_seconds: frame_seconds.unwrap_or(USUAL_FRAME_SECONDS),
        interlaced: !sps.frame_mbs_only,
        buffer_bits: sps.buffer_bits(),
        colour_space: crate::engine::ColourSpace::default(),
    }
}
