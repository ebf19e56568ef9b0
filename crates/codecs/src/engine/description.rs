//! What a frame's headers say, in terms that hold for any codec.

use super::effort::Effort;
use super::profile::EngineProfile;
use crate::picture::{Depth, Geometry};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

/// Names a frame picture or a pair of fields. No two frames have the same, even in different readers.
/// A frame that was read later has a greater one; nothing else about the value may affect the output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FrameId(u64);

impl FrameId {
    pub fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// A picture's coding type. Where its slices differ, that of the least intra one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    I,
    P,
    B,
}

impl Kind {
    pub fn letter(self) -> char {
        match self {
            Self::I => 'I',
            Self::P => 'P',
            Self::B => 'B',
        }
    }
}

/// What a frame means to rate control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A reference that is an I frame.
    Intra,
    /// Any other reference.
    Reference,
    /// Nothing predicts from it, so its errors go no further.
    NonReference,
}

/// Whether a frame's fields are of two moments, and which is the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    Progressive,
    TopFirst,
    BottomFirst,
}

impl Scan {
    /// For playing backwards.
    pub fn reversed(self) -> Self {
        match self {
            Self::Progressive => Self::Progressive,
            Self::TopFirst => Self::BottomFirst,
            Self::BottomFirst => Self::TopFirst,
        }
    }

    /// 1 for the bottom field.
    pub fn first_parity(self) -> Option<usize> {
        (self != Self::Progressive).then_some(usize::from(self == Self::BottomFirst))
    }
}

/// In luma samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub width: usize,
    pub height: usize,
}

impl fmt::Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}x{}", self.width, self.height)
    }
}

/// The top left corner of a picture within its frame's planes, in luma samples. Both numbers are even.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    pub left: usize,
    pub top: usize,
}

/// How samples stand for light (H.273).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transfer {
    #[default]
    Sdr,
    /// Hybrid log-gamma and the perceptual quantiser, the two kinds of high dynamic range in BT.2100.
    Hlg,
    Pq,
}

/// As far as a stream's samples must change for a picture that is authored from them. The default needs no change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ColourSpace {
    pub transfer: Transfer,
    /// It has the primaries and the matrix of BT.2020.
    pub is_wide_gamut: bool,
    /// Black is 0 and white the greatest value.
    pub is_full_range: bool,
}

/// What holds for a whole sequence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Format {
    /// For people, such as "MPEG-2 video".
    pub codec: &'static str,
    pub profile: Option<&'static str>,
    /// A decoder puts out `width` by `height` samples, from `origin` on.
    pub width: usize,
    pub height: usize,
    pub origin: Origin,
    /// The part of those, about their centre, that is meant to be shown.
    pub display: Option<Size>,
    pub geometry: Geometry,
    /// Width over height of what is shown. None means square samples.
    pub aspect: Option<f64>,
    pub frame_seconds: f64,
    pub interlaced: bool,
    /// The size of the decoder's buffer for coded pictures.
    pub buffer_bits: u32,
    pub colour_space: ColourSpace,
}

impl Format {
    /// Of its frames after `to_sdr`.
    pub fn in_sdr(self) -> Self {
        Self {
            geometry: Geometry { depth: Depth::Eight, ..self.geometry },
            colour_space: ColourSpace::default(),
            ..self
        }
    }

    pub fn size(&self) -> Size {
        Size { width: self.width, height: self.height }
    }
}

#[derive(Clone, Debug)]
pub struct Description {
    pub id: FrameId,
    /// Of its first picture.
    pub kind: Kind,
    pub is_reference: bool,
    /// A decoder shows it. HEVC has pictures that are only there to be predicted from.
    pub is_output: bool,
    /// Sorts one reader's frames as they are shown, across GOPs. Equal ones are shown in coding order.
    pub display_order: i64,
    /// What its headers allow it to predict from.
    pub references: Vec<FrameId>,
    /// The decoded picture buffer (DPB) after it: the frames that later ones may predict from.
    pub retained: Vec<FrameId>,
    /// How long it is shown.
    pub seconds: f64,
    /// It carries the parameters that a decoder needs to start: a sequence header, or parameter sets.
    pub has_parameters: bool,
    /// It opens a closed GOP.
    pub closed: bool,
    /// How many field pictures it is coded as. Zero for a frame picture.
    pub field_pictures: u8,
    /// One of its fields is shown twice, as in pulldown.
    pub repeats_field: bool,
    pub scan: Scan,
    /// How many frames may come before a frame and be shown after it, if the stream says so.
    pub reorder_depth: Option<usize>,
    pub engine: &'static EngineProfile,
    pub format: Format,
}

impl Description {
    pub fn role(&self) -> Role {
        match self.kind {
            _ if !self.is_reference => Role::NonReference,
            Kind::I => Role::Intra,
            Kind::P | Kind::B => Role::Reference,
        }
    }

    /// Whether this effort recodes it without pixels.
    pub fn is_open_loop(&self, effort: Effort) -> bool {
        self.engine.has_open_loop && effort == Effort::Fast
    }
}
