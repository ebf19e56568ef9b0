//! What a link carries for one picture of one gear.

use bytes::Bytes;
use codecs::Scan;
use containers::{Coding, Pid};

/// While there is only one, it is the upper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gear {
    Upper,
    Lower,
}

/// The mean squared error of luma against the source, in eighths of an octave from 1/16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct MeanError(pub u8);

impl MeanError {
    pub fn of(error: f32) -> Self {
        Self((8.0 * (16.0 * error).log2()).round() as u8)
    }

    pub fn value(self) -> f32 {
        (f32::from(self.0) / 8.0).exp2() / 16.0
    }
}

/// A packet's worth of bit planes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// Its place among the picture's.
    pub index: u16,
    /// Its digits go into the high-quality reference.
    pub is_reference: bool,
    /// With it and all before it.
    pub error: MeanError,
    pub bytes: Bytes,
}

impl Fragment {
    pub const LONGEST: usize = 1354;
    /// Less room than this is not worth the headers.
    pub const SHORTEST: usize = 60;
    /// For one picture.
    pub const MOST: usize = 1024;
    /// Its header, and those of UDP and IPv4.
    pub const OVERHEAD: usize = 46;
}

pub struct Enhancement {
    /// With no fragment.
    pub error: MeanError,
    pub fragments: Vec<Fragment>,
}

/// How the lower gear's picture follows from the upper's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Derivation {
    pub qp: u8,
    /// Whose last picture it is predicted from.
    pub reference: Gear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameLabel {
    pub is_key: bool,
    pub gear: Gear,
    /// Whose last picture it is predicted from. A switching frame is of the upper gear, and names the lower.
    pub reference: Gear,
    /// In the upper gear, while the lower one runs.
    pub derivation: Option<Derivation>,
    /// Its enhancement takes nothing from earlier ones.
    pub is_fresh: bool,
    pub is_interlaced: bool,
    pub scan: Scan,
    /// With no fragment.
    pub error: MeanError,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// The source's own packets: it has no video that can be decoded.
    Untouched,
    /// Sound, tables and the clock, in a pause between frames.
    NoFrame,
    Frame(FrameLabel),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Label {
    /// Counts the encoder's pictures.
    pub number: u16,
    pub content: Content,
    /// Some of its base was lost on the way.
    pub is_damaged: bool,
    /// The source's video.
    pub pid: Pid,
    pub coding: Coding,
    pub seconds: f64,
    /// What its gear's base aims at, in bits a second of transport stream.
    pub base_rate: f64,
}

impl Label {
    pub fn frame(&self) -> Option<&FrameLabel> {
        if let Content::Frame(frame) = &self.content { Some(frame) } else { None }
    }

    pub fn is_key(&self) -> bool {
        self.frame().is_some_and(|frame| frame.is_key)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Picture {
    pub label: Label,
    /// Transport packets: the base's frame, and all else that came since the last.
    pub base: Bytes,
    /// In order.
    pub fragments: Vec<Fragment>,
}

impl Picture {
    pub fn bytes(&self) -> usize {
        self.base.len() + self.fragments.iter().map(|fragment| fragment.bytes.len()).sum::<usize>()
    }
}
