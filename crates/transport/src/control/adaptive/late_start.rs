//! A viewer who joins deep in a long GOP starts many seconds behind live. Smaller pictures win those back.
//!
//! Times are in seconds, and rates in bits a second.

/// A start further behind than this is late.
const LATE_SECONDS: f64 = 3.0;
/// The seconds in which the lag should be gone, and after which it is given up on.
const DEADLINE_SECONDS: f64 = 3.5;
const GIVE_UP_SECONDS: f64 = 6.0;
/// At this lag it is over.
const LIVE_SECONDS: f64 = 0.3;
/// No less time than this is reckoned with, so that the last pictures are not starved.
const SHORTEST_PLAN_SECONDS: f64 = 0.7;
/// The least rate that it calls for, as a share of the source's.
const FLOOR_SHARE: f64 = 0.25;

#[derive(Clone, Copy)]
pub enum LateStart {
    Over,
    /// The first picture has yet to be sent.
    Pending,
    CatchingUp {
        since: f64,
    },
}

impl LateStart {
    pub fn new(lag: f64) -> Self {
        if lag > LATE_SECONDS { Self::Pending } else { Self::Over }
    }

    /// Wants the lag before each picture.
    pub fn update(&mut self, now: f64, lag: f64) {
        *self = match *self {
            Self::Pending => Self::CatchingUp { since: now },
            Self::CatchingUp { since } if lag > LIVE_SECONDS && now - since < GIVE_UP_SECONDS => {
                Self::CatchingUp { since }
            }
            Self::CatchingUp { .. } | Self::Over => Self::Over,
        };
    }

    /// The rate at which a link of this capacity would catch up in time, if that is under the source's.
    pub fn catch_up_rate(self, now: f64, lag: f64, capacity: f64, source: f64) -> Option<f64> {
        let Self::CatchingUp { since } = self else { return None };
        let left = (since + DEADLINE_SECONDS - now).max(SHORTEST_PLAN_SECONDS);
        Some((capacity * left / (left + lag)).max(FLOOR_SHARE * source)).filter(|&rate| rate < source)
    }
}
