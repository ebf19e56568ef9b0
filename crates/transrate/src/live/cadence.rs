//! The rhythm of a live stream's key pictures, from which its future is guessed.

use codecs::Outline;

/// After this many seconds without a key picture, none is expected, unless the last GOP was about as long.
pub const KEY_PATIENCE: f64 = 11.0;
/// How far each reference that moves the display on pulls the mean spacing.
const SPACING_PULL: f32 = 0.2;
/// Cuts shorten some GOPs, so the longest of so many is what to expect.
const RECENT_GOPS: usize = 8;

/// Whether a viewer who loses a reference will have a clean place to resume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextKey {
    Expected,
    /// The stream is too young to tell.
    Unknown,
    /// It refreshes gradually, or not at all.
    Never,
}

/// As it stands at one frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cadence {
    /// Zero for a key frame.
    pub frames_since_key: usize,
    /// Of the last whole GOP.
    pub gop_frames: Option<usize>,
    /// The mean count of frames that are shown between two anchors, such as the B frames between P frames.
    pub between_anchors: f32,
    since_anchor: usize,
    has_key: bool,
    seconds_since_key: f64,
    gop_seconds: Option<f64>,
    /// Of the last GOPs, the newest first.
    recent_gop_seconds: [f64; RECENT_GOPS],
    /// Its key frames can be recoded as P frames, as far as is known.
    pub has_continuations: bool,
    /// Since the last key frame, another has been marked as a place to start.
    has_refreshed: bool,
}

impl Cadence {
    /// An anchor is a reference that is shown after all frames before it.
    pub fn advance(&mut self, outline: &Outline, is_anchor: bool, seconds: f64) {
        self.frames_since_key += 1;
        self.seconds_since_key += seconds;
        self.has_refreshed |= outline.opening.is_some() || outline.parameters.has_sequence;
        if outline.is_key() {
            self.gop_frames = self.has_key.then_some(self.frames_since_key);
            self.gop_seconds = self.has_key.then_some(self.seconds_since_key);
            self.recent_gop_seconds.rotate_right(1);
            self.recent_gop_seconds[0] = self.gop_seconds.unwrap_or(0.0);
            self.frames_since_key = 0;
            self.seconds_since_key = 0.0;
            self.has_key = true;
            self.has_refreshed = false;
        }
        if is_anchor {
            self.between_anchors += SPACING_PULL * (self.since_anchor as f32 - self.between_anchors);
            self.since_anchor = 0;
        } else {
            self.since_anchor += 1;
            self.between_anchors = self.between_anchors.max(self.since_anchor as f32 / 2.0);
        }
    }

    /// How long a GOP may be expected to last at most.
    pub fn long_gop_seconds(&self) -> Option<f64> {
        self.gop_seconds.map(|last| self.recent_gop_seconds.into_iter().fold(last, f64::max))
    }

    pub fn next_key(&self) -> NextKey {
        match self.gop_seconds {
            Some(gop) if self.seconds_since_key <= KEY_PATIENCE.max(2.0 * gop) => NextKey::Expected,
            None if !self.has_refreshed && self.seconds_since_key <= KEY_PATIENCE => NextKey::Unknown,
            _ => NextKey::Never,
        }
    }

    /// How many frames come between this one and the next key frame, if that is on time.
    pub fn frames_to_key(&self) -> Option<usize> {
        self.gop_frames?.checked_sub(self.frames_since_key + 1)
    }
}
