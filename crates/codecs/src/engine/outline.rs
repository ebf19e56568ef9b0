//! What it takes to send a frame, to leave it out or to start at it, with no decoding.

use super::description::{Description, Size};
use super::job::Encoded;
use super::parameters::FrameParameters;
use std::any::Any;

/// How decoding can start at a frame. All but a refresh are key frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opening {
    /// No later frame predicts from an earlier one.
    Closed,
    /// Only its leading frames do.
    Open,
    /// It is meant as a place to start, but nothing promises that later frames keep clear of earlier ones.
    Loose,
    /// A gradual refresh begins, and has gone round after so many reference frames.
    Refresh { frames: u32 },
}

impl Opening {
    pub fn is_key(self) -> bool {
        !matches!(self, Self::Refresh { .. })
    }
}

/// What a frame means to those after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependency {
    Key,
    Reference,
    /// Nothing predicts from it.
    Disposable,
}

/// A reader gives a pair of fields as one frame where it can. In HEVC they need not even be coded one after the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing {
    Frame,
    /// A lone field, after an even number of them since the key frame.
    EvenField,
    OddField,
}

#[derive(Clone)]
pub struct Outline {
    pub opening: Option<Opening>,
    pub is_reference: bool,
    /// It follows a key frame, and may predict from frames before that.
    pub is_leading: bool,
    pub pairing: Pairing,
    /// Of the picture that a decoder puts out. None until a sequence header has said so.
    pub size: Option<Size>,
    /// How long it is shown, by its headers or else as is usual.
    pub seconds: f64,
    /// Padding that can be found with no parsing.
    pub filler_bytes: usize,
    /// Where the standard has every macroblock refreshed in time: within how many reference frames.
    pub refresh_limit: Option<usize>,
    pub parameters: FrameParameters,
}

impl Outline {
    pub fn is_key(&self) -> bool {
        self.opening.is_some_and(Opening::is_key)
    }

    /// It is a key frame, and the stream promises that it is one.
    pub fn is_random_access_point(&self) -> bool {
        matches!(self.opening, Some(Opening::Closed | Opening::Open))
    }

    pub fn dependency(&self) -> Dependency {
        if self.is_key() {
            Dependency::Key
        } else if self.is_reference {
            Dependency::Reference
        } else {
            Dependency::Disposable
        }
    }
}

/// What a viewer's picture numbers are ahead of the source's by: those that count references, and those of display order.
/// Both wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NumberShift {
    pub frames: u32,
    pub order: u32,
    /// The last key picture was sent as a continuation, so the pictures that led it now lead nothing.
    pub has_no_key: bool,
}

impl NumberShift {
    pub fn plus(self, other: Self) -> Self {
        Self { frames: self.frames.wrapping_add(other.frames), order: self.order.wrapping_add(other.order), ..self }
    }
}

/// A frame of a codec whose syntax is known, whether or not it can be decoded. `bytes` are those that it was read from.
pub trait OutlinedFrame: Any + Send + Sync {
    fn outline(&self) -> &Outline;

    /// The same frame, less its padding.
    fn without_stuffing(&self, bytes: &[u8]) -> Encoded;

    /// For a reference that is left out: a few bytes that hold its place, where the codec's numbering needs them.
    fn stand_in(&self, _bytes: &[u8]) -> Option<Encoded> {
        None
    }

    /// For a frame after a gap: frames to send before it, to a viewer whose last reference was `last`.
    fn bridge_from(&self, _last: &dyn OutlinedFrame) -> Option<Vec<u8>> {
        None
    }

    /// For a key frame after a gap: makes `frame`, which is what will be sent of it, say so.
    fn mark_gap(&self, _frame: &mut [u8]) {}

    /// Takes a viewer's shift past this frame, which it is sent as a continuation or not. Returns the frame's own.
    fn advance_shift(&self, _is_continuation: bool, _shift: &mut NumberShift) -> NumberShift {
        NumberShift::default()
    }

    /// Renumbers what will be sent of it, or before it.
    fn apply_shift(&self, _shift: NumberShift, _frames: &mut Encoded) {}
}

/// Finds the leading frames of an open GOP: those after its key frame that are shown before it.
#[derive(Clone, Copy, Default)]
pub struct OpenGop {
    /// When the key frame is shown, while leading ones may still come.
    key_order: Option<i64>,
    is_leading: bool,
}

impl OpenGop {
    pub fn advance(&mut self, frame: &Description, opening: Option<Opening>) {
        let key_order = self.key_order.filter(|&order| frame.display_order < order);
        *self = match opening {
            Some(Opening::Closed) => Self::default(),
            Some(Opening::Open | Opening::Loose) => Self { key_order: Some(frame.display_order), is_leading: false },
            Some(Opening::Refresh { .. }) | None => Self { key_order, is_leading: key_order.is_some() },
        };
    }

    /// Of the last frame.
    pub fn is_leading(&self) -> bool {
        self.is_leading
    }
}
