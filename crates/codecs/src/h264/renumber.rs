//! Makes an IDR picture of a key picture that is none, so that a stream without any can follow one with another SPS.
//!
//! Only slice headers change. `frame_num` and picture order then count from that picture. Its leading pictures are left
//! out, so for a while the viewer's DPB lacks frames that the source's has. Until it no longer does, each slice names
//! every entry of its lists, and each reference the frames that go.

use super::coded::{AccessUnit, CodedPicture, CodedSlice};
use super::dpb::{Presence, Reference};
use super::syntax::{Modification, Operation, OrderCoding, PictureIdentity, Referencing, Structure};
use crate::bits::BitWriter;
use crate::engine::{FrameId, Kind, Opening, OutlinedFrame};
use crate::nal::{Edit, escape, unescape};
use std::any::Any;

/// No authored IDR picture has it, and two in a row must differ.
const IDR_PIC_ID: u32 = 1000;
const IDR_SLICE: u8 = 5;
/// A reader that joined late does not know all that the source's DPB holds. After so many references, none of that is left.
const SHORTEST_TRANSITION: usize = 32;

/// A reference that the viewer has.
#[derive(Clone, Copy)]
struct Held {
    id: FrameId,
    /// Ours.
    frame_num: u32,
}

pub struct Renumberer {
    key: FrameId,
    /// Taken from the source's.
    frame_num_offset: u32,
    order_offset: u32,
    /// Oldest first. None once the viewer's DPB is like the source's.
    held: Option<Vec<Held>>,
    references: usize,
}

fn access_unit(frame: &dyn OutlinedFrame) -> Option<&AccessUnit> {
    let frame: &dyn Any = frame;
    frame.downcast_ref()
}

fn slices(unit: &AccessUnit) -> impl Iterator<Item = &CodedSlice> {
    unit.pictures.iter().flat_map(|picture| &picture.slices)
}

fn lists(picture: &CodedPicture) -> impl Iterator<Item = &Reference> {
    picture.slices.iter().flat_map(|slice| slice.views[0].lists.iter().flatten())
}

/// The picture that distances are counted back from.
#[derive(Clone, Copy)]
struct Current {
    frame_num: u32,
    structure: Structure,
    max_frame_num: u32,
}

impl Current {
    /// In picture numbers (H.264 8.2.4.1).
    fn distance(self, held: Held, structure: Structure) -> u32 {
        let frames = self.frame_num.wrapping_sub(held.frame_num) % self.max_frame_num;
        if self.structure.is_field() { 2 * frames + u32::from(structure != self.structure) } else { frames }
    }

    /// Puts pictures at these distances in a list, in this order.
    fn modifications(self, distances: impl Iterator<Item = u32>) -> Vec<Modification> {
        let round = (self.max_frame_num << u32::from(self.structure.is_field())) as i32;
        let mut last = 0;
        let mut steps = Vec::new();
        for distance in distances {
            let difference = last - distance as i32;
            steps.push(Modification::ShortTerm(if difference == 0 { -round } else { difference }));
            last = distance as i32;
        }
        steps
    }

    fn forget(self, held: Held) -> impl Iterator<Item = Operation> {
        let parts = if self.structure.is_field() { &Structure::FIELDS[..] } else { &[Structure::Frame] };
        let distances = parts.iter().map(move |&part| self.distance(held, part));
        distances.filter(|&distance| distance > 0).map(|distance| Operation::ForgetShortTerm { distance })
    }
}

impl Renumberer {
    /// None unless the frame is such a key picture.
    pub fn begin(key: &dyn OutlinedFrame) -> Option<Self> {
        let unit = access_unit(key)?;
        let first = &unit.pictures[0];
        let identity = first.slices[0].header.opening.identity;
        let suits = matches!(unit.outline.opening, Some(Opening::Open | Opening::Loose))
            && identity.is_reference
            && can_renumber(unit, true)
            && !matches!(unit.sps.order, OrderCoding::Cyclic { .. })
            && first.slices.iter().all(|slice| slice.header.kind == Kind::I);
        suits.then(|| Self {
            key: unit.description.id,
            frame_num_offset: identity.frame_num,
            order_offset: identity.order_lsb.wrapping_add_signed(identity.order_deltas[1].min(0)),
            held: Some(Vec::new()),
            references: 0,
        })
    }

    /// Takes the key picture first, and then all frames but its leading ones, as one reader has read them.
    /// `dropped_references` counts the leading ones that were references. After a frame that it cannot take, it is of no use.
    pub fn rewrite(&mut self, frame: &dyn OutlinedFrame, bytes: &[u8], dropped_references: u32) -> Option<Vec<u8>> {
        let unit = access_unit(frame).filter(|unit| can_renumber(unit, self.held.is_some()))?;
        let is_key = unit.description.id == self.key;
        let offset = self.frame_num_offset + if is_key { 0 } else { dropped_references };
        let frame_num = unit.pictures[0].slices[0].header.opening.identity.frame_num.wrapping_sub(offset)
            % unit.sps.max_frame_num();
        if let Some(held) = self.held.as_mut().filter(|_| unit.description.is_reference) {
            held.push(Held { id: unit.description.id, frame_num });
        }
        let mut edits: Vec<_> = unit.unused_slices.iter().cloned().map(Edit::removal).collect();
        for (index, picture) in unit.pictures.iter().enumerate() {
            let source = picture.slices[0].header.opening.identity;
            let identity = PictureIdentity {
                frame_num,
                idr_pic_id: (is_key && index == 0).then_some(IDR_PIC_ID),
                order_lsb: self.order_lsb(unit, source.order_lsb),
                ..source
            };
            let current = Current { frame_num, structure: source.structure, max_frame_num: unit.sps.max_frame_num() };
            let leaving = self.leaving(unit, index);
            for slice in &picture.slices {
                let referencing = self.held.as_deref().map(|held| Referencing {
                    modifications: slice.views[0]
                        .lists
                        .each_ref()
                        .map(|list| name_entries(list, held, unit.description.id, current)),
                    operations: leaving.iter().flat_map(|&held| current.forget(held)).collect(),
                });
                edits.push(Edit {
                    range: slice.body.clone(),
                    bytes: nal_unit(slice, bytes, &identity, referencing.as_ref()),
                });
            }
            self.held.iter_mut().for_each(|all| all.retain(|held| leaving.iter().all(|gone| gone.id != held.id)));
        }
        self.note_progress(unit);
        Some(Edit::apply(edits, bytes).bytes)
    }

    fn order_lsb(&self, unit: &AccessUnit, source: u32) -> u32 {
        match unit.sps.order {
            OrderCoding::Explicit { lsb_bits } => source.wrapping_sub(self.order_offset) % (1 << lsb_bits),
            _ => 0,
        }
    }

    /// The frames that leave the DPB after one of a frame's pictures. Those that its second field lists stay until then.
    fn leaving(&self, unit: &AccessUnit, picture: usize) -> Vec<Held> {
        let is_listed_later =
            |id| unit.pictures[picture + 1..].iter().flat_map(|later| lists(later)).any(|entry| entry.id == id);
        let stays = |id| id == unit.description.id || unit.description.retained.contains(&id) || is_listed_later(id);
        self.held.iter().flatten().copied().filter(|held| unit.description.is_reference && !stays(held.id)).collect()
    }

    fn note_progress(&mut self, unit: &AccessUnit) {
        self.references += usize::from(unit.description.is_reference);
        let is_alike = |held: &mut Vec<Held>| {
            unit.description.retained.iter().all(|&id| id != self.key && held.iter().any(|held| held.id == id))
        };
        self.held.take_if(|held| self.references > SHORTEST_TRANSITION && is_alike(held));
    }
}

/// CAVLC's I_PCM samples would lose their alignment, and long-term frames cannot be named by their distance.
fn can_renumber(unit: &AccessUnit, is_in_transition: bool) -> bool {
    let suits = |operation: &Operation| match operation {
        Operation::ForgetShortTerm { .. } => true,
        Operation::Reset => false,
        _ => !is_in_transition,
    };
    let headers = || slices(unit).map(|slice| &slice.header);
    !unit.description.closed
        && !unit.has_layers
        && headers().all(|header| header.parameters().pps.cabac && header.operations.iter().flatten().all(suits))
}

/// An entry that the viewer lacks, and that no macroblock should use, becomes the oldest frame that it has.
fn name_entries(list: &[Reference], held: &[Held], own_id: FrameId, current: Current) -> Vec<Modification> {
    let distance = |entry: &Reference| {
        let same = held.iter().find(|held| held.id == entry.id && entry.presence != Presence::Unknown);
        match (same, held.first()) {
            (Some(&same), _) => current.distance(same, entry.structure),
            (None, Some(&oldest)) if oldest.id != own_id => current.distance(oldest, current.structure),
            // The picture before, which for a second field is the first.
            (None, _) => 1,
        }
    };
    current.modifications(list.iter().map(distance))
}

/// CABAC's data begins on a byte, so it is copied as it is.
fn nal_unit(
    slice: &CodedSlice,
    frame: &[u8],
    identity: &PictureIdentity,
    referencing: Option<&Referencing>,
) -> Vec<u8> {
    let header = &slice.header;
    let mut bits = BitWriter::default();
    header.renumber(identity, referencing, &mut bits);
    while !bits.position().is_multiple_of(8) {
        bits.flag(true);
    }
    let source = unescape(&frame[slice.body.start + 1..slice.body.end]);
    let data = source.get(header.data_at.div_ceil(8)..).unwrap_or_default();
    let zero_words = data.iter().rev().take_while(|&&byte| byte == 0).count();
    let mut raw = bits.finish();
    raw.extend_from_slice(&data[..data.len() - zero_words]);
    let mut unit =
        vec![if identity.idr_pic_id.is_some() { header.nal_header & 0x60 | IDR_SLICE } else { header.nal_header }];
    escape(&raw, &mut unit);
    unit
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::h264::Reader;

    use crate::engine::FrameReader;
    use test_support::media;

    fn frames(stream: &[u8]) -> Vec<Vec<u8>> {
        let mut reader = Reader::default();
        reader.push(stream);
        std::iter::from_fn(|| reader.frame_length().map(|length| reader.take(length))).take(110).collect()
    }

    /// From its first key picture that suits.
    fn renumbered(frames: &[Vec<u8>]) -> Vec<u8> {
        let mut reader = Reader::default();
        let mut renumberer = None;
        let mut dropped_references = 0;
        let mut sent = 0;
        let mut out = Vec::new();
        for bytes in frames {
            let Ok(coded) = reader.read(bytes) else { continue };
            if renumberer.is_none() {
                renumberer = Renumberer::begin(&*coded);
                out = coded.outline().parameters.in_force.bytes();
            }
            let Some(renumberer) = &mut renumberer else { continue };
            if coded.outline().is_leading && sent == 1 {
                dropped_references += u32::from(coded.outline().is_reference);
                continue;
            }
            sent += 1;
            out.extend(renumberer.rewrite(&*coded, bytes, dropped_references).unwrap());
        }
        out
    }

    /// The broadcast has field pictures, which x264 does not make.
    #[test]
    fn a_conformance_stream_and_a_broadcast_decode_alike_from_a_key_picture_that_is_made_an_idr_picture() {
        let shared = test_support::in_repository("../shared/streams");
        let Ok(conformance) = std::fs::read(shared.join("h264-conformance/CANL1_TOSHIBA_G.264")) else {
            return media::skip("it needs ../shared");
        };
        let broadcast = shared.join("h264/bcast-intra-first-1080i.ts");
        let (broadcast, _) =
            media::filter("ffmpeg", &format!("-v fatal -i {} -map 0:v:0 -c copy -f h264 -", broadcast.display()), &[]);
        for stream in [conformance, broadcast] {
            let frames = frames(&stream);
            let source = media::decode(&frames.concat()).frames;
            let ours = media::frames(&renumbered(&frames));
            assert!(ours.len() >= 16 && ours.iter().all(|frame| source.contains(frame)));
        }
    }
}
