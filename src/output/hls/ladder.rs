//! Chooses the variants that a player is offered, and the bandwidths that they state. No I/O.
//!
//! A player reads them once and goes by them for good (RFC 8216 4.3.4.2), though the scene may be still now and busy later. So
//! they leave room, and each variant's URL names a limit that its segments are held to.

use super::rung::Rung;
use super::segment::{LEAST_VIDEO_RATE, Segment};
use containers::Bitrate;
use transrate::convert::Scale;

/// Segments to come may pass those so far by this much.
const HEADROOM: f64 = 1.4;
/// However still the scene is, there is room for so many bits for each pixel of each picture.
const LEAST_BITS_A_PIXEL: f64 = 0.1;
/// A variant is offered under a cap if that leaves this much room over its segments so far.
const ROOM_UNDER_CAP: f64 = 1.25;
/// Apple's authoring rule 1.29 lets a live variant's peak be a quarter over its `BANDWIDTH`.
const TOLERANCE: f64 = 1.2;
/// Rates are rounded to so many steps in each doubling, so that viewers and caches share segments.
const STEPS_AN_OCTAVE: f64 = 4.0;

/// What a viewer asks of the ladder.
#[derive(Clone, Copy, Default)]
pub struct Bounds {
    pub cap: Option<Bitrate>,
    pub scale: Scale,
    /// Only the best variant is wanted.
    pub is_fixed: bool,
}

#[derive(Debug)]
pub struct Variant {
    pub rung: Rung,
    pub peak: Bitrate,
    pub average: Bitrate,
    /// None lets its segments be as large as they come.
    pub limit: Option<Bitrate>,
}

/// The step that is at or under a rate.
pub fn step_under(rate: Bitrate) -> i32 {
    (STEPS_AN_OCTAVE * rate.0.log2()).floor() as i32
}

pub fn rate_of_step(step: i32) -> Bitrate {
    Bitrate((f64::from(step) / STEPS_AN_OCTAVE).exp2())
}

/// To a whole kbit/s.
fn rounded(rate: f64) -> Bitrate {
    Bitrate((rate / 1e3).round() * 1e3)
}

/// Best first. The lowest rung is offered whatever the cap.
pub fn variants(segments: &[&Segment], bounds: Bounds) -> Vec<Variant> {
    let Some(&longest) = segments.iter().max_by(|one, other| one.seconds.total_cmp(&other.seconds)) else {
        return Vec::new();
    };
    // The first segments may have had no sound yet.
    let whole = segments.iter().copied().filter(|segment| segment.seconds >= longest.seconds.min(1.0));
    let loudest = whole.max_by(|one, other| one.rate_with(0.0).total_cmp(&other.rate_with(0.0))).unwrap_or(longest);
    let Some(video) = longest.video else {
        let rate = loudest.rate_with(0.0);
        return vec![Variant {
            rung: Rung::Source,
            peak: rounded(HEADROOM * rate),
            average: rounded(rate),
            limit: None,
        }];
    };
    // A segment that a break cut short is mostly its key picture, and counts as if it had lasted a second.
    let peak = segments.iter().map(|segment| segment.video_rate() * segment.seconds.min(1.0)).fold(0.0, f64::max);
    let fits = |rung: &Rung| {
        let rate = ROOM_UNDER_CAP * loudest.rate_with(rung.share() * peak);
        *rung == Rung::Low || bounds.cap.is_none_or(|cap| rate <= cap.0)
    };
    let has_size = |rung: &Rung| bounds.scale == Scale::Full || rung.scale() == bounds.scale;
    let rungs: Vec<_> = Rung::ALL.into_iter().filter(has_size).filter(fits).collect();

    let size = video.size(Rung::Source);
    let least = LEAST_BITS_A_PIXEL * (size.width * size.height) as f64 * longest.frame_rate();
    let mut allowed = rate_of_step(step_under(Bitrate((HEADROOM * peak).max(least))) + 1).0;
    if let Some((cap, best)) = bounds.cap.zip(rungs.first()) {
        allowed = allowed.min(loudest.video_rate_within(cap) / best.share());
    }
    let variant = |rung: Rung| {
        let video_rate = (rung.share() * allowed).max(LEAST_VIDEO_RATE);
        let peak = rounded(loudest.rate_with(video_rate));
        let limit = rounded(TOLERANCE * peak.0);
        let limit = match bounds.cap {
            Some(cap) => Some(limit.min(Bitrate(cap.0.max(peak.0)))),
            None => (!bounds.is_fixed).then_some(limit),
        };
        Variant { rung, peak, average: rounded(loudest.rate_with(video_rate / HEADROOM)), limit }
    };
    rungs.into_iter().take(if bounds.is_fixed { 1 } else { usize::MAX }).map(variant).collect()
}
