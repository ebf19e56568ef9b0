//! The time of day as NTP counts it (RFC 5905, section 6), which RTCP and MP4 both use.

use std::time::{SystemTime, UNIX_EPOCH};

/// From 1900, where NTP begins, to 1970.
const SECONDS_BEFORE_UNIX: f64 = 2_208_988_800.0;
const TICKS_PER_SECOND: f64 = (1u64 << 32) as f64;

pub fn ntp_seconds(time: SystemTime) -> f64 {
    SECONDS_BEFORE_UNIX + time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// Seconds and their fraction, in 32 bits each. It wraps in 2036, as the format does.
pub fn ntp_timestamp(ntp_seconds: f64) -> u64 {
    ntp_timestamp_after(ntp_seconds, 0.0)
}

/// The same for so many seconds later. Their sum would be too large to keep the fraction's bits.
pub(super) fn ntp_timestamp_after(ntp_seconds: f64, seconds: f64) -> u64 {
    ((ntp_seconds as u64) << 32).wrapping_add_signed(((ntp_seconds.fract() + seconds) * TICKS_PER_SECOND) as i64)
}
