//! The parameter sets that a stream has sent so far.

use super::matrices::Matrices;
use super::nal::{NalKind, unescape};
use super::pps::{NumberedPps, Pps};
use super::sps::Sps;
use crate::codec::h264::scaling::Scaling;
use crate::video::Unreadable;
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
    sequences: BTreeMap<usize, Result<Arc<Sps>, Unreadable>>,
    pictures: BTreeMap<usize, NumberedPps>,
    /// By PPS, for as long as neither set changes.
    joined: BTreeMap<usize, Arc<Parameters>>,
}

impl ParameterSets {
    /// Takes note of an SPS or a PPS. A damaged one leaves the last good one in force.
    pub fn push(&mut self, kind: NalKind, payload: &[u8]) {
        let raw = unescape(&payload[..payload.len().min(LONGEST_SET)]);
        if kind == NalKind::Sps
            && let Some(numbered) = Sps::read(&raw)
        {
            let sps = numbered.sps.map(Arc::new);
            if self.sequences.get(&numbered.id) != Some(&sps) {
                self.sequences.insert(numbered.id, sps);
                self.joined.clear();
            }
        } else if kind == NalKind::Pps
            && let Some(numbered) = Pps::read(&raw)
            && self.pictures.get(&numbered.id) != Some(&numbered)
        {
            self.joined.remove(&numbered.id);
            self.pictures.insert(numbered.id, numbered);
        }
    }

    pub fn get(&mut self, pps_id: usize) -> Result<Arc<Parameters>, Unreadable> {
        if let Some(parameters) = self.joined.get(&pps_id) {
            return Ok(parameters.clone());
        }
        let numbered = self.pictures.get(&pps_id).ok_or(Unreadable::NoSequence)?;
        let sps = self.sequences.get(&numbered.sps_id).ok_or(Unreadable::NoSequence)?.clone()?;
        let parameters = Arc::new(Parameters { sps, pps: numbered.pps.clone()?, scaling: OnceLock::new() });
        self.joined.insert(pps_id, parameters.clone());
        Ok(parameters)
    }
}
