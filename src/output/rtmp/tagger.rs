//! Makes a push's frames into one RTMP stream: metadata and sequence headers first, and then a tag for each frame. No I/O.
//!
//! Servers take only the tracks that a stream begins with, so those never change.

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

#[derive(Debug, thiserror::Error)]
pub enum TaggerError {
    #[error(transparent)]
    Tag(#[from] flv::WriteError),
    #[error("the channel has gained a track or changed a codec, which a server takes only on a new connection")]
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

pub struct Tagger {
    writer: MediaWriter,
    tracks: Tracks,
    /// From the first key picture on. None once the stream has begun.
    waiting: Option<Vec<VideoFrame>>,
    video: Option<VideoSetup>,
    sound: Option<SoundSetup>,
    timing: Timing,
}

fn frame_ticks(config: aac::Config) -> f64 {
    f64::from(aac::FRAME_SAMPLES) * Pts::TICKS_PER_SECOND / f64::from(config.sample_rate())
}

impl Tagger {
    pub fn new(writer: MediaWriter) -> Self {
        let waiting = Some(Vec::new());
        Self { writer, tracks: Tracks::default(), waiting, video: None, sound: None, timing: Timing::default() }
    }

    /// The frames from here on are of these tracks.
    pub fn expect(&mut self, tracks: Tracks) -> Result<(), TaggerError> {
        if let Some(waiting) = &mut self.waiting {
            waiting.clear();
            self.tracks = tracks;
        }
        let has_gained = (tracks.has_video && !self.tracks.has_video) || (tracks.has_audio && !self.tracks.has_audio);
        if has_gained { Err(TaggerError::TracksChanged) } else { Ok(()) }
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
        if !self.tracks.has_audio && !waiting.is_empty() {
            self.begin(None, out)
        } else if seconds >= SOUND_PATIENCE || waiting.len() >= MOST_WAITING {
            self.begin(Some(SoundSetup { config: aac::Config::STEREO, is_guessed: true }), out)
        } else {
            Ok(())
        }
    }

    fn push_audio(&mut self, frame: &AudioFrame, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        let Some((config, raw)) = aac::Config::of_adts(&frame.bytes) else { return Ok(()) };
        let setup = SoundSetup { config, is_guessed: false };
        match &self.waiting {
            Some(waiting) if waiting.is_empty() && self.tracks.has_video => return Ok(()),
            Some(_) => self.begin(Some(setup), out)?,
            None => {}
        }
        let Some(milliseconds) = self.timing.place_sound(frame.pts, frame_ticks(config)) else { return Ok(()) };
        match self.sound.replace(setup).filter(|last| last.config != config) {
            Some(last) if last.is_guessed => return Err(TaggerError::TracksChanged),
            Some(_) => self.write(Medium::Audio, milliseconds, flv::aac_header(config), out),
            None => {}
        }
        self.write(Medium::Audio, milliseconds, flv::aac_frame(raw), out);
        Ok(())
    }

    /// Announces the tracks, and writes the pictures that have waited.
    fn begin(&mut self, sound: Option<SoundSetup>, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        let waiting = self.waiting.take().unwrap_or_default();
        self.video = waiting.first().map(VideoFrame::setup);
        self.sound = sound;
        let video = self.video.as_ref().zip(waiting.first()).map(|(setup, first)| VideoMetadata {
            codec: setup.codec,
            size: setup.size,
            frames_per_second: first.seconds.recip(),
        });
        self.writer.write_metadata(&Metadata { video, audio: sound.map(|sound| sound.config) }, out);
        if let Some(header) = self.video.as_ref().map(flv::video_header).transpose()? {
            self.write(Medium::Video, 0, header, out);
        }
        if let Some(sound) = sound {
            self.write(Medium::Audio, 0, flv::aac_header(sound.config), out);
        }
        waiting.iter().try_for_each(|frame| self.write_video(frame, out))
    }

    fn write_video(&mut self, frame: &VideoFrame, out: &mut Vec<u8>) -> Result<(), TaggerError> {
        if self.video_codec() != Some(frame.codec) {
            return Err(TaggerError::TracksChanged);
        }
        let time = self.timing.place_picture(frame.times, Pts::ticks(frame.seconds));
        let is_key = frame.is_sync_sample();
        if let Some(setup) = is_key.then(|| frame.setup()).filter(|setup| self.video.as_ref() != Some(setup)) {
            self.write(Medium::Video, time.decoded_milliseconds, flv::video_header(&setup)?, out);
            self.video = Some(setup);
        }
        // The parameter sets stay among the units too, since they may change between key pictures.
        let body = flv::video_frame(frame.codec, is_key, time.delay_milliseconds as i32, &frame.sample(true))?;
        self.write(Medium::Video, time.decoded_milliseconds, body, out);
        if let Some(SoundSetup { config, .. }) = self.sound {
            while let Some(milliseconds) = self.timing.place_silence(frame_ticks(config)) {
                self.write(Medium::Audio, milliseconds, flv::aac_frame(&config.silence()), out);
            }
        }
        Ok(())
    }

    fn write(&mut self, medium: Medium, milliseconds: i64, body: Vec<u8>, out: &mut Vec<u8>) {
        // RTMP's time wraps after 49 days.
        self.writer.write_tag(Tag { medium, milliseconds: milliseconds as u32, body }, out);
    }
}
