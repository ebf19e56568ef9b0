//! Reads the headers of each access unit, and carries parameter sets, picture order and the DPB from one to the next.

use super::coded::{AccessUnit, CodedPicture, CodedSegment, CodedSlice};
use super::contents::{Contents, Segment};
use super::continuation::Past;
use super::dpb::{Dpb, DpbPicture};
use super::engine_profile::ENGINE_PROFILE;
use super::outline::Undecoded;
use super::syntax::{NalHeader, ParameterSets, SequenceOpening, Sps, unit_type};
use crate::engine::{
    ColourSpace, Description, Format, FrameId, FrameParameters, Kind, Opening, Outline, Pairing, Scan, SetLedger,
    Transfer, Undecodable, Unreadable,
};
use crate::nal::{Openings, Recovery, RecoveryTracker};
use std::sync::Arc;

/// For a stream that states no frame rate, or none that can be true. Timestamps tell better, wherever there are two.
const USUAL_FRAME_SECONDS: f64 = 0.04;

#[derive(Default)]
pub struct HeaderReader {
    sets: ParameterSets,
    ledger: SetLedger,
    /// Of the last SPS that came, and the last that a picture used.
    sequence: Option<SequenceOpening>,
    sps: Option<Arc<Sps>>,
    /// The highest so far. It may predict from any picture of a lower one.
    top_sub_layer: u8,
    pictures_since_key: u64,
    dpb: Dpb,
    /// Of the picture order counts since they last began anew.
    greatest_order: i32,
    /// How often picture order has begun anew.
    epoch: i64,
    /// A picture has come since the start, or since an end of sequence.
    is_in_sequence: bool,
    has_had_key: bool,
    /// A picture since the last IRAP picture has had more than one. An upper layer need not be in each.
    has_layers: bool,
    /// `NoRaslOutputFlag` of the last IRAP picture.
    lacks_leading_references: bool,
    openings: Openings,
    recovery: RecoveryTracker,
    preferred_transfer: Option<Transfer>,
}

impl HeaderReader {
    pub fn read(&mut self, bytes: &[u8]) -> Result<AccessUnit, Undecodable> {
        let mut sent = self.ledger.open_frame();
        let contents = Contents::of(bytes, &mut self.sets, &mut sent);
        let parameters = sent.close();
        self.sequence = contents.sequence.or(self.sequence);
        self.preferred_transfer =
            contents.preferred_transfer.or(self.preferred_transfer.filter(|_| contents.sequence.is_none()));
        let ends_sequence = contents.ends_sequence;
        let result = self.read_contents(contents, parameters);
        self.is_in_sequence &= !ends_sequence;
        result
    }

    fn read_contents(&mut self, contents: Contents, parameters: FrameParameters) -> Result<AccessUnit, Undecodable> {
        let first = contents.segments.first().map(|segment| segment.header.nal);
        let nal = first.or(contents.nal).ok_or(Unreadable::NoSequence)?;
        let outline = self.outline(nal, &contents, parameters);
        self.has_layers = contents.has_layers || (self.has_layers && !nal.is_irap());
        let reason = match contents.fault {
            _ if self.has_layers => Unreadable::Unsupported("HEVC with more than one layer"),
            Some(fault) if contents.segments.is_empty() => fault,
            _ => return Ok(self.access_unit(nal, contents, outline)),
        };
        Err(Undecodable { reason, outlined: Some(Arc::new(Undecoded { outline, trimmings: contents.trimmings })) })
    }

    /// From what every profile has in common.
    fn outline(&mut self, nal: NalHeader, contents: &Contents, parameters: FrameParameters) -> Outline {
        self.top_sub_layer = self.top_sub_layer.max(nal.sub_layer);
        self.pictures_since_key = if nal.is_irap() { 0 } else { self.pictures_since_key + 1 };
        let has_fields = self.sequence.is_some_and(|sequence| sequence.profile.has_fields);
        Outline {
            opening: nal.opening().or(contents.refresh),
            // The next picture's order depends on an end of sequence.
            is_reference: contents.ends_sequence
                || !nal.is_sub_layer_non_reference()
                || nal.sub_layer < self.top_sub_layer,
            is_leading: nal.is_rasl(),
            pairing: match self.pictures_since_key % 2 {
                _ if !has_fields => Pairing::Frame,
                0 => Pairing::EvenField,
                _ => Pairing::OddField,
            },
            size: self.sequence.and_then(|sequence| sequence.pictures).map(|pictures| pictures.shown),
            seconds: USUAL_FRAME_SECONDS,
            filler_bytes: contents.trimmings.iter().map(|edit| edit.range.len()).sum(),
            refresh_limit: None,
            parameters,
        }
    }

    fn access_unit(&mut self, nal: NalHeader, contents: Contents, outline: Outline) -> AccessUnit {
        let first = contents.segments[0].header.slice.clone();
        let sps = first.parameters.sps.clone();
        let keeps_sets = self.sps.as_ref().is_some_and(|last| Arc::ptr_eq(last, &sps)) && !contents.changes_vps;
        if self.sps.as_ref().is_some_and(|last| last.size != sps.size || last.depth != sps.depth) {
            self.dpb = Dpb::default();
            self.recovery = RecoveryTracker::default();
        }
        self.sps = Some(sps.clone());
        let may_continue = keeps_sets && self.is_in_sequence && contents.damaged_segments.is_empty();
        let past = may_continue.then(|| Past::new(&self.dpb, self.greatest_order));
        let concealment = self.dpb.pictures.last().map(|held| held.id);

        let starts_anew = nal.is_irap() && (nal.unit_type != unit_type::CRA || !self.is_in_sequence);
        if starts_anew {
            self.dpb.pictures.clear();
            self.epoch += 1;
        }
        if nal.is_irap() {
            self.lacks_leading_references = starts_anew || !self.has_had_key;
            self.has_had_key = true;
        }
        self.is_in_sequence = true;
        let order = self.dpb.count_order(nal, &first, starts_anew);
        let picture = Arc::new(self.read_picture(contents.segments, order));
        let predicted_key = past.and_then(|past| past.predict_key(&picture));
        self.greatest_order = if starts_anew { order } else { self.greatest_order.max(order) };

        let id = FrameId::fresh();
        let is_reference = outline.is_reference || nal.sub_layer < sps.sub_layers;
        if is_reference {
            let serves_base_layer = nal.sub_layer == 1 && !nal.is_sub_layer_non_reference();
            self.dpb.pictures.push(DpbPicture { id, order, is_long_term: false, serves_base_layer });
        }
        let format = format(&sps, self.preferred_transfer);
        let description = Description {
            id,
            kind: kind(&picture),
            is_reference,
            is_output: first.picture.is_output,
            display_order: (self.epoch << 32) + i64::from(order),
            references: listed_references(&picture),
            retained: self.dpb.pictures.iter().map(|held| held.id).collect(),
            seconds: format.frame_seconds,
            has_parameters: contents.sequence.is_some(),
            closed: nal.is_idr(),
            field_pictures: 0,
            repeats_field: false,
            scan: Scan::Progressive,
            reorder_depth: Some(sps.reorder_depth as usize),
            engine: &ENGINE_PROFILE,
            format,
        };
        let recovery_frames = match contents.refresh {
            _ if nal.is_irap() => Some(0),
            Some(Opening::Refresh { frames }) => Some(frames),
            _ => None,
        };
        let opening = match self.openings.next(&description, recovery_frames) {
            // Only an IRAP picture promises that those after it keep clear of those before.
            Some(Opening::Open) if !nal.is_irap() => Some(Opening::Loose),
            opening => opening,
        };
        let recovery = self.recovery.next(&description, recovery_frames);
        AccessUnit {
            outline: Outline {
                opening,
                is_reference,
                is_leading: if nal.is_leading() { nal.is_rasl() } else { self.openings.is_leading() },
                size: Some(sps.shown),
                seconds: description.seconds,
                ..outline
            },
            recovery: if nal.is_rasl() && self.lacks_leading_references { Recovery::Leading } else { recovery },
            follows_no_key: !self.has_had_key,
            refreshes_gradually: self.recovery.refreshes_gradually(),
            description,
            picture,
            trimmings: contents.trimmings,
            hash_bytes: contents.hash_bytes,
            damaged_segments: contents.damaged_segments,
            concealment,
            starts_anew,
            predicted_key,
            is_continuation: false,
        }
    }

    fn read_picture(&mut self, segments: Vec<Segment>, order: i32) -> CodedPicture {
        let first = &segments[0].header.slice;
        let references = self.dpb.apply(first, order);
        let mut picture = CodedPicture {
            parameters: first.parameters.clone(),
            order,
            references,
            slices: Vec::new(),
            segments: Vec::new(),
        };
        for Segment { header, first, body } in segments {
            if !header.is_dependent {
                picture.slices.push(CodedSlice::new(header.slice.clone(), first, &picture.references, order));
            }
            picture.segments.push(CodedSegment { header, first, slice: picture.slices.len() - 1, body });
        }
        picture
    }
}

/// B slices that look only back do the job of P slices.
fn kind(picture: &CodedPicture) -> Kind {
    if picture.slices.iter().all(|slice| slice.header.kind() == Kind::I) {
        Kind::I
    } else if picture.slices.iter().all(|slice| slice.looks_only_back) {
        Kind::P
    } else {
        Kind::B
    }
}

fn listed_references(picture: &CodedPicture) -> Vec<FrameId> {
    let slots = picture.slices.iter().flat_map(|slice| slice.lists.iter().flatten());
    let mut ids = Vec::new();
    for id in slots.filter_map(|&slot| picture.references[usize::from(slot)].id) {
        if !ids.contains(&id) {
            ids.push(id);
        }
    }
    ids
}

/// A field that is coded as a picture counts as a frame of half the height.
fn format(sps: &Sps, preferred_transfer: Option<Transfer>) -> Format {
    let vui = sps.vui;
    let frame_height = sps.shown.height << u8::from(vui.has_fields);
    let sample_aspect = vui.sample_aspect.or(vui.has_fields.then_some(1.0));
    Format {
        codec: "HEVC video",
        profile: sps.profile.name(),
        width: sps.shown.width,
        height: sps.shown.height,
        origin: sps.origin,
        display: None,
        geometry: sps.geometry(),
        aspect: sample_aspect.map(|sample| sample * sps.shown.width as f64 / frame_height as f64),
        frame_seconds: vui
            .picture_seconds
            .filter(|own| (1.0 / 300.0..=10.0).contains(own))
            .unwrap_or(USUAL_FRAME_SECONDS),
        interlaced: false,
        buffer_bits: sps.profile.buffer_bits(),
        colour_space: ColourSpace {
            transfer: preferred_transfer.unwrap_or(vui.colour_space.transfer),
            ..vui.colour_space
        },
    }
}
