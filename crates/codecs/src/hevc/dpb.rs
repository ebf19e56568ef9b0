//! Picture order, and which pictures the decoded picture buffer (DPB) holds, with no samples (H.265 8.3.1 to 8.3.4).

use super::coded::{CodedSlice, Reference};
use super::syntax::{NalHeader, SliceHeader};
use crate::engine::FrameId;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub struct DpbPicture {
    pub id: FrameId,
    /// Its picture order count.
    pub order: i32,
    pub is_long_term: bool,
    /// A picture of the lowest sub-layer may predict from it.
    pub serves_base_layer: bool,
}

#[derive(Default)]
pub struct Dpb {
    /// In coding order.
    pub pictures: Vec<DpbPicture>,
    /// Of `prevTid0Pic`, from which the high bits of the next order are told.
    pub base_order: i32,
}

impl Dpb {
    /// The picture's order count. With `starts_anew`, its high bits are zero.
    pub fn count_order(&mut self, nal: NalHeader, slice: &SliceHeader, starts_anew: bool) -> i32 {
        let spare_bits = 32 - slice.parameters.sps.order_bits;
        let low_bits = slice.picture.order_lsb as i32;
        // The nearest count with those low bits. Of two as near, it is the later.
        let step_back = self.base_order.wrapping_sub(low_bits) << spare_bits >> spare_bits;
        let order = if starts_anew { low_bits } else { self.base_order.wrapping_sub(step_back) };
        if nal.sub_layer == 1 && !nal.is_leading() && !nal.is_sub_layer_non_reference() {
            self.base_order = order;
        }
        order
    }

    /// Keeps only what a picture's reference picture set names. Returns those that it may predict from: the earlier ones,
    /// the later ones and the long-term ones.
    pub fn apply(&mut self, slice: &SliceHeader, order: i32) -> Vec<Reference> {
        let cycle = 1 << slice.parameters.sps.order_bits;
        let mut is_kept = vec![false; self.pictures.len()];
        let mut long_term = Vec::new();
        for named in &slice.picture.long_term {
            let cycle_start = |back: u32| (order & -cycle).wrapping_sub((back as i32).wrapping_mul(cycle));
            let wanted = named.cycles_back.map_or(0, cycle_start).wrapping_add(named.order_lsb as i32);
            let mask = if named.cycles_back.is_some() { -1 } else { cycle - 1 };
            let found = self.pictures.iter().position(|held| held.order & mask == wanted);
            if let Some(index) = found {
                is_kept[index] = true;
                self.pictures[index].is_long_term = true;
            }
            long_term.extend(named.is_used.then(|| Reference { is_long_term: true, ..self.reference(found, wanted) }));
        }
        let mut references = Vec::new();
        for named in &slice.picture.short_term.0 {
            let wanted = order.wrapping_add(named.distance);
            let found = self.pictures.iter().rposition(|held| held.order == wanted && !held.is_long_term);
            if let Some(index) = found {
                is_kept[index] = true;
            }
            references.extend(named.is_used.then(|| self.reference(found, wanted)));
        }
        references.append(&mut long_term);
        self.pictures =
            self.pictures.iter().zip(is_kept).filter(|(_, is_kept)| *is_kept).map(|(held, _)| *held).collect();
        references
    }

    fn reference(&self, found: Option<usize>, wanted: i32) -> Reference {
        match found.map(|index| self.pictures[index]) {
            Some(held) => Reference { id: Some(held.id), is_missing: false, order: held.order, is_long_term: false },
            None => Reference { id: self.nearest(wanted), is_missing: true, order: wanted, is_long_term: false },
        }
    }

    pub fn nearest(&self, order: i32) -> Option<FrameId> {
        self.pictures.iter().min_by_key(|held| held.order.abs_diff(order)).map(|held| held.id)
    }
}

impl CodedSlice {
    /// Builds its lists (8.3.4). `references` are what `Dpb::apply` gave for its picture.
    pub fn new(header: Arc<SliceHeader>, first: usize, references: &[Reference], order: i32) -> Self {
        let used = || header.picture.short_term.0.iter().filter(|named| named.is_used);
        let earlier = used().filter(|named| named.distance < 0).count() as u8;
        let short_term = used().count() as u8;
        let long_term = short_term..references.len() as u8;
        let usual: [Vec<u8>; 2] = [
            (0..short_term).chain(long_term.clone()).collect(),
            (earlier..short_term).chain(0..earlier).chain(long_term).collect(),
        ];
        let lists: [Vec<u8>; 2] = [0, 1].map(|list| {
            let entry = |index: usize| header.prediction.list_entries[list].get(index).copied().unwrap_or(index);
            (0..header.prediction.list_lengths[list])
                .map(|index| usual[list][entry(index) % references.len()])
                .collect()
        });
        let looks_only_back = lists.iter().flatten().all(|&slot| references[usize::from(slot)].order <= order);
        Self { header, first, lists, looks_only_back }
    }
}
