//! Works out when each frame is shown, though frames come in coding order.

use crate::stages::SourceFrame;
use containers::Codec;

/// No frame is shown before more than this many of those that were coded before it.
const DEEPEST_REORDERING: usize = 32;

/// A readable frame's place among those around it.
#[derive(Clone, Copy)]
pub(super) struct DisplayPosition {
    codec: Codec,
    order: i64,
    seconds: f64,
}

impl DisplayPosition {
    pub fn of(frame: &SourceFrame) -> Option<Self> {
        let description = frame.description()?;
        Some(Self { codec: frame.codec, order: description.display_order, seconds: frame.seconds() })
    }

    pub fn is_before(self, other: Self) -> bool {
        self.codec == other.codec && self.order < other.order
    }
}

/// One stream's. No frame is taken to change places with an unreadable one, or with one of another codec.
#[derive(Default)]
pub(super) struct Clock {
    /// Of the frames so far.
    seconds: f64,
    /// Those of them that are shown last, in that order.
    latest: Vec<DisplayPosition>,
}

impl Clock {
    /// The seconds of the stream that are shown before the next frame. `following` are the frames coded after it.
    pub fn advance(
        &mut self,
        own: Option<DisplayPosition>,
        following: impl Iterator<Item = Option<DisplayPosition>>,
    ) -> f64 {
        let Some(own) = own else {
            self.latest.clear();
            return self.seconds;
        };
        self.latest.retain(|other| other.codec == own.codec);
        let place = self.latest.partition_point(|other| !own.is_before(*other));
        let overtaken: f64 = self.latest[place..].iter().map(|other| other.seconds).sum();
        let following = following.map_while(|next| next.filter(|next| next.codec == own.codec));
        // Frames ahead count to the precision of a forecast.
        let overtaking: f64 =
            following.filter(|next| next.is_before(own)).map(|next| f64::from(next.seconds as f32)).sum();
        let time = self.seconds - overtaken + overtaking;

        self.seconds += own.seconds;
        self.latest.insert(place, own);
        if self.latest.len() > DEEPEST_REORDERING {
            self.latest.remove(0);
        }
        time
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frames_of_a_b_pyramid_get_the_times_at_which_they_are_shown() {
        let orders = [0, 4, 2, 1, 3, 8, 6, 5, 7];
        let frames = orders.map(|order| Some(DisplayPosition { codec: Codec::H264, order, seconds: 1.0 }));
        let mut clock = Clock::default();
        for (at, order) in orders.into_iter().enumerate() {
            assert_eq!(clock.advance(frames[at], frames[at + 1..].iter().copied()), order as f64);
        }
    }
}
