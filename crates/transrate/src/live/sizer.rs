//! Decides when a viewer who lets us choose gets the picture at half its size.

use codecs::{Description, Format, Frame};
use containers::Bitrate;

/// Half size must promise this many times less squared error: coding it adds some.
const ADVANTAGE: f64 = 2.5;
/// An error under this, which is 37 dB, is not worth a change.
const TOLERABLE: f64 = 13.0;
/// Above this share of the source's rate, requantising always does better.
const HIGHEST_SHARE: f64 = 0.35;
/// Half size must have promised more for so many seconds. They count several times where it promises much more.
const EVIDENCE: f64 = 1.2;
/// Full size is tried again at this many times the rate at which it failed, once that has held for so many seconds.
const RETURN_FACTOR: f64 = 1.8;
const RETURN_SECONDS: f64 = 1.0;
/// Half size is kept for at least so many seconds. Each return that fails within the longest doubles that.
const SHORTEST_STAY: f64 = 3.0;
const LONGEST_STAY: f64 = 48.0;

/// Mean squared errors of luma against the source's picture.
#[derive(Clone, Copy)]
pub struct Losses {
    /// Of what the viewer was sent at full size, as far as it will last.
    pub recoding: f64,
    /// Of the source itself, halved and enlarged again.
    pub halving: f64,
}

/// So many samples apart, across and down, errors are measured.
const SPACING: usize = 7;

fn mean_square(frame: &Frame, format: &Format, error_at: impl Fn(usize) -> f64) -> f64 {
    let rows = (3..format.height.saturating_sub(3)).step_by(SPACING);
    let places = rows.flat_map(|row| {
        (3..format.width.saturating_sub(3)).step_by(SPACING).map(move |column| row * frame.stride() + column)
    });
    let (sum, count) = places.fold((0.0, 0.0), |(sum, count), at| (sum + error_at(at).powi(2), count + 1.0));
    sum / f64::max(count, 1.0)
}

/// What a half-band filter takes out, across and down, and as much again as aliases.
pub fn halving_loss(source: &Frame, format: &Format) -> f64 {
    const ALIASING: f64 = 1.5;
    let sample = |at: usize| source.level(at);
    let detail = |step: usize| {
        let pair = move |at: usize, distance: usize| sample(at - distance * step) + sample(at + distance * step);
        mean_square(source, format, move |at| (16.0 * sample(at) - 9.0 * pair(at, 1) + pair(at, 3)) / 32.0)
    };
    // Of interlaced video, a whole field goes.
    ALIASING * (detail(1) + detail(source.stride()) * if format.interlaced { 2.0 } else { 1.0 })
}

impl Losses {
    /// None unless the frames are of one geometry.
    pub fn of(source: &Frame, received: &Frame, frame: &Description) -> Option<Self> {
        let format = &frame.format;
        let discount = frame.engine.mending_discount;
        let difference = |at: usize| source.level(at) - received.level(at);
        (source.geometry() == received.geometry() && source.geometry() == format.geometry).then(|| Self {
            recoding: mean_square(source, format, difference) / discount,
            halving: halving_loss(source, format),
        })
    }
}

/// How full size last failed.
#[derive(Clone, Copy)]
struct Failure {
    rate: Bitrate,
    loss: f64,
}

#[derive(Default)]
pub struct Sizer {
    losses: Option<Losses>,
    evidence: f64,
    failure: Option<Failure>,
    /// Seconds since the size last changed, and for which a return has looked good.
    since_change: f64,
    promising_for: f64,
    stay: f64,
}

impl Sizer {
    pub fn note_full(&mut self, losses: Losses) {
        self.losses = Some(losses);
    }

    /// For each unit at full size. `rate` is none for the source's own.
    pub fn wants_half(&mut self, seconds: f64, rate: Option<Bitrate>, source: Bitrate) -> bool {
        self.since_change += seconds;
        let narrow = rate.filter(|rate| rate.0 < HIGHEST_SHARE * source.0);
        self.losses = self.losses.filter(|_| rate.is_some());
        let advantage = self.losses.map_or(0.0, |losses| losses.recoding / (ADVANTAGE * losses.halving).max(TOLERABLE));
        let weight = if advantage > 1.0 && narrow.is_some() { advantage.min(6.0) } else { -2.0 };
        self.evidence = (self.evidence + weight * seconds).clamp(0.0, 2.0 * EVIDENCE);
        self.evidence >= EVIDENCE && weight > 0.0
    }

    pub fn halve(&mut self, rate: Bitrate) {
        let has_failed_again = self.failure.is_some() && self.since_change < LONGEST_STAY;
        *self = Self {
            failure: Some(Failure { rate, loss: self.losses.map_or(0.0, |losses| losses.recoding) }),
            stay: if has_failed_again { (2.0 * self.stay).min(LONGEST_STAY) } else { SHORTEST_STAY },
            ..Self::default()
        };
    }

    /// For each unit at half size, with what halving takes from the scene now.
    pub fn wants_full(&mut self, seconds: f64, rate: Option<Bitrate>, halving_loss: f64) -> bool {
        self.since_change += seconds;
        let has_changed = |(rate, failure): (Bitrate, Failure)| {
            rate.0 > RETURN_FACTOR * failure.rate.0 || halving_loss > failure.loss
        };
        self.promising_for =
            if rate.zip(self.failure).is_none_or(has_changed) { self.promising_for + seconds } else { 0.0 };
        self.promising_for >= RETURN_SECONDS && (rate.is_none() || self.since_change >= self.stay)
    }

    pub fn restore(&mut self) {
        *self = Self { failure: self.failure, stay: self.stay, ..Self::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which the size changes, over two minutes.
    fn changes(losses: Losses, share: impl Fn(f64) -> Option<f64>) -> Vec<f64> {
        let mut sizer = Sizer::default();
        let mut changes = Vec::new();
        for time in (0..3000).map(|frame| 0.04 * f64::from(frame)) {
            let rate = share(time).map(|share| Bitrate(share * 1e7));
            if changes.len() % 2 == 0 {
                sizer.note_full(losses);
                if sizer.wants_half(0.04, rate, Bitrate(1e7)) {
                    sizer.halve(rate.unwrap());
                    changes.push(time.round());
                }
            } else if sizer.wants_full(0.04, rate, losses.halving) {
                sizer.restore();
                changes.push(time.round());
            }
        }
        changes
    }

    const BLUR: Losses = Losses { recoding: 400.0, halving: 3.0 };

    #[test]
    fn a_picture_that_breaks_down_is_halved_until_the_link_is_back_and_a_detailed_one_is_not() {
        let dip = |time| (10.0..40.0).contains(&time).then_some(0.12);
        assert_eq!(changes(BLUR, dip), [10.0, 41.0]);
        assert_eq!(changes(Losses { recoding: 90.0, halving: 60.0 }, dip), [0.0; 0]);
    }

    #[test]
    fn a_link_that_swings_changes_the_size_ever_less_often() {
        let count = changes(BLUR, |time| Some(if time % 4.0 < 2.0 { 0.1 } else { 0.5 })).len();
        assert!((3..=13).contains(&count), "{count}");
    }
}
