//! A viewer who joins deep in a long GOP starts many seconds behind live. Smaller pictures win those back.

/// A start further behind than this many seconds is late.
const LATE: f64 = 3.0;
/// The seconds in which the lag should be gone, and after which it is given up on.
const DEADLINE: f64 = 3.5;
const PATIENCE: f64 = 6.0;
/// At this lag it is over.
const LIVE: f64 = 0.3;
/// No less time than this is reckoned with, so that the last pictures are not starved.
const SHORTEST_PLAN: f64 = 0.7;
/// The least rate that it calls for, as a share of the source's.
const FLOOR: f64 = 0.25;

#[derive(Clone, Copy, Default)]
pub enum LateStart {
    #[default]
    Over,
    Due,
    Since(f64),
}

impl LateStart {
    pub fn new(lag: f64) -> Self {
        if lag > LATE { Self::Due } else { Self::Over }
    }

    /// Wants the lag before each picture.
    pub fn advance(&mut self, now: f64, lag: f64) {
        *self = match *self {
            Self::Due => Self::Since(now),
            Self::Since(since) if lag > LIVE && now - since < PATIENCE => Self::Since(since),
            Self::Since(_) | Self::Over => Self::Over,
        };
    }

    /// The rate at which a link of this capacity would catch up in time, if that is under the source's.
    pub fn rate(self, now: f64, lag: f64, capacity: f64, source: f64) -> Option<f64> {
        let Self::Since(since) = self else { return None };
        let left = (since + DEADLINE - now).max(SHORTEST_PLAN);
        Some((capacity * left / (left + lag)).max(FLOOR * source)).filter(|&rate| rate < source)
    }
}
