//! Codes pictures from pixels. The re-encoder does the work: it is given headers and motion of our own, as if they were
//! those of a source that had never been quantised.

mod headers;

pub use headers::highest_rate;

use super::encode::{Tuning, encode};
use super::headers::HeaderReader;
use super::parse::Parsed;
use super::proposal::propose;
use crate::engine::{self, Canvas, Commission, Findings, FrameId, Job, Plan, Reference, References, Unreadable};
use crate::picture::{Frame, FramePool};
use std::sync::Arc;

struct Last {
    id: FrameId,
    frame: Frame,
}

pub struct Author {
    canvas: Canvas,
    reader: HeaderReader,
    frames_since_key: u32,
    last: Option<Last>,
    pool: FramePool,
}

impl Author {
    pub fn new(canvas: Canvas) -> Self {
        Self { canvas, reader: HeaderReader::default(), frames_since_key: 0, last: None, pool: FramePool::default() }
    }
}

impl engine::Author for Author {
    fn reference(&self) -> Option<&Frame> {
        self.last.as_ref().map(|last| &last.frame)
    }

    fn code(&mut self, commission: &Commission) -> Result<Vec<u8>, Unreadable> {
        self.frames_since_key = if commission.matches.is_some() { self.frames_since_key + 1 } else { 0 };
        let skeleton = headers::skeleton(&self.canvas, self.frames_since_key, commission.user_data)?;
        let unit = Arc::new(self.reader.read(&skeleton).map_err(|undecodable| undecodable.reason)?);
        let id = unit.description.id;
        let parsed = Parsed {
            findings: Findings { used: unit.description.references.clone(), ..Findings::default() },
            picture: Arc::new(propose(unit.picture.clone(), commission.matches)),
            is_unrecovered: false,
            unit,
        };
        let held = self.last.iter().map(|last| (last.id, Reference { frame: &last.frame, steps: &[], motion: None }));
        let job = Job {
            bytes: &skeleton,
            pixels: Some(commission.pixels),
            source_references: &References::default(),
            viewer_references: &held.collect(),
            effort: commission.effort,
            free_modes: true,
            always_reconstruct: true,
            pool: &self.pool,
        };
        let plan = Plan { steps: commission.steps.to_vec(), ..Plan::default() };
        let encoded = encode(&parsed, &job, &plan, &Tuning::for_proposal(commission.effort));
        self.last = encoded.reconstruction.map(|frame| Last { id, frame });
        Ok(encoded.bytes)
    }
}
