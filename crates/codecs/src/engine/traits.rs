//! The interface of an engine, which is all that the rest of the crate knows of a codec.
//!
//! A `FrameReader` cuts a stream into frames and reads each one's headers into a `CodedFrame`. Parsing its slices gives
//! a `ParsedFrame`, which can be forecast, decoded and recoded. Only the reader has state: all else that one frame needs
//! of another is handed in as `References`. A frame that cannot be decoded may still be an `OutlinedFrame`.

use super::author::UserData;
use super::curve::BitCurve;
use super::description::{Description, FrameId};
use super::inheritance::Inheritance;
use super::job::{Encoded, Job, Plan};
use super::outline::OutlinedFrame;
use super::references::References;
use super::unreadable::Unreadable;
use crate::picture::{Frame, FramePool, Geometry, Match, MotionField, Shift};
use std::sync::Arc;

/// One for each stream. `read` works on any whole frames, whether or not they were cut by `push` and `take`.
pub trait FrameReader: Send + Sync {
    fn push(&mut self, bytes: &[u8]);

    /// The bytes that no frame has taken yet.
    fn pending(&self) -> &[u8];

    /// The length of the first frame in `pending`, once the next one has begun. Follow it with `take`.
    fn frame_length(&mut self) -> Option<usize>;

    /// `frame_length`, when no more bytes will come. A last frame may be too short for that to have seen it begin.
    fn frame_length_at_end(&mut self) -> Option<usize> {
        None
    }

    /// Removes the first `length` bytes of `pending`, and starts afresh on the rest.
    fn take(&mut self, length: usize) -> Vec<u8>;

    /// The bytes past which a frame is ended, whole or not.
    fn largest_frame(&self) -> usize;

    /// Reads the headers of the next frame in coding order. Parameters take effect even if no picture follows them.
    fn read(&mut self, bytes: &[u8]) -> Result<Arc<dyn CodedFrame>, Undecodable>;

    /// Says that the frame just read will not be parsed or decoded. Later frames may still name it as a reference,
    /// which no `References` will then hold.
    fn withdraw(&mut self) {}
}

pub struct Undecodable {
    pub reason: Unreadable,
    /// None if not even its headers could be read.
    pub outlined: Option<Arc<dyn OutlinedFrame>>,
}

impl From<Unreadable> for Undecodable {
    fn from(reason: Unreadable) -> Self {
        Self { reason, outlined: None }
    }
}

/// A frame whose headers have been read. In each method, `bytes` are the ones that they were read from.
pub trait CodedFrame: OutlinedFrame {
    fn description(&self) -> &Description;

    /// `motion` has the fields of the DPB before this frame. Any of them may be missing.
    fn parse(self: Arc<Self>, bytes: &[u8], motion: &References<MotionField>) -> Arc<dyn ParsedFrame>;

    /// A likeness of the frame at a fraction of the work, which is only good for forecasts.
    fn sample(self: Arc<Self>, bytes: &[u8], motion: &References<MotionField>) -> Arc<dyn ParsedFrame> {
        self.parse(bytes, motion)
    }

    /// For a key frame that can be recoded as a P frame.
    fn continuation(&self) -> Option<&Continuation> {
        None
    }

    /// For a viewer who will decode it to other pixels than the source's. None if it has no hash of those.
    fn without_hashes(&self, _bytes: &[u8]) -> Option<Encoded> {
        None
    }

    fn user_data(&self, bytes: &[u8]) -> Vec<UserData>;

    /// About how long one core of a server takes to parse and decode it, if it is so many bytes long.
    fn decoding_seconds(&self, bytes: usize) -> f64;
}

/// A frame whose slices have been parsed. Lists of macroblocks are in raster order over the whole frame.
pub trait ParsedFrame: Send + Sync {
    fn description(&self) -> &Description;

    fn findings(&self) -> &Findings;

    /// The bytes of memory that it holds.
    fn footprint(&self) -> usize;

    /// What later frames need of this one in order to be parsed.
    fn motion_field(&self) -> Option<MotionField>;

    fn inheritance(&self) -> Inheritance;

    /// What the frame, now `bytes` long, would take at each step, if each macroblock's step had its factor.
    fn bit_curve(&self, bytes: usize, factors: Option<&[f32]>) -> BitCurve;

    /// For a P frame, how far each macroblock has come since the last reference, where that is known.
    fn shifts(&self) -> Option<Vec<Option<Shift>>>;

    fn macroblock_costs(&self) -> Vec<MacroblockCost>;

    /// `references` is the DPB before this frame. Any of them may be missing, or of another size.
    fn decode(&self, references: &References<&Frame>, pool: &FramePool) -> Frame;

    /// If it has a continuation: the frame as a P frame with this motion, which is only good for recoding.
    fn predicted(&self, _matches: &[Match]) -> Option<Arc<dyn ParsedFrame>> {
        None
    }

    /// It may be called several times, with different plans.
    fn recode(&self, job: &Job, plan: &Plan) -> Encoded;
}

/// What a viewer must hold to be sent a key frame as a P frame.
#[derive(Clone, Debug)]
pub struct Continuation {
    /// The frame that it would predict from.
    pub reference: FrameId,
    /// The source's DPB before it.
    pub held: Vec<FrameId>,
}

/// What parsing brought to light.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub damaged_slices: usize,
    /// Macroblocks that no slice gave. Decoding conceals them.
    pub lost_macroblocks: usize,
    /// What `OutlinedFrame::without_stuffing` would save.
    pub stuffing_bytes: usize,
    /// The frames that its pixels depend on: by prediction, by concealment or by their motion. It can pass untouched
    /// to a viewer who holds the source's version of each.
    pub used: Vec<FrameId>,
    /// The frame that a repeat or a concealment would copy. None if the frame must not be made a repeat.
    pub repeatable: Option<FrameId>,
    /// A recoding depends on no frames but these and the used ones.
    pub may_use: Vec<FrameId>,
    /// It came from `CodedFrame::sample`, and must be parsed whole before it is decoded or recoded.
    pub is_sample: bool,
    /// A frame that it needs was never received, so it must pass untouched. If it is a reference, it is still decoded.
    pub lacks_references: bool,
    /// Its headers show that a reference before it was lost on the way, whether or not it needs that one.
    pub follows_loss: bool,
    /// Whatever it lacks was lost on the way, and is concealed as other decoders do. It can be recoded if need be.
    pub is_concealable: bool,
}

impl Findings {
    /// Whether too little is known of the frame to recode it.
    pub fn must_pass(&self, geometry: Geometry) -> bool {
        self.lacks_references || 2 * self.lost_macroblocks >= geometry.macroblocks()
    }
}

/// How finely a macroblock was coded, and at what cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct MacroblockCost {
    /// In the codec's own terms: `quantiser_scale` or QP.
    pub quantiser: u8,
    /// The `quantiser_scale` that would give the same step.
    pub scale: f32,
    pub has_residual: bool,
    pub coefficient_bits: u16,
}
