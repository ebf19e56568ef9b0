//! Reads each access unit into an outline.

use super::header::{BLA_W_LP, CRA, NalHeader, NalKind};
use super::sets::SetOpening;
use super::splitter::Splitter;
use crate::bits::BitReader;
use crate::engine::{
    CodedFrame, Encoded, FrameReader, Opening, Outline, OutlinedFrame, Pairing, SetLedger, SetLevel, Size, Undecodable,
    Unreadable,
};
use crate::nal::golomb::ReadGolomb;
use crate::nal::sei::{FILLER, RECOVERY_POINT, messages};
use crate::nal::{self, Edit, Nal};
use std::ops::Range;
use std::sync::Arc;

const LARGEST_FRAME: usize = 16 << 20;
/// Timestamps tell better, wherever there are two.
const USUAL_FRAME_SECONDS: f64 = 0.04;

#[derive(Default)]
pub struct Reader {
    splitter: Splitter,
    ledger: SetLedger,
    /// The highest so far. It may predict from any picture of a lower one.
    top_sub_layer: u8,
    has_fields: bool,
    size: Option<Size>,
    pictures_since_key: u64,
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
        let outline = self.outline(bytes).ok_or(Unreadable::NoSequence)?;
        Err(Undecodable { reason: Unreadable::Unsupported("HEVC"), outlined: Some(Arc::new(AccessUnit(outline))) })
    }
}

impl Reader {
    /// None if the bytes hold no slice.
    fn outline(&mut self, bytes: &[u8]) -> Option<Outline> {
        let mut sent = self.ledger.open_frame();
        let mut slice = None;
        let mut refresh = None;
        let mut filler_bytes = 0;
        let mut ends_sequence = false;
        for nal in nal::units(bytes) {
            filler_bytes += stuffing(&nal, bytes).len();
            let unit = &bytes[nal.body.clone()];
            let Some(header) = NalHeader::read(unit).filter(|header| header.layer == 0) else { continue };
            match header.kind() {
                NalKind::Slice => {
                    sent.note_slice();
                    slice.get_or_insert(header);
                }
                NalKind::Set(level) => {
                    let Some(set) = SetOpening::read(level, &unit[2..]) else { continue };
                    sent.note_set(set.id, &[&[0, 0, 0, 1], unit].concat());
                    if level == SetLevel::Sequence {
                        self.has_fields = set.has_fields;
                        self.size = set.size;
                    }
                }
                NalKind::Delimiter => sent.note_delimiter(nal.body.end),
                NalKind::End => ends_sequence = true,
                NalKind::PrefixSei => refresh = refresh.or(recovery_point(&unit[2..])),
                _ => {}
            }
        }
        let parameters = sent.close();
        let slice = slice?;
        self.top_sub_layer = self.top_sub_layer.max(slice.sub_layer);
        self.pictures_since_key = if slice.opening().is_some() { 0 } else { self.pictures_since_key + 1 };
        let pairing = match self.pictures_since_key % 2 {
            _ if !self.has_fields => Pairing::Frame,
            0 => Pairing::EvenField,
            _ => Pairing::OddField,
        };
        Some(Outline {
            opening: slice.opening().or(refresh),
            // The next picture's order depends on an end of sequence.
            is_reference: ends_sequence || !slice.is_sub_layer_non_reference() || slice.sub_layer < self.top_sub_layer,
            is_leading: slice.is_rasl(),
            pairing,
            size: self.size,
            seconds: USUAL_FRAME_SECONDS,
            filler_bytes,
            refresh_limit: None,
            parameters,
        })
    }
}

/// H.265 D.2.8. Its count is of picture order, which comes near enough to frames.
fn recovery_point(payload: &[u8]) -> Option<Opening> {
    let raw = nal::unescape(payload);
    let message = messages(&raw).find(|message| message.kind == RECOVERY_POINT)?;
    Some(Opening::Refresh { frames: BitReader::new(message.payload).signed().max(0).unsigned_abs() })
}

struct AccessUnit(Outline);

impl OutlinedFrame for AccessUnit {
    fn outline(&self) -> &Outline {
        &self.0
    }

    fn without_stuffing(&self, bytes: &[u8]) -> Encoded {
        let ranges = nal::units(bytes).map(|nal| stuffing(&nal, bytes)).filter(|range| !range.is_empty());
        Edit::apply(ranges.map(Edit::removal).collect(), bytes)
    }

    /// Picture order runs on through a CRA picture, and begins anew at a BLA one (H.265 8.1.3 and 8.3.1).
    fn mark_gap(&self, frame: &mut [u8]) {
        let is_cra = |start: &usize| NalHeader::read(&frame[*start..]).is_some_and(|header| header.unit_type == CRA);
        let starts: Vec<_> = nal::units(frame).map(|nal| nal.body.start).filter(is_cra).collect();
        for start in starts {
            frame[start] = frame[start] & 1 | BLA_W_LP << 1;
        }
    }
}

/// The whole of a filler unit, or else the padding after a unit.
fn stuffing(nal: &Nal, bytes: &[u8]) -> Range<usize> {
    let start = if is_filler(&bytes[nal.body.clone()]) { nal.start } else { nal.body.end };
    start..nal.end
}

fn is_filler(unit: &[u8]) -> bool {
    match NalHeader::read(unit).map(NalHeader::kind) {
        Some(NalKind::Filler) => true,
        Some(NalKind::PrefixSei | NalKind::SuffixSei) => {
            let raw = nal::unescape(&unit[2..]);
            messages(&raw).next().is_some() && messages(&raw).all(|message| message.kind == FILLER)
        }
        _ => false,
    }
}
