//! Codes pictures from pixels. The re-encoder does the work: it is given headers and motion of our own, as if they were
//! those of a source that had never been quantised.

mod base;
mod headers;
mod predicted;

pub use base::{BaseAuthor, BaseDecoder, BasePicture};
pub use headers::highest_rate;
pub use predicted::{code_predicted, decode_predicted};

use super::coded::AccessUnit;
use super::encode::{Tuning, encode_tuned};
use super::headers::HeaderReader;
use super::macroblock::{Macroblock, Macroblocks, Mode, Motion, Pattern, Prediction, Vector};
use super::motion::PictureMotion;
use super::parse::{Parsed, ParsedPicture};
use crate::engine::{
    self, Canvas, Commission, Encoded, Findings, FrameId, Job, Plan, Reference, References, Unreadable,
};
use crate::picture::{Fit, Frame, FramePool, Match};
use headers::Position;
use std::sync::Arc;

/// The three bytes of an SPS that say what a decoder needs: its profile, its constraints and its level.
pub fn authored_profile(canvas: &Canvas) -> [u8; 3] {
    [headers::HIGH_PROFILE, 0, headers::level(canvas)]
}

struct Last {
    id: FrameId,
    frame: Arc<Frame>,
}

pub struct Author {
    canvas: Canvas,
    reader: HeaderReader,
    position: Position,
    last: Option<Last>,
    pool: FramePool,
}

impl Author {
    pub fn new(canvas: Canvas) -> Self {
        Self {
            canvas,
            reader: HeaderReader::default(),
            position: Position::default(),
            last: None,
            pool: FramePool::default(),
        }
    }
}

/// Its pattern has the re-encoder look at its samples.
fn proposal(found: Option<&Match>) -> Macroblock {
    let coded = Macroblock { transform_8x8: true, pattern: Pattern::new(15, 0), ..Macroblock::BLANK };
    let Some(found) = found else { return Macroblock { mode: Mode::IntraBlocks, ..coded } };
    let vector = Vector { x: found.offset.x as i16, y: found.offset.y as i16 };
    let mode = if found.fit == Fit::Good { Mode::Whole } else { Mode::IntraBlocks };
    Macroblock { mode, motion: Motion::uniform(Prediction::forward(vector)), ..coded }
}

impl engine::Author for Author {
    fn reference(&self) -> Option<&Frame> {
        self.last.as_ref().map(|last| &*last.frame)
    }

    fn code(&mut self, commission: &Commission) -> Result<Vec<u8>, Unreadable> {
        self.encode(commission).map(|(_, encoded)| encoded.bytes)
    }
}

impl Author {
    /// Returns the frame's headers too. It keeps the reconstruction.
    fn encode(&mut self, commission: &Commission) -> Result<(Arc<AccessUnit>, Encoded), Unreadable> {
        self.position = match commission.matches {
            Some(_) => Position { since_key: self.position.since_key + 1, ..self.position },
            None => Position { keys: self.position.keys.wrapping_add(1), since_key: 0 },
        };
        let skeleton = headers::skeleton(&self.canvas, self.position, commission.scan, commission.user_data);
        let unit = Arc::new(self.reader.read(&skeleton)?);
        let addresses = 0..self.canvas.geometry().macroblocks();
        let all = addresses.map(|at| proposal(commission.matches.map(|matches| &matches[at]))).collect();
        let motion =
            PictureMotion { coded: unit.pictures[0].clone(), macroblocks: Macroblocks { all, fine: Vec::new() } };
        let id = unit.description.id;
        let parsed = Parsed {
            findings: Findings { used: unit.description.references.clone(), ..Findings::default() },
            pictures: vec![ParsedPicture::without_levels(motion)],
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
        let mut encoded = encode_tuned(&parsed, &job, &plan, Tuning::for_authoring(commission.effort));
        self.last = encoded.reconstruction.take().map(|frame| Last { id, frame: Arc::new(frame) });
        Ok((parsed.unit, encoded))
    }
}
