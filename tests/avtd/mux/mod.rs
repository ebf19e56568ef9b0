//! Constant-rate multiplexes, of files and of live channels.

mod files;
mod judge;
mod live;
mod sources;

use judge::{Verdict, judge};
use test_support::media;

const BUSY_MPEG2: &str = "-s 176x144 -c:v mpeg2video -g 12 -bf 2 -q:v 2";
const CALM_H264: &str = "-s 176x144 -vf gblur=sigma=4 -c:v libx264 -preset veryfast -g 25 -qp 14 -c:a aac";

#[track_caller]
fn assert_sound(stream: &[u8], rate: f64) -> Verdict {
    let verdict = judge(stream, rate);
    assert!(verdict.faults.is_empty() && verdict.buffer_faults.is_empty(), "{verdict:?}");
    assert!(verdict.pcr_error_ns < 500.0 && verdict.longest_pcr_interval_ms <= 40.0, "{verdict:?}");
    assert!(verdict.least_lead_ms.is_some(), "no picture was judged");
    verdict
}

fn payloads(stream: &[u8], pid: u16) -> Vec<u8> {
    media::packets(stream, pid).flat_map(media::payload).copied().collect()
}

/// One programme's streams, as ffmpeg takes them out.
fn programme(stream: &[u8], number: u16) -> Vec<u8> {
    media::filter("ffmpeg", &format!("-v fatal -i - -map 0:p:{number} -c copy -f mpegts -"), stream).0
}

/// The rate that a refusal names, in bits a second.
fn rate_that_would(refusal: &str) -> f64 {
    let (_, rest) = refusal.split_once("these programmes; ").unwrap_or_else(|| panic!("{refusal}"));
    rest.split(" would").next().unwrap().parse::<containers::Bitrate>().unwrap().0
}
