//! The parameter sets that a stream has sent so far.

use super::kind::NalKind;
use super::matrices::Matrices;
use super::pps::Pps;
use super::sps::Sps;
use crate::engine::Unreadable;
use crate::h264::scaling::Scaling;
use crate::nal::unescape;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// The most that is read of a parameter set. The longest that the syntax allows is under 4 kB.
pub const LONGEST_SET: usize = 8 << 10;

/// What a slice is coded with.
pub struct Parameters {
    pub sps: Arc<Sps>,
    pub pps: Pps,
    scaling: OnceLock<Box<Scaling>>,
}

impl Parameters {
    /// Why pictures that are coded with them are not decoded.
    pub fn obstacle(&self) -> Option<Unreadable> {
        self.sps.obstacle.or(self.pps.has_slice_groups.then_some(Unreadable::Unsupported("slice groups")))
    }

    pub fn scaling(&self) -> &Scaling {
        self.scaling.get_or_init(|| {
            let matrices = match (&self.pps.lists, &self.sps.matrices) {
                (Some(lists), inherited) => lists.resolve(inherited.as_ref().unwrap_or(&Matrices::DEFAULT)),
                (None, inherited) => inherited.clone().unwrap_or(Matrices::FLAT),
            };
            Box::new(Scaling::new(&matrices.small, &matrices.large, self.pps.chroma_qp_offsets))
        })
    }
}

#[derive(Default)]
pub struct ParameterSets {
    sequences: BTreeMap<usize, Arc<Sps>>,
    pictures: BTreeMap<usize, Pps>,
    /// By PPS, for as long as neither set changes.
    joined: BTreeMap<usize, Arc<Parameters>>,
}

impl ParameterSets {
    /// Takes note of an SPS or a PPS, and returns its id. A damaged one leaves the last good one in force.
    pub fn push(&mut self, kind: NalKind, payload: &[u8]) -> Option<usize> {
        let raw = unescape(&payload[..payload.len().min(LONGEST_SET)]);
        if kind == NalKind::Sps {
            let sps = Sps::read(&raw).ok()?;
            let id = sps.id;
            if self.sequences.get(&id).is_none_or(|held| **held != sps) {
                self.sequences.insert(id, Arc::new(sps));
                self.joined.clear();
            }
            Some(id)
        } else {
            let pps = Pps::read(&raw).ok()?;
            let id = pps.id;
            if self.pictures.get(&id) != Some(&pps) {
                self.pictures.insert(id, pps);
                self.joined.remove(&id);
            }
            Some(id)
        }
    }

    pub fn get(&mut self, pps_id: usize) -> Result<Arc<Parameters>, Unreadable> {
        if let Some(parameters) = self.joined.get(&pps_id) {
            return Ok(parameters.clone());
        }
        let pps = self.pictures.get(&pps_id).ok_or(Unreadable::NoSequence)?.clone();
        let sps = self.sequences.get(&pps.sps_id).ok_or(Unreadable::NoSequence)?.clone();
        let parameters = Arc::new(Parameters { sps, pps, scaling: OnceLock::new() });
        self.joined.insert(pps_id, parameters.clone());
        Ok(parameters)
    }
}
