//! The parameter sets that a stream has sent, and the PPS that we send beside each of its own.
//!
//! Recoded pictures need `cu_qp_delta`, which many sources leave off. Our PPS takes an id that the source does not use, so
//! the source's stays in force, and a viewer can go back to the source's pictures with nothing restored.

use super::nal_header::{NalHeader, unit_type};
use super::pps::{Pps, ResidualTools};
use super::scaling_lists::ScalingLists;
use super::sps::Sps;
use crate::engine::Unreadable;
use std::collections::BTreeMap;
use std::sync::Arc;

const PPS_IDS: usize = 64;
/// Our quantisation groups are at most 32x32: smaller ones cost more bits than their finer steps save.
const LOG2_LARGEST_GROUP: u8 = 5;
/// No sound set is longer: all its scaling lists take under 3 kB.
const LONGEST_SET: usize = 8 << 10;

/// A PPS with the SPS that it names.
#[derive(Debug)]
pub struct Parameters {
    pub sps: Arc<Sps>,
    pub pps: Pps,
    /// What recoded pictures use in its place. None if it suits them as it is, or the source leaves no id free.
    pub recoding: Option<Arc<Parameters>>,
    raw_pps: Vec<u8>,
}

impl Parameters {
    #[inline(always)]
    pub fn scaling(&self) -> Option<&ScalingLists> {
        self.sps.scaling.as_ref().map(|of_sps| self.pps.scaling.as_ref().unwrap_or(of_sps))
    }

    /// The PPS as a NAL unit for a picture of this sub-layer.
    pub fn pps_unit(&self, sub_layer: u8) -> Vec<u8> {
        NalHeader { sub_layer, ..NalHeader::of_type(unit_type::PPS) }.unit(&self.raw_pps)
    }
}

struct StoredSps {
    raw: Vec<u8>,
    read: Result<Arc<Sps>, Unreadable>,
}

struct StoredPps {
    raw: Vec<u8>,
    /// It is read when a slice first names it, since it may come before its SPS.
    active: Option<Arc<Parameters>>,
}

impl StoredPps {
    fn recoding_id(&self) -> Option<usize> {
        Some(self.active.as_ref()?.recoding.as_ref()?.pps.id as usize)
    }
}

#[derive(Default)]
pub struct ParameterSets {
    videos: BTreeMap<usize, Vec<u8>>,
    sequences: BTreeMap<usize, StoredSps>,
    pictures: BTreeMap<usize, StoredPps>,
}

impl ParameterSets {
    /// Returns whether it takes the place of one that differs.
    pub fn store_vps(&mut self, id: usize, raw: &[u8]) -> bool {
        let raw = &raw[..raw.len().min(LONGEST_SET)];
        self.videos.insert(id, raw.to_vec()).is_some_and(|old| old != raw)
    }

    /// Its `Arc` is kept for as long as its bytes are.
    pub fn store_sps(&mut self, id: usize, raw: &[u8]) {
        if raw.len() > LONGEST_SET {
            return;
        }
        if self.sequences.get(&id).is_none_or(|stored| stored.raw != raw) {
            self.sequences.insert(id, StoredSps { raw: raw.to_vec(), read: Sps::read(raw).map(Arc::new) });
        }
        // Some decoders forget each PPS at any SPS, even one that they have.
        self.pictures.values_mut().for_each(|stored| stored.active = None);
    }

    pub fn store_pps(&mut self, id: usize, raw: &[u8]) {
        if raw.len() > LONGEST_SET || self.pictures.get(&id).is_some_and(|stored| stored.raw == raw) {
            return;
        }
        self.pictures.insert(id, StoredPps { raw: raw.to_vec(), active: None });
        for displaced in self.pictures.values_mut().filter(|stored| stored.recoding_id() == Some(id)) {
            displaced.active = None;
        }
    }

    /// The same `Arc` for as long as a decoder that got its recoding PPS once still has that.
    pub fn activate(&mut self, pps_id: usize) -> Result<Arc<Parameters>, Unreadable> {
        let stored = self.pictures.get(&pps_id).ok_or(Unreadable::NoSequence)?;
        if let Some(active) = &stored.active {
            return Ok(active.clone());
        }
        let sps = self.sequences.get(&Pps::sps_id(&stored.raw)?).ok_or(Unreadable::NoSequence)?.read.clone()?;
        let pps = Pps::read(&stored.raw, &sps)?;
        let tools = recoding_tools(&sps, &pps);
        let id = self.free_id().filter(|_| tools != pps.residual);
        let recoding = id.map(|id| rewritten(&sps, &pps, id, tools)).transpose()?;
        let active = Arc::new(Parameters { sps, pps, recoding, raw_pps: stored.raw.clone() });
        self.pictures.entry(pps_id).and_modify(|stored| stored.active = Some(active.clone()));
        Ok(active)
    }

    fn free_id(&self) -> Option<usize> {
        let is_ours = |id: usize| self.pictures.values().any(|stored| stored.recoding_id() == Some(id));
        (0..PPS_IDS).find(|&id| !self.pictures.contains_key(&id) && !is_ours(id))
    }
}

fn recoding_tools(sps: &Sps, source: &Pps) -> ResidualTools {
    let log2_group = source.residual.log2_group.unwrap_or(sps.log2_ctb).min(LOG2_LARGEST_GROUP);
    ResidualTools {
        hides_signs: true,
        has_transform_skip: false,
        log2_group: Some(log2_group.max(sps.log2_least_unit)),
    }
}

fn rewritten(sps: &Arc<Sps>, source: &Pps, id: usize, tools: ResidualTools) -> Result<Arc<Parameters>, Unreadable> {
    let raw_pps = source.rewritten(id as u32, tools, sps);
    Ok(Arc::new(Parameters { sps: sps.clone(), pps: Pps::read(&raw_pps, sps)?, recoding: None, raw_pps }))
}
