//! The memory that a playback takes, by what it does.

use super::playback::cache_bytes;
use super::store::Recording;
use crate::channel::{Channel, UNIT_OVERHEAD};

/// A recording that has just begun has no whole segment to go by. One has so many seconds, unless it is this large first.
const USUAL_SEGMENT_SECONDS: f64 = 4.0;
const USUAL_SEGMENT_BYTES: f64 = 4.2e6;
/// The references of a decoder and of an author, with the pictures that wait to be shown.
const AUTHORING_FRAMES: u64 = 16;
/// A tape that is played at another speed holds so many segments more.
const FURTHER_SEGMENTS: u64 = 3;

#[derive(Clone, Copy)]
pub struct Footprint {
    /// Of a segment that is cut into units.
    segment_bytes: u64,
    frame_bytes: u64,
}

impl Footprint {
    pub fn of(source: &Channel, recording: &Recording) -> Self {
        let by_rate = (USUAL_SEGMENT_SECONDS * source.bytes_per_second()).min(USUAL_SEGMENT_BYTES);
        let stored_bytes = by_rate.max(recording.index().mean_segment_bytes() as f64);
        Self { segment_bytes: (UNIT_OVERHEAD * stored_bytes) as u64, frame_bytes: source.frame_bytes() }
    }

    /// A segment, the next one, and the units that wait for the viewer.
    pub fn passing(self) -> u64 {
        3 * self.segment_bytes
    }

    /// While pictures are decoded and coded anew.
    pub fn authoring(self, speed: f64) -> u64 {
        let pictures = self.passing() + AUTHORING_FRAMES * self.frame_bytes;
        if speed == 1.0 {
            return pictures;
        }
        let segments = if speed == 0.0 { 1 } else { FURTHER_SEGMENTS };
        pictures + cache_bytes(self.frame_bytes, speed) + segments * self.segment_bytes
    }
}
