//! A channel's stream, as RTSP's tracks take it apart.

use crate::output::rtsp::{SoundInput, SoundTrack, TrackFormat, VideoFormat, VideoTrack};
use containers::Pid;
use transport::tracks::Stamp;
use transrate::live::{Rendered, units_of};

/// Where ffmpeg puts the sound beside a video.
const SOUND: Pid = Pid(0x101);

pub fn tracks(bytes: &[u8]) {
    let mut input = SoundInput::new(Some(SOUND));
    let mut video = None;
    for unit in units_of(bytes) {
        if let Some(format) = VideoFormat::of(&unit) {
            let track = video.get_or_insert(VideoTrack::new(format.codec));
            track.push(&Rendered::untouched(&unit), 0, |_| None);
            TrackFormat::Video(format).parameters();
        }
        for frame in input.push(&unit) {
            let Some(format) = frame.format else { continue };
            SoundTrack::new(format).payloads(frame, Stamp { ticks: 0, sampled_at: 0.0 });
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::fuzz::tests::mutate;
    use test_support::media;

    #[test]
    fn no_damage_to_what_goes_in_tracks_panics() {
        let small = |options| media::clip(0.5, &format!("-s 96x64 -g 5 -bf 1 {options}"));
        let seeds = ["-c:v libx264 -c:a libopus", "-c:v libx265 -c:a aac", "-c:v libx264"].map(small);
        mutate(&seeds, |_| true, 300, &[super::tracks]);
    }
}
