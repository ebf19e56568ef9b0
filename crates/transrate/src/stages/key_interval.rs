//! How far apart a shrunk stream's key frames may be. The source's others are coded as P frames, where its engine can.

use super::decoder::Decoded;
use super::engines;
use crate::duration::{DurationError, parse_duration};
use codecs::{CodedFrame, ColourSpace, Depth, Fit, Frame, FramePool, Outline, ParsedFrame, mapped_to_sdr, search};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

/// A key frame of which this share has no likeness in the frame before is at a cut. It stays, since it costs nothing.
const SCENE_CUT: f32 = 0.5;
/// Motion is searched for as if at this step. It is then near the true motion, which suits every rate.
const SEARCH_STEP: f32 = 8.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum KeyInterval {
    /// Every key frame of the source's stays.
    #[default]
    Source,
    /// Where the source's are further apart, those count.
    AtMost(Duration),
}

impl KeyInterval {
    pub const USUAL: Self = Self::AtMost(Duration::from_secs(10));
    const LONGEST: Duration = Duration::from_mins(10);

    pub fn seconds(self) -> f64 {
        match self {
            Self::Source => 0.0,
            Self::AtMost(longest) => longest.as_secs_f64(),
        }
    }

    pub fn at_most(self, longest: Duration) -> Self {
        match self {
            Self::Source => Self::Source,
            Self::AtMost(own) => Self::AtMost(own.min(longest)),
        }
    }

    /// Where the standard has every macroblock refreshed in time, key frames must see to that.
    pub fn for_stream_of(self, frame: &Outline) -> Self {
        match frame.refresh_limit {
            Some(frames) => self.at_most(Duration::from_secs_f64(frames as f64 * frame.seconds)),
            None => self,
        }
    }

    /// How many key frames in a row can be passed over, from one that comes `since_key` seconds after the last that stayed.
    pub fn keys_to_pass_over(self, since_key: f64, gop_seconds: f64) -> usize {
        // Sums of frames' lengths are not exact.
        const SLACK: f64 = 0.015;
        let room = if self == Self::Source { 0.0 } else { self.seconds() + SLACK - since_key };
        (room / gop_seconds.max(SLACK)) as usize
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyIntervalError {
    #[error("{0}; or write source")]
    NotATime(DurationError),
    #[error("must be source, or a time of up to 10min")]
    OutOfRange,
}

impl FromStr for KeyInterval {
    type Err = KeyIntervalError;

    fn from_str(text: &str) -> Result<Self, KeyIntervalError> {
        if text.trim().eq_ignore_ascii_case("source") {
            return Ok(Self::Source);
        }
        let longest = parse_duration(text).map_err(KeyIntervalError::NotATime)?;
        if longest.is_zero() || longest > Self::LONGEST {
            return Err(KeyIntervalError::OutOfRange);
        }
        Ok(Self::AtMost(longest))
    }
}

impl fmt::Display for KeyInterval {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Source => out.write_str("source"),
            Self::AtMost(longest) => humantime::format_duration(*longest).fmt(out),
        }
    }
}

/// A key frame as a P frame, or none if it had better stay. The motion of `earlier`, a recent frame, guides the search.
pub fn continued(
    coded: &dyn CodedFrame,
    key: &dyn ParsedFrame,
    decoded: &Decoded,
    earlier: Option<&dyn ParsedFrame>,
) -> Option<Arc<dyn ParsedFrame>> {
    let continuation = coded.continuation()?;
    let references = decoded.references();
    let reference = references.get(continuation.reference)?.frame;
    let pixels = decoded.pixels.as_deref().filter(|pixels| pixels.geometry() == reference.geometry())?;
    if decoded.follows_damage {
        return None;
    }
    // The search reads samples of 8 bits.
    let pool = FramePool::default();
    let narrowed = |frame: &Frame| {
        (frame.geometry().depth != Depth::Eight).then(|| mapped_to_sdr(frame, ColourSpace::default(), &pool))
    };
    let own_pixels = narrowed(pixels);
    let own_reference = narrowed(reference);
    let pixels = own_pixels.as_ref().unwrap_or(pixels);
    let reference = own_reference.as_ref().unwrap_or(reference);
    let shifts = earlier.and_then(ParsedFrame::shifts).unwrap_or_default();
    let columns = pixels.geometry().columns;
    let hint = |column: usize, row: usize| shifts.get(row * columns + column).copied().flatten().unwrap_or_default();
    let matches = engines::accelerated(
        #[inline(always)]
        || search(pixels, reference, hint, &[], SEARCH_STEP),
    );
    let poor = matches.iter().filter(|found| found.fit == Fit::Poor).count();
    if poor as f32 > SCENE_CUT * matches.len() as f32 { None } else { key.predicted(&matches) }
}
