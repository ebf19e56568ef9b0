//! Sorts the NAL units of one frame: slices into pictures, and the rest into what stays and what is filler.

use super::syntax::{NalKind, ParameterSets, SliceHeader, Sps, sei};
use crate::engine::{FrameSets, SetId, SetLevel, Unreadable};
use crate::nal::sei::messages;
use crate::nal::{self, Edit, Nal};
use std::ops::Range;

/// No level allows so many slices in a frame at 25 frames a second (H.264 A.3.3).
const MOST_SLICES: usize = 4096;

pub struct Slice {
    pub header: SliceHeader,
    pub body: Range<usize>,
}

#[derive(Default)]
pub struct Contents {
    /// The slices of each picture, by their first macroblock.
    pub pictures: Vec<Vec<Slice>>,
    pub trimmings: Vec<Edit>,
    pub unused_slices: Vec<Range<usize>>,
    pub damaged_slices: usize,
    pub has_sps: bool,
    /// It has parts of further layers or views.
    pub has_layers: bool,
    pub has_partitions: bool,
    /// From a recovery point message.
    pub recovery_frames: Option<u32>,
    /// From picture timing messages.
    pub fields_shown: Option<u8>,
    /// Why a slice could not be read.
    pub obstacle: Option<Unreadable>,
    messages: Vec<Nal>,
    slices: usize,
}

impl Contents {
    pub fn of(bytes: &[u8], sets: &mut ParameterSets, sent: &mut FrameSets) -> Self {
        let mut contents = Self::default();
        for nal in nal::units(bytes) {
            let mut padding = nal.body.end..nal.end;
            match NalKind::of(nal.header) {
                kind @ (NalKind::Slice | NalKind::IdrSlice | NalKind::FirstPartition) => {
                    contents.has_partitions |= kind == NalKind::FirstPartition;
                    sent.note_slice();
                    contents.take_slice(&nal, bytes, sets);
                }
                NalKind::LaterPartition => contents.has_partitions = true,
                NalKind::Sei => contents.messages.push(nal),
                kind @ (NalKind::Sps | NalKind::Pps) => {
                    contents.has_sps |= kind == NalKind::Sps;
                    let level = if kind == NalKind::Sps { SetLevel::Sequence } else { SetLevel::Picture };
                    if let Some(number) = sets.push(kind, nal.payload(bytes)) {
                        sent.note_set(SetId { level, number }, &[&[0, 0, 0, 1], &bytes[nal.body]].concat());
                    }
                }
                NalKind::Filler => padding = nal.start..nal.end,
                NalKind::LayerHeader | NalKind::LayerSlice => contents.has_layers = true,
                NalKind::Delimiter => sent.note_delimiter(nal.body.end),
                NalKind::Other => {}
            }
            contents.trim(padding);
        }
        if let Some(sps) = contents.pictures.first().map(|slices| slices[0].header.parameters().sps.clone()) {
            std::mem::take(&mut contents.messages).iter().for_each(|nal| contents.take_messages(nal, bytes, &sps));
        }
        contents
    }

    /// Why the parameter sets or layers of a frame keep it from being decoded.
    pub fn lasting_obstacle(&self) -> Option<Unreadable> {
        let layers = self.has_layers.then_some(Unreadable::Unsupported("further layers or views (SVC or MVC)"));
        layers.or_else(|| self.pictures.iter().flatten().find_map(|slice| slice.header.parameters().obstacle()))
    }

    fn trim(&mut self, padding: Range<usize>) {
        match self.trimmings.last_mut() {
            _ if padding.is_empty() => {}
            Some(last) if last.range.end == padding.start && last.bytes.is_empty() => last.range.end = padding.end,
            _ => self.trimmings.push(Edit::removal(padding)),
        }
    }

    fn take_slice(&mut self, nal: &Nal, bytes: &[u8], sets: &mut ParameterSets) {
        self.slices += 1;
        if self.slices > MOST_SLICES {
            self.obstacle = Some(Unreadable::Unsupported("more than 4096 slices in a frame"));
            return;
        }
        let placed = match SliceHeader::read(nal.header, nal.payload(bytes), sets) {
            Ok(header) if header.opening.is_redundant => return self.unused_slices.push(nal.start..nal.body.end),
            Ok(header) => self.place(Slice { header, body: nal.body.clone() }),
            Err(reason) => Err(reason),
        };
        if let Err(reason) = placed {
            self.damaged_slices += 1;
            self.unused_slices.push(nal.start..nal.body.end);
            if matches!(self.obstacle, None | Some(Unreadable::Damaged | Unreadable::NoSequence)) {
                self.obstacle = Some(reason);
            }
        }
    }

    fn place(&mut self, slice: Slice) -> Result<(), Unreadable> {
        let opening = &slice.header.opening;
        let pictures = self.pictures.len();
        let Some(slices) = self.pictures.last_mut() else {
            self.pictures.push(vec![slice]);
            return Ok(());
        };
        let last = &slices[0].header.opening;
        if opening.parameters.sps != last.parameters.sps {
            return Err(Unreadable::Damaged);
        }
        if opening.identity == last.identity {
            let found = slices.binary_search_by_key(&opening.first_mb, |other| other.header.opening.first_mb);
            slices.insert(found.err().ok_or(Unreadable::Damaged)?, slice);
        } else if pictures == 1 && opening.identity.is_second_field_of(&last.identity) {
            self.pictures.push(vec![slice]);
        } else {
            return Err(Unreadable::Damaged);
        }
        Ok(())
    }

    fn take_messages(&mut self, nal: &Nal, bytes: &[u8], sps: &Sps) {
        let raw = nal::unescape(nal.payload(bytes));
        let mut kept = Vec::new();
        let mut read = 0;
        for message in messages(&raw) {
            self.recovery_frames = self.recovery_frames.or(sei::recovery_frames(&message));
            if let Some(fields) = sei::fields_shown(&message, &sps.vui) {
                self.fields_shown = Some(self.fields_shown.unwrap_or(0).saturating_add(fields));
            }
            if !sei::is_dispensable(&message, &sps.vui) {
                kept.extend_from_slice(&raw[message.range.clone()]);
            }
            read = message.range.end;
        }
        // What does not end in the trailing bits alone was not understood, and stays as it is.
        if kept.len() == read || raw[read..] != [0x80] {
            return;
        }
        self.trimmings.push(if kept.is_empty() {
            // The first unit of an access unit needs the zero byte that this one may have had.
            let keeps_zero_byte = nal.start + 4 == nal.body.start && bytes[nal.end..].starts_with(&[0, 0, 1]);
            Edit::removal(nal.start + usize::from(keeps_zero_byte)..nal.body.end)
        } else {
            let mut edit = Edit::removal(nal.body.start + 1..nal.body.end);
            kept.push(0x80);
            nal::escape(&kept, &mut edit.bytes);
            edit
        });
    }
}
