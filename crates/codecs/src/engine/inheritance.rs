//! Where each macroblock of a frame gets its errors from.

use super::description::{Description, FrameId, Kind};
use super::profile::Propagation;

/// One macroblock's debt to one of a reference's. Both count in raster order over a frame of this frame's size.
#[derive(Clone, Copy, Debug, Default)]
pub struct InheritanceLink {
    /// The macroblock that predicts.
    pub owner: u16,
    /// An index into `Inheritance::references`.
    pub reference: u16,
    /// The reference's macroblock that it mostly copies.
    pub from: u16,
    /// How much of that one's error it keeps, of `InheritanceLink::WHOLE`.
    pub share: u16,
}

impl InheritanceLink {
    pub const WHOLE: f32 = 256.0;
}

#[derive(Clone, Debug)]
pub struct Inheritance {
    pub id: FrameId,
    pub is_reference: bool,
    pub is_intra: bool,
    pub propagation: Propagation,
    pub macroblocks: usize,
    pub references: Vec<FrameId>,
    /// A macroblock may have any number, in any order.
    pub links: Vec<InheritanceLink>,
}

impl Inheritance {
    pub fn new(frame: &Description, references: Vec<FrameId>, links: Vec<InheritanceLink>) -> Self {
        let macroblocks = frame.format.geometry.macroblocks();
        Self {
            id: frame.id,
            is_reference: frame.is_reference,
            is_intra: frame.kind == Kind::I,
            propagation: frame.engine.propagation,
            macroblocks,
            references,
            links,
        }
    }
}
