//! Makes a push's frames into one RTMP stream: metadata and sequence headers first, and then a tag for each frame. No I/O.
//!
//! Servers take only the tracks that a stream begins with, so those never change. There is always sound, since YouTube shows
//! no stream without it: a channel that has none gets silence.

use super::frames::Frame;
use super::timing::Timing;
use crate::output::mp4::VideoFrame;
use containers::audio::{AudioFrame, aac};
use containers::flv::{self, Medium, Tag};
use containers::mp4::VideoSetup;
use containers::{Codec, Pts};
use std::time::Instant;
use transport::rtmp::{MediaWriter, Metadata, VideoMetadata};

/// The first picture waits for so many seconds of others, or so many of them, to learn how the sound is coded.
const SOUND_PATIENCE: f64 = 1.5;
const MOST_WAITING: usize = 200;
/// Servers that interleave hold the pictures until the sound has caught up. So silence keeps it within so many ticks.
const LONGEST_SOUND_LAG: f64 = 135_000.0;

#[derive(Debug, thiserror::Error)]
pub enum TaggerError {
    #[error(transparent)]
    Tag(#[from] flv::WriteError),
    #[error("the channel has gained a track or changed its format, which a server takes only on a new connection")]
    TracksChanged,
}

#[derive(Clone, Copy, Default)]
pub struct Tracks {
    pub has_video: bool,
    pub has_audio: bool,
}

/// What the last sequence header of the sound said.
#[derive(Clone, Copy)]
struct SoundSetup {
    config: aac::Config,
    /// No sound had come by then.
    is_guessed: bool,
}

impl SoundSetup {
    const GUESS: Self = Self { config: aac::Config::STEREO, is_guessed: true };

    /// MediaMTX reads only the first sequence header. A decoder can follow a change of channels without the next, as at a
    /// broadcast's advertisements, but not a change of rate.
    fn may_become(self, next: aac::Config) -> bool {
        next == self.config || (!self.is_guessed && next.sample_rate() == self.config.sample_rate())
    }
}

pub struct Tagger {
    writer: MediaWriter,
    /// Those that the channel has now.
    tracks: Tracks,
    /// From the first key picture on. None once the stream has begun.
    waiting: Option<Vec<VideoFrame>>,
    video: Option<VideoSetup>,
    sound: SoundSetup,
    timing: Timing,
}

fn frame_ticks(config: aac::Config) -> f64 {
    f64::from(aac::FRAME_SAMPLES) * Pts::TICKS_PER_SECOND / f64::from(config.sample_rate())
}

impl Tagger {
    pub fn new(writer: MediaWriter) -> Self {
        let waiting = Some(Vec::new());
        Self {
            writer,
            tracks: Tracks::default(),
            waiting,
            video: None,
            sound: SoundSetup::GUESS,
            timing: Timing::default(),
        }
    }

    /// The frames from here on are of these tracks.
    pub fn expect(&mut self, tracks: Tracks) -> Result<(), TaggerError> {
        self.tracks = tracks;
        match &mut self.waiting {
            Some(waiting) => waiting.clear(),
            None if tracks.has_video && self.video.is_none() => return Err(TaggerError::TracksChanged),
            None => {}
        }
        Ok(())
    }

    /// None until the stream has begun.
    pub fn video_codec(&self) -> Option<Codec> {
        self.video.as_ref().map(|setup| setup.codec)
    }

    /// Says when the next frames reached the node.
    pub fn note_arrival(&mut self, arrival: Instant) {
        self.timing.arrival = Some(arrival);
    }

    pub fn push(&mut self, frame: Frame, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        match frame {
            Frame::Video(frame) if self.tracks.has_video => self.push_video(frame, out),
            Frame::Audio(frame) if self.tracks.has_audio => self.push_audio(&frame, out),
            _ => Ok(()),
        }
    }

    fn push_video(&mut self, frame: VideoFrame, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        let Some(waiting) = &mut self.waiting else { return self.write_video(&frame, out) };
        if frame.is_sync_sample() || !waiting.is_empty() {
            waiting.push(frame);
        }
        let seconds: f64 = waiting.iter().map(|frame| frame.seconds).sum();
        let is_patient = self.tracks.has_audio && seconds < SOUND_PATIENCE && waiting.len() < MOST_WAITING;
        if waiting.is_empty() || is_patient { Ok(()) } else { self.begin(SoundSetup::GUESS, out) }
    }

    fn push_audio(&mut self, frame: &AudioFrame, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        let Some((config, raw)) = aac::Config::of_adts(&frame.bytes) else { return Ok(()) };
        let setup = SoundSetup { config, is_guessed: false };
        match &self.waiting {
            Some(waiting) if waiting.is_empty() && self.tracks.has_video => return Ok(()),
            Some(_) => self.begin(setup, out)?,
            None => {}
        }
        let Some(milliseconds) = self.timing.place_sound(frame.pts, frame_ticks(config)) else { return Ok(()) };
        if !self.sound.may_become(config) {
            return Err(TaggerError::TracksChanged);
        }
        if config != self.sound.config {
            self.write(Medium::Audio, milliseconds, flv::aac_header(config), out);
        }
        self.sound = setup;
        self.write(Medium::Audio, milliseconds, flv::aac_frame(raw), out);
        Ok(())
    }

    /// Announces the tracks, and writes the pictures that have waited.
    fn begin(&mut self, sound: SoundSetup, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        let waiting = self.waiting.take().unwrap_or_default();
        self.video = waiting.first().map(VideoFrame::setup);
        self.sound = sound;
        let video = self.video.as_ref().zip(waiting.first()).map(|(setup, first)| VideoMetadata {
            codec: setup.codec,
            size: setup.size,
            frames_per_second: first.seconds.recip(),
        });
        self.writer.write_metadata(&Metadata { video, audio: Some(sound.config) }, out);
        if let Some(header) = self.video.as_ref().map(flv::video_header).transpose()? {
            self.write(Medium::Video, 0, header, out);
        }
        self.write(Medium::Audio, 0, flv::aac_header(sound.config), out);
        waiting.iter().try_for_each(|frame| self.write_video(frame, out))
    }

    fn write_video(&mut self, frame: &VideoFrame, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        if self.video_codec() != Some(frame.codec) {
            return Err(TaggerError::TracksChanged);
        }
        let time = self.timing.place_picture(frame.times, Pts::ticks(frame.seconds));
        self.write_silence(out);
        let is_key = frame.is_sync_sample();
        if let Some(setup) = is_key.then(|| frame.setup()).filter(|setup| self.video.as_ref() != Some(setup)) {
            self.write(Medium::Video, time.decoded_milliseconds, flv::video_header(&setup)?, out);
            self.video = Some(setup);
        }
        // The parameter sets stay among the units too, since they may change between key pictures.
        let body = flv::video_frame(frame.codec, is_key, time.delay_milliseconds as i32, &frame.sample(true))?;
        self.write(Medium::Video, time.decoded_milliseconds, body, out);
        Ok(())
    }

    fn write_silence(&mut self, out: &mut Vec<u8>) {
        let config = self.sound.config;
        let lag_ticks = if self.tracks.has_audio { LONGEST_SOUND_LAG } else { 0.0 };
        while let Some(milliseconds) = self.timing.place_silence(frame_ticks(config), lag_ticks) {
            self.write(Medium::Audio, milliseconds, flv::aac_frame(&config.silence()), out);
        }
    }

    fn write(&mut self, medium: Medium, milliseconds: i64, body: Vec<u8>, out: &mut Vec<u8>) {
        // RTMP's time wraps after 49 days.
        self.writer.write_tag(Tag { medium, milliseconds: milliseconds as u32, body }, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sound_may_change_its_channels_on_one_connection_but_not_its_rate() {
        let [stereo, mono, slower] = [(48_000, 2), (48_000, 1), (44_100, 2)]
            .map(|(sample_rate, channels)| aac::Config::low_complexity(sample_rate, channels).unwrap());
        let heard = SoundSetup { config: stereo, is_guessed: false };
        assert_eq!([stereo, mono, slower].map(|next| heard.may_become(next)), [true, true, false]);
        assert_eq!([stereo, mono, slower].map(|next| SoundSetup::GUESS.may_become(next)), [true, false, false]);
    }
}
