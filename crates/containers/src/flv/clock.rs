//! Puts the pictures and the sound of a stream on one time line that never jumps, whatever their timestamps do.
//!
//! The video leads, and the sound is placed by it. Times on the line are in ticks of 90 kHz, from the first that is placed.

use crate::pes::Pts;

/// A longer step is a jump, and so is a longer step back. Tracks that are further apart have no common clock.
const LONGEST_STEP: i64 = 900_000;
const LONGEST_FALL: i64 = 18_000;
/// Sound may make a jump this much later than the video.
const LONGEST_SOUND_LAG: i64 = 180_000;

/// A timestamp, and where it lies.
#[derive(Clone, Copy)]
struct Anchor {
    stated: Pts,
    placed: i64,
}

impl Anchor {
    /// None for a time that is too far from it.
    fn place(self, stated: Pts) -> Option<i64> {
        let step = stated.since(self.stated);
        (step.abs() <= LONGEST_STEP).then_some(self.placed + step)
    }

    /// The same, for the next of its own track.
    fn place_next(self, stated: Pts) -> Option<i64> {
        self.place(stated).filter(|placed| placed - self.placed >= -LONGEST_FALL)
    }
}

#[derive(Default)]
pub struct TagClock {
    video: Option<Anchor>,
    /// The last picture before the last jump.
    before_jump: Option<Anchor>,
    audio: Option<Anchor>,
    /// The latest that any sound has been placed.
    audio_reach: i64,
}

impl TagClock {
    /// If its time has jumped, it goes `gap` ticks after all that came before.
    pub fn place_video(&mut self, dts: Pts, gap: i64) -> i64 {
        let placed = self.video.and_then(|last| last.place_next(dts)).unwrap_or_else(|| {
            self.before_jump = self.video;
            let by_sound = self.audio.and_then(|audio| audio.place(dts));
            let by_sound = by_sound.filter(|&placed| self.video.is_none_or(|last| placed > last.placed));
            by_sound.unwrap_or_else(|| self.after(gap))
        });
        self.video = Some(Anchor { stated: dts, placed });
        placed
    }

    /// The same. It may go back, where the sound has made a jump before the video.
    pub fn place_audio(&mut self, pts: Pts, gap: i64) -> i64 {
        let is_recent = |old: &Anchor| self.video.is_some_and(|last| last.placed - old.placed <= LONGEST_SOUND_LAG);
        let anchors = self.video.into_iter().chain(self.before_jump.filter(is_recent));
        let by_video =
            anchors.filter_map(|anchor| anchor.place(pts)).min_by_key(|placed| (placed - self.audio_reach).abs());
        let placed = by_video.or_else(|| self.audio?.place_next(pts)).unwrap_or_else(|| self.after(gap));
        self.audio = Some(Anchor { stated: pts, placed });
        self.audio_reach = self.audio_reach.max(placed);
        placed
    }

    fn after(&self, gap: i64) -> i64 {
        self.video.into_iter().chain(self.audio).map(|last| last.placed + gap).max().unwrap_or(0)
    }
}
