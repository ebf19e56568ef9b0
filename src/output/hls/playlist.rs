//! Writes the playlists (RFC 8216 4).

use super::ladder::{Bounds, variants};
use super::rung::Rung;
use super::segmenter::TARGET_SECONDS;
use super::window::HlsSegment;
use containers::Bitrate;
use std::fmt::Write;
use std::sync::Arc;

/// `query` gives what a variant's URL carries, if its segments are held to that limit.
pub fn master(listed: &[Arc<HlsSegment>], bounds: Bounds, query: impl Fn(Option<Bitrate>) -> String) -> String {
    let mut text = String::from("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-INDEPENDENT-SEGMENTS\n");
    // What came before a break may be of another format.
    let first = listed.iter().rposition(|entry| entry.segment.follows_break).unwrap_or(0);
    let segments: Vec<_> = listed[first..].iter().map(|entry| &entry.segment).collect();
    let Some(newest) = segments.last() else { return text };
    for variant in variants(&segments, bounds) {
        let rung = variant.rung;
        _ = write!(
            text,
            "#EXT-X-STREAM-INF:BANDWIDTH={:.0},AVERAGE-BANDWIDTH={:.0}",
            variant.peak.0, variant.average.0
        );
        if let Some(video) = newest.video {
            _ = write!(text, ",RESOLUTION={},FRAME-RATE={:.3}", video.size(rung), newest.frame_rate());
        }
        _ = writeln!(text, ",CODECS=\"{}\"\n{}.m3u8{}", newest.codecs(rung), rung.name(), query(variant.limit));
    }
    text
}

pub fn media(listed: &[Arc<HlsSegment>], rung: Rung, query: &str) -> String {
    let mut text = format!("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:{TARGET_SECONDS}\n");
    for (index, entry) in listed.iter().enumerate() {
        if index == 0 {
            _ = writeln!(text, "#EXT-X-MEDIA-SEQUENCE:{}", entry.number);
            _ = writeln!(text, "#EXT-X-DISCONTINUITY-SEQUENCE:{}", entry.breaks);
        } else if entry.segment.follows_break {
            text += "#EXT-X-DISCONTINUITY\n";
        }
        _ = writeln!(text, "#EXT-X-PROGRAM-DATE-TIME:{}", entry.date);
        _ = writeln!(text, "#EXTINF:{:.5},\n{}-{}.ts{query}", entry.segment.seconds, rung.name(), entry.number);
    }
    text
}
