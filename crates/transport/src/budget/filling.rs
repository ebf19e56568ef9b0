//! Says what a budget's streams may take together, so that its shaper is nearly always busy and has only a short queue.
//!
//! Downloads, such as HLS segments and clips, cannot be shrunk, and would take all that they were let. They get what the
//! streams leave, and no less than they need, up to a stream's share for each client.

use containers::Bitrate;
use std::ops::RangeInclusive;

/// The share of the rate to use. The rest drains the queue that key pictures build.
const WANTED_USE: f64 = 0.975;
/// Encoders leave some of their targets unused, so targets are scaled within these bounds, with this time constant.
const GAIN: RangeInclusive<f64> = 0.9..=1.4;
const GAIN_SECONDS: f64 = 1.5;
/// A longer wait than this is won back over so many seconds, with no less than this share of the rate.
const BEARABLE_DELAY_SECONDS: f64 = 0.12;
const DRAINING_SECONDS: f64 = 1.0;
const LEAST_DRAINING_SHARE: f64 = 0.5;
/// Streams that are being shrunk pass again once they would take no more than this share of the rate.
const RETURN_SHARE: f64 = 0.96;
/// Streams that fit on average are still shrunk if their peaks have made them wait this long.
const LONGEST_DELAY_SECONDS: f64 = 1.0;

/// The time constant of the mean rates of what is not planned.
const MEAN_SECONDS: f64 = 4.0;
/// Downloads are given enough to be under way this share of the time. A player then sees room for the variant that it has.
const DOWNLOAD_DUTY: f64 = 0.6;
/// The least that a client downloads at. A player that watches so counts as this among the floors.
const DOWNLOAD_FLOOR: Bitrate = Bitrate(200e3);

/// What has gone through the shaper since the last plan.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub bytes: usize,
    /// The part of that which is in no stream's target: repeats, parity, and second paths.
    pub extra_bytes: usize,
    pub download_bytes: usize,
}

/// What wants to go through it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub streams: usize,
    /// The streams' rates if the budget held none back, and at their floors.
    pub most: Bitrate,
    pub least: Bitrate,
    /// How far the shaper has put them behind, on average over their bits.
    pub delay_seconds: f64,
    /// The clients that have downloaded lately.
    pub downloaders: usize,
    /// Those of them that watch a channel that way.
    pub players: usize,
}

impl Load {
    pub fn floors(&self) -> Bitrate {
        Bitrate(self.least.0 + self.players as f64 * DOWNLOAD_FLOOR.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    /// What the streams must be shrunk to. None while all fit.
    pub streams: Option<Bitrate>,
    pub downloads: Bitrate,
}

pub struct Filling {
    gain: f64,
    is_binding: bool,
    extra: Bitrate,
    /// None while nobody downloads.
    downloaded: Option<Bitrate>,
}

impl Default for Filling {
    fn default() -> Self {
        Self { gain: 1.0, is_binding: false, extra: Bitrate(0.0), downloaded: None }
    }
}

impl Filling {
    /// Wants a call several times a second. `seconds` have passed since the last.
    pub fn plan(&mut self, rate: Bitrate, seconds: f64, traffic: Traffic, load: &Load) -> Plan {
        let pull = (seconds / MEAN_SECONDS).min(1.0);
        self.extra.0 += pull * (Bitrate::of(traffic.extra_bytes, seconds).0 - self.extra.0);
        let usable = (rate.0 - self.extra.0).max(0.0);
        let reserved = self.reserve_for_downloads(usable, pull, Bitrate::of(traffic.download_bytes, seconds), load);

        let for_streams = usable - if traffic.download_bytes > 0 { reserved } else { 0.0 };
        let fitting_share = if self.is_binding { RETURN_SHARE } else { 1.0 };
        self.is_binding = load.most.0 > fitting_share * for_streams || load.delay_seconds > LONGEST_DELAY_SECONDS;
        let next_download = if load.downloaders > 0 { reserved } else { equal_share(usable, 1, load) };
        let downloads = Bitrate(next_download.max(usable - load.most.0).max(DOWNLOAD_FLOOR.0));
        if !self.is_binding {
            self.gain = 1.0;
            return Plan { streams: None, downloads };
        }
        let used = Bitrate::of(traffic.bytes, seconds).0 / rate.0;
        self.gain = (self.gain + (WANTED_USE - used) * seconds / GAIN_SECONDS).clamp(*GAIN.start(), *GAIN.end());
        let excess_delay = (load.delay_seconds - BEARABLE_DELAY_SECONDS).max(0.0);
        let draining = (1.0 - excess_delay / DRAINING_SECONDS).max(LEAST_DRAINING_SHARE);
        Plan { streams: Some(Bitrate(WANTED_USE * self.gain * draining * for_streams)), downloads }
    }

    /// In bits a second. `pull` is the weight of the latest rate in the mean.
    fn reserve_for_downloads(&mut self, usable: f64, pull: f64, latest: Bitrate, load: &Load) -> f64 {
        let equal_share = equal_share(usable, load.downloaders, load);
        // The first of them starts with all of its share.
        let mean = self.downloaded.map_or(DOWNLOAD_DUTY * equal_share, |mean| mean.0 + pull * (latest.0 - mean.0));
        self.downloaded = (load.downloaders > 0).then_some(Bitrate(mean));
        (mean / DOWNLOAD_DUTY).max(load.downloaders as f64 * DOWNLOAD_FLOOR.0).min(equal_share)
    }
}

/// What so many clients would get if each counted as a stream, as far as the streams' floors allow.
fn equal_share(usable: f64, downloaders: usize, load: &Load) -> f64 {
    let share = usable * downloaders as f64 / (downloaders + load.streams).max(1) as f64;
    share.min(usable - load.least.0).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Bitrate = Bitrate(10e6);
    const TICK_SECONDS: f64 = 0.1;

    /// Four streams, and what else goes on, in bits a second.
    #[derive(Default)]
    struct Scenario {
        sources: f64,
        /// The share of their targets that the encoders leave.
        unused: f64,
        extra: f64,
        /// What one client downloads, in bursts every two seconds.
        downloads: f64,
        queued_bits: f64,
    }

    /// Over the last ten seconds of thirty.
    #[derive(Debug, Default)]
    struct Outcome {
        streams: f64,
        downloads: f64,
        was_shrunk: bool,
        delay_seconds: f64,
    }

    fn run(scenario: Scenario) -> Outcome {
        let bytes = |rate: f64| (rate * TICK_SECONDS / 8.0) as usize;
        let mut filling = Filling::default();
        let mut traffic = Traffic::default();
        let mut queued_bits = scenario.queued_bits;
        let mut wanted_bits = 0.0;
        let mut outcome = Outcome::default();
        for tick in 0..300 {
            let load = Load {
                streams: 4,
                most: Bitrate(scenario.sources),
                least: Bitrate(1e6),
                delay_seconds: queued_bits / RATE.0,
                downloaders: usize::from(scenario.downloads > 0.0),
                players: 0,
            };
            let plan = filling.plan(RATE, TICK_SECONDS, traffic, &load);
            wanted_bits += if tick % 20 == 0 { 2.0 * scenario.downloads } else { 0.0 };
            let downloads = plan.downloads.0.min(wanted_bits / TICK_SECONDS);
            wanted_bits -= downloads * TICK_SECONDS;
            let made = plan.streams.map_or(scenario.sources, |rate| (1.0 - scenario.unused) * rate.0);
            let streams = (made + queued_bits / TICK_SECONDS).min(RATE.0 - downloads - scenario.extra);
            queued_bits += (made - streams) * TICK_SECONDS;
            traffic = Traffic {
                bytes: bytes(streams + downloads + scenario.extra),
                extra_bytes: bytes(scenario.extra),
                download_bytes: bytes(downloads),
            };
            if tick >= 200 {
                outcome.streams += streams / 100.0;
                outcome.downloads += downloads / 100.0;
                outcome.was_shrunk |= plan.streams.is_some();
                outcome.delay_seconds = outcome.delay_seconds.max(load.delay_seconds);
            }
        }
        outcome
    }

    fn is_near(rate: f64, wanted: f64) -> bool {
        (rate / wanted - 1.0).abs() < 0.02
    }

    #[test]
    fn streams_that_just_fit_are_not_shrunk() {
        assert!(!run(Scenario { sources: 9.9e6, ..Scenario::default() }).was_shrunk);
    }

    #[test]
    fn encoders_that_fall_short_of_their_targets_still_fill_it() {
        let outcome = run(Scenario { sources: 30e6, unused: 0.2, ..Scenario::default() });
        assert!(is_near(outcome.streams, 9.75e6), "{outcome:?}");
    }

    #[test]
    fn a_queue_is_drained() {
        let outcome = run(Scenario { sources: 30e6, queued_bits: 30e6, ..Scenario::default() });
        assert!(outcome.delay_seconds < 0.15 && is_near(outcome.streams, 9.75e6), "{outcome:?}");
    }

    #[test]
    fn streams_that_fit_only_without_their_parity_are_shrunk() {
        let outcome = run(Scenario { sources: 9e6, extra: 3e6, ..Scenario::default() });
        assert!(outcome.delay_seconds < 0.15 && is_near(outcome.streams, 6.75e6), "{outcome:?}");
    }

    #[test]
    fn a_download_that_would_take_all_gets_one_share_of_five() {
        let outcome = run(Scenario { sources: 30e6, downloads: 99e6, ..Scenario::default() });
        assert!(is_near(outcome.downloads, 2e6) && is_near(outcome.streams, 7.75e6), "{outcome:?}");
    }

    #[test]
    fn the_first_download_starts_with_that_share() {
        let load = Load { streams: 4, most: Bitrate(30e6), ..Load::default() };
        assert_eq!(Filling::default().plan(RATE, TICK_SECONDS, Traffic::default(), &load).downloads, Bitrate(2e6));
    }

    #[test]
    fn it_gets_all_that_the_streams_leave() {
        let outcome = run(Scenario { sources: 3e6, downloads: 99e6, ..Scenario::default() });
        assert!(is_near(outcome.downloads, 7e6) && !outcome.was_shrunk, "{outcome:?}");
    }

    #[test]
    fn a_player_whose_segments_fit_beside_the_streams_has_none_shrunk() {
        let outcome = run(Scenario { sources: 8.5e6, downloads: 0.6e6, ..Scenario::default() });
        assert!(is_near(outcome.downloads, 0.6e6) && !outcome.was_shrunk, "{outcome:?}");
    }
}
