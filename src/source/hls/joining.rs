//! Where a playlist is begun: where its `EXT-X-START` says, as far as that suits a relay. No I/O.

use super::playlist::{MediaPlaylist, StartOffset};

/// A live playlist is joined so many segments from its end (6.3.3).
const LEAD: usize = 3;
/// `EXT-X-START` may add so many seconds to that. One that asks for more is for viewers who want an event from its start.
const MOST_ADDED_DELAY: f64 = 30.0;
/// Separate audio starts so many seconds before a recording's video, and is cut to that.
const AUDIO_HEAD_START: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Joining {
    /// A live playlist is joined so many segments from its end.
    lead: usize,
    /// One that has ended is begun so far in.
    skipped_seconds: f64,
}

impl Default for Joining {
    fn default() -> Self {
        Self { lead: LEAD, skipped_seconds: 0.0 }
    }
}

fn seconds_before(playlist: &MediaPlaylist, index: usize) -> f64 {
    playlist.segments.iter().take(index).map(|segment| segment.seconds).sum()
}

/// The segment that plays so many seconds in, or else the last.
fn index_at(playlist: &MediaPlaylist, seconds: f64) -> usize {
    let mut end = 0.0;
    for (index, segment) in playlist.segments.iter().enumerate() {
        end += segment.seconds;
        if end > seconds || seconds <= 0.0 {
            return index;
        }
    }
    playlist.segments.len().saturating_sub(1)
}

impl Joining {
    pub fn of(playlist: &MediaPlaylist) -> Self {
        let count = playlist.segments.len();
        let index = match playlist.start {
            Some(StartOffset::FromStart { seconds }) => index_at(playlist, seconds),
            Some(StartOffset::FromEnd { seconds }) => index_at(playlist, seconds_before(playlist, count) - seconds),
            None => return Self::default(),
        };
        if playlist.has_ended {
            return Self { skipped_seconds: seconds_before(playlist, index), ..Self::default() };
        }
        let lead = (count - index).max(LEAD);
        let added_delay = (lead - LEAD) as f64 * playlist.target_seconds;
        if added_delay <= MOST_ADDED_DELAY { Self { lead, ..Self::default() } } else { Self::default() }
    }

    /// For the audio that goes with this video, whose segments last so many seconds.
    pub fn for_audio(self, video_seconds: f64, audio: &MediaPlaylist) -> Self {
        Self {
            lead: 1 + (self.lead as f64 * video_seconds / audio.target_seconds).ceil() as usize,
            skipped_seconds: self.skipped_seconds - AUDIO_HEAD_START,
        }
    }

    /// The index of the segment to begin with.
    pub fn index(self, playlist: &MediaPlaylist) -> usize {
        if playlist.has_ended {
            index_at(playlist, self.skipped_seconds)
        } else {
            playlist.segments.len().saturating_sub(self.lead)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::hls::playlist::tests::media;

    /// Of 100 seconds.
    fn playlist(segment_seconds: usize, tags: &str) -> MediaPlaylist {
        media(&format!("#EXTM3U\n{}{tags}", format!("#EXTINF:{segment_seconds},\na\n").repeat(100 / segment_seconds)))
    }

    #[test]
    fn a_recording_begins_at_its_offset_and_a_live_playlist_only_if_that_is_near_its_end() {
        for (offset, recorded, live) in [
            ("0", 0, 47),
            ("11.5", 5, 47),
            ("-20", 40, 40),
            ("-0.5", 49, 47),
            ("80", 40, 40),
            ("900", 49, 47),
            ("-900", 0, 47),
            ("x", 0, 47),
        ] {
            let index = |end: &str| {
                let playlist = playlist(2, &format!("#EXT-X-START:PRECISE=YES,TIME-OFFSET={offset}\n{end}"));
                Joining::of(&playlist).index(&playlist)
            };
            assert_eq!((index("#EXT-X-ENDLIST"), index("")), (recorded, live), "{offset}");
        }
    }

    #[test]
    fn separate_audio_begins_just_before_the_video() {
        for end in ["#EXT-X-ENDLIST", "#EXT-X-VERSION:3"] {
            let video = playlist(2, &format!("#EXT-X-START:TIME-OFFSET=-20\n{end}"));
            let audio = playlist(5, end);
            assert_eq!(Joining::of(&video).for_audio(video.target_seconds, &audio).index(&audio), 15, "{end}");
        }
    }
}
