//! Judges what a viewer gets from what is known of it. No I/O.

use super::gets::{Delivery, Gets};
use crate::viewer::Status;
use containers::Bitrate;
use std::time::{Duration, Instant};

/// A treatment is told of for this long after its last picture, and a stream to which nothing has come has stopped.
const MEMORY: Duration = Duration::from_secs(2);
/// A viewer who gets nothing has stalled once it is so many seconds behind, or has had nothing for this long.
const STALLED_LAG: f64 = 1.0;
const LONGEST_PAUSE: Duration = Duration::from_secs(6);
/// A new viewer is sent the past of a GOP at once, so its rate means little for this long.
const SETTLING: Duration = Duration::from_secs(3);
/// The rate is taken over about a second, in which a key picture may carry it so far past a cap that is held.
const MOST_OVERSHOOT: f64 = 1.5;

/// All that a verdict goes by.
pub struct Evidence {
    pub status: Status,
    pub since: Instant,
    pub max_rate: Option<Bitrate>,
    /// Why its channel does not play, if nothing comes from the source.
    pub outage: Option<String>,
    pub can_shrink: bool,
    /// None unless it is being played the past.
    pub playback_speed: Option<f64>,
    /// Its output takes the stream apart into tracks.
    pub is_repacked: bool,
    pub conversion_steps: Vec<String>,
}

struct Verdict {
    gets: Gets,
    detail: String,
}

impl Verdict {
    fn new(gets: Gets, detail: impl Into<String>) -> Self {
        Self { gets, detail: detail.into() }
    }
}

impl Evidence {
    fn quiet_for(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.status.recent.delivered_at.unwrap_or(self.since))
    }

    /// None while its stream flows.
    fn standstill(&self, now: Instant) -> Option<Verdict> {
        let quiet = self.quiet_for(now);
        let is_behind = self.status.lag > STALLED_LAG;
        let stalled = || Verdict::new(Gets::Stalled, format!("nothing has reached it for {} s", quiet.as_secs()));
        match &self.outage {
            Some(cause) => Some(Verdict::new(Gets::NoSignal, cause)),
            None if quiet > MEMORY && is_behind => Some(stalled()),
            None if self.playback_speed == Some(0.0) => Some(Verdict::new(Gets::Paused, "its playback is paused")),
            None if self.status.bytes == 0 => {
                Some(Verdict::new(Gets::Starting, "it waits for a picture to start from"))
            }
            None => (quiet > LONGEST_PAUSE).then(stalled),
        }
    }

    fn flow(&self, now: Instant) -> Verdict {
        let Status { recent, target, delivered, source, .. } = self.status;
        let is_recent = |at: Option<Instant>| at.is_some_and(|at| now.saturating_duration_since(at) < MEMORY);
        let is_settled = now.saturating_duration_since(self.since) > SETTLING;
        let broken_cap = self.max_rate.filter(|cap| is_settled && delivered.0 > MOST_OVERSHOOT * cap.0);
        let is_dropping = is_recent(recent.dropped_at);
        let is_reencoded = is_recent(recent.reencoded_at);
        let is_recoded = is_reencoded || is_recent(recent.requantised_at);
        let is_too_large = target.is_some_and(|target| source > target);
        let mut parts = self.conversion_steps.clone();
        let (gets, words) = match (target.map(round), broken_cap) {
            (Some(target), _) if is_too_large && !self.can_shrink => {
                (Gets::OverLimit, Some(format!("it should get {target}, but this stream cannot be shrunk")))
            }
            (_, Some(cap)) => (Gets::OverLimit, Some(format!("its cap of {cap} is less than this stream shrinks to"))),
            (Some(target), _) if is_dropping => {
                (Gets::FewerPictures, Some(format!("pictures are dropped to fit {target}")))
            }
            (Some(target), _) if is_reencoded => (Gets::Shrunk, Some(format!("coded anew, and held to {target}"))),
            (Some(target), _) if is_recoded || is_too_large => (Gets::Shrunk, Some(format!("held to {target}"))),
            _ if is_reencoded => (Gets::Converted, Some("coded anew until the source's next key picture".into())),
            _ if is_recoded => (Gets::Shrunk, Some("on its way back to the source's own pictures".into())),
            _ if !parts.is_empty() => (Gets::Converted, None),
            _ if self.playback_speed.is_some() => (Gets::Recording, None),
            _ if self.is_repacked => (Gets::Source, Some("the source's own pictures, repacked".into())),
            _ if target.is_some() => (Gets::Source, Some("the source's own pictures, without padding".into())),
            _ => (Gets::Source, Some("the source's own bytes".into())),
        };
        parts.extend(words);
        if let Some(speed) = self.playback_speed {
            let pace = if speed == 1.0 { String::new() } else { format!(" at speed {speed}") };
            parts.insert(0, format!("playing a recording{pace}"));
        }
        Verdict::new(gets, parts.join("; "))
    }

    pub fn judge(&self, now: Instant) -> Delivery {
        let standstill = self.standstill(now);
        let has_stopped = standstill.is_some() && self.quiet_for(now) > MEMORY;
        let Verdict { gets, detail } = standstill.unwrap_or_else(|| self.flow(now));
        Delivery {
            gets,
            detail,
            rate: if has_stopped { Bitrate(0.0) } else { self.status.delivered },
            source_rate: if self.outage.is_some() { Bitrate(0.0) } else { self.status.source },
        }
    }
}

/// To three figures, for people to read.
fn round(rate: Bitrate) -> Bitrate {
    let unit = 10f64.powf(rate.0.max(1.0).log10().floor() - 2.0);
    Bitrate((rate.0 / unit).round() * unit)
}

#[cfg(test)]
mod tests {
    use super::super::recent::Treatment;
    use super::*;

    const SOURCE: Bitrate = Bitrate(1.4e6);
    const CAP: Bitrate = Bitrate(300e3);

    /// Of a viewer who has had the source for a minute, and the time at which it last did.
    fn steady() -> (Evidence, Instant) {
        let since = Instant::now();
        let now = since + Duration::from_secs(60);
        let mut status = Status { source: SOURCE, delivered: SOURCE, bytes: 1, ..Status::default() };
        status.recent.note_delivered(1, now);
        let evidence = Evidence {
            status,
            since,
            max_rate: None,
            outage: None,
            can_shrink: true,
            playback_speed: None,
            is_repacked: false,
            conversion_steps: Vec::new(),
        };
        (evidence, now)
    }

    #[test]
    fn a_cap_is_said_to_be_held_only_while_it_is() {
        let (mut viewer, now) = steady();
        viewer.max_rate = Some(CAP);
        viewer.status.target = Some(CAP);
        viewer.status.recent.note(Treatment::Requantised, now);
        assert_eq!(viewer.judge(now).detail, "its cap of 300 kbit/s is less than this stream shrinks to");
        viewer.status.delivered = CAP;
        assert_eq!(viewer.judge(now).detail, "held to 300 kbit/s");
        viewer.status.recent.note(Treatment::Dropped, now);
        assert_eq!(viewer.judge(now).gets, Gets::FewerPictures);
        viewer.can_shrink = false;
        assert_eq!(viewer.judge(now).gets, Gets::OverLimit);
    }

    #[test]
    fn a_stream_that_stops_has_no_rate_and_says_whose_fault_that_is() {
        let (mut viewer, now) = steady();
        let later = now + Duration::from_secs(3);
        assert_eq!(viewer.judge(later).gets, Gets::Source, "a slow camera");
        viewer.playback_speed = Some(-2.0);
        assert_eq!(viewer.judge(now).detail, "playing a recording at speed -2");
        viewer.playback_speed = Some(0.0);
        assert_eq!(viewer.judge(now).gets, Gets::Paused);
        viewer.status.lag = 3.0;
        let stalled = viewer.judge(later);
        assert_eq!((stalled.gets, stalled.rate, stalled.source_rate), (Gets::Stalled, Bitrate(0.0), SOURCE));
        viewer.outage = Some("refused".into());
        let cut_off = viewer.judge(later);
        assert_eq!((cut_off.gets, cut_off.source_rate), (Gets::NoSignal, Bitrate(0.0)));
    }
}
