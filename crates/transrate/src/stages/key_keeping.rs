//! The rule by which files and live viewers alike keep one of the source's key pictures, or make a P picture of it.

use super::key_interval::KeyInterval;

/// A key picture stays if the next would come too late for the interval, or if nobody knows when the next will come.
/// `since_kept_seconds` counts from the last that stayed, and `gop_seconds` is the longest GOP to be expected.
pub fn must_keep_key(interval: KeyInterval, since_kept_seconds: f64, gop_seconds: Option<f64>) -> bool {
    gop_seconds.is_none_or(|gop_seconds| interval.keys_to_pass_over(since_kept_seconds, gop_seconds) == 0)
}
