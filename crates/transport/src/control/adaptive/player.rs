//! The part of a viewer's lag that is its player's own doing: it joined in the middle of a GOP, it paused, or it reads
//! at its own pace. Smaller pictures would not win that back, so it is not counted as congestion. Times are in seconds.

use super::lag_trend::{LagTrend, LagTrendDetector};
use super::{Mode, Step};

/// For so long after its window held data back, the receiver is taken to set the pace of a late start,
const PACE_MEMORY_SECONDS: f64 = 0.5;
/// to be what moves the lag,
const TREND_MEMORY_SECONDS: f64 = 2.0;
/// and to be the bottleneck that the gains must suit.
const BOTTLENECK_MEMORY_SECONDS: f64 = 6.0;
/// In frugal mode the player's lag is excused less and less, so that the viewer comes back to live: by so many seconds
/// each second, and more slowly while the player holds data back.
const WEAR: f64 = 0.2;
const WEAR_BEHIND_RECEIVER: f64 = 0.02;
/// Sending under this share of the capacity would plainly shrink a lag that the link had caused.
const DRAINING_SHARE: f64 = 0.8;

#[derive(Default)]
pub struct Player {
    own_lag: f64,
    /// When the receiver's window last held data back.
    window_closed_at: Option<f64>,
    detector: LagTrendDetector,
}

impl Player {
    pub fn start(&mut self, lag: f64) {
        self.own_lag = lag;
        self.detector = LagTrendDetector::default();
    }

    pub fn own_lag(&self) -> f64 {
        self.own_lag
    }

    pub fn note_delivery(&mut self, now: f64) {
        self.detector.note_delivery(now);
    }

    pub fn note_closed_window(&mut self, now: f64) {
        self.window_closed_at = Some(now);
    }

    pub fn sets_the_pace(&self, now: f64) -> bool {
        self.has_closed_window(now, PACE_MEMORY_SECONDS)
    }

    pub fn is_bottleneck(&self, now: f64) -> bool {
        self.has_closed_window(now, BOTTLENECK_MEMORY_SECONDS)
    }

    fn has_closed_window(&self, now: f64, within: f64) -> bool {
        self.window_closed_at.is_some_and(|at| now - at < within)
    }

    /// Wants the whole lag before each picture. None unless the receiver has held data back lately.
    pub fn update(&mut self, now: f64, lag: f64, mode: Mode) -> Option<LagTrend> {
        if !self.has_closed_window(now, TREND_MEMORY_SECONDS) {
            self.detector = LagTrendDetector::default();
            self.own_lag = self.own_lag.min(lag.max(0.0));
            return None;
        }
        let trend = self.detector.update(now, lag);
        let is_own_doing = match trend {
            LagTrend::Paused => true,
            LagTrend::Steady | LagTrend::CatchingUp => matches!(mode, Mode::Source),
            LagTrend::Undecided | LagTrend::TooSlow => false,
        };
        if is_own_doing {
            self.own_lag = lag;
        }
        Some(trend)
    }

    pub fn wear_off_own_lag(&mut self, step: &Step) {
        let wear = if step.lag_trend.is_none() { WEAR } else { WEAR_BEHIND_RECEIVER };
        self.own_lag = (self.own_lag - step.elapsed * wear).max(0.0);
    }

    /// Notes the share of the capacity that is sent. If sending less does not move the lag, that is the player's own.
    pub fn note_share(&mut self, step: &Step, share: f64) {
        if step.lag_trend == Some(LagTrend::Steady) && share < DRAINING_SHARE {
            self.own_lag = step.lag;
        }
    }
}
