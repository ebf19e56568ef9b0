//! What one stream asks of a budget.

use super::weight::Weight;
use codecs::{Curve, Description, POINTS, RateControl};
use containers::Bitrate;
use std::ops::RangeInclusive;

/// The bits for each luma sample under which video stops being worth watching: where skips are cheap, and where every
/// picture pays for itself.
const FLOOR_BITS_WITH_SKIPS: f64 = 0.008;
const FLOOR_BITS_WITHOUT: f64 = 0.025;
/// The floor keeps within these shares of the source's rate. A source with few bits to a sample has a simple scene.
const FLOOR_SHARES: RangeInclusive<f64> = 0.04..=0.4;

/// The least that video like this frame's is given, while a budget can afford that.
pub fn video_floor(frame: &Description, video: Bitrate) -> Bitrate {
    let format = &frame.format;
    let samples_per_second = (format.width * format.height) as f64 / format.frame_seconds.max(1e-3);
    let bits_per_sample = match frame.engine.rate_control {
        RateControl::SteadyStep => FLOOR_BITS_WITH_SKIPS,
        RateControl::GopBudget => FLOOR_BITS_WITHOUT,
    };
    Bitrate((bits_per_sample * samples_per_second).clamp(FLOOR_SHARES.start() * video.0, FLOOR_SHARES.end() * video.0))
}

/// All its rates are of the whole stream, with sound and packet headers.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// What it takes when it is not recoded.
    pub source: Bitrate,
    /// The part of that which cannot shrink.
    pub fixed: Bitrate,
    /// The least that it is given, while the floors of all fit.
    pub floor: Bitrate,
    /// What its video would take at each step, beyond `fixed`, in bits a second.
    pub video: Curve,
    /// The most that it can use: its own link's rate, its cap, or its share of a narrower budget.
    pub limit: Option<Bitrate>,
    pub weight: Weight,
    /// It is being recoded. Changing that costs picture, so it takes more to change it.
    pub is_shrunk: bool,
}

impl Demand {
    /// Of a stream that must pass as it is.
    pub fn unshrinkable(source: Bitrate) -> Self {
        Self {
            source,
            fixed: source,
            floor: source,
            video: Curve::default(),
            limit: None,
            weight: Weight::USUAL,
            is_shrunk: false,
        }
    }

    pub fn can_shrink(&self) -> bool {
        self.floor < self.source
    }

    /// The same, with no higher limit than this one.
    pub fn limited(self, limit: Option<Bitrate>) -> Self {
        Self { limit: self.limit.into_iter().chain(limit).reduce(Bitrate::min), ..self }
    }

    /// What it takes if the budget does not hold it back.
    pub fn most(&self) -> Bitrate {
        self.limit.map_or(self.source, |limit| limit.min(self.source))
    }

    /// What it takes at its floor.
    pub fn least(&self) -> Bitrate {
        self.floor.min(self.most())
    }

    /// What it takes where a stream of the usual weight has this step.
    pub(super) fn rate_at(&self, common_step: f32) -> Bitrate {
        let step = self.weight.step(common_step);
        // Going on past the ends of its curve lets a budget bring every stream to its source, or to its floor.
        let nearest = step.clamp(1.0, Curve::step_of((POINTS - 1) as f32));
        let video = self.video.bits_at(nearest) * nearest / step;
        Bitrate((self.fixed.0 + f64::from(video)).max(self.floor.0)).min(self.most())
    }
}
