//! Sorts the NAL units of an access unit, and takes in its parameter sets.

use super::outline::stuffing;
use super::syntax::{NalHeader, NalKind, ParameterSets, SegmentHeader, SequenceOpening, SetOpening, sei};
use crate::engine::{FrameSets, Opening, SetLevel, Transfer, Unreadable};
use crate::nal::{self, Edit, Nal};
use std::ops::Range;

/// No level allows more (table A.8).
const MOST_SEGMENTS: usize = 600;
/// Dolby Vision carries an enhancement layer in units of this type.
const ENHANCEMENT_LAYER: u8 = 63;

pub struct Segment {
    pub header: SegmentHeader,
    /// Its first CTB's number in coding order.
    pub first: usize,
    pub body: Range<usize>,
}

#[derive(Default)]
pub struct Contents {
    /// Of its first slice, sound or not.
    pub nal: Option<NalHeader>,
    /// In coding order. The first is not a dependent one.
    pub segments: Vec<Segment>,
    pub damaged_segments: Vec<Range<usize>>,
    /// Why the last of those could not be read.
    pub fault: Option<Unreadable>,
    pub sequence: Option<SequenceOpening>,
    pub refresh: Option<Opening>,
    pub preferred_transfer: Option<Transfer>,
    pub trimmings: Vec<Edit>,
    pub hash_bytes: usize,
    pub has_layers: bool,
    pub changes_vps: bool,
    pub ends_sequence: bool,
}

impl Contents {
    pub fn of(bytes: &[u8], sets: &mut ParameterSets, sent: &mut FrameSets) -> Self {
        let mut contents = Self::default();
        for nal in nal::units(bytes) {
            contents.trimmings.extend(stuffing(&nal, bytes).map(Edit::removal));
            let unit = &bytes[nal.body.clone()];
            let Some(header) = NalHeader::read(unit) else { continue };
            let payload = &unit[NalHeader::BYTES..];
            contents.has_layers |= header.unit_type == ENHANCEMENT_LAYER;
            match header.kind() {
                kind if header.layer > 0 => contents.has_layers |= kind == NalKind::Slice,
                NalKind::Slice => {
                    sent.note_slice();
                    contents.add_segment(header, payload, &nal, sets);
                }
                NalKind::Set(level) => {
                    let Some(set) = SetOpening::read(level, payload) else { continue };
                    sent.note_set(set.id, &[&[0, 0, 0, 1], unit].concat());
                    contents.sequence = set.sequence.or(contents.sequence);
                    match level {
                        SetLevel::Video => contents.changes_vps |= sets.store_vps(set.id.number, payload),
                        SetLevel::Sequence => sets.store_sps(set.id.number, &nal::unescape(payload)),
                        SetLevel::Picture => sets.store_pps(set.id.number, &nal::unescape(payload)),
                    }
                }
                NalKind::Delimiter => sent.note_delimiter(nal.body.end),
                NalKind::End => contents.ends_sequence = true,
                NalKind::PrefixSei => {
                    contents.refresh = contents.refresh.or_else(|| sei::recovery_point(unit));
                    contents.preferred_transfer = contents.preferred_transfer.or_else(|| sei::preferred_transfer(unit));
                }
                NalKind::SuffixSei => {
                    contents.hash_bytes += sei::hash_removal(&nal, bytes)
                        .map_or(0, |edit| edit.range.len().saturating_sub(edit.bytes.len()));
                }
                NalKind::Filler | NalKind::Prefix | NalKind::Other => {}
            }
        }
        contents
    }

    fn add_segment(&mut self, header: NalHeader, payload: &[u8], nal: &Nal, sets: &mut ParameterSets) {
        self.nal.get_or_insert(header);
        match self.read_segment(header, payload, sets) {
            Ok((header, first)) => self.segments.push(Segment { header, first, body: nal.body.clone() }),
            Err(fault) => {
                self.fault = Some(fault);
                self.damaged_segments.push(nal.start..nal.body.end);
            }
        }
    }

    /// Returns its first CTB's number too. It must go on with the same picture as those before it.
    fn read_segment(
        &self,
        nal: NalHeader,
        payload: &[u8],
        sets: &mut ParameterSets,
    ) -> Result<(SegmentHeader, usize), Unreadable> {
        let last = self.segments.last();
        let header = SegmentHeader::read(nal, &nal::unescape(payload), sets, last.map(|last| &last.header.slice))?;
        let first = header.slice.parameters.pps.tiles.numbers[header.address] as usize;
        let goes_on = last.is_none_or(|last| {
            last.first < first
                && last.header.nal == nal
                && std::sync::Arc::ptr_eq(&last.header.slice.parameters, &header.slice.parameters)
                && last.header.slice.picture.agrees_with(&header.slice.picture)
        });
        if goes_on && self.segments.len() < MOST_SEGMENTS { Ok((header, first)) } else { Err(Unreadable::Damaged) }
    }
}
