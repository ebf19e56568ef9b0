//! All that bears on how one macroblock is coded.

use super::distortion::DistortionTarget;
use super::prices::SkipBits;
use super::steps::Step;
use crate::h264::coded::Place;
use crate::h264::decode::Site;
use crate::h264::macroblock::{FineVectors, Macroblock};
use crate::h264::motion::Surroundings;
use crate::picture::Frame;

#[derive(Clone, Copy)]
pub struct MacroblockJob<'a> {
    pub place: Place,
    pub site: Site,
    /// Our own picture so far: its macroblocks, and its samples.
    pub around: Surroundings<'a>,
    pub frame: &'a Frame,
    pub source: &'a Macroblock,
    pub source_fine: &'a FineVectors,
    pub step: Step,
    /// That step over the source's.
    pub coarsening: f32,
    /// An attempt at a coarser step has left a block of it ruined.
    pub is_retry: bool,
    pub target: DistortionTarget<'a>,
    /// The QP in force.
    pub qp: u8,
    pub skip_bits: SkipBits,
    /// With nothing set but its slice, and whether it is a field one.
    pub blank: &'a Macroblock,
}
